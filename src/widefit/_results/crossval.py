"""`cross_validate` and its result: out-of-fold predictions, and the measures made of them."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import choice
from widefit._assessment.folds import HeldOut, draw_folds, run_folds
from widefit._engine.arrays import Array
from widefit._engine.metrics import measures
from widefit._engine.predictor import Prediction
from widefit._errors import ArgumentError
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, count_of
from widefit._results.base import Resampled
from widefit._results.fit import Fit

# Scores of different folds' models are on different scales, so these compare rows within a fold.
_RANKED = ("auc", "concordance")
MEASURE_NAMES = {
    "error": "Share misclassified",
    "rmse": "Root mean squared error",
    "concordance": "Concordance",
}


class CrossValidation(Resampled):
    """The result of `cross_validate`."""

    _fit: Fit[Any, Any]
    _numbers: Array
    _folds: list[HeldOut]
    _grouped: bool

    @property
    def folds(self) -> pd.DataFrame:
        """For each `repeat` and `fold`: its `rows`, its model's `n_selected`, and its measures."""
        sample = self._fit._design.sample
        return pd.DataFrame(
            {
                "repeat": repeat + 1,
                "fold": number + 1,
                "rows": len(rows),
                "n_selected": terms,
                **measures(sample.subset(rows), prediction),
            }
            for repeat, number, rows, prediction, terms in self._folds
        )

    @property
    def metrics(self) -> pd.DataFrame:
        """Each measure's out-of-fold `mean`, its standard error `se`, and its `training` value.

        The mean pools all held-out rows. AUC and concordance are averaged over the folds instead,
        and are missing if no fold holds a pair of rows to compare. `se` is the folds' standard
        deviation over the root of their number; folds share training rows, so it is rough.
        """
        sample, folds = self._fit._design.sample, self.folds
        pooled = [measures(sample, self._pooled(r)) for r in range(len(self._numbers))]
        training = measures(sample, self._fit._training)
        names = list(training)
        table = {
            "mean": [
                folds[name].mean() if name in _RANKED else np.mean([one[name] for one in pooled])
                for name in names
            ],
            "se": [folds.groupby("repeat")[name].sem().mean() for name in names],
            "training": list(training.values()),
        }
        return pd.DataFrame(table, pd.Index(names, name="measure"))

    @property
    def predictions(self) -> pd.DataFrame:
        """Each row's `observed` and out-of-fold `predicted` response, once for each `repeat`.

        Classes add a column `prob_<class>` each. For survival, `predicted` is the relative hazard.
        """
        design, parts = self._fit._design, []
        response, y = design.response, design.sample.y
        for repeat, numbers in enumerate(self._numbers):
            pooled = self._pooled(repeat)
            assert pooled.response is not None
            table: dict[str, Any] = {"repeat": repeat + 1, "fold": numbers + 1}
            if response.kind == "classes":
                table |= {
                    "observed": response.decode(y),
                    "predicted": response.decode(pooled.response),
                }
                if pooled.prob is not None:
                    table |= {
                        f"prob_{k}": p for k, p in zip(response.levels, pooled.prob.T, strict=True)
                    }
            elif response.kind == "survival":
                table |= {"time": y[:, 0], "event": y[:, 1], "predicted": pooled.response}
            elif response.kind == "matrix":
                for k, name in enumerate(response.names):
                    table |= {
                        f"observed_{name}": y[:, k],
                        f"predicted_{name}": pooled.response[:, k],
                    }
            else:
                table |= {"observed": y, "predicted": pooled.response}
            parts.append(pd.DataFrame(table, design.index))
        return pd.concat(parts)

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of observed (rows) by predicted (columns) classes, over all repeats."""
        sample, classes = self._fit._design.sample, self._fit._class_index()
        if sample.kind != "classes":
            raise ArgumentError("A confusion table needs a response of classes.")
        counts = np.zeros((len(classes), len(classes)), dtype=np.int64)
        for _, _, rows, prediction, _ in self._folds:
            np.add.at(counts, (sample.y[rows], np.asarray(prediction.response)), 1)
        return pd.DataFrame(counts, classes.rename("observed"), classes.rename("predicted"))

    def tidy(self) -> pd.DataFrame:
        """`metrics`, with the measure as a column."""
        return self.metrics.reset_index()

    def summary(self) -> Summary:
        """The measures beside their training values, and any confusion table."""
        sizes, sample = self.folds["n_selected"], self._fit._design.sample
        facts = [
            *self._fit._header(),
            ("Folds", self._scheme()),
            (
                "Terms",
                f"median {sizes.median():g} in a fold, from {sizes.min():,} to {sizes.max():,}",
            ),
        ]
        blocks: list[Block] = [Facts(facts), Tabular("On held-out rows", self.tidy())]
        if sample.kind == "classes":
            counts = self.confusion.reset_index(allow_duplicates=True)
            blocks.append(Tabular("Observed by predicted class", counts))
        name, value = self._baseline()
        note = (
            f"Ignoring the features gives {name} {value:.3g}. The training column is optimistic. "
            "Each fold fits fewer rows than the real fit, so the held-out figures tend to be a "
            "little pessimistic."
        )
        return Summary("Cross-validation of the whole procedure", [*blocks, Note(note)])

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw "folds" (the default), the main measure in each fold; or "predictions"."""
        if kind is not None and choice("kind", kind, ("folds", "predictions")) == "predictions":
            return self._plot_predictions(ax)
        ax, metrics = plots.axes(ax), self.metrics
        name = metrics.index[0]
        values = self.folds[name]
        handles = [
            ax.scatter(np.arange(len(values)) + 1, values, color=plots.BLUE, s=26, zorder=3),
            ax.axhline(metrics["mean"].iloc[0], color=plots.BLUE),
            ax.axhline(metrics["training"].iloc[0], color=plots.RED, linestyle="--"),
            ax.axhline(self._baseline()[1], color=plots.GREY, linestyle=":"),
        ]
        plots.legend(ax, handles, ["One fold", "All folds", "Training (optimistic)", "No features"])
        plots.whole_ticks(ax.xaxis)
        return plots.finish(ax, "Cross-validation", "Fold", MEASURE_NAMES[name])

    def _plot_predictions(self, ax: Axes | None) -> Axes:
        design, pooled = self._fit._design, self._pooled(0)
        y, name, title = design.sample.y, design.response.name, "Held-out rows"
        assert pooled.response is not None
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

    def _scheme(self) -> str:
        repeats, kind = len(self._numbers), self._fit._design.sample.kind
        parts = [f"{len(self._folds) // repeats:,}"]
        parts += ["stratified"] * (kind in ("classes", "survival"))
        parts += ["subjects kept whole"] * self._grouped
        return ", ".join(parts + [count_of(repeats, "repeat")] * (repeats > 1))

    def _baseline(self) -> tuple[str, float]:
        """The main measure, for the best prediction that uses no features."""
        sample = self._fit._design.sample
        if sample.kind == "survival":
            return "a concordance of", 0.5
        if sample.kind == "classes":
            return "an error of", 1 - np.bincount(sample.y).max() / len(sample.y)
        mean = sample.y.mean(axis=0)
        if sample.offset is not None:
            exposure = np.exp(sample.offset - sample.offset.max())
            mean = mean * exposure / exposure.mean()
        return "an RMSE of", float(np.sqrt(np.mean((sample.y - mean) ** 2)))

    def _pooled(self, repeat: int) -> Prediction:
        """One repeat's predictions, in the order of the rows."""
        own = [fold for fold in self._folds if fold.repeat == repeat]
        order = np.argsort(np.concatenate([fold.rows for fold in own]))
        parts = zip(*(fold.prediction[:3] for fold in own), strict=True)  # Scores do not pool.
        return Prediction(*(None if p[0] is None else np.concatenate(p)[order] for p in parts))


def cross_validate(
    fit: Fit[Any, Any],
    folds: int = 5,
    repeats: int = 1,
    *,
    groups: Any = None,
    seed: Any = "fit",
    n_jobs: Any = "fit",
    progress: Any = "fit",
) -> CrossValidation:
    """Estimate how well a fit's procedure predicts new rows.

    Each fold reruns all of it on the other rows: imputation, formula terms such as `scale(x)`,
    screening, selection and tuning. Folds keep classes, or events, in proportion.

    Parameters
    ----------
    fit : Fit
        The result of any method that predicts a response.
    folds : int
        From 2 to the number of rows, or of groups.
    repeats : int
        How many times to do it, with fresh folds.
    groups : column name, or a value for each row, optional
        The subject of each row. A subject's rows stay in one fold, in the tuning too.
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
    ['rmse', 'mae']
    """
    check_predicts(fit, "`fit`")
    seed, runner = fit._resampling(seed, n_jobs, progress)
    design = fit._grouped(groups)
    numbers = draw_folds(design, folds, repeats, seed)
    held_out = run_folds(fit._procedure, design, numbers, seed, runner)
    return CrossValidation._of(
        fit=fit, numbers=numbers, folds=held_out, grouped=groups is not None, seed=seed
    )


def check_predicts(fit: Any, what: str) -> None:
    """Refuse anything but a fit that predicts its response."""
    if not isinstance(fit, Fit):
        raise ArgumentError(
            f"{what} must be the result of a widefit method, such as `wf.sis(...)`; got "
            f"{type(fit).__name__}."
        )
    if fit._training.response is None:
        raise ArgumentError(
            f"{what} comes from `{fit._call.function.__name__}`, which predicts no response, so "
            "it has no error to estimate. `stability()` shows how firm its selection is."
        )
