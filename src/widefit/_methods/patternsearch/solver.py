"""A second proximal Newton solver, for 0/1 patterns: 2 to 4 times faster than the engine's.

See `benchmarks/speed_solvers.py`. The problem is to minimise the binomial loss of the log odds
b'B on cells, plus `penalty` times the L1 norm of b without its constant and covariates. Patterns
overlap heavily and may be linearly dependent, which stalls coordinate descent. Each quadratic model
is therefore solved exactly, by an active set with an updated Cholesky factor.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime import cholesky
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import inline, kernel

_MOST_STEPS, _MOST_HALVINGS = 100, 400
_LEAST_PIVOT = 1e-11  # As a share of its diagonal.
_SHORT_STEP = 0.01  # After a shorter step the old Hessian serves as well as the new.
_LONGEST_STEP = 8.0  # A longer one can land where the weights vanish and the Hessian says nothing.
_ROUNDING = 1e-12  # The share by which a step may raise the objective.


class Basis:
    """Patterns on cells: a 0/1 row for each pattern, and a list of patterns for each cell.

    A cell has few of the patterns, so the lists give B'WB several times faster than BLAS does.
    The `covariates` stand for the rows that follow the constant, which are zero in `rows`.
    """

    def __init__(self, rows: Array, covariates: Array | None = None) -> None:
        self.rows = np.ascontiguousarray(rows)
        empty = np.empty((0, rows.shape[1]))
        self.covariates = empty if covariates is None else np.ascontiguousarray(covariates)
        self.arrays = _Terms(self.rows, self.covariates, *_by_cell(self.rows))

    def gram(self, weight: Array) -> Array:
        """B' diag(weight) B."""
        out = np.empty((len(self.rows), len(self.rows)))
        _gram(self.arrays, weight, out)
        return out

    def dense(self) -> Array:
        """B'."""
        return np.vstack([self.rows[:1], self.covariates, self.rows[1 + len(self.covariates) :]])

    def link(self, coef: Array) -> Array:
        """Each cell's log odds."""
        return coef @ self.dense()


class LogisticFit(NamedTuple):
    """An optimum. `loss` is the summed negative log likelihood, and `hessian` is B'WB."""

    coef: Array
    prob: Array
    hessian: Array
    loss: float = np.nan
    converged: bool = False


class _Terms(NamedTuple):
    """The arrays of a `Basis`."""

    rows: Array
    covariates: Array
    lists: Array
    lengths: Array


class _Binomial(NamedTuple):
    """The terms, and the counts in each cell."""

    terms: _Terms
    subjects: Array
    events: Array


def minimise(
    basis: Basis, subjects: Array, events: Array, penalty: float, start: Array, tolerance: float
) -> LogisticFit:
    """Minimise until no optimality condition fails by over `tolerance`. Row 0 is the constant."""
    fit = LogisticFit(start.copy(), np.empty(len(subjects)), np.empty((len(start), len(start))))
    data = _Binomial(basis.arrays, subjects, events)
    return LogisticFit(*fit[:3], *_newton(data, penalty, tolerance, fit))


@kernel
def _by_cell(rows: Array) -> tuple[Array, Array]:
    k, m = rows.shape
    lengths = np.empty(m, np.uint16)
    lengths[:] = 0
    for j in range(k):
        for i in range(m):
            lengths[i] += rows[j, i]
    longest = 0
    for i in range(m):
        longest, lengths[i] = max(longest, lengths[i]), 0
    # A spare slot lets every entry be written without a branch.
    lists = np.empty((m, longest + 1), np.uint16)
    for j in range(k):
        for i in range(m):
            lists[i, lengths[i]] = j
            lengths[i] += rows[j, i]
    return lists, lengths


@inline
def _product(terms: _Terms, j: int, values: Array) -> float:
    """The inner product of term `j` with a value for each cell."""
    if 0 < j <= len(terms.covariates):
        return cholesky.dot(values, terms.covariates[j - 1], len(values))
    return cholesky.dot(values, terms.rows[j], len(values))


@kernel
def _gram(terms: _Terms, weight: Array, out: Array) -> None:
    rows, covariates, lists, lengths = terms
    out[:] = 0.0
    two = np.uint64(2)  # Unsigned indices spare the check for negative ones.
    for i in range(len(weight)):
        value, length = weight[i], np.uint64(lengths[i])
        # Two rows at a time halve the short loops, whose ends the processor cannot predict.
        if length % two:
            out[lists[i, 0], lists[i, 0]] += value
        for a in range(length % two, length, two):
            first, second = lists[i, a], lists[i, a + np.uint64(1)]
            out[second, second] += value
            for b in range(a + np.uint64(1)):
                j = lists[i, b]
                out[first, j] += value
                out[second, j] += value
    weighted = np.empty(len(weight))
    for c in range(len(covariates)):
        for i in range(len(weight)):
            weighted[i] = weight[i] * covariates[c, i]
        out[1 + c, 0] = cholesky.dot(weighted, rows[0], len(weight))
        for j in range(1 + c, len(out)):
            out[j, 1 + c] = _product(terms, j, weighted)
    for j in range(len(out)):
        for b in range(j):
            out[b, j] = out[j, b]


@inline
def _loss(data: _Binomial, coef: Array, prob: Array, weight: Array) -> float:
    """The summed loss at `coef`. Fills `prob` and the weights."""
    basis, subjects, events = data.terms.rows, data.subjects, data.events
    link = prob
    link[:] = 0.0
    for j in range(len(coef)):
        value, row = coef[j], basis[j]
        if value != 0.0:
            for i in range(len(link)):
                link[i] += value * row[i]
    for c in range(len(data.terms.covariates)):
        cholesky.add(link, coef[1 + c], data.terms.covariates[c], len(link))
    loss = 0.0
    for i in range(len(link)):
        odds = np.exp(-abs(link[i]))
        likelier = 1.0 / (1.0 + odds)
        against = subjects[i] - events[i] if link[i] > 0 else events[i]
        loss += against * abs(link[i]) - subjects[i] * np.log(likelier)
        weight[i] = subjects[i] * odds * likelier * likelier
        prob[i] = likelier if link[i] > 0 else odds * likelier
    return loss


@inline
def _append(factor: Array, members: Array, size: int, hessian: Array, j: int) -> None:
    """Extend the lower Cholesky factor of `members[:size]` by column `j`."""
    members[size] = j
    for a in range(size + 1):
        factor[size, a] = hessian[j, members[a]]
    # A dependent column gets a tiny pivot. The step then runs along the null direction until
    # another column leaves, so that the support stays independent.
    cholesky.extend(factor, size, _LEAST_PIVOT * hessian[j, j] + np.sqrt(TINY))


@inline
def _quadratic(
    hessian: Array, score: Array, penalty: float, fixed: int, tolerance: float, coef: Array
) -> None:
    """Move `coef` to the optimum of the quadratic model, keeping its `score` up to date."""
    k = len(coef)
    factor, members = np.empty((k, k)), np.empty(k, np.int64)
    sign, step = np.empty(k), np.empty(k)
    size = int(np.intp(0))  # A bare 0 would have numba compile each helper twice.
    for j in range(k):
        sign[j] = 0.0 if j < fixed or penalty == 0.0 else np.sign(coef[j])
        if j < fixed or penalty == 0.0 or coef[j] != 0.0:
            _append(factor, members, size, hessian, j)
            size += 1
    for _ in range(20 * k):
        for a in range(size):
            step[a] = score[members[a]] - penalty * sign[members[a]]
        cholesky.substitute(factor, step, size)
        length, leaving = 1.0, -1
        for a in range(size):
            j = members[a]
            if sign[j] * step[a] < 0.0 and abs(coef[j]) <= length * abs(step[a]):
                length, leaving = abs(coef[j] / step[a]), a
        for a in range(size):
            coef[members[a]] += length * step[a]
            cholesky.add(score, -length * step[a], hessian[members[a]], k)
        if leaving >= 0:
            coef[members[leaving]] = sign[members[leaving]] = 0.0
            cholesky.remove(factor, size, leaving)
            size -= 1
            for a in range(leaving, size):
                members[a] = members[a + 1]
            continue
        worst, entering = penalty + tolerance / 2, 0
        for j in range(fixed, k):
            if sign[j] == 0.0 and abs(score[j]) > worst:
                worst, entering = abs(score[j]), j
        if entering == 0 or penalty == 0.0:
            return
        sign[entering] = np.sign(score[entering])
        _append(factor, members, size, hessian, entering)
        size += 1


@inline
def _violation(data: _Binomial, penalty: float, fit: LogisticFit, score: Array) -> float:
    """Set the `score`, and return by how much the worst optimality condition fails."""
    residual, worst = np.empty(len(fit.prob)), 0.0
    for i in range(len(residual)):
        residual[i] = data.events[i] - data.subjects[i] * fit.prob[i]
    for j in range(len(score)):
        score[j] = _product(data.terms, j, residual)
        coef, bound = fit.coef[j], penalty if j > len(data.terms.covariates) else 0.0
        worst = max(worst, abs(score[j] - bound * np.sign(coef)) if coef else abs(score[j]) - bound)
    return worst


@kernel
def _newton(
    data: _Binomial, penalty: float, tolerance: float, fit: LogisticFit
) -> tuple[float, bool]:
    """Minimise from and into `fit`. Returns the loss, and whether it converged."""
    (k, m), coef, fixed = data.terms.rows.shape, fit.coef, 1 + len(data.terms.covariates)
    weight, score, trial = np.empty(m), np.empty(k), np.empty(k)
    loss, moved = _loss(data, coef, fit.prob, weight), np.inf
    for iteration in range(_MOST_STEPS + 1):
        optimal = _violation(data, penalty, fit, score) <= tolerance
        done = optimal or iteration == _MOST_STEPS
        if done or moved > _SHORT_STEP:
            _gram(data.terms, weight, fit.hessian)
        if done:
            break
        for j in range(k):
            trial[j] = coef[j]
        _quadratic(fit.hessian, score, penalty, fixed, tolerance, trial)
        allowed = loss + _ROUNDING * (loss + m)
        for _ in range(_MOST_HALVINGS):
            moved, growth = 0.0, 0.0
            for j in range(k):
                moved = max(moved, abs(trial[j] - coef[j]))
                growth += abs(trial[j]) - abs(coef[j]) if j >= fixed else 0.0
            if moved <= _LONGEST_STEP:
                loss = _loss(data, trial, fit.prob, weight)
                if loss + penalty * growth <= allowed:
                    break
            for j in range(k):
                trial[j] = (trial[j] + coef[j]) / 2
        for j in range(k):
            coef[j] = trial[j]
    return loss, optimal
