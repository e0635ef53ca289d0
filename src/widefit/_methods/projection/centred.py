"""Centred and scaled features, laid out as the solver wants them: a row for each feature."""

from dataclasses import dataclass, replace

import numpy as np

from widefit._engine.matrix.columns import BLOCK_CELLS, Columns
from widefit._engine.matrix.scaling import beyond_rounding
from widefit._engine.model.adjustment import Adjusted, Adjustment
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, runs
from widefit._methods.projection.solver import Solution

ROUNDING_ONLY = 1e-12  # A covariance this small beside the spreads is zero but for rounding.


@dataclass(frozen=True)
class Centred:
    """`values` has the adjusted `features`, with their rows weighted.

    A feature is exactly zero if it is constant, or if the covariates determine it.
    """

    values: Array
    features: Adjusted

    @classmethod
    def learn(
        cls, sample: Sample, scaled: bool, adjustment: Adjustment, x: Columns | None = None
    ) -> "Centred":
        """The features, or `x`. If `scaled`, what is left of each has a standard deviation of one.

        Any strata serve only to learn the covariates' slopes, as in an analysis of covariance.
        """
        x = x or sample.columns
        (n, p), values = x.shape, x.take(np.arange(x.shape[1])).T
        found = replace(Adjusted.of(Columns(values.T), adjustment).on(sample, x), scale=np.ones(p))
        for span in runs(p, BLOCK_CELLS // n):  # In place, so that no second copy is made.
            values[span] = found.adjusted(values[span], span)
        if sample.weights is not None:
            values *= np.sqrt(sample.unit_weights)
        left = sums_of_squares(values)
        usable = beyond_rounding(left / n, found.variance, found.slopes[:, 0])
        usable &= found.variance > 0
        scale = np.where(usable & scaled, np.sqrt(left / max(n - 1, 1)), 1.0)
        values *= (usable / scale)[:, None]
        return cls(values, replace(found, scale=scale))

    @classmethod
    def responses(cls, sample: Sample, scaled: bool, adjustment: Adjustment) -> "Centred":
        """The same for a sample's numeric responses."""
        return cls.learn(sample, scaled, adjustment, _responses(sample))

    @property
    def spread(self) -> Array:
        """The standard deviation of each row of `values`."""
        return np.sqrt(sums_of_squares(self.values) / self.values.shape[1])

    def apply(self, rows: Sample, responses: bool = False) -> Array:
        """Other rows' features or responses, treated in the same way but not weighted."""
        return self.features.on(rows, _responses(rows) if responses else None).take()


def regression_on_covariates(responses: Centred) -> Affine:
    """The responses' least-squares fit on the covariates alone; without any, their means."""
    return responses.features.adjustment.covariates.in_units(responses.features.slopes.T)


def _responses(sample: Sample) -> Columns:
    return Columns(np.column_stack([sample.y]))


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
