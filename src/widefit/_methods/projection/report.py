"""The summaries of the five projection fits."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._engine.matrix.scaling import spreads
from widefit._engine.runtime.arrays import Array
from widefit._report import wording
from widefit._report.summary import Block, Facts, Note, Tabular, count_of, format_number

if TYPE_CHECKING:
    from widefit._methods.projection.result import ComponentFit, ProjectionFit, SDAFit, SRPFit

UNCONVERGED = (
    "The solver did not converge, so the coefficients are approximate. Raise `tau` or `lam`, or "
    "put the features on one scale with `standardize=True`."
)
_UNEQUAL = 100  # A ratio of standard deviations that suggests different units.
_FLAT = 0.99  # A score's within-class variance is 1, unless it was too small to scale by.


def regression(fit: "SRPFit") -> list[Block]:
    model, null = fit._model, "the covariates alone" if fit._n_covariates else "the mean"
    held = (
        f"{format_number(np.sqrt(model.held_error))}, against "
        f"{format_number(np.sqrt(model.held_null))} for {null}; optimistic, as those rows "
        "set the length"
    )
    facts = [_tuning_fact(fit)]
    if fit._procedure.shrink:
        facts.append(("Length", f"{model.length:.3g} times that of the projection"))
    facts += [("Held-out RMSE", held), fit._training_fact()]
    if not len(model.support):
        empty = Note(
            "No feature was selected: no direction predicted the held-out rows, so every "
            f"prediction is the mean, {format_number(fit.coef.iloc[0])}."
        )
        return [Facts(facts), empty, *_caveats(fit)]
    effects = fit._effects().to_numpy()
    table = fit.tidy().assign(**{"per SD": np.append(np.nan, effects)})
    fixed = 1 + fit._n_covariates  # The intercept and the covariates are not ranked.
    ranks = np.argsort(-np.abs(effects[fixed - 1 :]), kind="stable")
    order = np.append(np.arange(fixed), fixed + ranks)
    ranked = "covariates and then the " * (fixed > 1) + wording.BY_EFFECT
    caption = wording.selected_caption("Coefficients", len(effects), ranked)
    blocks: list[Block] = [Tabular(caption, table.iloc[order], rows=15 + fixed), Facts(facts)]
    return [*blocks, *_nothing_added(fit), *_caveats(fit)]


def _nothing_added(fit: "ProjectionFit[Any, Any]") -> list[Block]:
    alone = 0 < fit._n_covariates == len(fit._model.support)
    return [Note("No feature adds to the covariates, so the model is theirs alone.")] * alone


def discriminant(fit: "SDAFit") -> list[Block]:
    model = fit._model
    blocks: list[Block] = []
    if fit._n_components:
        k = fit._n_covariates  # Their weights only adjust the features'.
        coef, effects = fit.coef.iloc[1 + k :], fit._effects().to_numpy()[k:]
        caption = wording.selected_caption("Coefficients", len(coef), wording.BY_EFFECT)
        blocks += [_component_table(fit), _weights_table(caption, coef, effects)]
    held = f"{model.held_error:.1%} (Brier score {model.held_brier:.3g})"
    rule = "nearest centroid of the scores"
    if fit._n_covariates:
        held = f"{held[:-1]}, against {model.held_null:.3g} for the covariates alone)"
        rule = "logistic regression on the covariates, plus closeness to the scores' centroids"
    facts = [
        _tuning_fact(fit),
        ("Classifier", f"{rule}; classes weigh alike"),
        _held_fact(fit, "error", held),
        fit._training_fact(),
    ]
    blocks += [Facts(facts), *_nothing_added(fit)]
    if not len(model.support):
        blocks.append(Note("No feature was selected: none has a mean that differs by class."))
    blocks += map(Note, shortfalls(fit))
    if (np.diag(model.within) < _FLAT).any():
        blocks.append(Note("A component is all but constant within classes: perfect separation."))
    else:
        blocks += map(Note, wording.separation_notes(fit._design.sample, fit._training))
    return blocks + _caveats(fit)


def shortfalls(fit: "SDAFit") -> list[str]:
    """Where the features were too few or too alike for what was asked."""
    model, sample, notes = fit._model, fit._design.sample, []
    found = fit._n_components
    if model.relaxed:
        notes.append(
            f"The features are too few for both constraints after "
            f"{count_of(found - model.relaxed, 'component')}, so the rest are uncorrelated "
            "between classes only. uncorrelated='between' asks for no more than that."
        )
    expected = fit._procedure.components or min(
        sample.n_classes - 1, sample.shape[1] - len(sample.keep)
    )
    if 0 < found < expected:
        notes.append(
            f"The class means span only {count_of(found, 'component')} for "
            f"{sample.n_classes} classes. Set components={found} to accept that."
        )
    return notes


def _component_table(fit: "SDAFit") -> Tabular:
    model, caption = fit._model, "Components"
    table = pd.DataFrame(
        {
            "component": np.arange(fit._n_components) + 1,
            "terms": np.count_nonzero(fit.coef.iloc[1 + fit._n_covariates :], axis=0),
            "between/within variance": np.diag(model.between),
        }
    )
    if len(table) > 1:
        caption += " on the training rows, with their largest correlation with another"
        for name, frame in (
            ("within-class r", fit.within_correlation),
            ("between-class r", fit.between_correlation),
        ):
            others = frame.to_numpy() - np.eye(len(table))
            largest = others[np.arange(len(table)), np.abs(others).argmax(axis=1)]
            table[name] = largest.round(4) + 0.0
    return Tabular(caption, table)


def components(fit: "ComponentFit") -> list[Block]:
    model, settings = fit._model, fit._procedure
    kind = "orthogonal loadings" if settings.constraint == "orthogonal" else "uncorrelated scores"
    scale = "standardised" if settings.standardize else "centred but not scaled"
    facts = [("Components", f"{kind}; columns {scale}"), _tuning_fact(fit)]
    if not np.isnan(model.held):
        facts.append(_held_fact(fit, fit._held, f"{model.held:.3f}"))
    if fit._training.response is not None:
        facts.append(fit._training_fact())
    table = fit.explained.rename(columns={"n_terms": "terms"})
    table.index = pd.RangeIndex(1, len(table) + 1, name="component")
    return [
        Tabular("Components on the training rows", table.reset_index()),
        *_loading_tables(fit),
        Facts(facts),
        *_caveats(fit),
    ]


def _loading_tables(fit: "ComponentFit") -> list[Block]:
    caption = wording.selected_caption("Loadings", len(fit.loadings), "largest first")
    tables: list[Block] = [_weights_table(caption, fit.loadings, fit._model.x.loadings)]
    if len(fit._design.response.names) > 1:
        responses = fit._response_loadings()
        tables.append(_weights_table("Response loadings", responses, responses.to_numpy()))
    return tables


def _tuning_fact(fit: "ProjectionFit[Any, Any]") -> tuple[str, str]:
    model, validation = fit._model, fit._design.sample.validation
    text = f"lam = {model.lam:.3g}"
    if "tau" in model.tuning:
        text = f"tau = {model.tau:.4g}, {text}"
    points = len(model.tuning["lam"])
    text += f"; chosen from {count_of(points, 'setting')}" if points > 1 else ", as given"
    if "chosen" in model.tuning:
        rows = f"{count_of(model.splits, 'split')} holding out a third"
        rows = rows if validation is None else count_of(validation.shape[0], "validation row")
        text += f" on {rows}{fit._rule}" if points > 1 else f"; assessed on {rows}"
    return "Tuning", text


def _held_fact(fit: "ProjectionFit[Any, Any]", label: str, text: str) -> tuple[str, str]:
    tuned = len(fit._model.tuning["lam"]) > 1
    return f"Held-out {label}", text + ("; optimistic, as it guided the tuning" * tuned)


def _weights_table(caption: str, frame: pd.DataFrame, sizes: Array) -> Tabular:
    """The largest weights of each column in turn, so that a cut table shows every column."""
    shown = frame.iloc[in_turn(sizes)]
    shown = shown.mask(shown == 0)
    if shown.shape[1] > 5:  # More would not fit a line.
        caption += f" (first 5 of {shown.shape[1]} components)"
        shown = shown.iloc[:, :5].dropna(how="all")
    return Tabular(caption, shown.reset_index(), rows=12)


def _caveats(fit: "ProjectionFit[Any, Any]") -> list[Block]:
    model, given, notes = fit._model, fit._procedure.tau, []
    if not model.converged:
        notes.append(UNCONVERGED)
    if failed := int(np.sum(~model.tuning.get("converged", np.ones(1, bool)))):
        notes.append(
            f"The solver did not converge at {count_of(failed, 'grid point')}; see `tuning`."
        )
    if given and len(given) > 2 and model.tau in (given[0], given[-1]):
        notes.append("The best tau is at an end of the grid given. A wider one may do better.")
    if not fit._procedure.standardize:
        spread = np.delete(spreads(fit._design.sample.x), fit._design.sample.keep)
        if spread.any() and (ratio := spread.max() / spread[spread > 0].min()) > _UNEQUAL:
            notes.append(
                f"The features' standard deviations differ by a factor of {ratio:,.0f}, and "
                "the penalty favours the large ones. If units differ, use standardize=True."
            )
    if len(model.support) and fit._design.sample.kind != "none":
        notes.append(wording.NO_STANDARD_ERRORS)
    return [Note(note) for note in notes]


def in_turn(weights: Array) -> Array:
    """The rows in order: each column's largest, then each column's second largest, and so on."""
    if not weights.size:
        return np.arange(len(weights))
    ranks = np.argsort(np.argsort(-np.abs(weights), axis=0, kind="stable"), axis=0)
    ranks = np.where(weights == 0, len(weights), ranks)
    return np.lexsort((ranks.argmin(axis=1), ranks.min(axis=1)))
