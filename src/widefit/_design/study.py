"""Arguments that give a value for each row, such as subjects and strata."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.design import Design
from widefit._engine.arrays import Array
from widefit._errors import ArgumentError, DataError


def row_codes(design: Design, spec: Any, argument: str) -> Array:
    """A code for each row used, from column names or from a value for each row."""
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
        values = pd.concat([table.column(table.position[str(name)]) for name in names], axis=1)
    else:
        values = pd.DataFrame(spec if isinstance(spec, pd.Series | pd.DataFrame) else list(spec))
        labelled = isinstance(spec, pd.Series | pd.DataFrame) and table is not None
        if (
            labelled
            and not spec.index.equals(design.given)
            and set(spec.index) == set(design.given)
        ):
            raise ArgumentError(
                f"`{argument}` has the data's row labels in another order, and rows are matched "
                "by position. Reorder it with `.loc[data.index]`."
            )
    if len(values) == total:
        values = values.iloc[design.rows]
    if len(values) != len(design.rows):
        raise ArgumentError(f"`{argument}` has {len(values):,} values for {total:,} rows.")
    if values.isna().any(axis=None):
        raise DataError(f"`{argument}` has missing values. Give every row one.")
    codes = np.column_stack([pd.factorize(column)[0] for _, column in values.items()])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def described(design: Design, groups: Any, weights: Any, keep: Any) -> Design:
    """The design, with its subjects, its weights and its covariates."""
    sample = replace(design.sample, keep=design.positions(() if keep is None else keep, "keep"))
    if groups is not None:
        sample = replace(sample, groups=row_codes(design, groups, "groups"))
    if weights is not None:
        sample = replace(sample, weights=np.asarray(weights, dtype=np.float64)[design.rows])
    return replace(design, sample=sample)
