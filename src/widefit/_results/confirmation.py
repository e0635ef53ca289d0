"""The result of `confirm()`: its table, its summary and its forest plot."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.table import listing
from widefit._engine.inference.estimates import Intervals
from widefit._engine.runtime.arrays import Array
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, count_of, format_number
from widefit._report.view import View
from widefit._results.base import Resampled

_APART = 0.16  # How far a term's two intervals lie from its line, in rows.
_WIDEST = 12.0  # Beyond this log ratio, the plot shows logarithms.


class Confirmation(Resampled):
    """The result of `fit.confirm()`."""

    _view: View[Any, Any]
    _terms: list[Any]
    _full: list[Any] | None  # The terms of the fit to all rows, if half of them selected these.
    _ratio: str  # What the exponential of a coefficient is, if anything.
    _sizes: tuple[int, int]  # The rows that selected, and those that confirm.
    _clustered: bool
    _discovered: Intervals
    _confirmed: Intervals
    _level: float
    _cautions: list[str]

    @property
    def selected(self) -> list[Any]:
        """The terms that were put to the test. After a split, they are those of one half."""
        return list(self._terms)

    @property
    def table(self) -> pd.DataFrame:
        """Each `term`'s `estimate` on the confirming rows, from `low` to `high`, with its `pvalue`.

        These and `std_error` are on the scale of `coef`. For classes, counts and survival, `ratio`,
        `ratio_low` and `ratio_high` are their exponentials. With more than two classes, each
        `class` is measured against the first. A figure that the rows do not determine is missing.
        """
        return self._frame(self._confirmed)

    @property
    def discovery(self) -> pd.DataFrame:
        """The same table from the rows that selected the terms. It overstates the evidence."""
        return self._frame(self._discovered)

    def tidy(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def summary(self) -> Summary:
        """The confirmed estimates beside the discovered ones, and how to read them."""
        first, second = (count_of(size, "row") for size in self._sizes)
        split = self._full is not None
        facts = [
            ("Call", str(self._view.call)),
            ("Selected on", f"a random half, of {first} (seed {self._seed})" if split else first),
            ("Confirmed on", f"the other {second}" if split else f"{second} of new data"),
            ("Errors", "cluster-robust, by subject" if self._clustered else "sandwich"),
        ]
        blocks: list[Block] = [Facts(facts), *([self._tabular()] if self._terms else [])]
        return Summary("Confirmation", [*blocks, *map(Note, self._notes())])

    def plot(self, ax: Axes | None = None) -> Axes:
        """A forest plot, with each term's discovery and its confirmation side by side."""
        table, title = self.table, "Discovery and confirmation"
        rows = np.sort(np.argsort(table["pvalue"].to_numpy(), kind="stable")[: plots.MOST_ROWS])
        if len(rows) < len(table):
            title += f" ({len(rows)} smallest p-values of {len(table):,})"
        ax = plots.axes(ax, 7.6, plots.rows_height(round(1.6 * len(rows))))
        frames = self.discovery.iloc[rows], table.iloc[rows]
        wide = any((frame[["low", "high"]].abs() > _WIDEST).any(axis=None) for frame in frames)
        ratios = bool(self._ratio) and not wide
        measure = "log " * bool(self._ratio and wide) + (self._ratio or "coefficient")
        axis = f"{measure.capitalize()} and {self._level * 100:g}% interval"
        if table.empty:
            return plots.blank(ax, "No term was selected", title, axis, "Term")
        ax.axvline(int(ratios), color=plots.GREY, linewidth=0.8)
        sides = (frames[0], -_APART, plots.GREY, "o"), (frames[1], _APART, plots.BLUE, "s")
        handles = []
        for frame, shift, color, marker in sides:
            middle, low, high = _figures(frame, ratios)
            at = np.arange(len(rows)) + shift
            ax.hlines(at, low, high, color=color, linewidth=1.5)
            handles += ax.plot(middle, at, marker, color=color, markersize=5)
            look: dict[str, Any] = {"color": color, "fontsize": "x-small", "va": "center"}
            for place in at[np.isnan(middle)]:
                ax.text(0.01, place, "no estimate", transform=ax.get_yaxis_transform(), **look)
        if ratios:
            left, right = min(ax.dataLim.x0, 0.9) / 1.15, max(ax.dataLim.x1, 1.1) * 1.15
            ax.set_xlim(left, right)
            ax.set_xscale("log")
            _ratio_ticks(ax, right / left)
        names = [f"Discovery, {self._sizes[0]:,} rows\n(not adjusted for selection)"]
        plots.legend(ax, handles, [*names, f"Confirmation, {self._sizes[1]:,} rows"], ready=True)
        labels = table["term"].map(str)
        if "class" in table:
            labels += " (" + table["class"].map(str) + ")"
        plots.named_rows(ax, labels.iloc[rows].tolist())
        return plots.finish(ax, title, axis, "Term")

    def _frame(self, found: Intervals) -> pd.DataFrame:
        outputs = found.estimate.shape[1]
        terms = pd.Series(self._terms, dtype=object).repeat(outputs)
        table = pd.DataFrame({"term": terms.reset_index(drop=True)})
        if outputs > 1:
            table["class"] = self._view.response.levels.tolist()[1:] * len(self._terms)
        parts = {"estimate": found.estimate, "low": found.low, "high": found.high}
        parts |= {"pvalue": found.pvalue, "std_error": found.error}
        if self._ratio:
            with np.errstate(over="ignore"):
                ratios = np.exp([found.estimate, found.low, found.high])
            parts |= dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True))
        return table.assign(**{name: values.flatten() for name, values in parts.items()})

    def _tabular(self) -> Tabular:
        table = self.table
        middle, low, high = _figures(table, bool(self._ratio))
        limits = (" to ".join(map(format_number, pair)) for pair in zip(low, high, strict=True))
        shown = table.filter(["term", "class"])
        shown[self._ratio or "coefficient"] = middle
        shown[f"{self._level * 100:g}% CI"] = np.where(np.isnan(low), "", list(limits))
        shown["p"] = ["" if np.isnan(p) else f"{max(p, 1e-300):.2g}" for p in table["pvalue"]]
        shown["at discovery"] = _figures(self.discovery, bool(self._ratio))[0]
        caption = f"{count_of(len(self._terms), 'term')}, estimated on the confirming rows"
        if len(self._view.response.levels):
            first, second, *rest = self._view.response.levels.tolist()
            odds = f"{'each class' if rest else repr(second)} against {first!r}"
            caption += f"; odds of {'a higher class' if self._view.response.form else odds}"
        return Tabular(caption, shown, rows=40)

    def _notes(self) -> list[str]:
        found, notes = self._confirmed, list(self._cautions)
        if not self._terms:
            notes.append("No term was selected, so there is nothing to confirm.")
        if self._full is not None:
            shared = len(set(self._terms) & set(self._full))
            notes.append(
                "This model was selected on half of the rows, so it may differ from the full fit, "
                f"which has {count_of(len(self._full), 'term')}. They share {shared:,}. Report "
                "these terms, from this one split."
            )
        terms = pd.Series(self._terms, dtype=object)
        if found.infinite.any():
            notes.append(
                f"Separation: the confirming rows put no bound on {listing(terms[found.infinite])}"
                ". There is then no estimate or interval, and the p-value is from a score test."
            )
        if (unknown := np.isnan(found.estimate[:, 0]) & ~found.infinite).any():
            notes.append(
                f"No estimate for {listing(terms[unknown])}: in the confirming rows, constant or "
                "determined by the other terms."
            )
        if (alone := np.isnan(found.error[:, 0]) & ~np.isnan(found.estimate[:, 0])).any():
            notes.append(
                f"No interval for {listing(terms[alone])}: the estimate rests on a single subject, "
                "so its error cannot be measured."
            )
        if self._terms:
            notes.append(
                "The intervals and p-values allow for the selection, and each holds on its own, "
                "with no correction for the number of terms. They show that a term is associated "
                "with the response beside the other terms, and not that it is the cause."
            )
        return notes


def _figures(table: pd.DataFrame, ratios: bool) -> Array:
    """A table's estimates and their two limits."""
    names = ["ratio", "ratio_low", "ratio_high"] if ratios else ["estimate", "low", "high"]
    return table[names].to_numpy().T


def _ratio_ticks(ax: Axes, span: float) -> None:
    """Plain numbers on an axis of ratios, closer together if it spans little."""
    from matplotlib.ticker import MaxNLocator

    plots.plain_log_ticks(ax.xaxis, span)
    if span < 10:
        ax.xaxis.set_major_locator(MaxNLocator(6))
