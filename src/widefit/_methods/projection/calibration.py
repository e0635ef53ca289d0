"""Class probabilities from distances, with one factor chosen on held-out rows.

Scores are scaled by their spread in the rows that were fitted, which is far too small when p >> n.
Taken at face value, the distances would give near certainty even on pure noise.
"""

import numpy as np

from widefit._core.arrays import Array

# Logs of the factors first tried, over a typical row's lead of its nearest class on the next.
# The least is all but guessing, yet keeps the nearest class the most probable.
_COARSE = np.log(4.0) * np.array([-8, -3, -2, -1, 0, 1, 2, 3])
_WORST = 2.0  # The Brier score of being certain and wrong.


def calibrate(closeness: Array, truth: Array, distinct: int) -> tuple[Array, Array]:
    """The factor on `closeness` (..., class, row) with the least Brier score, and that score.

    Log loss would let one far outlier flatten every probability. Classes count equally. By the
    rule of succession, `distinct` rows cannot show an error rate below 1 / (`distinct` + 2), so
    no factor may claim one.
    """
    classes = closeness.shape[-2]
    counts = np.bincount(truth, minlength=classes)
    weights = 1 / (counts[truth] * np.count_nonzero(counts))
    hits, doubt = np.arange(classes)[:, None] == truth, 1 / (distinct + 2)
    gaps = closeness - closeness.max(axis=-2, keepdims=True)
    lead = -np.median(np.sort(gaps, axis=-2)[..., -2, :], axis=-1)
    lead = np.where(lead > 0, lead, 1.0)
    gaps /= lead[..., None, None]

    def brier(log_factor: Array) -> Array:
        errors = np.exp(np.maximum(np.exp(log_factor)[..., None, None] * gaps, -50))
        confidence = 1 / errors.sum(axis=-2)
        errors *= confidence[..., None, :]
        errors -= hits
        score = np.einsum("...kn,...kn->...n", errors, errors) @ weights
        return np.where(confidence @ weights > 1 - doubt, _WORST, score)

    coarse = np.array([brier(np.full(lead.shape, trial)) for trial in _COARSE])
    best, least, step = _COARSE[coarse.argmin(axis=0)], coarse.min(axis=0), np.log(4.0)
    for _ in range(6):  # To within 2%.
        step /= 2
        for trial in (best - step, best + step):
            loss = brier(trial)
            best, least = np.where(loss < least, trial, best), np.minimum(loss, least)
    return np.exp(best) / lead, least
