"""The whole procedure again: without each fold, on half of the rows, or on scrambles.

Each run has its own random stream, the same whichever worker takes it.
"""

from collections import Counter
from collections.abc import Hashable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from widefit._assessment.exchange import Exchange
from widefit._design.builders.design import Design
from widefit._design.inputs.missing import FEWEST_ROWS
from widefit._engine.folds.splits import fold_numbers, strata_of
from widefit._engine.inference.baseline import Baseline
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Procedure, Sample
from widefit._engine.runtime.arrays import TIED, Array, Rng
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._errors import DataError, WidefitError

MOST_RUNS = 1_000_000
# Far above the keys that a procedure spawns from the same seed.
_PURPOSES = {"scramble": 2**31, "stability": 2**31 + 1, "folds": 2**31 + 2, "fold": 2**31 + 3}


def stream(seed: int, purpose: str, number: int) -> Rng:
    """The stream of one run."""
    key = _PURPOSES[purpose], number
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


class Part(NamedTuple):
    """The rows that one fold holds out. Unless it has `training` rows, it fits all the others."""

    repeat: int
    number: int
    rows: Array
    training: Array | None = None

    def fitted(self, total: int) -> Array:
        """The rows to fit on, out of so many."""
        return np.delete(np.arange(total), self.rows) if self.training is None else self.training


class HeldOut(NamedTuple):
    """A fold's rows, the prediction for them, and its model's number of terms."""

    repeat: int
    number: int
    rows: Array
    prediction: Prediction
    terms: int
    curves: Array | None  # Survival at the times that were asked for.


def run_folds(
    procedure: Procedure,
    design: Design,
    parts: list[Part],
    seed: int,
    runner: Runner,
    times: tuple[float, ...] = (),
) -> list[HeldOut]:
    """Fit without each fold, and predict it."""
    return runner.map(
        partial(_fold, procedure, design, seed, times), list(enumerate(parts)), "Folds"
    )


def _fold(
    procedure: Procedure, design: Design, seed: int, times: tuple[float, ...], job: tuple[int, Part]
) -> HeldOut:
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
    curves = None
    if times:
        baseline = Baseline.of(sample, model.loss, np.atleast_2d(model.fitted(sample).link))
        strata = design.sample.stratum_codes[part.rows]
        curves = baseline.survival(np.asarray(prediction.link), strata, np.array(times))
    return HeldOut(part.repeat, part.number, part.rows, prediction, len(model.terms), curves)


def run_halves(
    procedure: Procedure, design: Design, split: Sample, n: int, seed: int, runner: Runner
) -> Counter[Hashable]:
    """In how many of `n` half-samples each term is selected. The groups of `split` stay whole."""
    rows, groups = len(design.rows), split.units
    if rows < 2 * FEWEST_ROWS:
        raise DataError(f"Half-samples need at least {2 * FEWEST_ROWS} rows; there are {rows}.")
    if groups is not None and groups.max() < 3:
        raise DataError(f"Half-samples need at least 4 `groups`; there are {groups.max() + 1}.")
    work = partial(_half, procedure, design, split, seed)
    halves = runner.stream(work, range(n), n, "Half-samples")
    return Counter(term for terms in halves for term in terms)


def _half(
    procedure: Procedure, design: Design, split: Sample, seed: int, number: int
) -> list[Hashable]:
    rng = stream(seed, "stability", number)
    inside = fold_numbers(split, 2, rng) == rng.integers(2)
    strata = strata_of(design.sample)
    if len(np.unique(strata[inside])) < len(np.unique(strata)) and design.sample.kind == "classes":
        raise DataError("A half-sample would lose a class, which too few `groups` hold. Merge it.")
    sample = design.split(np.flatnonzero(inside), np.flatnonzero(~inside))[0]
    try:
        return procedure.fit(sample, rng, SERIAL).leading
    except WidefitError as error:
        raise type(error)(f"On a half-sample of {inside.sum():,} rows: {error}") from error


def pvalue(null: Array, observed: float) -> float:
    """(1 + scrambles at least as extreme) / (1 + scrambles). A tie counts, despite rounding."""
    slack = TIED * abs(observed) if np.isfinite(observed) else 0.0
    return (1 + int(np.sum(~(null < observed - slack)))) / (1 + len(null))


def run_scrambles(
    procedure: Procedure, design: Design, exchange: Exchange, n: int, seed: int, runner: Runner
) -> tuple[Array, Array, list[Any]]:
    """Each scramble's statistic, the strength of its strongest term, and its detail."""
    work = partial(_scramble, procedure, design, exchange, seed)
    null, strongest, details = zip(*runner.stream(work, range(n), n, "Scrambles"), strict=True)
    return np.array(null, dtype=float), np.array(strongest, dtype=float), list(details)


def _scramble(
    procedure: Procedure, design: Design, exchange: Exchange, seed: int, number: int
) -> tuple[float, float, Any]:
    rng = stream(seed, "scramble", number)
    # The same exchange. Raw features keep their values in it, as the steps need them so.
    sample = design.sample_for(partial(replace(exchange, turns=False).scrambled, rng=deepcopy(rng)))
    evidence = procedure.evidence(exchange.scrambled(sample, rng), rng)
    strongest = evidence.strongest
    if strongest is None:
        strongest = max(evidence.strengths.values(), default=-np.inf)
    return evidence.statistic, strongest, evidence.detail
