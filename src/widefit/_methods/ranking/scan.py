"""One pass over the features, for each one's marginal logistic fit."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.columns import BLOCK_CELLS, Columns
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Sample
from widefit._engine.scaling import reciprocal, standardize
from widefit._methods.ranking import counts as counting
from widefit._methods.ranking.conditional import ConditionalFitter
from widefit._methods.ranking.fits import Fits, FoldClasses, Null, apart, odds_ratio
from widefit._methods.ranking.tabular import fit_tables

SCAN_CELLS = 2**22


class _Found(NamedTuple):
    """Some features' fits. `sums` is by stratum, and `spread` is the centred sum of squares."""

    loss: Array
    slopes: Array
    sums: Array
    spread: Array
    separates: Array
    stalled: int


class MarginalFitter:
    """Fits the features of a block to one response, with no weights and no covariates."""

    def __init__(self, y: Array, folds: Array | None = None) -> None:
        self.sample = Sample(Columns(np.empty((len(y), 0))), y, "classes")
        self.strata = FoldClasses(self.sample, folds)
        self.null = float(self.strata.sizes @ np.log(len(y) / self.strata.sizes) / len(y))

    def __call__(self, block: Array, span: slice | None = None) -> tuple[Any, ...]:
        """The block's part of each array of `Fits`, and how many of its fits stalled."""
        strata, width = self.strata, block.shape[1]
        parts = []
        if strata.classes > 1:
            tables = counting.tabulate(block, strata.codes, strata.count)
            rest = np.delete(np.arange(width), tables.columns)
            if tables.columns.size:
                parts.append((tables.columns, self._from_tables(tables.counts)))
            if rest.size:
                values = block if len(rest) == width else block[:, rest]
                parts.append((rest, self._from_values(values)))
        return self._joined(width, parts)

    def losses(self, block: Array) -> Array:
        """The loss of each column."""
        return np.asarray(self(block)[0])

    def _joined(self, width: int, parts: list[tuple[Array, _Found]]) -> tuple[Any, ...]:
        loss, slopes = np.full(width, self.null), np.zeros((width, self.strata.classes))
        sums, spread = np.zeros((width, self.strata.count)), np.zeros(width)
        separates = np.zeros(width, dtype=bool)
        for at, found in parts:
            loss[at], slopes[at], sums[at], spread[at], separates[at], _ = found
        varies = spread > 0
        scores = self.strata.between(sums) * reciprocal(spread)
        return (
            np.where(varies, np.minimum(loss, self.null), self.null),
            np.where(varies, odds_ratio(slopes), 0.0),
            scores[0].copy(),
            ~varies,
            separates & varies,
            scores[1:].astype(np.float32),
            sum(found.stalled for _, found in parts),
        )

    def _from_tables(self, counts: Array) -> _Found:
        n, values = len(self.strata.y), np.arange(counting.LEVELS, dtype=np.float64)
        counts = counts.astype(np.float64)
        tables = np.einsum(
            "jfkv->jkv", counts.reshape(len(counts), -1, self.strata.classes, len(values))
        )
        totals, slopes, stalled = fit_tables(tables)
        sums = (counts.reshape(-1, len(values)) @ values).reshape(len(counts), -1)
        overall = np.einsum("jkv->jv", tables)
        spread = overall @ values**2 - (overall @ values) ** 2 / n
        seen = tables > 0
        least, most = seen.argmax(axis=2), len(values) - 1 - seen[:, :, ::-1].argmax(axis=2)
        return _Found(totals / n, slopes, sums, spread, apart(least.T, most.T), stalled)

    def _from_values(self, block: Array) -> _Found:
        n, step, parts = len(block), max(2 * BLOCK_CELLS // len(block), 8), []
        for start in range(0, block.shape[1], step):
            z, _, scale = standardize(block[:, start : start + step])
            parts.append((scale, z.T @ self.strata.indicators.T, *self._general.exact(z, scale)))
        *arrays, stalled = zip(*parts, strict=True)
        scale, sums, loss, slopes = map(np.concatenate, arrays)
        separates = self.strata.separated_by(block)
        return _Found(loss, slopes, sums * scale[:, None], n * scale**2, separates, sum(stalled))

    @cached_property
    def _general(self) -> ConditionalFitter:
        return ConditionalFitter(self.sample, self.strata)


def is_plain(sample: Sample) -> bool:
    """Whether the fits need neither weights nor covariates. With one class there is none to do."""
    return (sample.weights is None and not len(sample.keep)) or not np.ptp(sample.y)


def rank(sample: Sample, folds: Array | None = None, runner: Runner = SERIAL) -> Fits:
    """The fits of all features. `folds` numbers each row's fold, for `fold_scores`."""
    if not is_plain(sample):
        return ConditionalFitter(sample, FoldClasses(sample, folds)).rank(sample, runner)
    fitter, (n, p) = MarginalFitter(sample.y, folds), sample.shape
    strata = fitter.strata
    # With few rows, it is the tables that would fill the memory.
    cells = min(SCAN_CELLS, max(2**18 // strata.count, 16) * n)
    *parts, stalled = zip(*sample.columns.map(fitter, runner, cells), strict=True)
    joined = [np.concatenate(part, axis=-1) for part in parts]
    residuals = np.eye(strata.classes)[:, strata.y] - strata.sizes[:, None] / n
    null = Null.of(sample, fitter.null, residuals)
    return Fits(null, sum(stalled), *joined, np.ones(p, dtype=bool))  # type: ignore[call-arg]
