"""The learned map from a table to design columns, for training rows, folds and new rows alike."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.expression import Sources
from widefit._design.factor import Factor, as_numbers
from widefit._design.formula import Atom
from widefit._design.labels import levels_of
from widefit._design.missing import check_finite, suspect_columns
from widefit._design.table import Table
from widefit._engine.arrays import Array
from widefit._engine.columns import medians


@dataclass(frozen=True)
class Origin:
    """Where a design column comes from.

    `term` names its term, which the indicators of one factor share. `degree` counts the variables
    multiplied in it. An indicator is 1 at `level`, and all of its factor's are 0 at `reference`.
    """

    term: Hashable
    degree: int = 1
    level: Any = None
    reference: Any = None


@dataclass(frozen=True, eq=False)
class Product:
    """A term that is not a plain number: its design columns, and its variables' codings."""

    start: int
    width: int
    atoms: tuple[Atom, ...]
    reduced: tuple[bool, ...]


def typical(values: pd.Series, is_label: bool) -> Any:
    """What stands in for a missing value: the median, or the commonest label."""
    if values.dtype.kind == "f" and not is_label:
        return medians(values.to_numpy()[:, None])[0]
    counts = values.value_counts()
    return max(levels_of(values), key=counts.__getitem__, default=np.nan)


def filled(values: pd.Series, fill: Any) -> pd.Series:
    """`values` with `fill` where they are missing."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if fill not in values.cat.categories and not pd.isna(fill):
            values = values.cat.add_categories([fill])
    elif isinstance(fill, str):
        values = values.astype(object)
    return values.mask(values.isna(), fill)


@dataclass(frozen=True, eq=False)
class Encoding:
    """`plain` gives each design column's position in `table`, or -1 if a `Product` makes it.

    Medians are taken over the training `rows`, when first needed. `coded` are the numeric columns
    that `C()` reads as labels.
    """

    table: Table
    rows: Array
    impute: bool
    names: list[Hashable]
    plain: Array
    products: list[Product]
    factors: dict[Atom, Factor]
    offsets: list[Atom]
    coded: frozenset[int]

    @property
    def learns(self) -> bool:
        """Whether a row's design values depend on the other training rows."""
        return self.impute or any(
            f.expression and (f.expression.state or f.expression.summaries or not f.rowwise)
            for f in self.factors.values()
        )

    def relearn(self, rows: Array) -> "Encoding":
        """The same columns, learned from these rows of the table alone."""
        fold = replace(self, rows=rows)
        sources = fold.sources(self.table, rows, self.factors)
        return replace(fold, factors={a: f.relearn(sources) for a, f in self.factors.items()})

    def origin(self, column: int) -> Origin:
        """Where a design column comes from."""
        if self.plain[column] >= 0:
            return Origin(self.names[column])
        product = self.products[self._owners(np.array([column]))[0]]
        factors = [self.factors[atom] for atom in product.atoms]
        if len(factors) > 1:
            return Origin(":".join(str(factor.name) for factor in factors), len(factors))
        factor, matrix = factors[0], factors[0].reduced.matrix
        if factor.levels is None or matrix is None:
            return Origin(factor.name)
        ones = np.flatnonzero(matrix[:, column - product.start] == 1)
        zeros = np.flatnonzero(~matrix.any(axis=1))
        level, reference = (factor.levels[k[0]] if len(k) == 1 else None for k in (ones, zeros))
        return Origin(factor.name, 1, level, reference)

    def medians(self, columns: Array) -> Array:
        """The training medians of plain columns. Other terms have their variables imputed."""
        values, is_plain = np.full(len(columns), np.nan), self.plain[columns] >= 0
        known = read_numbers(self.table, self.plain[columns[is_plain]])
        values[is_plain] = medians(known[self.rows])
        return values

    def matrix(self, table: Table, rows: Array | None, columns: Array, gaps: bool = False) -> Array:
        """These design columns for these rows (None for all), with NaN where a value is missing.

        With `gaps`, plain columns are not imputed, as a predictor has their medians.
        """
        is_plain = self.plain[columns] >= 0
        sources = self.plain[columns[is_plain]]
        labels = [self.table.labels[k] for k in sources.tolist()]
        x = read_numbers(table, sources if table is self.table else table.locate(labels))
        x = x if rows is None else np.asfortranarray(x[rows])
        holed = suspect_columns(x)
        check_finite(x[:, holed], [labels[j] for j in holed])
        if self.impute and holed.size and not gaps:
            x = np.where(np.isnan(x), self.medians(columns[is_plain]), x)
        targets = np.flatnonzero(~is_plain)
        if targets.size:
            numbers, x = x, np.empty((len(x), len(columns)), order="F")
            x[:, is_plain] = numbers
            owners = self._owners(columns[targets])
            products = {k: self.products[k] for k in np.unique(owners)}
            values = self._values(table, rows, {a for p in products.values() for a in p.atoms})
            blocks = {k: self.multiply(product, values) for k, product in products.items()}
            for target, k in zip(targets, owners, strict=True):
                x[:, target] = blocks[k][:, columns[target] - products[k].start]
            check_finite(x[:, targets], [self.names[j] for j in columns[targets]])
        return x

    def offset(self, table: Table, rows: Array | None) -> Array | None:
        """The sum of the formula's offsets, if it has any."""
        if not self.offsets:
            return None
        values = self._values(table, rows, self.offsets)
        total = np.sum([values[atom] for atom in self.offsets], axis=0)
        check_finite(total, [self.factors[self.offsets[0]].name])
        return total[:, 0]

    def multiply(self, product: Product, values: dict[Atom, Array]) -> Array:
        """A term's columns; those of its first variable vary fastest, as in R."""
        parts = [
            self.factors[atom].columns(values[atom], reduced)
            for atom, reduced in zip(product.atoms, product.reduced, strict=True)
        ]
        return reduce(lambda a, b: (b[:, :, None] * a[:, None, :]).reshape(len(a), -1), parts)

    def sources(self, table: Table, rows: Array | None, atoms: Iterable[Atom]) -> Sources:
        """The columns that these variables read, imputed if the fit imputes."""
        wanted = sorted({k for atom in atoms for k in self.factors[atom].sources})
        exposures = {k for atom in self.offsets for k in self.factors[atom].sources}
        found = table.locate([self.table.labels[k] for k in wanted])
        sources = {}
        for k, position in zip(wanted, found, strict=True):
            values = table.column(position)
            values = values if rows is None else values.iloc[rows].reset_index(drop=True)
            if self.table.is_number[k] and values.dtype.kind != "f" and k not in self.coded:
                values = pd.Series(as_numbers(values, self.table.labels[k]))
            if self.impute and k not in exposures and values.isna().any():
                known = self.table.column(k).iloc[self.rows]
                values = filled(values, typical(known, k in self.coded))
            sources[k] = values
        return sources

    def _values(self, table: Table, rows: Array | None, atoms: Iterable[Atom]) -> dict[Atom, Array]:
        sources = self.sources(table, rows, atoms)
        result = {}
        for atom in atoms:
            factor = self.factors[atom]
            # A test such as `age > 60` would call a missing age False, so it never sees one.
            known = np.all([sources[k].notna() for k in factor.sources], axis=0)
            values: Array = np.full(len(known), -1)
            if factor.levels is None:
                values = np.full((len(known), len(factor.full.names)), np.nan)
            if known.any():
                own = {k: sources[k][known].reset_index(drop=True) for k in factor.sources}
                values[known] = factor.values(own)
            result[atom] = values
        return result

    def _owners(self, columns: Array) -> Array:
        starts = [product.start for product in self.products]
        return np.searchsorted(starts, columns, side="right") - 1


def read_numbers(table: Table, positions: Array) -> Array:
    """Columns that must be numeric, as float64. Possibly a view: never write to it."""
    x, untyped = table.numbers(positions)
    for j in np.flatnonzero(untyped):
        x[:, j] = as_numbers(table.column(positions[j]), table.labels[positions[j]])
    return x
