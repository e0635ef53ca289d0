"""Proximal Newton steps for a penalised fit. `newton.py` cannot set a coefficient to zero.

The problem is to minimise F(b) = L(b'z) / n + sum_j p_j(|b_j|) + ridge_j |b_j|^2 / 2, where |b_j|
is the norm of group j: the coefficients of one regressor, or of a few, over all outputs. Each
step replaces p by its tangent (the local linear approximation of Zou and Li, 2008) and L by its
quadratic model, minimises that in `quadratic.py`, and searches along the line to the result.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.families import calculus
from widefit._engine.families.calculus import CONVERGED, STALLED, UNBOUNDED, BoundLoss, RowTerms
from widefit._engine.runtime.arrays import EPSILON, Array
from widefit._engine.runtime.jit import inline, outer_kernel, part
from widefit._engine.solvers import quadratic
from widefit._engine.solvers.penalties import Shape, penalty
from widefit._engine.solvers.quadratic import Quadratic, call_stepper, group_norm

_MOST_STEPS = 400
# Added to the Hessian's diagonal: as a share of itself, and of the largest violation.
_JITTER, _DAMPING = 1e-11, 1e-6
# The model is minimised to the larger of these shares of the violation and of the tolerance.
_FORCING, _FINAL = 0.02, 0.2
_CURVED_ARMIJO = 0.25  # The share of the promised fall that a step with p's curvature must give.
_SHORTEST = 1e-18  # The line search gives up below this length.
_LEAST_VALUE = 1e-3  # Rounding error in F is reckoned as if F were at least this.


class Objective(NamedTuple):
    """The loss's response and width, the regressors, and each group's place and penalty."""

    data: Array
    width: float
    rows: RowTerms
    z: Array
    edges: Array  # Where each group starts among the coefficients.
    levels: Array
    ridges: Array
    shape: Shape


class _Move(NamedTuple):
    """A step of some coefficients, and the fall in F that it promises."""

    start: Array
    end: Array
    correction: Array  # What allowing for the penalty's curvature adds to `end`.
    corrected: bool
    promised: float


@part
def _value(loss: BoundLoss, objective: Objective, beta: Array) -> tuple[float, float]:
    """F and the mean loss."""
    value = mean = calculus.evaluate(loss, objective.z, beta) / objective.z.shape[1]
    for j in range(len(objective.levels)):
        size = group_norm(beta, objective.edges, j)
        value += penalty(size, objective.levels[j], objective.shape)[0]
        value += objective.ridges[j] * size**2 / 2
    return value, mean


@inline
def _working_set(
    objective: Objective, beta: Array, gradient: Array, tolerance: float
) -> tuple[Array, float]:
    """The groups that are in the model or would enter, and the largest violation of optimality.

    Sets `gradient`, that of the mean loss and the ridge.
    """
    n, edges = objective.z.shape[1], objective.edges
    calculus.correlate(objective.z, objective.rows.gradient, gradient)
    members, count, worst = np.empty(len(objective.levels), np.int64), 0, 0.0
    for j in range(len(members)):
        for a in range(edges[j], edges[j + 1]):
            gradient[a] = gradient[a] / n + objective.ridges[j] * beta[a]
        size = group_norm(beta, edges, j)
        tangent = penalty(size, objective.levels[j], objective.shape)[1]
        violation = quadratic.violation(beta, gradient, tangent, edges, j)
        worst = max(worst, violation)
        if size > 0 or violation > tolerance or objective.levels[j] == 0:
            members[count] = j
            count += 1
    return members[:count], worst


@inline
def _model(
    loss: BoundLoss,
    objective: Objective,
    members: Array,
    beta: Array,
    gradient: Array,
    damping: float,
) -> tuple[Quadratic, Array]:
    """The model of F on the `members`, and the places of their coefficients among all."""
    (q, n), size = loss.rows.eta.shape, 0
    places, edges = np.empty(len(beta), np.int64), np.empty(len(members) + 1, np.int64)
    tangents, ridges = np.empty(len(members)), np.empty(len(beta))
    for r in range(len(members)):
        j, edges[r] = members[r], size
        norm = group_norm(beta, objective.edges, j)
        tangents[r] = penalty(norm, objective.levels[j], objective.shape)[1]
        for a in range(objective.edges[j], objective.edges[j + 1]):
            places[size], ridges[size] = a, objective.ridges[j]
            size += 1
    edges[len(members)], m = size, size // q
    z, hessian = np.empty((m, n)), np.empty((size, size))
    for r in range(m):
        source, target = objective.z[places[r * q] // q], z[r]
        for i in range(n):
            target[i] = source[i]
    calculus.hessian(loss, z, np.empty((m, n)), np.empty((m, m)), hessian)
    model = Quadratic(hessian, np.empty(size), np.empty(size), tangents, edges)
    for a in range(size):
        for b in range(size):
            hessian[a, b] *= 1 / n
        hessian[a, a] += ridges[a] + _JITTER * hessian[a, a] + damping
        model.beta[a], model.gradient[a] = beta[places[a]], gradient[places[a]]
    return model, places[:size]


@inline
def _move(
    stepper: int, objective: Objective, model: Quadratic, members: Array, tolerance: float
) -> _Move:
    """The step to the model's minimum."""
    hessian, end, gradient, levels, edges = model
    start, first_gradient, correction = np.empty(len(end)), np.empty(len(end)), np.empty(len(end))
    for a in range(len(end)):
        start[a], first_gradient[a] = end[a], gradient[a]
    quadratic.minimise(stepper, model, tolerance)
    promised, bent, bends = 0.0, False, np.empty(len(members))
    for a in range(len(end)):
        promised -= first_gradient[a] * (end[a] - start[a])
    for r in range(len(members)):
        norm = group_norm(end, edges, r)
        promised -= levels[r] * (norm - group_norm(start, edges, r))
        _, levels[r], bends[r] = penalty(norm, objective.levels[members[r]], objective.shape)
        bent |= bends[r] != 0
    # Tangents converge slowly where the penalty bends, so add a Newton step that bends too.
    convex = bent and call_stepper(
        stepper, (hessian, end, gradient, levels, edges, bends, correction)
    )
    corrected = convex and quadratic.first_crossing(model, correction)[1] < 0
    return _Move(start, end, correction, corrected, promised)


@part
def _line_search(
    loss: BoundLoss, objective: Objective, beta: Array, places: Array, move: _Move, value: float
) -> tuple[float, float, bool]:
    """Try the corrected step, then ever shorter plain ones. Gives F, the mean loss, and success."""
    rounding = EPSILON * (objective.z.shape[1] + 10) * (abs(value) + _LEAST_VALUE)
    length, corrected = 1.0, move.corrected
    while True:
        for a in range(len(places)):
            start, end = move.start[a], move.end[a]
            moved = end if length == 1 else start + length * (end - start)
            beta[places[a]] = moved + (move.correction[a] if corrected else 0.0)
        trial, mean = _value(loss, objective, beta)
        needed = (_CURVED_ARMIJO if corrected else calculus.ARMIJO) * length * move.promised
        if length == 0 or trial <= value - needed + rounding:
            return trial, mean, length > 0
        if not corrected:
            cut = calculus.shortening(length * move.promised, trial - value)
            length *= cut if length > _SHORTEST else 0.0
        corrected = False


@outer_kernel
def minimise(
    derivatives: int,
    curvature: int,
    stepper: int,
    objective: Objective,
    beta: Array,
    tolerance: float,
    floor: float,
) -> tuple[float, int]:
    """Minimise F from and into `beta`, until the mean loss is below `floor`. Gives that loss."""
    loss = BoundLoss(derivatives, curvature, objective.data, objective.width, objective.rows)
    gradient = np.empty(len(beta))
    value, mean = _value(loss, objective, beta)
    for _ in range(_MOST_STEPS):
        members, worst = _working_set(objective, beta, gradient, tolerance)
        if worst <= tolerance:
            return mean, CONVERGED
        if mean < floor:
            return mean, UNBOUNDED
        model, places = _model(loss, objective, members, beta, gradient, _DAMPING * worst)
        inner = max(_FORCING * worst, _FINAL * tolerance)
        move = _move(stepper, objective, model, members, inner)
        value, mean, moved = _line_search(loss, objective, beta, places, move, value)
        if not moved:
            break
    return mean, STALLED
