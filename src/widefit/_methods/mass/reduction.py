"""The preliminary reduction: from the features to the variables that the search combines."""

import math
from dataclasses import dataclass

import numpy as np

from widefit._engine import scaling
from widefit._engine.arrays import Array
from widefit._methods.mass.splines import fit_splines

REDUCTIONS = ("pca-sis", "pca", "sis")
_BLOCK = 250_000  # Cells expanded into splines at once, when screening.
# The least share of the first that the last squared singular value, and any singular value, may be.
_WELL_CONDITIONED, _RANK = 1e-8, 1e-11


@dataclass(frozen=True, eq=False)
class Reduction:
    """Take some features, centre and scale them, and perhaps rotate them."""

    features: Array
    center: Array
    scale: Array
    loadings: Array | None  # features by variables
    ranks: Array | None  # which principal component each variable is, from 0

    @property
    def size(self) -> int:
        """How many variables come out."""
        return len(self.features) if self.loadings is None else self.loadings.shape[1]

    def apply(self, x: Array) -> Array:
        """Rows of `features`, to rows of variables."""
        chosen = x - self.center
        chosen /= self.scale
        return chosen if self.loadings is None else chosen @ self.loadings

    def to_features(self, weights: Array) -> Array:
        """Columns of weights on the variables, as weights on `features` in their own units."""
        rotated = weights if self.loadings is None else self.loadings @ weights
        return rotated / self.scale[:, None]


def reduced_size(n_rows: int) -> int:
    """The paper's m = 2n / log n (equation 12)."""
    return round(2 * n_rows / math.log(max(n_rows, 2)))


def fit_reduction(
    x: Array, targets: Array, kind: str | None, standardize: bool, curved: bool
) -> Reduction:
    """Learn the reduction from training rows and centred `targets`. Constants are left out."""
    values, center, scale = scaling.standardize(x)
    features = np.flatnonzero(scale)
    if len(features) < len(scale):
        values, center, scale = values[:, features], center[features], scale[features]
    if not standardize:
        values *= scale
        scale = np.ones(len(features))
    size = reduced_size(len(x))
    if kind is None or not len(features):
        return Reduction(features, center, scale, None, None)
    if kind == "sis":
        best = _screen(values, targets, size, curved)
        return Reduction(features[best], center[best], scale[best], None, None)

    left, singular, right = _principal(values)
    if kind == "pca":
        ranks = np.arange(min(size, len(singular)))
    else:
        ranks = _screen(left, targets, size, curved)
    loadings = values.T @ (left[:, ranks] / singular[ranks]) if right is None else right[ranks].T
    # A component's sign is arbitrary, and must not follow the order of the rows or columns.
    loadings *= np.where(np.sum(left[:, ranks] ** 3, axis=0) < 0, -1.0, 1.0)
    return Reduction(features, center, scale, loadings, ranks)


def _principal(values: Array) -> tuple[Array, Array, Array | None]:
    """The singular value decomposition of centred `values`, up to its rank.

    A wide matrix goes through its rows' inner products, many times faster, and gets no right
    vectors. That squares the condition number, so it is kept only where little is lost.
    """
    n_rows, width = values.shape
    if width >= n_rows:
        squares, left = np.linalg.eigh(values @ values.T)
        squares, left = squares[:0:-1], left[:, :0:-1]  # Centring used up one dimension.
        if squares[-1] > _WELL_CONDITIONED * squares[0]:
            return left, np.sqrt(squares), None
    left, singular, right = np.linalg.svd(values, full_matrices=False)
    rank = min(int(np.sum(singular > _RANK * singular[0])), n_rows - 1)
    return left[:, :rank], singular[:rank], right[:rank]


def _screen(values: Array, targets: Array, size: int, curved: bool) -> Array:
    """The positions of the `size` centred columns that alone explain most of the targets."""
    if curved:
        # A correlation would miss the U-shaped effects that the nonlinear form is there to find.
        step = max(1, _BLOCK // len(values))
        blocks = (values[:, j : j + step] for j in range(0, values.shape[1], step))
        strength = np.concatenate([_spline_strength(block, targets) for block in blocks])
    else:
        strength = _explained(values, targets)
    return np.sort(np.argsort(-strength, kind="stable")[:size])


def _spline_strength(values: Array, targets: Array) -> Array:
    # A variable's spline terms are uncorrelated, so their sums of squares add.
    terms = fit_splines(values).expand(values)
    return _explained(terms.reshape(len(terms), -1), targets).reshape(terms.shape[1:]).sum(axis=1)


def _explained(values: Array, targets: Array) -> Array:
    squares = np.einsum("ij,ij->j", values, values)
    return np.sum((targets.T @ values) ** 2, axis=0) / np.where(squares > 0, squares, 1.0)
