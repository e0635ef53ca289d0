"""The design of a table, and how it applies to folds and new rows."""

import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design import arrays, observed
from widefit._design.design import Design, Rows, new_sample
from widefit._design.encoding import Encoding, Origin
from widefit._design.missing import Gaps, suspect_columns, usable_rows
from widefit._design.observed import LeftSide
from widefit._design.response import Observed
from widefit._design.table import Table, is_frame
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.sample import Sample


@dataclass(frozen=True, eq=False)
class FrameDesign(Design):
    """`left` is None when the response came as `y=`."""

    encoding: Encoding
    left: LeftSide | None
    missing: str
    tuning_rows: tuple[Table, Array] | None = None

    @property
    def frame(self) -> Table:
        return self.encoding.table

    def origin(self, column: int) -> Origin:
        return self.encoding.origin(column)

    def new_rows(self, data: Any) -> Rows:
        table, encoding = self._table(data, "newdata"), self.encoding
        take = partial(encoding.matrix, table, None, gaps=True)
        return Rows(take, table.frame.index, encoding.offset(table, None), encoding.impute)

    def medians(self, columns: Array) -> Array | None:
        return self.encoding.medians(columns) if self.encoding.impute else None

    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        table = self._features(data, argument)
        if self.left is None:
            seen = observed.from_values(data[1], table.frame.index)
        else:
            seen = self.left.read(table)
        x = self.encoding.matrix(table, None, np.arange(len(self.names)))
        offset = self.encoding.offset(table, None)
        gaps, required = Gaps(len(table)), observed.response_gaps(seen)
        holed = suspect_columns(x)
        # What is still missing after any imputation cannot be used.
        required.add_block([self.names[j] for j in holed], np.isnan(x[:, holed]))
        if offset is not None:
            required.add("offset", np.isnan(offset))
        if self.missing != "median":
            gaps, required = required, observed.response_gaps(seen)
        rows = usable_rows(gaps, required, self.missing, argument, fewest=2)
        y = self.response.encode(observed.on_rows(seen, rows).values)
        offset = None if offset is None else offset[rows]
        return new_sample(np.asfortranarray(x[rows]), y, self.response, offset), rows

    def with_validation(self, data: Any) -> "FrameDesign":
        validation, rows = self.labelled(data, "validation")
        sample = replace(self.sample, validation=validation)
        return replace(self, sample=sample, tuning_rows=(self._features(data, "validation"), rows))

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        if not self.encoding.learns:
            return super().split(train, test)
        encoding, every = self.encoding.relearn(self.rows[train]), np.arange(len(self.names))

        def encoded(sample: Sample, table: Table, rows: Array) -> Sample:
            return replace(sample, columns=Columns(encoding.matrix(table, rows, every)))

        sample = encoded(self.sample.subset(train), self.frame, self.rows[train])
        if sample.validation is not None and self.tuning_rows is not None:
            sample = replace(sample, validation=encoded(sample.validation, *self.tuning_rows))
        take = partial(encoding.matrix, self.frame, self.rows[test])
        return sample, Rows(take, self.index[test], encoding.offset(self.frame, self.rows[test]))

    def _parted(self, data: Any) -> tuple[Any, Observed | None]:
        table = self._features(data, "newdata")
        return table, None if self.left is None else self.left.read(table)

    def _terms(self) -> dict[str, list[int]]:
        return {
            str(self.origin(p.start).term): list(range(p.start, p.start + p.width))
            for p in self.encoding.products
        }

    def _features(self, data: Any, argument: str) -> Table:
        features = observed.unpack_pair(data, argument)[0] if self.left is None else data
        return self._table(features, argument)

    def _table(self, data: Any, argument: str) -> Table:
        if isinstance(data, pd.Series):
            data = data.to_frame().T  # One row, as `frame.iloc[0]` gives it.
        genotypes = isinstance(data, str | os.PathLike) and os.fspath(data).endswith(".bed")
        if genotypes or (self.left is None and not is_frame(data)):
            data = arrays.as_frame(data, argument, self.frame.frame.columns)
        return Table.of(data, argument)
