"""The weights of the rows, and the columns that describe rows and so are no features."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.containers import normalize
from widefit._design.inputs.labels import as_numbers
from widefit._design.inputs.per_row import is_name, joint_codes, values_for
from widefit._design.inputs.table import Table, plain
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import ArgumentError, DataError


@dataclass(frozen=True, eq=False)
class Roles:
    """What `groups=` and `weights=` say, as far as it is needed before a design is built.

    `weights` has a value for each row given, zeros included. It is None if the weights are
    `balanced`, as those depend on which rows are used. A fit that must share another's rows takes
    `only` those.
    """

    group_columns: tuple[str, ...] = ()
    weight_column: str | None = None
    weights: Array | None = None
    balanced: bool = False
    only: Array | None = None

    @classmethod
    def of(
        cls, groups: Any, weights: Any, table: Table | None, labels: pd.Index | None, total: int
    ) -> "Roles":
        """From the two arguments, for data of `total` rows with these labels."""
        roles = cls(_columns_meant(groups, table))
        if weights is None:
            return roles
        if isinstance(weights, str) and weights == "balanced":
            if table is not None and weights in table.position:
                raise ArgumentError(
                    "`weights='balanced'` weighs the classes alike, but the data have a column of "
                    "that name too. Rename the column."
                )
            return replace(roles, balanced=True)
        values = values_for(weights, "weights", table, labels, total, np.arange(total))
        checked = _checked(values, "`weights`")
        column = next(iter(_columns_meant(weights, table)), None)
        return replace(roles, weight_column=column, weights=checked)

    @property
    def columns(self) -> set[str]:
        """The names that `.` leaves out."""
        return {*self.group_columns, *filter(None, [self.weight_column])}

    @property
    def counted(self) -> Array | None:
        """The rows with a positive weight; None if that is all of them."""
        if self.only is not None or self.weights is None or self.weights.all():
            return self.only
        return np.flatnonzero(self.weights)

    def weights_on(self, rows: Array) -> Array | None:
        """The user's weights for these rows."""
        return None if self.weights is None else self.weights[rows]

    def weighed(self, sample: Sample, rows: Array) -> Sample:
        """The sample of these rows, with its weights."""
        if not self.balanced:
            return replace(sample, weights=self.weights_on(rows))
        if sample.kind != "classes":
            raise ArgumentError(
                "`weights='balanced'` weighs classes alike, but this fit's response is not one of "
                "classes. Give a weight for each row."
            )
        counts = np.bincount(sample.y)
        return replace(sample, weights=len(rows) / np.count_nonzero(counts) / counts[sample.y])

    def of_new(self, sample: Sample, table: Table | None, rows: Array) -> tuple[Sample, Array]:
        """New rows with the weights and subjects that their table holds, less those of no weight.

        `rows` are the sample's positions in the table, and are returned likewise.
        """
        roles = Roles(balanced=self.balanced)
        if table is not None and self.weight_column in table.position:
            values = table.raw(table.position[self.weight_column]).iloc[rows].to_frame()
            weights = np.zeros(len(table))
            weights[rows] = _checked(values, f"{self.weight_column!r} of `{table.argument}`")
            if not weights[rows].all():
                counted = np.flatnonzero(weights[rows])
                sample, rows = sample.subset(counted), rows[counted]
            roles = Roles(weights=weights)
        names = self.group_columns
        if table is not None and names and all(name in table.position for name in names):
            subjects = table.frame.iloc[rows, table.locate(names)]
            if subjects.notna().all(axis=None):
                sample = replace(sample, groups=joint_codes(subjects, "groups"))
        return roles.weighed(sample, rows), rows


def _columns_meant(spec: Any, table: Table | None) -> tuple[str, ...]:
    """The columns of the table that an argument names, or that it is: `data["id"]` means "id"."""
    if table is None or spec is None:
        return ()
    if isinstance(spec, pd.Series | pd.DataFrame):
        given = pd.DataFrame(spec).items()
        return tuple(str(name) for name, values in given if _is_column(values, str(name), table))
    if not is_name(spec) and not (isinstance(spec, list | tuple) and len(spec) != len(table)):
        return ()
    names = tuple(map(str, [spec] if is_name(spec) else spec))
    return names if len(table.position.keys() & names) == len(names) else ()


def _is_column(values: pd.Series, name: str, table: Table) -> bool:
    """Whether the values are those of the table's column of that name, or a multiple of them."""
    if name not in table.position or len(values) != len(table):
        return False
    given, own = normalize(values), table.column(table.position[name])
    if given.dtype.kind == own.dtype.kind == "f" and given.max() > 0 and own.max() > 0:
        return np.allclose(given / given.max(), own / own.max(), TIED, 0, equal_nan=True)
    return bool(given.equals(own))


def _checked(values: pd.DataFrame, what: str) -> Array:
    if values.shape[1] != 1:
        raise ArgumentError(f"{what} must be one number for each row; got {values.shape[1]}.")
    weights = as_numbers(normalize(values.iloc[:, 0]), "weights").copy()
    faults = {"missing": np.isnan(weights), "negative": weights < 0, "infinite": np.isinf(weights)}
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"{what} is {fault} in {rows.sum():,} of {len(rows):,} rows, first in the row "
                f"{plain(values.index[np.argmax(rows)])!r}. Give each row a positive weight, or 0 "
                "to leave it out."
            )
    if len(weights) and not weights.any():
        raise DataError(f"{what} is zero in every row. Give the rows to use a positive weight.")
    return weights
