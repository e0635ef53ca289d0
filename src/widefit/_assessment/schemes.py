"""The splits of a cross-validation: drawn here, given for each row, or made by a splitter."""

import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._arguments import count
from widefit._assessment.reruns import Part, stream
from widefit._design.builders.covariates import row_values
from widefit._design.builders.design import Design
from widefit._design.inputs.missing import FEWEST_ROWS
from widefit._design.inputs.table import listing
from widefit._engine.folds.splits import fold_numbers
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

_MOST_REPEATS = 1000


class Scheme(NamedTuple):
    """The folds, of which no two in a repeat share a row; and how they were made, in words."""

    parts: list[Part]
    text: str


def make_scheme(design: Design, folds: Any, repeats: Any, seed: int) -> Scheme:
    """The checked splits that `folds` asks for. They keep the design's subjects whole."""
    sample, repeats = design.sample, count("repeats", repeats, 1, _MOST_REPEATS)
    if folds is None or isinstance(folds, numbers.Number | np.bool_):
        parts = _drawn(design, folds, repeats, seed)
        how = ["stratified"] * (sample.outcome.codes is not None)
    elif repeats != 1:
        raise ArgumentError("`repeats` applies only when `folds` is a number.")
    else:
        is_splitter = hasattr(folds, "split") and not isinstance(folds, str)
        parts = _of_splitter(design, folds) if is_splitter else _of_labels(design, folds)
        how = [f"by {type(folds).__name__}" if is_splitter else "as given"]
        _check_given(design, parts)
    how += [f"{'sets' if sample.groups is None else 'subjects'} kept whole"] * (
        sample.units is not None
    )
    repeats = parts[-1].repeat + 1
    if len(parts) % repeats or len(parts) == repeats:
        return Scheme(parts, ", ".join([f"{len(parts):,}", *how]))
    how += [f"{repeats:,} repeats"] * (repeats > 1)
    return Scheme(parts, ", ".join([f"{len(parts) // repeats:,}", *how]))


def _parts(folds: Array, repeat: int = 0) -> list[Part]:
    return [Part(repeat, k, np.flatnonzero(folds == k)) for k in np.unique(folds).tolist()]


def _drawn(design: Design, folds: Any, repeats: int, seed: int) -> list[Part]:
    units, why = design.sample.units, "the number of groups"
    if units is None:
        units, why = np.arange(len(design.rows)), "the number of rows"
    elif units.max() < 2:
        raise DataError(f"Cross-validation needs at least 3 `groups`; there are {units.max() + 1}.")
    folds = count("folds", folds, 2, int(units.max()) + 1, why)
    drawn = (fold_numbers(design.sample, folds, stream(seed, "folds", r)) for r in range(repeats))
    parts = [part for r, own in enumerate(drawn) for part in _parts(own, r)]
    if fault := _shortage(design, parts):
        if hopeless := _shortage(design, _parts(units)):
            raise DataError(f"{hopeless[0]}, however many folds there are. {hopeless[1]}")
        raise DataError(f"{fault[0]}. Raise `folds`.")
    return parts


def _of_labels(design: Design, folds: Any) -> list[Part]:
    labels = row_values(design, folds, "folds")
    if labels.shape[1] != 1 or labels.iloc[:, 0].nunique() < 2:
        raise ArgumentError(
            "`folds` must be a number, a scikit-learn splitter, or one label for each row with at "
            "least two different values."
        )
    return _parts(pd.factorize(labels.iloc[:, 0], sort=True)[0])


def _of_splitter(design: Design, splitter: Any) -> list[Part]:
    """A new repeat begins with each split that holds out a row again."""
    sample, n, name = design.sample, len(design.rows), type(splitter).__name__
    y = sample.y if sample.outcome.events is None else sample.y[:, 1]
    parts: list[Part] = []
    held, repeat, number = np.zeros(n, dtype=bool), 0, 0
    try:
        with warnings.catch_warnings():  # Whether subjects stay whole is checked afterwards.
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            splits = list(splitter.split(np.zeros((n, 1)), y, sample.units))
        for train, test in ([np.arange(n)[side] for side in split] for split in splits):
            if held[test].any():
                held[:], repeat, number = False, repeat + 1, 0
            parts.append(Part(repeat, number, np.unique(test), np.unique(train)))
            held[test], number = True, number + 1
    except (ValueError, IndexError, TypeError) as error:
        raise ArgumentError(
            f"`folds`, a {name}, cannot split the {n:,} rows that the fit used: {error}"
        ) from error
    if not parts or not all(len(part.rows) for part in parts):
        raise ArgumentError(f"`folds`, a {name}, must hold out some rows in every split.")
    return parts


def _check_given(design: Design, parts: list[Part]) -> None:
    n, groups = len(design.rows), design.sample.units
    for part in parts:
        training = part.fitted(n)
        if np.isin(part.rows, training).any():
            raise ArgumentError("`folds` has a split that fits the very rows that it holds out.")
        if groups is not None and np.isin(groups[part.rows], groups[training]).any():
            raise ArgumentError(
                "`folds` parts the rows of one of the `groups` or small strata, so the error "
                "would be optimistic. Give a number of folds, or a splitter such as `GroupKFold`."
            )
    if fault := _shortage(design, parts):
        raise DataError(f"{fault[0]}. Give other `folds`.")


def _shortage(design: Design, parts: list[Part]) -> tuple[str, str] | None:
    """What some fold would leave too little of, and the remedy if no other folds would do."""
    sample, n = design.sample, len(design.rows)

    def left(counted: Array) -> int:
        return int(min(counted[part.fitted(n)].sum() for part in parts))

    if (rows := left(np.ones(n))) < FEWEST_ROWS:
        fault = f"A fold would leave {rows} rows to fit on, and at least {FEWEST_ROWS} are needed"
        return fault, "Cross-validation needs more data."
    if (events := sample.outcome.events) is not None and left(events) < 2:
        fault = "A fold would leave fewer than two events to fit on"
        return fault, "Cross-validation needs more events."
    few = [level for k, level in enumerate(design.response.levels) if left(sample.y == k) < 2]
    if few:
        fault = f"A fold would lose the class {listing(few)}, with fewer than two rows to fit on"
        return fault, "Merge or drop that class."
    return None
