"""The design of `x=` given as a matrix, which may be too large to copy."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design, Request, Unfilled, learn_outcomes
from widefit._design.inputs.alignment import as_features
from widefit._design.inputs.features import Matrix
from widefit._design.inputs.matrices import check_calls, checksum, policy
from widefit._design.inputs.missing import Gaps, check_finite, suspect_columns, usable_rows
from widefit._design.inputs.table import Table
from widefit._design.reader import MatrixReader, Rows
from widefit._design.study import observed, phenotype
from widefit._design.study.response import Response
from widefit._design.study.roles import Roles
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.matrix.medians import counted_medians
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.memory import require_floats
from widefit._errors import DataError, TooLargeError

_MOST_DENSE_CELLS = 2**31


@dataclass(frozen=True, eq=False)
class ArrayDesign(Design):
    """The columns of `matrix` that `whole` reads.

    `raw` has the rows used, with their gaps. The columns `holed` have learned medians. `checksum`
    notices edits to a matrix that is read in place.
    """

    matrix: Matrix
    whole: MatrixReader
    checksum: int
    raw: Columns
    holed: Array

    @property
    def labels(self) -> pd.Index | None:
        return self.matrix.labels

    @property
    def named(self) -> bool:
        return self.whole.named

    @property
    def learns(self) -> bool:
        """Whether any value, here or among the rows to tune on, is a median of the rows."""
        validation = self.sample.validation
        return bool(self.imputed or (validation and validation.columns.fills is not None))

    def reader(self, columns: Array | None = None) -> MatrixReader:
        return self.whole if columns is None else self.whole.restricted(columns)

    def medians(self, columns: Array) -> Array:
        """Always learned, as new rows from a PLINK file are imputed even if the fit's were not."""
        fills, weights = self.sample.columns.fills, self.roles.weights_on(self.rows)
        if fills is None:
            return self.raw.medians(columns, weights)
        values, unknown = fills[columns], ~np.isin(columns, self.holed)
        values[unknown] = self.raw.medians(columns[unknown], weights)
        return values

    def unfilled(self) -> Unfilled:
        tuning = self.sample.validation
        return Unfilled(self.raw, None if tuning is None else replace(tuning.columns, fills=None))

    def with_validation(self, data: Any) -> "ArrayDesign":
        x, y = observed.unpack_pair(data, "validation")
        given = as_features(x, "validation", layer=self.matrix.layer)
        labels = given.frame.index if isinstance(given, Table) else given.labels
        columns, gaps = self.new_columns(given, "validation")
        seen = self.outcome_reader.seen(None, x, y, labels, len(gaps.rows))
        missing = policy(columns.source, self.whole.missing)
        rows = usable_rows(gaps, observed.response_gaps(seen), missing, "validation", fewest=2)
        columns = columns if len(rows) == len(gaps.rows) else columns.subset(rows)
        return self.tuned_on(self.outcome_reader.sample(columns, seen, None, None, rows)[0])

    def new_columns(self, x: Table | Matrix, argument: str) -> tuple[Columns, Gaps]:
        """All the design columns of new rows, imputed if they may be; and the gaps that remain."""
        source, places = self.whole.located(x, self.whole.match(x), argument, self.whole.columns)
        columns = columns_of(source).pick(places)
        check_calls(columns, self.names)
        gaps, holed = _scan(columns, self.names)
        if policy(columns.source, self.whole.missing) != "median" or not holed.size:
            return columns, gaps
        fills = np.zeros(len(self.names))
        fills[holed] = self.medians(holed)
        return replace(columns, fills=fills), Gaps(len(gaps.rows))

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        if not self.learns:
            return super().split(train, test)
        validation = self.sample.validation
        unfilled = validation is None or validation.columns.fills is None
        wanted = self.holed if unfilled else np.arange(len(self.names))
        known = self.raw.subset(train).imputed(wanted, self.roles.weights_on(self.rows[train]))
        if validation is not None and not unfilled:
            validation = replace(validation, columns=replace(validation.columns, fills=known.fills))
        sample = replace(self.sample.subset(train), columns=known, validation=validation)
        rest = replace(self.raw.subset(test), fills=known.fills)
        return sample, Rows(rest.take, self.index[test])

    def check_unchanged(self) -> None:
        if checksum(self.matrix.source) != self.checksum:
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


def check_dense(n: int, p: int, holder: str) -> None:
    """Refuse to hold a very large matrix as floats."""
    remedy = "Pass fewer columns: `sis` and `rank_features` can screen them in blocks."
    if n * p > _MOST_DENSE_CELLS:
        raise TooLargeError(
            f"`x` is {n:,} x {p:,}, which {holder} would hold as {8 * n * p / 1e9:,.0f} GB of "
            f"floats. {remedy}"
        )
    require_floats(n * p, f"`x` is {n:,} x {p:,}, which as floats for {holder}", remedy)


@dataclass(frozen=True, eq=False)
class Scan:
    """The design columns of a matrix before the rows to use are known.

    `gaps` are those of the rows with a weight.
    """

    matrix: Matrix
    reader: MatrixReader
    roles: Roles
    whole: Columns
    gaps: Gaps
    holed: Array

    @classmethod
    def of(cls, matrix: Matrix, places: Array, request: Request) -> "Scan":
        """Of the columns at these places."""
        if not request.streamed:
            check_dense(matrix.shape[0], len(places), "this method")
        whole, weighed = columns_of(matrix.source).pick(places), request.roles.counted
        counted = whole if weighed is None else whole.subset(weighed)
        reader = MatrixReader.of(matrix, places, policy(matrix.source, request.missing))
        check_calls(counted, reader.names)
        if reader.missing == "median" and counted.absent is not None:
            found = Gaps(counted.shape[0]), reader.columns  # They are counted with the medians.
        else:
            found = _scan(counted, reader.names)
        return cls(matrix, reader, request.roles, whole, *found)

    @property
    def blocking(self) -> Gaps:
        """The gaps that will not be imputed."""
        return Gaps(len(self.gaps.rows)) if self.reader.missing == "median" else self.gaps

    def design(self, sample: Sample, response: Response, rows: Array) -> ArrayDesign:
        """The design on these rows of the matrix, whose outcomes are those of `sample`."""
        every = len(rows) == self.matrix.shape[0]
        columns = raw = self.whole if every else self.whole.subset(rows)
        names, weights = self.reader.names, self.roles.weights_on(rows)
        gaps, holed, filled = self.gaps, self.holed, 0
        if self.reader.missing != "median":
            holed = holed[:0]
        elif raw.absent is not None:  # With every median, the fit can predict without its file.
            counts = raw.genotype_counts()
            fills = counted_medians(counts) if weights is None else raw.medians(holed, weights)
            columns, filled = replace(raw, fills=fills), int(counts[:, -1].sum())
        elif holed.size:
            gaps, holed = (gaps, holed) if len(rows) == len(gaps.rows) else _scan(raw, names)
            columns, filled = raw.imputed(holed, weights), sum(gaps.counts.values())
        common = replace(sample, columns=columns), names, response, self.matrix.index, rows, filled
        own = self.matrix, self.reader, checksum(self.matrix.source), raw, holed
        return ArrayDesign(*common, *own, roles=self.roles)


def build(matrix: Matrix, y: Any, request: Request) -> ArrayDesign:
    """The design of a matrix. Unless the method reads blocks, it is held as float64."""
    (n, p), counted = matrix.shape, request.roles.counted
    seen, codes = observed.from_values(y, n, matrix.labels), None
    seen = seen if counted is None else observed.on_rows(seen, counted)
    if matrix.snps:
        codes = phenotype.learn_codes(seen, request.response)
        seen = phenotype.without(seen, codes)
    places = np.arange(p)
    if request.without:
        places = np.flatnonzero([str(name) not in request.without for name in matrix.column_names])
    scan = Scan.of(matrix, places, request)
    rows = usable_rows(scan.gaps, observed.response_gaps(seen), scan.reader.missing, "x")
    sample, response, strata = learn_outcomes(observed.on_rows(seen, rows), request.response)
    design = scan.design(sample, response, rows if counted is None else counted[rows])
    sample = design.sample
    if not request.streamed:
        sample = replace(sample, columns=Columns(sample.columns.dense()))
    return replace(design, sample=sample, codes=codes, strata=strata)
