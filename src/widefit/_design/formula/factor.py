"""One variable of a formula, learned from the training rows and coded as columns."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import encode_contrasts

from widefit._design.formula.expression import Expression, Sources
from widefit._design.formula.names import Scope, in_formula, restore
from widefit._design.formula.terms import Atom, columns_in
from widefit._design.formula.transforms import Labelled
from widefit._design.inputs import labels
from widefit._design.inputs.containers import is_logical
from widefit._design.inputs.survival import Surv
from widefit._design.inputs.table import Table
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import DataError, FormulaError, WidefitError

_ABSOLUTE = 1e-12  # A difference that counts as none, even between values near zero.


@dataclass(frozen=True, eq=False)
class Coding:
    """A variable's columns. For labels, `matrix` has a row for each level."""

    names: list[Hashable]
    matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Factor:
    """A column or an expression. `levels` is None for numbers.

    A logical is a number, whose `full` coding has a column for False and one for True. `rowwise`
    is False if a row's value depends on the other rows, as a rank does.
    """

    name: Hashable
    sources: list[int]
    expression: Expression | None
    reduced: Coding
    full: Coding
    levels: list[Any] | None = None
    rowwise: bool = True

    def values(self, sources: Sources) -> Array:
        """Complete rows as numbers (n x k), or as level codes with -1 for missing."""
        return self.encode(self.evaluated(sources))

    def evaluated(self, sources: Sources) -> Any:
        """Complete rows as numbers or labels."""
        if not self.rowwise:
            raise FormulaError(
                f"The term {self.name} gives a row a value that depends on the other rows, so it "
                "cannot be computed for new or held-out rows. Make it a column of the data."
            )
        own = {position: sources[position] for position in self.sources}
        value = self.expression.apply(own) if self.expression else own[self.sources[0]]
        return value.values if isinstance(value, Labelled) else value

    def averaging(self, seen: Collection[Any], more: Collection[Any] = ()) -> "Factor":
        """With `more` levels. Any that was not `seen` is coded as the mean of those that were.

        Coded as all zeros, it would be the reference level, which the alphabet chose.
        """
        levels = list(dict.fromkeys([*(self.levels or ()), *more]))
        known = np.array([level in seen for level in levels])

        def coded(coding: Coding) -> Coding:
            matrix = np.resize(np.asarray(coding.matrix), (len(levels), len(coding.names)))
            matrix[~known] = matrix[known].mean(axis=0)
            return Coding(coding.names, matrix)

        return replace(self, levels=levels, reduced=coded(self.reduced), full=coded(self.full))

    def encode(self, value: Any) -> Array:
        """An evaluated variable as `values` gives it."""
        value = value.values if isinstance(value, Labelled) else value
        if self.levels is not None:
            return labels.codes_of(value, self.levels, self.name)
        return labels.as_numbers(value, self.name).reshape(len(value), -1)

    def columns(self, values: Array, reduced: bool) -> Array:
        """The design columns for `values`."""
        coding = self.reduced if reduced else self.full
        if coding.matrix is not None:
            return np.where((values < 0)[:, None], np.nan, coding.matrix[values])
        return values if len(coding.names) == values.shape[1] else np.hstack([1 - values, values])

    def relearn(self, sources: Sources) -> "Factor":
        """The same columns, with any state learned again from these rows."""
        if self.expression is None:
            return self
        own = {position: sources[position] for position in self.sources}
        return replace(self, expression=self.expression.learn(own)[0])


def evaluate(
    atom: Atom, table: Table, sources: Sources, scope: Scope
) -> tuple[Hashable, Expression | None, Any]:
    """An atom's name, its learned expression if it is one, and its value."""
    if isinstance(atom, int):
        return table.labels[atom], None, sources[atom]
    name = restore(atom, table)
    own = {position: sources[position] for position in columns_in(atom)}
    try:
        return name, *Expression(atom, name, scope).learn(own)
    except FormulaError:
        for position, values in own.items():
            if values.dtype == object and (text := labels.number_as_text(values)) is not None:
                raise labels.text_error(table.labels[position], text) from None
        raise


def learn_factor(atom: Atom, table: Table, sources: Sources, scope: Scope) -> tuple[Factor, Array]:
    """A variable learned from complete rows, and its values on them."""
    name, expression, value = evaluate(atom, table, sources, scope)
    if isinstance(value, Surv):
        raise FormulaError(f"{name} belongs on the left of `~`.")
    levels = None
    if isinstance(value, pd.DataFrame):
        reduced = full = Coding([f"{name}[{field}]" for field in value.columns])
    elif isinstance(value, pd.Series) and value.dtype.kind == "f":
        reduced = full = Coding([name])
        first = columns_in(atom)[0]
        is_column = expression is None or atom == f"I(_wf{first}_)"
        if is_logical(table.raw(first)) if is_column else expression and expression.logical:
            full = Coding([f"{name}[False]", f"{name}[True]"])
    else:
        if isinstance(value, pd.Series):
            labels.check_factor(value, name, str(name) if expression else in_formula(table, name))
            value = Labelled(value)
        levels = value.levels or labels.levels_of(value.values)
        if not levels:
            raise DataError(f"{name} has no values on the rows used. Leave it out.")
        labels.warn_if_alike(levels, name)
        reduced, full = (_coding(name, levels, value.contrasts, cut) for cut in (True, False))
    factor = Factor(name, columns_in(atom), expression, reduced, full, levels)
    values = factor.encode(value)
    if expression is not None and not _is_rowwise(factor, sources, values):
        factor = replace(factor, rowwise=False)
    return factor, values


def _coding(name: Hashable, levels: list[Any], contrasts: Any, reduced: bool) -> Coding:
    if len(levels) < 2:  # A constant, which is never selected.
        return Coding([name], np.ones((1, 1)))
    try:
        each = pd.Series(levels, dtype=object)
        coded = encode_contrasts(each, contrasts, levels=levels, reduced_rank=reduced)
    except Exception as error:
        raise FormulaError(f"The contrasts of {name} cannot be computed: {error}") from error
    pattern = coded.__formulaic_metadata__.get_format()
    names: list[Hashable] = [pattern.format(name=name, field=field) for field in coded.columns]
    return Coding(names, np.asarray(coded.__wrapped__, dtype=np.float64))


def _is_rowwise(factor: Factor, sources: Sources, values: Array) -> bool:
    """Whether the lowest and the highest rows, on their own, get the values that they had."""
    order = np.argsort(values.reshape(len(values), -1)[:, 0], kind="stable")
    third = max(len(order) // 3, 1)
    for rows in (order[:third], order[-third:]):
        part = {k: sources[k].iloc[rows].reset_index(drop=True) for k in factor.sources}
        try:
            again = factor.values(part)
        except WidefitError:
            return False
        if again.shape != values[rows].shape or not np.allclose(
            again, values[rows], rtol=TIED, atol=_ABSOLUTE, equal_nan=True
        ):
            return False
    return True
