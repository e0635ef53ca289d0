"""The design of a formula whose `.` is a matrix beside the table. The matrix is not copied."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders import from_matrix, from_table
from widefit._design.builders.design import Design, Request, Unfilled
from widefit._design.builders.from_matrix import ArrayDesign
from widefit._design.builders.table_design import FrameDesign
from widefit._design.formula.encoding import Origin
from widefit._design.formula.terms import Formula
from widefit._design.inputs.alignment import parted, widened
from widefit._design.inputs.features import Matrix
from widefit._design.inputs.missing import Gaps
from widefit._design.inputs.table import Table
from widefit._design.reader import JoinedReader, Layout, MatrixReader, Rows
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.joined import join
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class JoinedDesign(Design):
    """The table's `terms` and the matrix's `block` of columns, on the same rows."""

    terms: FrameDesign
    block: ArrayDesign
    layout: Layout

    @property
    def frame(self) -> Table:
        return self.terms.table

    def origin(self, column: int) -> Origin:
        own = self.layout.of_terms(np.array([column]))
        return self.terms.origin(int(own[0])) if own.size else super().origin(column)

    def reader(self, columns: Array | None = None) -> JoinedReader:
        if columns is None:
            return JoinedReader(self.terms.reader(), self.block.reader(), self.layout)
        terms = self.terms.reader(self.layout.of_terms(columns))
        return JoinedReader(terms, self.block.reader(self.layout.of_block(columns)), self.layout)

    def medians(self, columns: Array) -> Array:
        values, inside = np.full(len(columns), np.nan), self.layout.inside(columns)
        values[inside] = self.block.medians(self.layout.of_block(columns))
        if (own := self.terms.medians(self.layout.of_terms(columns))) is not None:
            values[~inside] = own
        return values

    def unfilled(self) -> Unfilled:
        terms, block = self.terms.unfilled(), self.block.unfilled()
        join = partial(_join, self.layout)
        validation = (
            terms.validation and block.validation and join(terms.validation, block.validation)
        )
        return Unfilled(join(terms.rows, block.rows), validation)

    def derived(self) -> dict[int, Hashable]:
        return {self.layout.placed(j): name for j, name in self.terms.derived().items()}

    def with_validation(self, data: Any) -> "JoinedDesign":
        pair = parted(data, "validation", self.block.matrix.layer)
        columns, gaps = self.block.new_columns(self.reader().features(*pair), "x")
        table, seen = self.terms.parted(pair, "validation")
        terms, rows = self.terms.sample_of(table, seen, gaps)
        block = columns if len(rows) == len(table) else columns.subset(rows)
        whole = replace(terms, columns=_join(self.layout, terms.columns, block))
        return replace(
            self.tuned_on(whole),
            terms=replace(self.terms.tuned_on(terms), tuning_rows=(table, rows)),
            block=self.block.tuned_on(replace(terms, columns=block)),
        )

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        kept = replace(self.terms.sample, keep=self.layout.of_terms(self.sample.keep))
        table = replace(self.terms, sample=kept)
        if not (table.learns or self.block.learns):
            return super().split(train, test)
        (terms, own), (block, rest) = table.split(train, test), self.block.split(train, test)
        sample, join = self.sample.subset(train), partial(_join, self.layout)
        if sample.validation and terms.validation and block.validation:
            columns = join(terms.validation.columns, block.validation.columns)
            sample = replace(sample, validation=replace(sample.validation, columns=columns))
        take = partial(self.layout.take, own.take, rest.take)
        return replace(sample, columns=join(terms.columns, block.columns)), replace(own, take=take)

    def check_unchanged(self) -> None:
        self.block.check_unchanged()

    def _terms(self) -> dict[str, list[int]]:
        terms = self.terms._terms().items()
        return {term: list(map(self.layout.placed, columns)) for term, columns in terms}


def _join(layout: Layout, terms: Columns, block: Columns) -> Columns:
    before, after = np.split(terms.dense(), [layout.start], axis=1)
    return join([Columns(before), block, Columns(after)])


def build(table: Table, matrix: Matrix, formula: Formula, request: Request) -> Design:
    """The design of a formula whose positions count the table's columns, and then the matrix's.

    The few columns of the matrix that are transformed or crossed, or are the response, are copied
    into the table. The others are the block, which stands where the first of them does.
    """
    first = len(table.labels)
    copied = sorted(k for k in formula.computed_from() if k >= first)
    moved = dict(zip(copied, range(first, first + len(copied)), strict=True))
    is_block = [type(term) is int and term >= first and term not in moved for term in formula.terms]
    places = np.array([t for t, flag in zip(formula.terms, is_block, strict=True) if flag], np.intp)
    others = [term for term, flag in zip(formula.terms, is_block, strict=True) if not flag]
    formula = replace(formula, terms=others).renumbered(moved)

    features = MatrixReader.of(matrix, np.array(copied, dtype=np.intp) - first, request.missing)
    if copied:
        from_matrix.check_dense(len(table), len(copied), "the formula's terms")
        values = features.rows(matrix, "x").take(features.columns)
        table = widened(table, pd.DataFrame(values, columns=pd.Index(features.names, dtype=object)))
    scan = from_matrix.Scan.of(matrix, places - first, request) if places.size else None
    n = len(table if request.roles.counted is None else request.roles.counted)
    outside = from_table.Outside(scan.blocking if scan else Gaps(n), matrix.snps is not None)
    terms = replace(from_table.build(table, formula, request, outside=outside), features=features)
    if scan is None:
        return terms

    block = scan.design(terms.sample, terms.response, terms.rows)
    layout = Layout(terms.encoding.start_of(is_block.index(True)), len(places))
    columns = _join(layout, terms.sample.columns, block.sample.columns)
    return JoinedDesign(
        sample=replace(
            terms.sample, columns=columns if request.streamed else Columns(columns.dense())
        ),
        names=[*terms.names[: layout.start], *block.names, *terms.names[layout.start :]],
        response=terms.response,
        given=terms.given,
        rows=terms.rows,
        imputed=terms.imputed + block.imputed,
        terms=terms,
        block=block,
        layout=layout,
        roles=terms.roles,
        strata=terms.strata,
        codes=terms.codes,
        left=terms.left,
    )
