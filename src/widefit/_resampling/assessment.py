"""The result of cross-validation: out-of-fold predictions, and the measures made of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import choice
from widefit._core.arrays import Array
from widefit._core.metrics import measures
from widefit._core.sample import Prediction
from widefit._errors import ArgumentError
from widefit._results import plots
from widefit._results.base import Result
from widefit._results.summary import Block, Facts, Note, Summary, Table, count_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from widefit._results.fit import Fit

# Scores of different folds' models are on different scales, so these compare rows within a fold.
_RANKED = ("auc", "concordance")
MEASURE_NAMES = {
    "error": "Share misclassified",
    "rmse": "Root mean squared error",
    "concordance": "Concordance",
}


class CrossValidation(Result):
    """The result of `cross_validate`."""

    _fit: "Fit[Any, Any]"
    _numbers: Array
    _folds: list[tuple[int, Array, Prediction, int]]  # Repeat, rows, predictions, terms.
    _grouped: bool
    _seed: int

    @property
    def seed(self) -> int:
        """The seed that reproduces the folds."""
        return self._seed

    @property
    def folds(self) -> pd.DataFrame:
        """For each `repeat` and `fold`: its `rows`, its model's `n_selected`, and its measures."""
        sample = self._fit._design.sample
        return pd.DataFrame(
            {
                "repeat": repeat + 1,
                "fold": self._numbers[repeat, rows[0]] + 1,
                "rows": len(rows),
                "n_selected": terms,
                **measures(sample.kind, sample.y[rows], prediction),
            }
            for repeat, rows, prediction, terms in self._folds
        )

    @property
    def metrics(self) -> pd.DataFrame:
        """Each measure's out-of-fold `mean`, its standard error `se`, and its `training` value.

        The mean pools all held-out rows. AUC and concordance are averaged over the folds instead,
        and are missing if no fold holds a pair of rows to compare. `se` is the folds' standard
        deviation over the root of their number; folds share training rows, so it is rough.
        """
        sample, folds = self._fit._design.sample, self.folds
        pooled = [
            measures(sample.kind, sample.y, self._pooled(r)) for r in range(len(self._numbers))
        ]
        training = measures(sample.kind, sample.y, self._fit._training)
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
        for _, rows, prediction, _ in self._folds:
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
        blocks: list[Block] = [Facts(facts), Table("On held-out rows", self.tidy())]
        if sample.kind == "classes":
            counts = self.confusion.reset_index(allow_duplicates=True)
            blocks.append(Table("Observed by predicted class", counts))
        name, value = self._baseline()
        note = (
            f"Ignoring the features gives {name} {value:.3g}. The training column is optimistic. "
            "Each fold fits fewer rows than the real fit, so the held-out figures tend to be a "
            "little pessimistic."
        )
        return Summary("Cross-validation of the whole procedure", [*blocks, Note(note)])

    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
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

    def _plot_predictions(self, ax: "Axes | None") -> "Axes":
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
        own = [(rows, prediction) for r, rows, prediction, _ in self._folds if r == repeat]
        order = np.argsort(np.concatenate([rows for rows, _ in own]))
        parts = {name: [getattr(p, name) for _, p in own] for name in ("response", "prob", "link")}
        return Prediction(
            **{
                k: np.concatenate(v)[order]
                for k, v in parts.items()
                if all(a is not None for a in v)
            }
        )
