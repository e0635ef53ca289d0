"""Unpenalised fits by damped Newton steps: one model, or one for each of many candidates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from widefit._core.arrays import Array
from widefit._core.calculus import combine, correlate, hessian, shortening, solve
from widefit._core.jit import inline, kernel
from widefit._core.losses.base import SPARE_ROWS, Loss

CONVERGED, UNBOUNDED, BEATEN, STALLED = range(4)

_MOST_STEPS = 200
_NOTHING = 1e-13  # A mean decrement that cannot matter, however long the step.
_SEPARATED = 1e-8  # A mean loss that counts as its limit, zero.


@inline
def _descend(
    compiled: Any, curve: Any, data: Array, width: float, z: Array, ridge: Array, beta: Array,
    tolerance: float, bar: float, space: Array, block: Array, matrix: Array,
) -> tuple[float, int]:  # fmt: skip
    """Minimise at one width, in place. Gives up once the minimum provably exceeds `bar`."""
    (m, n), size = z.shape, len(beta)
    q = size // m
    eta, move, gradient = space[:q], space[q : 2 * q], space[2 * q : 3 * q]
    work, weight = space[3 * q : 3 * q + m], space[3 * q + m :]
    step = matrix[size]
    # Squared moves in eta: one that is negligible, and one within which the dual bound holds.
    near, safe = (0.05 if width == 0 else width) ** 2, 0.25 if q == 1 else 0.5 / q
    combine(z, beta, eta)
    value = compiled(data, width, eta, gradient, weight)
    for a in range(size):
        value += ridge[a] * beta[a] ** 2 / 2
    for _ in range(_MOST_STEPS):
        slope = matrix[size + 1]
        correlate(z, gradient, slope)
        hessian(curve, data, weight, q, z, work, block, matrix)
        for a in range(size):
            slope[a] += ridge[a] * beta[a]
            matrix[a, a] += ridge[a]
            step[a] = -slope[a]
        solve(matrix, step)
        decrement = 0.0
        for a in range(size):
            decrement -= slope[a] * step[a]
        combine(z, step, move)
        over = far = 0  # Counts, not a maximum, as a sum vectorises.
        for k in range(q):
            for i in range(n):
                over += move[k, i] ** 2 > near
                far += move[k, i] ** 2 > safe
        # An outlier's curvature can hide a long way to go, so the step must be short too.
        if decrement < tolerance * n + 1e-14 * value and over == 0:
            for a in range(size):
                beta[a] += step[a]
            return value - decrement / 2, CONVERGED
        if decrement < _NOTHING * n + 1e-15 * value or 0 < value < _SEPARATED * n * (width == 0):
            return value, UNBOUNDED
        if far == 0 and value - decrement > bar:
            return value - decrement, BEATEN
        length, origin = 1.0, slope
        for a in range(size):
            origin[a] = beta[a]
        while True:
            trial = 0.0
            for a in range(size):
                beta[a] = origin[a] + length * step[a]
                trial += ridge[a] * beta[a] ** 2 / 2
            combine(z, beta, eta)
            trial += compiled(data, width, eta, gradient, weight)
            if trial <= value - 1e-4 * length * decrement:
                break
            if not length * decrement > 1e-15 * (value + n):  # Only rounding error is left.
                for a in range(size):
                    beta[a] = origin[a]
                return value, CONVERGED if decrement < 1e-6 * (value + n) else STALLED
            length *= shortening(length * decrement, trial - value)
        value = trial
    return value, STALLED


@kernel
def _fit_each(
    compiled: Any, curve: Any, data: Array, widths: Array, exact: float, z: Array,
    candidates: Array, ridge: Array, tolerance: float, bar: float, betas: Array, totals: Array,
    states: Array,
) -> None:  # fmt: skip
    """Put each candidate in the last row of `z`, and minimise from its row of `betas`."""
    (m, n), size = z.shape, betas.shape[1]
    q = size // m
    space = np.empty((3 * q + m + q * q + SPARE_ROWS, n))
    matrix, earlier = np.empty((size + 2, size)), np.zeros(size)
    block = np.empty((m, m))
    for c in range(len(candidates)):
        for i in range(n):
            z[m - 1, i] = candidates[c, i]
        beta = betas[c]
        for stage in range(len(widths)):
            if stage > 0:
                # The minimiser is nearly linear in a small width: follow that line.
                ahead = 0.0
                if stage > 1:
                    gap = widths[stage - 1] - widths[stage - 2]
                    ahead = (widths[stage] - widths[stage - 1]) / gap
                for a in range(size):
                    earlier[a], beta[a] = beta[a], beta[a] + ahead * (beta[a] - earlier[a])
            # Smoothing moves the loss by about its width, so there is no use in far more digits.
            loose = 3e-3 * widths[stage] if len(widths) > 1 else tolerance
            totals[c], states[c] = _descend(
                compiled,
                curve,
                data,
                widths[stage],
                z,
                ridge,
                beta,
                loose,
                bar,
                space,
                block,
                matrix,
            )
        last = len(widths) - 1
        if widths[last] != exact:
            # The exact loss here; and, if that is lower, at the line's end, where the width is 0.
            ahead, best = widths[last] / (widths[last - 1] - widths[last]) if last else 0.0, np.inf
            for attempt in range(2):
                total = 0.0
                for a in range(size):
                    matrix[attempt, a] = beta[a] + attempt * ahead * (beta[a] - earlier[a])
                    total += ridge[a] * matrix[attempt, a] ** 2 / 2
                combine(z, matrix[attempt], space[:q])
                total += compiled(data, exact, space[:q], space[q : 2 * q], space[3 * q + m :])
                for a in range(size if total < best else 0):
                    beta[a] = matrix[attempt, a]
                best = min(best, total)
            totals[c] = best


@dataclass(frozen=True, eq=False)
class Minimum:
    """`beta` is (regressors, outputs); with candidates, all three have a leading axis for them."""

    total: Any
    beta: Array
    state: Any


def with_intercept(loss: Loss, z: Array) -> Array:
    """Regressors (in rows) after a row of ones, if the loss has an intercept."""
    return np.vstack([np.ones((int(loss.intercept), loss.n)), z])


def fit_each(
    loss: Loss,
    z: Array,
    start: Array,
    candidates: Array,
    *,
    first: Array | float = 0.0,
    tolerance: float = 1e-11,
    bar: float = np.inf,
    widths: tuple[float, ...] | None = None,
    ridge: float | None = None,
) -> Minimum:
    """The fit on `z` and one candidate, for each row of `candidates`.

    `z` includes any intercept, and `start` and `first` are guesses at its coefficients and the
    candidates'. A fit whose summed loss
    must exceed `bar` may stop early, with a lower bound as its total.
    """
    q, count, m = loss.outputs, len(candidates), len(z) + 1
    betas, totals = np.zeros((count, m, q)), np.empty(count)
    betas[:, :-1], betas[:, -1] = start, first
    ridges = np.full((m, q), loss.ridge if ridge is None else ridge)
    ridges[: int(loss.intercept)] = 0.0
    states, kind = np.empty(count, dtype=np.int64), type(loss)
    _fit_each(
        kind.compiled(), kind.curve(), loss.data, np.array(widths or loss.widths),
        loss.exact_width(), np.vstack([z, np.empty((1, loss.n))]),
        np.ascontiguousarray(candidates), ridges.ravel(), tolerance, bar,
        betas.reshape(count, m * q), totals, states,
    )  # fmt: skip
    if loss.separates:
        separated = totals < 10 * _SEPARATED * loss.n
        totals[separated], states[separated] = 0.0, UNBOUNDED
    return Minimum(np.maximum(totals, 0.0), betas, states)


def fit(
    loss: Loss, z: Array, widths: tuple[float, ...] | None = None, ridge: float | None = None
) -> Minimum:
    """The fit on the regressors `z`, which include any intercept."""
    start = np.zeros((len(z), loss.outputs))
    start[: int(loss.intercept)] = loss.start()
    nothing = np.zeros((1, loss.n))
    found = fit_each(loss, z, start, nothing, tolerance=1e-14, widths=widths, ridge=ridge)
    return Minimum(float(found.total[0]), found.beta[0, :-1], int(found.state[0]))
