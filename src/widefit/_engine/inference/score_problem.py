"""A sample as least squares on features of unit length, whose products are test statistics."""

from dataclasses import dataclass, replace

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.folds.splits import independent_share
from widefit._engine.least_squares.fold_problems import linearised
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.adjustment import Adjusted, Covariates, to_features
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner

_MOST_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class ScoreProblem:
    """Adjusted features, with their rows multiplied by `root`.

    `response` is on the same footing, and is worth `size` independent rows.
    """

    features: Adjusted
    root: Array
    response: Array
    size: float
    runner: Runner

    @classmethod
    def of(cls, sample: Sample, loss: Loss, around: Array, runner: Runner) -> "ScoreProblem":
        """A Newton step from the fit on the covariates and the features `around`."""
        z, rows = standardize(sample.columns.take(around), sample.weights)[0].T, np.arange(loss.n)
        adjustment, response, _ = linearised(sample, loss, Covariates.of(sample), rows, z)
        features = Adjusted.of(sample.columns, adjustment, runner=runner)
        features, root = replace(features, scale=features.left**0.5), adjustment.weights**0.5
        size = independent_share(sample, response * adjustment.weights) * (loss.n - adjustment.rank)
        return cls(features, root, response[0] * root, max(size, 1.0), runner)

    @property
    def length(self) -> Array:
        """What the adjustment leaves of each feature; zero for one that it determines."""
        return self.features.scale

    def take(self, features: Array) -> Array:
        """These features, as rows of unit length."""
        return self.features.take(features) * self.root

    def adjusted(self, vectors: Array) -> Array:
        """What the adjustment leaves of these rows."""
        return self.features.adjustment.residuals(vectors / self.root) * self.root

    def products(self, vectors: Array) -> Array:
        """The product of each feature with each of these adjusted rows."""
        return to_features([self.features], vectors[None] / self.root, self.runner)[0]

    def summed_squares(self, vectors: Array) -> Array:
        """For each of these rows, the sum of its squared `products`."""
        parts = np.array_split(vectors, len(vectors) * len(self.length) // _MOST_CELLS + 1)
        found = map(self.products, filter(len, parts))
        return np.concatenate([np.einsum("kj,kj->k", part, part) for part in found])
