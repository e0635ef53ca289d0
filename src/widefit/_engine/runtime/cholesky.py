"""Compiled Cholesky factors: solving with one, and growing or shrinking it by a variable.

`lower` holds the factor L in its first `size` rows and columns.
"""

import numpy as np

from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import kernel, part

_COLLINEAR = 1e-12  # A pivot this small beside its diagonal is rounding error.


@part
def dot(left: Array, right: Array, size: int) -> float:
    """The inner product of the first `size` entries."""
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@part
def add(target: Array, factor: float, source: Array, size: int) -> None:
    """target += factor * source, on the first `size` entries."""
    for i in range(size):
        target[i] += factor * source[i]


@part
def forward(lower: Array, vector: Array, size: int) -> None:
    """Overwrite `vector` with L^-1 times it."""
    for i in range(size):
        vector[i] = (vector[i] - dot(lower[i], vector, i)) / lower[i, i]


@part
def substitute(lower: Array, vector: Array, size: int) -> None:
    """Overwrite `vector` with (LL')^-1 times it."""
    forward(lower, vector, size)
    for i in range(size - 1, -1, -1):
        vector[i] /= lower[i, i]
        add(vector, -vector[i], lower[i], i)


@part
def extend(lower: Array, row: int, floor: float) -> None:
    """Turn a row of the matrix into the next row of L. No pivot falls below `floor`."""
    forward(lower, lower[row], row)
    lower[row, row] = np.sqrt(max(lower[row, row] - dot(lower[row], lower[row], row), floor))


@kernel
def remove(lower: Array, size: int, gone: int) -> None:
    """Delete one variable's row and column, and restore the triangle by Givens rotations."""
    cosines, sines = np.empty(size), np.empty(size)
    for i in range(gone, size - 1):
        old, new = lower[i + 1], lower[i]
        for j in range(gone):
            new[j] = old[j]
        carried = old[gone]
        for j in range(gone, i):
            new[j] = cosines[j] * carried + sines[j] * old[j + 1]
            carried = cosines[j] * old[j + 1] - sines[j] * carried
        new[i] = np.sqrt(carried**2 + old[i + 1] ** 2)
        cosines[i], sines[i] = carried / new[i], old[i + 1] / new[i]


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
        sound = pivot > _COLLINEAR * matrix[a, a] and pivot > TINY
        regular &= sound
        matrix[a, a] = 1 / np.sqrt(pivot) if sound else 0.0
        vector[a] = total * matrix[a, a]
    for a in range(size - 1, -1, -1):
        value = vector[a] * matrix[a, a]
        vector[a] = value
        for c in range(a):
            vector[c] -= matrix[a, c] * value
    return regular
