"""New rows, read and checked for a fitted model. A reader holds no training data."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.encoding import Encoding, read_numbers
from widefit._design.matrices import is_fileset, open_matrix, policy
from widefit._design.missing import check_columns
from widefit._design.plink import Genotypes, Snps
from widefit._design.strata import Strata
from widefit._design.table import Table, default_names, is_frame
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.predictor import Prediction, Predictor
from widefit._errors import DataError

_STRATA_BY_VALUE = (
    "The fit's strata came with `y=`, so those of new rows are unknown. Fit with a formula that "
    "has `strata(g)`, with `data` beside `x`."
)


@dataclass(frozen=True, eq=False)
class Rows:
    """New rows. `take` reads design columns by position, with NaN where a value is missing.

    The fit's medians stand in for those values if the rows are `imputed`. `labels` identify the
    rows, if anything does.
    """

    take: Callable[[Array], Array]
    index: pd.Index
    offset: Array | None = None
    imputed: bool = False
    labels: pd.Index | None = None

    def predict(self, predictor: Predictor) -> Prediction:
        """The prediction for each row."""
        predictor = predictor if self.imputed else replace(predictor, fills=None)
        return predictor.predict(self.take, len(self.index), self.offset)


@dataclass(frozen=True, eq=False)
class TableReader:
    """For a fit to a table, whose columns go by name.

    If that table was `x`, a matrix of its `width` goes by position. So does a fileset, if the
    table's columns were only `numbered`.
    """

    encoding: Encoding
    width: int | None
    numbered: bool
    strata: Strata | None = None

    def stratum_codes(self, data: Any) -> Array:
        """Each new row's stratum, numbered as in `Sample.strata`; -1 where it is missing."""
        if self.strata is None:
            raise DataError(_STRATA_BY_VALUE)
        return self.strata.codes(self.strata.read(self.table(data, "newdata")[0]))

    def rows(self, data: Any, argument: str = "newdata") -> Rows:
        """New data, which need only the columns that are taken from them."""
        (table, labels), encoding = self.table(data, argument), self.encoding
        take = partial(encoding.matrix, table, None)
        return Rows(take, table.frame.index, encoding.offset(table, None), encoding.impute, labels)

    def table(self, data: Any, argument: str) -> tuple[Table, pd.Index | None]:
        """New data of any kind as a table, and their row labels."""
        if isinstance(data, pd.Series) or is_frame(data) or not (self.width or is_fileset(data)):
            table = _table(data, argument)
            return table, table.frame.index
        needed = self.encoding.needed()
        source = open_matrix(data, argument, np.array(list(needed), dtype=np.intp))
        if isinstance(source, Genotypes) and not self.numbered:
            found = pd.Index(source.names).get_indexer([str(n) for n in needed.values()])
            needed = {k: name for k, name in zip(found, needed.values(), strict=True) if k >= 0}
        else:
            _check_width(source.shape[1], argument, self.width)
        names = pd.Index(list(needed.values()), dtype=object)
        frame = pd.DataFrame(Columns(source).take(list(needed)), columns=names, copy=False)
        return Table(frame, argument), getattr(source, "subjects", None)


@dataclass(frozen=True, eq=False)
class MatrixReader:
    """For a fit to a matrix of `width` columns, of which it knows `columns` (rising) and `names`.

    A fileset's columns go by their `snps`. Those of any other matrix go by position, as their
    names are only ours.
    """

    columns: Array
    names: list[Hashable]
    width: int
    missing: str
    snps: Snps | None

    def rows(self, data: Any, argument: str = "newdata") -> Rows:
        """New data, of which a fileset, or a table of SNPs, needs only the columns taken."""
        if isinstance(data, pd.Series) or is_frame(data):
            source = _table(data, argument)
            index = labels = source.frame.index
        else:
            source = open_matrix(data, argument, self.columns)
            index, labels = pd.RangeIndex(source.shape[0]), getattr(source, "subjects", None)
        imputed = policy(source, self.missing) == "median"
        return Rows(partial(self._take, source, argument), index, None, imputed, labels)

    def stratum_codes(self, data: Any) -> Array:
        """Raises, as a matrix cannot say which stratum a row is in."""
        raise DataError(_STRATA_BY_VALUE)

    def located(self, source: Any, argument: str, columns: Array) -> tuple[Any, Array]:
        """A table or an open matrix as a matrix, and where that has these design columns."""
        if isinstance(source, Table):
            return read_numbers(source, self._places(source, columns)), np.arange(len(columns))
        if isinstance(source, Genotypes) and self.snps is not None:
            wanted = self.snps.take(np.searchsorted(self.columns, columns))
            return source.matched(wanted), np.arange(len(columns))
        _check_width(source.shape[1], argument, self.width)
        return source, columns

    def _take(self, source: Any, argument: str, columns: Array) -> Array:
        source, found = self.located(source, argument, columns)
        x = Columns(source).take(found)
        check_columns(x, lambda j: self._names(columns[[j]])[0])
        return x

    def _names(self, columns: Array) -> list[Hashable]:
        return [self.names[k] for k in np.searchsorted(self.columns, columns).tolist()]

    def _places(self, table: Table, columns: Array) -> Array:
        if self.snps is not None and not table.numbered:
            return table.locate(self._names(columns))
        alike = [name for name in table.position if name[:1] == "x" and name[1:].isdigit()]
        ours = default_names(self.width) if len(alike) == self.width else None
        if alike == ours:  # Here names and positions say the same.
            return table.locate([ours[j] for j in columns])
        if len(table.labels) != self.width or (ours and set(alike) == set(ours)):
            raise DataError(
                f"The fit was made from a matrix, whose columns have no names, so those of "
                f"`{table.argument}` cannot be matched to them. Give an array of the same "
                f"{self.width:,} columns in the same order, or fit to a table."
            )
        return columns


Reader = TableReader | MatrixReader


def new_data(reader: Reader, newdata: Any, x: Any) -> Any:
    """What a reader takes for `predict(newdata, x=x)`; None stands for the training rows."""
    if x is None:
        return newdata
    if newdata is None:
        return x
    raise DataError("The fit was not made from both `data` and `x`. Give only one of them.")


def _table(data: Any, argument: str) -> Table:
    """A Series is one row, as `frame.iloc[0]` gives it."""
    return Table.of(data.to_frame().T if isinstance(data, pd.Series) else data, argument)


def _check_width(given: int, argument: str, width: int | None) -> None:
    if given != width:
        raise DataError(f"`{argument}` has {given:,} columns, but `x` had {width:,}.")
