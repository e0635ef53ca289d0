"""Selection stability: the whole procedure again, on random halves of the rows."""

from collections import Counter
from collections.abc import Hashable
from functools import partial

import numpy as np

from widefit._assessment.streams import stream
from widefit._design.builders.design import Design
from widefit._design.inputs.missing import FEWEST_ROWS
from widefit._engine.folds.splits import fold_numbers, strata_of
from widefit._engine.model.sample import Procedure, Sample
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._errors import DataError, WidefitError


def run_halves(
    procedure: Procedure, design: Design, split: Sample, n: int, seed: int, runner: Runner
) -> Counter[Hashable]:
    """In how many of `n` half-samples each term is selected. The groups of `split` stay whole."""
    rows, groups = len(design.rows), split.groups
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
