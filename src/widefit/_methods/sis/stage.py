"""A set of candidate features, and the penalised path on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from widefit._engine import path as paths
from widefit._engine.arrays import Array
from widefit._engine.losses import Loss
from widefit._engine.newton import with_intercept
from widefit._engine.sample import Sample
from widefit._engine.scaling import standardize
from widefit._methods.sis.settings import Settings

_COPY = 1e-12  # A correlation this near 1 marks a copy.


@dataclass(frozen=True, eq=False)
class Candidates:
    """Design columns (the `kept` ones first), standardised as the rows of `z`."""

    features: Array
    kept: int
    z: Array
    mean: Array
    scale: Array

    @classmethod
    def of(cls, sample: Sample, keep: Array, others: Array) -> "Candidates":
        """The candidates, less any that is constant or a copy of an earlier one."""
        features = np.concatenate([keep, others])
        z, mean, scale = standardize(sample.columns.take(features))
        copies = np.tril(np.abs(z.T @ z) > len(z) * (1 - _COPY), -1).any(axis=1)
        sound = (scale > 0) & ~copies
        kept = int(sound[: len(keep)].sum())
        return cls(features[sound], kept, z.T[sound], mean[sound], scale[sound])

    def first(self, count: int) -> "Candidates":
        """The kept features and the next `count`."""
        cut = slice(self.kept + count)
        return Candidates(
            self.features[cut], self.kept, self.z[cut], self.mean[cut], self.scale[cut]
        )

    def problem(self, settings: Settings, loss: Loss, alpha: float) -> paths.Problem:
        """The penalised problem on these candidates."""
        adaptive = settings.penalty == "adaptive" and alpha > 0
        return paths.problem_of(loss, self.z, self.kept, settings.shape, alpha, adaptive)

    def judge(self, loss: Loss, sample: Sample) -> Callable[[Array], Array]:
        """A function from several sets of coefficients to their mean losses on other rows."""
        loss = loss.on(sample).but(spread=1.0)  # At the first scale, so that all rounds compare.
        z = (sample.columns.take(self.features) - self.mean) / self.scale
        z = with_intercept(loss, z.T)
        return lambda betas: loss.utility(loss.totals(betas.transpose(0, 2, 1) @ z))


@dataclass(frozen=True, eq=False)
class Stage:
    """The path on some candidates."""

    candidates: Candidates
    path: paths.Path

    @property
    def loss(self) -> Loss:
        return self.path.problem.loss

    @property
    def sizes(self) -> Array:
        """The number of penalised features in the model at each lambda."""
        return self.path.active().sum(axis=1)

    def members(self, point: int) -> Array:
        """The penalised features in the model at one lambda."""
        return self.candidates.features[self.path.active()[point, int(self.loss.intercept) :]]

    def etas(self) -> Array:
        """The training rows' linear predictors, at each lambda."""
        return self.path.betas.transpose(0, 2, 1) @ self.path.problem.z

    def unscaled(self, beta: Array) -> Array:
        """Coefficients (..., regressors, outputs) as slopes per unit of each candidate."""
        return beta[..., int(self.loss.intercept) :, :] / self.candidates.scale[:, None]
