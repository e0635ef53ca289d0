"""The unpenalised fit of a loss on a few columns, its sandwich errors and its intervals.

With H the loss's Hessian and s_i the score of row i, the row's influence on the coefficients is
H^-1 s_i. Their covariance is the sum of the squared influences of the rows, or of the subjects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.families import Loss
from widefit._engine.folds.splits import by_subject, independent_share
from widefit._engine.inference import separation
from widefit._engine.inference.score_test import ScoreTest
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, TINY, Array
from widefit._engine.solvers import newton

_FLAT = 1e-10  # A direction with less curvature than this for each row is not determined.
_INVOLVED = 1e-6  # Nor is a coefficient with a larger share of its square in such directions.
_FITTED_EXACTLY = 1e-6  # A row whose leverage is this near to one has no residual to speak of.

_SKEWED = 0.1  # The skewness of an estimate, from which its sandwich error is often too small.


def sandwich(influence: Array, groups: Array | None, corrected: bool = True) -> Array:
    """The covariance from influences (coefficients, rows); for subjects, with Stata's factor."""
    (k, n), totals = influence.shape, by_subject(influence, groups)
    factor = totals.shape[1] / max(totals.shape[1] - 1, 1) * (n - 1) / max(n - k, 1)
    return totals @ totals.T * (factor if corrected and groups is not None else 1.0)


@dataclass(frozen=True, eq=False)
class Estimates:
    """`beta` (regressors, outputs) belongs to the standardised `z`. `total` is its summed loss.

    All other results are in the user's units, with any intercept first. Each class is measured
    against the first, and the coefficients of one regressor lie together.
    """

    sample: Sample
    loss: Loss
    z: Array
    units: Array  # From the coefficients of `z` to those of the columns.
    beta: Array
    total: float

    @classmethod
    def of(cls, sample: Sample, loss: Loss, x: Array, ridge: float = 0.0) -> "Estimates":
        """The fit of `loss`, which is bound to `sample`, on the columns of `x`."""
        z, mean, scale = standardize(x)
        z, first = newton.with_intercept(loss, z.T), int(loss.intercept)
        units = np.diag(np.append(np.ones(first), reciprocal(scale)))
        units[:first, first:] = -mean * reciprocal(scale)
        contrasts = loss.basis if loss.outputs == 1 else loss.basis[1:] - loss.basis[:1]
        found = newton.fit(loss, z, ridge=ridge)
        if loss.settles:
            loss = loss.settled(lambda own: newton.fit(own, z, ridge=ridge).beta.T @ z)
            found = newton.fit(loss, z, ridge=ridge)
        own = cls(sample, loss, z, loss.unit * np.kron(units, contrasts), found.beta, found.total)
        if ridge or not loss.can_separate:
            return own
        # The solver stops once the loss is flat, which can leave the sixth digit unsettled.
        return replace(own, beta=own.beta + (own._inverse @ own._score).reshape(own.beta.shape))

    @property
    def coefficients(self) -> Array:
        """Regressors by outputs."""
        values = (self.units @ self.beta.ravel()).reshape(self.beta.shape)
        values[: int(self.loss.intercept)] += self.loss.center
        return values

    @property
    def undetermined(self) -> Array:
        """For each regressor, whether the rows leave any of its coefficients free."""
        values, vectors = self._spectrum
        free = np.sum(vectors[:, values == 0] ** 2, axis=1) > _INVOLVED
        return np.asarray(free.reshape(self.beta.shape).any(axis=1))

    def covariance(self) -> Array:
        """The plain sandwich. Subjects bring Stata's factor, but for Cox, where R has none."""
        return sandwich(self._influence, self.sample.units, corrected=not self.loss.partial)

    def errors(self) -> tuple[Array, Array]:
        """Sandwich standard errors that suit small samples, and the degrees of freedom of each.

        An influence is enlarged by what its leverage took from its residual (HC2). The degrees of
        freedom are Satterthwaite's: few, where a coefficient rests on few rows or subjects.
        """
        (expected, leverage), groups = self._expected(), self.sample.units
        _, gradient, second = self._derivatives
        second = np.trace(self.loss.blocks(second).reshape(len(gradient), len(gradient), -1))
        usual = np.sum(gradient**2) / max(second @ ((1 - leverage) * self.loss.weights), TINY)
        if groups is not None and len(np.unique(groups)) < self.loss.n:
            variance, freedom = self._by_subjects(groups)
        else:
            exact = leverage > 1 - _FITTED_EXACTLY  # Such a row is taken to vary as the others do.
            variance = np.sum(self._influence**2 / np.where(exact, np.inf, 1 - leverage), axis=1)
            variance += usual * expected[:, exact].sum(axis=1)
            freedom = expected.sum(axis=1) ** 2 * reciprocal(np.sum(expected**2, axis=1))
        variance = np.where(
            self._lopsided, np.maximum(variance, usual * expected.sum(axis=1)), variance
        )
        freedom = freedom.clip(1, max(self.loss.n - len(self.z), 1))
        return np.sqrt(variance).reshape(self.beta.shape), freedom.reshape(self.beta.shape)

    @property
    def _lopsided(self) -> Array:
        """For each coefficient, whether both its regressor and the residuals are skewed.

        The few rows that carry it have then often missed the residuals' long tail, and their own
        squares understate the variance.
        """
        q, weights = self.loss.outputs, self.loss.weights
        moves = self.units @ self._inverse @ np.kron(self._centred, np.ones((q, 1))) * weights
        residuals = self._derivatives[1] / weights
        skew = [
            np.abs(np.sum(v**3, 1)) * reciprocal(np.sum(v**2, 1) ** 1.5) for v in (moves, residuals)
        ]
        return np.asarray(skew[0] * skew[1].max() * np.sqrt(self.loss.n) > _SKEWED)

    def _by_subjects(self, groups: Array) -> tuple[Array, Array]:
        """The variances and degrees of freedom of Bell and McCaffrey (2002), called CR2.

        A coefficient that one subject's rows determine has no variance that could be measured.
        """
        (m, q), z, (eta, gradient, second) = self.beta.shape, self._centred, self._derivatives
        blocks, order = (
            self.loss.blocks(second).reshape(q, q, -1),
            np.argsort(groups, kind="stable"),
        )
        subjects = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        parts = np.array(
            [np.einsum("ai,kji,bi->akbj", z[:, s], blocks[:, :, s], z[:, s]) for s in subjects]
        )
        parts = parts.reshape(len(subjects), m * q, m * q)
        values, vectors = np.linalg.eigh(parts.sum(axis=0))
        real = values > _FLAT * max(self.loss.n, values[-1])
        white, root = (vectors[:, real] * values[real] ** power for power in (-0.5, 0.5))
        leverage, turns = np.linalg.eigh(white.T @ parts @ white)
        leverage, exact = leverage.clip(0), leverage > 1 - _FITTED_EXACTLY
        contrasts = self.units @ self._inverse @ root @ turns  # Subjects, coefficients, directions.
        enlarged = contrasts / np.sqrt(np.where(exact, np.inf, 1 - leverage))[:, None]
        scores = by_subject(self.loss.row_scores(self.sample, eta, self.z, gradient), groups)
        variance = np.sum(
            (enlarged @ (scores.T[:, None] @ white @ turns).swapaxes(1, 2)) ** 2, (0, 2)
        )
        own = np.sum(enlarged**2 * leverage[:, None], axis=2)
        shared = (enlarged * leverage[:, None] @ turns.swapaxes(1, 2)).swapaxes(0, 1)
        lengths = np.sum(shared**2, axis=2).T
        spread = np.sum(own**2 - 2 * own * lengths, 0) + np.sum(
            (shared.swapaxes(1, 2) @ shared) ** 2, (1, 2)
        )
        alone = np.sum(contrasts**2 * exact[:, None], (0, 2)) > _INVOLVED * np.sum(
            contrasts[0] ** 2, 1
        )
        return np.where(alone, np.nan, variance), np.sum(own - lengths, 0) ** 2 * reciprocal(spread)

    @cached_property
    def _centred(self) -> Array:
        """`z`; under a partial likelihood, less the means of each row's risk sets."""
        second = self._derivatives[2]
        if not self.loss.partial:
            return self.z
        return self.loss.times(second, 0, 0, self.z) * reciprocal(second[0] * (second[0] > TIED))

    def score_test(self, x: Array, column: int) -> float:
        """The p-value for leaving out one column. It holds where the estimate is infinite."""
        row = column + int(self.loss.intercept)
        beta = np.insert(
            newton.fit(self.loss, np.delete(self.z, row, axis=0)).beta, row, 0.0, axis=0
        )
        null = replace(self, beta=beta)
        share = independent_share(self.sample, null._derivatives[1])
        others = replace(
            self.sample, columns=Columns(x), keep=np.delete(np.arange(x.shape[1]), column)
        )
        accurate = ScoreTest.of(others, self.loss).statistics(x[None, :, column])[0]
        statistic = min(share * (null._score @ null._inverse @ null._score), accurate)
        return float(scipy.special.chdtrc(self.loss.outputs, statistic))

    @property
    def _score(self) -> Array:
        return -(self.z @ self._derivatives[1].T).ravel()

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        """The linear predictor, and the loss's gradient and second derivatives there."""
        eta = self.beta.T @ self.z
        return eta, *self.loss.sandwich_terms(eta, len(self.z))

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The Hessian's eigenvalues, with zero for a flat direction, and its eigenvectors."""
        values, vectors = np.linalg.eigh(self.loss.hessian(self._derivatives[2], self.z))
        return values * (values > _FLAT * max(self.loss.n, values.max(initial=0.0))), vectors

    @cached_property
    def _inverse(self) -> Array:
        values, vectors = self._spectrum
        return vectors * reciprocal(values) @ vectors.T

    @cached_property
    def _influence(self) -> Array:
        """Coefficients by rows."""
        eta, gradient, _ = self._derivatives
        return self.units @ self._inverse @ self.loss.row_scores(self.sample, eta, self.z, gradient)

    def _expected(self) -> tuple[Array, Array]:
        """Each row's squared influences, as the model expects them; and its leverage."""
        (m, q), second, z = self.beta.shape, self._derivatives[2], self._centred
        blocks = self.loss.blocks(second).reshape(q, q, -1)
        moves = np.einsum("amk,mi->aki", self._inverse.reshape(m * q, m, q), z)
        own = np.einsum("mi,mkji->kji", z, moves.reshape(m, q, q, -1))
        leverage = np.einsum("kji,kji->i", own, blocks) / q
        moves = np.tensordot(self.units, moves, 1)
        expected = np.einsum("aki,kji,aji->ai", moves, blocks, moves) * self.loss.weights
        return expected, leverage


def capacity(sample: Sample) -> tuple[int, str]:
    """The most terms that these rows can fit and still measure their errors; and what limits it."""
    limits = {"rows": len(sample.y) - 3}
    if sample.units is not None:
        limits["subjects"] = len(np.unique(sample.units)) - 2
    limits |= sample.outcome.capacity()
    limit = min(limits, key=limits.__getitem__)
    return limits[limit], limit


class Intervals(NamedTuple):
    """Each part is terms by outputs, and NaN where the rows do not determine it.

    A term that separates the response is `infinite`. It has no interval, and its p-value is that of
    a score test.
    """

    estimate: Array
    error: Array
    low: Array
    high: Array
    pvalue: Array
    infinite: Array

    @classmethod
    def of(cls, sample: Sample, loss: Loss, x: Array, level: float) -> "Intervals":
        """For the columns of `x`, beside any intercept."""
        parts, infinite = np.full((5, x.shape[1], loss.outputs), np.nan), np.zeros(x.shape[1], bool)
        if not 0 < x.shape[1] <= capacity(sample)[0]:
            return cls._make([*parts, infinite])
        own, first = Estimates.of(sample, loss, x), int(loss.intercept)
        if loss.can_separate:
            infinite = separation.infinite(sample, loss, x)
        estimate, (error, freedom) = own.coefficients, own.errors()
        margin = scipy.special.stdtrit(freedom, (1 + level) / 2) * error
        pvalue = 2 * scipy.special.stdtr(freedom, -np.abs(estimate) / np.maximum(error, TINY))
        parts = np.array([estimate, error, estimate - margin, estimate + margin, pvalue])[:, first:]
        parts[:, infinite | own.undetermined[first:]] = np.nan
        for j in np.flatnonzero(infinite).tolist():
            parts[-1, j] = own.score_test(x, j)
        return cls._make([*parts, infinite])
