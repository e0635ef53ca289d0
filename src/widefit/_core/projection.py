"""The exact solver for sparse regression by projection with linear constraints.

Problem (4.3) of Qi, Luo, Carroll and Zhao (2015) is

    maximise c'u  subject to  u'Cu + tau N(u) <= 1  and  Du = 0,
    N(u) = (1 - lam) |u|_2^2 + lam |u|_1^2.

Its solution is a multiple of the minimiser of u'Cu/2 + tau N(u)/2 - c'u subject to Du = 0, which
is what is computed: on a working set of features, and then checked against all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from widefit._core.arrays import Array
from widefit._core.projection_steps import (
    NEGLIGIBLE,
    RELATIVE_SLACK,
    ROUNDING,
    active_set,
    newton,
)
from widefit._errors import ArgumentError

_DEPENDENT = 1e-10  # A vector with less of its length outside a span lies in that span.
_SINGLE_EPSILON = 2.0**-23
_LARGE = 100_000  # Values of Z beyond which reading it is most of a solve.
_MOST_PRODUCTS = 1500  # Features up to which C may be stored: 18 MB.
_WEAK_RIDGE = 0.03  # Below this share of a feature's variance, Newton's steps overshoot.


@dataclass(frozen=True)
class Metric:
    """The matrix C = ZZ', held as Z, with a row for each feature, and its diagonal."""

    z: Array
    diagonal: Array

    @classmethod
    def of(cls, z: Array) -> "Metric":
        """C = ZZ'. A long Z is replaced by a shorter one with the same product."""
        if z.shape[1] > 2 * len(z):
            z = shorten(z)
        z = np.ascontiguousarray(z, dtype=float)
        return cls(z, np.einsum("ij,ij->i", z, z))

    @classmethod
    def zero(cls, p: int) -> "Metric":
        """C = 0."""
        return cls(np.zeros((p, 1)), np.zeros(p))

    @cached_property
    def products(self) -> Array:
        """C if it is small beside Z, and otherwise empty.

        With many rows, multiplying out each face's part of C anew would be most of a solve.
        """
        p, n = self.z.shape
        return self.z @ self.z.T if p <= min(4 * n, _MOST_PRODUCTS) else np.empty((0, 0))

    @cached_property
    def _single(self) -> tuple[Array, float]:
        """Z in single precision, in units of its longest row; and that length."""
        longest = float(np.sqrt(self.diagonal.max())) or 1.0
        single = np.empty(self.z.shape, np.float32)
        return np.divide(self.z, longest, out=single, casting="same_kind"), longest

    def rough_product(self, score: Array, allowed: float) -> tuple[Array, float]:
        """Z @ score and a bound on its error, which is at most `allowed`.

        Checking every feature is limited by memory, so single precision is several times faster.
        """
        if self.z.size > _LARGE:
            single, longest = self._single
            length = float(np.sqrt(score @ score))
            error = (len(score) + 4) * _SINGLE_EPSILON * longest * length
            if 0 < error <= allowed:
                product = single @ (score / length).astype(np.float32)
                return np.multiply(product, longest * length, dtype=float), error
        return self.z @ score, 0.0

    def times(self, solution: "Solution") -> Array:
        """Cu."""
        return self.z @ solution.score(self.z)


@dataclass(frozen=True)
class Solution:
    """A solution of (4.3), which can also start the search for a nearby one."""

    support: Array
    weights: Array  # u on its support, scaled so that u'Cu + tau N(u) = 1.
    value: float  # c'u; zero if the constraints leave nothing of c.
    converged: bool
    pull: Array  # |gradient| for every feature: the largest are the next to enter.
    threshold: float  # The pull at which a feature enters.
    curvature: Array  # See `solve`.

    def score(self, values: Array) -> Array:
        """u'values, where `values` has a row for each feature."""
        rows = (
            values.take(self.support, axis=0) if values.flags.c_contiguous else values[self.support]
        )
        return self.weights @ rows

    def dense(self) -> Array:
        """u."""
        u = np.zeros(len(self.pull))
        u[self.support] = self.weights
        return u


def shorten(factor: Array) -> Array:
    """For F with more columns than rows, a square matrix with the same FF'."""
    return np.asarray(np.linalg.qr(factor.T, mode="r")).T


def constrain(basis: Array, *rows: Array) -> Array:
    """The orthonormal columns `basis`, extended to span `rows` of D. Dependent rows add nothing.

    Gram-Schmidt keeps an exact zero where every row has one, so constant features stay out.
    """
    for row in rows:
        rest = row - basis @ (row @ basis)
        rest -= basis @ (rest @ basis)
        length = np.sqrt(rest @ rest)
        if length > _DEPENDENT * np.sqrt(row @ row):
            basis = np.vstack([basis.T, rest / length]).T
    return basis


def solve(
    metric: Metric,
    c: Array,
    tau: float,
    lam: float,
    basis: Array | None = None,
    start: Solution | None = None,
    probes: Array | None = None,
) -> Solution:
    """Solve (4.3) for tau > 0 and 0 <= lam < 1, with `basis` from `constrain` standing for D.

    While the support and signs stay as they are, the squared optimum for c = P theta is a
    quadratic form in theta. Its matrix is returned as `curvature` when P is given as `probes`.
    """
    p = len(c)
    q = np.empty((p, 0)) if basis is None else basis
    probes = np.empty((p, 0)) if probes is None else probes
    a, b = tau * (1 - lam), tau * lam
    free = c - q @ (c @ q) if q.shape[1] else c
    left = free @ free
    if left <= _DEPENDENT**2 * (left if free is c else c @ c):
        flat = np.zeros((probes.shape[1],) * 2)
        return Solution(np.empty(0, np.intp), np.empty(0), 0.0, True, np.zeros(p), 0.0, flat)

    if lam == 0:
        support = np.flatnonzero((metric.diagonal > 0) | (free != 0))
        weights, pull, threshold = np.ones(len(support)), np.abs(free), 0.0
    elif start is None or start.value == 0:
        support, weights, pull = np.empty(0, np.intp), np.empty(0), np.abs(free)
        threshold = float(pull.max())
    else:
        support, weights = start.support, start.weights * start.value
        pull, threshold = start.pull, start.threshold
    spare = 60 + 2 * q.shape[1]
    for _ in range(100):
        work = _working_set(pull, threshold, support, 2 * len(support) + spare)
        part = _Part(metric, q, free, probes, work, a, b)
        u = np.zeros(len(work))
        u[work.searchsorted(support)] = weights
        try:
            converged = part.minimise(u)
        except np.linalg.LinAlgError:
            raise ArgumentError(
                f"tau = {tau:.3g} with lam = {lam:.3g} is lost in rounding beside features of this "
                "size. Raise `tau`, or put the features on one scale with `standardize=True`."
            ) from None
        kept = part.u != 0
        support, weights = work[kept], part.u[kept]
        size = float(np.abs(weights).sum())
        threshold = b * size
        pulled = free - q @ part.nu if q.shape[1] else free
        pull, error = metric.rough_product(part.score, 0.05 * threshold)
        np.abs(np.subtract(pulled, pull, out=pull), out=pull)
        limit = threshold * (1 + RELATIVE_SLACK) + ROUNDING * float(np.abs(part.c).max())
        doubtful = pull > limit - error
        doubtful[work] = False
        missed = doubtful.nonzero()[0]
        if error and len(missed):
            close = missed[pull[missed] <= limit + error]
            pull[close] = np.abs(pulled[close] - metric.z[close] @ part.score)
            missed = missed[pull[missed] > limit]
        if not len(missed):
            break
        spare += min(len(missed), spare + len(support))
    else:
        converged = False
    score = part.u @ part.z
    gain = float(free[support] @ weights)
    cost = float(score @ score + a * (weights @ weights) + b * size**2)
    if not gain > 0:
        return Solution(support[:0], weights[:0], 0.0, False, pull, threshold, part.curvature)
    # The two are equal at the optimum, so a gap shows that rounding has spoiled it.
    converged = converged and abs(gain - cost) <= 1e-6 * gain
    length = cost**0.5
    value = gain / length
    return Solution(support, weights / length, value, converged, pull, threshold, part.curvature)


def _working_set(pull: Array, threshold: float, support: Array, size: int) -> Array:
    """The support, and about `size` features with the most pull."""
    if 1.3 * size >= len(pull):
        return np.arange(len(pull))
    for share in (0.7, 0.4, 0.0):  # Ranking only the likely ones saves much when p is large.
        likely = pull.compress(pull >= share * threshold)
        if len(likely) >= size:
            break
    likely.partition(-size)
    chosen = pull >= likely[-size]
    chosen[support] = True
    return chosen.nonzero()[0]


def _rows(matrix: Array, rows: Array) -> Array:
    return np.ascontiguousarray(matrix[rows]) if matrix.size else np.empty((len(rows), 0))


class _Part:
    """The problem on a working set, and the choice of method for it."""

    def __init__(
        self,
        metric: Metric,
        q: Array,
        c: Array,
        probes: Array,
        work: Array,
        a: float,
        b: float,
    ) -> None:
        self.z = metric.z if len(work) == len(c) else metric.z.take(work, axis=0)
        self.products, self.work = metric.products, work
        self.q, self.probes = _rows(q, work), _rows(probes, work)
        self.c = c[work]
        self.a, self.b = float(a), float(b)
        self.u: Array = np.empty(0)
        self.variance = float(metric.diagonal[work].sum()) / len(self.c)
        self.score, self.nu = np.zeros(self.z.shape[1]), np.zeros(q.shape[1])
        self.curvature = np.zeros((probes.shape[1],) * 2)
        # Beyond this size the support spans the rows of Z well, and Newton's steps are safe.
        self.room = min(len(self.c), 2 * (len(self.score) + len(self.nu)) + 50)

    def minimise(self, start: Array) -> bool:
        """Set `u`, `score`, `nu` and `curvature`; False if no method converges."""
        plain = not (len(self.nu) or len(self.curvature))
        stiff = self.a < _WEAK_RIDGE * self.variance and self.b > 0
        stepwise = plain and stiff and np.count_nonzero(start) < 0.7 * self.room
        if not stepwise and self._newton(start, 30):
            return True
        if self.b > 0 and self._active_set(start):
            if not plain:
                found = self.u, self.score.copy(), self.nu.copy()
                if not self._newton(self.u, 1):  # For its curvature and its exact constraints.
                    self.u, self.score, self.nu = found
            return True
        return self._newton(self.u, 500)

    def _newton(self, start: Array, limit: int) -> bool:
        self.u = start.copy()
        if not start.any():
            self.u = np.where(np.abs(self.c) >= 0.5 * np.abs(self.c).max(), self.c, 0.0)
        damping = 1e-12 / (self.variance + self.a + self.b)
        optimal, self.curvature = newton(
            *(self.z, self.products, self.work, self.q, self.c, self.a, self.b, damping),
            *(self.u, self.score, self.nu, self.probes, limit),
        )
        return optimal

    def _active_set(self, start: Array) -> bool:
        self.u = start.copy()
        if not len(self.nu):
            return active_set(self.z, self.c, self.a, self.b, self.u, self.score, self.room)
        # An augmented Lagrangian: exact constraints would stall steps of one feature at a time.
        n, rho = len(self.score), 1e4 * (self.variance + self.a + self.b)
        z = np.concatenate([self.z, np.sqrt(rho) * self.q], axis=1)
        score = np.zeros(z.shape[1])
        self.nu[:] = 0
        for _ in range(200):
            c = self.c - self.q @ self.nu
            if not active_set(z, c, self.a, self.b, self.u, score, self.room):
                return False
            self.score, residual = score[:n].copy(), self.u @ self.q
            self.nu += rho * residual
            if np.abs(residual).max() <= 10 * NEGLIGIBLE * np.abs(self.u).max():
                self.u[np.abs(self.u) <= 10 * NEGLIGIBLE * np.abs(self.u).max()] = 0
                return True
        return False
