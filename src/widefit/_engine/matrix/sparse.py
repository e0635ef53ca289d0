"""A sparse matrix, whose moments, counts and products cost only its nonzeros."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from widefit._engine.matrix.columns import PIECE_FEATURES, READING, Columns, OfPiece, R
from widefit._engine.matrix.statistics import Moments, ValueCounts
from widefit._engine.runtime.arrays import Array, runs
from widefit._engine.runtime.runner import SERIAL, Runner


class SparseColumns(Columns):
    """The source is a CSC matrix. Zero is the origin of a column, unless it is mostly nonzero."""

    _picks_from_source = True

    def _nonzeros(self) -> Any:
        """X as float64, with no repeated entry. Possibly the source itself: never write to it."""
        x = self.source
        if not x.has_canonical_format:
            x = x.copy()
            x.sum_duplicates()
        x = (x if self.rows is None else x[self.rows]).astype(np.float64, copy=False)
        if self.fills is not None and not self.coded and (gaps := np.isnan(x.data)).any():
            x = x.copy()
            x.data[gaps] = self.fills[np.searchsorted(x.indptr, np.flatnonzero(gaps), "right") - 1]
        return x

    def map_pieces(self, work: OfPiece[R], runner: Runner, cells: int) -> list[R]:
        x = self._nonzeros()
        spans = runs(x.shape[1], min(_width(x, cells), PIECE_FEATURES))
        return runner.map(lambda s: work(SparseColumns(x[:, s]), s), spans, READING, threads=True)

    def moments(self, vectors: Array, weights: Array, runner: Runner = SERIAL) -> Moments:
        x = self._nonzeros()
        squares = type(x)((x.data**2, x.indices, x.indptr), x.shape).T @ weights.T
        found = Moments(np.zeros(x.shape[1]), x.T @ vectors.T, squares)
        return self._mended(found, np.flatnonzero(~_mostly_zero(x)), vectors, weights, runner)

    def to_features(self, vectors: Array, runner: Runner = SERIAL) -> Array:
        return np.asarray(self._nonzeros().T @ vectors.T).T

    def to_rows(self, slopes: Array, runner: Runner = SERIAL) -> Array:
        return np.asarray(self._nonzeros() @ slopes.T).T

    def value_counts(self, groups: Array, size: int, weights: Array) -> ValueCounts:
        """A column's values are zero, and then each of its nonzeros."""
        x = self._nonzeros()
        columns = np.flatnonzero(_mostly_zero(x))
        x, count = x if len(columns) == x.shape[1] else x[:, columns], len(columns)
        edges, stored = x.indptr + np.arange(count + 1, dtype=np.intp), np.diff(x.indptr)
        feature, group = np.repeat(np.arange(count), stored), groups[x.indices]
        places, cells = np.arange(x.nnz) + feature + 1, feature * size + group
        values, table = np.zeros(edges[-1]), np.zeros((edges[-1], size))
        values[places], table[places, group] = x.data, weights[x.indices]
        weight, rows = (
            np.bincount(groups, w, size) - np.bincount(cells, own, count * size).reshape(-1, size)
            for w, own in ((weights, weights[x.indices]), (None, None))
        )
        table[edges[:-1]] = weight * (rows > 0)
        unit = np.maximum.reduceat(np.abs(values), edges[:-1])
        values /= np.repeat(np.where(unit > 0, unit, 1.0), stored + 1)
        return ValueCounts(columns, edges, values, table, unit)

    def shuffles(self, columns: Array, draws: Array, pools: Array, cells: int) -> Iterator[Any]:
        whole, n, inverses = self._nonzeros(), self.shape[0], np.argsort(pools, axis=2)
        for span in runs(len(draws), _width(whole, cells)):
            x = whole[:, columns[span]]
            column = np.repeat(np.arange(x.shape[1]), np.diff(x.indptr))
            values, entry = x.data[np.lexsort((x.data, column))], np.arange(x.nnz)
            # In a sorted column, negative values come first and the rest follow the zeros.
            places = entry - np.where(values < 0, x.indptr[column], x.indptr[column + 1] - n)
            outer, inner = np.divmod(draws[span][column], pools.shape[1])
            rows = inverses[1, inner, inverses[0, outer, places]]
            yield SparseColumns(type(x)((values, rows, x.indptr), x.shape))


def _mostly_zero(x: Any) -> Array:
    return np.asarray(np.diff(x.indptr) <= x.shape[0] / 2)


def _width(x: Any, cells: int) -> int:
    """How many columns have about so many nonzeros."""
    return int(cells * x.shape[1] // max(x.nnz, 1))
