"""The scramble test of a pattern search, which also shows the noise patterns by size."""

import numpy as np
import pandas as pd

from widefit._arguments import choice
from widefit._methods.patternsearch.plots import pattern_labels
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._results.scramble import ScrambleTest

_MOST_NAMED = 10
_WEAKEST = 0.1  # Where a pattern with a p-value near 1 is drawn on the logarithmic axis.


class PatternScrambleTest(ScrambleTest):
    """The result of `scramble_test()` on a pattern search.

    A pattern's strength is -log10 of its p-value in the final model.
    """

    @property
    def terms(self) -> pd.DataFrame:
        """Each pattern's `strength`, family-wise adjusted `pvalue` and `share`, strongest first.

        `share` is the share of scrambles that selected a stronger noise pattern, of any size. The
        p-value also counts ties, and the real data as one more scramble.
        """
        table = super().terms
        shares = [np.mean(self._strongest > strength) for strength in table["strength"]]
        return table.assign(share=np.array(shares, dtype=float))

    def plot(self, ax: Axes | None = None, *, kind: str = "patterns") -> Axes:
        """The real patterns among the noise patterns by size, as in the paper's Figure 4.

        `kind="null"` gives the histogram of the test's statistic.
        """
        if choice("kind", kind, ("patterns", "null")) == "null":
            return super().plot(ax)
        ax = plots.axes(ax, 8.0, 4.8)
        noise = np.array([pair for detail in self._details for pair in detail]).reshape(-1, 2)
        real = sorted(self._observed.strengths.items(), key=lambda item: -item[1])
        title = f"Patterns from {len(self._null):,} scrambles; overall p = {self.pvalue:.3g}"
        texts = title, "Risk factors in the pattern", "Strength (-log10 p)"
        if not real and not len(noise):
            message = "No pattern was selected, in the data or in any scramble"
            return plots.blank(ax, message, *texts)
        spread = plots.jitter(len(noise))
        heights = np.maximum(noise[:, 1], _WEAKEST)
        handles = [ax.scatter(noise[:, 0] + spread, heights, s=10, color=plots.GREY, linewidths=0)]
        names, sizes = [f"Noise ({len(noise):,})"], [len(term) for term, _ in real]  # type: ignore[arg-type]
        for k, (_, strength) in enumerate(real):
            # Patterns of one size stand side by side, so that none hides another.
            shift = ((sizes[:k].count(sizes[k]) + 0.5) / sizes.count(sizes[k]) - 0.5) * 0.5
            look = plots.style(k) if k < _MOST_NAMED else {"color": "black", "marker": "+"}
            mark = ax.scatter(sizes[k] + shift, max(strength, _WEAKEST), s=50, zorder=3, **look)
            if k <= _MOST_NAMED:
                handles.append(mark)
        names += pattern_labels(self._view.name(term) for term, _ in real[:_MOST_NAMED])
        plots.legend(ax, handles, names + ["Others"] * (len(real) > _MOST_NAMED), ready=True)
        every = np.append(heights, [max(strength, _WEAKEST) for _, strength in real])
        low, high = min(every.min(), 2) / 1.3, max(every.max(), 5) * 1.3
        ax.set(yscale="log", ylim=(low, high), xlim=(0.5, max([*sizes, *noise[:, 0]]) + 0.5))
        plots.plain_log_ticks(ax.yaxis, high / low)
        plots.whole_ticks(ax.xaxis)
        return plots.finish(ax, *texts)
