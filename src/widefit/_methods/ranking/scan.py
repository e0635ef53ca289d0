"""One pass over the features: each one's marginal logistic fit, and their order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from widefit._engine.arrays import TIED, Array
from widefit._engine.columns import BLOCK_CELLS, Columns
from widefit._engine.losses import likelihood
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Sample
from widefit._engine.scaling import reciprocal, standardize
from widefit._engine.screening import BaseModel
from widefit._methods.ranking import counts as counting
from widefit._methods.ranking.tabular import fit_tables

SCAN_CELLS = 2**22
_TOLERANCE = 2e-8  # On the mean loss. It leaves slopes right to four digits.
_PROBED_ROWS = 8  # So many rows of each class show that most features do not separate them.


@dataclass(frozen=True, eq=False)
class Fits:
    """Each feature's mean `loss` (equation 2.3) and `slope`; `null` is the loss without it.

    `score` is the share of its variance that lies between the classes. `fold_scores` has the
    like for the training rows of each fold. A feature that `separates` has no finite slope.
    """

    null: float
    rows: int
    classes: int
    stalled: int
    loss: Array
    slope: Array
    score: Array
    constant: Array
    separates: Array
    fold_scores: Array

    @cached_property
    def order(self) -> Array:
        """The features that vary, best first. Ties go to the higher score, then the earlier."""
        order = np.lexsort((-np.round(self.score / TIED), self.graded(self.loss)))
        return order[~self.constant[order]]

    def graded(self, loss: Array) -> Array:
        """Losses as whole numbers, which are equal where only rounding error parts them."""
        return np.round(loss / (TIED * self.null or 1.0))

    def deviance(self, loss: Array) -> Array:
        """The likelihood ratio statistic of fits with this loss."""
        return 2 * self.rows * (self.null - loss)

    def pvalue(self, loss: Array) -> Array:
        """Its chi-square tail."""
        from scipy.special import chdtrc, erfc

        deviance = self.deviance(loss)
        return (
            erfc(np.sqrt(deviance / 2)) if self.classes <= 2 else chdtrc(self.classes - 1, deviance)
        )


class MarginalFitter:
    """Fits the features of a block to one response. Classes without rows are left out."""

    def __init__(self, y: Array, folds: Array | None = None) -> None:
        _, self.y, self.sizes = np.unique(y, return_inverse=True, return_counts=True)
        n, classes = len(y), len(self.sizes)
        self.null = float(self.sizes @ np.log(n / self.sizes) / n)
        self.members = [np.flatnonzero(self.y == k) for k in range(classes)]
        self.folds = 0 if folds is None else int(folds.max()) + 1
        self.groups = self.y if folds is None else folds * classes + self.y
        self.group_sizes = np.bincount(self.groups, minlength=max(self.folds, 1) * classes)

    def __call__(self, block: Array, span: slice | None = None) -> tuple[Any, ...]:
        """The block's part of each array of `Fits`, and how many of its fits stalled."""
        width, classes = block.shape[1], len(self.sizes)
        loss, slopes, stalled = np.full(width, self.null), np.zeros((width, classes)), 0
        sums, spread = np.zeros((width, len(self.group_sizes))), np.zeros(width)
        separates = np.zeros(width, dtype=bool)
        if classes > 1:
            tables = counting.tabulate(block, self.groups, len(self.group_sizes))
            rest = np.delete(np.arange(width), tables.columns)
            paths = (
                (tables.columns, self._from_tables, tables.counts),
                (rest, self._from_values, block if len(rest) == width else block[:, rest]),
            )
            for at, fit, data in paths:
                if at.size:
                    loss[at], slopes[at], sums[at], spread[at], separates[at], more = fit(data)
                    stalled += more
        varies = spread > 0
        # With more classes, the largest log odds ratio between two of them.
        slope = slopes[:, 1] - slopes[:, 0] if classes == 2 else np.ptp(slopes, axis=1)
        scores = self._between(sums) * reciprocal(spread)
        return (
            np.where(varies, np.minimum(loss, self.null), self.null),
            np.where(varies, slope, 0.0),
            scores[0].copy(),
            ~varies,
            separates & varies,
            scores[1:].astype(np.float32),
            stalled,
        )

    def _from_tables(self, counts: Array) -> tuple[Array, Array, Array, Array, Array, int]:
        n, values = len(self.y), np.arange(counting.LEVELS, dtype=np.float64)
        counts = counts.astype(np.float64)
        tables = np.einsum(
            "jfkv->jkv", counts.reshape(len(counts), -1, len(self.sizes), len(values))
        )
        totals, slopes, stalled = fit_tables(tables)
        sums = (counts.reshape(-1, len(values)) @ values).reshape(len(counts), -1)
        overall = np.einsum("jkv->jv", tables)
        spread = overall @ values**2 - (overall @ values) ** 2 / n
        seen = tables > 0
        least, most = seen.argmax(axis=2), len(values) - 1 - seen[:, :, ::-1].argmax(axis=2)
        return totals / n, slopes, sums, spread, _apart(least.T, most.T), stalled

    def _from_values(self, block: Array) -> tuple[Array, Array, Array, Array, Array, int]:
        n, step, parts = len(block), max(2 * BLOCK_CELLS // len(block), 8), []
        indicators = np.eye(len(self.group_sizes))[:, self.groups].T
        for start in range(0, block.shape[1], step):
            z, _, scale = standardize(block[:, start : start + step])
            parts.append(
                (scale[:, None], z.T @ indicators, *self._null_model.marginals(z.T, _TOLERANCE))
            )
        *arrays, stalled = zip(*parts, strict=True)
        scale, sums, totals, slopes, _ = map(np.concatenate, arrays)
        basis = self._null_model.loss.basis if len(self.sizes) > 2 else np.array([[0.0], [1.0]])
        separates = self._separates(block, _PROBED_ROWS)
        separates[separates] = self._separates(block[:, separates], n)
        slopes = slopes * reciprocal(scale) @ basis.T
        return totals / n, slopes, sums * scale, n * scale[:, 0] ** 2, separates, sum(stalled)

    @cached_property
    def _null_model(self) -> BaseModel:
        nothing = np.empty((len(self.y), 0))
        loss = likelihood(Sample(Columns(nothing), self.y, "classes", len(self.sizes)))
        return BaseModel(loss, nothing.T)

    def _separates(self, block: Array, count: int) -> Array:
        """Whether each column sets some classes apart, judged on `count` rows of each."""
        parts = [np.ascontiguousarray(block[rows[:count]]) for rows in self.members]
        return _apart(*(np.array([end(x, axis=0) for x in parts]) for end in (np.min, np.max)))

    def _between(self, sums: Array) -> Array:
        """Sums of squares between the classes: on all rows, then without each fold."""
        classes = len(self.sizes)
        parts = np.ascontiguousarray(sums.T).reshape(-1, classes, len(sums))
        sizes = self.group_sizes.reshape(-1, classes, 1).astype(np.float64)
        parts, sizes = (
            np.concatenate([whole := a.sum(axis=0, keepdims=True), whole - a[: self.folds]])
            for a in (parts, sizes)
        )
        mean = parts.sum(axis=1, keepdims=True) * reciprocal(sizes.sum(axis=1, keepdims=True))
        return ((parts - sizes * mean) ** 2 * reciprocal(sizes)).sum(axis=1)


def _apart(least: Array, most: Array) -> Array:
    """From each class's range (classes, features): whether a cut has every class on one side."""
    if len(least) == 2:
        return (most[0] <= least[1]) | (most[1] <= least[0])
    order = np.lexsort((most, least), axis=0)
    least, most = (np.take_along_axis(ends, order, axis=0) for ends in (least, most))
    return np.asarray((np.maximum.accumulate(most, axis=0)[:-1] <= least[1:]).any(axis=0))


def rank(sample: Sample, folds: Array | None = None, runner: Runner = SERIAL) -> Fits:
    """The marginal fits of all features. `folds` numbers each row's fold, for `fold_scores`."""
    fitter = MarginalFitter(sample.y, folds)
    # With few rows, it is the tables that would fill the memory.
    cells = min(SCAN_CELLS, max(2**18 // len(fitter.group_sizes), 16) * len(sample.y))
    *parts, stalled = zip(*sample.columns.map(fitter, runner, cells), strict=True)
    joined = (np.concatenate(part, axis=-1) for part in parts)
    return Fits(fitter.null, len(sample.y), len(fitter.sizes), sum(stalled), *joined)
