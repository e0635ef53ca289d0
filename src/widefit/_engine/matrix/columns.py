"""A feature matrix read in column blocks, so that it is never copied whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from widefit._engine.runtime.arrays import Array, by_column, runs
from widefit._engine.runtime.runner import SERIAL, Runner

if TYPE_CHECKING:
    from widefit._engine.matrix.packed import Packed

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


def _code_counts(absent: int, block: Array, span: slice | None = None) -> Array:
    counts = [(block == v).view(np.uint8).sum(axis=0, dtype=np.int32) for v in (0, 1, 2, absent)]
    return np.column_stack(counts)


def coded_medians(codes: Array) -> Array:
    """`medians` of genotypes 0, 1 and 2. Any other code is missing."""
    return counted_medians(_code_counts(-1, codes))


def counted_medians(counts: Array) -> Array:
    """`medians` of genotypes, from a row for each that starts with its counts of 0, 1 and 2."""
    upto = np.cumsum(np.ascontiguousarray(counts[:, :3].T), axis=0)
    last = np.maximum(upto[2] - 1, 0)
    least, lower, upper, most = (
        (upto <= k).sum(axis=0) for k in (0, last // 2, -(-last // 2), last)
    )
    binary = (lower == least) & (upper == most) & (upto[2] > 2)
    return np.where(upto[2] > 0, np.where(binary, lower, (lower + upper) / 2), 0.0)


def _block_medians(coded: bool, block: Array, span: slice) -> Array:
    coded = coded or (block.dtype == np.int8 and block.view(np.uint8).max() <= 2)
    return coded_medians(block) if coded else medians(block.astype(np.float64, order="F"))


def _filled(block: Array, absent: int | None, fills: Array | None) -> Array:
    """`block` with `fills`, or else NaN, where it holds NaN or the code `absent`."""
    if absent is None and (fills is None or block.dtype.kind != "f"):
        return block
    gaps = np.isnan(block) if absent is None else block == absent
    if not gaps.any():
        return block
    if fills is None:
        fills = np.full(1, np.nan, dtype=np.float32)
    elif absent is not None:  # A median genotype is seldom a half, so most blocks stay bytes.
        fills = fills.astype(np.float32 if (fills % 1).any() else block.dtype)
    block = block.astype(fills.dtype)
    np.copyto(block, fills, where=gaps)
    return block


def is_dask(source: Any) -> bool:
    """Whether `source` is a Dask array, without importing Dask."""
    return type(source).__module__.startswith("dask") and hasattr(source, "numblocks")


def _gather(source: Any, columns: slice | Array) -> Array:
    """Some columns of a source, as a NumPy array."""
    by_row = isinstance(source, np.ndarray) and source.flags.c_contiguous
    if by_row and not isinstance(columns, slice):
        block = source.take(columns, axis=1)  # Indexing would stride down each column in turn.
    else:
        block = source[:, columns]
    block = block.compute() if is_dask(block) else block
    if np.ma.isMA(block):
        return np.ma.filled(block.astype(np.float64), np.nan)
    return block.toarray() if hasattr(block, "toarray") else np.asarray(block)


def _shifted(function: Callable[[Array, slice], R], start: int, block: Array, span: slice) -> R:
    return function(block, slice(start + span.start, start + span.stop))


@dataclass(frozen=True, eq=False)
class Joined:
    """Matrices side by side, as a source. `Columns.join` makes one."""

    parts: tuple["Columns", ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(part.shape[1] for part in self.parts)


@dataclass(frozen=True, eq=False)
class Columns:
    """Some rows of a matrix.

    `source` has a `shape` and answers `source[:, columns]`: a NumPy array or memory map, a CSC
    matrix, a Dask array or a file reader. A reader of genotypes marks missing calls with its code
    `absent`, which `coded` leaves in place. Otherwise a missing value reads as its column's entry
    of `fills`, or as NaN. Subsets keep the fills, as the rows of an imputed table would.
    """

    source: Any
    rows: Array | None = None
    fills: Array | None = None
    coded: bool = False

    @classmethod
    def join(cls, matrices: Sequence["Columns"]) -> "Columns":
        """Matrices of equally many rows, side by side. Each is still read in its own way."""
        parts = [part for matrix in matrices for _, part in matrix.parts() if part.shape[1]]
        if len(parts) <= 1:
            return parts[0] if parts else matrices[0]
        source = Joined(tuple(replace(part, fills=None) for part in parts))
        if all(part.fills is None for part in parts):
            return cls(source)
        fills = [np.full(p.shape[1], np.nan) if p.fills is None else p.fills for p in parts]
        return cls(source, fills=np.concatenate(fills))

    def parts(self) -> list[tuple[slice, "Columns"]]:
        """Each of the matrices that were joined, with these rows and fills, and its place."""
        if not isinstance(self.source, Joined):
            return [(slice(0, self.shape[1]), self)]
        parts, start = [], 0
        for part in self.source.parts:
            span = slice(start, start := start + part.shape[1])
            fills = None if self.fills is None or self.coded else self.fills[span]
            own = part if self.rows is None else part.subset(self.rows)
            parts.append((span, replace(own, fills=fills)))
        return parts

    def among_parts(self, columns: Array) -> list[tuple["Columns", Array, Array]]:
        """Each part that has some of `columns`, where they are in that list, and where in it."""
        found = []
        for span, part in self.parts():
            at = np.flatnonzero((columns >= span.start) & (columns < span.stop))
            if at.size:
                found.append((part, at, columns[at] - span.start))
        return found

    @property
    def shape(self) -> tuple[int, int]:
        n, p = self.source.shape
        return (n if self.rows is None else len(self.rows)), p

    @property
    def absent(self) -> int | None:
        """The source's code for a missing value, if that is not NaN."""
        return getattr(self.source, "absent", None)

    def packed(self) -> "Packed | None":
        """These rows as packed genotypes, if the source has them so."""
        if not getattr(self.source, "is_packed", False):
            return None
        from widefit._engine.matrix.packed import Packed  # Reading alone need not wait for numba.

        stored, fills = self.source.shape[0], None if self.coded else self.fills
        rows = np.arange(stored) if self.rows is None else self.rows
        return Packed(self.source.bits, self.source.positions, stored, rows, fills)

    def nonzeros(self) -> Any:
        """These rows as a float64 CSC matrix with no repeated entry, if the source is sparse.

        Possibly the source itself: never write to it.
        """
        if not hasattr(self.source, "tocsc"):
            return None
        x = self.source.tocsc()
        if not x.has_canonical_format:
            x = x.copy()
            x.sum_duplicates()
        x = (x if self.rows is None else x[self.rows]).astype(np.float64, copy=False)
        if self.fills is not None and not self.coded and (gaps := np.isnan(x.data)).any():
            x = x.copy()
            x.data[gaps] = self.fills[np.searchsorted(x.indptr, np.flatnonzero(gaps), "right") - 1]
        return x

    def genotype_counts(self, runner: Runner = SERIAL) -> Array:
        """For each column of a source with a code `absent`: its counts of 0, 1, 2 and that code."""
        if packed := self.packed():
            return packed.counts(runner=runner)[:, 0]
        work = partial(_code_counts, self.source.absent)
        return np.concatenate(replace(self, coded=True).map(work, runner, 2**20))

    def subset(self, rows: Array) -> "Columns":
        """These rows (by position), without a copy."""
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def read(self, columns: slice | Array) -> Array:
        """The columns in their stored type. Possibly a view: never write to it."""
        if isinstance(self.source, Joined):
            return self._read_parts(columns)
        block = _gather(self.source, columns)
        if self.rows is not None:
            stored_by_column = block.strides[0] < block.strides[1]
            block = block.T.take(self.rows, axis=1).T if stored_by_column else block[self.rows]
        if self.coded:
            return block
        return _filled(block, self.absent, None if self.fills is None else self.fills[columns])

    def _read_parts(self, columns: slice | Array) -> Array:
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        block = np.empty((self.shape[0], len(columns)), order="F")
        for part, at, own in self.among_parts(np.asarray(columns)):
            block[:, at] = part.take(own)
        return block

    def take(self, columns: Any) -> Array:
        """The columns at these positions, as float64."""
        columns = np.asarray(columns, dtype=np.intp)
        if not columns.size:
            return np.empty((self.shape[0], 0))
        if is_dask(self.source):  # In any other order, Dask would shuffle whole chunks.
            ordered, back = np.unique(columns, return_inverse=True)
            return np.asfortranarray(self.read(ordered)[:, back], dtype=np.float64)
        block = self.read(columns)
        return block if block.flags.f_contiguous and block.dtype == np.float64 else by_column(block)

    def dense(self) -> Array:
        """The whole matrix as float64, stored by column. Possibly a view: never write to it."""
        return np.asfortranarray(self.read(slice(None)), dtype=np.float64)

    def medians(self, columns: Array) -> Array:
        """The medians of the known values in these columns."""
        if isinstance(self.source, Joined):
            values = np.empty(len(columns))
            for part, at, own in self.among_parts(np.asarray(columns)):
                values[at] = part.medians(own)
            return values
        if packed := self.packed():
            return counted_medians(packed.take(columns).counts()[:, 0])
        ordered, back = np.unique(columns, return_inverse=True)
        work = partial(_block_medians, self.absent is not None)
        parts = replace(self, coded=True).map(work, cells=2**20, columns=ordered)
        return np.concatenate([np.empty(0), *parts])[back]

    def map(
        self,
        function: Callable[[Array, slice], R],
        runner: Runner = SERIAL,
        cells: int = BLOCK_CELLS,
        columns: Array | None = None,
    ) -> list[R]:
        """`function(block, its columns)` for each block of about `cells` values, left to right.

        Blocks come in their stored type. A Dask array's blocks are mapped where they live. Given
        `columns` (rising, without repeats), only those are read, and the slices count among them.
        """
        n, p = self.shape
        count = p if columns is None else len(columns)
        columns = None if count == p else columns
        if isinstance(self.source, Joined):
            parts = [
                part.map(partial(_shifted, function, int(at[0])), runner, cells, own)
                for part, at, own in self.among_parts(np.arange(p) if columns is None else columns)
            ]
        elif count and is_dask(self.source):
            parts = self._map_on_cluster(function, cells, columns)
        else:
            width = max(cells // n, 1)
            run = max(_READ_CELLS // (self.source.shape[0] * width), 1) * width
            spans = runs(count, run)
            work = partial(self._map_span, function, width, columns)
            parts = runner.map(work, spans, "Reading features", threads=True)
        return [result for part in parts for result in part]

    def _map_span(
        self, function: Callable[[Array, slice], R], width: int, columns: Array | None, span: slice
    ) -> list[R]:
        block, first = self.read(span if columns is None else columns[span]), span.start
        ends = [(a, min(a + width, block.shape[1])) for a in range(0, block.shape[1], width)]
        return [function(block[:, a:b], slice(first + a, first + b)) for a, b in ends]

    def _map_on_cluster(
        self, function: Callable[[Array, slice], R], cells: int, columns: Array | None
    ) -> list[list[R]]:
        import dask

        array = self.source
        if array.numblocks[0] > 1:
            array = array.rechunk({0: -1, 1: "auto"})
        wanted = np.arange(array.shape[1]) if columns is None else columns
        edges = np.cumsum((0, *array.chunks[1]))
        among = np.searchsorted(wanted, edges)
        work = dask.delayed(_ChunkWork(function, cells, self.rows), traverse=False)
        tasks = []
        for k, chunk in enumerate(array.to_delayed().ravel()):
            if among[k] < among[k + 1]:
                own = None if columns is None else columns[among[k] : among[k + 1]] - edges[k]
                fills = (
                    None
                    if self.fills is None or self.coded
                    else self.fills[slice(*edges[k : k + 2])]
                )
                tasks.append(dask.delayed(_on_chunk)(work, chunk, int(among[k]), own, fills))
        return list(dask.compute(*tasks))


class _ChunkWork:
    """What all chunks of a Dask array share. Opaque, so that Dask ships it whole and once."""

    def __init__(self, function: Any, cells: int, rows: Array | None) -> None:
        self.function, self.cells, self.rows = function, cells, rows


def _on_chunk(
    work: _ChunkWork, chunk: Any, start: int, columns: Array | None, fills: Array | None
) -> list[Any]:
    shifted = partial(_shifted, work.function, start)
    source = chunk.tocsc() if hasattr(chunk, "tocsc") else chunk
    return Columns(source, work.rows, fills).map(shifted, SERIAL, work.cells, columns)
