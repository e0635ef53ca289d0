"""Each feature's p-value: that of its likelihood ratio, unless the score test finds less."""

from dataclasses import replace
from functools import partial

import numpy as np

from widefit._engine.families import likelihood
from widefit._engine.inference.score_test import ScoreTest
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner
from widefit._methods.ranking.fits import Fits
from widefit._methods.ranking.scan import is_plain

_TESTED = 0.1  # A larger p-value is no finding, and needs no second test.
_AGREES = 0.93  # The likelihood ratio stands if the score test finds this share of it.
_ENOUGH_CARRIERS = 25  # If the rarest class expects so many, the chi-square law holds for a SNP.
_CELLS = 2**19


def statistics(sample: Sample, fits: Fits, runner: Runner) -> Array:
    """The chi-square statistic of each feature."""
    claimed = fits.deviance(fits.loss)
    # Repeated subjects can inflate every statistic, and so the median too.
    doubtful = (fits.tail(claimed) < _TESTED) | (sample.groups is not None)
    tested = np.flatnonzero(doubtful & ~fits.constant)
    if (
        sample.columns.absent is not None
        and is_plain(replace(sample, keep=sample.keep[:0]))
        and sample.groups is None
    ):
        counts = sample.columns.pick(tested).genotype_counts()[:, :-1]
        rarest = np.unique(sample.y, return_counts=True)[1].min() / len(sample.y)
        tested = tested[(counts.sum(axis=1) - counts.max(axis=1)) * rarest < _ENOUGH_CARRIERS]
    if tested.size and fits.null:
        y = np.unique(sample.y, return_inverse=True)[1]
        sample = replace(sample, y=y, n_classes=fits.base.classes)
        work = partial(_of_block, ScoreTest.of(sample, likelihood(sample)))
        found = np.concatenate(sample.columns.pick(tested).map(work, runner, _CELLS))
        claimed[tested] = np.where(found < _AGREES * claimed[tested], found, claimed[tested])
    return claimed


def _of_block(test: ScoreTest, block: Array, span: slice) -> Array:
    return test.statistics(block.T)


def qvalues(pvalues: Array) -> Array:
    """Benjamini and Hochberg's adjustment."""
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    stepped = pvalues[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted[order] = np.minimum(np.minimum.accumulate(stepped[::-1])[::-1], 1.0)
    return adjusted
