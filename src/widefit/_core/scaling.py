"""Centres and scales of features, with one rule for what counts as constant."""

import numpy as np

from widefit._core.arrays import Array

# A spread this small beside the mean is rounding error, as in 0.1 + 0.2 beside 0.3.
_CONSTANT = 1e-14


def standardize(x: Array) -> tuple[Array, Array, Array]:
    """A copy of `x` with mean 0 and variance 1 (divisor n), stored by column; the means; the scales.

    A constant column becomes exact zeros, and its scale is 0.
    """
    z = np.array(x, dtype=np.float64, order="F")
    first = z[0].copy()
    z -= first  # Exact for a constant column, which a rounded mean would not be.
    shift = z.mean(axis=0)
    z -= shift
    scale = np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
    scale[scale <= _CONSTANT * np.abs(first)] = 0.0
    z *= reciprocal(scale)
    return z, first + shift, scale


def reciprocal(scale: Array) -> Array:
    """1 / scale, and 0 for a constant column."""
    return np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
