"""Losses for a numeric response: squared, absolute and Huber's."""

from typing import Self

import numpy as np

from widefit._engine.arrays import TINY, Array
from widefit._engine.losses.base import Loss, derivatives
from widefit._engine.sample import Sample

HUBER = 1.345  # 95% efficient at the normal.
_MAD_TO_SD = 1.482602218505602
_EXACT = 1e-7  # Residuals this small beside the response's spread count as an exact fit.
_T_DEGREES = 3.0
_TAIL_WEIGHT = 1e-6  # Lets Newton's method move a feature that only outliers have.
_LEAST_SPREAD = 1e-3  # Of the residuals, beside the response's.
_LEAST_SLOPE = 1e-3  # Damps the search for Student's scale.


@derivatives
def _squared(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        r = eta[0, i] - data[0, i]
        gradient[0, i], weight[0, i] = r, 1.0
        total += r * r
    return total / 2


@derivatives
def _absolute(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total, square = 0.0, width * width + TINY
    for i in range(eta.shape[1]):
        r = eta[0, i] - data[0, i]
        size = np.sqrt(r * r + square)
        inverse = 1 / size
        gradient[0, i], weight[0, i] = r * inverse, square * inverse * inverse * inverse
        total += size
    return total


@derivatives
def _huber(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        r = eta[0, i] - data[0, i]
        clipped = min(max(r, -width), width)
        gradient[0, i], weight[0, i] = clipped, 1.0 if clipped == r else _TAIL_WEIGHT
        total += clipped * (r - clipped / 2)
    return total


class _Numeric(Loss):
    def pack(self, sample: Sample) -> Array:
        return ((sample.y - self.center) / self.unit)[None, :]


class Gaussian(_Numeric):
    """Half the squared error. Utilities are mean squared errors."""

    derivatives = staticmethod(_squared)
    quadratic = True
    degree = 2

    def __init__(self, sample: Sample) -> None:
        self.center, self.unit = float(sample.y.mean()), float(sample.y.std()) or 1.0
        super().__init__(sample)

    def utility(self, total: Array) -> Array:
        return 2 * self.unit**2 * total / self.n

    def deviance(self, etas: Array) -> Array:
        variance = np.maximum(2 * self.totals(etas) / self.n, _EXACT**2)
        return self.n * (np.log(variance) + 2 * np.log(self.unit))


class _Robust(_Numeric):
    """`spread` is the residuals' robust standard deviation, in `unit`s."""

    def __init__(self, sample: Sample) -> None:
        self.center = float(np.median(sample.y))
        sizes = np.abs(sample.y - self.center)
        self.unit = _MAD_TO_SD * float(np.median(sizes)) or float(sizes.mean()) or 1.0
        super().__init__(sample)

    def adapted(self, eta: Array, terms: int) -> Self:
        # The response's own spread is mostly signal, and would give outliers too much weight.
        sizes = np.sort(np.abs(self.data[0] - eta[0]))[min(terms, self.n - 1) :]
        # A higher quantile holds the scale up where over half the responses are tied.
        half, most = np.quantile(sizes, [0.5, 0.8])
        return self.but(spread=float(max(_MAD_TO_SD * half, most / 4, _LEAST_SPREAD)))

    def deviance(self, etas: Array) -> Array:
        """That of Student's t with its scale profiled out: an outlier's size then hardly counts."""
        squares = (self.data[0] - etas[:, 0]) ** 2 / _T_DEGREES
        variance = np.maximum(np.median(squares, axis=1, keepdims=True) * 5, _EXACT**2)
        for _ in range(8):  # Newton's method on the log of the variance.
            shares = squares / (squares + variance)
            excess = shares.mean(axis=1, keepdims=True) - 1 / (_T_DEGREES + 1)
            slope = (shares * (1 - shares)).mean(axis=1, keepdims=True) + _LEAST_SLOPE
            variance = np.maximum(variance * np.exp(np.clip(excess / slope, -5, 5)), _EXACT**2)
        tails = (_T_DEGREES + 1) * np.log1p(squares / variance).sum(axis=1)
        return self.n * (np.log(variance[:, 0]) + 2 * np.log(self.unit)) + tails


class Absolute(_Robust):
    """|r|, smoothed as sqrt(r^2 + width^2)."""

    derivatives = staticmethod(_absolute)
    smoothing = (0.2, 0.03, 0.003, 0.0003)

    def variance(self, weight: Array) -> float:
        return np.sqrt(2 / np.pi) / self.spread  # Twice the normal density at the median.


class Huber(_Robust):
    """r^2 / 2 up to 1.345 robust standard deviations, and linear beyond."""

    derivatives = staticmethod(_huber)
    degree = 2
    smoothing = (HUBER,)  # Here the width is the bend, and stays.

    def exact_width(self) -> float:
        return self.width

    def variance(self, weight: Array) -> float:
        return 0.82  # The share of normal residuals inside the bend.
