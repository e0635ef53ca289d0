"""Logistic regression on a few patterns, with or without the L1 penalty, by proximal Newton.

Patterns overlap heavily and may be linearly dependent, which stalls coordinate descent. Each
quadratic model is therefore solved exactly, by an active set with an updated Cholesky factor.

The helpers that sum are inlined. As kernels, they would be optimised once more on the way into
the cache, and a worker would then round differently from the process that compiled them.
"""

from typing import NamedTuple

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import inline, kernel

_MAX_STEPS = 100
_DAMPING = 1e-11


class Basis:
    """Patterns on cells: a 0/1 row for each pattern, and a list of patterns for each cell.

    A cell has few of the patterns, so the lists give B'WB several times faster than BLAS does.
    """

    def __init__(self, rows: Array) -> None:
        self.rows = np.ascontiguousarray(rows)
        self.lists, self.lengths = _by_cell(self.rows)

    def gram(self, weight: Array) -> Array:
        """B' diag(weight) B."""
        out = np.empty((len(self.rows), len(self.rows)))
        _gram(self.lists, self.lengths, weight, out)
        return out


class Solution(NamedTuple):
    """An optimum. `loss` is the summed negative log likelihood, and `hessian` is B'WB."""

    coef: Array
    prob: Array
    loss: float
    hessian: Array
    converged: bool


def minimise(
    basis: Basis, subjects: Array, events: Array, penalty: float, start: Array, tolerance: float
) -> Solution:
    """Minimise the summed loss plus `penalty` times the L1 norm. Row 0 is the constant."""
    coef, prob = start.copy(), np.empty(len(subjects))
    hessian = np.empty((len(coef), len(coef)))
    problem = basis.rows, basis.lists, basis.lengths, subjects, events, penalty, tolerance
    loss, converged = _newton(*problem, coef, prob, hessian)
    return Solution(coef, prob, loss, hessian, converged)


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


@kernel
def _gram(lists: Array, lengths: Array, weight: Array, out: Array) -> None:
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
    for j in range(len(out)):
        for b in range(j):
            out[b, j] = out[j, b]


@inline
def _loss(
    basis: Array, subjects: Array, events: Array, coef: Array, prob: Array, weight: Array
) -> float:
    """The summed loss at `coef`. Fills `prob` and the weights."""
    link = prob
    link[:] = 0.0
    for j in range(len(coef)):
        value, row = coef[j], basis[j]
        if value != 0.0:
            for i in range(len(link)):
                link[i] += value * row[i]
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
    row, rest = factor[size], hessian[j, j]
    for a in range(size):
        total, other = hessian[j, members[a]], factor[a]
        for b in range(a):
            total -= row[b] * other[b]
        row[a] = total / other[a]
        rest -= row[a] * row[a]
    # A dependent column gets a tiny pivot. The step then runs along the null direction until
    # another column leaves, so that the support stays independent.
    least = _DAMPING * hessian[j, j] + 1e-100
    row[size] = np.sqrt(rest if rest > least else least)
    members[size] = j


@inline
def _remove(factor: Array, members: Array, size: int, place: int) -> None:
    """Drop a row of the factor, and restore its shape by Givens rotations."""
    for a in range(place, size - 1):
        members[a] = members[a + 1]
        for b in range(a + 2):
            factor[a, b] = factor[a + 1, b]
    for a in range(place, size - 1):
        norm = np.sqrt(factor[a, a] ** 2 + factor[a, a + 1] ** 2)
        cos, sin = factor[a, a] / norm, factor[a, a + 1] / norm
        for b in range(a, size - 1):
            left, right = factor[b, a], factor[b, a + 1]
            factor[b, a], factor[b, a + 1] = cos * left + sin * right, cos * right - sin * left


@inline
def _quadratic(hessian: Array, score: Array, penalty: float, tolerance: float, coef: Array) -> None:
    """Move `coef` to the optimum of the quadratic model, keeping its `score` up to date."""
    k = len(coef)
    factor, members = np.empty((k, k)), np.empty(k, np.int64)
    sign, step = np.empty(k), np.empty(k)
    size = 0
    for j in range(k):
        sign[j] = 0.0 if j == 0 or penalty == 0.0 else np.sign(coef[j])
        if j == 0 or penalty == 0.0 or coef[j] != 0.0:
            _append(factor, members, size, hessian, j)
            size += 1
    for _ in range(20 * k):
        for a in range(size):
            total = score[members[a]] - penalty * sign[members[a]]
            for b in range(a):
                total -= factor[a, b] * step[b]
            step[a] = total / factor[a, a]
        for a in range(size - 1, -1, -1):
            step[a] /= factor[a, a]
            total = step[a]
            for b in range(a):
                step[b] -= factor[a, b] * total
        length, leaving = 1.0, -1
        for a in range(size):
            j = members[a]
            if sign[j] * step[a] < 0.0 and abs(coef[j]) <= length * abs(step[a]):
                length, leaving = abs(coef[j] / step[a]), a
        for a in range(size):
            j, total = members[a], length * step[a]
            coef[j] += total
            for b in range(k):
                score[b] -= total * hessian[j, b]
        if leaving >= 0:
            coef[members[leaving]] = sign[members[leaving]] = 0.0
            _remove(factor, members, size, leaving)
            size -= 1
            continue
        worst, entering = penalty + tolerance / 2, 0
        for j in range(1, k):
            if sign[j] == 0.0 and abs(score[j]) > worst:
                worst, entering = abs(score[j]), j
        if entering == 0 or penalty == 0.0:
            return
        sign[entering] = np.sign(score[entering])
        _append(factor, members, size, hessian, entering)
        size += 1


@kernel
def _newton(
    basis: Array,
    lists: Array,
    lengths: Array,
    subjects: Array,
    events: Array,
    penalty: float,
    tolerance: float,
    coef: Array,
    prob: Array,
    hessian: Array,
) -> tuple[float, bool]:
    k, m = basis.shape
    weight, residual = np.empty(m), np.empty(m)
    score, trial = np.empty(k), np.empty(k)
    loss = _loss(basis, subjects, events, coef, prob, weight)
    reach = np.inf
    for iteration in range(_MAX_STEPS + 1):
        for i in range(m):
            residual[i] = events[i] - subjects[i] * prob[i]
        violation = 0.0
        for j in range(k):
            total, row = 0.0, basis[j]
            for i in range(m):
                total += residual[i] * row[i]
            score[j], trial[j] = total, coef[j]
            bound = penalty if j else 0.0
            gap = abs(total - bound * np.sign(coef[j])) if coef[j] else abs(total) - bound
            violation = max(violation, gap)
        done = violation <= tolerance or iteration == _MAX_STEPS
        # After a short step the old curvature serves as well as the new.
        if done or reach > 0.01:
            _gram(lists, lengths, weight, hessian)
        if done:
            return loss, violation <= tolerance
        _quadratic(hessian, score, penalty, tolerance, trial)
        allowed = loss + 1e-12 * (loss + m)
        for _ in range(400):
            reach, growth = 0.0, 0.0
            for j in range(k):
                reach = max(reach, abs(trial[j] - coef[j]))
                growth += abs(trial[j]) - abs(coef[j]) if j else 0.0
            # A longer step can land where the weights vanish and the curvature says nothing.
            if reach <= 8.0:
                loss = _loss(basis, subjects, events, trial, prob, weight)
                if loss + penalty * growth <= allowed:
                    break
            for j in range(k):
                trial[j] = (trial[j] + coef[j]) / 2
        for j in range(k):
            coef[j] = trial[j]
    return loss, False
