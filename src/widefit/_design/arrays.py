"""The design of `x=` given as a matrix, which may be too large to copy."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design import observed, phenotype
from widefit._design.design import Design, Request, learn_outcomes
from widefit._design.imputing import column_medians, imputed
from widefit._design.matrices import checksum, is_fileset, open_matrix, policy
from widefit._design.missing import Gaps, check_finite, suspect_columns, usable_rows
from widefit._design.plink import Genotypes
from widefit._design.reader import MatrixReader, Rows
from widefit._design.response import Observed
from widefit._design.table import Table, default_names, is_frame
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns, counted_medians
from widefit._engine.sample import Sample
from widefit._errors import DataError, TooLargeError

_MOST_DENSE_CELLS = 2**31


@dataclass(frozen=True, eq=False)
class ArrayDesign(Design):
    """`raw` has the rows used, with their gaps. The columns `holed` have learned medians.

    `checksum` notices edits to a matrix that is read in place. `codes` are the values that mark a
    missing phenotype, if the matrix is a fileset.
    """

    missing: str
    checksum: int
    raw: Columns
    holed: Array
    codes: tuple[int, ...] | None

    @property
    def labels(self) -> pd.Index | None:
        return getattr(self.raw.source, "subjects", None)

    @property
    def named(self) -> bool:
        return isinstance(self.raw.source, Genotypes)

    def reader(self, columns: Array | None = None) -> MatrixReader:
        snps, names, width = getattr(self.raw.source, "snps", None), self.names, len(self.names)
        if columns is None:
            return MatrixReader(np.arange(width), names, width, self.missing, snps)
        columns = np.unique(columns)
        names = [names[j] for j in columns.tolist()]
        return MatrixReader(columns, names, width, self.missing, snps and snps.take(columns))

    def medians(self, columns: Array) -> Array:
        """Always learned, as new rows from a PLINK file are imputed even if the fit's were not."""
        fills, unknown = self.sample.columns.fills, ~np.isin(columns, self.holed)
        values = np.zeros(len(columns)) if fills is None else fills[columns]
        values[unknown] = column_medians(
            self.raw, columns[unknown], self.roles.weights_on(self.rows)
        )
        return values

    def _observed(self, data: Any, argument: str) -> tuple[Rows, Observed, None]:
        x, y = observed.unpack_pair(data, argument)
        rows = self.reader().rows(x, argument)
        return rows, self._response(x, observed.from_values(y, len(rows.index), rows.labels)), None

    def _response(self, x: Any, seen: Observed) -> Observed:
        """A new response, in which PLINK's codes mean what they did at the fit."""
        if self.codes is not None:
            return phenotype.without(seen, self.codes)
        return (
            phenotype.without(seen, phenotype.codes_for(self.response)) if is_fileset(x) else seen
        )

    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        x, y = observed.unpack_pair(data, argument)
        every = np.arange(len(self.names))
        given = Table.of(x, argument) if is_frame(x) else open_matrix(x, argument)
        labels = given.frame.index if is_frame(x) else getattr(given, "subjects", None)
        source = self.reader().located(given, argument, every)[0]
        n, missing = source.shape[0], policy(source, self.missing)
        seen = self._response(x, observed.from_values(y, n, labels))
        gaps, holed = _scan(Columns(source), self.names)
        rows = usable_rows(gaps, observed.response_gaps(seen), missing, argument, fewest=2)
        columns = Columns(source, None if len(rows) == n else rows)
        if missing == "median" and holed.size:
            fills = np.zeros(len(every))
            fills[holed] = self.medians(holed)
            columns = replace(columns, fills=fills)
        return self._new_sample(columns, seen, None, None, rows)

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        validation = self.sample.validation
        unfilled = validation is None or validation.columns.fills is None
        if not self.imputed and unfilled:
            return super().split(train, test)
        wanted = self.holed if unfilled else np.arange(len(self.names))
        known = imputed(self.raw.subset(train), wanted, self.roles.weights_on(self.rows[train]))
        if validation is not None and not unfilled:
            validation = replace(validation, columns=replace(validation.columns, fills=known.fills))
        sample = replace(self.sample.subset(train), columns=known, validation=validation)
        rest = replace(self.raw.subset(test), fills=known.fills)
        return sample, Rows(rest.take, self.index[test])

    def check_unchanged(self) -> None:
        if checksum(self.raw.source) != self.checksum:
            raise DataError(
                "`x` has changed since the fit. A large `x` is read in place, not copied: "
                "restore it, or fit again."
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


def build(source: Any, y: Any, request: Request) -> ArrayDesign:
    """The design of a matrix. Unless the method reads `blocks`, it is held as float64."""
    (n, p), (wanted, missing, blocks, roles) = source.shape, request
    if not blocks and n * p > _MOST_DENSE_CELLS:
        raise TooLargeError(
            f"`x` is {n:,} x {p:,}, which this method would hold as {8 * n * p / 1e9:,.0f} GB of "
            "floats. Pass fewer columns: `sis` and `rank_features` can screen them in blocks."
        )
    seen, codes = observed.from_values(y, n, getattr(source, "subjects", None)), None
    counted = Columns(source, roles.counted)
    seen = seen if counted.rows is None else observed.on_rows(seen, counted.rows)
    if isinstance(source, Genotypes):
        codes = phenotype.learn_codes(seen, wanted)
        seen = phenotype.without(seen, codes)
    names = source.names if isinstance(source, Genotypes) else default_names(p)
    missing = policy(source, missing)
    calls = missing == "median" and hasattr(source, "absent")
    gaps, holed = (Gaps(counted.shape[0]), np.arange(p)) if calls else _scan(counted, names)
    rows = usable_rows(gaps, observed.response_gaps(seen), missing, "x")
    sample, response, strata = learn_outcomes(observed.on_rows(seen, rows), wanted)
    rows = rows if counted.rows is None else counted.rows[rows]
    weights = roles.weights_on(rows)
    columns = raw = Columns(source, None if len(rows) == n else rows)
    filled = 0
    if calls:  # One pass gives every median, with which the fit can predict without its file.
        counts = raw.genotype_counts()
        fills = counted_medians(counts) if weights is None else column_medians(raw, holed, weights)
        columns, filled = replace(raw, fills=fills), int(counts[:, -1].sum())
    elif missing == "median" and holed.size:
        gaps, holed = (gaps, holed) if len(rows) == n else _scan(raw, names)
        columns, filled = imputed(raw, holed, weights), sum(gaps.counts.values())
    else:
        holed = holed[:0]
    sample = replace(sample, columns=columns if blocks else Columns(columns.dense()))
    common = sample, names, response, pd.RangeIndex(n), rows, filled
    return ArrayDesign(
        *common, missing, checksum(source), raw, holed, codes, roles=roles, strata=strata
    )
