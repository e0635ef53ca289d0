"""`compare_blocks`: what each assay predicts alone, and what is lost without it."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders.planning import narrowed
from widefit._engine.inference.measures import Asked, shortfall
from widefit._errors import ArgumentError, WidefitError, WidefitWarning
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Facts, Note, Summary, Tabular
from widefit._results.comparison import Comparison, compared
from widefit._results.crossval import MEASURE_NAMES, check_predicts
from widefit._results.fit import Fit
from widefit._results.scoring import on_folds

WHOLE = "all blocks"
_CLEAR = 2  # Standard errors.


class BlockComparison(Comparison):
    """The result of `compare_blocks`. Its fits are "all blocks", "rna alone", "without rna"..."""

    _names: list[Hashable]

    @property
    def added(self) -> pd.DataFrame:
        """For each block: the `gain` of the whole fit over that without it, and the paired `se`.

        The measure is the log loss for classes, and otherwise the first of `table`. A positive
        gain means that the block helps.
        """
        gains = self._behind().loc[[f"without {name}" for name in self._names]]
        return gains.set_axis(pd.Index(self._names, dtype=object, name="block"))

    @property
    def _measure(self) -> str:
        return "log_loss" if "log_loss" in self._measures else str(self._measures.columns[0])

    def _behind(self) -> pd.DataFrame:
        """How far each fit is behind the whole one."""
        values = shortfall(self._measure, self._measures[self._measure].to_numpy())
        errors = [self._scores.error(self._measure, k, 0) for k in range(len(values))]
        return pd.DataFrame({"gain": values - values[0], "se": errors}, self._measures.index)

    def summary(self) -> Summary:
        """Which blocks add something to the others, and all the fits' measures."""
        added = self.added
        clear = added.index[added["gain"] > _CLEAR * added["se"]]
        facts = [
            ("Response", str(self._views[WHOLE].response.name)),
            ("Assessed", self._scores.basis),
            ("Clearly adding", ", ".join(map(str, clear)) or "no block, given the others"),
        ]
        note = (
            f"A block clearly adds to the others if its gain is over {_CLEAR} standard errors. Two "
            "blocks with the same information each add nothing, though each predicts alone. The "
            "errors omit the variation of the models over training sets, so they are no test."
        )
        caption = f"Gain in {self._measure} from each block, given the others"
        blocks = (
            Tabular(caption, added.reset_index(), rows=None),
            *self._tables(),
        )
        return Summary("Comparison of blocks", [Facts(facts), *blocks, Note(note)])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each block alone, and the fit without it, with two paired standard errors."""
        values, errors = self._measures[self._measure], _CLEAR * self._behind()["se"]
        ax = plots.axes(ax, 7.6, plots.rows_height(2 * len(self._names)))
        handles: dict[str, Any] = {"All blocks": ax.axvline(values.iloc[0], color=plots.GREY)}
        for k, (title, name) in enumerate(
            (("The block alone", "{} alone"), ("Without it", "without {}"))
        ):
            fits, rows = (
                list(map(name.format, self._names)),
                np.arange(len(self._names)) + 0.3 * k - 0.15,
            )
            handles[title] = ax.errorbar(
                values[fits], rows, xerr=errors[fits], ls="", **plots.style(k)
            )
        plots.named_rows(ax, self._names)
        plots.legend(ax, list(handles.values()), list(handles))
        x = f"{MEASURE_NAMES[self._measure]} (bars: two errors of the gap to all blocks)"
        return plots.finish(ax, "On held-out rows", x, "Block")


def compare_blocks(
    fit: Fit[Any, Any],
    *,
    folds: Any = 5,
    repeats: int = 1,
    groups: Any = None,
    seed: Any = "fit",
    n_jobs: Any = "fit",
    progress: Any = "fit",
) -> BlockComparison:
    """Does an assay add anything? Compare the whole fit, each block alone, and all but each.

    Every one reruns the whole procedure, on the same rows and folds. Covariates in `keep` stay in
    all of them.

    Parameters
    ----------
    fit : a fit with at least two blocks
    folds, repeats, groups, seed, n_jobs, progress
        As for `cross_validate`.

    Returns
    -------
    BlockComparison

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(n=100, p=40).data
    >>> fit = wf.sis("y ~ .", data, blocks=["signal"] * 20 + ["noise"] * 20)
    >>> wf.compare_blocks(fit).added["gain"].idxmax()
    'signal'
    """
    check_predicts(fit, "This fit")
    design, running = fit._design, (fit._resampling(seed, n_jobs, progress)[0], n_jobs, progress)
    names, inputs = design.blocks.names, design.inputs()
    if len(names) < 2:
        raise ArgumentError(
            "This fit has one block, so there is nothing to compare. Give it `blocks=`, or a dict "
            "of matrices as `x`."
        )
    members = narrowed(design, set()).blocks or {}
    kept = {str(inputs[j]) for j in design.sample.keep}
    wanted = {f"{name} alone": set(names) - {name} for name in names}
    wanted |= {f"without {name}": {name} for name in names}
    known, fits = {frozenset[str](): fit}, dict[Hashable, Fit[Any, Any]]({WHOLE: fit})
    for title, left in wanted.items():
        without = frozenset(str(name) for block in left for name in members[block]) - kept
        try:
            if without not in known:
                with warnings.catch_warnings():  # The fit itself has warned of its data.
                    warnings.simplefilter("ignore", WidefitWarning)
                    known[without] = fit.update(blocks=narrowed(design, set(without), design.rows))
        except WidefitError as error:
            raise type(error)(f"In the fit {title!r}: {error}") from error
        fits[title] = known[without]
    return compared(
        BlockComparison,
        fits,
        on_folds(fits, (folds, repeats), groups, running, Asked()),
        names=names,
    )
