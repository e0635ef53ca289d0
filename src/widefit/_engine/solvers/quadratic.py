"""The inner problem of a penalised fit: a quadratic plus a weighted sum of group norms."""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime import cholesky
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import Callback, inline, part

_MOST_ROUNDS = 30
_HALVINGS = 4
_ON_THRESHOLD = 1e-12  # A group this near its threshold is set to zero.
_stepper = Callback("b1(f8[:, ::1], f8[::1], f8[::1], f8[::1], i8[::1], f8[::1], f8[::1])")
call_stepper = _stepper.invoke


class Quadratic(NamedTuple):
    """b'Hb / 2 + c'b + sum_j levels_j |b_j|, where group b_j is b[edges[j] : edges[j + 1]].

    `gradient` is H beta + c, and is kept so as `beta` moves.
    """

    hessian: Array
    beta: Array
    gradient: Array
    levels: Array
    edges: Array


@part
def group_norm(values: Array, edges: Array, j: int) -> float:
    """The norm of group j."""
    if edges[j + 1] - edges[j] == 1:
        return abs(values[edges[j]])
    total = 0.0
    for a in range(edges[j], edges[j + 1]):
        total += values[a] ** 2
    return np.sqrt(total)


@part
def violation(beta: Array, gradient: Array, level: float, edges: Array, j: int) -> float:
    """How far group j is from optimal, under a penalty of `level` times its norm."""
    size = group_norm(beta, edges, j)
    if size == 0:
        return max(group_norm(gradient, edges, j) - level, 0.0)
    total = 0.0
    for a in range(edges[j], edges[j + 1]):
        total += (gradient[a] + level * beta[a] / size) ** 2
    return np.sqrt(total)


@part
def _assign(model: Quadratic, a: int, value: float) -> None:
    change = value - model.beta[a]
    if change != 0:
        model.beta[a] = value
        for b in range(len(model.beta)):
            model.gradient[b] += change * model.hessian[a, b]


@_stepper
def newton_step(
    hessian: Array,
    beta: Array,
    gradient: Array,
    levels: Array,
    edges: Array,
    bends: Array,
    step: Array,
) -> bool:
    """Newton's step on the groups that are in the model; `bends` are the penalties' curvatures.

    Returns whether that problem is strictly convex.
    """
    places, owners, count = np.empty(len(beta), np.int64), np.empty(len(beta), np.int64), 0
    for j in range(len(levels)):
        inside = levels[j] == 0 or group_norm(beta, edges, j) > 0
        for a in range(edges[j], edges[j + 1]):
            step[a], places[count], owners[count] = 0.0, a, j
            count += inside
    system, vector = np.empty((count, count)), np.empty(count)
    for r in range(count):
        a, j = places[r], owners[r]
        for c in range(r + 1):
            system[r, c] = hessian[a, places[c]]
        vector[r] = -gradient[a]
        if levels[j] > 0:
            size = group_norm(beta, edges, j)
            vector[r] -= levels[j] * beta[a] / size
            for c in range(r - (a - edges[j]), r + 1):
                outer = (beta[a] / size) * (beta[places[c]] / size)
                system[r, c] += bends[j] * outer + levels[j] / size * ((c == r) - outer)
    regular = cholesky.solve(system, vector)
    for r in range(count):
        step[places[r]] = vector[r]
    return regular


@part
def first_crossing(model: Quadratic, step: Array) -> tuple[float, int]:
    """How much of `step` can be taken before a penalised group passes zero; and which does."""
    _, beta, _, levels, edges = model
    length, first = 1.0, -1
    for j in range(len(levels)):
        toward = 0.0
        for a in range(edges[j], edges[j + 1]):
            toward -= beta[a] * step[a]
        square = group_norm(beta, edges, j) ** 2
        if levels[j] > 0 and toward * length > square > 0:
            length, first = square / toward, j
    return length, first


@part
def _sweep(model: Quadratic, steepness: Array, target: Array) -> float:
    """Soft-threshold each group's gradient step in turn. Returns the largest violation left."""
    (_, beta, gradient, levels, edges), worst = model, 0.0
    for j in range(len(levels)):
        for a in range(edges[j], edges[j + 1]):
            target[a] = beta[a] - gradient[a] / steepness[j]
        length, cut = group_norm(target, edges, j), levels[j] / steepness[j]
        shrink = 1 - cut / length if length > cut * (1 + _ON_THRESHOLD) else 0.0
        for a in range(edges[j], edges[j + 1]):
            _assign(model, a, shrink * target[a])
    for j in range(len(levels)):
        worst = max(worst, violation(beta, gradient, levels[j], edges, j))
    return worst


@part
def _take(model: Quadratic, step: Array, target: Array) -> None:
    """Follow `step` until a group reaches zero, and less far if that would be uphill."""
    hessian, beta, gradient, levels, edges = model
    length, first = first_crossing(model, step)
    for _ in range(_HALVINGS):
        for j in range(len(levels)):
            for a in range(edges[j], edges[j + 1]):
                target[a] = 0.0 if j == first else beta[a] + length * step[a]
        change = 0.0
        for a in range(len(beta)):
            total = 0.0
            for b in range(len(beta)):
                total += hessian[a, b] * (target[b] - beta[b])
            change += (target[a] - beta[a]) * (gradient[a] + total / 2)
        for j in range(len(levels)):
            change += levels[j] * (group_norm(target, edges, j) - group_norm(beta, edges, j))
        if change <= 0 or (len(levels) == len(beta) and first < 0):
            for a in range(len(beta)):
                _assign(model, a, target[a])
            return
        length, first = length / 2, -1


@inline
def minimise(stepper: int, model: Quadratic, tolerance: float) -> None:
    """Minimise in place: coordinate sweeps find the support, and Newton steps finish on it.

    `stepper` is `newton_step()`: passed in, it is compiled once and not with every caller.
    """
    hessian, beta, gradient, levels, edges = model
    steepness, flat = np.empty(len(levels)), np.empty(len(levels))
    for j in range(len(levels)):  # Gershgorin's bound on each group's largest curvature.
        steepness[j], flat[j] = TINY, 0.0
        for a in range(edges[j], edges[j + 1]):
            total = 0.0
            for b in range(edges[j], edges[j + 1]):
                total += abs(hessian[a, b])
            steepness[j] = max(steepness[j], total)
    step, target = np.empty(len(beta)), np.empty(len(beta))
    for _ in range(_MOST_ROUNDS):
        for _ in range(2 + len(beta) // 8):  # About what a factorisation costs.
            if _sweep(model, steepness, target) <= tolerance:
                return
        call_stepper(stepper, (hessian, beta, gradient, levels, edges, flat, step))
        _take(model, step, target)
