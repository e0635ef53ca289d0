"""The strata of a Cox model: how to find a row's stratum, with no training rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.formula.expression import Expression
from widefit._design.formula.factor import evaluate
from widefit._design.formula.terms import Formula, columns_in
from widefit._design.formula.transforms import Labelled
from widefit._design.formula.variable import Variable
from widefit._design.inputs.labels import check_no_blanks, levels_of, warn_if_alike
from widefit._design.inputs.table import Table, listing
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, FormulaError


@dataclass(frozen=True, eq=False)
class Strata:
    """`levels` has a tuple of values for each stratum, in the order of their codes.

    Each of `terms` is a key of `variables`, or an expression of them. There are none if the
    strata came with `y=`.
    """

    names: list[str]
    terms: list[int | Expression]
    variables: dict[int, Variable]
    levels: list[tuple[Any, ...]]

    @classmethod
    def of(cls, table: Table, formula: Formula) -> "Strata":
        """The strata of a formula, with any state learned from the table. They have no levels."""
        wanted = {k for atom in formula.strata for k in columns_in(atom)}
        strata = cls([], [], {k: Variable.of(table, k, coded=True) for k in wanted}, [])
        sources = strata._sources(table)[0]
        for atom in formula.strata:
            name, expression, _ = evaluate(atom, table, sources, formula.scope)
            strata.names.append(str(name))
            strata.terms.append(expression or columns_in(atom)[0])
        return strata

    def read(self, table: Table) -> pd.DataFrame:
        """The values that define each row's stratum, which may be missing."""
        sources, known = self._sources(table)
        parts = {}
        for name, term in zip(self.names, self.terms, strict=True):
            value = (
                sources[term] if isinstance(term, int) else term.apply_by_row(sources, "stratum")
            )
            parts[name] = value.values if isinstance(value, Labelled) else value
            if not isinstance(parts[name], pd.Series):
                raise FormulaError(f"{name} in `strata(...)` must give one label for each row.")
        return pd.DataFrame(parts).set_axis(known).reindex(pd.RangeIndex(len(table)))

    def learned(self, values: pd.DataFrame) -> "Strata":
        """With the levels of these complete training rows."""
        places = []
        for name, column in values.items():
            levels = levels_of(column)
            check_no_blanks(levels, name)
            warn_if_alike(levels, name)
            places.append({level: (k, level) for k, level in enumerate(levels)})
        ranked = {
            tuple(place[value] for place, value in zip(places, row, strict=True))
            for row in _tuples(values)
        }
        if len(ranked) == len(values):
            raise DataError(
                f"Each row is alone in its stratum of {listing(self.names)}, so no two can be "
                "compared. Cut a measurement into a few levels, as in `strata(age > 60)`."
            )
        return replace(self, levels=[tuple(level for _, level in row) for row in sorted(ranked)])

    def codes(self, values: pd.DataFrame, unseen: bool = False) -> Array:
        """Each row's stratum; -1 if it is missing. `unseen` ones, if allowed, get new codes."""
        place = {level: k for k, level in enumerate(self.levels)}
        known = values.notna().all(axis=1).to_numpy()
        codes = np.full(len(values), -1, dtype=np.intp)
        codes[known] = [place.setdefault(row, len(place)) for row in _tuples(values[known])]
        if len(place) > len(self.levels) and not unseen:
            shown = [row if len(row) > 1 else row[0] for row in place]
            raise DataError(
                f"The fit has no baseline hazard for the stratum "
                f"{listing(shown[len(self.levels) :])} of {listing(self.names)}; it knows "
                f"{listing(shown[: len(self.levels)], 8)}. Recode or drop those rows."
            )
        return codes

    def _sources(self, table: Table) -> tuple[dict[int, pd.Series], Array]:
        """The variables on the rows where all are known, and those rows."""
        sources = {k: variable.read(table) for k, variable in self.variables.items()}
        known = np.flatnonzero(np.all([values.notna() for values in sources.values()], axis=0))
        return {k: v.iloc[known].reset_index(drop=True) for k, v in sources.items()}, known


def _tuples(values: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(zip(*(column.tolist() for _, column in values.items()), strict=True))
