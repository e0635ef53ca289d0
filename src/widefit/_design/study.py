"""Arguments that give a value for each row, such as subjects and strata."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.containers import as_series, normalize
from widefit._design.design import Design
from widefit._design.labels import as_numbers, codes_of, levels_of
from widefit._design.rows import check_rows, labels_of
from widefit._design.table import Table, is_frame
from widefit._engine.arrays import Array
from widefit._errors import ArgumentError, DataError


def row_values(design: Design, spec: Any, argument: str) -> pd.DataFrame:
    """The values for each row used, from column names or from a value for each row."""
    table, total = design.frame, len(design.given)
    single = isinstance(spec, str) or not np.iterable(spec)
    if single or (isinstance(spec, list | tuple) and len(spec) not in (total, len(design.rows))):
        names = [spec] if single else list(spec)
        unknown = [name for name in names if table is None or str(name) not in table.position]
        if table is None or unknown or not names:
            got = f"{spec!r}" if single else f"a list of {len(names):,}"
            raise ArgumentError(
                f"`{argument}` must name columns of the data, or have a value for each of its "
                f"{total:,} rows; got {got}."
                + (table.hint(unknown[0]) if table and unknown else "")
            )
        values = pd.concat([table.raw(table.position[str(name)]) for name in names], axis=1)
    else:
        values = _as_frame(spec, argument)
        labels = design.labels
        if labels is not None and len(values) != total:
            labels = labels[design.rows]
        remedy = "Reorder it with `.loc[data.index]`, or use `.to_numpy()` if the order is right."
        check_rows(labels, labels_of(spec), f"The data and `{argument}`", remedy)
    if len(values) == total:
        values = values.iloc[design.rows]
    if len(values) != len(design.rows):
        raise ArgumentError(f"`{argument}` has {len(values):,} values for {total:,} rows.")
    if values.isna().any(axis=None):
        raise DataError(f"`{argument}` has missing values. Give every row one.")
    return values


def _as_frame(spec: Any, argument: str) -> pd.DataFrame:
    if isinstance(spec, pd.MultiIndex):
        return spec.to_frame(index=False)
    if is_frame(spec):
        frame = spec if isinstance(spec, pd.DataFrame) else Table.of(spec, argument).frame
    elif isinstance(spec, list | tuple):
        frame = pd.DataFrame(list(spec))
    elif isinstance(spec, np.ndarray) and spec.ndim == 2 and spec.dtype.kind != "V":
        frame = pd.DataFrame(spec)
    else:
        frame = as_series(spec if hasattr(spec, "__len__") else list(spec), argument).to_frame()
    if not frame.shape[1]:
        raise ArgumentError(f"`{argument}` has no columns.")
    return frame


def row_codes(design: Design, spec: Any, argument: str) -> Array:
    """A code for each row used, which is the same where its `row_values` are."""
    columns = [column for _, column in row_values(design, spec, argument).items()]
    # Numbered by first appearance, so that renaming the groups leaves the splits alone.
    codes = np.column_stack([pd.factorize(codes_of(c, levels_of(c), argument))[0] for c in columns])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def described(design: Design, groups: Any, weights: Any, keep: Any) -> Design:
    """The design, with its subjects, its weights and its covariates."""
    sample = replace(design.sample, keep=design.positions(() if keep is None else keep, "keep"))
    if groups is not None:
        sample = replace(sample, groups=row_codes(design, groups, "groups"))
    if weights is not None:
        values = normalize(row_values(design, weights, "weights").iloc[:, 0])
        sample = replace(sample, weights=as_numbers(values, "weights").copy())
    return replace(design, sample=sample)
