"""The design of `x=` given as a matrix, which may be too large to copy."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._core.arrays import Array
from widefit._core.columns import Columns, is_dask, medians
from widefit._core.sample import Sample
from widefit._design import observed
from widefit._design.design import Design, Rows, new_sample
from widefit._design.encoding import imputed, read_numbers
from widefit._design.factor import as_numbers
from widefit._design.missing import Gaps, check_finite, suspect_columns, usable_rows
from widefit._design.response import Observed, Wanted, learn_response
from widefit._design.table import Table, is_frame, normalize
from widefit._errors import DataError, TooLargeError

_COPIED_BYTES = 2**23  # A smaller array is copied, so that later edits cannot reach the fit.
_MOST_DENSE_CELLS = 2**31


def open_matrix(x: Any, argument: str) -> Any:
    """`x` as a source for `Columns`."""
    if hasattr(x, "tocsc"):
        x = x.tocsc()
    elif not is_dask(x) and not isinstance(x, np.memmap):
        try:
            x = x.astype(np.float64).filled(np.nan) if np.ma.isMA(x) else np.asarray(x)
        except ValueError as error:
            raise DataError(f"`{argument}` is not a rectangular matrix: {error}") from error
    if x.ndim != 2 or not x.shape[1]:
        raise DataError(
            f"`{argument}` must be a matrix with a row for each subject and a column for each "
            f"feature; got the shape {x.shape}."
        )
    if isinstance(x, np.ndarray) and x.dtype.kind in "OUS":
        columns = zip(x.T, default_names(x.shape[1]), strict=True)
        x = np.column_stack([as_numbers(normalize(pd.Series(c)), name) for c, name in columns])
    if x.dtype.kind not in "biuf":
        raise DataError(f"`{argument}` must hold real numbers, not {x.dtype}.")
    return x


def default_names(p: int) -> list[Hashable]:
    """`x1` to `xp`, for columns without names."""
    return [f"x{j}" for j in range(1, p + 1)]


def snapshot(x: Any) -> Any:
    """A private copy of a small matrix; a large one as it is."""
    if hasattr(x, "tocsc"):
        return x.tocsc(copy=x.data.nbytes <= _COPIED_BYTES) if x.format == "csc" else x.tocsc()
    small = type(x) is np.ndarray and x.nbytes <= _COPIED_BYTES
    return x.copy(order="K") if small else x


@dataclass(frozen=True, eq=False)
class ArrayDesign(Design):
    """`checksum` covers a spread of columns, to notice edits to a matrix that is read in place."""

    missing: str
    checksum: int
    raw: Columns

    def new_rows(self, data: Any, columns: Array) -> Rows:
        return self._read(data, "newdata", columns)

    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        x, y = observed.unpack_pair(data, argument)
        new = self._read(x, argument, np.arange(len(self.names)))
        seen = observed.from_values(
            y, new.index if is_frame(x) else observed.positional(len(new.x))
        )
        gaps = _scan(Columns(new.x), self.names)
        rows = usable_rows(gaps, observed.response_gaps(seen), self.missing, argument, fewest=2)
        coded = self.response.encode(observed.on_rows(seen, rows).values)
        return new_sample(np.asfortranarray(new.x[rows]), coded, self.response, None), rows

    def split(self, train: Array, test: Array) -> tuple[Sample, Callable[[Array], Rows]]:
        if self.missing != "median":
            return super().split(train, test)
        known = self.raw.subset(train)
        sample = replace(self.sample.subset(train), columns=replace(known, impute=True))
        return sample, partial(self._imputed_rows, known, test)

    def check_unchanged(self) -> None:
        if _checksum(self.raw.source) != self.checksum:
            raise DataError(
                "`x` has changed since the fit. A large `x` is read in place, not copied: "
                "restore it, or fit again."
            )

    def _imputed_rows(self, known: Columns, test: Array, columns: Array) -> Rows:
        return Rows(_impute(self.raw.subset(test).take(columns), known, columns), self.index[test])

    def _read(self, data: Any, argument: str, columns: Array) -> Rows:
        names, p = [self.names[j] for j in columns], len(self.names)
        if is_frame(data):
            table = Table.of(data, argument)
            named = any(name in table.position for name in self.names)
            found = columns if len(table.labels) == p and not named else table.locate(names)
            x, index = read_numbers(table, found), table.frame.index
        else:
            source = open_matrix(data, argument)
            if source.shape[1] != p:
                raise DataError(f"`{argument}` has {source.shape[1]:,} columns, but `x` had {p:,}.")
            x, index = Columns(source).take(columns), pd.RangeIndex(source.shape[0])
        check_finite(x, names)
        if self.missing == "median" and np.isnan(x).any():
            self.check_unchanged()
            x = _impute(x, self.raw, columns)
        return Rows(x, index)


def _impute(x: Array, known: Columns, columns: Array) -> Array:
    holed = suspect_columns(x)
    return imputed(x, holed, medians(known.take(columns[holed]))) if holed.size else x


def _checksum(source: Any) -> int:
    if is_dask(source):
        return 0
    spread = np.unique(np.linspace(0, source.shape[1] - 1, 64).astype(np.intp))
    return zlib.crc32(np.ascontiguousarray(Columns(source).read(spread)).tobytes())


def _faults(block: Array, span: slice) -> tuple[Array, Array, Array, Array] | None:
    """A block's columns with NaN or infinity, their counts of NaN, its rows with NaN, its peaks."""
    odd = suspect_columns(block)
    if not odd.size:
        return None
    gaps = np.isnan(block[:, odd])
    peaks = np.abs(np.where(gaps, 0, block[:, odd])).max(axis=0)
    return odd + span.start, gaps.sum(axis=0), np.flatnonzero(gaps.any(axis=1)), peaks


def _scan(columns: Columns, names: list[Hashable]) -> Gaps:
    gaps = Gaps(columns.shape[0])
    source = columns.source
    if source.dtype.kind != "f" or (hasattr(source, "tocsc") and np.isfinite(source.data).all()):
        return gaps
    for odd, counts, rows, peaks in filter(None, columns.map(_faults, cells=2**21)):
        check_finite(peaks[None, :], [names[j] for j in odd])
        gaps.rows[rows] = True
        gaps.counts.update((names[j], int(k)) for j, k in zip(odd, counts, strict=True) if k)
    return gaps


def build(source: Any, seen: Observed, wanted: Wanted, missing: str, blocks: bool) -> ArrayDesign:
    """The design of a matrix. Unless the method reads `blocks`, it is held as float64."""
    n, p = source.shape
    if not blocks and n * p > _MOST_DENSE_CELLS:
        raise TooLargeError(
            f"`x` is {n:,} x {p:,}, which this method would hold as {8 * n * p / 1e9:,.0f} GB of "
            "floats. Pass fewer columns: `sis` and `rank_features` can screen them in blocks."
        )
    names = default_names(p)
    gaps = _scan(Columns(source), names)
    rows = usable_rows(gaps, observed.response_gaps(seen), missing, "x")
    response, y = learn_response(observed.on_rows(seen, rows), wanted)
    raw = Columns(source, None if len(rows) == n else rows)
    filled = sum(gaps.counts.values()) if missing == "median" else 0
    columns = replace(raw, impute=bool(filled))
    sample = new_sample(columns if blocks else columns.dense(), y, response, None)
    return ArrayDesign(
        sample, names, response, pd.RangeIndex(n), rows, filled, missing, _checksum(source), raw
    )
