"""The binomial family, and what all losses for two classes share."""

from typing import Any

import numpy as np

from widefit._engine.families.calculus import derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import LEAST_SHARE, Loss, decay, sum_of_logs
from widefit._engine.model.predictor import Link
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array


@derivatives
def _logistic(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        margin = data[0, i] * (eta[0, i] + data[2, i])
        odds = decay(abs(margin))
        larger = 1 / (1 + odds)
        gradient[0, i] = -data[1, i] * data[0, i] * (odds * larger if margin > 0 else larger)
        weight[0, i], weight[1, i] = data[1, i] * odds * larger * larger, larger
        total += data[1, i] * max(-margin, 0.0)
    return total - sum_of_logs(weight[1], data[1], 512)


class TwoClasses(Loss):
    """`data` is the sign of each row's class, then the weights and the offset."""

    separates = True
    link = Link("logit")

    def pack(self, sample: Sample) -> Array:
        return np.array([2.0 * sample.y - 1.0, sample.unit_weights, sample.offsets])

    @property
    def classes(self) -> Array:
        return (self.data[0] > 0) * 1

    def start(self) -> Array:
        share = np.clip(np.mean(self.weights * (self.data[0] > 0)), LEAST_SHARE, 1 - LEAST_SHARE)
        return np.array([np.log(share / (1 - share)) / self.link.multiplier])

    def damping(self, weight: Array) -> Array:
        return np.sqrt(weight[0] / weight[0].max())


class Binomial(TwoClasses):
    """The logistic loss."""

    derivatives = staticmethod(_logistic)
    entropic = True

    def __init__(self, sample: Sample, ties: str = "") -> None:
        self.logistic = sample.offset is None
        super().__init__(sample)

    def start(self) -> Array:
        return super().start() - self.weights @ self.data[2] / self.n

    def sensitivity(self, weight: Array) -> Array:
        return weight[1]


def _refit(sm: Any, model: Unpenalised) -> Any:
    return model.glm(sm, sm.families.Binomial())


BINOMIAL = Family(
    "binomial",
    "classes",
    Binomial,
    _refit,
    refit_has_study=True,
    ratio="odds ratio",
    two_classes=True,
    takes_offset=True,
)
