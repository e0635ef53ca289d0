"""The Poisson family, with an offset."""

from typing import Any

import numpy as np

from widefit._engine.families.calculus import derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import LEAST_SHARE, Loss
from widefit._engine.model.predictor import Link
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array


@derivatives
def _poisson(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    # Half the deviance, as the plain loss would lose digits to its large constant.
    total = 0.0
    for i in range(eta.shape[1]):
        y, log_mean = data[0, i], eta[0, i] + data[1, i]
        mean = np.exp(log_mean)
        gradient[0, i], weight[0, i] = data[3, i] * (mean - y), data[3, i] * mean
        total += data[3, i] * ((mean - y) - y * (log_mean - data[2, i]))
    return total


class Poisson(Loss):
    """Utilities are means of mu - y log mu."""

    derivatives = staticmethod(_poisson)
    link = Link("log")
    entropic = unbounded_variance = True

    def pack(self, sample: Sample) -> Array:
        return np.array(
            [
                sample.y,
                sample.offsets,
                np.log(np.where(sample.y > 0, sample.y, 1)),
                sample.unit_weights,
            ]
        )

    def start(self) -> Array:
        y, offset, _, weights = self.data[:4]
        return np.array(
            [np.log(weights @ y or LEAST_SHARE) - np.logaddexp.reduce(offset + np.log(weights))]
        )

    def utility(self, total: Array) -> Array:
        y, _, log_y, weights = self.data
        return (total + weights @ (y - y * log_y)) / self.n

    def damping(self, weight: Array) -> Array:
        return np.sqrt(np.minimum(weight[0], 1.0))

    def comparisons(self, sample: Sample, z: Array) -> Array:
        return np.vstack([-z, z[sample.y > 0]])  # Only a zero count's mean is free to fall.


def _refit(sm: Any, model: Unpenalised) -> Any:
    return model.glm(sm, sm.families.Poisson())


POISSON = Family(
    "poisson",
    "numeric",
    Poisson,
    _refit,
    refit_has_study=True,
    ratio="rate ratio",
    size_divisor=2,
    takes_offset=True,
    form="counts",
)
