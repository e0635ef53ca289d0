"""What the five results share: the tuning table, its lines in the summary, and its plot."""

from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from widefit._core.arrays import Array
from widefit._methods.projection.arguments import UNCONVERGED
from widefit._methods.projection.blocks import spreads
from widefit._methods.projection.components import ComponentModel, Components
from widefit._methods.projection.discriminant import Discriminant, DiscriminantModel
from widefit._methods.projection.regression import Regression, RegressionModel
from widefit._results import plots, wording
from widefit._results.fit import Fit
from widefit._results.summary import Block, Note, Table, count_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = TypeVar("P", bound=Regression | Discriminant | Components)
M = TypeVar("M", bound=RegressionModel | DiscriminantModel | ComponentModel)


class ProjectionFit(Fit[P, M]):
    """A fit by the projection solver."""

    _criterion: ClassVar[tuple[str, str]]  # The column that tuning compares, and its label.
    _rule: ClassVar[str] = ""  # How the choice is made, if not simply as the best.

    @property
    def lam(self) -> float:
        """The share of the squared l1 norm in the penalty, as chosen or given."""
        return self._model.lam

    @property
    def tuning(self) -> pd.DataFrame:
        """A row for each grid point: its held-out figures, the mean number of terms that it used
        (`n_terms`), whether it `converged` on every split, and whether it was `chosen`."""
        return pd.DataFrame(self._model.tuning, copy=True)

    @property
    def scores(self) -> pd.DataFrame:
        """The projections of the rows used."""
        return self.predict(type="scores")

    def _components(self) -> pd.Index:
        assert self._training.scores is not None
        return pd.Index(self._score_names(self._training.scores.shape[1]), name="component")

    def _figures(self) -> dict[str, Any]:
        model = self._model
        return {
            **({"tau": model.tau} if "tau" in model.tuning else {}),
            "lam": model.lam,
            **wording.tuning_figures(self.tuning, self._criterion[0]),
            "converged": model.converged,
        }

    def _tuning_fact(self) -> tuple[str, str]:
        model, validation = self._model, self._design.sample.validation
        text = f"lam = {model.lam:.3g}"
        if "tau" in model.tuning:
            text = f"tau = {model.tau:.4g}, {text}"
        points = len(model.tuning["lam"])
        text += f"; chosen from {count_of(points, 'setting')}" if points > 1 else ", as given"
        if "chosen" in model.tuning:
            rows = f"{count_of(self._procedure.splits, 'split')} holding out a third"
            rows = rows if validation is None else count_of(validation.shape[0], "validation row")
            text += f" on {rows}{self._rule}" if points > 1 else f"; assessed on {rows}"
        return "Tuning", text

    def _held_fact(self, label: str, text: str) -> tuple[str, str]:
        tuned = len(self._model.tuning["lam"]) > 1
        return f"Held-out {label}", text + ("; optimistic, as it guided the tuning" * tuned)

    def _weights_table(self, caption: str, frame: pd.DataFrame, sizes: Array) -> Table:
        """The largest weights of each column in turn, so that a cut table shows every column."""
        shown = frame.iloc[_in_turn(sizes)]
        shown = shown.mask(shown == 0)
        if shown.shape[1] > 5:  # More would not fit a line.
            caption += f" (first 5 of {shown.shape[1]} components)"
            shown = shown.iloc[:, :5].dropna(how="all")
        return Table(caption, shown.reset_index(), rows=12)

    def _caveats(self) -> list[Block]:
        model, given, notes = self._model, self._procedure.tau, []
        if not model.converged:
            notes.append(UNCONVERGED)
        if failed := int(np.sum(~model.tuning.get("converged", np.ones(1, bool)))):
            notes.append(
                f"The solver did not converge at {count_of(failed, 'grid point')}; see `tuning`."
            )
        if given and len(given) > 2 and model.tau in (given[0], given[-1]):
            notes.append("The best tau is at an end of the grid given. A wider one may do better.")
        if not self._procedure.standardize:
            spread = spreads(self._design.sample.x)
            if spread.any() and (ratio := spread.max() / spread[spread > 0].min()) > 100:
                notes.append(
                    f"The features' standard deviations differ by a factor of {ratio:,.0f}, and "
                    "the penalty favours the large ones. If units differ, use standardize=True."
                )
        if len(model.support) and self._design.sample.kind != "none":
            notes.append(wording.NO_STANDARD_ERRORS)
        return [Note(note) for note in notes]

    def _plot_weights(self, frame: pd.DataFrame, ax: "Axes | None", title: str, x: str) -> "Axes":
        """The largest weights of each column in turn, grouped by column. Zeros are left out."""
        shown = frame.iloc[_in_turn(frame.to_numpy())[: plots.MOST_ROWS]]
        if not shown.empty:
            sizes = (shown / shown.abs().max()).abs().fillna(0).to_numpy()
            shown = shown.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]
        return plots.dot_rows(shown.mask(shown == 0), len(frame), ax, title, x)

    def _plot_tuning(self, ax: "Axes | None") -> "Axes":
        table, (column, label) = self.tuning, self._criterion
        ax = plots.axes(ax)
        if column not in table:
            plots.say(ax, "lam was given, and nothing was tuned")
            return plots.finish(ax, "Tuning", "lam", label)
        varied = [name for name in ("tau", "lam") if name in table and table[name].nunique() > 1]
        if len(varied) == 2:
            return _surface(table, column, label, ax)
        name = varied[0] if varied else "lam"
        table = table.sort_values(name, ignore_index=True)
        plots.tuning_curve(table.index.to_series(), table[column], table["chosen"], ax)
        _ticks(ax.xaxis, table[name])
        return plots.finish(ax, "Tuning", name, label)


def _in_turn(weights: Array) -> Array:
    """The rows in order: each column's largest, then each column's second largest, and so on."""
    if not weights.size:
        return np.arange(len(weights))
    ranks = np.argsort(np.argsort(-np.abs(weights), axis=0, kind="stable"), axis=0)
    ranks = np.where(weights == 0, len(weights), ranks)
    return np.lexsort((ranks.argmin(axis=1), ranks.min(axis=1)))


def _surface(table: pd.DataFrame, column: str, label: str, ax: "Axes") -> "Axes":
    surface = table.pivot(index="lam", columns="tau", values=column)
    low, high = surface.min(axis=None), surface.max(axis=None)
    # Errors can span decades, and the small ones are those of interest.
    norm = "log" if low > 0 and high > 20 * low else None
    colours = "viridis" if column == "correlation" else "viridis_r"
    image = ax.imshow(surface, origin="lower", aspect="auto", cmap=colours, norm=norm)
    ax.figure.colorbar(image, ax=ax, label=label)
    best = table[table["chosen"]].iloc[0]
    where = surface.columns.get_loc(best["tau"]), surface.index.get_loc(best["lam"])
    plots.ring(ax, *where)
    _ticks(ax.xaxis, surface.columns)
    _ticks(ax.yaxis, surface.index)
    return plots.finish(ax, "Tuning (the ring marks the choice)", "tau", "lam")


def _ticks(axis: Any, values: Any) -> None:
    """Label grid positions with their values, skipping some if they would collide."""
    step = -(-len(values) // 8)
    texts = [f"{float(f'{value:.3g}'):,g}" for value in list(values)[::step]]
    axis.set_ticks(range(0, len(values), step), texts)
