"""PLINK's codes for a missing phenotype, in the response and covariates beside a fileset."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import pandas as pd

from widefit._design.inputs.table import Table, listing
from widefit._design.study.response import Observed, Response, Wanted
from widefit._errors import warn

_UNKNOWN = -9
_CASE_CONTROL = {1, 2}


def learn_codes(seen: Observed, wanted: Wanted) -> tuple[int, ...]:
    """The values that PLINK would take for missing in this response. Categories have none.

    0 is one of them only among controls (1) and cases (2), and not if the method needs numeric
    values and no -9 shows that these are PLINK's codes.
    """
    numbers = _numbers(seen)
    if numbers is None:
        return ()
    values, numeric = set(numbers.dropna()), wanted in ("numeric", "counts", "ordered", "matrix")
    if values - {0, _UNKNOWN} == _CASE_CONTROL and (_UNKNOWN in values or not numeric):
        return 0, _UNKNOWN
    if values == {0, *_CASE_CONTROL}:
        warn("`y` has 0 beside 1 and 2, and it is read as a number. If it is missing, use NaN.")
    if any(0 < abs(value - _UNKNOWN) <= 1 for value in values):
        if _UNKNOWN in values:
            warn("`y` has -9 among values near it, so it is read as a number, and not as missing.")
        return ()
    return (_UNKNOWN,)


def codes_for(response: Response) -> tuple[int, ...]:
    """The same for a fileset's rows, if the fit was not made from one."""
    levels = set(pd.to_numeric(pd.Series(response.levels.tolist(), dtype=object), errors="coerce"))
    if levels == _CASE_CONTROL:
        return 0, _UNKNOWN
    return () if _UNKNOWN in levels else (_UNKNOWN,)


def without(seen: Observed, codes: tuple[int, ...]) -> Observed:
    """The response with these codes missing. bed-reader gives even a measurement as text."""
    numbers = _numbers(seen)
    if numbers is None:
        return seen
    column, absent = seen.values.iloc[:, 0], numbers.isin(codes)
    if absent.any():
        found = " and ".join(f"{code:g}" for code in sorted(set(numbers[absent])))
        warn(
            f"As in PLINK, {found} in `y` marks a missing phenotype. If the values are all "
            "classes, give `y` as a `pandas.Categorical`."
        )
    column = numbers if (numbers % 1 > 0).any() else column
    return replace(seen, values=column.mask(absent).to_frame())


def warn_of_codes(table: Table, names: Iterable[Hashable]) -> None:
    """Of -9 in these columns, where it is read as a value though no other is near it."""
    coded = []
    for name in dict.fromkeys(name for name in names if str(name) in table.position):
        values = pd.to_numeric(
            table.column(table.position[str(name)]).astype(object), errors="coerce"
        )
        distances = (values - _UNKNOWN).abs()
        if (distances == 0).any() and not distances.between(0, 1, "right").any():
            coded.append(name)
    if coded:
        warn(
            f"-9 is read as a value in {listing(coded)} of `{table.argument}`, but PLINK takes it "
            "for missing. If it is, set it to NaN, as `pandas.read_csv(..., na_values=-9)` does."
        )


def _numbers(seen: Observed) -> pd.Series | None:
    if seen.declared or seen.values.shape[1] != 1:
        return None
    column = seen.values.iloc[:, 0]
    if column.dtype != object:
        return column if column.dtype.kind == "f" else None
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers.astype(float) if numbers.count() == column.count() else None
