"""All that the package knows of a family, in one record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.families.loss import Loss
from widefit._engine.model.sample import Form, Kind, Model, Sample
from widefit._engine.runtime.arrays import Array


class Unpenalised(NamedTuple):
    """A model for statsmodels to fit: `y` on the frame `x`, which begins with a constant.

    Undamped Newton steps from zero can run off, so it begins at `start` (regressors, outputs).
    """

    y: Any
    x: Any
    sample: Sample
    loss: Any
    start: Array
    separated: bool = False

    @property
    def covariance(self) -> dict[str, Any]:
        """Arguments of `fit`: cluster-robust errors under groups, sandwich ones under weights."""
        if self.sample.groups is not None:
            return {"cov_type": "cluster", "cov_kwds": {"groups": self.sample.groups}}
        return {} if self.sample.weights is None else {"cov_type": "HC0"}

    @property
    def search(self) -> dict[str, Any]:
        """Arguments of `fit`, for a likelihood. If it has no maximum, a few steps will do."""
        method, steps = ("bfgs", 5) if self.separated else ("newton", 100)
        start = self.start.ravel(order="F")
        return {"start_params": start, "method": method, "maxiter": steps, "disp": False}

    def glm(self, sm: Any, family: Any, **options: Any) -> Any:
        """The generalised linear model, with the sample's offset, weights and subjects."""
        offset, weights = self.sample.offset, self.sample.weights
        model = sm.GLM(self.y, self.x, family, offset=offset, var_weights=weights)
        return model.fit(self.start[:, 0], self.search["maxiter"], **options, **self.covariance)


@dataclass(frozen=True, eq=False)
class Family:
    """The `response` decides the measures of a prediction, and the `loss` holds the link."""

    name: str
    response: Kind
    loss: Callable[..., Loss]  # From a sample, and perhaps the rule for tied times.
    # From `statsmodels.api` and the model to its result; None if statsmodels has no such fit.
    refit: Callable[[Any, Unpenalised], Any] | None = None
    refit_has_study: bool = False  # Whether that fit itself allows for weights and subjects.
    is_likelihood: bool = True
    ratio: str = ""  # What the exponential of a coefficient is, if anything.
    size_divisor: int = 4  # The c of the default size of `sis`, n / (c log n).
    takes_offset: bool = False
    two_classes: bool = False  # Whether it takes no more.
    form: Form = ""
    most_tied: float = 1.0  # If a larger share of the responses agree, the fit is often constant.


@dataclass(frozen=True, eq=False)
class LossModel(Model):
    """A linear model under a family's loss. `spread` has each term's standard deviation."""

    family: Family
    loss: Loss
    spread: Array

    @property
    def importance(self) -> Array:
        """How far a standard deviation of each term moves the linear predictor."""
        return np.linalg.norm(self.predictor.linear.slopes, axis=1) * self.spread
