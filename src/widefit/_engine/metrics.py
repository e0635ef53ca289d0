"""Measures of how well predictions match a response."""

from typing import TYPE_CHECKING

import numpy as np

from widefit._engine.arrays import EPSILON, Array

if TYPE_CHECKING:
    from widefit._engine.predictor import Prediction


def _ranks(values: Array) -> Array:
    """Ranks from 1, with ties averaged."""
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[group]


def auc(positive: Array, score: Array) -> float:
    """The chance that a positive row outscores a negative one; ties count half."""
    ones, zeros = int(positive.sum()), int((~positive).sum())
    if not ones or not zeros:
        return np.nan
    return float((_ranks(score)[positive].sum() - ones * (ones + 1) / 2) / (ones * zeros))


def brier(prob: Array, codes: Array) -> Array:
    """Each row's summed squared error, from probabilities of the shape (..., classes, rows)."""
    errors = prob - (np.arange(prob.shape[-2])[:, None] == codes)
    return np.einsum("...kn,...kn->...n", errors, errors)


def squared_errors(y: Array, prediction: "Prediction") -> Array:
    """Each row's squared error: the Brier score, for classes."""
    prob = prediction.prob
    return (y - prediction.response) ** 2 if prob is None else brier(prob.T, y)


def concordance(time: Array, event: Array, risk: Array) -> float:
    """Harrell's C: among pairs whose order is known, how often the earlier has more risk."""
    agree = pairs = 0.0
    events = np.flatnonzero(event)
    for start in range(0, len(events), 256):
        first = events[start : start + 256, None]
        later = (time > time[first]) | ((time == time[first]) & (event == 0))
        agree += (later * (np.sign(risk[first] - risk) + 1)).sum() / 2
        pairs += later.sum()
    return float(agree / pairs) if pairs else np.nan


def measures(kind: str, y: Array, prediction: "Prediction") -> dict[str, float]:
    """The measures that suit the response, the main one first. NaN where one is undefined."""
    predicted, prob = prediction.response, prediction.prob
    if kind == "survival" and prediction.link is not None:
        return {"concordance": concordance(y[:, 0], y[:, 1], prediction.link)}
    if predicted is None:
        return {}
    if kind != "classes":
        errors = y - predicted
        return {"rmse": float(np.sqrt(np.mean(errors**2))), "mae": float(np.abs(errors).mean())}
    result = {"error": float(np.mean(predicted != y))}
    if prob is not None:
        present = np.unique(y)
        result["auc"] = float(np.mean([auc(y == k, prob[:, k]) for k in present]))
        result["log_loss"] = float(-np.log(np.maximum(prob[np.arange(len(y)), y], EPSILON)).mean())
    return result
