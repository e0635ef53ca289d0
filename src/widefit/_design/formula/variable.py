"""A column that a term reads: its type at the fit, to which new rows are brought."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs import labels
from widefit._design.inputs.containers import is_logical
from widefit._design.inputs.table import Table, plain
from widefit._engine.matrix.medians import medians
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import DataError


@dataclass(frozen=True, eq=False)
class Variable:
    """`dtype` is "float64", "bool", "text", "category", "object", or pandas' name for a time.

    `fill` stands in for a missing value, if anything may. `coded` numbers are labels to `C()`.
    """

    label: Hashable
    dtype: str
    categories: tuple[Any, ...] = ()
    ordered: bool = False
    coded: bool = False
    fill: Any = None

    @classmethod
    def of(cls, table: Table, position: int, coded: bool = False) -> "Variable":
        """The type of a training column."""
        label, raw, values = table.labels[position], table.raw(position), table.column(position)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return cls(label, "category", tuple(values.cat.categories), bool(values.cat.ordered))
        if coded and raw.dtype.kind in "iu" and raw.nunique() != values.nunique():
            raise DataError(
                f"{label!r} has whole numbers that are too long to tell apart as floats. "
                "Convert it with `.astype(str)`."
            )
        if values.dtype == object and pd.api.types.infer_dtype(values) == "string":
            return cls(label, "text")
        return cls(label, "bool" if is_logical(raw) else str(values.dtype), coded=coded)

    def with_fill(self, values: pd.Series, weights: Array | None) -> "Variable":
        """With the median of these training values as its fill, or their commonest label."""
        if values.dtype.kind == "f" and not self.coded:
            median = medians(values.to_numpy()[:, None], weights)[0]
            return replace(self, fill=float(median))
        levels = labels.levels_of(values)
        if not levels:
            return replace(self, fill=None)
        totals = np.bincount(labels.codes_of(values, levels, self.label) + 1, weights)[1:]
        return replace(self, fill=levels[np.argmax(totals >= totals.max() * (1 - TIED))])

    def filled(self, values: pd.Series) -> pd.Series:
        """`values` with any fill where they are missing."""
        gaps = values.isna()
        return values if self.fill is None or not gaps.any() else values.mask(gaps, self.fill)

    def read(self, table: Table) -> pd.Series:
        """This column of any table, in the type that it had at the fit."""
        values = table.column(table.locate([self.label])[0])
        if self.dtype in ("float64", "bool"):
            return pd.Series(labels.as_numbers(values, self.label), name=values.name)
        if self.dtype == "category":
            return self._as_category(values)
        if self.dtype not in ("text", "object"):
            return self._as_time(values)
        values = values.astype(object)
        if self.dtype == "text":
            self._check(values, "text", lambda value: isinstance(value, str))
        return values

    def _as_category(self, values: pd.Series) -> pd.Series:
        levels, values = list(self.categories), values.astype(object)
        if not self.ordered:  # A test such as `g == 'a'` can answer for a level that is new.
            known, texts = set(levels), {isinstance(level, str) for level in levels}
            self._check(values, "other labels", lambda value: isinstance(value, str) in texts)
            levels += [level for level in labels.levels_of(values) if level not in known]
        codes = labels.codes_of(values, levels, self.label)
        return pd.Series(pd.Categorical.from_codes(codes, levels, self.ordered), name=values.name)

    def _as_time(self, values: pd.Series) -> pd.Series:
        if str(values.dtype) == self.dtype:
            return values
        values = values.astype(object)
        self._check(values, "times", lambda value: not isinstance(value, int | float))
        try:
            if self.dtype.startswith("datetime"):  # Any other order of day and month is a guess.
                values = pd.to_datetime(values, format="ISO8601")
            return values.astype(self.dtype)
        except (TypeError, ValueError) as error:
            raise self._mismatch(values.dropna().iloc[0], self.dtype) from error

    def _check(self, values: pd.Series, held: str, suits: Any) -> None:
        for value in values.dropna().tolist():
            if not suits(value):
                raise self._mismatch(value, held)

    def _mismatch(self, value: Any, held: str) -> DataError:
        return DataError(
            f"{self.label!r} has the value {plain(value)!r}, but held {held} at the fit. Give it "
            "the type that it had then, as with `dtype=` when you read the file."
        )
