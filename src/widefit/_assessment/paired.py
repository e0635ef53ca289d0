"""Paired differences between measures on the same held-out rows, with standard errors.

To first order, a measure's sampling error is a sum of one term for each row: its influence. For a
mean that is the row's deviation, and for the AUC it gives the variance of DeLong et al. (1988).
"""

from collections.abc import Iterable

import numpy as np

from widefit._engine.inference.measures import Asked, further, jackknife
from widefit._engine.model import metrics
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array

_SETS = 30  # Of subjects, which the jackknife leaves out in turn.


def influences(
    sample: Sample, prediction: Prediction, asked: Asked, curves: Array | None = None
) -> dict[str, Array]:
    """Each row's influence on each measure; NaN where that is undefined."""

    def measure(rows: Array) -> dict[str, float]:
        return further(
            sample.subset(rows),
            prediction.on(rows),
            asked,
            None if curves is None else curves[rows],
        )

    units = np.arange(len(sample.y)) if sample.units is None else sample.units
    return _of_main(sample, prediction) | jackknife(measure, units, _SETS)


def _of_main(sample: Sample, prediction: Prediction) -> dict[str, Array]:
    y, weights, values = sample.y, sample.unit_weights, sample.outcome.measures(prediction)
    if "concordance" in values:
        assert prediction.link is not None
        agree, pairs = metrics.pairs_by_row(sample, prediction.link)
        return {"concordance": _ratio(agree - values["concordance"] * pairs, pairs.sum() / 2)}
    shares = weights / len(weights)
    losses = sample.outcome.row_losses(prediction)
    found = {name: shares * (loss - shares @ loss) for name, loss in losses.items()}
    if values.get("rmse"):
        found["rmse"] /= 2 * values["rmse"]
    if prediction.prob is not None:
        each = [_auc(y == k, prediction.prob[:, k], weights) for k in np.unique(y)]
        found["auc"] = np.mean(each, axis=0)
    return found


def _auc(positive: Array, score: Array, weights: Array) -> Array:
    rank = np.unique(score, return_inverse=True)[1]
    ones, zeros = (np.bincount(rank, side * weights) for side in (positive, ~positive))
    ones, zeros = _ratio(ones, ones.sum()), _ratio(zeros, zeros.sum())
    below, above = np.cumsum(zeros) - zeros / 2, 1 - np.cumsum(ones) + ones / 2
    shares = weights / np.bincount(positive, weights)[positive.astype(np.intp)]
    return shares * (np.where(positive, below[rank], above[rank]) - ones @ below)


def _ratio(values: Array, total: float) -> Array:
    return values / total if total else np.full(len(values), np.nan)


def mean_influence(parts: Iterable[tuple[Array, Array]], total: int) -> Array:
    """That on the mean of several measures, from each one's rows and their influence on it."""
    summed, defined = np.zeros(total), 0
    for rows, influence in parts:
        if not np.isnan(influence).any():
            summed[rows] += influence
            defined += 1
    return _ratio(summed, defined)


def paired_error(one: Array, two: Array, units: Array) -> float:
    """The standard error of a difference, from the two influences. `units` are independent."""
    sums = np.bincount(np.unique(units, return_inverse=True)[1], one - two)
    return float(np.sqrt(len(sums) * sums.var(ddof=1))) if len(sums) > 1 else np.nan
