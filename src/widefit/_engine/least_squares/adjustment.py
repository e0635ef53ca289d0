"""Row weights and covariates, taken out of a least-squares problem.

Rows times the roots of their weights, and columns less their regression on the covariates, pose
the same problem with neither (Frisch, Waugh and Lovell).
"""

from dataclasses import dataclass

import numpy as np

from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array

_SPANNED = 1e-9  # A column with a smaller share of its length outside a span lies in that span.


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The weights and the covariates of some training rows."""

    columns: Array  # Where the covariates are in the design.
    center: Array
    weights: Array | None  # With a mean of one.
    covariates: Array  # Centred, and weighted as in `weigh`; a row for each.
    solver: Array  # Weighted columns times this give their slopes on the covariates.

    @classmethod
    def of(cls, sample: Sample, within_classes: bool = False) -> "Adjustment":
        """Slopes `within_classes` are those of an analysis of covariance."""
        weights = None if sample.weights is None else sample.unit_weights
        z, center, scale = standardize(sample.columns.take(sample.keep), weights)
        root = np.sqrt(sample.unit_weights)[:, None]
        z *= root
        free = z
        if within_classes and z.size:
            members = root * (sample.y[:, None] == np.unique(sample.y))
            free = z - members @ (members.T @ z / np.sum(members**2, axis=0)[:, None])
        left, singular, right = np.linalg.svd(free, full_matrices=False)
        inverse = reciprocal(singular * (singular > _SPANNED * np.sqrt(len(z))))
        solver = left * inverse @ right * reciprocal(scale)
        return cls(sample.keep, center, weights, (z * scale).T, solver)

    def weigh(self, values: Array) -> Array:
        """`values`, which has a column for each training row, times the roots of the weights."""
        return values if self.weights is None else values * np.sqrt(self.weights)

    def split(self, values: Array) -> tuple[Array, Array]:
        """What the covariates leave of each centred row of `values`, weighted; and its slopes.

        A row that the covariates determine becomes exact zeros.
        """
        values = self.weigh(values)
        if not len(self.columns):
            return values, np.empty((len(values), 0))
        slopes = values @ self.solver
        rest = values - slopes @ self.covariates
        rest[np.linalg.norm(rest, axis=1) <= _SPANNED * np.linalg.norm(values, axis=1)] = 0.0
        return rest, slopes

    def residuals(self, x: Array) -> Array:
        """The weighted residuals of the columns of `x`, on a constant and the covariates."""
        if self.weights is None and not len(self.columns):
            return x - x.mean(axis=0)
        z, _, scale = standardize(x, self.weights)
        return self.split((z * scale).T)[0].T

    def deviations(self, sample: Sample) -> Array:
        """Any rows' covariates, less their training means."""
        return sample.columns.take(self.columns) - self.center
