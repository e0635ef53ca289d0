"""Step 1: the L1 path over all patterns, and the choice of lambda."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._errors import TooLargeError
from widefit._methods.patternsearch.cells import Cells, Pattern
from widefit._methods.patternsearch.deletion import invert, optimism
from widefit._methods.patternsearch.scan import Scanner
from widefit._methods.patternsearch.separated import minimise_bounded, unbounded
from widefit._methods.patternsearch.solver import Basis, LogisticFit

RATIO = 0.85  # Between neighbouring lambdas.
MAX_STEPS = 58  # Down to a ten-thousandth of the first lambda.
MAX_SCREENED = 500  # The automatic path ends here.
MAX_ACTIVE = 700  # A given grid may go this far.
_TURN = 8.0  # A rise in n times the score, and so in log likelihood, that ends the path.
_PATIENCE = 3
_ENTRANTS = 40
# The tolerance on the score is the lesser of the first two, but no less than rounding allows.
_BY_ROOT_N, _BY_PENALTY, _BY_N = 1e-7, 1e-5, 1e-13
_ZERO, _LEAST_LAMBDA = 1e-9, 1e-12  # A coefficient or a score, and a lambda, that count as none.
_SCANNED = 0.999  # Patterns are admitted at this share of the penalty, as the scanner rounds.


@dataclass(frozen=True, eq=False)
class PathPoint:
    """The L1 fit at one lambda. `patterns` starts with the constant and any covariates."""

    lam: float
    patterns: list[Pattern]
    n_patterns: int  # Without those.
    coef: Array
    loss: float
    gacv: float
    held_out: float | None
    converged: bool

    @property
    def score(self) -> float:
        return self.gacv if self.held_out is None else self.held_out


class WorkingSet:
    """An exact L1 solution over all patterns, of which only the likely ones are held.

    `leader` is the first pattern to enter, which it does below the penalty `largest`.
    """

    def __init__(self, cells: Cells, scanner: Scanner) -> None:
        self.cells, self.scanner = cells, scanner
        rate = cells.events.sum() / cells.n
        self.patterns, self.basis = cells.baseline, cells.basis(cells.baseline)
        self.coef = np.append(math.log(rate / (1 - rate)), np.zeros(cells.fixed - 1))
        self.separated, prob = np.zeros(1, dtype=bool), np.full(1, rate)
        if len(cells.covariates):
            basis = Basis(self.basis, cells.covariates)
            self.separated = unbounded(cells, basis)
            self.coef, prob = self._minimise(basis, 0.0, _BY_N * cells.n)[:2]
        residual = cells.events - cells.subjects * prob
        self.rivals, self.sizes = scanner.strongest(residual, 0.0, _ENTRANTS)
        self.leader = self.rivals[0] if self.rivals else ()
        self.largest = float(np.abs(cells.basis(self.rivals[:3]) @ residual).max(initial=0.0))

    def _minimise(self, basis: Basis, penalty: float, tolerance: float) -> LogisticFit:
        """The penalty bounds the patterns, and a prior any covariate that separates."""
        separated = np.zeros(len(self.coef), dtype=bool)
        separated[: self.cells.fixed] = self.separated
        return minimise_bounded(self.cells, basis, separated, penalty, self.coef, tolerance)

    def _admit(self, threshold: float) -> bool:
        """Hold the patterns of the last scan that reach `threshold`; say if any was new."""
        held = set(self.patterns)
        scanned = zip(self.rivals, self.sizes, strict=True)
        new = [pattern for pattern, size in scanned if size >= threshold and pattern not in held]
        if new:
            self.patterns = self.patterns + new
            self.basis = np.concatenate([self.basis, self.cells.basis(new)])
            self.coef = np.concatenate([self.coef, np.zeros(len(new))])
        return bool(new)

    def solve(self, penalty: float) -> tuple[LogisticFit, Array]:
        """The optimum at `penalty`, which is n times lambda, and B'B, both on the support."""
        cells = self.cells
        wanted = min(_BY_ROOT_N * math.sqrt(cells.n), _BY_PENALTY * penalty)
        tolerance = max(wanted, _BY_N * cells.n)
        margin = _SCANNED * penalty
        self._admit(margin)
        while True:
            basis = Basis(self.basis, cells.covariates)
            fit = self._minimise(basis, penalty, tolerance)
            self.coef = fit.coef
            self.rivals, self.sizes = self.scanner.strongest(
                cells.events - cells.subjects * fit.prob,
                RATIO * margin,
                int(np.count_nonzero(fit.coef)) * 5 // 4 + _ENTRANTS,
            )
            if not self._admit(margin):
                break
        used = np.abs(fit.coef) > _ZERO
        used[: cells.fixed] = True
        kept = np.flatnonzero(used)
        self.patterns = [self.patterns[j] for j in kept.tolist()]
        self.basis, self.coef = self.basis[kept], fit.coef[kept]
        fit = fit._replace(coef=self.coef, hessian=fit.hessian[kept][:, kept])
        return fit, basis.gram(cells.subjects)[kept][:, kept]

    def point(self, lam: float, validation: Cells | None) -> PathPoint:
        """Move to `lam`, and score the fit there."""
        cells = self.cells
        fit, overlap = self.solve(lam * cells.n)
        loss = fit.loss / cells.n
        gacv = loss + optimism(cells, fit.prob, invert(fit.hessian), overlap)
        held_out = validation.loss(self.patterns, fit.coef) if validation else None
        count = len(self.patterns) - cells.fixed
        return PathPoint(lam, self.patterns, count, fit.coef, loss, gacv, held_out, fit.converged)


def automatic_path(working: WorkingSet, validation: Cells | None) -> Iterator[PathPoint]:
    """Fits from the empty model down, until the score has clearly turned."""
    cells = working.cells
    rows = min(cells.n, validation.n) if validation else cells.n
    best, since = math.inf, 0
    if working.largest < _ZERO:  # No pattern's risk differs from the overall risk.
        yield working.point(1 / cells.n, validation)
        return
    for step in range(MAX_STEPS):
        point = working.point(working.largest / cells.n * RATIO**step, validation)
        yield point
        best, since = (point.score, 0) if point.score < best else (best, since + 1)
        turned = since >= _PATIENCE and rows * (point.score - best) > _TURN
        if turned or since >= 7 * _PATIENCE or point.n_patterns >= MAX_SCREENED:
            return


def given_path(
    working: WorkingSet, validation: Cells | None, grid: tuple[float, ...]
) -> Iterator[PathPoint]:
    """Fits at each lambda of `grid`, from the largest, with warm starts across wide gaps."""
    cells = working.cells
    reached = working.largest / cells.n
    for lam in sorted(grid, reverse=True):
        while reached * RATIO**2 > max(lam, _LEAST_LAMBDA):
            reached *= RATIO**2
            working.solve(reached * cells.n)
            if len(working.patterns) > MAX_ACTIVE:
                raise TooLargeError(
                    f"`lam`={lam:g} lets over {MAX_ACTIVE:,} patterns through step 1. Raise it "
                    f"well above {reached:.2g}, or leave it out to have it tuned."
                )
        reached = min(reached, lam)
        yield working.point(lam, validation)
