"""The logistic fit on one feature, from rows that are grouped by its value.

A genotype has three values, and a sparse feature has its nonzeros and zero, so the fit costs the
same for any number of rows. Against class 0, class k has the log odds beta[2k - 2] + beta[2k - 1] v
at the value v. The engine's general solver would need every row.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.families.calculus import ARMIJO
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.matrix.statistics import ValueCounts
from widefit._engine.runtime import cholesky
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import lean_kernel, part

_MOST_STEPS = 200
# A fit ends at this mean decrement if its step is short. Under separation the steps stay long and
# the loss nears its limit by ever less, so it then ends at the flat one.
_CONVERGED, _SHORT_STEP, _FLAT = 1e-8, 1e-3, 1e-12
_LONGEST_STEP = 4.0  # Beyond the size of the coefficients, which may so double at each step.
_SHORTEST_LENGTH = 1e-12
_LIMIT_REACHED = 1e-9  # A mean loss that counts as zero.


class CountFits(NamedTuple):
    """Each feature's least summed loss (NaN if the fit stalled), its score statistic, and beta."""

    total: Array
    score: Array
    beta: Array


class _Room(NamedTuple):
    gaps: Array
    odds: Array
    gradient: Array
    hessian: Array
    step: Array


@part
def _odds(beta: Array, value: float, gaps: Array, odds: Array) -> float:
    """Set each class's odds against the likeliest, and minus their logs. Gives their sum."""
    top = total = gaps[0] = 0.0
    for k in range(1, len(gaps)):
        gaps[k] = beta[2 * k - 2] + beta[2 * k - 1] * value
        top = max(top, gaps[k])
    for k in range(len(gaps)):
        gaps[k] = top - gaps[k]
        odds[k] = np.exp(-gaps[k]) if gaps[k] > 0 else 1.0
        total += odds[k]
    return total


@part
def _evaluate(values: Array, weights: Array, beta: Array, room: _Room) -> float:
    """The summed loss. Sets its negative gradient, and its Hessian's lower triangle."""
    gaps, odds, gradient, hessian, _ = room
    loss, classes, sloped = 0.0, len(odds), False
    for a in range(len(beta)):
        gradient[a] = 0.0
        sloped |= a % 2 == 1 and beta[a] != 0
        for b in range(len(beta)):
            hessian[a, b] = 0.0
    logged = inverse = 0.0
    for g in range(len(values)):
        v, rows = values[g], 0.0
        for k in range(classes):
            rows += weights[g, k]
        if rows == 0:
            continue
        if sloped or inverse == 0:  # With no slope, all groups have the same odds.
            total = _odds(beta, v, gaps, odds)
            logged, inverse = np.log(total), 1 / total
        loss += rows * logged + cholesky.dot(weights[g], gaps, classes)
        for k in range(1, classes):
            a, expected = 2 * k - 2, rows * odds[k] * inverse
            gradient[a] += weights[g, k] - expected
            gradient[a + 1] += (weights[g, k] - expected) * v
            for m in range(1, k + 1):
                b, curvature = 2 * m - 2, expected * ((k == m) - odds[m] * inverse)
                hessian[a, b] += curvature
                hessian[a, b + 1] += curvature * v
                hessian[a + 1, b] += curvature * v
                hessian[a + 1, b + 1] += curvature * v * v
    return loss


@lean_kernel
def _fit_each(counts: ValueCounts, n: float, room: _Room, fits: CountFits) -> None:
    """Damped Newton steps for each feature, from and into `fits.beta`."""
    step, size = room.step, len(room.step)
    for j in range(len(fits.total)):
        start, stop, beta = counts.edges[j], counts.edges[j + 1], fits.beta[j]
        values, weights = counts.values[start:stop], counts.table[start:stop]
        loss = _evaluate(values, weights, beta, room)
        for number in range(_MOST_STEPS):
            for a in range(size):
                step[a] = room.gradient[a]
            cholesky.solve(room.hessian, step)
            decrement, longest, largest = cholesky.dot(room.gradient, step, size), 0.0, 0.0
            for a in range(size):
                longest, largest = max(longest, abs(step[a])), max(largest, abs(beta[a]))
            if number == 0:
                fits.score[j] = decrement
            if decrement < (_CONVERGED if longest < _SHORT_STEP else _FLAT) * n:
                cholesky.add(beta, 1.0 if longest < _SHORT_STEP else 0.0, step, size)
                fits.total[j] = loss - decrement / 2
                break
            length, taken = min(1.0, (_LONGEST_STEP + largest) / longest), 0.0
            while length > _SHORTEST_LENGTH:
                cholesky.add(beta, length - taken, step, size)
                trial = _evaluate(values, weights, beta, room)
                if trial <= loss - ARMIJO * length * decrement:
                    loss = trial
                    break
                length, taken = length / 2, length
            else:
                break


def fit_counts(counts: ValueCounts, sizes: Array) -> CountFits:
    """`sizes` has the total weight of each class, which is not 0. Slopes are per unit."""
    count, size, n = len(counts.columns), 2 * len(sizes) - 2, float(sizes.sum())
    fits = CountFits(np.full(count, np.nan), np.zeros(count), np.zeros((count, size)))
    fits.beta[:, ::2] = np.log(sizes[1:] / sizes[0])
    gaps, odds = np.empty((2, len(sizes)))
    room = _Room(gaps, odds, np.empty(size), np.empty((size, size)), np.empty(size))
    if count:  # Or there is no need to compile.
        _fit_each(counts, n, room, fits)
    fits.total[fits.total < _LIMIT_REACHED * n] = 0.0
    fits.beta[:, 1::2] *= reciprocal(counts.unit)[:, None]
    return fits
