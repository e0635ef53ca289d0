"""An upper bound on what each candidate can gain, for entropic losses of one predictor.

Take the gradient at any fit, and correct it along the base fit's quadratic model until it is
orthogonal to the regressors and the candidate. That is a point of the dual problem. If it changes
each row's fitted mean by a share d <= 1 it is feasible, and by Fenchel duality the fit is then
within sum_i shift_i^2 (1 + d_i) / (2 weight_i) of the minimum.

The loops run in cache, at three times the speed of the same steps as matrix products.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.families.calculus import RowTerms, call_derivatives
from widefit._engine.model.adjustment import SPANNED
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import inline, kernel, part

LANES = 4  # Regressors are taken four at a time, which halves the traffic to the cache.
_REFINEMENTS = 3


class BaseFit(NamedTuple):
    """The fit without a candidate: its summed loss, its terms by row, and its quadratic model."""

    data: Array
    total: float
    eta: Array
    gradient: Array
    weight: Array
    metric: Array  # The model's weights, which are at most the loss's.
    cost: Array  # metric^2 / weight.
    sensitivity: Array  # The share d for a unit move of eta.
    orthonormal: Array  # Spans the regressors, in the metric.
    dual: Array  # The metric times `orthonormal`.


@part
def _project_out(values: Array, probes: Array, along: Array) -> None:
    """values -= along' (probes @ values), lane by lane."""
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


@inline
def _refine(
    derivatives: int, base: BaseFit, rows: RowTerms, own: Array, move: Array, left: float
) -> float:
    """Step toward the candidate's own fit, and give the bound there. Sets the next `move`."""
    (eta, gradient, weight, _), metric = rows, base.metric
    modelled = curved = TINY  # The metric is flatter than the loss, so its step overshoots.
    for i in range(len(own)):
        modelled += move[i] * move[i] * metric[i]
        curved += move[i] * move[i] * weight[0, i]
    for i in range(len(own)):
        eta[0, i] -= modelled / curved * move[i]
    gained = base.total - call_derivatives(derivatives, (base.data, 0.0, eta, gradient, weight))
    slope, bound, infeasible = 0.0, 0.0, 0
    for i in range(len(own)):
        slope += own[i] * gradient[0, i]
        move[i] = gradient[0, i]
    _project_out(move, base.orthonormal, base.dual)  # Feasible now, but for the candidate.
    for i in range(len(own)):
        shift = gradient[0, i] - move[i] + slope / left * own[i] * metric[i]
        share = abs(shift) / weight[0, i]
        bound += abs(shift) * share * (1 + share)
        infeasible += not share <= 1
        move[i] = shift / (metric[i] + TINY)
    return np.inf if infeasible else gained + bound / 2


@kernel
def gain_bounds(
    derivatives: int, base: BaseFit, rows: RowTerms, x: Array, needed: float, out: Array
) -> None:
    """For each row of `x`: its score statistic (-1 if constant) and its bound (infinite if none).

    A bound that reaches `needed` is tightened.
    """
    n, (statistics, bounds) = x.shape[1], (out[0], out[1])
    own, move = np.empty(n), np.empty(n)
    for j in range(len(x)):
        first, plain, whole = x[j, 0], 0.0, 0.0
        for i in range(n):
            own[i] = x[j, i] - first
            plain += own[i] * own[i]
            whole += own[i] * own[i] * base.metric[i]
        _project_out(own, base.dual, base.orthonormal)
        slope = left = 0.0
        for i in range(n):
            slope += own[i] * base.gradient[i]
            left += own[i] * own[i] * base.metric[i]
        if not left > SPANNED * whole:
            statistics[j], bounds[j] = 0.0 if plain > 0 else -1.0, np.inf
            continue
        step, bound, infeasible = slope / left, 0.0, 0
        for i in range(n):
            share = abs(step * own[i]) * base.sensitivity[i]
            bound += base.cost[i] * own[i] * own[i] * (1 + share)
            infeasible += share > 1
        statistics[j], bounds[j] = slope * step, np.inf if infeasible else bound * step * step / 2
        if needed == np.inf:
            continue
        for i in range(n):
            rows.eta[0, i], rows.weight[0, i], move[i] = base.eta[i], base.weight[i], step * own[i]
        for _ in range(_REFINEMENTS):
            if bounds[j] >= needed:
                bounds[j] = min(bounds[j], _refine(derivatives, base, rows, own, move, left))


def span(rows: Array) -> Array:
    """An orthonormal basis of these rows, in rows: their principal components, largest last."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    real = values > SPANNED * values.max(initial=0.0)
    return (vectors[:, real] / np.sqrt(values[real])).T @ rows
