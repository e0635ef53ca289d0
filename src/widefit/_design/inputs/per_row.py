"""Arguments that name columns of the data, or else give a value for each row."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.containers import as_series
from widefit._design.inputs.labels import codes_of, levels_of
from widefit._design.inputs.rows import check_rows, labels_of
from widefit._design.inputs.table import Table, is_frame
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError


def is_name(spec: Any) -> bool:
    """Whether `spec` is one thing, and not a collection."""
    return isinstance(spec, str) or not np.iterable(spec)


def values_for(
    spec: Any, argument: str, table: Table | None, labels: pd.Index | None, total: int, rows: Array
) -> pd.DataFrame:
    """The values on `rows`, out of the `total` rows of the data, which have these `labels`.

    `spec` names columns of `table`, or has a value for each row of the data, or for each of `rows`.
    """
    if is_name(spec) or (isinstance(spec, list | tuple) and len(spec) not in (total, len(rows))):
        values = _named(spec, argument, table, total)
    else:
        values = as_frame(spec, argument)
        if labels is not None and len(values) != total:
            labels = labels[rows]
        remedy = "Reorder it with `.loc[data.index]`, or use `.to_numpy()` if the order is right."
        check_rows(labels, labels_of(spec), f"The data and `{argument}`", remedy)
    if len(values) == total:
        values = values.iloc[rows]
    if len(values) != len(rows):
        raise ArgumentError(f"`{argument}` has {len(values):,} values for {total:,} rows.")
    return values


def _named(spec: Any, argument: str, table: Table | None, total: int) -> pd.DataFrame:
    names = [spec] if is_name(spec) else list(spec)
    unknown = [name for name in names if table is None or str(name) not in table.position]
    if table is None or unknown or not names:
        got = f"{spec!r}" if is_name(spec) else f"a list of {len(names):,}"
        raise ArgumentError(
            f"`{argument}` must name columns of the data, or have a value for each of its "
            f"{total:,} rows; got {got}." + (table.hint(unknown[0]) if table and unknown else "")
        )
    return pd.concat([table.raw(table.position[str(name)]) for name in names], axis=1)


def as_frame(spec: Any, argument: str) -> pd.DataFrame:
    """One or several values for each row, in any container, as a DataFrame."""
    if isinstance(spec, pd.MultiIndex):
        return spec.to_frame(index=False)
    if is_frame(spec):
        frame = spec if isinstance(spec, pd.DataFrame) else Table.of(spec, argument).frame
    elif isinstance(spec, list | tuple):
        frame = pd.DataFrame(list(spec))
    elif isinstance(spec, np.ndarray) and spec.ndim == 2 and spec.dtype.kind != "V":
        frame = pd.DataFrame(spec)
    else:
        sized = hasattr(spec, "__len__") or not np.iterable(spec)
        frame = as_series(spec if sized else list(spec), argument).to_frame()
    if not frame.shape[1]:
        raise ArgumentError(f"`{argument}` has no columns.")
    return frame


def joint_codes(values: pd.DataFrame, argument: str) -> Array:
    """A code for each row, which is the same where all of its values are."""
    columns = [column for _, column in values.items()]
    # Numbered by first appearance, so that renaming the groups leaves the splits alone.
    codes = np.column_stack([pd.factorize(codes_of(c, levels_of(c), argument))[0] for c in columns])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()
