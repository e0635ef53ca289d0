"""A sample as least squares on features of unit length, with covariates and strata taken out.

Unlike `working.py`, which serves prediction, this scales each feature by what the covariates leave
of it, so that its product with a residual is a test statistic.
"""

from dataclasses import dataclass

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.folds.splits import independent_share
from widefit._engine.least_squares.fold_problems import SLIGHT_RIDGE, Covariates, floored
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize, variance_of
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner
from widefit._engine.screening.bounds import SPANNED, span
from widefit._engine.solvers import newton

_VECTORS = 64  # In one pass. Their products with all features are held at once.
_MOST_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Linearised:
    """Rows are multiplied by `root`, and the span of `basis` is then removed from every column.

    That leaves each feature its `length`, which is zero if it is constant or the covariates
    determine it. `response` is on the same footing, and is worth `size` independent rows.
    """

    columns: Columns
    root: Array
    basis: Array
    length: Array
    response: Array
    size: float
    runner: Runner

    @classmethod
    def of(cls, sample: Sample, loss: Loss, around: Array, runner: Runner) -> "Linearised":
        """A Newton step from the fit on the covariates and the features `around`."""
        covariates = Covariates.of(sample)
        features = standardize(sample.columns.take(around), sample.weights)[0].T
        z = np.vstack([covariates.regressors(loss), features])
        beta = newton.fit(loss, z, loss.widths[:1], ridge=SLIGHT_RIDGE).beta
        _, gradient, second = loss.evaluate(beta.T @ z, loss.width)
        weights = loss.weights
        if loss.entropic and loss.intercept:  # Only then is the curvature a row's variance.
            weights = weights * floored(second[0] / weights)
        root = np.sqrt(weights / weights.sum())
        whole = root * (beta[len(z) - len(around) :, 0] @ features - gradient[0] / weights)
        fixed = covariates.z
        if sample.strata is not None:
            fixed = np.vstack([fixed, np.unique(sample.strata)[:, None] == sample.strata])
        basis = span(fixed * root)
        response = whole - basis @ whole @ basis
        response *= response @ response > SPANNED**2 * (whole @ whole)
        length = _lengths(sample.columns, root, basis, runner)
        length[sample.keep] = 0.0
        size = independent_share(sample, (response * root)[None]) * (len(root) - len(basis))
        return cls(sample.columns, root, basis, length, response, max(size, 1.0), runner)

    def take(self, features: Array) -> Array:
        """These features, as rows of unit length."""
        x = self.columns.take(features).T
        z = (x - x[:, :1]) * self.root
        z -= z @ self.basis.T @ self.basis
        z *= reciprocal(self.length[features])[:, None]
        return z

    def products(self, vectors: Array) -> Array:
        """The product of each feature with each of these rows, which are clear of the `basis`."""
        found = self.columns.to_features(vectors * self.root, self.runner)
        found *= reciprocal(self.length)
        return found

    def summed_squares(self, vectors: Array) -> Array:
        """For each of these rows, the sum of its squared `products`."""
        parts = np.array_split(vectors, len(vectors) * len(self.length) // _MOST_CELLS + 1)
        found = map(self.products, filter(len, parts))
        return np.concatenate([np.einsum("kj,kj->k", part, part) for part in found])


def _lengths(columns: Columns, root: Array, basis: Array, runner: Runner) -> Array:
    spanned = np.zeros(columns.shape[1])
    for start in range(0, len(basis), _VECTORS):
        vectors = np.vstack([root, basis[start : start + _VECTORS]]) * root
        found = columns.moments(vectors, root[None] ** 2, runner)
        spanned += np.einsum("jk,jk->j", found.products[:, 1:], found.products[:, 1:])
    square = found.squares[:, 0]
    varies = variance_of(found.products[:, 0], square, found.origin) > 0
    left = square - spanned
    return np.sqrt(np.where(varies & (left > SPANNED * square), left, 0.0))
