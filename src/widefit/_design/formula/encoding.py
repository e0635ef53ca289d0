"""The learned map from a table to design columns, which holds no training rows."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.formula.expression import Sources
from widefit._design.formula.factor import Factor
from widefit._design.formula.terms import Atom
from widefit._design.formula.variable import Variable
from widefit._design.inputs.labels import as_numbers
from widefit._design.inputs.missing import check_columns, check_finite
from widefit._design.inputs.table import Table
from widefit._engine.runtime.arrays import Array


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


@dataclass(frozen=True, eq=False)
class Encoding:
    """How to make the design `columns` (rising), which have these `names`.

    `plain` gives each one's position in the training table, or -1 if a `Product` makes it. The
    `factors` of the products read the `variables`, which are keyed by such positions too.
    """

    columns: Array
    names: list[Hashable]
    plain: Array
    products: list[Product]
    factors: dict[Atom, Factor]
    variables: dict[int, Variable]
    offsets: list[Atom]
    impute: bool

    @property
    def learns(self) -> bool:
        """Whether a row's design values depend on the other training rows."""
        return self.impute or any(
            f.expression and (f.expression.state or f.expression.summaries or not f.rowwise)
            for f in self.factors.values()
        )

    def relearn(self, table: Table, rows: Array, weights: Array | None) -> "Encoding":
        """The same columns, learned from these rows of the training table alone."""
        variables = self.variables | {
            k: variable.with_fill(table.column(k).iloc[rows], weights)
            for k, variable in self.variables.items()
            if variable.fill is not None
        }
        fold = replace(self, variables=variables)
        sources = fold._sources(table, rows, self.factors)
        return replace(fold, factors={a: f.relearn(sources) for a, f in self.factors.items()})

    def restricted(self, columns: Array) -> "Encoding":
        """The part that makes these design columns, and the offset."""
        columns = np.unique(columns)
        at = np.searchsorted(self.columns, columns)
        plain, names = self.plain[at], [self.names[k] for k in at.tolist()]
        products = [self.products[k] for k in np.unique(self._owners(columns[plain < 0]))]
        atoms = [*(atom for product in products for atom in product.atoms), *self.offsets]
        factors = {atom: self.factors[atom] for atom in atoms}
        variables = {k: self.variables[k] for factor in factors.values() for k in factor.sources}
        part = replace(self, columns=columns, names=names, plain=plain)
        return replace(part, products=products, factors=factors, variables=variables)

    def labelled(self, columns: Array) -> dict[Atom, Array]:
        """The factors with levels that are terms among these design columns, and their columns."""
        own = (p for p in self.products if len(p.atoms) == 1 and p.start in columns)
        return {
            p.atoms[0]: p.start + np.arange(p.width) for p in own if self.factors[p.atoms[0]].levels
        }

    def labels(self, table: Table, rows: Array | None, atom: Atom) -> pd.Series:
        """A factor's label in each of these rows; missing where it has none."""
        sources = self._sources(table, rows, [atom])
        known = np.all([values.notna() for values in sources.values()], axis=0)
        own = {k: values[known].reset_index(drop=True) for k, values in sources.items()}
        found = self.factors[atom].evaluated(own) if known.any() else pd.Series([])
        return found.astype(object).set_axis(np.flatnonzero(known)).reindex(range(len(known)))

    def averaging(self, table: Table, rows: Array, columns: Array) -> "Encoding":
        """In the factors among these columns, a level that these rows lack is an average one."""
        seen = {a: set(self.labels(table, rows, a).dropna()) for a in self.labelled(columns)}
        changed = {atom: self.factors[atom].averaging(own) for atom, own in seen.items()}
        return replace(self, factors=self.factors | changed)

    def inputs(self, columns: Array) -> list[list[Hashable]]:
        """For each of these design columns, the names of the columns that it is made from."""
        at = np.searchsorted(self.columns, columns)
        found: list[list[Hashable]] = [[self.names[k]] for k in at.tolist()]
        for j in np.flatnonzero(self.plain[at] < 0).tolist():
            atoms = self.products[self._owners(columns[j : j + 1])[0]].atoms
            found[j] = [self.variables[k].label for a in atoms for k in self.factors[a].sources]
        return found

    def needed(self) -> dict[int, Hashable]:
        """The columns that are read, by their position in the training table."""
        plain = {k: name for k, name in zip(self.plain.tolist(), self.names, strict=True) if k >= 0}
        return plain | {k: variable.label for k, variable in self.variables.items()}

    def start_of(self, count: int) -> int:
        """How many columns the first `count` terms have."""
        widths, column = {product.start: product.width for product in self.products}, 0
        for _ in range(count):
            column += widths.get(column, 1)
        return min(column, len(self.columns))

    def origin(self, column: int) -> Origin:
        """Where a design column comes from."""
        at = np.searchsorted(self.columns, column)
        if self.plain[at] >= 0:
            return Origin(self.names[at])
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

    def matrix(self, table: Table, rows: Array | None, columns: Array) -> Array:
        """These design columns for these rows (None for all), with NaN where a value is missing.

        The variables of products are imputed if the fit imputes. Plain columns are not, as a
        predictor has their medians.
        """
        at = np.searchsorted(self.columns, columns)
        is_plain = self.plain[at] >= 0
        labels = [self.names[k] for k in at[is_plain].tolist()]
        x = read_numbers(table, table.locate(labels))
        x = x if rows is None else np.asfortranarray(x[rows])
        check_columns(x, labels.__getitem__)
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
            check_finite(x[:, targets], [self.names[k] for k in at[targets]])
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
        return reduce(_crossed, parts)

    def _sources(self, table: Table, rows: Array | None, atoms: Iterable[Atom]) -> Sources:
        """The columns that these factors read, in their training types and with any fills."""
        wanted = {k: self.variables[k] for atom in atoms for k in self.factors[atom].sources}
        table.locate([variable.label for variable in wanted.values()])  # Names all that it lacks.
        sources = {}
        for k, variable in wanted.items():
            values = variable.read(table)
            values = values if rows is None else values.iloc[rows].reset_index(drop=True)
            sources[k] = variable.filled(values)
        return sources

    def _values(self, table: Table, rows: Array | None, atoms: Iterable[Atom]) -> dict[Atom, Array]:
        sources = self._sources(table, rows, atoms)
        result = {}
        for atom in atoms:
            factor = self.factors[atom]
            # A test such as `age > 60` would call a missing age False, so it never sees one.
            known = np.all([sources[k].notna() for k in factor.sources], axis=0)
            values: Array = np.full(len(known), -1)
            if factor.levels is None:
                values = np.full((len(known), len(factor.reduced.names)), np.nan)
            if known.any():
                own = {k: sources[k][known].reset_index(drop=True) for k in factor.sources}
                values[known] = factor.values(own)
            result[atom] = values
        return result

    def _owners(self, columns: Array) -> Array:
        starts = [product.start for product in self.products]
        return np.searchsorted(starts, columns, side="right") - 1


def _crossed(a: Array, b: Array) -> Array:
    return (b[:, :, None] * a[:, None, :]).reshape(len(a), a.shape[1] * b.shape[1])


def read_numbers(table: Table, positions: Array) -> Array:
    """Columns that must be numeric, as float64. Possibly a view: never write to it."""
    x, untyped = table.numbers(positions)
    for j in np.flatnonzero(untyped):
        x[:, j] = as_numbers(table.column(positions[j]), table.labels[positions[j]])
    return x
