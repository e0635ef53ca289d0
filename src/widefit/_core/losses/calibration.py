"""Class probabilities from class scores."""

import numpy as np

from widefit._core.arrays import Array


def softmax(scores: Array) -> Array:
    """Probabilities from scores of shape (..., classes, rows)."""
    odds = np.exp(scores - scores.max(axis=-2, keepdims=True))
    return odds / odds.sum(axis=-2, keepdims=True)


def calibrate(scores: Array, codes: Array) -> tuple[Array, Array]:
    """For each of several (classes, rows) scores, the likeliest multiplier, and its deviance.

    One positive multiplier keeps the top-scoring class the most probable. A prior with a standard
    deviation of ten keeps it finite under separation.
    """
    gaps = scores - scores.max(axis=1, keepdims=True)
    own = gaps[:, codes, np.arange(len(codes))].sum(axis=1)
    slope = 1 / np.maximum(-gaps.mean(axis=(1, 2)), 1e-2)
    for _ in range(40):
        odds = np.exp(slope[:, None, None] * gaps)
        total, first = odds.sum(axis=1), odds * gaps
        mean = first.sum(axis=1) / total
        spread = ((first * gaps).sum(axis=1) / total - mean**2).sum(axis=1)
        moved = slope - (mean.sum(axis=1) - own + slope / 100) / (spread + 1 / 100)
        moved = np.clip(moved, np.maximum(slope / 3, 1e-6), slope * 3)
        if np.all(np.abs(moved - slope) * np.sqrt(spread + 1 / 100) < 1e-3):
            break
        slope = moved
    total = np.exp(slope[:, None, None] * gaps).sum(axis=1)
    return slope, 2 * (np.log(total).sum(axis=1) - slope * own)
