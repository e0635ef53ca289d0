"""Measures of how well predictions match a response."""

from typing import TYPE_CHECKING

import numpy as np

from widefit._engine.arrays import EPSILON, TIED, Array

if TYPE_CHECKING:
    from widefit._engine.predictor import Prediction
    from widefit._engine.sample import Sample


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


def _pairs(time: Array, event: Array, risk: Array, weights: Array, entry: Array | None) -> Array:
    """The weight of the concordant pairs, ties counting half; and of all that can be ordered."""
    ranks, events = np.unique(risk, return_inverse=True)[1], np.flatnonzero(event)
    moments = np.unique(time if entry is None else np.append(time, entry))
    key = 2 * np.searchsorted(moments, time) + (event == 0)  # Censoring follows a tied event.

    def later(keys: Array) -> Array:
        order = np.argsort(keys)
        starts = np.searchsorted(keys[order], key[events], side="right")
        limits = np.concatenate([ranks[events], ranks[events] + 1, 0 * events + len(ranks)])
        below = _weight_below(ranks[order], weights[order], np.tile(starts, 3), limits)
        lower, tied_too, every = below.reshape(3, -1) @ weights[events]
        return np.array([(lower + tied_too) / 2, every])

    return later(key) - (0 if entry is None else later(2 * np.searchsorted(moments, entry) + 1))


def concordance(time: Array, event: Array, risk: Array, sample: "Sample | None" = None) -> float:
    """Harrell's C: among pairs whose order is known, how often the earlier has more risk.

    Given the rows' `sample`, a pair must share a stratum and be at risk together, and it counts as
    the product of its weights.
    """
    weights = np.ones(len(time)) if sample is None else sample.unit_weights
    entry, strata = (None, None) if sample is None else (sample.entry, sample.strata)
    order = np.arange(len(time)) if strata is None else np.argsort(strata, kind="stable")
    parts = (
        [order] if strata is None else np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    )
    agree, pairs = np.sum(
        [
            _pairs(time[r], event[r], risk[r], weights[r], None if entry is None else entry[r])
            for r in parts
        ],
        axis=0,
    )
    return float(agree / pairs) if pairs > TIED * weights.min() ** 2 else np.nan


def measures(sample: "Sample", prediction: "Prediction") -> dict[str, float]:
    """The weighted measures that suit the response, the main one first. NaN if one is undefined."""
    y, predicted, prob = sample.y, prediction.response, prediction.prob

    def mean(values: Array) -> float:
        return float(np.average(values, axis=0, weights=sample.weights).mean())

    if sample.kind == "survival" and prediction.link is not None:
        return {"concordance": concordance(y[:, 0], y[:, 1], prediction.link, sample)}
    if predicted is None:
        return {}
    if sample.kind != "classes":
        return {
            "rmse": float(np.sqrt(mean((y - predicted) ** 2))),
            "mae": mean(np.abs(y - predicted)),
        }
    result = {"error": mean(predicted != y)}
    if prob is not None:
        result["auc"] = float(
            np.mean([auc(y == k, prob[:, k], sample.weights) for k in np.unique(y)])
        )
        result["log_loss"] = mean(-np.log(np.maximum(prob[np.arange(len(y)), y], EPSILON)))
    return result
