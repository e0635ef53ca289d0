"""The scramble test: the whole procedure again, on permuted responses."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import count
from widefit._core.arrays import Array
from widefit._core.runner import one_blas_thread
from widefit._core.sample import Evidence, Procedure, Sample
from widefit._core.splits import permutation
from widefit._errors import ArgumentError
from widefit._resampling.setup import MOST_RUNS, prepare, row_codes, stream
from widefit._results import plots
from widefit._results.base import Result
from widefit._results.summary import Block, Facts, Note, Summary, Table, format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from widefit._results.fit import Fit


def _pvalue(null: Array, observed: float) -> float:
    # A tie that rounding has broken must still count as at least as extreme.
    slack = 1e-9 * abs(observed) if np.isfinite(observed) else 0.0
    return (1 + int(np.sum(~(null < observed - slack)))) / (1 + len(null))


class ScrambleTest(Result):
    """The result of `fit.scramble_test()`. A larger statistic is stronger evidence."""

    _fit: "Fit[Any, Any]"
    _observed: Evidence
    _null: Array
    _strongest: Array
    _details: list[Any]
    _strata: int
    _seed: int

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
        return _pvalue(self._null, self.statistic)

    @property
    def seed(self) -> int:
        """The seed that reproduces the scrambles."""
        return self._seed

    @property
    def terms(self) -> pd.DataFrame:
        """Each selected term's `strength`, and its family-wise adjusted `pvalue`, strongest first.

        The p-value compares a term with the strongest term of each scramble. The table is empty
        if the method's terms have no strength.
        """
        ranked = sorted(self._observed.strengths.items(), key=lambda item: -item[1])
        return pd.DataFrame(
            {
                "term": pd.Series([self._fit._name(term) for term, _ in ranked], dtype=object),
                "strength": np.array([strength for _, strength in ranked], dtype=float),
                "pvalue": np.array([_pvalue(self._strongest, s) for _, s in ranked], dtype=float),
            }
        )

    def summary(self) -> Summary:
        """The test, its statistic in words, and the adjusted p-values."""
        n = len(self._null)
        within = f", within {self._strata:,} strata" if self._strata > 1 else ""
        low, middle, high = np.quantile(self._null, [0, 0.5, 1], method="nearest")
        floor = " (the smallest possible)" if self.pvalue == 1 / (n + 1) else ""
        spread = (
            f"median {format_number(middle)}, from {format_number(low)} to {format_number(high)}"
        )
        facts = [
            ("Call", str(self._fit._call)),
            ("Scrambles", f"{n:,}{within}, each rerunning the whole procedure"),
            ("Statistic", self._fit._statistic()),
            ("Observed", format_number(self.statistic)),
            ("Scrambled", spread),
            ("p-value", f"{self.pvalue:.4g}{floor}"),
        ]
        blocks: list[Block] = [Facts(facts)]
        if self._observed.strengths:
            blocks += [
                Table("Terms, with family-wise adjusted p-values", self.terms, rows=10),
                Note(
                    "A term's p-value is the share of scrambles in which some term was as strong. "
                    "It guards against pure noise; a term may still stand in for a correlated one."
                ),
            ]
        return Summary("Scramble test of no association", blocks)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The scrambled statistics as a histogram, with the observed one marked."""
        ax = plots.axes(ax)
        finite = self._null[np.isfinite(self._null)]
        seen = np.append(finite, self.statistic if np.isfinite(self.statistic) else finite[:1])
        low, high = (seen.min(), seen.max()) if seen.size else (0.0, 0.0)
        edges = (
            np.linspace(low, high, 41) if high - low > 1e-9 * abs(high) else low + np.r_[-0.5, 0.5]
        )
        bars = ax.hist(finite, bins=edges.tolist(), color=plots.GREY)[2]
        line = ax.axvline(self.statistic, color=plots.RED, linewidth=2)
        plots.legend(ax, [bars, line], ["Scrambled", "Observed"])
        plots.whole_ticks(ax.yaxis)
        title = f"Scramble test: p = {self.pvalue:.3g}"
        return plots.finish(ax, title, "Statistic (larger is stronger)", "Scrambles")


def _scramble(
    procedure: Procedure, sample: Sample, strata: Array, seed: int, number: int
) -> tuple[float, float, Any]:
    rng = stream(seed, "scramble", number)
    evidence = procedure.evidence(sample.scrambled(permutation(strata, rng)), rng)
    strongest = evidence.strongest
    if strongest is None:
        strongest = max(evidence.strengths.values(), default=-np.inf)
    return evidence.statistic, strongest, evidence.detail


def scramble_test(
    fit: "Fit[Any, Any]", n: Any, strata: Any, seed: Any, n_jobs: Any, progress: Any
) -> ScrambleTest:
    """See `Fit.scramble_test`."""
    fit._statistic()
    n = count("n", n, 1, MOST_RUNS)
    seed, runner = prepare(fit, seed, n_jobs, progress)
    sample, codes = fit._design.sample, np.zeros(fit.nobs, dtype=np.intp)
    if strata is not None:
        codes = row_codes(fit._design, strata, "strata")
        if len(np.unique(np.column_stack([codes, sample.y]), axis=0)) == codes.max() + 1:
            raise ArgumentError(
                "The response is constant within each of the `strata`, so no scramble could "
                "change it. Use broader strata."
            )
    with one_blas_thread():
        observed = fit._procedure.evidence(sample, np.random.default_rng(fit.seed))
    work = partial(_scramble, fit._procedure, sample, codes, seed)
    null, strongest, details = zip(*runner.stream(work, range(n), n, "Scrambles"), strict=True)
    result = fit._scramble_result()
    vars(result).update(
        _fit=fit,
        _observed=observed,
        _null=np.array(null, dtype=float),
        _strongest=np.array(strongest, dtype=float),
        _details=list(details),
        _strata=int(codes.max()) + 1,
        _seed=seed,
    )
    return result
