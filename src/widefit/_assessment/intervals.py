"""Prediction intervals and sets: their quantiles from reruns, and their table for new rows."""

import numpy as np
import pandas as pd

from widefit._assessment.reruns import run_folds
from widefit._assessment.schemes import make_scheme
from widefit._design.builders.design import Design
from widefit._design.study.response import Response
from widefit._engine.inference.conformal import LEVELS, Quantiles, limits
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Procedure
from widefit._engine.runtime.runner import Runner
from widefit._errors import ArgumentError

# With few subjects, a fold's model is much worse than the whole fit unless it has nearly all.
_FOLDS, _FOLDS_ON_FEW, _FEW = 5, 10, 500


def check_has_intervals(response: Response) -> None:
    if response.kind == "survival":
        raise ArgumentError("A survival model has no prediction intervals. Use `survival()`.")
    if response.kind == "matched":
        raise ArgumentError(
            "A model of matched sets only ranks rows, so it has no prediction sets."
        )
    if response.kind == "none":
        raise ArgumentError("This fit predicts no response, so it has no prediction intervals.")


def quantiles_of(
    procedure: Procedure, design: Design, counts: bool, seed: int, runner: Runner
) -> Quantiles:
    """From reruns of the whole procedure, on folds that keep subjects whole."""
    sample = design.sample
    units = len(sample.y) if sample.units is None else len(np.unique(sample.units))
    scheme = make_scheme(design, min(_FOLDS_ON_FEW if units < _FEW else _FOLDS, units), 1, seed)
    folds = run_folds(procedure, design, scheme.parts, seed, runner)
    rows = np.concatenate([fold.rows for fold in folds])
    return Quantiles.of(
        sample.subset(rows), Prediction.joined([f.prediction for f in folds]), counts
    )


def interval_table(
    quantiles: Quantiles,
    level: float,
    found: Prediction,
    index: pd.Index,
    response: Response,
    counts: bool,
) -> pd.DataFrame:
    """`estimate`, `low` and `high`; or, for classes, whether each is in the row's set."""
    if (score := quantiles.at(level)) is None:
        most = quantiles.levels[-1]
        why = (
            f"needs about {level / (1 - level):,.0f} independent rows or subjects, and the fit has "
            "too few"
        )
        raise ArgumentError(
            f"`level={level:g}` {'is too high' if most == LEVELS[-1] else why}. The highest level "
            f"that it supports is {most:g}."
        )
    if found.prob is not None:
        sets = pd.DataFrame(1 - found.prob <= score, index, response.classes)
        return sets if found.known.all() else sets.astype("boolean").mask(np.isnan(found.prob))
    mean = np.asarray(found.response).reshape(len(index), len(score))
    values = np.stack([mean, *limits(mean, score, counts)], axis=2).reshape(
        len(index), 3 * len(score)
    )
    names = pd.Index(["estimate", "low", "high"])
    if len(score) > 1:
        names = pd.MultiIndex.from_product([response.names, names])
    return pd.DataFrame(values, index, names)
