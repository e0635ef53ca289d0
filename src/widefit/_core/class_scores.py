"""A classifier's prediction from its scores or its probabilities, so that all links are alike."""

import numpy as np

from widefit._core.arrays import Array
from widefit._core.losses.calibration import softmax
from widefit._core.sample import Prediction


def from_scores(logs: Array, projections: Array | None = None) -> Prediction:
    """From log probabilities (rows, classes), known up to a constant in each row.

    The link is the log odds of two classes. With more it sums to zero, leaving out any class that
    the training rows lacked and that therefore scores minus infinity.
    """
    if logs.shape[1] == 2:
        link = logs[:, 1] - logs[:, 0]
    else:
        link = logs - logs[:, np.isfinite(logs).all(axis=0)].mean(axis=1, keepdims=True)
    return Prediction(logs.argmax(axis=1), softmax(logs.T).T, link, projections)


def from_probabilities(prob: Array, projections: Array | None = None) -> Prediction:
    """From probabilities (rows, classes). The link stays finite where a vote is unanimous."""
    link = from_scores(np.log(np.maximum(prob, 1e-15))).link
    return Prediction(prob.argmax(axis=1), prob, link, projections)
