"""Selection stability: the whole procedure again, on random halves of the rows."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import count
from widefit._core.runner import SERIAL
from widefit._core.sample import Procedure, leading_terms
from widefit._core.splits import fold_numbers, strata_of
from widefit._design.design import Design
from widefit._design.missing import FEWEST_ROWS
from widefit._errors import DataError, WidefitError
from widefit._resampling.setup import MOST_RUNS, prepare, row_codes, stream
from widefit._results import plots
from widefit._results.base import Result
from widefit._results.summary import Facts, Note, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from widefit._results.fit import Fit


class Stability(Result):
    """The result of `fit.stability()`."""

    _fit: "Fit[Any, Any]"
    _counts: Counter[Hashable]
    _n: int
    _seed: int

    @property
    def seed(self) -> int:
        """The seed that reproduces the half-samples."""
        return self._seed

    @property
    def frequency(self) -> pd.Series:
        """For each term ever selected, the share of half-samples that chose it; highest first."""
        return self.tidy().set_index("term")["frequency"]

    def tidy(self) -> pd.DataFrame:
        """Each `term`, its `frequency`, and whether it is `selected` in the fit to all rows."""
        chosen = dict.fromkeys(leading_terms(self._fit._model))
        terms = sorted({**chosen, **self._counts}, key=lambda term: -self._counts[term])
        return pd.DataFrame(
            {
                "term": pd.Series([self._fit._name(term) for term in terms], dtype=object),
                "frequency": np.array([self._counts[term] / self._n for term in terms]),
                "selected": np.array([term in chosen for term in terms], dtype=bool),
            }
        )

    def summary(self) -> Summary:
        """The most stable terms."""
        table = self.tidy()
        table["selected"] = np.where(table["selected"], "yes", "no")
        facts = [
            ("Call", str(self._fit._call)),
            ("Half-samples", f"{self._n:,}, each rerunning the whole procedure"),
            ("Mean size", f"{self._counts.total() / self._n:,.1f} terms"),
        ]
        note = Note(
            "'selected' refers to the fit on all rows. Correlated features share their frequency, "
            "and half the rows find fewer weak effects than all of them do. "
            + self._fit._stability_note()
        )
        caption = "Share of half-samples that select each term"
        return Summary("Selection stability", [Facts(facts), Table(caption, table), note])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The frequencies of the 25 most stable terms."""
        every, title = self.tidy(), "Selection stability"
        table, always = every.head(25), int((every["frequency"] == 1).sum())
        if len(table) < len(every):
            title += f" (top 25 of {len(every):,}; {always:,} always selected)"
        ax = plots.axes(ax, height=plots.rows_height(len(table)))
        if table.empty:
            plots.say(ax, "No term was ever selected")
        else:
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
        return plots.finish(ax, title, f"Share of {self._n:,} half-samples", "Term")


def _half(procedure: Procedure, design: Design, seed: int, number: int) -> list[Hashable]:
    rng = stream(seed, "stability", number)
    inside = fold_numbers(design.sample, 2, rng) == rng.integers(2)
    strata = strata_of(design.sample)
    if len(np.unique(strata[inside])) < len(np.unique(strata)) and design.sample.kind == "classes":
        raise DataError("A half-sample would lose a class, which too few `groups` hold. Merge it.")
    sample = design.split(np.flatnonzero(inside), np.flatnonzero(~inside))[0]
    try:
        return list(leading_terms(procedure.fit(sample, rng, SERIAL)))
    except WidefitError as error:
        raise type(error)(f"On a half-sample of {inside.sum():,} rows: {error}") from error


def stability(
    fit: "Fit[Any, Any]", n: Any, groups: Any, seed: Any, n_jobs: Any, progress: Any
) -> Stability:
    """See `Fit.stability`."""
    n = count("n", n, 1, MOST_RUNS)
    seed, runner = prepare(fit, seed, n_jobs, progress)
    design = fit._design
    if fit.nobs < 2 * FEWEST_ROWS:
        raise DataError(f"Half-samples need at least {2 * FEWEST_ROWS} rows; there are {fit.nobs}.")
    if groups is not None:
        codes = row_codes(design, groups, "groups")
        if codes.max() < 3:
            raise DataError(f"Half-samples need at least 4 `groups`; there are {codes.max() + 1}.")
        design = replace(design, sample=replace(design.sample, groups=codes))
    counts: Counter[Hashable] = Counter()
    work = partial(_half, fit._procedure, design, seed)
    for terms in runner.stream(work, range(n), n, "Half-samples"):
        counts.update(terms)
    result = Stability()
    vars(result).update(_fit=fit, _counts=counts, _n=n, _seed=seed)
    return result
