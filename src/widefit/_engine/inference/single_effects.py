"""The sum of single effects (Wang, Sarkar, Carbonetto and Stephens, 2020), on unit-length features.

The response is y = sum_l z_j(l) b_l + noise of variance sigma^2. Each effect l picks one of p
features at random, and b_l has the prior variance V_l. With r the residual without effect l,
t_j = z_j'r, and the shrinkage s = V / (sigma^2 + V), feature j has the log Bayes factor

    (log(1 - s) + s t_j^2 / sigma^2) / 2,

and b_l given that feature has the mean s t_j and the variance s sigma^2. Updating the effects in
turn raises a lower bound on the evidence.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime.arrays import Array

_MOST_SWEEPS, _MOST_STEPS = 100, 50
_SETTLED = 1e-3  # A rise in the bound on the log evidence that ends the sweeps.
_PRECISE = 1e-7  # The relative change in 1 - s that ends the search for it.
_EXACT_FIT = 1e-12  # The least noise variance, as a share of the response's.


class Effect(NamedTuple):
    """Each feature's probability of carrying one effect; s; and the log mean Bayes factor."""

    probabilities: Array
    shrinkage: float
    evidence: float

    @property
    def statistic(self) -> float:
        """The features' mean chi-square, under their probabilities."""
        return 1 / max(1 - self.shrinkage, _EXACT_FIT)


class Effects(NamedTuple):
    """What each effect adds to each row; sigma^2; and the bound on the log evidence."""

    fitted: Array
    variance: float
    bound: float

    def residuals(self, y: Array) -> Array:
        """For each effect, what the others leave of the response."""
        return y - self.fitted.sum(axis=0) + self.fitted


def single_effect(squares: Array, total: int) -> Effect | None:
    """The effect among features with these t^2 / sigma^2, out of `total`; None if it is empty.

    The best s has 1 / (1 - s) equal to the squares' mean under the probabilities. Iterating that
    from the largest square descends to it.
    """
    top = mean = float(squares.max(initial=0.0))
    for _ in range(_MOST_STEPS):
        if mean <= 1:
            return None
        shrinkage, before = 1 - 1 / mean, mean
        odds = np.exp((squares - top) * (shrinkage / 2))
        mean = float(odds @ squares / odds.sum())
        if before - mean < _PRECISE * before:
            break
    evidence = (shrinkage * top - np.log(before)) / 2 + np.log(odds.sum() / total)
    return Effect(odds / odds.sum(), shrinkage, float(evidence)) if evidence > 0 else None


def fit_effects(z: Array, y: Array, start: Array, size: float, total: int) -> Effects:
    """The effects among the features in the rows of `z`, from the fitted values `start`.

    The rows count as `size` independent ones. The prior is spread over `total` features, of which
    those outside `z` get no probability.
    """
    fitted, bound, least = start.copy(), -np.inf, _EXACT_FIT * (y @ y) / size
    residual = y - fitted.sum(axis=0)
    variance = max(residual @ residual / size, least)
    for _ in range(_MOST_SWEEPS):
        spread = divergence = 0.0
        spare = True  # Once an effect stays empty, so would any other that is empty now.
        for own in fitted:
            empty = not own.any()
            if empty and not spare:
                continue
            residual += own
            products = z @ residual
            effect = single_effect(products**2 / variance, total)
            if effect is None:
                own[:], spare = 0.0, spare and not empty
                continue
            means = effect.shrinkage * products * effect.probabilities
            own[:] = means @ z
            residual -= own
            explained = means @ products
            square = effect.shrinkage * (explained + variance)
            spread += square - own @ own
            divergence += (2 * explained - square) / (2 * variance) - effect.evidence
        errors = residual @ residual + spread
        variance = max(errors / size, least)
        before, bound = bound, -(size * np.log(variance) + errors / variance) / 2 - divergence
        if bound - before < _SETTLED:
            break
    return Effects(fitted, float(variance), float(bound))
