"""Least squares on many rows, as the same problem on as few rows as there are regressors."""

import numpy as np

from widefit._engine.runtime.arrays import EPSILON, Array

MANY_ROWS = 2000  # From here on, the passes over the rows are most of a fit's time.
_ROWS_TO_EACH = 10


def is_tall(regressors: int, rows: int) -> bool:
    """Whether forming the Gram matrix once saves much."""
    return rows >= max(MANY_ROWS, _ROWS_TO_EACH * regressors) and regressors > 0


def shortened(gram: Array, right: Array) -> tuple[Array, Array]:
    """Short rows z and a target, for which z z' is `gram` and target z' is `right`."""
    values, vectors = np.linalg.eigh(gram)
    real = values > len(gram) * EPSILON * values[-1]
    root, vectors = np.sqrt(values[real]), vectors[:, real]
    return np.ascontiguousarray(vectors * root), right @ vectors / root
