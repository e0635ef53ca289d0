"""The inner problem of a penalised fit: a quadratic plus a weighted sum of group norms."""

from typing import Any, NamedTuple

import numpy as np

from widefit._engine import cholesky
from widefit._engine.arrays import TINY, Array
from widefit._engine.jit import callback, inline, part

_MOST_ROUNDS = 30
_HALVINGS = 4
_ON_THRESHOLD = 1e-12  # A group this near its threshold is set to zero.


class Quadratic(NamedTuple):
    """b'Hb / 2 + c'b + sum_j levels_j |b_j|, where the groups b_j are equal runs of coefficients.

    `gradient` is H beta + c, and is kept so as `beta` moves.
    """

    hessian: Array
    beta: Array
    gradient: Array
    levels: Array


@part
def group_norm(values: Array, j: int, q: int) -> float:
    """The norm of group j, where each group has q coefficients."""
    total = 0.0
    for k in range(q):
        total += values[j * q + k] ** 2
    return np.sqrt(total)


@part
def violation(beta: Array, gradient: Array, level: float, j: int, q: int) -> float:
    """How far group j is from optimal, under a penalty of `level` times its norm."""
    size = group_norm(beta, j, q)
    if size == 0:
        return max(group_norm(gradient, j, q) - level, 0.0)
    total = 0.0
    for k in range(q):
        total += (gradient[j * q + k] + level * beta[j * q + k] / size) ** 2
    return np.sqrt(total)


@part
def _assign(model: Quadratic, a: int, value: float) -> None:
    change = value - model.beta[a]
    if change != 0:
        model.beta[a] = value
        for b in range(len(model.beta)):
            model.gradient[b] += change * model.hessian[a, b]


@callback("b1(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def newton_step(
    hessian: Array, beta: Array, gradient: Array, levels: Array, bends: Array, step: Array
) -> bool:
    """Newton's step on the groups that are in the model; `bends` are the penalties' curvatures.

    Returns whether that problem is strictly convex.
    """
    places, count, q = np.empty(len(beta), dtype=np.int64), 0, len(beta) // len(levels)
    for a in range(len(beta)):
        step[a] = 0.0
        if levels[a // q] == 0 or group_norm(beta, a // q, q) > 0:
            places[count] = a
            count += 1
    system, vector = np.empty((count, count)), np.empty(count)
    for r in range(count):
        a = places[r]
        for c in range(r + 1):
            system[r, c] = hessian[a, places[c]]
        vector[r] = -gradient[a]
        level = levels[a // q]
        if level > 0:
            size = group_norm(beta, a // q, q)
            vector[r] -= level * beta[a] / size
            for c in range(r - a % q, r + 1):
                outer = (beta[a] / size) * (beta[places[c]] / size)
                system[r, c] += bends[a // q] * outer
                if q > 1:
                    system[r, c] += level / size * ((c == r) - outer)
    regular = cholesky.solve(system, vector)
    for r in range(count):
        step[places[r]] = vector[r]
    return regular


@part
def first_crossing(beta: Array, step: Array, levels: Array) -> tuple[float, int]:
    """How much of `step` can be taken before a penalised group passes zero; and which does."""
    length, first, q = 1.0, -1, len(beta) // len(levels)
    for j in range(len(levels)):
        toward = 0.0
        for k in range(q):
            toward -= beta[j * q + k] * step[j * q + k]
        square = group_norm(beta, j, q) ** 2
        if levels[j] > 0 and toward * length > square > 0:
            length, first = square / toward, j
    return length, first


@inline
def _sweep(model: Quadratic, steepness: Array, target: Array) -> float:
    """Soft-threshold each group's gradient step in turn. Returns the largest violation left."""
    _, beta, gradient, levels = model
    q, worst = len(beta) // len(levels), 0.0
    for j in range(len(levels)):
        for a in range(j * q, j * q + q):
            target[a] = beta[a] - gradient[a] / steepness[j]
        length, cut = group_norm(target, j, q), levels[j] / steepness[j]
        shrink = 1 - cut / length if length > cut * (1 + _ON_THRESHOLD) else 0.0
        for a in range(j * q, j * q + q):
            _assign(model, a, shrink * target[a])
    for j in range(len(levels)):
        worst = max(worst, violation(beta, gradient, levels[j], j, q))
    return worst


@inline
def _take(model: Quadratic, step: Array, target: Array) -> None:
    """Follow `step` until a group reaches zero, and less far if that would be uphill."""
    hessian, beta, gradient, levels = model
    size, q = len(beta), len(beta) // len(levels)
    length, first = first_crossing(beta, step, levels)
    for _ in range(_HALVINGS):
        for a in range(size):
            target[a] = 0.0 if a // q == first else beta[a] + length * step[a]
        change = 0.0
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += hessian[a, b] * (target[b] - beta[b])
            change += (target[a] - beta[a]) * (gradient[a] + total / 2)
        for j in range(len(levels)):
            change += levels[j] * (group_norm(target, j, q) - group_norm(beta, j, q))
        if change <= 0 or (q == 1 and first < 0):
            for a in range(size):
                _assign(model, a, target[a])
            return
        length, first = length / 2, -1


@inline
def minimise(stepper: Any, model: Quadratic, tolerance: float) -> None:
    """Minimise in place: coordinate sweeps find the support, and Newton steps finish on it.

    `stepper` is `newton_step()`: passed in, it is compiled once and not with every caller.
    """
    hessian, beta, gradient, levels = model
    size, q = len(beta), len(beta) // len(levels)
    steepness, flat = np.zeros(len(levels)), np.zeros(len(levels))
    for a in range(size):  # Gershgorin's bound on each group's largest curvature.
        total = TINY
        for k in range(q):
            total += abs(hessian[a, a - a % q + k])
        steepness[a // q] = max(steepness[a // q], total)
    step, target = np.empty(size), np.empty(size)
    for _ in range(_MOST_ROUNDS):
        for _ in range(2 + size // 8):  # About what a factorisation costs.
            if _sweep(model, steepness, target) <= tolerance:
                return
        stepper(hessian, beta, gradient, levels, flat, step)
        _take(model, step, target)
