"""A feature matrix read in column blocks, so that it is never copied whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from widefit._core.arrays import Array
from widefit._core.runner import SERIAL, Runner

R = TypeVar("R")

BLOCK_CELLS = 2**16  # As float64, a block and its square stay in a core's cache.
_READ_CELLS = 2**22  # Files, and arrays stored by row, are read in longer runs.


def medians(x: Array) -> Array:
    """Each column's median, ignoring NaN; 0 for an empty column.

    Where a column has just two values the lower middle one is taken, so that it stays binary.
    """
    ordered = np.sort(x, axis=0)
    known = (~np.isnan(ordered)).sum(axis=0)
    at = np.arange(x.shape[1])
    last = np.maximum(known - 1, 0)
    lower, upper = ordered[last // 2, at], ordered[(last + 1) // 2, at]
    binary = (lower == ordered[0]) & (upper == ordered[last, at]) & (known > 2)
    return np.nan_to_num(np.where(binary, lower, (lower + upper.astype(float)) / 2))


def fill_medians(x: Array) -> Array:
    """`x` with each NaN set to its column's median; `x` itself if it has none."""
    if x.dtype.kind != "f":
        return x
    gaps = np.isnan(x)
    holed = np.flatnonzero(gaps.any(axis=0))
    if not holed.size:
        return x
    filled = x.astype(np.float64, order="F")
    filled[:, holed] = np.where(gaps[:, holed], medians(filled[:, holed]), filled[:, holed])
    return filled


def is_dask(source: Any) -> bool:
    """Whether `source` is a Dask array, without importing Dask."""
    return type(source).__module__.startswith("dask") and hasattr(source, "chunks")


@dataclass(frozen=True, eq=False)
class Columns:
    """Some rows of a matrix.

    `source` has a `shape` and answers `source[:, columns]`: a NumPy array or memory map, a CSC
    matrix, a Dask array or a file reader. With `impute`, missing values read as the median of
    their column over `rows`, so each fold learns its own.
    """

    source: Any
    rows: Array | None = None
    impute: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        n, p = self.source.shape
        return (n if self.rows is None else len(self.rows)), p

    def subset(self, rows: Array) -> "Columns":
        """These rows (by position), without a copy."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def read(self, columns: slice | Array) -> Array:
        """The columns in their stored type. Possibly a view: never write to it."""
        block = self.source[:, columns]
        block = block.toarray() if hasattr(block, "toarray") else np.asarray(block)
        if self.rows is not None:
            by_column = block.strides[0] < block.strides[1]
            block = block.T.take(self.rows, axis=1).T if by_column else block[self.rows]
        return fill_medians(block) if self.impute else block

    def take(self, columns: Any) -> Array:
        """The columns at these positions, as float64."""
        columns = np.asarray(columns, dtype=np.intp)
        if not columns.size:
            return np.empty((self.shape[0], 0))
        return np.asfortranarray(self.read(columns), dtype=np.float64)

    def dense(self) -> Array:
        """The whole matrix as float64, stored by column. Possibly a view: never write to it."""
        return np.asfortranarray(self.read(slice(None)), dtype=np.float64)

    def map(
        self,
        function: Callable[[Array, slice], R],
        runner: Runner = SERIAL,
        cells: int = BLOCK_CELLS,
    ) -> list[R]:
        """`function(block, its columns)` for each block of about `cells` values, left to right.

        Blocks come in their stored type. A Dask array's blocks are mapped where they live.
        """
        n, p = self.shape
        if is_dask(self.source):
            parts = self._map_on_cluster(function, cells)
        else:
            width = max(cells // n, 1)
            run = max(_READ_CELLS // (n * width), 1) * width
            spans = [slice(start, min(start + run, p)) for start in range(0, p, run)]
            work = partial(self._map_span, function, width, 0)
            parts = runner.map(work, spans, "Reading features", threads=True)
        return [result for part in parts for result in part]

    def _map_span(
        self, function: Callable[[Array, slice], R], width: int, shift: int, span: slice
    ) -> list[R]:
        block, first = self.read(span), shift + span.start
        ends = [(a, min(a + width, block.shape[1])) for a in range(0, block.shape[1], width)]
        return [function(block[:, a:b], slice(first + a, first + b)) for a, b in ends]

    def _map_on_cluster(self, function: Callable[[Array, slice], R], cells: int) -> list[list[R]]:
        import dask

        array = self.source
        if array.numblocks[0] > 1:
            array = array.rechunk({0: -1, 1: "auto"})
        starts = np.cumsum((0, *array.chunks[1]))
        work = dask.delayed(_ChunkWork(function, cells, self.rows, self.impute), traverse=False)
        chunks = zip(array.to_delayed().ravel(), starts[:-1], strict=True)
        return list(dask.compute(*[dask.delayed(_call)(work, c, int(s)) for c, s in chunks]))


class _ChunkWork:
    """What a cluster's worker does with one chunk. Opaque, so that Dask ships it whole."""

    def __init__(self, function: Any, cells: int, rows: Array | None, impute: bool) -> None:
        self.function, self.cells, self.rows, self.impute = function, cells, rows, impute

    def on(self, chunk: Any, start: int) -> list[Any]:
        columns = Columns(chunk, self.rows, self.impute)
        n, p = columns.shape
        work = partial(columns._map_span, self.function, max(self.cells // n, 1), start)
        return SERIAL.map(work, [slice(0, p)], "")[0]


def _call(work: _ChunkWork, chunk: Any, start: int) -> list[Any]:
    return work.on(chunk, start)
