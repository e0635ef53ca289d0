"""New rows, read and checked for a fitted model. A reader holds no training data."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.formula.encoding import Encoding, read_numbers
from widefit._design.inputs.alignment import as_features, parted, widened
from widefit._design.inputs.features import MAIN_LAYER, Matrix
from widefit._design.inputs.matrices import policy
from widefit._design.inputs.missing import check_columns
from widefit._design.inputs.table import AbsentColumns, Table, default_names, locate, plain
from widefit._design.inputs.variants import Match, Snps
from widefit._design.study.phenotype import warn_of_codes
from widefit._design.study.strata import Strata
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.model.predictor import Prediction, Predictor
from widefit._engine.preprocessing.steps import Unsuited
from widefit._engine.preprocessing.treatment import Treatment
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, warn

Take = Callable[[Array], Array]

NO_COLUMNS = np.empty(0, dtype=np.intp)

_STRATA_BY_VALUE = (
    "The fit's strata came with `y=`, so those of new rows are unknown. Fit with a formula that "
    "has `strata(g)`, with `data` beside `x`."
)
_WHOLE_BLOCK = (
    "Each value is set against its row's total or mean, which needs every feature of the block, "
    "selected or not. For a model that needs only its own features, fit with `preprocess='rank'`."
)


def _none(columns: Array) -> Array:
    return np.zeros(len(columns), dtype=bool)


class Batch(NamedTuple):
    """A kept factor that has new levels: its design `columns`, and its `labels` in the new rows."""

    name: Hashable
    columns: Array
    labels: pd.Series


@dataclass(frozen=True, eq=False)
class Rows:
    """New rows. `take` reads design columns by position, with NaN where a value is missing.

    The fit's medians stand in for those values if the rows are `imputed`. `labels` identify the
    rows, if anything does. `lacks` marks the design columns that cannot be read at all, and `gaps`
    the values of a formula's terms that were imputed before they were taken.
    """

    take: Take
    index: pd.Index
    offset: Array | None = None
    imputed: bool = False
    labels: pd.Index | None = None
    lacks: Take = _none
    gaps: Take | None = None
    batches: tuple[Batch, ...] = ()

    def predict(self, predictor: Predictor) -> Prediction:
        """The prediction for each row."""
        predictor = predictor if self.imputed else replace(predictor, fills=None)
        return predictor.predict(self.take, len(self.index), self.offset)


@dataclass(frozen=True, eq=False)
class MatrixReader:
    """For a fit to a matrix of `width` columns.

    It knows the design `columns` (rising), with their `names` and their `places` in that matrix.
    A fileset's columns go by their `snps`, and those of another `named` matrix by name. The rest
    go by position, as their names are only ours. Of an AnnData, it reads the `layer`. `widths` are
    those of any blocks that have no names.
    """

    columns: Array
    names: list[Hashable]
    places: Array
    width: int
    missing: str
    snps: Snps | None
    named: bool
    layer: str | None
    widths: dict[str, int]

    @classmethod
    def of(cls, matrix: Matrix, places: Array, missing: str) -> "MatrixReader":
        """The reader of a design whose columns are at these places of the matrix."""
        every, names = np.array_equal(places, np.arange(matrix.shape[1])), matrix.column_names
        return cls(
            columns=np.arange(len(places)),
            names=names if every else [names[j] for j in places.tolist()],
            places=places,
            width=matrix.shape[1],
            missing=missing,
            snps=matrix.snps if every else matrix.snps and matrix.snps.take(places),
            named=matrix.names is not None,
            layer=matrix.layer,
            widths=matrix.assays.widths if matrix.assays else {},
        )

    def restricted(self, columns: Array) -> "MatrixReader":
        """The part that reads these design columns."""
        columns = np.unique(columns)
        at = np.searchsorted(self.columns, columns)
        part = replace(self, columns=columns, names=self.names_of(columns), places=self.places[at])
        return replace(part, snps=self.snps and self.snps.take(at))

    def rows(self, data: Any, argument: str = "newdata", batches: Array = NO_COLUMNS) -> Rows:
        """New data. If their columns have names, they need only those that are taken."""
        x = as_features(data, argument, self.places, self.layer)
        match = self.match(x)
        take, lacks = partial(self._take, x, match, argument), partial(self._lacks, x, match)
        if isinstance(x, Table):
            return Rows(take, x.frame.index, None, self.missing == "median", x.frame.index, lacks)
        imputed = policy(x.source, self.missing) == "median"
        return Rows(take, x.index, None, imputed, x.labels, lacks)

    def inputs(self, columns: Array) -> list[list[Hashable]]:
        """For each of these design columns, the names of the columns that it is made from."""
        return [[name] for name in self.names_of(columns)]

    def match(self, x: Table | Matrix) -> Match | None:
        """Where a new fileset has the SNPs, if the fit was made from one too."""
        if not (isinstance(x, Matrix) and x.snps and self.snps):
            return None
        match: Match = x.source.match(self.snps)
        for notice in match.notices():
            warn(notice)
        return match

    def _lacks(self, x: Table | Matrix, match: Match | None, columns: Array) -> Array:
        if match:
            return np.asarray(match.found[np.searchsorted(self.columns, columns)] < 0)
        named = self.named and (not x.numbered if isinstance(x, Table) else x.names is not None)
        return np.array(
            [named and str(name) not in x.position for name in self.names_of(columns)], bool
        )

    def stratum_codes(self, data: Any) -> Array:
        """Raises, as a matrix cannot say which stratum a row is in."""
        raise DataError(_STRATA_BY_VALUE)

    def located(
        self, x: Table | Matrix, match: Match | None, argument: str, columns: Array
    ) -> tuple[Any, Array]:
        """A source for `Columns`, and where it has these design columns."""
        at = np.searchsorted(self.columns, columns)
        if isinstance(x, Table):
            return read_numbers(x, self._in_table(x, columns)), np.arange(len(columns))
        if match:
            return x.source.counting(match, at), np.arange(len(columns))
        if x.names is not None and self.named:
            for block, width in x.assays.widths.items() if x.assays else ():
                _check_width(width, f"{argument}[{block!r}]", self.widths.get(block, width))
            return x.source, locate(x.position, self.names_of(columns), argument)
        _check_width(x.shape[1], argument, self.width)
        return x.source, self.places[at]

    def _take(self, x: Table | Matrix, match: Match | None, argument: str, columns: Array) -> Array:
        source, found = self.located(x, match, argument, columns)
        values = columns_of(source).take(found)
        check_columns(values, lambda j: self.names_of(columns[[j]])[0])
        return values

    def names_of(self, columns: Array) -> list[Hashable]:
        return [self.names[k] for k in np.searchsorted(self.columns, columns).tolist()]

    def _in_table(self, table: Table, columns: Array) -> Array:
        if self.named and not table.numbered:
            return table.locate(self.names_of(columns))
        places = self.places[np.searchsorted(self.columns, columns)]
        alike = [name for name in table.position if name[:1] == "x" and name[1:].isdigit()]
        ours = default_names(self.width) if len(alike) == self.width else None
        if alike == ours:  # Here names and positions say the same.
            return table.locate([ours[j] for j in places])
        if len(table.labels) != self.width or (ours and set(alike) == set(ours)):
            raise DataError(
                f"The fit was made from a matrix, whose columns have no names, so those of "
                f"`{table.argument}` cannot be matched to them. Give an array of the same "
                f"{self.width:,} columns in the same order, or fit to a table."
            )
        return places


@dataclass(frozen=True, eq=False)
class TableReader:
    """For a fit to a table, whose columns go by name.

    If that table was `x`, a matrix of its `width` goes by position. So does a fileset, if the
    table's columns were only `numbered`. Otherwise new data may have an `x` beside their table,
    and `features` reads the columns that came from a matrix at the fit.
    """

    encoding: Encoding
    width: int | None
    numbered: bool
    strata: Strata | None = None
    features: MatrixReader | None = None

    def rows(self, data: Any, argument: str = "newdata", batches: Array = NO_COLUMNS) -> Rows:
        """New data, which need only the columns that are taken from them.

        In the factors among the design columns `batches`, a new level counts as an average one.
        """
        (table, labels), encoding, new = self.table(data, argument), self.encoding, []
        for atom, columns in encoding.labelled(batches).items():
            factor = encoding.factors[atom]
            if not self._lacks(table, columns[:1])[0]:
                found, seen = encoding.labels(table, None, atom), set(factor.levels or ())
                if not seen.issuperset(more := found.dropna().unique()):
                    encoding = replace(
                        encoding, factors=encoding.factors | {atom: factor.averaging(seen, more)}
                    )
                    new.append(Batch(factor.name, columns, found))
        take, offset = partial(encoding.matrix, table, None), encoding.offset(table, None)
        gaps = partial(self._gaps, table) if encoding.impute and encoding.products else None
        lacks = partial(self._lacks, table)
        return Rows(
            take, table.frame.index, offset, encoding.impute, labels, lacks, gaps, tuple(new)
        )

    def names_of(self, columns: Array) -> list[Hashable]:
        encoding = self.encoding
        return [encoding.names[k] for k in np.searchsorted(encoding.columns, columns).tolist()]

    def inputs(self, columns: Array) -> list[list[Hashable]]:
        return self.encoding.inputs(columns)

    def _lacks(self, table: Table, columns: Array) -> Array:
        inputs = self.inputs(columns)
        return np.array([any(str(k) not in table.position for k in own) for own in inputs], bool)

    def _gaps(self, table: Table, columns: Array) -> Array:
        gaps = np.zeros((len(table), len(columns)), dtype=bool)
        made = np.flatnonzero(
            self.encoding.plain[np.searchsorted(self.encoding.columns, columns)] < 0
        )
        for j, names in zip(made, self.inputs(columns[made]), strict=True):
            gaps[:, j] = np.any([table.raw(k).isna() for k in table.locate(names)], axis=0)
        return gaps

    def stratum_codes(self, data: Any) -> Array:
        """Each new row's stratum, numbered as in `Sample.strata`; -1 where it is missing."""
        if self.strata is None:
            raise DataError(_STRATA_BY_VALUE)
        return self.strata.codes(self.strata.read(self.table(data, "newdata")[0]))

    def needed(self) -> list[Hashable]:
        """The names of the columns that are read."""
        strata = self.strata.variables.values() if self.strata else ()
        return [*self.encoding.needed().values(), *(variable.label for variable in strata)]

    def table(
        self, data: Any, argument: str, also: Sequence[Hashable] = ()
    ) -> tuple[Table, pd.Index | None]:
        """New data of any kind as a table, and their row labels. It may `also` need more names."""
        if self.width:
            return self._of_features(data, argument)
        table, x = parted(data, argument, self.features.layer if self.features else MAIN_LAYER)
        if isinstance(x, Matrix) and x.snps:
            warn_of_codes(table, self.needed())
        if x is not None:
            table = widened(table, self._beside(x, [*self.needed(), *also]))
        return table, table.frame.index

    def _beside(self, x: Table | Matrix, wanted: list[Hashable]) -> pd.DataFrame:
        """The columns that a formula takes from `x`."""
        if (own := self.features) is not None:
            rows = own.rows(x, "x")
            columns = own.columns[~rows.lacks(own.columns)]
            known = _frame(
                rows.take(columns) if columns.size else None, own.names_of(columns), rows.index
            )
            more = [name for name in wanted if name not in own.names and str(name) in x.position]
            return pd.concat([known, self._by_name(x, more)], axis=1) if more else known
        if isinstance(x, Matrix) and x.names is None:
            raise DataError("The fit's features go by name, so `x` must be a table, not a matrix.")
        return self._by_name(x, wanted)

    def _by_name(self, x: Table | Matrix, wanted: list[Hashable]) -> pd.DataFrame:
        names = list(dict.fromkeys(name for name in wanted if str(name) in x.position))
        found = [x.position[str(name)] for name in names]
        if isinstance(x, Table):
            return x.frame.iloc[:, found].set_axis(pd.Index(names, dtype=object), axis=1)
        return _frame(columns_of(x.source).take(found), names, x.index)

    def _of_features(self, data: Any, argument: str) -> tuple[Table, pd.Index | None]:
        needed = self.encoding.needed()
        x = as_features(data, argument, np.array(list(needed), dtype=np.intp))
        if isinstance(x, Table):
            return x, x.frame.index
        if x.names is not None and not self.numbered:
            needed = {x.position[str(n)]: n for n in needed.values() if str(n) in x.position}
        else:
            _check_width(x.shape[1], argument, self.width)
        frame = _frame(columns_of(x.source).take(list(needed)), list(needed.values()), x.index)
        return Table(frame, argument), x.labels


@dataclass(frozen=True)
class Layout:
    """A block of `width` design columns from `start` on. The table's terms lie on either side."""

    start: int
    width: int

    def inside(self, columns: Array) -> Array:
        """Which of these design columns are in the block."""
        return (columns >= self.start) & (columns < self.start + self.width)

    def of_block(self, columns: Array) -> Array:
        """Those that are in the block, as it numbers them."""
        return np.asarray(columns[self.inside(columns)] - self.start)

    def of_terms(self, columns: Array) -> Array:
        """The others, as the table's terms number them."""
        others = columns[~self.inside(columns)]
        return np.asarray(others - self.width * (others >= self.start))

    def each(
        self, terms: Callable[[Array], Any], block: Callable[[Array], Any], columns: Array
    ) -> list[Any]:
        """An item for each of these design columns, from what lists those of each part."""
        parts = iter(terms(self.of_terms(columns))), iter(block(self.of_block(columns)))
        return [next(parts[inside]) for inside in self.inside(columns).tolist()]

    def placed(self, column: Any) -> Any:
        """The design column that is this one of the table's terms."""
        return column + self.width * (column >= self.start)

    def take(self, terms: Take, block: Take, columns: Array) -> Array:
        """These design columns, from what reads each part."""
        inside, own = self.inside(columns), terms(self.of_terms(columns))
        x = np.empty((len(own), len(columns)), order="F")
        x[:, ~inside] = own
        if inside.any():
            x[:, inside] = block(self.of_block(columns))
        return x


@dataclass(frozen=True, eq=False)
class JoinedReader:
    """For a fit to a table with a matrix beside it. New data are an AnnData or `(table, x)`."""

    terms: TableReader
    block: MatrixReader
    layout: Layout

    def rows(self, data: Any, argument: str = "newdata", batches: Array = NO_COLUMNS) -> Rows:
        """New data, which need only the columns that are taken from them."""
        pair = parted(data, argument, self.block.layer)
        layout, own = self.layout, self.terms.rows(pair, argument, self.layout.of_terms(batches))
        rest = self.block.rows(self.features(*pair), "x")
        return replace(
            own,
            take=partial(layout.take, own.take, rest.take),
            imputed=own.imputed or rest.imputed,
            lacks=lambda columns: np.array(layout.each(own.lacks, rest.lacks, columns), bool),
            gaps=own.gaps and partial(layout.take, own.gaps, _none),
            batches=tuple(b._replace(columns=layout.placed(b.columns)) for b in own.batches),
        )

    def names_of(self, columns: Array) -> list[Hashable]:
        return self.layout.each(self.terms.names_of, self.block.names_of, columns)

    def inputs(self, columns: Array) -> list[list[Hashable]]:
        return self.layout.each(self.terms.inputs, self.block.inputs, columns)

    def stratum_codes(self, data: Any) -> Array:
        """As for a table."""
        return self.terms.stratum_codes(data)

    def features(self, table: Table, x: Table | Matrix | None) -> Table | Matrix:
        """`x`; or the table, if that holds the block's columns itself."""
        names = self.block.names
        if x is None and names and table.position.keys().isdisjoint(map(str, names)):
            raise DataError(
                "The fit was made from `data` and `x`, so new rows need both: give "
                "`predict(newdata, x=...)`, and elsewhere the pair `(newdata, x)`."
            )
        return table if x is None else x


RawReader = TableReader | MatrixReader | JoinedReader


@dataclass(frozen=True, eq=False)
class PreprocessedReader:
    """For a fit with `preprocess`. New data come raw, and `names` are those of treated columns."""

    raw: RawReader
    treatment: Treatment
    names: dict[int, Hashable]

    def rows(self, data: Any, argument: str = "newdata", batches: Array = NO_COLUMNS) -> Rows:
        """New data, which need the columns that are taken and any whose total those need."""
        return self.treated(self.raw.rows(data, argument, batches), argument)

    def treated(self, rows: Rows, argument: str) -> Rows:
        """Raw rows, after the steps."""
        take = self.treatment.taking(rows.take, len(rows.index), rows.imputed)

        def explained(columns: Array) -> Array:
            try:
                with unsuited_values(self.names, rows.index, argument):
                    return take(columns)
            except AbsentColumns as error:
                whole = (own.needed for own in self.treatment.recipes if own.needs_whole_block)
                if not any(self.names[j] in error.names for own in whole for j in own.tolist()):
                    raise
                raise AbsentColumns(f"{error} {_WHOLE_BLOCK}") from None

        return replace(rows, take=explained)

    def stratum_codes(self, data: Any) -> Array:
        """As for the raw rows."""
        return self.raw.stratum_codes(data)


@contextmanager
def unsuited_values(names: Any, index: pd.Index, argument: str) -> Iterator[None]:
    """Explain a value that a step cannot take, by the `names` of columns and the rows' `index`."""
    try:
        yield
    except Unsuited as fault:
        row = f"the row {plain(index[fault.row])!r} of `{argument}`"
        if fault.column is None:
            raise DataError(
                f"The total of {row} is zero, so its values have no shares. Drop that row; or, if "
                "it lacks the assay, set those values to missing."
            ) from None
        raise DataError(
            f"{names[fault.column]!r} is negative ({fault.value:g}) in {row}, and 'total', 'log' "
            "and 'clr' need values of zero or more. Give raw values; or fit with 'rank', or with "
            "that column in a block of its own."
        ) from None


Reader = RawReader | PreprocessedReader


def _frame(values: Array | None, names: list[Hashable], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(values, index, pd.Index(names, dtype=object), copy=False)


def _check_width(given: int, argument: str, width: int | None) -> None:
    if given != width:
        raise DataError(f"`{argument}` has {given:,} columns, but `x` had {width:,}.")
