"""How many random splits tuning needs, and the multiplier that suits a held-out link."""

import math

import numpy as np

from widefit._engine.model.calibration import softmax
from widefit._engine.model.metrics import brier
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array

MOST_SPLITS = 10
# A held-out loss is steady enough to choose by once it averages this many values. With many
# classes a few rows give as many, so there are three splits unless those hold many more rows.
_ENOUGH_VALUES = 500
_FEW_SPLITS, _MANY_ROWS = 3, 1000


def independent_rows(sample: Sample) -> float:
    """Kish's effective number of subjects, or of rows if there are no groups."""
    if sample.groups is None:
        return sample.effective_size
    totals = np.bincount(sample.groups, sample.unit_weights)
    return float(totals.sum() ** 2 / (totals @ totals))


def enough_splits(sample: Sample) -> int:
    """How many splits that hold out a third: ten on small tables, and one on large ones."""
    rows = round(independent_rows(sample), 6) / 3  # Rounded, so that no scale of weights tips it.
    by_values = math.ceil(_ENOUGH_VALUES / (rows * max(sample.n_classes - 1, 1)))
    return min(max(by_values, min(_FEW_SPLITS, math.ceil(_MANY_ROWS / rows))), MOST_SPLITS)


def best_multiplier(
    base: Array, links: Array, y: Array, weights: Array, trials: Array
) -> tuple[Array, Array]:
    """The m among `trials` for which base + m link has the least squared error; and that error.

    `links` is (..., outputs, rows). Several outputs are class scores, judged by the Brier score.
    """

    def error(eta: Array) -> Array:
        each = (y - eta[..., 0, :]) ** 2 if len(base) == 1 else brier(softmax(eta), y)
        return each @ (weights / weights.sum())

    errors = np.array([error(base + trial * links) for trial in trials])
    return trials[errors.argmin(axis=0)], errors.min(axis=0)
