"""The expansions that a predictor may apply to its columns: products and natural splines."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError


def check_binary(x: Array, names: Sequence[Hashable], where: str) -> None:
    """Refuse new rows in which a risk factor is neither 0 nor 1."""
    for j in not_binary(x)[:1]:
        value = x[(x[:, j] != 0) & (x[:, j] != 1), j][0]
        raise DataError(
            f"The risk factor {names[j]!r} has the value {value:g} in {where}, but was fitted as "
            "0 or 1. Code it as in the training data, or set that value to missing."
        )


def not_binary(x: Array) -> Array:
    """The columns with a value other than 0 and 1."""
    return np.flatnonzero(((x != 0) & (x != 1)).any(axis=0))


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
        check_binary(x, self.names, "the new data")
        return np.column_stack([own, *(x[:, list(p)].prod(axis=1) for p in self.patterns)])


@dataclass(frozen=True, eq=False)
class NaturalSplines:
    """For each variable, its standardised self and up to three curved functions of it.

    The curved functions are uncorrelated with the variable and with each other on the training
    rows, smoothest first. A combination of them with weights w has a mean squared second
    derivative of |w|^2 over the training range. A variable with few values has fewer of them.
    """

    center: Array
    scale: Array
    low: Array
    width: Array
    knots: Array  # variables x 3, as shares of the range
    mixing: Array  # variables x 5 x 3, from (1, x, three cubics) to the curved functions

    @property
    def live(self) -> Array:
        """Which of each variable's curved functions exist."""
        return np.any(self.mixing != 0, axis=1)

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
