"""Cross-validation of a whole procedure: everything is learned again inside each fold."""

from functools import partial
from typing import NamedTuple

from widefit._assessment.schemes import Part
from widefit._assessment.streams import stream
from widefit._design.builders.design import Design
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Procedure
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._errors import DataError, WidefitError


class HeldOut(NamedTuple):
    """A fold's rows, the prediction for them, and its model's number of terms."""

    repeat: int
    number: int
    rows: Array
    prediction: Prediction
    terms: int


def run_folds(
    procedure: Procedure, design: Design, parts: list[Part], seed: int, runner: Runner
) -> list[HeldOut]:
    """Fit without each fold, and predict it."""
    return runner.map(partial(_fold, procedure, design, seed), list(enumerate(parts)), "Folds")


def _fold(procedure: Procedure, design: Design, seed: int, job: tuple[int, Part]) -> HeldOut:
    position, part = job
    train = part.fitted(len(design.rows))
    try:
        sample, rows = design.split(train, part.rows)
        model = procedure.fit(sample, stream(seed, "fold", position), SERIAL)
        prediction = rows.predict(model.predictor)
        if not prediction.known.all():
            raise DataError(
                "A term of the formula is undefined on a held-out row. Make it a column."
            )
    except WidefitError as error:
        raise type(error)(f"In a fold with {len(train):,} rows to fit on: {error}") from error
    return HeldOut(part.repeat, part.number, part.rows, prediction, len(model.terms))
