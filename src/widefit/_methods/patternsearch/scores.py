"""The tuning scores: GACV and BGACV (equations 6 and 7 of Shi et al. 2006)."""

import math

import numpy as np
from scipy.linalg import lapack

from widefit._core.arrays import Array
from widefit._methods.patternsearch.cells import Cells


def invert(hessian: Array) -> Array:
    """The inverse of B'WB. Directions without curvature get a huge variance, not an error."""
    factor, failed = lapack.dpotrf(hessian, lower=1)
    if failed:
        values, vectors = np.linalg.eigh(hessian)
        return (vectors / np.maximum(values, 1e-14 * max(values[-1], 1.0))) @ vectors.T
    root = lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root


def optimism(cells: Cells, prob: Array, covariance: Array, overlap: Array) -> float:
    """The second term of GACV, from tr H = tr((B'WB)^-1 B'B). B includes the constant."""
    n, size = cells.n, len(covariance)
    if size >= n:
        return math.inf
    trace = float(np.vdot(covariance, overlap))
    return trace / n * float(cells.events @ (1 - prob)) / (n - size)
