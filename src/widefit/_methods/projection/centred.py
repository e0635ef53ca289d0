"""Centred and scaled features, laid out as the solver wants them: a row for each feature."""

from dataclasses import dataclass

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.columns import BLOCK_CELLS, Columns
from widefit._engine.scaling import standardize
from widefit._methods.projection.solver import Solution

ROUNDING_ONLY = 1e-12  # A covariance this small beside the spreads is zero but for rounding.


@dataclass(frozen=True)
class Centred:
    """`values` is (x - center) / scale, transposed. A constant feature is exactly zero."""

    values: Array
    center: Array
    scale: Array

    @classmethod
    def learn(cls, x: Columns, scaled: bool) -> "Centred":
        """If `scaled`, to a standard deviation of one."""
        n, p = x.shape
        values, center, scale = np.empty((p, n)), np.empty(p), np.ones(p)
        for span in _spans(x):
            unit, center[span], spread = standardize(x.read(span))
            if scaled:
                scale[span] = np.where(spread > 0, spread * np.sqrt(n / max(n - 1, 1)), 1.0)
            np.multiply(unit.T, (spread / scale[span])[:, None], out=values[span])
        return cls(values, center, scale)

    def apply(self, x: Columns) -> Array:
        """Other rows, centred, scaled and transposed in the same way."""
        values = np.empty(x.shape[::-1])
        for span in _spans(x):
            shifted = x.read(span).T - self.center[span, None]
            np.divide(shifted, self.scale[span, None], out=values[span])
        return values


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
