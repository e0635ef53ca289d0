"""Losses for two classes: logistic, exponential and hinge."""

import numpy as np

from widefit._engine.families.calculus import derivatives
from widefit._engine.families.loss import LEAST_SHARE, Loss, Margin, decay, sum_of_logs
from widefit._engine.model.predictor import Link
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array


@derivatives
def _logistic(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        margin = data[0, i] * eta[0, i]
        odds = decay(abs(margin))
        larger = 1 / (1 + odds)
        gradient[0, i] = -data[1, i] * data[0, i] * (odds * larger if margin > 0 else larger)
        weight[0, i], weight[1, i] = data[1, i] * odds * larger * larger, larger
        total += data[1, i] * max(-margin, 0.0)
    return total - sum_of_logs(weight[1], data[1], 512)


@derivatives
def _exponential(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        margin = data[0, i] * eta[0, i]
        small = decay(abs(margin))
        # Past the range of `decay` the loss only needs to keep rising.
        value = data[1, i] * (small if margin > 0 else max(-margin - 39.0, 1.0) / small)
        gradient[0, i], weight[0, i] = -data[0, i] * value, value
        total += value
    return total


@derivatives
def _hinge(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total, square = 0.0, width * width + TINY
    for i in range(eta.shape[1]):
        short = 1 - data[0, i] * eta[0, i]
        size = np.sqrt(short * short + square)
        inverse = 1 / size
        gradient[0, i] = -data[1, i] * data[0, i] * (1 + short * inverse) / 2
        weight[0, i] = data[1, i] * square * inverse * inverse * inverse / 2
        total += data[1, i] * (short + size)
    return total / 2


class _Binary(Loss):
    separates = True
    link = Link("logit")

    def pack(self, sample: Sample) -> Array:
        return np.array([2.0 * sample.y - 1.0, sample.unit_weights])

    @property
    def classes(self) -> Array:
        return (self.data[0] > 0) * 1

    def start(self) -> Array:
        share = np.clip(np.mean(self.weights * (self.data[0] > 0)), LEAST_SHARE, 1 - LEAST_SHARE)
        return np.array([np.log(share / (1 - share)) / self.link.multiplier])

    def damping(self, weight: Array) -> Array:
        return np.sqrt(weight[0] / weight[0].max())


class Binomial(_Binary):
    """The logistic loss."""

    derivatives = staticmethod(_logistic)
    entropic = logistic = True

    def sensitivity(self, weight: Array) -> Array:
        return weight[1]


class Exponential(_Binary):
    """exp(-y f), for y of -1 or 1. Its minimiser is half the log odds."""

    derivatives = staticmethod(_exponential)
    entropic = True
    link = Link("logit", 2.0)

    def deviance(self, etas: Array) -> Array:
        return 2 * np.logaddexp(0, -self.link.multiplier * self.data[0] * etas[:, 0]) @ self.weights


class Hinge(_Binary, Margin):
    """(1 - y f)+, with its kink smoothed as in `Absolute`."""

    derivatives = staticmethod(_hinge)
    smoothing = (0.3, 0.03, 0.003, 0.0003)

    def start(self) -> Array:
        return np.sign(self.data[:1] @ self.weights)

    def variance(self, weight: Array) -> float:
        return 0.5

    def class_scores(self, etas: Array) -> tuple[Array, Array]:
        return np.concatenate([np.zeros_like(etas), etas], axis=1), self.classes
