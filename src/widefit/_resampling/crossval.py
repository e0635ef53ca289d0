"""Cross-validation of a whole procedure: everything is learned again inside each fold."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from widefit._arguments import count
from widefit._core.arrays import Array
from widefit._core.runner import SERIAL
from widefit._core.sample import Prediction, Procedure
from widefit._core.splits import fold_numbers
from widefit._design.design import Design
from widefit._design.missing import FEWEST_ROWS
from widefit._design.table import listing
from widefit._errors import ArgumentError, DataError, WidefitError
from widefit._resampling.assessment import CrossValidation
from widefit._resampling.setup import prepare, row_codes, stream
from widefit._results.fit import Fit

_MOST_REPEATS = 1000


def cross_validate(
    fit: Fit[Any, Any],
    folds: int = 5,
    repeats: int = 1,
    *,
    groups: Any = None,
    seed: Any = "fit",
    n_jobs: Any = "fit",
    progress: Any = "fit",
) -> CrossValidation:
    """Estimate how well a fit's procedure predicts new rows.

    Each fold reruns all of it on the other rows: imputation, formula terms such as `scale(x)`,
    screening, selection and tuning. Folds keep classes, or events, in proportion.

    Parameters
    ----------
    fit : Fit
        The result of any method that predicts a response.
    folds : int
        From 2 to the number of rows, or of groups.
    repeats : int
        How many times to do it, with fresh folds.
    groups : column name, or a value for each row, optional
        The subject of each row. A subject's rows stay in one fold, in the tuning too.
    seed, n_jobs, progress
        As for the fit, and by default the fit's own.

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> import widefit as wf
    >>> fit = wf.sis("y ~ .", wf.simulate.sis(n=100, p=200).data)
    >>> wf.cross_validate(fit).metrics.index.tolist()
    ['rmse', 'mae']
    """
    check_predicts(fit, "`fit`")
    seed, runner = prepare(fit, seed, n_jobs, progress)
    design, units, why = fit._design, fit.nobs, "the number of rows"
    if groups is not None:
        codes = row_codes(design, groups, "groups")
        design = replace(design, sample=replace(design.sample, groups=codes))
        units, why = int(codes.max()) + 1, "the number of groups"
        if units < 3:
            raise DataError(f"Cross-validation needs at least 3 `groups`; there are {units}.")
    folds = count("folds", folds, 2, units, why)
    repeats = count("repeats", repeats, 1, _MOST_REPEATS)
    numbers = [fold_numbers(design.sample, folds, stream(seed, "folds", r)) for r in range(repeats)]
    for own in numbers:
        _check_folds(design, own)
    jobs = [(r, k, own == k) for r, own in enumerate(numbers) for k in np.unique(own).tolist()]
    work = partial(_fold, fit._procedure, design, seed, folds)
    outcomes = runner.map(work, jobs, "Folds")
    result = CrossValidation()
    vars(result).update(
        _fit=fit,
        _numbers=np.array(numbers),
        _folds=[
            (r, np.flatnonzero(held), *out)
            for (r, _, held), out in zip(jobs, outcomes, strict=True)
        ],
        _grouped=groups is not None,
        _seed=seed,
    )
    return result


def check_predicts(fit: Any, what: str) -> None:
    """Refuse anything but a fit that predicts its response."""
    if not isinstance(fit, Fit):
        raise ArgumentError(
            f"{what} must be the result of a widefit method, such as `wf.sis(...)`; got "
            f"{type(fit).__name__}."
        )
    if fit._training.response is None:
        raise ArgumentError(
            f"{what} comes from `{fit._call.function.__name__}`, which predicts no response, so "
            "it has no error to estimate. `stability()` shows how firm its selection is."
        )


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
    procedure: Procedure, design: Design, seed: int, folds: int, job: tuple[int, int, Array]
) -> tuple[Prediction, int]:
    """A fold's predictions for its held-out rows, and its number of terms."""
    repeat, number, held = job
    try:
        sample, reader = design.split(np.flatnonzero(~held), np.flatnonzero(held))
        model = procedure.fit(sample, stream(seed, "fold", repeat * folds + number), SERIAL)
        rows = reader(model.support)
        if np.isnan(rows.x).any():
            raise DataError(
                "A term of the formula is undefined on a held-out row. Make it a column."
            )
    except WidefitError as error:
        raise type(error)(f"In a fold with {np.sum(~held):,} rows to fit on: {error}") from error
    return model.predict(rows.x, rows.offset), len(model.terms)
