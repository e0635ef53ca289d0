"""Intervals and p-values for the terms of a model that was fixed before its rows were seen."""

from typing import NamedTuple

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.families import Loss
from widefit._engine.inference import separation
from widefit._engine.inference.estimates import Estimates
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array


def capacity(sample: Sample) -> tuple[int, str]:
    """The most terms that these rows can fit and still measure their errors; and what limits it."""
    limits = {"rows": len(sample.y) - 3}
    if sample.groups is not None:
        limits["subjects"] = len(np.unique(sample.groups)) - 2
    limits |= sample.outcome.capacity()
    limit = min(limits, key=limits.__getitem__)
    return limits[limit], limit


class Intervals(NamedTuple):
    """Each part is terms by outputs, and NaN where the rows do not determine it.

    A term that separates the response is `infinite`. It has no interval, and its p-value is that of
    a score test.
    """

    estimate: Array
    error: Array
    low: Array
    high: Array
    pvalue: Array
    infinite: Array

    @classmethod
    def of(cls, sample: Sample, loss: Loss, x: Array, level: float) -> "Intervals":
        """For the columns of `x`, beside any intercept."""
        parts, infinite = np.full((5, x.shape[1], loss.outputs), np.nan), np.zeros(x.shape[1], bool)
        if not 0 < x.shape[1] <= capacity(sample)[0]:
            return cls._make([*parts, infinite])
        own, first = Estimates.of(sample, loss, x), int(loss.intercept)
        if loss.can_separate:
            infinite = separation.infinite(sample, loss, x)
        estimate, (error, freedom) = own.coefficients, own.errors()
        margin = scipy.special.stdtrit(freedom, (1 + level) / 2) * error
        pvalue = 2 * scipy.special.stdtr(freedom, -np.abs(estimate) / np.maximum(error, TINY))
        parts = np.array([estimate, error, estimate - margin, estimate + margin, pvalue])[:, first:]
        parts[:, infinite | own.undetermined[first:]] = np.nan
        for j in np.flatnonzero(infinite).tolist():
            parts[-1, j] = own.score_test(first + j)
        return cls._make([*parts, infinite])
