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
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, TINY, Array
from widefit._engine.solvers import newton

_FLAT = 1e-10  # A direction with less curvature than this for each row is not determined.
_INVOLVED = 1e-6  # Nor is a coefficient with a larger share of its square in such directions.
_FITTED_EXACTLY = 1e-6  # A row whose leverage is this near to one has no residual to speak of.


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
        return sandwich(self._influence, self.sample.groups, corrected=not self.loss.partial)

    def errors(self) -> tuple[Array, Array]:
        """Sandwich standard errors that suit small samples, and the degrees of freedom of each.

        A row's influence is enlarged by what its leverage took from its residual (HC2). The
        degrees of freedom are Satterthwaite's: few, where a coefficient rests on few subjects.
        """
        expected, leverage = self._expected()
        exact = leverage > 1 - _FITTED_EXACTLY
        influence = self._influence / np.sqrt(np.where(exact, np.inf, 1 - leverage))
        variance = np.sum(by_subject(influence, self.sample.groups) ** 2, axis=1)
        if exact.any():  # Such a row is taken to vary as much as the others do.
            _, gradient, second = self._derivatives
            usual = np.sum(gradient**2) / max(
                second[0] @ ((1 - leverage) * self.loss.weights), TINY
            )
            variance += usual * expected[:, exact].sum(axis=1)
        parts = by_subject(expected, self.sample.groups)
        count = parts.shape[1]
        freedom = parts.sum(axis=1) ** 2 * reciprocal(np.sum(parts**2, axis=1))
        freedom = freedom.clip(1, max(min(count - 1, self.loss.n - len(self.z)), 1))
        if self.sample.groups is not None:
            variance *= count / max(count - 1, 1)
        return np.sqrt(variance).reshape(self.beta.shape), freedom.reshape(self.beta.shape)

    def score_test(self, row: int) -> float:
        """The p-value for leaving out one regressor. It holds where the estimate is infinite."""
        rest = np.delete(self.z, row, axis=0)
        beta = np.insert(newton.fit(self.loss, rest).beta, row, 0.0, axis=0)
        null = replace(self, beta=beta)
        share = independent_share(self.sample, null._derivatives[1])
        statistic = share * (null._score @ null._inverse @ null._score)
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
        (m, q), second, z = self.beta.shape, self._derivatives[2], self.z
        if self.loss.partial:  # Rows count by their distance from their risk sets' means.
            z = self.loss.times(second, 0, 0, z) * reciprocal(second[0] * (second[0] > TIED))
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
    if sample.groups is not None:
        limits["subjects"] = len(np.unique(sample.groups)) - 2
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
            parts[-1, j] = own.score_test(first + j)
        return cls._make([*parts, infinite])
