"""An upper bound on what each candidate can gain, for entropic losses of one predictor.

Take the gradient at any fit, and correct it along the base fit's quadratic model until it is
orthogonal to the regressors and the candidate. That is a point of the dual problem. If it shifts
a share d <= 1 of each row's mass it is feasible, and by Fenchel duality the fit is then within
the entropy of the shift, at most the sum of shift^2 (1 + d) / (2 weight), of the minimum.
"""

from typing import Any

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import kernel, part
from widefit._core.losses.base import SPARE_ROWS

SPANNED = 1e-10  # A feature with this share of its variance left adds nothing new.
LANES = 4  # Regressors are taken four at a time, which halves the traffic to the cache.
_REFINEMENTS = 3


@part
def _project_out(values: Array, probes: Array, along: Array) -> float:
    """values -= along' (probes @ values), lane by lane. Returns the products' sum of squares."""
    squares = 0.0
    for a in range(0, len(probes), LANES):
        s = t = u = v = 0.0
        for i in range(len(values)):
            s += values[i] * probes[a, i]
            t += values[i] * probes[a + 1, i]
            u += values[i] * probes[a + 2, i]
            v += values[i] * probes[a + 3, i]
        for i in range(len(values)):
            values[i] -= (
                s * along[a, i] + t * along[a + 1, i] + u * along[a + 2, i] + v * along[a + 3, i]
            )
        squares += s * s + t * t + u * u + v * v
    return squares


@kernel
def gain_bounds(
    compiled: Any, data: Array, x: Array, dual: Array, orthonormal: Array, base: Array,
    total: float, needed: float, out: Array,
) -> None:  # fmt: skip
    """For each row of `x`: its score statistic (-1 if constant) and its bound (infinite if none).

    `orthonormal` spans the regressors in the metric, and `dual` is the metric times it. The rows of
    `base` are the fit's eta, its gradient, the metric, metric^2 / weight, the share of mass that a
    unit move shifts, and the weight; its summed loss is `total`.
    A bound that reaches `needed` is tightened
    by stepping toward the candidate's own fit. All this runs in cache, at three times the speed of
    the same steps as matrix products.
    """
    n = x.shape[1]
    space = np.empty((5 + SPARE_ROWS, n))
    own, move, eta, gradient, weight = space[0], space[1], space[2:3], space[3:4], space[4:]
    for j in range(len(x)):
        first, plain, whole = x[j, 0], 0.0, 0.0
        for i in range(n):
            own[i] = x[j, i] - first
            plain += own[i] * own[i]
            whole += own[i] * own[i] * base[2, i]
        _project_out(own, dual, orthonormal)
        slope = left = 0.0
        for i in range(n):
            slope += own[i] * base[1, i]
            left += own[i] * own[i] * base[2, i]
        if not left > SPANNED * whole:
            out[0, j], out[1, j] = 0.0 if plain > 0 else -1.0, np.inf
            continue
        step, bound, infeasible = slope / left, 0.0, 0
        for i in range(n):
            share = abs(step * own[i]) * base[4, i]
            bound += base[3, i] * own[i] * own[i] * (1 + share)
            infeasible += share > 1
        out[0, j], out[1, j] = slope * step, np.inf if infeasible else bound * step * step / 2
        if needed == np.inf:
            continue

        for i in range(n):
            eta[0, i], move[i], weight[0, i] = base[0, i], step * own[i], base[5, i]
        for _ in range(_REFINEMENTS):
            if out[1, j] < needed:
                break
            modelled = curved = 1e-300  # The metric is flatter than the loss, so it overshoots.
            for i in range(n):
                modelled += move[i] * move[i] * base[2, i]
                curved += move[i] * move[i] * weight[0, i]
            length = modelled / curved
            for i in range(n):
                eta[0, i] -= length * move[i]
            gained = total - compiled(data, 0.0, eta, gradient, weight)
            slope = 0.0
            for i in range(n):
                slope += own[i] * gradient[0, i]
                move[i] = gradient[0, i]
            _project_out(move, orthonormal, dual)  # What is left is feasible but for the candidate.
            bound, infeasible = 0.0, 0
            for i in range(n):
                shift = gradient[0, i] - move[i] + slope / left * own[i] * base[2, i]
                share = abs(shift) / weight[0, i]
                bound += abs(shift) * share * (1 + share)
                infeasible += not share <= 1
                move[i] = shift / (base[2, i] + 1e-300)
            if not infeasible:
                out[1, j] = min(out[1, j], gained + bound / 2)
