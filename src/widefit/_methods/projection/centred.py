"""Centred and scaled features, laid out as the solver wants them: a row for each feature."""

from dataclasses import dataclass

import numpy as np

from widefit._engine.least_squares.adjustment import Adjustment
from widefit._engine.matrix.columns import BLOCK_CELLS, Columns
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._methods.projection.solver import Solution

ROUNDING_ONLY = 1e-12  # A covariance this small beside the spreads is zero but for rounding.


@dataclass(frozen=True)
class Centred:
    """`values` is (x - center) / scale, transposed, after the `adjustment`.

    A feature is exactly zero if it is constant, or if the covariates determine it.
    """

    values: Array
    center: Array
    scale: Array
    slopes: Array  # Of each feature on the covariates, in the user's units.
    adjustment: Adjustment

    @classmethod
    def learn(cls, x: Columns, scaled: bool, adjustment: Adjustment) -> "Centred":
        """If `scaled`, what the covariates leave of a feature has a standard deviation of one."""
        (n, p), k = x.shape, len(adjustment.columns)
        values, center, scale, slopes = np.empty((p, n)), np.empty(p), np.ones(p), np.empty((p, k))
        for span in _spans(x):
            unit, center[span], spread = standardize(x.read(span), adjustment.weights)
            rest, own = adjustment.split(unit.T)
            slopes[span] = own * spread[:, None]
            if scaled:
                left = spread * np.sqrt((sums_of_squares(rest) if k else n) / max(n - 1, 1))
                scale[span] = np.where(left > 0, left, 1.0)
            np.multiply(rest, (spread / scale[span])[:, None], out=values[span])
        return cls(values, center, scale, slopes, adjustment)

    @classmethod
    def responses(cls, sample: Sample, scaled: bool, adjustment: Adjustment) -> "Centred":
        """The same for a sample's numeric responses."""
        return cls.learn(_responses(sample), scaled, adjustment)

    @property
    def spread(self) -> Array:
        """The standard deviation of each row of `values`."""
        return np.sqrt(sums_of_squares(self.values) / self.values.shape[1])

    def apply(self, rows: Sample, responses: bool = False) -> Array:
        """Other rows' features or responses, treated in the same way but not weighted."""
        x = _responses(rows) if responses else rows.columns
        values, covariates = np.empty(x.shape[::-1]), self.adjustment.deviations(rows).T
        for span in _spans(x):
            shifted = x.read(span).T - self.center[span, None]
            if len(covariates):
                shifted -= self.slopes[span] @ covariates
            np.divide(shifted, self.scale[span, None], out=values[span])
        return values

    def linear(self, support: Array, weights: Array) -> tuple[Array, Affine]:
        """The design columns, covariates first, and their map to the scores that `weights` give."""
        coef = weights / self.scale[support, None]
        center = np.append(self.adjustment.center, self.center[support])
        slopes = np.vstack([-self.slopes[support].T @ coef, coef])
        columns = np.append(self.adjustment.columns, support)
        return columns, Affine(center, slopes, np.zeros(coef.shape[1]))


def plus_covariates(features: Affine, covariates: Affine) -> Affine:
    """A map from `Centred.linear`, plus one of the covariates alone with the same centres."""
    slopes = features.slopes.copy()
    slopes[: len(covariates.slopes)] += covariates.slopes
    return Affine(features.center, slopes, features.level + covariates.level)


def regression_on_covariates(responses: Centred) -> Affine:
    """The responses' least-squares fit on the covariates alone; without any, their means."""
    return Affine(responses.adjustment.center, responses.slopes.T, responses.center)


def _responses(sample: Sample) -> Columns:
    return Columns(np.column_stack([sample.y]))


def _spans(x: Columns) -> list[slice]:
    """A few features at a time, so that no second copy is made."""
    step = max(BLOCK_CELLS // x.source.shape[0], 1)
    return [slice(j, j + step) for j in range(0, x.shape[1], step)]


def sums_of_squares(values: Array) -> Array:
    """For each row."""
    return np.einsum("ij,ij->i", values, values)


def typical_variance(spread: Array) -> float:
    """The median variance of the features that vary; one outsized column does not move it."""
    return float(np.median(spread[spread > 0])) ** 2 if spread.any() else 1.0


def project(values: Array, solutions: list[Solution]) -> Array:
    """The scores: a row for each column of `values`, and a column for each solution."""
    scores = np.empty((values.shape[1], len(solutions)))
    for j, solution in enumerate(solutions):
        scores[:, j] = solution.score(values)
    return scores


def n_features(solutions: list[Solution]) -> int:
    """How many features any solution uses."""
    return len(set().union(*(solution.support.tolist() for solution in solutions)))


def stack(solutions: list[Solution]) -> tuple[Array, Array]:
    """The features that any solution uses, and their weights, a column for each solution."""
    support = np.unique(np.concatenate([np.empty(0, np.intp), *(s.support for s in solutions)]))
    weights = np.zeros((len(support), len(solutions)))
    for j, solution in enumerate(solutions):
        weights[np.searchsorted(support, solution.support), j] = solution.weights
    return support, weights


def orientation(weights: Array) -> Array:
    """The sign for each column that makes its largest weight positive."""
    if not weights.size:
        return np.ones(weights.shape[1])
    return np.sign(weights[np.abs(weights).argmax(axis=0), np.arange(weights.shape[1])])
