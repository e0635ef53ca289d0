"""Which rows a fit may use, and what it tells the user about the rest."""

from collections.abc import Callable, Hashable

import numpy as np

from widefit._design.inputs.plink import NO_CALL
from widefit._design.inputs.table import listing, some_of
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, warn

FEWEST_ROWS = 6
# Sums of squares of anything larger overflow.
LARGEST = 1e150


class Gaps:
    """A tally of missing values: which rows have one, and how many each column has."""

    def __init__(self, n: int) -> None:
        self.rows = np.zeros(n, dtype=bool)
        self.counts: dict[Hashable, int] = {}

    def add(self, name: Hashable, gaps: Array) -> None:
        """Count one column's missing rows."""
        if gaps.any():
            self.rows |= gaps
            self.counts[name] = int(gaps.sum())

    def add_block(self, names: list[Hashable], gaps: Array) -> None:
        """Count the missing rows of several columns."""
        self.rows |= gaps.any(axis=1)
        self.counts.update(zip(names, gaps.sum(axis=0).tolist(), strict=True))

    def merge(self, other: "Gaps") -> None:
        """Count another tally of the same rows."""
        self.rows |= other.rows
        self.counts.update(other.counts)

    def worst(self) -> str:
        """The columns with most missing values."""
        ranked = sorted(self.counts.items(), key=lambda item: -item[1])
        return some_of([f"{name!r} ({count:,})" for name, count in ranked[:5]], len(ranked))


def usable_rows(
    features: Gaps, required: Gaps, missing: str, argument: str, fewest: int = FEWEST_ROWS
) -> Array:
    """The positions of the rows to use. `required` values, as the response, are never imputed."""
    n = len(required.rows)
    lost = Gaps(n)
    for gaps in (required,) if missing == "median" else (required, features):
        lost.merge(gaps)
    dropped = int(lost.rows.sum())
    if dropped and missing == "raise":
        raise DataError(
            f"`{argument}` has missing values in {lost.worst()}. Fill them, or use "
            "`missing='drop'` or `missing='median'`."
        )
    if dropped > n / 2:
        remedy = "Leave those columns out, or use `missing='median'`."
        if required.rows.sum() > n / 2:
            remedy = "Even `missing='median'` cannot fill these; pass only the rows that have them."
        raise DataError(
            f"Dropping rows with missing values would lose {dropped:,} of the {n:,} rows of "
            f"`{argument}`. Most are in {lost.worst()}. {remedy}"
        )
    if n - dropped < fewest:
        raise DataError(
            f"`{argument}` has too few rows: {n - dropped} usable, and {fewest} are needed."
        )
    if dropped:
        warn(
            f"Dropped {dropped:,} of {n:,} rows of `{argument}` for missing values in "
            f"{lost.worst()}."
        )
    return np.flatnonzero(~lost.rows)


def suspect_columns(x: Array) -> Array:
    """The columns that may hold NaN, infinity or an overflowing value; found in one quick pass."""
    if x.dtype.kind != "f":
        return np.empty(0, dtype=np.intp)
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->j", x, x)
        return np.flatnonzero(~(squares.astype(np.float64) < LARGEST**2))


def check_columns(x: Array, name: Callable[[int], Hashable]) -> Array:
    """Refuse infinity in a matrix that is mostly sound. Returns the columns that may hold NaN."""
    odd = suspect_columns(x)
    check_finite(x[:, odd], [name(j) for j in odd.tolist()])
    warn_of_calls(x, name)
    return odd


def warn_of_calls(x: Array, name: Callable[[int], Hashable]) -> None:
    """Of columns that are genotypes but for bed-reader's code of a missing call."""
    if np.fmin.reduce(x, axis=None, initial=0) > NO_CALL:
        return
    coded = np.flatnonzero((x == NO_CALL).any(axis=0))
    others = ((x[:, coded] < 0) & (x[:, coded] != NO_CALL)) | (x[:, coded] > 2)
    if (coded := coded[~others.any(axis=0)]).size:
        warn(
            f"{NO_CALL} is read as a number among the genotypes of "
            f"{listing(map(name, coded.tolist()))}. If it marks a missing call, set it to NaN, or "
            "give a NumPy array of int8 or the fileset."
        )


def check_finite(x: Array, names: list[Hashable]) -> None:
    """Refuse infinity. NaN passes."""
    rows, columns = np.nonzero(np.abs(x.astype(np.float64, copy=False)) >= LARGEST)
    if rows.size:
        value = x[rows[0], columns[0]]
        what = "an infinite value" if np.isinf(value) else "a value too large to square"
        raise DataError(
            f"{names[columns[0]]!r} has {what} ({value:g}). Correct it, or set it to missing."
        )
