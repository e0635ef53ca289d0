"""The order in which columns enter least angle regression, for one response or several."""

import numpy as np

from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import kernel

# A unit column is collinear when less than this much of its sum of squares is new.
COLLINEAR = 1e-9
# The response is used up when the correlations fall to this share of the first.
_EXHAUSTED = 1e-10
_TIE = 1e-11  # This margin gives a tie to the earlier candidate, whatever the rounding.


@kernel
def lar_entrants(z: Array, y: Array, order: Array) -> tuple[int, float]:
    """Fill `order` with the first entrants; give their count and the sum of squares they explain.

    `z` is candidates by observations, each row of unit length or zero, and `y` is responses by
    observations. This is plain LAR (Efron et al. 2004): nothing leaves, and a candidate in the
    span of earlier entrants is skipped. With several responses, a candidate's correlation is the
    length of its vector of correlations, which for one response is the same thing.

    Along the path, candidate j's correlation is `rest[j] + level * drift[j]`, where `rest` is its
    correlation with the least-squares residual of the entrants and `level` is the correlation that
    the entrants share. So the next entrant is the one that meets the falling level first, and no
    system of equations is ever solved.
    """
    size, responses = z.shape[0], y.shape[0]
    rest = np.empty((responses, size))
    for r in range(responses):
        np.dot(z, y[r], rest[r])
    drift = np.zeros((responses, size))
    factor = np.empty((len(order), size))  # The entrants' rows of the Gram's Cholesky factor.
    unexplained = np.ones(size)
    square, cross, slack, meets = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    explained, floor = 0.0, 0.0
    for step in range(len(order)):
        for j in range(size):
            square[j], cross[j], slack[j] = 0.0, 0.0, 1.0
        for r in range(responses):
            for j in range(size):
                square[j] += rest[r, j] * rest[r, j]
                cross[j] += rest[r, j] * drift[r, j]
                slack[j] -= drift[r, j] * drift[r, j]
        for j in range(size):
            root = np.sqrt(max(cross[j] * cross[j] + slack[j] * square[j], 0.0))
            meets[j] = square[j] / max(root - cross[j], TINY)
        best, level = -1, floor
        for j in range(size):
            if meets[j] > level * (1 + _TIE) and unexplained[j] > COLLINEAR:
                best, level = j, meets[j]
        if best < 0:
            return step, explained
        if step == 0:
            floor = _EXHAUSTED * level
        order[step] = best

        row = factor[step]
        np.dot(z, z[best], row)
        for earlier in range(step):
            weight = factor[earlier, best]
            for j in range(size):
                row[j] -= weight * factor[earlier, j]
        inverse = 1.0 / np.sqrt(row[best])
        for j in range(size):
            row[j] *= inverse
            unexplained[j] -= row[j] * row[j]
        for r in range(responses):
            gain = rest[r, best] * inverse
            explained += gain * gain
            for j in range(size):
                rest[r, j] -= gain * row[j]
                drift[r, j] += gain / level * row[j]
    return len(order), explained
