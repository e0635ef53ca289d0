"""What a pass over the features finds: each one's loss, their order, and their p-values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from widefit._engine.folds.splits import independent_share
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array, by_two_keys

_PROBED_ROWS = 8  # So many rows of each class show that most features do not separate them.


class Null(NamedTuple):
    """The model with no feature: its mean `loss`, and what the sample is worth in a test of it.

    That is `rows` independent rows of equal weight. Repeated subjects have divided it by
    `clustering`.
    """

    loss: float
    classes: int
    rows: float
    clustering: float = 1.0

    @classmethod
    def of(cls, sample: Sample, loss: float, residuals: Array) -> "Null":
        """The first-order correction of Rao and Scott, from `residuals` (outputs, rows).

        Where the weights are unrelated to the response, it gives Kish's effective size. That size
        itself would make the p-values too small if, say, a rare class weighs more.
        """
        n, weights = len(sample.y), sample.unit_weights
        classes = len(np.unique(sample.y))
        if (sample.weights is None and sample.groups is None) or not residuals.any():
            return cls(loss, classes, n)
        values, vectors = np.linalg.eigh(residuals * weights @ residuals.T)
        kept = values > TIED * values.max()
        scores = (vectors[:, kept] / np.sqrt(values[kept])).T @ residuals * weights
        clustering = 1 / independent_share(replace(sample, weights=None), scores)
        return cls(loss, classes, n * kept.sum() / (np.sum(scores**2) * clustering), clustering)


@dataclass(frozen=True, eq=False)
class Fits:
    """Each feature's mean `loss` (equation 2.3) and `slope`, beside any covariates.

    `score` is its score statistic over the rows: with no covariates, the share of its variance
    that lies between the classes. `fold_scores` has the like for the training rows of each fold.
    Covariates, and features that they determine, count as `constant`. A feature that `separates`
    has no finite slope. One that is not `exact` has the loss and the slope of one Newton step.
    """

    base: Null
    stalled: int
    loss: Array
    slope: Array
    score: Array
    constant: Array
    separates: Array
    fold_scores: Array
    exact: Array
    novelty: Array  # In proportion to the share of its variance that the covariates leave.

    @property
    def null(self) -> float:
        """The mean loss with no feature."""
        return self.base.loss

    @cached_property
    def order(self) -> Array:
        """The features that vary, best first. Ties go to the higher score, then the earlier."""
        order = by_two_keys(self.graded(self.loss), -np.round(self.score / TIED))
        return order[~self.constant[order]]

    def graded(self, loss: Array) -> Array:
        """Losses as whole numbers, which are equal where only rounding error parts them."""
        return np.round(loss / (TIED * self.null or 1.0))

    def deviance(self, loss: Array) -> Array:
        """The likelihood ratio statistic of fits with this loss."""
        return 2 * self.base.rows * (self.null - loss)

    def pvalue(self, loss: Array) -> Array:
        """Its chi-square tail."""
        return self.tail(self.deviance(loss))

    def tail(self, deviance: Array) -> Array:
        from scipy.special import chdtrc, erfc

        degrees = self.base.classes - 1
        return erfc(np.sqrt(deviance / 2)) if degrees <= 1 else chdtrc(degrees, deviance)


class FoldClasses:
    """The rows in strata of fold and class. `y` renumbers the classes that have rows."""

    def __init__(self, y: Array, folds: Array | None, weights: Array | None = None) -> None:
        _, self.y, self.sizes = np.unique(y, return_inverse=True, return_counts=True)
        self.classes = len(self.sizes)
        self.folds = 0 if folds is None else int(folds.max()) + 1
        self.codes = self.y if folds is None else folds * self.classes + self.y
        self.count = max(self.folds, 1) * self.classes
        self.weights = np.ones(len(y)) if weights is None else weights

    @cached_property
    def indicators(self) -> Array:
        """Strata by rows: each row's weight, in its own stratum."""
        return np.eye(self.count)[:, self.codes] * self.weights

    def between(self, sums: Array) -> Array:
        """Sums of squares between the classes: on all rows, then without each fold.

        `sums` is features by strata.
        """
        parts = np.ascontiguousarray(sums.T).reshape(-1, self.classes, len(sums))
        parts, sizes = (
            np.concatenate([whole := a.sum(axis=0, keepdims=True), whole - a[: self.folds]])
            for a in (parts, self._totals.reshape(-1, self.classes, 1))
        )
        mean = parts.sum(axis=1, keepdims=True) * reciprocal(sizes.sum(axis=1, keepdims=True))
        parts -= sizes * mean
        return np.einsum("fkj,fkj,fk->fj", parts, parts, reciprocal(sizes)[:, :, 0])

    def separated_by(self, block: Array) -> Array:
        """Whether each column sets some classes apart."""
        separates = self._apart(block, _PROBED_ROWS)
        separates[separates] = self._apart(block[:, separates], len(block))
        return separates

    def _apart(self, block: Array, count: int) -> Array:
        parts = [np.ascontiguousarray(block[rows[:count]]) for rows in self._members]
        return apart(*(np.array([end(x, axis=0) for x in parts]) for end in (np.min, np.max)))

    @cached_property
    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.y == k) for k in range(self.classes)]

    @cached_property
    def _totals(self) -> Array:
        return np.bincount(self.codes, self.weights, self.count)


def apart(least: Array, most: Array) -> Array:
    """From each class's range (classes, features): whether a cut has every class on one side."""
    if len(least) == 2:
        return (most[0] <= least[1]) | (most[1] <= least[0])
    order = np.lexsort((most, least), axis=0)
    least, most = (np.take_along_axis(ends, order, axis=0) for ends in (least, most))
    return np.asarray((np.maximum.accumulate(most, axis=0)[:-1] <= least[1:]).any(axis=0))


def odds_ratio(slopes: Array) -> Array:
    """From (features, classes) slopes, the log odds ratio; of several, the largest."""
    return slopes[:, 1] - slopes[:, 0] if slopes.shape[1] == 2 else np.ptp(slopes, axis=1)
