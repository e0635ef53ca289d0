"""The gaussian family: least squares."""

from typing import Any, Self

import numpy as np

from widefit._engine.families.calculus import derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import Loss
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array

EXACT = 1e-7  # Residuals this small beside the response's spread count as an exact fit.


@derivatives
def _squared(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0
    for i in range(eta.shape[1]):
        r = eta[0, i] - data[0, i]
        gradient[0, i], weight[0, i] = data[1, i] * r, data[1, i]
        total += data[1, i] * r * r
    return total / 2


class Gaussian(Loss):
    """Half the squared error. Utilities are mean squared errors."""

    derivatives = staticmethod(_squared)
    quadratic = True
    degree = 2

    def __init__(self, sample: Sample, ties: str = "") -> None:
        y = sample.y - sample.offsets
        self.center = float(np.average(y, weights=sample.weights))
        variance = np.average((y - self.center) ** 2, weights=sample.weights)
        self.unit = float(np.sqrt(variance)) or 1.0
        super().__init__(sample)

    @classmethod
    def of(cls, target: Array) -> Self:
        """The loss of a bare least-squares problem, whose target is taken as it is."""
        weights = np.ones(len(target))
        return object.__new__(cls).but(data=np.array([target, weights]), weights=weights)

    def utility(self, total: Array) -> Array:
        return 2 * self.unit**2 * total / self.n

    def deviance(self, etas: Array) -> Array:
        variance = np.maximum(2 * self.totals(etas) / self.n, EXACT**2)
        return self.n * (np.log(variance) + 2 * np.log(self.unit))


def _refit(sm: Any, model: Unpenalised) -> Any:
    y, weights = model.y - model.sample.offsets, model.sample.weights
    own = sm.OLS(y, model.x) if weights is None else sm.WLS(y, model.x, weights)
    return own.fit(**model.covariance)


GAUSSIAN = Family(
    "gaussian", "numeric", Gaussian, _refit, refit_has_study=True, size_divisor=1, takes_offset=True
)
