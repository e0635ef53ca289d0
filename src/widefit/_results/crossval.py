"""`cross_validate` and its result: out-of-fold predictions, and the measures made of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, Self

import numpy as np
import pandas as pd

from widefit._arguments import choice
from widefit._assessment.paired import influences, mean_influence
from widefit._assessment.reruns import HeldOut, run_folds
from widefit._assessment.schemes import Scheme, make_scheme
from widefit._design.builders.design import Design
from widefit._engine.inference.measures import Asked, every_measure, is_within_folds
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner
from widefit._errors import ArgumentError
from widefit._report import curves, plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular
from widefit._report.view import View
from widefit._results.base import Resampled
from widefit._results.fit import Fit
from widefit._results.validation import asked_of

_CURVES: dict[str, Callable[..., Axes]] = {"roc": curves.roc, "calibration": curves.calibration}
MEASURE_NAMES = {
    "error": "Share misclassified",
    "log_loss": "Log loss",
    "rps": "Ranked probability score",
    "rmse": "Root mean squared error",
    "concordance": "Concordance",
}


class CrossValidation(Resampled):
    """The result of `cross_validate`."""

    _view: View[Any, Any]
    _sample: Sample  # What the predictions are scored against.
    _folds: list[HeldOut]
    _scheme: str
    _asked: Asked

    @classmethod
    def _run(
        cls,
        fit: Fit[Any, Any],
        split: Design,
        scheme: Scheme,
        seed: int,
        runner: Runner,
        asked: Asked,
        **by: Any,
    ) -> Self:
        """Rerun the fit's procedure on these folds of the design `split`.

        The predictions may be scored `by` other weights, strata or entry times than its own.
        """
        folds = run_folds(
            fit._procedure, fit._refitted(split), scheme.parts, seed, runner, asked.times
        )
        sample = replace(split.sample, **by)
        return cls._of(
            view=fit._view, sample=sample, folds=folds, scheme=scheme.text, asked=asked, seed=seed
        )

    @property
    def folds(self) -> pd.DataFrame:
        """For each `repeat` and `fold`: its `rows`, its model's `n_selected`, and its measures."""
        return self._by_fold.copy()

    @cached_property
    def _by_fold(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "repeat": repeat + 1,
                "fold": number + 1,
                "rows": len(rows),
                "n_selected": terms,
                **every_measure(self._sample.subset(rows), prediction, self._asked, curves),
            }
            for repeat, number, rows, prediction, terms, curves in self._folds
        )

    @property
    def metrics(self) -> pd.DataFrame:
        """Each measure's out-of-fold `mean`, its standard error `se`, and its `training` value.

        The mean pools all held-out rows. Measures of order, such as AUC and concordance, and those
        at given times are averaged over the folds instead, and are missing if no fold has them.
        `se` is the folds' standard deviation over the root of their number; folds share training
        rows, so it is rough.
        """
        sample, folds = self._sample, self.folds
        asked, fitted, curves = self._asked, self._view.training, None
        pooled = [every_measure(sample.subset(rows), p, asked) for rows, _, p in self._repeats()]
        # Splits that overlap, as a `ShuffleSplit` makes, are each a repeat of one fold.
        repeats = folds.groupby(folds["repeat"] * (folds["fold"].max() > 1))
        if asked.times:
            strata, times = self._view.sample.stratum_codes, np.array(asked.times)
            curves = self._view.baseline.survival(fitted.link, strata, times)  # type: ignore[attr-defined]
        training = every_measure(sample, fitted, asked, curves)
        names = list(training)
        table = {
            "mean": [
                folds[name].mean()
                if is_within_folds(name)
                else np.mean([one[name] for one in pooled])
                for name in names
            ],
            "se": [repeats[name].sem().mean() for name in names],
            "training": list(training.values()),
        }
        return pd.DataFrame(table, pd.Index(names, name="measure"))

    @property
    def predictions(self) -> pd.DataFrame:
        """Each row's `observed` and out-of-fold `predicted` response, once for each `repeat`.

        Classes add a column `prob_<class>` each. For survival, `predicted` is the relative hazard.
        """
        design, parts = self._view.design, []
        for repeat, (rows, numbers, pooled) in enumerate(self._repeats()):
            response, y = design.response, design.sample.y[rows]
            assert pooled.response is not None
            table: dict[str, Any] = {"repeat": repeat + 1, "fold": numbers + 1}
            if response.kind == "survival":
                table |= {"time": y[:, 0], "event": y[:, 1], "predicted": pooled.response}
            elif response.kind == "matrix":
                for k, name in enumerate(response.names):
                    table |= {
                        f"observed_{name}": y[:, k],
                        f"predicted_{name}": pooled.response[:, k],
                    }
            else:
                table |= {
                    "observed": response.decode(y),
                    "predicted": response.decode(pooled.response),
                }
            if pooled.prob is not None:
                table |= {
                    f"prob_{k}": p for k, p in zip(response.levels, pooled.prob.T, strict=True)
                }
            parts.append(pd.DataFrame(table, design.index[rows]))
        return pd.concat(parts)

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of observed (rows) by predicted (columns) classes, over all repeats."""
        sample, classes = self._view.sample, self._view.response.classes
        if sample.kind != "classes":
            raise ArgumentError("A confusion table needs a response of classes.")
        counts = np.zeros((len(classes), len(classes)), dtype=np.int64)
        for _, _, rows, prediction, *_ in self._folds:
            np.add.at(counts, (sample.y[rows], np.asarray(prediction.response)), 1)
        return pd.DataFrame(counts, classes.rename("observed"), classes.rename("predicted"))

    def tidy(self) -> pd.DataFrame:
        """`metrics`, with the measure as a column."""
        return self.metrics.reset_index()

    def summary(self) -> Summary:
        """The measures beside their training values, and any confusion table."""
        sizes, sample = self.folds["n_selected"], self._sample
        caption = "On held-out rows" + ", weighted" * (sample.weights is not None)
        facts = [
            *self._view.header(),
            ("Folds", self._scheme),
            (
                "Terms",
                f"median {sizes.median():g} in a fold, from {sizes.min():,} to {sizes.max():,}",
            ),
        ]
        blocks: list[Block] = [Facts(facts), Tabular(caption, self.tidy())]
        if sample.kind == "classes":
            counts = self.confusion.reset_index(allow_duplicates=True)
            blocks.append(
                Tabular(
                    "Observed by predicted class" + ", unweighted" * (sample.weights is not None),
                    counts,
                )
            )
        name, value = self._sample.outcome.baseline()
        note = (
            f"Ignoring the features gives {name} {value:.3g}. The training column is optimistic. "
            "Each fold fits fewer rows than the real fit, so the held-out figures tend to be a "
            "little pessimistic."
        )
        if sample.groups is not None and self._view.sample.groups is None:
            note += " The fit itself was tuned without `groups`: give them to it too."
        return Summary("Cross-validation of the whole procedure", [*blocks, Note(note)])

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw "folds" (the default), the main measure in each fold; or "predictions".

        For classes there are also "roc" and "calibration".
        """
        kind = "folds" if kind is None else choice("kind", kind, ("folds", "predictions", *_CURVES))
        if kind == "predictions":
            return self._plot_predictions(ax)
        if kind in _CURVES:
            folds = [(self._sample.subset(f.rows), f.prediction.prob) for f in self._folds]
            if folds[0][1] is None:
                raise ArgumentError(
                    f'The plot {kind!r} needs a response of classes. Use `plot("predictions")`.'
                )
            return _CURVES[kind](folds, list(self._view.response.levels), ax, "held-out rows")
        ax, metrics = plots.axes(ax), self.metrics
        name = metrics.index[0]
        values = self.folds[name]
        handles = [
            ax.scatter(np.arange(len(values)) + 1, values, color=plots.BLUE, s=26, zorder=3),
            ax.axhline(metrics["mean"].iloc[0], color=plots.BLUE),
            ax.axhline(metrics["training"].iloc[0], color=plots.RED, linestyle="--"),
            ax.axhline(self._sample.outcome.baseline()[1], color=plots.GREY, linestyle=":"),
        ]
        plots.legend(ax, handles, ["One fold", "All folds", "Training (optimistic)", "No features"])
        plots.whole_ticks(ax.xaxis)
        return plots.finish(ax, "Cross-validation", "Fold", MEASURE_NAMES[name])

    def _plot_predictions(self, ax: Axes | None) -> Axes:
        design, (rows, _, pooled) = self._view.design, self._repeats()[0]
        y, name, title = design.sample.y[rows], design.response.name, "Held-out rows"
        assert pooled.response is not None
        if design.sample.kind == "matched":
            return curves.within_sets(
                design.sample.subset(rows), np.asarray(pooled.link), design.response, ax, title
            )
        if design.sample.kind == "survival":
            ax = plots.axes(ax)
            handles = [
                ax.scatter(
                    pooled.response[y[:, 1] == k], y[y[:, 1] == k, 0], s=14, **plots.style(k)
                )
                for k in (1, 0)
            ]
            plots.legend(ax, handles, ["Event", "Censored"])
            ax.set_xscale("log")
            return plots.finish(ax, title, "Predicted relative hazard", "Time")
        if pooled.prob is None:
            return plots.observed_against_fitted(
                y.ravel(), pooled.response.ravel(), name, ax, title
            )
        own = pd.DataFrame({"Probability of own class": pooled.prob[np.arange(len(y)), y]})
        return plots.scores_by_class(own, y, list(design.response.levels), name, ax, title)

    def _repeats(self) -> list[tuple[Array, Array, Prediction]]:
        """For each repeat: the rows that it holds out, in order; their folds; their predictions."""
        repeats = []
        for own in (list(folds) for _, folds in groupby(self._folds, lambda fold: fold.repeat)):
            rows, order = np.unique(np.concatenate([fold.rows for fold in own]), return_index=True)
            numbers = np.concatenate([np.full(len(fold.rows), fold.number) for fold in own])
            whole = Prediction.joined([fold.prediction for fold in own])
            repeats.append((rows, numbers[order], whole.on(order)))
        return repeats

    def _influences(self) -> dict[str, Array]:
        """Each row's influence on each `mean` of `metrics`."""
        sample, own = self._sample, partial(influences, asked=self._asked)
        by_fold = [
            (f.rows, own(sample.subset(f.rows), f.prediction, curves=f.curves)) for f in self._folds
        ]
        pooled = [(rows, own(sample.subset(rows), p)) for rows, _, p in self._repeats()]
        return {
            name: mean_influence(
                (
                    (rows, found[name])
                    for rows, found in (by_fold if is_within_folds(name) else pooled)
                    if name in found
                ),
                len(sample.y),
            )
            for name in pooled[0][1]
        }


def cross_validate(
    fit: Fit[Any, Any],
    folds: Any = 5,
    repeats: int = 1,
    *,
    groups: Any = None,
    times: Any = None,
    threshold: float = 0.5,
    seed: Any = "fit",
    n_jobs: Any = "fit",
    progress: Any = "fit",
) -> CrossValidation:
    """Estimate how well a fit's procedure predicts new rows.

    Each fold reruns all of it on the other rows: imputation, formula terms such as `scale(x)`,
    screening, selection and tuning. Folds keep classes, or events, in proportion. They keep the
    fit's groups whole, and the measures use its weights.

    Parameters
    ----------
    fit : Fit
        The result of any method that predicts a response.
    folds : int, scikit-learn splitter, column name, or a label for each row
        How many folds to draw, from 2 to the number of rows or of groups; or the folds themselves.
    repeats : int
        How many times to do it, with fresh folds.
    groups : column name, or a value for each row, optional
        Rows that stay in one fold; by default the fit's own groups. If the fit has none, these
        stay whole in the tuning too.
    times : number or list, optional
        For survival, the times at which to measure the Brier score and the AUC.
    threshold : float
        With two classes, the probability from which a row is called an event, for the sensitivity
        and the specificity.
    seed, n_jobs, progress
        As for the fit, and by default the fit's own.

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> import widefit as wf
    >>> fit = wf.sis("y ~ .", wf.simulate.sis(n=100, p=200).data)
    >>> wf.cross_validate(fit).metrics.index.tolist()
    ['rmse', 'mae', 'r2', 'calibration_slope']
    """
    check_predicts(fit, "`fit`")
    seed, runner = fit._resampling(seed, n_jobs, progress)
    split, asked = fit._grouped(groups), asked_of(fit._response, times, threshold)
    return CrossValidation._run(
        fit, split, make_scheme(split, folds, repeats, seed), seed, runner, asked
    )


def check_predicts(fit: Any, what: str) -> None:
    """Refuse anything but a fit that predicts its response."""
    if not isinstance(fit, Fit):
        raise ArgumentError(
            f"{what} must be the result of a widefit method, such as `wf.sis(...)`; got "
            f"{type(fit).__name__}."
        )
    if fit._view.training.response is None:
        raise ArgumentError(
            f"{what} comes from `{fit._call.function.__name__}`, which predicts no response, so "
            "it has no error to estimate. `stability()` shows how firm its selection is."
        )
