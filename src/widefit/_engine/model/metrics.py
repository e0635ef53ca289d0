"""Measures of how well predictions match a response."""

from typing import TYPE_CHECKING

import numpy as np

from widefit._engine.runtime.arrays import TIED, Array

if TYPE_CHECKING:
    from widefit._engine.model.predictor import Prediction
    from widefit._engine.model.sample import Sample


def auc(positive: Array, score: Array, weights: Array | None = None) -> float:
    """The chance that a positive row outscores a negative one; ties count half."""
    group = np.unique(score, return_inverse=True)[1]
    ones, zeros = (
        np.bincount(group, side * (1 if weights is None else weights))
        for side in (positive, ~positive)
    )
    pairs = ones.sum() * zeros.sum()
    return float(ones @ (np.cumsum(zeros) - zeros / 2) / pairs) if pairs else np.nan


def brier(prob: Array, codes: Array) -> Array:
    """Each row's summed squared error, from probabilities of the shape (..., classes, rows)."""
    errors = prob - (np.arange(prob.shape[-2])[:, None] == codes)
    return np.einsum("...kn,...kn->...n", errors, errors)


def squared_errors(y: Array, prediction: "Prediction") -> Array:
    """Each row's squared error: the Brier score, for classes."""
    prob = prediction.prob
    return (y - prediction.response) ** 2 if prob is None else brier(prob.T, y)


def _weight_below(ranks: Array, weights: Array, starts: Array, limits: Array) -> Array:
    """For each query, the weight of the entries from its start on whose rank is below its limit.

    Sorting by one bit of the ranks at a time (a wavelet matrix) answers all in n log n.
    """
    total, ends = np.zeros(len(starts)), np.full(len(starts), len(ranks))
    for bit in reversed(range(int(max(ranks.max(), limits.max(initial=0))).bit_length())):
        low, above = (ranks >> bit) & 1 == 0, (limits >> bit) & 1 == 1
        count, mass = np.append(0, np.cumsum(low)), np.append(0, np.cumsum(weights * low))
        total += above * (mass[ends] - mass[starts])
        starts, ends = (
            np.where(above, count[-1] + at - count[at], count[at]) for at in (starts, ends)
        )
        ranks, weights = (np.concatenate([v[low], v[~low]]) for v in (ranks, weights))
    return total


def _later(
    keys: Array, ranks: Array, weights: Array, after: Array, rank: Array, top: Array
) -> Array:
    """For each query, the weight of the entries whose key is above its `after`.

    The first row counts those below its `rank`, with ties as half. The second, those below `top`.
    """
    order = np.argsort(keys)
    starts = np.searchsorted(keys[order], after, side="right")
    limits = np.concatenate([rank, rank + 1, top])
    below = _weight_below(ranks[order], weights[order], np.tile(starts, 3), limits)
    lower, tied_too, every = below.reshape(3, -1)
    return np.array([(lower + tied_too) / 2, every])


def pairs_by_row(sample: "Sample", risk: Array, both: bool = True) -> Array:
    """By row: the weight of its concordant pairs, ties counting half; and of all that are ordered.

    A pair counts for the row that fails first, or for `both` of its rows. A matched case counts as
    an event, at the time when the controls of its set are censored.
    """
    n, entry, strata, weights = len(risk), sample.entry, sample.stratum_codes, sample.unit_weights
    time, event = sample.y.T if sample.y.ndim == 2 else (np.zeros(n), sample.y)
    # Later strata have higher ranks and keys, so that no pair spans two.
    ranks = np.unique(strata * n + np.unique(risk, return_inverse=True)[1], return_inverse=True)[1]
    ends = np.zeros(strata.max() + 2, dtype=np.intp)
    np.maximum.at(ends, strata + 1, ranks + 1)
    ends, events, found = np.maximum.accumulate(ends), np.flatnonzero(event), np.zeros((2, n))
    moments = np.unique(time if entry is None else np.append(time, entry))

    def keys_of(times: Array, censored: Array | int) -> Array:
        return 2 * (strata * len(moments) + np.searchsorted(moments, times)) + censored

    key = keys_of(time, event == 0)  # Censoring follows a tied event.
    # The rows at risk at an event are those that leave later, less those that enter later.
    sides = [(1, key)] + ([] if entry is None else [(-1, keys_of(entry, 1))])
    for sign, keys in sides if len(events) else ():
        found[:, events] += sign * _later(
            keys, ranks, weights, key[events], ranks[events], ends[strata + 1][events]
        )
        if both:
            turned, top = ranks.max() - ranks, ranks.max() + 1 - ends[strata]
            found += sign * _later(
                -key[events], turned[events], weights[events], -keys, turned, top
            )
    return found * weights


def concordance(sample: "Sample", risk: Array) -> float:
    """Harrell's C: among pairs whose order is known, how often the earlier has more risk.

    A pair must share a stratum and be at risk together, and counts as the product of its weights.
    """
    agree, pairs = pairs_by_row(sample, risk, both=False).sum(axis=1)
    return float(agree / pairs) if pairs > TIED * sample.unit_weights.min() ** 2 else np.nan
