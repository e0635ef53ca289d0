"""The design of a table, and how it applies to folds and new rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design, Unfilled
from widefit._design.formula.encoding import Encoding, Origin, read_numbers
from widefit._design.inputs.missing import Gaps, suspect_columns, usable_rows
from widefit._design.inputs.table import Table
from widefit._design.reader import MatrixReader, Rows, TableReader
from widefit._design.study import observed
from widefit._design.study.response import Observed
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.medians import medians
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class FrameDesign(Design):
    """`features` reads the columns of the table that were copied from a matrix beside it."""

    table: Table
    encoding: Encoding
    missing: str
    tuning_rows: tuple[Table, Array] | None = None
    features: MatrixReader | None = None

    @property
    def frame(self) -> Table:
        return self.table

    def origin(self, column: int) -> Origin:
        return self.encoding.origin(column)

    def reader(self, columns: Array | None = None) -> TableReader:
        encoding = self.encoding if columns is None else self.encoding.restricted(columns)
        if self.left is None:
            return TableReader(encoding, len(self.table.labels), self.table.numbered)
        reader = TableReader(encoding, None, False, self.strata, self.features)
        if columns is None or self.features is None:
            return reader
        needed = pd.Index(self.features.names, dtype=object).isin(reader.needed())
        return replace(reader, features=self.features.restricted(self.features.columns[needed]))

    def medians(self, columns: Array) -> Array | None:
        return self._medians(self.rows, columns) if self.encoding.impute else None

    def unfilled(self) -> Unfilled:
        return self._unfilled

    @cached_property
    def _unfilled(self) -> Unfilled:
        read = partial(self.encoding.matrix, columns=self.encoding.columns)
        rows = Columns(read(self.table, self.rows)) if self.imputed else self.sample.columns
        return Unfilled(rows, self.tuning_rows and Columns(read(*self.tuning_rows)))

    def derived(self) -> dict[int, Hashable]:
        found, encoding = dict[int, Hashable](), self.encoding
        for product in encoding.products:
            sources = (k for atom in product.atoms for k in encoding.factors[atom].sources)
            columns = range(product.start, product.start + product.width)
            found |= dict.fromkeys(columns, self.table.labels[next(sources)])
        return found

    def sample_of(
        self, table: Table, seen: Observed, outside: Gaps | None = None
    ) -> tuple[Sample, Array]:
        """A new table's sample, and the rows that it kept. Those with gaps `outside` go too."""
        x = self._matrix(self.encoding, self.rows, table, None, self.encoding.columns)
        offset = self.encoding.offset(table, None)
        gaps, required = Gaps(len(table)), observed.response_gaps(seen)
        holed = suspect_columns(x)
        # What is still missing after any imputation cannot be used.
        required.add_block([self.names[j] for j in holed], np.isnan(x[:, holed]))
        required.merge(outside or Gaps(len(table)))
        if offset is not None:
            required.add("offset", np.isnan(offset))
        if self.missing != "median":
            gaps, required = required, observed.response_gaps(seen)
        rows = usable_rows(gaps, required, self.missing, table.argument, fewest=2)
        return self.outcome_reader.sample(
            Columns(np.asfortranarray(x[rows])), seen, offset, table, rows
        )

    def with_validation(self, data: Any) -> "FrameDesign":
        table, seen = self.parted(data, "validation")
        validation, rows = self.sample_of(table, seen)
        return replace(self.tuned_on(validation), tuning_rows=(table, rows))

    @property
    def learns(self) -> bool:
        """Whether a held-out row's values depend on the training rows."""
        return self.encoding.learns or bool(self.encoding.labelled(self.sample.keep))

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        if not self.learns:
            return super().split(train, test)
        training, held = self.rows[train], self.rows[test]
        encoding = self.encoding.relearn(self.table, training, self.roles.weights_on(training))
        matrix = partial(self._matrix, encoding, training)

        def encoded(sample: Sample, table: Table, rows: Array) -> Sample:
            return replace(sample, columns=Columns(matrix(table, rows, encoding.columns)))

        sample = encoded(self.sample.subset(train), self.table, training)
        if sample.validation is not None and self.tuning_rows is not None:
            sample = replace(sample, validation=encoded(sample.validation, *self.tuning_rows))
        averaged = encoding.averaging(self.table, training, self.sample.keep)
        take = partial(self._matrix, averaged, training, self.table, held)
        return sample, Rows(take, self.index[test], encoding.offset(self.table, held))

    def _medians(self, training: Array, columns: Array) -> Array:
        """The medians of plain columns. Other terms have their variables imputed."""
        values, places = np.full(len(columns), np.nan), self.encoding.plain[columns]
        x = read_numbers(self.table, places[places >= 0])[training]
        values[places >= 0] = medians(x, self.roles.weights_on(training))
        return values

    def _matrix(
        self, encoding: Encoding, training: Array, table: Table, rows: Array | None, columns: Array
    ) -> Array:
        """`Encoding.matrix`, with the medians of the `training` rows if the fit imputes."""
        x = encoding.matrix(table, rows, columns)
        if encoding.impute and (holed := suspect_columns(x)).size:
            x, some = x.copy(order="F"), x[:, holed]
            x[:, holed] = np.where(np.isnan(some), self._medians(training, columns[holed]), some)
        return x

    def parted(self, data: Any, argument: str) -> tuple[Table, Observed]:
        """Labelled rows, as a table and its response."""
        data, y = self.outcome_reader.unpacked(data, None, argument)
        table, labels = self.reader().table(data, argument, self.left.needed if self.left else ())
        return table, self.outcome_reader.seen(table, data, y, labels, len(table))

    def _terms(self) -> dict[str, list[int]]:
        return {
            str(self.origin(p.start).term): list(range(p.start, p.start + p.width))
            for p in self.encoding.products
        }
