"""Penalised fits along a falling sequence of lambdas.

Each minimises mean loss + sum_j p(|b_j|) + lambda (1 - alpha) |b|^2 / 2, where p has the level
lambda * alpha * factor_j and |b_j| is the norm of a feature's coefficients over all outputs.
Each step replaces p by its tangent (the local linear approximation of Zou and Li, 2008) and the
loss by its quadratic model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from widefit._core import newton
from widefit._core.arrays import Array
from widefit._core.calculus import combine, correlate, hessian, shortening
from widefit._core.jit import kernel, part
from widefit._core.losses.base import SPARE_ROWS, Loss
from widefit._core.penalties import LASSO, Shape, penalty
from widefit._core.quadratic import first_crossing, group_norm, minimize, newton_step, violation

CONVERGED, SEPARATED, STALLED = range(3)
Point = tuple[float, Array, int]  # Lambda, the coefficients, and one of those states.

_MOST_STEPS = 400
_FEW = 100  # A path on no more regressors is cheap enough to finish.
_LEAST_ALPHA = 0.02  # Sets where a ridge path starts, as no lambda gives it the null model.


@part
def _objective(
    compiled: Any, data: Array, width: float, z: Array, beta: Array, levels: Array, ridges: Array,
    shape: Array, space: Array,
) -> tuple[float, float]:  # fmt: skip
    """The objective and the mean loss. Leaves eta, the gradient and the weights in `space`."""
    q = len(beta) // len(z)
    combine(z, beta, space[:q])
    mean = compiled(data, width, space[:q], space[q : 2 * q], space[2 * q :]) / z.shape[1]
    value = mean
    for j in range(len(z)):
        size = group_norm(beta, j, q)
        value += penalty(size, levels[j], shape[0], shape[1], shape[2])[0] + ridges[j] * size**2 / 2
    return value, mean


@kernel
def _solve(
    compiled: Any, curve: Any, stepper: Any, data: Array, width: float, z: Array, beta: Array,
    levels: Array, ridges: Array, shape: Array, tolerance: float, floor: float,
) -> tuple[float, int]:  # fmt: skip
    """Minimise at one lambda, in place. Stops early if the mean loss falls below `floor`."""
    (m, n), q = z.shape, len(beta) // len(z)
    space, slope = np.empty((2 * q + q * q + SPARE_ROWS, n)), np.empty(m * q)
    members, tangents = np.empty(m, dtype=np.int64), np.empty(m)
    value, mean = _objective(compiled, data, width, z, beta, levels, ridges, shape, space)
    for _ in range(_MOST_STEPS):
        correlate(z, space[q : 2 * q], slope)
        worst, count = 0.0, 0
        for j in range(m):
            for a in range(j * q, j * q + q):
                slope[a] = slope[a] / n + ridges[j] * beta[a]
            size = group_norm(beta, j, q)
            tangent = penalty(size, levels[j], shape[0], shape[1], shape[2])[1]
            off = violation(beta, slope, tangent, j, q)
            worst = max(worst, off)
            if size > 0 or off > tolerance or levels[j] == 0:
                members[count], tangents[count] = j, tangent
                count += 1
        if worst <= tolerance:
            return mean, CONVERGED
        if mean < floor:
            return mean, SEPARATED

        # The quadratic model, on the features that are in the model or want to enter.
        size = count * q
        rows, matrix = np.empty((count, n)), np.empty((size, size))
        old, new, model = np.empty(size), np.empty(size), np.empty(size)
        for r in range(count):
            for i in range(n):
                rows[r, i] = z[members[r], i]
        hessian(
            curve,
            data,
            space[2 * q :],
            q,
            rows,
            np.empty((count, n)),
            np.empty((count, count)),
            matrix,
        )
        for a in range(size):
            for b in range(size):
                matrix[a, b] /= n
            matrix[a, a] += ridges[members[a // q]] + 1e-11 * matrix[a, a] + 1e-6 * worst
            old[a] = new[a] = beta[members[a // q] * q + a % q]
            model[a] = slope[members[a // q] * q + a % q]
        own = tangents[:count]
        minimize(stepper, matrix, new, model, own, q, max(0.02 * worst, 0.2 * tolerance))
        promised = 0.0
        for a in range(size):
            promised -= slope[members[a // q] * q + a % q] * (new[a] - old[a])
        bends, step, bent = np.empty(count), np.empty(size), False
        for r in range(count):
            norm = group_norm(new, r, q)
            promised -= own[r] * (norm - group_norm(old, r, q))
            _, own[r], bends[r] = penalty(norm, levels[members[r]], shape[0], shape[1], shape[2])
            bent |= bends[r] != 0

        # Tangents converge slowly where the penalty bends, so first try a step that bends too.
        bold = bent and stepper(matrix, new, model, own, bends, q, step)
        bold = bold and first_crossing(new, step, own, q)[1] < 0
        length, slack = 1.0, 1e-15 * (n + 10) * (abs(value) + 1e-3)  # The sum's rounding error.
        while True:
            for a in range(size):
                moved = new[a] if length == 1 else old[a] + length * (new[a] - old[a])
                beta[members[a // q] * q + a % q] = moved + (step[a] if bold else 0.0)
            trial, mean = _objective(compiled, data, width, z, beta, levels, ridges, shape, space)
            if trial <= value - (0.25 if bold else 1e-4) * length * promised + slack:
                break
            if length == 0:
                return mean, STALLED
            if not bold:
                length *= shortening(length * promised, trial - value) if length > 1e-18 else 0.0
            bold = False
        if length == 0:
            return mean, STALLED
        value = trial
    return mean, STALLED


@dataclass(frozen=True, eq=False)
class Problem:
    """A loss, regressors `z` in rows (after any intercept), and a penalty.

    A regressor with the factor 0 is free. `variance` is the v by which a concave shape is scaled.
    """

    loss: Loss
    z: Array
    factors: Array
    shape: Shape
    alpha: float
    variance: float

    def solve(self, lam: float, beta: Array, width: float, tolerance: float) -> tuple[float, int]:
        """Minimise at one lambda, from and into `beta`; gives the mean loss and the state."""
        shape, kind = self.shape, type(self.loss)
        # Only a penalty that levels off lets coefficients run away; a summed loss below 0.1
        # leaves every row on its right side.
        runs_away = self.loss.separates and shape.concave and self.alpha == 1
        return _solve(
            kind.compiled(), kind.curve(), newton_step(), self.loss.data, width, self.z,
            beta.reshape(-1), lam * self.alpha * self.factors,
            lam * (1 - self.alpha) * (self.factors > 0),
            np.array([shape.knee, shape.end, self.variance * shape.concave]), tolerance,
            0.1 / self.loss.n if runs_away else -np.inf,
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Path:
    """`betas` is (lambdas, regressors, outputs). The first has only the free regressors."""

    problem: Problem
    lambdas: Array
    betas: Array
    states: Array

    def active(self) -> Array:
        """For each lambda, which penalised regressors are in the model."""
        return self.betas.any(axis=2) & (self.problem.factors > 0)


def problem_of(
    loss: Loss, z: Array, free: int, shape: Shape, alpha: float, adaptive: bool
) -> Problem:
    """The problem on standardised rows `z`, of which the first `free` are not penalised."""
    z = newton.with_intercept(loss, z)
    free += loss.intercept
    null = np.repeat(loss.start()[:, None], loss.n, axis=1)
    variance = loss.variance(loss.evaluate(null, loss.width)[2])
    factors = (np.arange(len(z)) >= free).astype(float)
    if adaptive and len(z) > free:
        # A slight ridge keeps the first estimate finite under separation, and unique past n.
        first = newton.fit(loss, z, (loss.width,), ridge=1e-4 * variance * loss.n)
        sizes = np.linalg.norm(first.beta[free:], axis=1)
        factors[free:] = sizes.max() / np.maximum(sizes, 1e-8 * sizes.max()) if sizes.any() else 1
    return Problem(loss, z, factors, shape, alpha, variance)


def walk(problem: Problem, ratios: Array, most: int, precision: float) -> Iterator[Point]:
    """The fit with no penalised regressor, then those at these `ratios` to its lambda.

    The walk ends when the model has over `most` features, the classes separate, or nothing is
    left to gain. Optimality holds to `precision` times lambda.
    """
    loss, penalised = problem.loss, problem.factors > 0
    if problem.alpha == 0 and penalised.sum() > loss.n:
        yield from _rotated(problem, ratios, precision)
        return
    beta = np.zeros((len(problem.z), loss.outputs))
    first = newton.fit(loss, problem.z[~penalised], (loss.width,), ridge=0.0)
    beta[~penalised] = first.beta
    gradient = loss.evaluate(beta.T @ problem.z, loss.width)[1]
    pulls = np.linalg.norm(problem.z[penalised] @ gradient.T, axis=1) / loss.n
    if problem.alpha == 0:  # A measure that rotating the regressors leaves alone.
        entry = np.sqrt(np.sum(pulls**2) / max(np.sum(problem.z[penalised] ** 2) / loss.n, 1))
    else:
        entry = np.max(pulls / problem.factors[penalised], initial=0.0)
    top = entry / max(problem.alpha, _LEAST_ALPHA)
    yield top, beta, STALLED if first.state == newton.STALLED else CONVERGED
    if (loss.separates and first.total < 0.1) or entry < 1e-12:
        return
    mean, earlier = first.total / loss.n, 0 * beta
    for ratio in ratios:
        ahead, earlier, beta = 2 * beta - earlier, beta, beta.copy()
        if problem.alpha < 1 and ratio != ratios[0]:  # A ridge bends the path gently: run ahead.
            steady = np.sum(ahead * beta, axis=1) * np.sum((2 * beta - ahead) * beta, axis=1) > 0
            beta[steady] = ahead[steady]
        tolerance = entry * max(precision * ratio, 1e-11)
        before, (mean, state) = mean, problem.solve(top * ratio, beta, loss.width, tolerance)
        entered = np.count_nonzero(beta[penalised].any(axis=1))
        if entered > most:
            return
        yield top * ratio, beta, state
        full = entered == len(pulls) and abs(before - mean) < 1e-5 * mean and ratio < 0.1
        if state == SEPARATED or mean < 1e-20 or full:
            return


def _rotated(problem: Problem, ratios: Array, precision: float) -> Iterator[Point]:
    """A ridge path with more regressors than rows, solved in the space that they span."""
    free = int(np.sum(problem.factors == 0))
    turn, triangle = np.linalg.qr(problem.z[free:])
    z = np.vstack([problem.z[:free], triangle])
    small = Problem(problem.loss, z, (np.arange(len(z)) >= free) * 1.0, LASSO, 0.0, 0.0)
    for lam, beta, state in walk(small, ratios, len(z), precision):
        yield lam, np.vstack([beta[:free], turn @ beta[free:]]), state


def trace(
    problem: Problem, ratios: Array, most: int, precision: float,
    enough: Callable[[Path], bool] | None = None,
) -> Path:  # fmt: skip
    """A `walk`, to its end or until a path of over `_FEW` regressors is `enough`."""
    points = []
    for point in walk(problem, ratios, most, precision):
        points.append(point)
        if enough and len(problem.z) > _FEW and enough(_joined(problem, points)):
            break
    return _joined(problem, points)


def _joined(problem: Problem, points: list[Point]) -> Path:
    return Path(problem, *map(np.array, zip(*points, strict=True)))


def sharpen(path: Path, point: int) -> tuple[Array, int]:
    """One point's coefficients and state, with the smoothing of a kinked loss taken away."""
    problem, beta, state = path.problem, path.betas[point].copy(), int(path.states[point])
    if state == SEPARATED or len(problem.loss.widths) == 1 or not problem.loss.sharpens:
        return beta, state
    # The features stay those that tuning chose; less smoothing may still drop some.
    kept = beta.any(axis=1) | (problem.factors == 0)
    own = Problem(
        problem.loss, problem.z[kept], problem.factors[kept], problem.shape, problem.alpha,
        problem.variance,
    )  # fmt: skip
    inside = beta[kept]
    for width in np.geomspace(problem.loss.width, problem.loss.widths[-1], 8)[1:]:
        state = own.solve(path.lambdas[point], inside, width, 1e-6 * path.lambdas[0] + 1e-9)[1]
    # What is left of a coefficient whose exact value is zero is of the order of the last width.
    residue = np.linalg.norm(inside, axis=1) < 10 * problem.loss.widths[-1]
    inside[residue & (own.factors > 0)] = 0.0
    beta[kept] = inside
    return beta, state
