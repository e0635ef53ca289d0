"""`signals()`: for each independent effect, the set of features that could carry it."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import count, number
from widefit._design.inputs.table import listing, some_of
from widefit._engine import families
from widefit._engine.inference.credible_sets import LEAST_CORRELATION, Findings, Search, find_sets
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import one_blas_thread
from widefit._errors import ArgumentError, warn
from widefit._report import plots
from widefit._report.genome import Positions
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, count_of
from widefit._report.view import View
from widefit._results.base import Result
from widefit._results.rerun import Rerunnable

_DENSE = 0.02  # The level of the test for many small effects.
_MOST_EFFECTS = 100
_LINE = 40  # Characters for the members of a set, in the summary.
_FAINT = 1e-3  # Of the features with a smaller probability, the plot draws only a sample.
_MOST_DOTS = 5000
_LOWEST_TOP = 0.1  # Of the axis, which would otherwise make peaks of noise.


class Signals(Result):
    """The result of `fit.signals()`."""

    _view: View[Any, Any]
    _found: Findings
    _selected: list[Any]  # For each set, the term that stands for it.
    _unsupported: list[Any]
    _level: float
    _effects: int

    @property
    def sets(self) -> list[list[Any]]:
        """The names in each set, likeliest first. The set with the most evidence comes first."""
        return [self._view.names(one.features) for one in self._found.sets]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each `feature` of each `set`, with its `probability` of carrying that effect.

        `min_correlation` is the least between two members, in size and given any covariates.
        `selected` is the fit's term that stands for the set, or None: its likeliest selected
        member, or else a term outside all sets that correlates with its first by 0.5 or more.
        """
        sets = self._found.sets
        owner = np.repeat(np.arange(len(sets)), [len(one.features) for one in sets])
        return pd.DataFrame(
            {
                "set": owner + 1,
                "feature": pd.Series([name for one in self.sets for name in one], dtype=object),
                "probability": np.concatenate([np.empty(0), *(one.probabilities for one in sets)]),
                "min_correlation": np.array([one.correlation for one in sets])[owner],
                "selected": pd.Series([self._selected[k] for k in owner], dtype=object),
            }
        )

    @property
    def probabilities(self) -> pd.Series:
        """Each feature's probability of carrying any effect, in the order of the columns."""
        index = pd.Index(self._view.design.names, dtype=object, name="feature")
        return pd.Series(self._found.inclusion, index, name="probability", copy=True)

    @property
    def reliable(self) -> bool:
        """False if a dense signal puts the sets' level in doubt."""
        return not self._warnings()

    def tidy(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def summary(self) -> Summary:
        """A line for each set, and what limits their reading."""
        sets = self._found.sets
        facts = [
            ("Call", str(self._view.call)),
            ("Found", count_of(len(sets), "independent effect")),
        ]
        blocks: list[Block] = [Facts(facts)]
        if sets:
            table = {
                "set": np.arange(len(sets)) + 1,
                "size": [len(one.features) for one in sets],
                "least |r|": [f"{one.correlation:.2f}" for one in sets],
                "selected": ["(none)" if name is None else str(name) for name in self._selected],
                "features (probability)": [self._members(k) for k in range(len(sets))],
            }
            caption = f"{self._level * 100:g}% credible sets, strongest first"
            blocks.append(Tabular(caption, pd.DataFrame(table)))
        return Summary("Signals", [*blocks, *map(Note, self._warnings() + self._notes())])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each feature's probability by its position, with the sets in colour."""
        ax, sets = plots.axes(ax, 7.6, 4.0), self._found.sets
        positions, height = Positions.of(self._view.design), self._found.inclusion
        place, shown = positions.values, height > _FAINT
        shown[:: len(shown) // _MOST_DOTS + 1] = True
        ax.scatter(place[shown], height[shown], s=8, color=plots.GREY, linewidths=0)
        handles, names = [], []
        for k, one in enumerate(sets):
            at = one.features
            ax.vlines(place[at], 0, height[at], color=plots.style(k)["color"], linewidth=0.6)
            look = {"linewidths": 0.4, "edgecolors": "white", "zorder": 3, **plots.style(k)}
            handles.append(ax.scatter(place[at], height[at], s=40 if len(at) < 10 else 22, **look))
            more = f" and {len(at) - 1:,} more" * (len(at) > 1)
            names.append(f"{k + 1}: {plots.label(self._view.name(at[0]), 24)}{more}")
        if sets:
            plots.legend(ax, handles, names, f"{self._level * 100:g}% sets", ready=True)
        top = min(max(1.2 * height.max(), _LOWEST_TOP), 1.0)
        ax.set_ylim(-0.03 * top, 1.03 * top)
        title = "Which features carry the effects" if sets else "No effect has a credible set"
        title += "" if self.reliable else " (unreliable: see the summary)"
        return plots.finish(ax, title, positions.mark(ax), "Probability of an effect")

    def _members(self, k: int) -> str:
        one = self._found.sets[k]
        pairs = zip(one.features[:_LINE], one.probabilities, strict=False)
        texts = [f"{self._view.name(j)} ({chance:.2f})" for j, chance in pairs]
        shown = max(int(np.sum(np.cumsum([len(text) + 2 for text in texts]) <= _LINE)), 1)
        return ", ".join(texts[:shown]) + ", ..." * (len(texts) > shown)

    def _warnings(self) -> list[str]:
        notes = []
        if self._found.background < _DENSE:
            notes.append(
                "The signal looks dense: beside any sets, the features together still explain the "
                f"response (p = {max(self._found.background, 1e-16):.1g}). A set may then stand "
                "for the sum of many small effects and hold none of them, so the sets are "
                "unreliable. If batches or ancestry are the cause, adjust for them with `keep`."
            )
        return notes

    def _notes(self) -> list[str]:
        found, notes = self._found, []
        if not found.sets:
            notes.append("No effect can be placed among a few correlated features.")
        if names := listing(map(self._view.name, found.overstated), 5):
            notes.append(
                f"No set is given for {names}, as few rows or subjects carry the evidence. "
                "A score test cannot tell it from noise."
            )
        if self._unsupported:
            names = some_of(list(map(str, self._unsupported[:8])), len(self._unsupported))
            notes.append(f"Selected, but in no set and standing for none: {names}.")
        if len(found.sets) + found.diffuse >= self._effects and found.sets:
            notes.append("The search reached its limit. Raise `effects` to look for more.")
        if found.sets:
            notes.append(
                f"Each set holds the feature behind its effect with a probability of at least "
                f"{self._level:g}, if that feature was measured and the effects are few and "
                "linear. Report the set: the data cannot tell its members apart any better."
            )
        return notes


class HasSignals(Rerunnable):
    """Gives a fit to numbers, two classes, counts or survival its `signals()`."""

    _model: Any

    def signals(self, level: float = 0.95, *, effects: int = 10) -> Signals:
        """For each independent effect, the set of features that could carry it.

        Among correlated features a fit often selects a neighbour of the one that matters. This
        searches all the features again, with the fit's covariates and weights, for a sum of single
        effects (Wang, Sarkar, Carbonetto and Stephens, 2020). It warns if a dense signal makes
        the sets unreliable.

        Parameters
        ----------
        level : float
            The probability with which a set holds the feature behind its effect.
        effects : int
            The most effects to look for.

        Examples
        --------
        >>> import widefit as wf
        >>> data = wf.simulate.sis(case=2, n=100).data
        >>> data["twin"] = data["x1"]
        >>> sorted(wf.sis("y ~ .", data).signals().sets)
        [['x1', 'twin'], ['x2'], ['x3'], ['x4']]
        """
        level, design = number("level", level, 0, 1, "()"), self._design
        effects, sample = count("effects", effects, 1, _MOST_EFFECTS), design.sample
        if sample.outputs > 1:
            raise ArgumentError(
                f"signals() needs two classes, and the response has {sample.n_classes}. Fit one "
                "class against the rest, or the rows of two classes; or, if they have an order, "
                "the ordinal family."
            )
        design.check_unchanged()
        search, call = Search(level, effects, self._signal_starts()), self._call
        with one_blas_thread():
            rng = np.random.default_rng(call.seed)
            found = find_sets(sample, self._signal_loss(sample), search, rng, call.runner)
        leading = np.array(self._model.leading, dtype=np.intp)
        leading = leading[~np.isin(leading, sample.keep)]
        standing = _stand_ins(found, leading)
        covered = {j for one in found.sets for j in one.features.tolist()} | set(standing)
        result = Signals._of(
            view=self._view,
            found=found,
            selected=[None if j is None else design.names[j] for j in standing],
            unsupported=[design.names[j] for j in leading.tolist() if j not in covered],
            level=level,
            effects=effects,
        )
        for notice in result._warnings():
            warn(notice)
        return result

    def _signal_loss(self, sample: Sample) -> families.Loss:
        """The loss whose residuals are searched."""
        return families.likelihood(sample)

    def _signal_starts(self) -> list[Array]:
        """Lists of features, best first, from which to search too: it can miss a hidden one."""
        return [np.array(self._model.leading, dtype=np.intp)]


def _stand_ins(found: Findings, selected: Array) -> list[int | None]:
    """For each set, the selected feature that stands for it, if any does."""
    inside = [one.features[np.isin(one.features, selected)] for one in found.sets]
    standing = [int(members[0]) if members.size else None for members in inside]
    sizes = np.abs(found.correlations[:, selected])
    for k, members in enumerate(inside):
        if members.size:
            sizes[k] = sizes[:, np.isin(selected, members)] = 0.0
    while sizes.max(initial=0.0) >= LEAST_CORRELATION:
        k, j = divmod(int(sizes.argmax()), len(selected))
        standing[k] = int(selected[j])
        sizes[k] = sizes[:, j] = 0.0
    return standing
