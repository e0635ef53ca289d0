"""The expansions that a predictor may apply to its columns: products and natural splines."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from widefit._engine.arrays import Array
from widefit._errors import DataError


@dataclass(frozen=True, eq=False)
class ProductBasis:
    """From 0/1 columns with these names to a 0/1 column for each pattern of them.

    So many `covariates` come before them, and pass through.
    """

    patterns: tuple[tuple[int, ...], ...]
    names: tuple[Hashable, ...]
    covariates: int = 0

    def __call__(self, x: Array) -> Array:
        own, x = np.hsplit(x, [self.covariates])
        for j, row in np.argwhere(((x != 0) & (x != 1)).T)[:1]:
            raise DataError(
                f"The risk factor {self.names[j]!r} has the value {x[row, j]:g} in the new data, "
                "but was fitted as 0 or 1. Code it as in the training data, or set that value to "
                "missing."
            )
        return np.column_stack([own, *(x[:, list(p)].prod(axis=1) for p in self.patterns)])


@dataclass(frozen=True, eq=False)
class NaturalSplines:
    """For each variable, its standardised self and three curved functions of it."""

    center: Array
    scale: Array
    low: Array
    width: Array
    knots: Array  # variables x 3, as shares of the range
    mixing: Array  # variables x 5 x 3, from (1, x, three cubics) to the curved functions

    def expand(self, x: Array) -> Array:
        """Rows by variables by (slope, curved functions)."""
        standard = ((x - self.center) / self.scale).T
        curved = spline_terms(standard, self.low, self.width, self.knots) @ self.mixing
        return np.concatenate([standard[:, :, None], curved], axis=2).transpose(1, 0, 2)


def spline_terms(standard: Array, low: Array, width: Array, knots: Array) -> Array:
    """Variables by rows by (1, x, a cubic for each knot), linear beyond the range."""
    position = ((standard - low[:, None]) / width[:, None])[:, :, None]
    within, knot = np.clip(position, 0, 1), knots[:, None, :]
    past = np.maximum(within - knot, 0)
    cubics = (within * within * within - past * past * past / (1 - knot)) / (6 * knot)
    cubics += np.maximum(position - 1, 0) / 2
    cubics *= width[:, None, None] ** 2
    return np.concatenate([np.ones_like(position), standard[:, :, None], cubics], axis=2)


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """Splines of standardised features, or of their projections on some `loadings`.

    So many `covariates` come first, and pass through. The other columns are the features that are
    `used`; the rest stand at their centres.
    """

    covariates: int
    used: Array
    center: Array
    scale: Array
    loadings: Array | None
    splines: NaturalSplines

    def __call__(self, x: Array) -> Array:
        own, given = np.hsplit(x, [self.covariates])
        variables = np.zeros((len(x), len(self.used)))
        variables[:, self.used] = (given - self.center[self.used]) / self.scale[self.used]
        if self.loadings is not None:
            variables = variables @ self.loadings
        curves = self.splines.expand(variables)
        return np.hstack([own, curves.reshape(len(x), curves.shape[1] * curves.shape[2])])
