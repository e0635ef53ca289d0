"""The response of new rows, with their weights, subjects and strata."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.inputs.features import Matrix
from widefit._design.inputs.genotypes import is_fileset
from widefit._design.inputs.table import Table
from widefit._design.new_data import table_reader
from widefit._design.reader import Reader, Rows
from widefit._design.study import observed, phenotype
from widefit._design.study.observed import LeftSide
from widefit._design.study.response import Observed, Response
from widefit._design.study.roles import Roles
from widefit._design.study.strata import Strata
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError


class Outcomes(NamedTuple):
    """All the `rows` of new data, and a `sample` with no features of those at `positions`.

    These are the rows that have a response, any offset and stratum, and a positive weight.
    """

    rows: Rows
    sample: Sample
    positions: Array


@dataclass(frozen=True, eq=False)
class OutcomeReader:
    """`left` is None if the response came as `y=`. `codes` are PLINK's for a missing phenotype."""

    response: Response
    left: LeftSide | None
    strata: Strata | None
    roles: Roles
    codes: tuple[int, ...] | None

    def unpacked(self, data: Any, y: Any = None, argument: str = "newdata") -> tuple[Any, Any]:
        """Labelled rows as their features, and their response unless the formula reads that."""
        return (
            observed.unpack_pair(data, argument) if self.left is None and y is None else (data, y)
        )

    def read(self, reader: Reader, rows: Rows, data: Any, y: Any) -> Outcomes:
        """For `rows`, which the reader has made of these data."""
        own, also = table_reader(reader), self.left.needed if self.left and y is None else []
        table = own.table(data, "newdata", also)[0] if own else None
        seen = self.seen(table, data, y, rows.labels, len(rows.index))
        lost = observed.response_gaps(seen).rows
        known = np.flatnonzero(~lost if rows.offset is None else ~lost & ~np.isnan(rows.offset))
        nothing = Columns(np.empty((len(known), 0)))
        return Outcomes(rows, *self.sample(nothing, seen, rows.offset, table, known))

    def seen(
        self, table: Table | None, x: Any, y: Any, labels: pd.Index | None, n: int
    ) -> Observed:
        """The response of `n` new rows, in which PLINK's codes mean what they did at the fit."""
        codes = self.codes
        if y is None and self.left and table is not None:
            seen = self.left.read(table, self.strata)
        else:
            seen = observed.from_values(y, n, labels)
            if seen.strata is None and table is not None and self.strata and self.strata.terms:
                seen = replace(seen, strata=self.strata.read(table))
            if codes is None and (is_fileset(x) or (isinstance(x, Matrix) and x.snps)):
                codes = phenotype.codes_for(self.response)
        return seen if codes is None else phenotype.without(seen, codes)

    def sample(
        self, x: Columns, seen: Observed, offset: Array | None, table: Table | None, rows: Array
    ) -> tuple[Sample, Array]:
        """The sample of these `rows` of new data, which `x` holds; and the rows that it kept."""
        seen, response = observed.on_rows(seen, rows), self.response
        given = 0 if seen.strata is None else seen.strata.shape[1]
        if given != (len(self.strata.names) if self.strata else 0):
            raise DataError("The new response must have `strata` just as the fit's had.")
        if (seen.declared == "survival") != (response.kind == "survival"):
            raise DataError(f"The new response must be of the same kind as {response.name!r}.")
        sample = sample_of(x, response.encode(seen.values), response, seen, self.strata)
        return self.roles.of_new(
            replace(sample, offset=None if offset is None else offset[rows]), table, rows
        )


def sample_of(
    x: Columns, y: Array, response: Response, seen: Observed, strata: Strata | None
) -> Sample:
    """A sample of the encoded response `y`, with the entry times and strata that were `seen`."""
    sample = Sample(x, y, response.kind, len(response.levels), form=response.form)
    if response.kind == "survival" and "entry" in seen.values:
        sample = replace(sample, entry=seen.values["entry"].to_numpy(np.float64, copy=True))
    if strata is not None:
        sample = replace(sample, strata=strata.codes(seen.strata, unseen=True))
    return sample
