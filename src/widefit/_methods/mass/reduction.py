"""The preliminary reduction: from the features to the variables that the search combines."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from widefit._engine.matrix import scaling
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.adjustment import Adjusted, Adjustment
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.waiting import interruptible
from widefit._methods.mass.splines import fit_splines

REDUCTIONS = ("pca-cv", "pca-sis", "pca", "sis")
SCALINGS = ("in their own units", "standardised", "weighted by correlation")
_BLOCK = 250_000  # Cells expanded into splines at once, when screening.
# The least share of the first that the last squared singular value, and any singular value, may be.
_WELL_CONDITIONED, _RANK = 1e-8, 1e-11
_COLLINEAR = 0.01  # Of the variance: the most in the lesser half of the principal components.
_DEPENDENT = 1e-12  # A ridge that lets a spline have absent or dependent terms.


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


@dataclass(frozen=True)
class Scaling:
    """One of `SCALINGS`, some leading components of it, and the factor for a link on them."""

    kind: int
    start: int  # where they begin among the reduction's variables
    size: int
    multiplier: float


def reduced_size(n_rows: int) -> int:
    """The paper's m = 2n / log n (equation 12)."""
    return round(2 * n_rows / math.log(max(n_rows, 2)))


def automatic_reduction(x: Array, used: Array, components: int, curved: bool) -> str | None:
    """What `reduce="auto"` means for the `used` columns.

    Random combinations of collinear features seldom reach the faint directions in which they
    differ, so those are reduced however few they are.
    """
    n, p = len(x), int(used.sum())
    if p > n:
        return "sis" if curved else "pca-cv"
    if curved or not components <= min(p // 2, reduced_size(n)):
        return None
    z = scaling.standardize(x[:, used])[0]
    lesser = np.linalg.eigvalsh(z.T @ z / n)[: p // 2].sum() / p
    return "pca-cv" if lesser < _COLLINEAR else None


class Features(NamedTuple):
    """The `columns` that vary beyond any covariates: standardised, adjusted and weighted."""

    columns: Array
    values: Array  # rows by features
    adjusted: Adjusted

    @classmethod
    def of(cls, x: Columns, adjustment: Adjustment) -> "Features":
        found = Adjusted.of(x, adjustment)
        columns = np.flatnonzero(found.scale)
        values = found.pick(columns).take()
        values *= adjustment.root
        return cls(columns, values.T, found)

    @property
    def center(self) -> Array:
        return self.adjusted.slopes[self.columns, 0]

    @property
    def spread(self) -> Array:
        return self.adjusted.scale[self.columns]


def residuals(x: Array, adjustment: Adjustment) -> Array:
    """What the adjustment leaves of the columns of `x`, weighted."""
    return (adjustment.residuals(x.T) * adjustment.root).T


def fit_reduction(
    x: Array,
    targets: Array,
    kind: str | None,
    standardize: bool,
    curved: bool,
    adjustment: Adjustment,
) -> Reduction:
    """Learn the reduction from training rows and adjusted `targets`. Constants are left out."""
    found = Features.of(Columns(x), adjustment)
    features, values, center, scale = found.columns, found.values, found.center, found.spread
    if not standardize:
        values *= scale
        scale = np.ones(len(features))
    size = reduced_size(len(x))
    if kind is None or not len(features):
        return Reduction(features, center, scale, None, None)
    if kind == "sis":
        if curved:
            best = _best(_spline_strength(x, targets, features, adjustment), size)
        else:
            best = _best(explained(values, targets), size)
        return Reduction(features[best], center[best], scale[best], None, None)

    left, singular, right = interruptible(values.size * min(values.shape), _principal, values)
    ranks = np.arange(len(singular))
    if kind == "pca":
        ranks = ranks[:size]
    elif curved:
        scores = left / adjustment.root[:, None]
        ranks = _best(_spline_strength(scores, targets, ranks, adjustment), size)
    else:
        ranks = _best(explained(left, targets), size)
    loadings = values.T @ (left[:, ranks] / singular[ranks]) if right is None else right[ranks].T
    return Reduction(features, center, scale, oriented(loadings, left[:, ranks], adjustment), ranks)


def oriented(loadings: Array, scores: Array, adjustment: Adjustment) -> Array:
    """A component's sign is arbitrary, and must not follow the order of the rows or columns."""
    skewness = np.sum(scores**3 / adjustment.root[:, None], axis=0)
    return loadings * np.where(skewness < 0, -1.0, 1.0)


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


def _best(strength: Array, size: int) -> Array:
    return np.sort(np.argsort(-strength, kind="stable")[:size])


def _spline_strength(x: Array, targets: Array, columns: Array, adjustment: Adjustment) -> Array:
    """What a spline of each of these columns explains. A correlation would miss a U shape."""
    step, strengths = max(1, _BLOCK // len(x)), []
    for start in range(0, len(columns), step):
        block = x[:, columns[start : start + step]]
        terms = fit_splines(block).expand(block)
        terms = residuals(terms.reshape(len(x), -1), adjustment).reshape(terms.shape)
        terms = (terms * scaling.reciprocal(np.linalg.norm(terms, axis=0))).transpose(1, 2, 0)
        cross = terms @ targets
        gram = terms @ terms.transpose(0, 2, 1) + _DEPENDENT * np.eye(terms.shape[1])
        strengths.append(np.sum(cross * np.linalg.solve(gram, cross), axis=(1, 2)))
    return np.concatenate(strengths)


def explained(values: Array, targets: Array) -> Array:
    """The sum of squares of the targets that each centred column alone explains."""
    squares = np.einsum("ij,ij->j", values, values)
    return np.sum((targets.T @ values) ** 2, axis=0) / np.where(squares > 0, squares, 1.0)
