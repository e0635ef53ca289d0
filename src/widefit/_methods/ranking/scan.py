"""One pass over the features: each one's marginal logistic fit, and their order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from widefit._core import ranking_counts as counting
from widefit._core import screening
from widefit._core.arrays import Array
from widefit._core.columns import BLOCK_CELLS, Columns
from widefit._core.losses import likelihood
from widefit._core.runner import SERIAL, Runner
from widefit._core.sample import Sample
from widefit._core.scaling import reciprocal
from widefit._methods.ranking.gentle import gentle_fits

SCAN_CELLS = 2**22
_TIE = 1e-9  # Losses that agree to this share of the null loss are tied.


@dataclass(frozen=True, eq=False)
class Fits:
    """Each feature's mean `loss` (equation 2.3) and `slope`; `null` is the loss without it.

    `score` is the share of its variance that lies between the classes. `fold_scores` has the
    like for the training rows of each fold. A feature that `separates` has no finite slope.
    """

    loss: Array
    slope: Array
    score: Array
    constant: Array
    separates: Array
    fold_scores: Array
    null: float
    rows: int
    classes: int
    stalled: int

    @cached_property
    def order(self) -> Array:
        """The features that vary, best first. Ties go to the higher score, then the earlier."""
        order = np.lexsort((-np.round(self.score / _TIE), self.graded(self.loss)))
        return order[~self.constant[order]]

    def graded(self, loss: Array) -> Array:
        """Losses as whole numbers, which are equal where only rounding error parts them."""
        return np.round(loss / (_TIE * self.null or 1.0))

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


class Scanner:
    """Fits the features of a block to one response. Classes without rows are left out."""

    def __init__(self, y: Array, folds: Array | None = None) -> None:
        _, self.y, self.sizes = np.unique(y, return_inverse=True, return_counts=True)
        n, classes = len(y), len(self.sizes)
        self.null = float(self.sizes @ np.log(n / self.sizes) / n)
        self.members = [np.flatnonzero(self.y == k) for k in range(classes)]
        self.folds = 0 if folds is None else int(folds.max()) + 1
        self.groups = self.y if folds is None else folds * classes + self.y
        self.group_sizes = np.bincount(self.groups, minlength=max(self.folds, 1) * classes)

    def __call__(self, block: Array, span: slice | None = None) -> tuple[Array, ...]:
        """The block's part of `Fits`, for `join`."""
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
            np.array([stalled]),
        )

    def join(self, parts: list[tuple[Array, ...]]) -> Fits:
        """The fits of consecutive blocks."""
        loss, slope, score, constant, separates, folds, stalled = (
            np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
        )
        return Fits(
            loss, slope, score, constant, separates, folds, self.null, len(self.y),
            len(self.sizes), int(stalled.sum()),
        )  # fmt: skip

    def _from_tables(self, counts: Array) -> tuple[Array, Array, Array, Array, Array, int]:
        n, values = len(self.y), np.arange(counting.LEVELS, dtype=np.float64)
        counts = counts.astype(np.float64)
        tables = np.einsum(
            "jfkv->jkv", counts.reshape(len(counts), -1, len(self.sizes), len(values))
        )
        totals, slopes, stalled = counting.fit_tables(tables)
        sums = (counts.reshape(-1, len(values)) @ values).reshape(len(counts), -1)
        overall = np.einsum("jkv->jv", tables)
        spread = overall @ values**2 - (overall @ values) ** 2 / n
        seen = tables > 0
        least, most = seen.argmax(axis=2), len(values) - 1 - seen[:, :, ::-1].argmax(axis=2)
        return totals / n, slopes, sums, spread, _apart(least.T, most.T), stalled

    def _from_values(self, block: Array) -> tuple[Array, Array, Array, Array, Array, int]:
        (n, width), classes = block.shape, len(self.sizes)
        indicators = np.eye(len(self.group_sizes))[self.groups]
        sums, spread = np.empty((width, len(self.group_sizes))), np.empty(width)
        loss, slopes = np.full(width, np.nan), np.zeros((width, classes))
        step = max(BLOCK_CELLS // n, 8)
        for start in range(0, width, step):
            at = slice(start, start + step)
            shifted = np.array(block[:, at], dtype=np.float64, order="F")
            shifted -= shifted[0].copy()
            sums[at] = shifted.T @ indicators
            spread[at] = np.einsum("ij,ij->j", shifted, shifted) - sums[at].sum(axis=1) ** 2 / n
            if classes == 2:
                by_class = sums[at].reshape(shifted.shape[1], -1, 2).sum(axis=1)
                loss[at], slopes[at, 1] = gentle_fits(shifted, self.y, by_class, spread[at])
        loss /= n
        # The screening core also decides what is constant but for rounding.
        faint = ~(spread > 1e-20 * n * block[0].astype(np.float64) ** 2)
        rest, separates, stalled = (
            np.flatnonzero(np.isnan(loss) | faint),
            np.zeros(width, dtype=bool),
            0,
        )
        if rest.size:
            hard = Columns(block if len(rest) == width else block[:, rest])
            family = likelihood(Sample(hard, self.y, "classes", classes))
            found = screening.marginal(hard, family)
            basis = getattr(family, "basis", np.array([[0.0], [1.0]]))
            loss[rest], slopes[rest], stalled = found.utility, found.slope @ basis.T, found.stalled
            spread[rest[found.constant]] = 0.0
            parts = [hard.source[rows] for rows in self.members]
            separates[rest] = _apart(
                np.array([part.min(axis=0) for part in parts]),
                np.array([part.max(axis=0) for part in parts]),
            )
        return loss, slopes, sums, spread, separates, stalled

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
    scanner = Scanner(sample.y, folds)
    # With few rows, it is the tables that would fill the memory.
    cells = min(SCAN_CELLS, max(2**18 // len(scanner.group_sizes), 16) * len(sample.y))
    return scanner.join(sample.columns.map(scanner, runner, cells))
