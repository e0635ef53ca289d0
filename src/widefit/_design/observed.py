"""Where a response comes from: the left of a formula, or `y=`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.expression import Expression, Labelled, Sources
from widefit._design.factor import evaluate
from widefit._design.formula import Atom, columns_in
from widefit._design.missing import Gaps
from widefit._design.names import Scope
from widefit._design.response import Observed, Surv
from widefit._design.table import Table, is_frame, normalize
from widefit._engine.arrays import TIED, Array
from widefit._errors import DataError, FormulaError


def from_values(y: Any, index: pd.Index) -> Observed:
    """The response given as `y=`, for rows of `x` with this index."""
    if y is None:
        return Observed(None, pd.DataFrame(index=pd.RangeIndex(len(index))))
    if isinstance(y, Surv):
        observed = Observed("Surv(time, event)", y._frame.copy(), declared="survival")
    else:
        if is_frame(y):
            frame = Table.of(y, "y").frame
        elif isinstance(y, pd.Series):
            frame = y.to_frame("y" if y.name is None else y.name)
        elif np.ndim(y) == 1:
            # As a Series first: NumPy would turn the NaN in a list of labels into text.
            given = y if isinstance(y, list | tuple | pd.Categorical) else np.asarray(y)
            frame = pd.Series(given).to_frame(getattr(y, "name", None) or "y")
        elif np.ndim(y) == 2:
            frame = pd.DataFrame(np.asarray(y))
            frame.columns = ["y"] if frame.shape[1] == 1 else [f"y{k + 1}" for k in frame]
        else:
            raise DataError(f"`y` must have a value for each row of `x`; got {str(y)[:40]!r}.")
        if isinstance(y, pd.Series | pd.DataFrame):
            _check_aligned(y.index, index)
        values = pd.DataFrame({name: normalize(column) for name, column in frame.items()})
        name = frame.columns[0] if frame.shape[1] == 1 else " + ".join(map(str, frame.columns))
        boolean = pd.api.types.infer_dtype(frame.iloc[:, 0]) == "boolean"
        observed = Observed(name, values, np.dtype(bool) if boolean else frame.dtypes.iloc[0])
    if len(observed.values) != len(index):
        raise DataError(
            f"`x` has {len(index):,} rows but `y` has {len(observed.values):,}. They must match, "
            "with a row for each subject and a column of `x` for each feature."
        )
    return observed


def _check_aligned(own: pd.Index, other: pd.Index) -> None:
    positional = isinstance(other, pd.RangeIndex) and other.name == _POSITIONAL
    if not positional and not own.equals(other) and set(own) == set(other):
        raise DataError(
            "`x` and `y` have the same row labels in different orders, and rows are matched by "
            "position. Use `y.loc[x.index]`, or `y.to_numpy()` if the order is right."
        )


_POSITIONAL = "_positional"


def positional(n: int) -> pd.Index:
    """The index to give `from_values` when `x` has no row labels."""
    return pd.RangeIndex(n, name=_POSITIONAL)


@dataclass(frozen=True, eq=False)
class LeftSide:
    """The left of a formula, with what its expressions learned from the training table."""

    table: Table
    atoms: list[Atom]
    scope: Scope
    learned: dict[Atom, Expression]

    def read(self, table: Table) -> Observed:
        """The response in the training table or a new one, missing where a source is."""
        parts, names, dtype, declared, order = [], [], None, None, None
        for atom in self.atoms:
            name, value, known = self._evaluate(atom, table)
            if isinstance(value, Surv):
                declared, value = "survival", value._frame
            elif isinstance(value, Labelled):
                declared, order, value = "classes", value.levels, value.values
            part = value.to_frame(name) if isinstance(value, pd.Series) else value
            parts.append(part.set_axis(known).reindex(pd.RangeIndex(len(table))))
            names.append(name)
            if isinstance(atom, int):
                raw = self.table.raw(atom)
                dtype = np.dtype(bool) if pd.api.types.infer_dtype(raw) == "boolean" else raw.dtype
            elif any(sign in atom for sign in ("<", ">", "==", "!=")) and value.isin((0, 1)).all(
                axis=None
            ):
                dtype = np.dtype(bool)
        if not parts:
            return from_values(None, table.frame.index)
        name = names[0] if len(names) == 1 else " + ".join(map(str, names))
        return Observed(name, pd.concat(parts, axis=1), dtype, declared, order)  # type: ignore[arg-type]

    def _evaluate(self, atom: Atom, table: Table) -> tuple[Any, Any, Array]:
        wanted = columns_in(atom)
        found = table.locate([self.table.labels[k] for k in wanted])
        sources = {k: table.column(position) for k, position in zip(wanted, found, strict=True)}
        known = np.flatnonzero(np.all([values.notna() for values in sources.values()], axis=0))
        sources = {k: values.iloc[known].reset_index(drop=True) for k, values in sources.items()}
        if atom in self.learned:
            return self.learned[atom].name, _applied(self.learned[atom], sources), known
        name, expression, value = evaluate(atom, self.table, sources, self.scope)
        if expression is not None:
            self.learned[atom] = expression
        return name, value, known


def _applied(expression: Expression, sources: Sources) -> Any:
    """A response on new rows, provided that it means there what it meant on the training rows."""

    def plain(value: Any) -> Array:
        return np.asarray(
            value._frame if isinstance(value, Surv) else getattr(value, "values", value)
        )

    whole = expression.apply(sources)
    order = np.argsort(next(iter(sources.values())).rank().to_numpy(), kind="stable")
    for rows in filter(len, np.array_split(order, 2)):
        some = {k: values.iloc[rows].reset_index(drop=True) for k, values in sources.items()}
        alone, beside = plain(expression.apply(some)), plain(whole)[rows]
        numeric = alone.dtype.kind == beside.dtype.kind == "f"
        if not (
            np.allclose(alone, beside, TIED, 0, True)
            if numeric
            else pd.Series(alone).equals(pd.Series(beside))
        ):
            raise FormulaError(
                f"The response {expression.name} gives a row a value that depends on the other "
                "rows, so it cannot be computed for new rows. Make it a column of the data."
            )
    return whole


def response_gaps(observed: Observed) -> Gaps:
    """The rows whose response is missing."""
    gaps = Gaps(len(observed.values))
    if observed.values.shape[1]:
        gaps.add(observed.name, observed.values.isna().any(axis=1).to_numpy())
    return gaps


def on_rows(observed: Observed, rows: Array) -> Observed:
    """The response on these rows."""
    values = observed.values.iloc[rows].reset_index(drop=True)
    return Observed(observed.name, values, observed.dtype, observed.declared, observed.order)


def unpack_pair(data: Any, argument: str) -> tuple[Any, Any]:
    """Labelled rows for a fit that was made from `x=` and `y=`."""
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise DataError(f"With `x=` and `y=`, give `{argument}` as a pair (x, y).")
    return data[0], data[1]
