"""One pass over the features, for each one's marginal logistic fit.

Packed genotypes and other small whole numbers are fitted from their counts, sparse features from
their nonzeros, and the rest row by row.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.families import Loss, likelihood
from widefit._engine.families.calculus import STALLED
from widefit._engine.matrix import products
from widefit._engine.matrix.columns import BLOCK_CELLS, Columns
from widefit._engine.matrix.packed import MISSING
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._engine.screening.marginal_counts import single_fits
from widefit._engine.solvers import newton
from widefit._engine.solvers.logistic_counts import Grouped, fit_grouped
from widefit._methods.ranking import counts as counting
from widefit._methods.ranking.conditional import TOLERANCE, ConditionalFitter, by_class
from widefit._methods.ranking.fits import Fits, FoldClasses, Null, apart, odds_ratio

SCAN_CELLS = 2**22
_FEATURES = 2**13  # Packed or sparse ones, in one task.
_WEAK = 0.1  # A feature with a smaller share of its variance between the classes.


class _Found(NamedTuple):
    """Some features' fits. `sums` is by stratum, and `spread` is the centred sum of squares."""

    loss: Array
    slopes: Array
    sums: Array
    spread: Array
    separates: Array
    stalled: Array


class MarginalFitter:
    """Fits features to one response, with no weights and no covariates."""

    def __init__(self, y: Array, folds: Array | None = None) -> None:
        self.n, self.strata = len(y), FoldClasses(y, folds)
        self.shares = self.strata.sizes / self.n
        self.null = float(self.strata.sizes @ np.log(self.n / self.strata.sizes) / self.n)

    def scan(self, columns: Columns, runner: Runner) -> list[_Found]:
        """The fits of all the columns, in runs from left to right."""
        spans = [slice(a, a + _FEATURES) for a in range(0, columns.shape[1], _FEATURES)]
        if self.strata.classes == 1:
            return [self._nothing(columns.shape[1])]
        if packed := columns.packed():
            count = packed.counter(self.strata.codes, self.strata.count)
            work = partial(self._from_packed, count, packed.fills)
        elif (sparse := columns.nonzeros()) is not None:
            work = partial(self._from_nonzeros, sparse)
        else:  # With few rows, it is the tables that would fill the memory.
            cells = min(SCAN_CELLS, max(2**18 // self.strata.count, 16) * self.n)
            return columns.map(self._from_block, runner, cells)
        return runner.map(work, spans, "Reading features", threads=True)

    def losses(self, x: Any) -> Array:
        """The loss of each column of a dense or sparse matrix."""
        return np.concatenate([self._loss_of(found) for found in self.scan(Columns(x), SERIAL)])

    def fits(self, null: Null, runs: list[_Found]) -> Fits:
        """The fits that `scan` found, as one table."""
        found = _Found(*map(np.concatenate, zip(*runs, strict=True)))
        varies = found.spread > 0
        scores = np.hstack([self.strata.between(run.sums) for run in runs])
        scores *= reciprocal(found.spread)
        return Fits(
            base=null,
            stalled=int(found.stalled.sum()),
            loss=self._loss_of(found),
            slope=np.where(varies, odds_ratio(found.slopes), 0.0),
            score=scores[0].copy(),
            constant=~varies,
            separates=found.separates & varies,
            fold_scores=scores[1:].astype(np.float32),
            exact=np.ones(len(varies), dtype=bool),
            novelty=varies.astype(np.float32),
        )

    def _loss_of(self, found: _Found) -> Array:
        return np.where(found.spread > 0, np.fmin(found.loss, self.null), self.null)

    def _nothing(self, width: int) -> _Found:
        return _Found(
            loss=np.full(width, self.null),
            slopes=np.zeros((width, self.strata.classes)),
            sums=np.zeros((width, self.strata.count)),
            spread=np.zeros(width),
            separates=np.zeros(width, dtype=bool),
            stalled=np.zeros(width, dtype=bool),
        )

    def _from_block(self, block: Array, span: slice | None = None) -> _Found:
        found = self._nothing(block.shape[1])
        tables = counting.tabulate(block, self.strata.codes, self.strata.count)
        if tables.columns.size:
            values = np.tile(np.arange(float(counting.LEVELS)), (len(tables.columns), 1))
            _place(found, tables.columns, self._from_tables(tables.counts, values))
        rest = np.delete(np.arange(block.shape[1]), tables.columns)
        if rest.size:
            _place(found, rest, self._from_values(block[:, rest] if tables.columns.size else block))
        return found

    def _from_packed(
        self, count: Callable[[slice], Array], fills: Array | None, span: slice
    ) -> _Found:
        counts = count(span)
        values = np.tile(np.arange(4.0), (len(counts), 1))
        values[:, MISSING] = 0.0 if fills is None else fills[span]
        return self._from_tables(counts, values)

    def _from_tables(self, counts: Array, values: Array) -> _Found:
        """`counts[j, s, v]` rows of stratum s have the value `values[j, v]` of feature j."""
        counts, (width, levels) = counts.astype(np.float64), values.shape
        classes = self.strata.classes
        # Sums over short axes are quicker as products.
        pooling = np.eye(classes * levels).reshape(-1, classes, levels).transpose(0, 2, 1)
        pooling = np.tile(pooling.reshape(len(pooling), -1), (self.strata.count // classes, 1))
        tables = (counts.reshape(width, -1) @ pooling).reshape(-1, classes)
        rows = (tables @ np.ones(classes)).reshape(width, levels)
        values = values - (rows * values) @ np.ones((levels, 1)) / self.n
        grouped = Grouped(levels * np.arange(width + 1), values.ravel(), tables)
        total, _, beta = fit_grouped(grouped, self.strata.sizes)
        present = np.ascontiguousarray((tables > 0).reshape(width, levels, classes).T)
        least, most = (np.where(present, v, np.inf).min(axis=1) for v in (values.T, -values.T))
        return _Found(
            loss=total / self.n,
            slopes=np.column_stack([np.zeros(width), beta[:, 1::2]]),
            sums=np.einsum("jsv,jv->js", counts, values),
            spread=np.einsum("jv,jv->j", rows, values**2),
            separates=apart(least, -most),
            stalled=np.isnan(total),
        )

    def _from_nonzeros(self, sparse: Any, span: slice) -> _Found:
        x, ones = sparse[:, span], np.ones((1, self.n))
        fits = single_fits(Columns(x), self._loss, self.null * self.n, SERIAL)
        assert fits is not None
        _, sums, squares = products.moments(Columns(x), self.strata.indicators, ones)
        found = _Found(
            loss=fits.total / self.n,
            slopes=fits.slope @ by_class(self._loss).T,
            sums=sums,
            spread=squares[:, 0] - sums.sum(axis=1) ** 2 / self.n,
            separates=self.strata.separated_by_nonzeros(x),
            stalled=np.zeros(len(sums), dtype=bool),
        )
        rest = np.flatnonzero(np.isnan(fits.total))
        for at, own in Columns(x).map(self._placed_block, SERIAL, SCAN_CELLS, rest):
            _place(found, rest[at], own)
        return found

    def _placed_block(self, block: Array, span: slice) -> tuple[slice, _Found]:
        return span, self._from_block(block)

    def _from_values(self, block: Array) -> _Found:
        step, parts = max(4 * BLOCK_CELLS // self.n, 8), []
        for start in range(0, block.shape[1], step):
            z, _, scale = standardize(block[:, start : start + step])
            sums = self.strata.indicators @ z
            parts.append((scale, sums.T, *self._from_discriminant(z.T, sums)))
        scale, sums, total, beta, state = map(np.concatenate, zip(*parts, strict=True))
        return _Found(
            loss=total / self.n,
            slopes=beta[:, -1] * reciprocal(scale)[:, None] @ by_class(self._loss).T,
            sums=sums * scale[:, None],
            spread=self.n * scale**2,
            separates=self.strata.separated_by(block),
            stalled=state == STALLED,
        )

    def _from_discriminant(self, z: Array, sums: Array) -> newton.Minimum:
        """A weak feature's linear discriminant is all but its fit. Others start from zero."""
        sizes = self.strata.sizes[:, None]
        means = sums.reshape(-1, len(sizes), len(z)).sum(axis=0) / sizes
        between = self.shares @ means**2
        slopes = means * (between < _WEAK) / (1 - np.minimum(between, _WEAK))
        levels = np.log(self.shares)[:, None] - slopes * means / 2
        start, first = np.stack([levels.T, slopes.T]) @ self._to_outputs
        ones = np.ones((1, self.n))
        return newton.fit_each(
            self._loss, ones, start[:, None], z, first=first, tolerance=TOLERANCE
        )

    @cached_property
    def _loss(self) -> Loss:
        nothing = Columns(np.empty((self.n, 0)))
        return likelihood(Sample(nothing, self.strata.y, "classes", self.strata.classes))

    @cached_property
    def _to_outputs(self) -> Array:
        return self._loss.basis if self.strata.classes > 2 else np.array([[-1.0], [1.0]])


def _place(found: _Found, at: Array, some: _Found) -> None:
    for whole, part in zip(found, some, strict=True):
        whole[at] = part


def is_plain(sample: Sample) -> bool:
    """Whether the fits need neither weights nor covariates. With one class there is none to do."""
    return (sample.weights is None and not len(sample.keep)) or not np.ptp(sample.y)


def rank(sample: Sample, folds: Array | None = None, runner: Runner = SERIAL) -> Fits:
    """The fits of all features. `folds` numbers each row's fold, for `fold_scores`."""
    if not is_plain(sample):
        return ConditionalFitter(sample, folds).rank(sample, runner)
    fitter = MarginalFitter(sample.y, folds)
    runs = [run for _, part in sample.columns.parts() for run in fitter.scan(part, runner)]
    residuals = np.eye(fitter.strata.classes)[:, fitter.strata.y] - fitter.shares[:, None]
    return fitter.fits(Null.of(sample, fitter.null, residuals), runs)
