"""Proximal Newton steps for a penalised fit. `newton.py` cannot set a coefficient to zero.

The problem is to minimise F(b) = L(b'z) / n + sum_j p_j(|b_j|) + ridge_j |b_j|^2 / 2, where |b_j|
is the norm of regressor j's coefficients over the outputs. Each step replaces p by its tangent
(the local linear approximation of Zou and Li, 2008) and L by its quadratic model, minimises that
in `quadratic.py`, and searches along the line to the result.
"""

from typing import Any, NamedTuple

import numpy as np

from widefit._engine import calculus, quadratic
from widefit._engine.arrays import EPSILON, Array
from widefit._engine.calculus import CONVERGED, STALLED, UNBOUNDED, BoundLoss, RowTerms
from widefit._engine.jit import inline, kernel, part
from widefit._engine.penalties import Shape, penalty
from widefit._engine.quadratic import Quadratic, group_norm

_MOST_STEPS = 400
# Added to the Hessian's diagonal: as a share of itself, and of the largest violation.
_JITTER, _DAMPING = 1e-11, 1e-6
# The model is minimised to the larger of these shares of the violation and of the tolerance.
_FORCING, _FINAL = 0.02, 0.2
_CURVED_ARMIJO = 0.25  # The share of the promised fall that a step with p's curvature must give.
_SHORTEST = 1e-18  # The line search gives up below this length.
_LEAST_VALUE = 1e-3  # Rounding error in F is reckoned as if F were at least this.


class Objective(NamedTuple):
    """The loss's response and width, the regressors, and each one's penalty."""

    data: Array
    width: float
    rows: RowTerms
    z: Array
    levels: Array
    ridges: Array
    shape: Shape


class _Move(NamedTuple):
    """A step of the coefficients at `places`, and the fall in F that it promises."""

    places: Array
    start: Array
    end: Array
    correction: Array  # What allowing for the penalty's curvature adds to `end`.
    corrected: bool
    promised: float


@part
def _value(loss: BoundLoss, objective: Objective, beta: Array) -> tuple[float, float]:
    """F and the mean loss."""
    q, n = loss.rows.eta.shape
    value = mean = calculus.evaluate(loss, objective.z, beta) / n
    for j in range(len(objective.z)):
        size = group_norm(beta, j, q)
        value += penalty(size, objective.levels[j], objective.shape)[0]
        value += objective.ridges[j] * size**2 / 2
    return value, mean


@inline
def _working_set(
    objective: Objective, beta: Array, gradient: Array, tolerance: float
) -> tuple[Array, float]:
    """The regressors that are in the model or would enter, and the largest violation of optimality.

    Sets `gradient`, that of the mean loss and the ridge.
    """
    q, n = objective.rows.eta.shape
    calculus.correlate(objective.z, objective.rows.gradient, gradient)
    members, count, worst = np.empty(len(objective.z), np.int64), 0, 0.0
    for j in range(len(members)):
        for a in range(j * q, j * q + q):
            gradient[a] = gradient[a] / n + objective.ridges[j] * beta[a]
        size = group_norm(beta, j, q)
        tangent = penalty(size, objective.levels[j], objective.shape)[1]
        violation = quadratic.violation(beta, gradient, tangent, j, q)
        worst = max(worst, violation)
        if size > 0 or violation > tolerance or objective.levels[j] == 0:
            members[count] = j
            count += 1
    return members[:count], worst


@inline
def _model(
    loss: BoundLoss, objective: Objective, members: Array, beta: Array, damping: float
) -> Quadratic:
    """The model of F on the `members`, but for its gradient."""
    (q, n), m = loss.rows.eta.shape, len(members)
    z, hessian = np.empty((m, n)), np.empty((m * q, m * q))
    start, tangents = np.empty(m * q), np.empty(m)
    for r in range(m):
        j = members[r]
        tangents[r] = penalty(group_norm(beta, j, q), objective.levels[j], objective.shape)[1]
        for i in range(n):
            z[r, i] = objective.z[j, i]
    calculus.hessian(loss, z, np.empty((m, n)), np.empty((m, m)), hessian)
    for a in range(m * q):
        for b in range(m * q):
            hessian[a, b] /= n
        hessian[a, a] += objective.ridges[members[a // q]] + _JITTER * hessian[a, a] + damping
        start[a] = beta[members[a // q] * q + a % q]
    return Quadratic(hessian, start, np.empty(m * q), tangents)


@inline
def _move(
    stepper: Any,
    objective: Objective,
    model: Quadratic,
    members: Array,
    gradient: Array,
    tolerance: float,
) -> _Move:
    """The step to the model's minimum."""
    size, q = len(model.beta), len(objective.rows.eta)
    places, start, end = np.empty(size, np.int64), np.empty(size), model.beta
    for a in range(size):
        places[a] = members[a // q] * q + a % q
        start[a], model.gradient[a] = end[a], gradient[places[a]]
    quadratic.minimise(stepper, model, tolerance)
    promised, bent = 0.0, False
    for a in range(size):
        promised -= gradient[places[a]] * (end[a] - start[a])
    bends, correction = np.empty(len(members)), np.empty(size)
    for r in range(len(members)):
        norm, level = group_norm(end, r, q), objective.levels[members[r]]
        promised -= model.levels[r] * (norm - group_norm(start, r, q))
        _, model.levels[r], bends[r] = penalty(norm, level, objective.shape)
        bent |= bends[r] != 0
    # Tangents converge slowly where the penalty bends, so add a Newton step that bends too.
    convex = bent and stepper(model.hessian, end, model.gradient, model.levels, bends, correction)
    corrected = convex and quadratic.first_crossing(end, correction, model.levels)[1] < 0
    return _Move(places, start, end, correction, corrected, promised)


@inline
def _line_search(
    loss: BoundLoss, objective: Objective, beta: Array, move: _Move, value: float
) -> tuple[float, float, bool]:
    """Try the corrected step, then ever shorter plain ones. Gives F, the mean loss, and success."""
    rounding = EPSILON * (objective.z.shape[1] + 10) * (abs(value) + _LEAST_VALUE)
    length, corrected = 1.0, move.corrected
    while True:
        for a in range(len(move.places)):
            start, end = move.start[a], move.end[a]
            moved = end if length == 1 else start + length * (end - start)
            beta[move.places[a]] = moved + (move.correction[a] if corrected else 0.0)
        trial, mean = _value(loss, objective, beta)
        needed = (_CURVED_ARMIJO if corrected else calculus.ARMIJO) * length * move.promised
        if length == 0 or trial <= value - needed + rounding:
            return trial, mean, length > 0
        if not corrected:
            cut = calculus.shortening(length * move.promised, trial - value)
            length *= cut if length > _SHORTEST else 0.0
        corrected = False


@kernel
def minimise(
    derivatives: Any,
    curvature: Any,
    stepper: Any,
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
        model = _model(loss, objective, members, beta, _DAMPING * worst)
        inner = max(_FORCING * worst, _FINAL * tolerance)
        move = _move(stepper, objective, model, members, gradient, inner)
        value, mean, moved = _line_search(loss, objective, beta, move, value)
        if not moved:
            break
    return mean, STALLED
