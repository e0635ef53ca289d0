"""The result of a scramble test."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._assessment.exchange import Exchange
from widefit._assessment.reruns import pvalue
from widefit._engine.model.sample import Evidence
from widefit._engine.runtime.arrays import TIED, Array
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, format_number
from widefit._report.view import View
from widefit._results.base import Resampled

_LEVELS = {
    "rows": "between rows",
    "subjects": "between whole subjects",
    "within subjects": "within each subject",
    "reversals": "reversed within half of the subjects, as their rows come in clusters",
    "specimens": "between whole specimens, which are the rows of a subject that share a response",
}


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


class ScrambleTest(Resampled):
    """The result of `fit.scramble_test()`. A larger statistic is stronger evidence."""

    _view: View[Any, Any]
    _observed: Evidence
    _null: Array
    _strongest: Array
    _details: list[Any]
    _exchange: Exchange

    @property
    def statistic(self) -> float:
        """The statistic on the real data. The summary names it."""
        return float(self._observed.statistic)

    @property
    def null(self) -> Array:
        """The statistic on each scramble."""
        return self._null.copy()

    @property
    def pvalue(self) -> float:
        """(1 + scrambles at least as extreme) / (1 + scrambles)."""
        return pvalue(self._null, self.statistic)

    @property
    def terms(self) -> pd.DataFrame:
        """Each selected term's `strength`, and its family-wise adjusted `pvalue`, strongest first.

        The p-value compares a term with the strongest term of each scramble. The table is empty
        if the method's terms have no strength.
        """
        ranked = sorted(self._observed.strengths.items(), key=lambda item: -item[1])
        return pd.DataFrame(
            {
                "term": pd.Series([self._view.name(term) for term, _ in ranked], dtype=object),
                "strength": np.array([strength for _, strength in ranked], dtype=float),
                "pvalue": np.array([pvalue(self._strongest, s) for _, s in ranked], dtype=float),
            }
        )

    def summary(self) -> Summary:
        """The test, its statistic in words, and the adjusted p-values."""
        n = len(self._null)
        strata = self._exchange.strata
        within = f", within {strata:,} strata" if strata > 1 else ""
        low, middle, high = np.quantile(self._null, [0, 0.5, 1], method="nearest")
        floor = " (the smallest possible)" if self.pvalue == 1 / (n + 1) else ""
        spread = (
            f"median {format_number(middle)}, from {format_number(low)} to {format_number(high)}"
        )
        facts = [
            ("Call", str(self._view.call)),
            ("Scrambles", f"{n:,}{within}, each rerunning the whole procedure"),
            ("Permuted", self._permuted()),
            ("Statistic", self._view.statistic()),
            ("Observed", format_number(self.statistic)),
            ("Scrambled", spread),
            ("p-value", f"{self.pvalue:.4g}{floor}"),
        ]
        blocks: list[Block] = [Facts(facts)]
        if self._observed.strengths:
            blocks += [
                Tabular("Terms, with family-wise adjusted p-values", self.terms, rows=10),
                Note(
                    "A term's p-value is the share of scrambles in which some term was as strong. "
                    "It guards against pure noise; a term may still stand in for a correlated one."
                ),
            ]
        return Summary("Scramble test of no association", blocks)

    def _permuted(self) -> str:
        """What a scramble moves, and what it leaves alone."""
        sample, exchange = self._view.sample, self._exchange
        has = {
            "covariates": len(sample.keep) > 0,
            "offset": sample.offset is not None,
            "weight": sample.weights is not None,
            "entry time": sample.entry is not None,
        }
        carried = [name for name in has if has[name]]
        text = "the response" + (f" with its {_joined(carried)}" if carried else "")
        text += f", {_LEVELS[exchange.level]}"
        if exchange.matched:
            sizes = [1] if exchange.subjects is None else np.bincount(exchange.subjects.codes)
            alike = _joined(carried + ["size"] * bool(np.ptp(sizes)))
            text += f", in {exchange.blocks.max() + 1:,} blocks of similar {alike}"
        return text + "; the features keep their tie to the covariates" * exchange.turns

    def plot(self, ax: Axes | None = None) -> Axes:
        """The scrambled statistics as a histogram, with the observed one marked."""
        ax = plots.axes(ax)
        finite = self._null[np.isfinite(self._null)]
        seen = np.append(finite, self.statistic if np.isfinite(self.statistic) else finite[:1])
        low, high = (seen.min(), seen.max()) if seen.size else (0.0, 0.0)
        edges = (
            np.linspace(low, high, 41) if high - low > TIED * abs(high) else low + np.r_[-0.5, 0.5]
        )
        bars = ax.hist(finite, bins=edges.tolist(), color=plots.GREY)[2]
        line = ax.axvline(self.statistic, color=plots.RED, linewidth=2)
        plots.legend(ax, [bars, line], ["Scrambled", "Observed"])
        plots.whole_ticks(ax.yaxis)
        title = f"Scramble test: p = {self.pvalue:.3g}"
        return plots.finish(ax, title, "Statistic (larger is stronger)", "Scrambles")
