"""The inner problem of a path: a quadratic plus a weighted sum of group norms.

Groups are runs of q coefficients. `slope` is the quadratic's gradient at `beta`, and is kept so.
"""

from typing import Any

import numpy as np

from widefit._core.arrays import Array
from widefit._core.calculus import solve
from widefit._core.jit import callback, inline, part


@part
def group_norm(values: Array, j: int, q: int) -> float:
    """The norm of group j."""
    total = 0.0
    for k in range(q):
        total += values[j * q + k] ** 2
    return np.sqrt(total)


@part
def violation(beta: Array, slope: Array, level: float, j: int, q: int) -> float:
    """How far group j is from optimal, under a penalty of `level` times its norm."""
    size = group_norm(beta, j, q)
    if size == 0:
        return max(group_norm(slope, j, q) - level, 0.0)
    total = 0.0
    for k in range(q):
        total += (slope[j * q + k] + level * beta[j * q + k] / size) ** 2
    return np.sqrt(total)


@part
def _assign(matrix: Array, beta: Array, slope: Array, a: int, value: float) -> None:
    change = value - beta[a]
    if change != 0:
        beta[a] = value
        for b in range(len(beta)):
            slope[b] += change * matrix[a, b]


@callback("b1(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], i8, f8[::1])")
def newton_step(
    matrix: Array, beta: Array, slope: Array, levels: Array, bends: Array, q: int, step: Array
) -> bool:
    """Newton's step on the groups that are in the model; `bends` are the penalties' curvatures.

    Returns whether that problem is strictly convex.
    """
    places, count = np.empty(len(beta), dtype=np.int64), 0
    for a in range(len(beta)):
        step[a] = 0.0
        if levels[a // q] == 0 or group_norm(beta, a // q, q) > 0:
            places[count] = a
            count += 1
    system, vector = np.empty((count, count)), np.empty(count)
    for r in range(count):
        a = places[r]
        for c in range(r + 1):
            system[r, c] = matrix[a, places[c]]
        vector[r] = -slope[a]
        level = levels[a // q]
        if level > 0:
            size = group_norm(beta, a // q, q)
            vector[r] -= level * beta[a] / size
            for c in range(r - a % q, r + 1):
                outer = (beta[a] / size) * (beta[places[c]] / size)
                system[r, c] += bends[a // q] * outer
                if q > 1:
                    system[r, c] += level / size * ((c == r) - outer)
    regular = solve(system, vector)
    for r in range(count):
        step[places[r]] = vector[r]
    return regular


@part
def first_crossing(beta: Array, step: Array, levels: Array, q: int) -> tuple[float, int]:
    """How much of `step` can be taken before a penalised group passes zero; and which does."""
    length, first = 1.0, -1
    for j in range(len(levels)):
        toward = 0.0
        for k in range(q):
            toward -= beta[j * q + k] * step[j * q + k]
        square = group_norm(beta, j, q) ** 2
        if levels[j] > 0 and toward * length > square > 0:
            length, first = square / toward, j
    return length, first


@inline
def minimize(
    stepper: Any, matrix: Array, beta: Array, slope: Array, levels: Array, q: int, tolerance: float
) -> None:
    """Minimise in place: coordinate sweeps find the support, and Newton steps finish on it.

    `stepper` is `newton_step()`: passed in, it is compiled once and not with every caller.
    """
    size, groups = len(beta), len(levels)
    steepness, flat = np.zeros(groups), np.zeros(groups)
    for a in range(size):  # Gershgorin's bound on each group's largest curvature.
        total = 1e-200
        for k in range(q):
            total += abs(matrix[a, a - a % q + k])
        steepness[a // q] = max(steepness[a // q], total)
    step, target = np.empty(size), np.empty(size)
    for _ in range(30):
        for _ in range(2 + size // 8):  # About what a factorisation costs.
            for j in range(groups):
                for a in range(j * q, j * q + q):
                    target[a] = beta[a] - slope[a] / steepness[j]
                length, cut = group_norm(target, j, q), levels[j] / steepness[j]
                shrink = 1 - cut / length if length > cut * (1 + 1e-12) else 0.0
                for a in range(j * q, j * q + q):
                    _assign(matrix, beta, slope, a, shrink * target[a])
            worst = 0.0
            for j in range(groups):
                worst = max(worst, violation(beta, slope, levels[j], j, q))
            if worst <= tolerance:
                return
        stepper(matrix, beta, slope, levels, flat, q, step)
        length, first = first_crossing(beta, step, levels, q)
        for _ in range(4):
            for a in range(size):
                target[a] = 0.0 if a // q == first else beta[a] + length * step[a]
            change = 0.0
            for a in range(size):
                total = 0.0
                for b in range(size):
                    total += matrix[a, b] * (target[b] - beta[b])
                change += (target[a] - beta[a]) * (slope[a] + total / 2)
            for j in range(groups):
                change += levels[j] * (group_norm(target, j, q) - group_norm(beta, j, q))
            if change <= 0 or (q == 1 and first < 0):
                for a in range(size):
                    _assign(matrix, beta, slope, a, target[a])
                break
            length, first = length / 2, -1
