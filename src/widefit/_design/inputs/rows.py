"""The one check that two things with row labels list the same rows in the same order."""

import re
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.table import plain
from widefit._errors import DataError, warn

_PADDING = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\d)\.0+$")
_SEPARATORS = re.compile(r"(?<=\w)[\s_:-]+")
_DIGITS = re.compile(r"\d+")

BY_LABEL = "`align=True` matches rows by their labels."

_Reading = tuple[list[str], list[str]]


def labels_of(values: Any) -> pd.Index | None:
    """The row labels of a pandas object. Nothing else has any."""
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def check_rows(own: pd.Index | None, other: pd.Index | None, pair: str, remedy: str) -> None:
    """Refuse to match rows by position if their labels conflict, and warn if they cannot tell.

    `pair` names the two things. Labels agree however they are spelled: as 7, 7.0, "7" or "007",
    and as (family, subject), "family_subject" or the subject alone. A count from zero is what
    pandas gives to rows without labels, so it conflicts only with a reordering of itself.
    """
    if own is None or other is None or len(own) != len(other) or own.equals(other):
        return
    if _is_level(own, other) or _is_level(other, own):
        return
    # "01" and "1" may be two subjects, so labels as they are written have the first word.
    reordered = own.tolist() != other.tolist() and set(own) == set(other)
    readings = _readings(own, other)
    if not reordered and any(a == b for a, b in readings):
        return
    counted = is_count(own) or is_count(other)
    if reordered or any(sorted(a) == sorted(b) for a, b in readings):
        fault = "have the same row labels in different orders"
    elif not counted and any(not set(a).isdisjoint(b) for a, b in readings):
        fault = "share only some of their row labels"
    elif not counted and any(_forms(a) == _forms(b) for a, b in readings):
        fault = "have no row label in common"
    else:
        numbers = [index for index in (own, other) if index.dtype.kind in "iu"]
        # Rising row numbers beside names say nothing. Nor does a count beside other identifiers.
        if len(numbers) == 1 and numbers[0].is_monotonic_increasing:
            return
        paired = own.nlevels > 1 or other.nlevels > 1
        if counted and (paired or all(set(a).isdisjoint(b) for a, b in readings)):
            return
        example = _example(own, other, readings)
        warn(f"{pair} have other row labels, and are matched by position: {example}. {remedy}")
        return
    example = _example(own, other, readings)
    raise DataError(f"{pair} {fault}, and rows are matched by position: {example}. {remedy}")


def _is_level(one: pd.Index, several: pd.Index) -> bool:
    """Whether `one` is, as written, a level of the other. That spares respelling every label."""
    levels = range(several.nlevels if one.nlevels == 1 else 0)
    return any(one.equals(several.get_level_values(k)) for k in levels)


def is_count(index: pd.Index) -> bool:
    counts = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return index.name is None and bool(counts)


def _readings(own: pd.Index, other: pd.Index) -> list[_Reading]:
    """Each way in which the two might list the same identifiers."""
    first, second = _levels(own), _levels(other)
    if own.nlevels > 1 and None not in own.names and set(own.names) == set(other.names):
        second = [second[other.names.index(name)] for name in own.names]
    readings = [(_joined(first), _joined(second))]
    if (len(first) == 1) != (len(second) == 1):
        # A family or a visit that many rows share identifies none of them.
        most = max(len(set(level)) for level in (first if len(first) > 1 else second))
        pairs = ((a, b) for a in first for b in second)
        readings += [
            (a, b) for a, b in pairs if a == b or min(len(set(a)), len(set(b))) >= most / 2
        ]
    return readings


def _levels(index: pd.Index) -> list[list[str]]:
    """Each level's labels in one spelling."""
    if index.nlevels == 1 and all(isinstance(label, tuple) for label in index):
        index = pd.MultiIndex.from_tuples(index.tolist())
    levels = (index.get_level_values(k).astype(str) for k in range(index.nlevels))
    return [[spelled(str(label)) for label in level] for level in levels]


def spelled(label: str) -> str:
    return _PADDING.sub("", _SEPARATORS.sub("_", label.strip().casefold()))


def _joined(levels: list[list[str]]) -> list[str]:
    return ["_".join(parts) for parts in zip(*levels, strict=True)]


def _forms(labels: list[str]) -> set[str]:
    """The labels without their numbers: "p7" and "p12" come from one scheme."""
    return {_DIGITS.sub("0", label) for label in labels}


def _example(own: pd.Index, other: pd.Index, readings: list[_Reading]) -> str:
    """The first row that differs under the most favourable reading."""
    row = max(int(np.argmax(np.array(a) != np.array(b))) for a, b in readings)
    return f"row {row + 1:,} is {plain(own[row])!r} in one and {plain(other[row])!r} in the other"
