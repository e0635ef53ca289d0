"""Prediction intervals and sets, from the quantiles of held-out errors (Vovk, 2015).

The score of a row is its absolute error; for a count, that of its square root; and for classes, one
less the probability of its own class.
"""

from dataclasses import dataclass

import numpy as np

from widefit._engine.folds.splits import independent_rows
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array

LEVELS = np.sort(np.append(np.arange(1, 100), [97.5, 99.5, 99.9])) / 100


@dataclass(frozen=True, eq=False)
class Quantiles:
    """For each of the `levels` that the rows support, the `scores` of each response."""

    levels: Array
    scores: Array

    @classmethod
    def of(cls, sample: Sample, held_out: Prediction, counts: bool) -> "Quantiles":
        """A new subject counts as one more, whose score could be the largest of all."""
        if held_out.prob is not None:
            scores = 1 - held_out.prob[np.arange(len(sample.y)), sample.y]
        else:
            y, mean = sample.y, np.asarray(held_out.response)
            scores = np.abs(np.sqrt(y) - np.sqrt(mean) if counts else y - mean)
        shares = LEVELS * (1 + 1 / independent_rows(sample)) - TIED
        shares, found = shares[shares < 1], []
        for own in scores.reshape(len(scores), -1).T:
            order = np.argsort(own)
            below = np.cumsum(sample.unit_weights[order]) / len(own)
            found.append(own[order[np.searchsorted(below[:-1], shares)]])
        return cls(LEVELS[: len(shares)], np.transpose(found))

    def at(self, level: float) -> Array | None:
        """The scores of the first level that is no lower; None if there is none."""
        place = int(np.searchsorted(self.levels, level - TIED))
        return self.scores[place] if place < len(self.levels) else None


def limits(mean: Array, score: Array, counts: bool) -> tuple[Array, Array]:
    """The least and the greatest response whose score is no larger."""
    if not counts:
        return mean - score, mean + score
    low, high = np.maximum(np.sqrt(mean) - score, 0.0) ** 2, (np.sqrt(mean) + score) ** 2
    return np.minimum(np.ceil(low - TIED), np.floor(mean)), np.maximum(
        np.floor(high + TIED), np.ceil(mean)
    )
