"""Natural cubic splines for many variables at once, in coordinates where curvature is a length."""

import numpy as np

from widefit._engine.model.bases import NaturalSplines, spline_terms
from widefit._engine.runtime.arrays import Array

CURVES = 3  # With the slope, four degrees of freedom.
_EDGE = 1e-6  # A knot this near an end of the range, as a share of it, is no knot.
_NULL, _NO_VARIANCE = 1e-10, 1e-12  # A curve with less curvature, or relative variance, is none.


def fit_splines(x: Array) -> NaturalSplines:
    """Splines with knots at the extremes and quartiles of each column. None may be constant."""
    center, scale = x.mean(axis=0), x.std(axis=0)
    standard = ((x - center) / scale).T
    low, width = standard.min(axis=1), np.ptp(standard, axis=1)
    # Knots at observed values leave a two-valued variable with no knot inside its range.
    quartiles = np.quantile(standard, [0.25, 0.5, 0.75], axis=1, method="nearest").T
    knots = (quartiles - low[:, None]) / width[:, None]
    inside = (knots > _EDGE) & (knots < 1 - _EDGE)
    knots = np.where(inside, knots, 0.5)

    # The paper's Gamma, integrated exactly: each cubic's second derivative is a tent.
    left = np.minimum(knots[:, :, None], knots[:, None, :])
    right = np.maximum(knots[:, :, None], knots[:, None, :])
    gamma = (1 - (right - left) ** 2 / (2 * right * (1 - left))) / 3
    values, vectors = np.linalg.eigh(gamma * inside[:, :, None] * inside[:, None, :])
    whiten = vectors / np.sqrt(np.where(values > _NULL, values, np.inf))[:, None, :]

    terms = spline_terms(standard, low, width, knots)
    trend = terms[:, :, :2].transpose(0, 2, 1) @ terms[:, :, 2:] / len(x)
    mixing = np.concatenate([-trend @ whiten, whiten], axis=1)
    curved = terms @ mixing
    variances, rotation = np.linalg.eigh(curved.transpose(0, 2, 1) @ curved / len(x))
    exists = np.arange(CURVES) < (values > _NULL).sum(axis=1, keepdims=True)
    exists &= variances[:, ::-1] > _NO_VARIANCE * variances[:, -1:]
    mixing = mixing @ rotation[:, :, ::-1] * exists[:, None, :]
    # An eigenvector's sign is arbitrary, and must not follow rounding error.
    mixing *= np.where(mixing[:, 2:3, :] + 0.5 * mixing[:, 3:4, :] < 0, -1.0, 1.0)
    return NaturalSplines(center, scale, low, width, knots, mixing)
