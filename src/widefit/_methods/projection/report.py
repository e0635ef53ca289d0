"""The summaries of the five projection fits."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.matrix.scaling import spreads
from widefit._engine.runtime.arrays import Array
from widefit._methods.projection.view import ComponentView, ProjectionView, SDAView, SRPView
from widefit._report import wording
from widefit._report.summary import Block, Facts, Note, Tabular, count_of, format_number

_UNEQUAL = 100  # A ratio of standard deviations that suggests different units.
_FLAT = 0.99  # A score's within-class variance is 1, unless it was too small to scale by.


def regression(view: SRPView) -> list[Block]:
    model, null = view.model, "the covariates alone" if view.n_covariates else "the mean"
    held = (
        f"{format_number(np.sqrt(model.held_error))}, against "
        f"{format_number(np.sqrt(model.held_null))} for {null}; optimistic, as those rows "
        "set the length"
    )
    facts = [_tuning_fact(view)]
    if view.procedure.shrink:
        facts.append(("Length", f"{model.length:.3g} times that of the projection"))
    facts += [("Held-out RMSE", held), view.training_fact()]
    if not len(model.support):
        empty = Note(
            "No feature was selected: no direction predicted the held-out rows, so every "
            f"prediction is the mean, {format_number(view.coef.iloc[0])}."
        )
        return [Facts(facts), empty, *_caveats(view)]
    effects = view.effects().to_numpy()
    table = view.tidy().assign(**{"per SD": np.append(np.nan, effects)})
    fixed = 1 + view.n_covariates  # The intercept and the covariates are not ranked.
    ranks = np.argsort(-np.abs(effects[fixed - 1 :]), kind="stable")
    order = np.append(np.arange(fixed), fixed + ranks)
    ranked = "covariates and then the " * (fixed > 1) + wording.BY_EFFECT
    caption = wording.selected_caption("Coefficients", len(effects), ranked)
    blocks: list[Block] = [Tabular(caption, table.iloc[order], rows=15 + fixed), Facts(facts)]
    return [*blocks, *_nothing_added(view), *_caveats(view)]


def _nothing_added(view: ProjectionView[Any, Any]) -> list[Block]:
    alone = 0 < view.n_covariates == len(view.model.support)
    return [Note("No feature adds to the covariates, so the model is theirs alone.")] * alone


def discriminant(view: SDAView) -> list[Block]:
    model = view.model
    blocks: list[Block] = []
    if view.n_components:
        k = view.n_covariates  # Their weights only adjust the features'.
        coef, effects = view.coef.iloc[1 + k :], view.effects().to_numpy()[k:]
        caption = wording.selected_caption("Coefficients", len(coef), wording.BY_EFFECT)
        blocks += [_component_table(view), _weights_table(caption, coef, effects)]
    held = f"{model.held_error:.1%} (Brier score {model.held_brier:.3g})"
    rule = "nearest centroid of the scores"
    if view.n_covariates:
        held = f"{held[:-1]}, against {model.held_null:.3g} for the covariates alone)"
        rule = "logistic regression on the covariates, plus closeness to the scores' centroids"
    facts = [
        _tuning_fact(view),
        ("Classifier", f"{rule}; classes weigh alike"),
        _held_fact(view, "error", held),
        view.training_fact(),
    ]
    blocks += [Facts(facts), *_nothing_added(view)]
    if not len(model.support):
        blocks.append(Note("No feature was selected: none has a mean that differs by class."))
    if (np.diag(model.within) < _FLAT).any():
        blocks.append(Note("A component is all but constant within classes: perfect separation."))
    else:
        blocks += map(Note, wording.separation_notes(view.sample, view.training))
    return blocks + _caveats(view)


def _component_table(view: SDAView) -> Tabular:
    model, caption = view.model, "Components"
    table = pd.DataFrame(
        {
            "component": np.arange(view.n_components) + 1,
            "terms": np.count_nonzero(view.coef.iloc[1 + view.n_covariates :], axis=0),
            "between/within variance": np.diag(model.between),
        }
    )
    if len(table) > 1:
        caption += " on the training rows, with their largest correlation with another"
        for name, frame in (
            ("within-class r", view.correlation(model.within)),
            ("between-class r", view.correlation(model.between)),
        ):
            others = frame.to_numpy() - np.eye(len(table))
            largest = others[np.arange(len(table)), np.abs(others).argmax(axis=1)]
            table[name] = largest.round(4) + 0.0
    return Tabular(caption, table)


def components(view: ComponentView) -> list[Block]:
    model, settings = view.model, view.procedure
    kind = "orthogonal loadings" if settings.constraint == "orthogonal" else "uncorrelated scores"
    scale = "standardised" if settings.standardize else "centred but not scaled"
    facts = [("Components", f"{kind}; columns {scale}"), _tuning_fact(view)]
    if not np.isnan(model.held):
        facts.append(_held_fact(view, view.held, f"{model.held:.3f}"))
    if view.training.response is not None:
        facts.append(view.training_fact())
    table = view.explained.rename(columns={"n_terms": "terms"})
    table.index = pd.RangeIndex(1, len(table) + 1, name="component")
    return [
        Tabular("Components on the training rows", table.reset_index()),
        *_loading_tables(view),
        Facts(facts),
        *_caveats(view),
    ]


def _loading_tables(view: ComponentView) -> list[Block]:
    caption = wording.selected_caption("Loadings", len(view.loadings), "largest first")
    tables: list[Block] = [_weights_table(caption, view.loadings, view.model.x.loadings)]
    if len(view.response.names) > 1:
        responses = view.y_loadings
        tables.append(_weights_table("Response loadings", responses, responses.to_numpy()))
    return tables


def _tuning_fact(view: ProjectionView[Any, Any]) -> tuple[str, str]:
    model, validation = view.model, view.sample.validation
    text = f"lam = {model.lam:.3g}"
    if "tau" in model.tuning:
        text = f"tau = {model.tau:.4g}, {text}"
    points = len(model.tuning["lam"])
    text += f"; chosen from {count_of(points, 'setting')}" if points > 1 else ", as given"
    if "chosen" in model.tuning:
        rows = f"{count_of(model.splits, 'split')} holding out a third"
        rows = rows if validation is None else count_of(validation.shape[0], "validation row")
        text += f" on {rows}{view.rule}" if points > 1 else f"; assessed on {rows}"
    return "Tuning", text


def _held_fact(view: ProjectionView[Any, Any], label: str, text: str) -> tuple[str, str]:
    tuned = len(view.model.tuning["lam"]) > 1
    return f"Held-out {label}", text + ("; optimistic, as it guided the tuning" * tuned)


def _weights_table(caption: str, frame: pd.DataFrame, sizes: Array) -> Tabular:
    """The largest weights of each column in turn, so that a cut table shows every column."""
    shown = frame.iloc[in_turn(sizes)]
    shown = shown.mask(shown == 0)
    if shown.shape[1] > 5:  # More would not fit a line.
        caption += f" (first 5 of {shown.shape[1]} components)"
        shown = shown.iloc[:, :5].dropna(how="all")
    return Tabular(caption, shown.reset_index(), rows=12)


def _caveats(view: ProjectionView[Any, Any]) -> list[Block]:
    model, given, notes = view.model, view.procedure.tau, view.warnings()
    if failed := int(np.sum(~model.tuning.get("converged", np.ones(1, bool)))):
        notes.append(
            f"The solver did not converge at {count_of(failed, 'grid point')}; see `tuning`."
        )
    if given and len(given) > 2 and model.tau in (given[0], given[-1]):
        notes.append("The best tau is at an end of the grid given. A wider one may do better.")
    if not view.procedure.standardize:
        spread = np.delete(spreads(view.sample.columns), view.sample.keep)
        if spread.any() and (ratio := spread.max() / spread[spread > 0].min()) > _UNEQUAL:
            notes.append(
                f"The features' standard deviations differ by a factor of {ratio:,.0f}, and "
                "the penalty favours the large ones. If units differ, use standardize=True."
            )
    if len(model.support) and view.sample.kind != "none":
        notes.append(wording.NO_STANDARD_ERRORS)
    return [Note(note) for note in notes]


def in_turn(weights: Array) -> Array:
    """The rows in order: each column's largest, then each column's second largest, and so on."""
    if not weights.size:
        return np.arange(len(weights))
    ranks = np.argsort(np.argsort(-np.abs(weights), axis=0, kind="stable"), axis=0)
    ranks = np.where(weights == 0, len(weights), ranks)
    return np.lexsort((ranks.argmin(axis=1), ranks.min(axis=1)))
