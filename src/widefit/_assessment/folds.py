"""Cross-validation of a whole procedure: everything is learned again inside each fold."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from widefit._arguments import count
from widefit._assessment.streams import stream
from widefit._design.design import Design
from widefit._design.missing import FEWEST_ROWS
from widefit._design.table import listing
from widefit._engine.arrays import Array
from widefit._engine.predictor import Prediction
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Procedure
from widefit._engine.splits import fold_numbers
from widefit._errors import DataError, WidefitError

_MOST_REPEATS = 1000


class HeldOut(NamedTuple):
    """A fold's rows, the prediction for them, and its model's number of terms."""

    repeat: int
    number: int
    rows: Array
    prediction: Prediction
    terms: int


def draw_folds(design: Design, folds: Any, repeats: Any, seed: int) -> Array:
    """Each row's fold, in each repeat."""
    groups, units, why = design.sample.groups, len(design.rows), "the number of rows"
    if groups is not None:
        units, why = int(groups.max()) + 1, "the number of groups"
        if units < 3:
            raise DataError(f"Cross-validation needs at least 3 `groups`; there are {units}.")
    folds = count("folds", folds, 2, units, why)
    streams = (stream(seed, "folds", r) for r in range(count("repeats", repeats, 1, _MOST_REPEATS)))
    return np.array([fold_numbers(design.sample, folds, rng) for rng in streams])


def run_folds(
    procedure: Procedure, design: Design, numbers: Array, seed: int, runner: Runner
) -> list[HeldOut]:
    """Fit without each fold, and predict it."""
    for own in numbers:
        _check_folds(design, own)
    jobs = [(r, k) for r, own in enumerate(numbers) for k in np.unique(own).tolist()]
    return runner.map(partial(_fold, procedure, design, numbers, seed), jobs, "Folds")


def _check_folds(design: Design, numbers: Array) -> None:
    """Refuse folds that leave too little to fit on. More are advised only if they can help."""
    sample = design.sample
    units = np.arange(len(numbers)) if sample.groups is None else sample.groups
    if fault := _shortage(design, numbers):
        if hopeless := _shortage(design, units):
            raise DataError(f"{hopeless[0]}, however many folds there are. {hopeless[1]}")
        raise DataError(f"{fault[0]}. Raise `folds`.")


def _shortage(design: Design, numbers: Array) -> tuple[str, str] | None:
    """What some fold would leave too little of, and the remedy if no other folds would do."""
    sample = design.sample

    def left(counted: Array) -> int:
        return int(counted.sum() - np.bincount(numbers, counted).max())

    if (rows := left(np.ones(len(numbers)))) < FEWEST_ROWS:
        fault = f"A fold would leave {rows} rows to fit on, and at least {FEWEST_ROWS} are needed"
        return fault, "Cross-validation needs more data."
    if sample.kind == "survival" and left(sample.y[:, 1]) < 2:
        fault = "A fold would leave fewer than two events to fit on"
        return fault, "Cross-validation needs more events."
    few = [level for k, level in enumerate(design.response.levels) if left(sample.y == k) < 2]
    if few:
        fault = f"A fold would lose the class {listing(few)}, with fewer than two rows to fit on"
        return fault, "Merge or drop that class."
    return None


def _fold(
    procedure: Procedure, design: Design, numbers: Array, seed: int, job: tuple[int, int]
) -> HeldOut:
    (repeat, number), folds = job, int(numbers.max()) + 1
    train, test = (np.flatnonzero((numbers[repeat] == number) == side) for side in (False, True))
    try:
        sample, rows = design.split(train, test)
        model = procedure.fit(sample, stream(seed, "fold", repeat * folds + number), SERIAL)
        prediction = rows.predict(model.predictor)
        if not prediction.known.all():
            raise DataError(
                "A term of the formula is undefined on a held-out row. Make it a column."
            )
    except WidefitError as error:
        raise type(error)(f"In a fold with {len(train):,} rows to fit on: {error}") from error
    return HeldOut(repeat, number, test, prediction, len(model.terms))
