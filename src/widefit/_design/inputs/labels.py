"""Columns of labels: their levels, and the checks that they really are labels."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.table import listing, plain
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, warn

_NUMBER = re.compile(
    r"\s*['(]?[<>=~≤≥]*\s*[-+\u2212]?\s*[$€£¥]?\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*"
    r"([eE][-+]?\d+)?\s*[%$€£¥*)-]?\s*"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\s*(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}"
    rf"|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([ T]\d.*)?\s*",
    re.IGNORECASE,
)
_IDENTIFIER_WORDS = ("id", "index", "row", "seqn", "subject", "patient", "sample")
_IDENTIFIER = re.compile(rf"(?i:{'|'.join(_IDENTIFIER_WORDS)}|unnamed: \d+|.*[_. ]id)|.*[a-z]I[Dd]")
_IDENTIFIER_MARKS = [f"{word}\n" for word in _IDENTIFIER_WORDS] + ["unnamed: "]
_MOST_LEVELS = 50


def levels_of(values: pd.Series) -> list[Any]:
    """The labels that occur: in a category's own order, else sorted. 1.0 reads as 1."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories.tolist()
    else:
        try:
            levels = values.dropna().unique().tolist()
        except (TypeError, NotImplementedError):
            raise _not_labels(values) from None
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=str)
    whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    return [int(level) for level in levels] if whole else levels


def _not_labels(values: pd.Series) -> DataError:
    odd = next(value for value in values if not pd.api.types.is_hashable(value))
    return DataError(
        f"{values.name!r} holds values such as {odd!r}, which are neither numbers nor labels. "
        "Give each cell one value."
    )


def codes_of(values: pd.Series, levels: list[Any], name: Hashable) -> Array:
    """Each value's place among `levels`, and -1 where it is missing."""
    try:
        codes, seen = pd.factorize(values)
    except TypeError:
        raise _not_labels(values) from None
    place = {level: k for k, level in enumerate(levels)}
    unseen = [value for value in seen if value not in place]
    if unseen:
        raise DataError(
            f"{name!r} has the level {listing(unseen)}, which the fit has not seen; it knows "
            f"{listing(levels, 8)}. Recode those rows, or set them to missing."
        )
    return np.array([*(place[value] for value in seen), -1], dtype=np.intp)[codes]


def warn_if_alike(levels: list[Any], name: Hashable) -> None:
    """Labels that differ only by case or outer spaces are usually one label, mistyped."""
    alike = defaultdict(list)
    for level in levels:
        alike[unicodedata.normalize("NFKC", str(level)).strip().casefold()].append(level)
    clashes = [" and ".join(map(repr, group)) for group in alike.values() if len(group) > 1]
    if clashes:
        warn(
            f"{name!r} has labels that differ only by case, outer spaces or encoding: "
            f"{'; '.join(clashes[:5])}. They are kept apart; merge them if they mean the same."
        )


def number_as_text(values: pd.Series) -> Any:
    """If a text column is mostly numbers, the value that best shows why it is text; else None."""
    texts = values.dropna().astype(str)
    counts = texts[texts.str.strip() != ""].value_counts(sort=False)
    numeric = np.array([_NUMBER.fullmatch(text) is not None for text in counts.index], dtype=bool)
    if not numeric.any() or (numeric.mean() < 0.5 and counts[numeric].sum() < counts.sum() / 2):
        return None
    unreadable = texts[pd.to_numeric(texts, errors="coerce").isna()]
    return (unreadable if len(unreadable) else texts).iloc[0]


def text_error(name: Hashable, value: Any, more: str = "") -> DataError:
    """The error for numbers that were read as text."""
    return DataError(
        f"{name!r} holds numbers read as text, such as {plain(value)!r}. Convert it with "
        "`pandas.to_numeric`, or read the file again with `decimal=`, `thousands=` or "
        f"`na_values=`.{more}"
    )


def as_numbers(values: pd.Series | pd.DataFrame, name: Hashable) -> Array:
    """Values that the fit took for numbers, as float64."""
    if isinstance(values, pd.DataFrame) or values.dtype.kind == "f":
        return values.to_numpy(dtype=np.float64)
    known = values.dropna()
    if isinstance(known.dtype, pd.CategoricalDtype) and known.cat.categories.dtype.kind in "biuf":
        return values.astype(np.float64).to_numpy()
    if not len(known):
        return np.full(len(values), np.nan)
    value = number_as_text(known)
    if value is not None:
        raise text_error(name, value)
    raise DataError(f"{name!r} must hold numbers, but has the value {known.iloc[0]!r}.")


def check_no_blanks(levels: list[Any], name: Hashable) -> None:
    """A blank label is a missing value that pandas did not recognise."""
    blanks = [level for level in levels if isinstance(level, str) and not level.strip()]
    if blanks:
        raise DataError(
            f"{name!r} has the blank value {blanks[0]!r}. Set it to missing, or give it a label."
        )


def _to_leave_out(written: str | None) -> str:
    """`written` is the column's name in a formula, and None if there is no formula."""
    return "drop it from `x`" if written is None else f"leave it out with `- {written}`"


def _to_declare(written: str | None) -> str:
    if written is None:
        return "make indicators of it with `pandas.get_dummies`"
    return f"write `C({written})` for it, or `. - {written} + C({written})`"


def check_not_numbers(values: pd.Series, name: Hashable, written: str | None) -> None:
    """Refuse a text column that is mostly numbers. Dates are left to `check_factor`."""
    value = number_as_text(values)
    if value is not None and not _DATE.fullmatch(value):
        raise text_error(name, value, f" If they are labels, {_to_declare(written)}.")


def check_factor(values: pd.Series, name: Hashable, written: str | None) -> None:
    """Refuse to make indicators from dates, identifiers or numbers read as text."""
    levels = levels_of(values)
    if not levels:
        return
    first, known = levels[0], int(values.notna().sum())
    leave = _to_leave_out(written)
    if values.dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers, such as {first!r}. Use real columns.")
    dated = isinstance(first, datetime.date | datetime.time | datetime.timedelta | pd.Period)
    if dated or np.mean([bool(_DATE.fullmatch(str(level))) for level in levels[:50]]) > 0.5:
        raise DataError(
            f"{name!r} holds dates or times, such as {str(first)!r}. Turn it into a number, or "
            f"{leave}."
        )
    if not isinstance(values.dtype, pd.CategoricalDtype):
        check_not_numbers(values, name, written)
    if len(levels) > min(max(known / 2, 5), _MOST_LEVELS) or len(levels) == known > 2:
        raise DataError(
            f"{name!r} has {len(levels):,} different labels in {known:,} rows, such as {first!r}. "
            f"If it is an identifier, {leave}; if it is a factor, {_to_declare(written)}."
        )
    check_no_blanks(levels, name)


def named_like_identifiers(names: list[str]) -> list[int]:
    """The positions of names such as `id`, `patient_id` and `Unnamed: 0`."""
    # One search of all the names is five times quicker than a search of each.
    text = "\n".join([*names, ""]).lower()
    marks = [mark.strip("\n") for mark in _IDENTIFIER_MARKS if mark in text]
    likely = {j for mark in marks for j, name in enumerate(names) if mark in name.lower()}
    return [j for j in sorted(likely) if _IDENTIFIER.fullmatch(names[j])]


def check_not_identifier(values: pd.Series, name: Hashable, written: str | None) -> None:
    """A numeric row number predicts perfectly whenever the rows are sorted by outcome."""
    known = values.dropna()
    if len(known) and known.dtype.kind == "f" and known.is_unique and (known % 1 == 0).all():
        keep = "under another name" if written is None else f"with `+ {written}`"
        raise DataError(
            f"{name!r} looks like an identifier: every row has its own whole number, such as "
            f"{known.iloc[0]:.0f}. Either {_to_leave_out(written)}, or keep it {keep}."
        )
