"""A set of candidate features, and the penalised path on it."""

from dataclasses import dataclass

import numpy as np

from widefit._core import path as paths
from widefit._core.arrays import Array
from widefit._core.losses import Loss
from widefit._core.newton import with_intercept
from widefit._core.sample import Sample
from widefit._core.scaling import reciprocal, standardize
from widefit._methods.sis.settings import PENALTIES, Settings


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
        copies = np.tril(np.abs(z.T @ z) > len(z) * (1 - 1e-12), -1).any(axis=1)
        sound = (scale > 0) & ~copies
        kept = int(sound[: len(keep)].sum())
        return cls(features[sound], kept, z.T[sound], mean[sound], scale[sound])

    def first(self, count: int) -> "Candidates":
        """The kept features and the next `count`."""
        cut = slice(self.kept + count)
        return Candidates(
            self.features[cut], self.kept, self.z[cut], self.mean[cut], self.scale[cut]
        )


@dataclass(frozen=True, eq=False)
class Stage:
    """The path on some candidates."""

    candidates: Candidates
    path: paths.Path

    @classmethod
    def of(
        cls, settings: Settings, candidates: Candidates, loss: Loss, alpha: float, ratios: Array,
        *, most: int, precision: float,
    ) -> "Stage":  # fmt: skip
        """Trace the path. See `_core.path.trace`."""
        adaptive = settings.penalty == "adaptive" and alpha > 0
        shape = PENALTIES[settings.penalty]
        problem = paths.problem_of(loss, candidates.z, candidates.kept, shape, alpha, adaptive)
        return cls(candidates, paths.trace(problem, ratios, most, precision))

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
        return self.path.etas(self.path.problem.z)

    def held_out(self, sample: Sample) -> Array:
        """The mean loss on other rows, at each lambda."""
        own, loss = self.candidates, self.loss.on(sample).comparable()
        z = (sample.columns.take(own.features) - own.mean) * reciprocal(own.scale)
        return loss.utility(loss.totals(self.path.etas(with_intercept(loss, z.T))))

    def unscaled(self, beta: Array) -> tuple[Array, Array]:
        """Coefficients (..., regressors, outputs) as intercepts and slopes per unit of feature."""
        first = int(self.loss.intercept)
        slopes = beta[..., first:, :] / self.candidates.scale[:, None]
        constant = beta[..., :first, :].sum(axis=-2)
        return constant - self.candidates.mean @ slopes, slopes
