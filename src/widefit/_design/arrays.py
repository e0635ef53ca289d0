"""The design of `x=` given as a matrix, which may be too large to copy."""

import os
import zlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design import observed
from widefit._design.design import Design, Rows, new_sample
from widefit._design.encoding import read_numbers
from widefit._design.factor import as_numbers
from widefit._design.missing import Gaps, check_finite, suspect_columns, usable_rows
from widefit._design.plink import Genotypes, open_genotypes
from widefit._design.response import Observed, Wanted, learn_response
from widefit._design.table import Table, default_names, is_frame, normalize
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns, coded_medians, is_dask
from widefit._engine.sample import Sample
from widefit._errors import DataError, TooLargeError, warn

_COPIED_BYTES = 2**23  # A smaller array is copied, so that later edits cannot reach the fit.
_MOST_DENSE_CELLS = 2**31


def open_matrix(x: Any, argument: str) -> Any:
    """`x` as a source for `Columns`."""
    if isinstance(x, str | os.PathLike):
        return open_genotypes(x, argument)
    if hasattr(x, "to_dask_array"):
        raise DataError(
            f"`{argument}` is a Dask DataFrame. Pass `{argument}.to_dask_array(lengths=True)`."
        )
    if hasattr(x, "tocsc"):
        x = x.tocsc() if x.ndim == 2 else x
    elif is_dask(x):
        x = x.copy().compute_chunk_sizes() if np.isnan(x.shape).any() else x
    elif not isinstance(x, np.memmap | Genotypes):
        try:
            x = np.ma.filled(x.astype(np.float64), np.nan) if np.ma.isMA(x) else np.asarray(x)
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


def row_labels(source: Any) -> pd.Index:
    """The labels against which the order of `y` is checked: a PLINK file's subjects, or none."""
    if not isinstance(source, Genotypes):
        return observed.positional(source.shape[0])
    labels = pd.Index(source.subjects)
    # pandas reads identifiers such as 1001 as numbers, and so will have read those of `y`.
    return labels.astype(np.int64) if labels.str.fullmatch(r"[1-9]\d{0,17}|0").all() else labels


def snapshot(x: Any) -> Any:
    """A private copy of a small matrix; a large one as it is."""
    if isinstance(x, str | os.PathLike) and os.fspath(x).endswith(".bed"):
        return os.path.abspath(os.path.expanduser(x))
    if hasattr(x, "tocsc") and x.ndim == 2:
        return x.tocsc(copy=x.data.nbytes <= _COPIED_BYTES) if x.format == "csc" else x.tocsc()
    small = type(x) is np.ndarray and x.nbytes <= _COPIED_BYTES
    return x.copy(order="K") if small else x


def as_frame(data: Any, argument: str, labels: pd.Index) -> pd.DataFrame:
    """A matrix of any kind as new rows for a fit to a table, whose columns had these labels."""
    source = open_matrix(data, argument)
    if _has_names(source, list(labels)):
        labels = labels[labels.map(str).isin(source.names)]
        source = source.matched(list(labels), None)
    _check_width(source, argument, len(labels))
    return pd.DataFrame(Columns(source).read(slice(None)), columns=labels, copy=False)


def _has_names(source: Any, names: list[Hashable]) -> bool:
    return isinstance(source, Genotypes) and not set(source.names).isdisjoint(map(str, names))


def _check_width(source: Any, argument: str, p: int) -> None:
    if source.shape[1] != p:
        raise DataError(f"`{argument}` has {source.shape[1]:,} columns, but `x` had {p:,}.")


def _policy(source: Any, missing: str) -> str:
    """Nearly every subject lacks some call, so genotypes are imputed and not dropped."""
    return "median" if isinstance(source, Genotypes) and missing == "drop" else missing


@dataclass(frozen=True, eq=False)
class ArrayDesign(Design):
    """`raw` has the rows used, with their gaps. The columns `holed` have learned medians.

    `checksum` covers a spread of columns, to notice edits to a matrix that is read in place.
    """

    missing: str
    checksum: int
    raw: Columns
    holed: Array

    def new_rows(self, data: Any) -> Rows:
        if is_frame(data):
            source = Table.of(data, "newdata")
            index = source.frame.index
        else:
            source = open_matrix(data, "newdata")
            index = pd.RangeIndex(source.shape[0])
        imputed = _policy(source, self.missing) == "median"
        return Rows(partial(self._take, source), index, imputed=imputed)

    def medians(self, columns: Array) -> Array:
        """Always learned, as new rows from a PLINK file are imputed even if the fit's were not."""
        fills, unknown = self.sample.columns.fills, ~np.isin(columns, self.holed)
        values = np.zeros(len(columns)) if fills is None else fills[columns]
        values[unknown] = self.raw.medians(columns[unknown])
        return values

    def _take(self, source: Any, columns: Array) -> Array:
        if isinstance(source, Table):
            x = self._from_table(source, "newdata", columns)[0]
        else:
            source, found = self._located(source, "newdata", columns)
            x = Columns(source).take(found)
        odd = suspect_columns(x)
        check_finite(x[:, odd], [self.names[j] for j in columns[odd]])
        return x

    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        x, y = observed.unpack_pair(data, argument)
        every = np.arange(len(self.names))
        if is_frame(x):
            source, index = self._from_table(x, argument, every)
        else:
            source = self._located(x, argument, every)[0]
            index = row_labels(source)
        seen, policy = observed.from_values(y, index), _policy(source, self.missing)
        gaps, holed = _scan(Columns(source), self.names)
        rows = usable_rows(gaps, observed.response_gaps(seen), policy, argument, fewest=2)
        columns = Columns(source, None if len(rows) == len(index) else rows)
        if policy == "median" and holed.size:
            fills = np.zeros(len(every))
            fills[holed] = self.medians(holed)
            columns = replace(columns, fills=fills)
        coded = self.response.encode(observed.on_rows(seen, rows).values)
        return new_sample(columns, coded, self.response, None), rows

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        validation = self.sample.validation
        unfilled = validation is None or validation.columns.fills is None
        if not self.imputed and unfilled:
            return super().split(train, test)
        wanted = self.holed if unfilled else np.arange(len(self.names))
        known = self.raw.subset(train).imputing(wanted)
        if validation is not None and not unfilled:
            validation = replace(validation, columns=replace(validation.columns, fills=known.fills))
        sample = replace(self.sample.subset(train), columns=known, validation=validation)
        rest = replace(self.raw.subset(test), fills=known.fills)
        return sample, Rows(rest.take, self.index[test])

    def check_unchanged(self) -> None:
        if _checksum(self.raw.source) != self.checksum:
            raise DataError(
                "`x` has changed since the fit. A large `x` is read in place, not copied: "
                "restore it, or fit again."
            )

    def _from_table(self, data: Any, argument: str, columns: Array) -> tuple[Array, pd.Index]:
        table = Table.of(data, argument)
        named = any(name in table.position for name in self.names)
        if not named and len(table.labels) == len(self.names):
            return read_numbers(table, columns), table.frame.index
        found = table.locate([self.names[j] for j in columns])
        return read_numbers(table, found), table.frame.index

    def _located(self, data: Any, argument: str, columns: Array) -> tuple[Any, Array]:
        """A new matrix, and where it has these design columns. SNPs go by name."""
        source, own = open_matrix(data, argument), self.raw.source
        if isinstance(source, Genotypes) and isinstance(own, Genotypes):
            names = [self.names[j] for j in columns]
            return source.matched(names, own.alleles[columns]), np.arange(len(columns))
        _check_width(source, argument, len(self.names))
        return source, columns


def _spread(source: Any) -> Array:
    """Some evenly spaced columns, as they are stored."""
    spread = np.unique(np.linspace(0, source.shape[1] - 1, 64).astype(np.intp))
    return np.ascontiguousarray(Columns(source, coded=True).read(spread))


def _checksum(source: Any) -> int:
    return 0 if is_dask(source) else zlib.crc32(_spread(source).tobytes())


def _check_codes(source: Any) -> None:
    """Warn of genotypes loaded by bed-reader as bytes, whose missing calls look like numbers."""
    if isinstance(source, np.ndarray) and source.dtype == np.int8:
        some = _spread(source)
        absent = some == Genotypes.absent
        if absent.any() and (absent | ((some >= 0) & (some <= 2))).all():
            warn(
                f"`x` looks like genotypes with {Genotypes.absent} for a missing call, and that is "
                "read as a number. Give the path of the .bed file as `x`, or use NaN."
            )


def _faults(absent: int | None, block: Array, span: slice) -> tuple[Array, ...] | None:
    """A block's suspect columns, their counts of gaps, its rows with gaps, and their peaks."""
    if absent is not None:
        gaps = block == absent
        counts = gaps.view(np.uint8).sum(axis=0, dtype=np.int32)
        odd = np.flatnonzero(counts)
        return odd + span.start, counts[odd], np.packbits(gaps.any(axis=1)), np.zeros(len(odd))
    odd = suspect_columns(block)
    if not odd.size:
        return None
    gaps = np.isnan(block[:, odd])
    peaks = np.abs(np.where(gaps, 0, block[:, odd])).max(axis=0)
    return odd + span.start, gaps.sum(axis=0), np.packbits(gaps.any(axis=1)), peaks


def _calls(block: Array, span: slice) -> tuple[Array, int]:
    """The medians of a block of genotypes, and its number of missing calls."""
    return coded_medians(block), int(np.count_nonzero(block == Genotypes.absent))


def _scan(columns: Columns, names: list[Hashable]) -> tuple[Gaps, Array]:
    """The missing values, and the columns that have them. Refuses infinity."""
    source, n = columns.source, columns.shape[0]
    gaps, holed = Gaps(n), [np.empty(0, dtype=np.intp)]
    if hasattr(source, "tocsc"):
        clean = not suspect_columns(source.data[:, None]).size
    else:
        masked = np.ma.isMA(getattr(source, "_meta", None))  # A Dask array of masked chunks.
        clean = source.dtype.kind != "f" and columns.absent is None and not masked
    if clean or not n:
        return gaps, holed[0]
    faults = replace(columns, coded=True).map(partial(_faults, columns.absent), cells=2**21)
    for odd, counts, rows, peaks in filter(None, faults):
        check_finite(peaks[None, :], [names[j] for j in odd])
        gaps.rows |= np.unpackbits(rows, count=n).view(bool)
        gaps.counts.update((names[j], int(k)) for j, k in zip(odd, counts, strict=True) if k)
        holed.append(odd[counts > 0])
    return gaps, np.concatenate(holed)


def build(source: Any, seen: Observed, wanted: Wanted, missing: str, blocks: bool) -> ArrayDesign:
    """The design of a matrix. Unless the method reads `blocks`, it is held as float64."""
    n, p = source.shape
    if not blocks and n * p > _MOST_DENSE_CELLS:
        raise TooLargeError(
            f"`x` is {n:,} x {p:,}, which this method would hold as {8 * n * p / 1e9:,.0f} GB of "
            "floats. Pass fewer columns: `sis` and `rank_features` can screen them in blocks."
        )
    names = source.names if isinstance(source, Genotypes) else default_names(p)
    missing = _policy(source, missing)
    calls = missing == "median" and isinstance(source, Genotypes)
    gaps, holed = (Gaps(n), np.arange(p)) if calls else _scan(Columns(source), names)
    rows = usable_rows(gaps, observed.response_gaps(seen), missing, "x")
    response, y = learn_response(observed.on_rows(seen, rows), wanted)
    _check_codes(source)
    columns = raw = Columns(source, None if len(rows) == n else rows)
    filled = 0
    if calls:  # One pass gives every median, with which the fit can predict without its file.
        fills, counts = zip(*replace(raw, coded=True).map(_calls, cells=2**20), strict=True)
        columns, filled = replace(raw, fills=np.concatenate(fills)), sum(counts)
    elif missing == "median" and holed.size:
        gaps, holed = (gaps, holed) if len(rows) == n else _scan(raw, names)
        columns, filled = raw.imputing(holed), sum(gaps.counts.values())
    else:
        holed = holed[:0]
    sample = new_sample(columns if blocks else columns.dense(), y, response, None)
    index, checksum = pd.RangeIndex(n), _checksum(source)
    return ArrayDesign(sample, names, response, index, rows, filled, missing, checksum, raw, holed)
