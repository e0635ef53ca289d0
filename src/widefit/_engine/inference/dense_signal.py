"""A score test for many small effects, which would make credible sets unreliable.

The statistic is the features' summed squared correlation with the residual. Flipping the residual's
signs, by subject, gives the mean and the variance of its scaled chi-square distribution.
"""

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.folds.splits import sign_flips
from widefit._engine.inference.score_problem import ScoreProblem
from widefit._engine.runtime.arrays import TIED, Array, Rng
from widefit._engine.screening.bounds import span

_FLIPS = 100
_SAMPLED, _MOST_CELLS = 500, 2**24  # The features from which principal components are found.
_RIDGE = 3.0  # In mean eigenvalues. Larger components are damped, lest a few drown the rest.


def background_pvalue(
    problem: ScoreProblem, beside: Array, groups: Array | None, rng: Rng
) -> float:
    """The p-value for any signal beside the features in the rows of `beside`."""
    y, basis = problem.response, span(beside)
    residual = y - basis @ y @ basis
    if residual @ residual <= TIED * (y @ y) or not problem.length.any():
        return 1.0
    flipped = residual * sign_flips(np.arange(len(y)) if groups is None else groups, _FLIPS, rng)
    flipped = problem.adjusted(flipped - flipped @ basis.T @ basis)
    flipped /= np.linalg.norm(flipped, axis=1, keepdims=True).clip(min=TIED * np.linalg.norm(y))
    statistic = problem.summed_squares(_damped(problem, flipped))
    mean, variance = statistic[1:].mean(), statistic[1:].var(ddof=1)
    if variance <= (TIED * mean) ** 2:
        return 1.0
    tail = scipy.special.chdtrc(2 * mean**2 / variance, 2 * mean * statistic[0] / variance)
    beaten = np.count_nonzero(statistic[1:] >= statistic[0])  # That law's tail can be too light.
    return float(max(tail, (beaten + 1) / len(statistic) * (beaten > 0)))


def _damped(problem: ScoreProblem, vectors: Array) -> Array:
    """The vectors times (I + K / ridge)^(-1/2), for the kernel K of evenly spaced features."""
    usable, n = np.flatnonzero(problem.length), vectors.shape[1]
    z = problem.take(usable[:: len(usable) // max(min(_SAMPLED, _MOST_CELLS // n), 1) + 1])
    ridge = _RIDGE * len(z) / min(n, len(usable))
    values, turn = np.linalg.eigh(z @ z.T)
    root = np.sqrt(1 + values.clip(min=0) / ridge)
    return vectors - (vectors @ z.T @ turn / (ridge * root * (1 + root))) @ turn.T @ z
