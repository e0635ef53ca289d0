"""How often each term is selected on half of the rows."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Facts, Note, Summary, Tabular
from widefit._report.view import View
from widefit._results.base import Resampled


class Stability(Resampled):
    """The result of `fit.stability()`."""

    _view: View[Any, Any]
    _counts: Counter[Hashable]
    _n: int
    _grouped: bool

    @property
    def frequency(self) -> pd.Series:
        """For each term ever selected, the share of half-samples that chose it; highest first."""
        return self.tidy().set_index("term")["frequency"]

    def tidy(self) -> pd.DataFrame:
        """Each `term`, its `frequency`, and whether it is `selected` in the fit to all rows."""
        chosen = dict.fromkeys(self._view.model.leading)
        terms = sorted({**chosen, **self._counts}, key=lambda term: -self._counts[term])
        return pd.DataFrame(
            {
                "term": pd.Series([self._view.name(term) for term in terms], dtype=object),
                "frequency": np.array([self._counts[term] / self._n for term in terms]),
                "selected": np.array([term in chosen for term in terms], dtype=bool),
            }
        )

    def summary(self) -> Summary:
        """The most stable terms."""
        table = self.tidy()
        table["selected"] = np.where(table["selected"], "yes", "no")
        whole = ", subjects kept whole" * self._grouped
        facts = [
            ("Call", str(self._view.call)),
            ("Half-samples", f"{self._n:,}{whole}, each rerunning the whole procedure"),
            ("Mean size", f"{self._counts.total() / self._n:,.1f} terms"),
        ]
        note = Note(
            "'selected' refers to the fit on all rows. Correlated features share their frequency, "
            "and half the rows find fewer weak effects than all of them do. "
            + self._view.stability_note()
        )
        caption = "Share of half-samples that select each term"
        return Summary("Selection stability", [Facts(facts), Tabular(caption, table), note])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The frequencies of the 25 most stable terms."""
        every, title = self.tidy(), "Selection stability"
        table, always = every.head(25), int((every["frequency"] == 1).sum())
        if len(table) < len(every):
            title += f" (top 25 of {len(every):,}; {always:,} always selected)"
        ax = plots.axes(ax, height=plots.rows_height(len(table)))
        axis = f"Share of {self._n:,} half-samples"
        if table.empty:
            return plots.blank(ax, "No term was ever selected", title, axis, "Term")
        kinds = {
            "Selected": (table[table["selected"]], plots.BLUE),
            "Not selected": (table[~table["selected"]], plots.GREY),
        }
        bars = {
            name: ax.barh(part.index, part["frequency"], color=color, height=0.7)
            for name, (part, color) in kinds.items()
            if len(part)
        }
        plots.legend(ax, list(bars.values()), list(bars), "On all rows")
        plots.named_rows(ax, table["term"].tolist())
        ax.set_xlim(0, 1)
        return plots.finish(ax, title, axis, "Term")
