"""The scramble test: the whole procedure again, on permuted responses."""

from functools import partial
from typing import Any

import numpy as np

from widefit._assessment.exchange import Exchange
from widefit._assessment.streams import stream
from widefit._engine.model.sample import Procedure, Sample
from widefit._engine.runtime.arrays import TIED, Array
from widefit._engine.runtime.runner import Runner


def pvalue(null: Array, observed: float) -> float:
    """(1 + scrambles at least as extreme) / (1 + scrambles). A tie counts, despite rounding."""
    slack = TIED * abs(observed) if np.isfinite(observed) else 0.0
    return (1 + int(np.sum(~(null < observed - slack)))) / (1 + len(null))


def run_scrambles(
    procedure: Procedure, sample: Sample, exchange: Exchange, n: int, seed: int, runner: Runner
) -> tuple[Array, Array, list[Any]]:
    """Each scramble's statistic, the strength of its strongest term, and its detail."""
    work = partial(_scramble, procedure, sample, exchange, seed)
    null, strongest, details = zip(*runner.stream(work, range(n), n, "Scrambles"), strict=True)
    return np.array(null, dtype=float), np.array(strongest, dtype=float), list(details)


def _scramble(
    procedure: Procedure, sample: Sample, exchange: Exchange, seed: int, number: int
) -> tuple[float, float, Any]:
    rng = stream(seed, "scramble", number)
    evidence = procedure.evidence(exchange.scrambled(sample, rng), rng)
    strongest = evidence.strongest
    if strongest is None:
        strongest = max(evidence.strengths.values(), default=-np.inf)
    return evidence.statistic, strongest, evidence.detail
