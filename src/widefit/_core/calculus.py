"""Compiled pieces of Newton's method, for a loss of linear predictors.

`z` has a row for each regressor. Coefficient j * q + k belongs to regressor j and output k.
"""

from typing import Any

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import inline, kernel, part

_COLLINEAR = 1e-12  # A pivot this small beside its diagonal is rounding error.
_FEW = 6  # Up to this many regressors, plain loops beat a call to BLAS.


@part
def combine(z: Array, beta: Array, eta: Array) -> None:
    """eta = beta' z."""
    q, n = eta.shape
    for k in range(q):
        for i in range(n):
            eta[k, i] = 0.0
        for j in range(len(z)):
            value = beta[j * q + k]
            if value != 0:
                for i in range(n):
                    eta[k, i] += value * z[j, i]


@part
def correlate(z: Array, gradient: Array, out: Array) -> None:
    """The gradient in the coefficients, from the gradient in eta."""
    q, n = gradient.shape
    for j in range(len(z)):
        for k in range(q):
            total = 0.0
            for i in range(n):
                total += z[j, i] * gradient[k, i]
            out[j * q + k] = total


@kernel
def hessian(
    curve: Any, data: Array, weight: Array, q: int, z: Array, work: Array, block: Array, out: Array
) -> None:
    """The second derivative in the coefficients. `work` and `block` are shaped as z and z z'."""
    m, n = z.shape
    for k in range(q):
        for h in range(k + 1):
            curve(data, weight, k * q + h, z, work)
            if m > _FEW:
                np.dot(z, work.T, block)
            for a in range(m):
                for b in range(a + 1):
                    total = 0.0
                    if m > _FEW:
                        total = block[a, b]
                    else:
                        for i in range(n):
                            total += z[a, i] * work[b, i]
                    out[a * q + k, b * q + h] = out[b * q + h, a * q + k] = total
                    out[b * q + k, a * q + h] = out[a * q + h, b * q + k] = total


@part
def solve(matrix: Array, vector: Array) -> bool:
    """Overwrite `vector` with its solution, and `matrix` with a Cholesky factor.

    A variable that the earlier ones determine gets 0. Returns whether there was none such.
    """
    size, regular = len(vector), True
    for a in range(size):
        for b in range(a):
            total = matrix[a, b]
            for c in range(b):
                total -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = total * matrix[b, b]  # The diagonal holds reciprocals.
        pivot, total = matrix[a, a], vector[a]
        for c in range(a):
            pivot -= matrix[a, c] * matrix[a, c]
            total -= matrix[a, c] * vector[c]
        sound = pivot > _COLLINEAR * matrix[a, a] and pivot > 1e-250
        regular &= sound
        matrix[a, a] = 1 / np.sqrt(pivot) if sound else 0.0
        vector[a] = total * matrix[a, a]
    for a in range(size - 1, -1, -1):
        value = vector[a] * matrix[a, a]
        vector[a] = value
        for c in range(a):
            vector[c] -= matrix[a, c] * value
    return regular


@inline
def shortening(promised: float, rise: float) -> float:
    """By what factor to cut a step that promised this fall but gave this rise."""
    best = promised / (2 * (promised + rise))  # The minimum of the parabola through both.
    return min(best, 0.5) if best > 0.1 else 0.1
