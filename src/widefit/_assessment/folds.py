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
    sample = design.sample
    for k in np.unique(numbers):
        y = sample.y[numbers != k]
        if len(y) < FEWEST_ROWS:
            raise DataError(
                f"A fold would leave {len(y)} rows to fit on, and at least {FEWEST_ROWS} are "
                "needed. Raise `folds`."
            )
        if sample.kind == "classes":
            few = design.response.levels[np.bincount(y, minlength=sample.n_classes) < 2]
            if len(few):
                raise DataError(
                    f"A fold would lose the class {listing(few)}: fewer than two of its rows would "
                    "be left to fit on. Raise `folds`, or merge or drop that class."
                )
        elif sample.kind == "survival" and y[:, 1].sum() < 2:
            raise DataError("A fold would leave fewer than two events to fit on. Raise `folds`.")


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
