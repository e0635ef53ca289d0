"""The negative binomial family: a log link, and the variance mean + dispersion * mean^2.

The loss holds one dispersion, which is estimated again between fits.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.families.calculus import derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.poisson import Poisson
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array

_LEAST, _MOST = 1e-6, 1e4  # Dispersions. At the first, the counts are Poisson.
_MOST_STEPS, _SETTLED, _LONGEST = 40, 1e-5, 3.0  # Of Newton's method on its log.
_NEAR = 0.02  # After so short a step, the deviance is right to several decimals.
_LARGEST_LOG = 300.0  # Of a mean.


@derivatives
def _negative(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    total = 0.0  # Half the deviance.
    for i in range(eta.shape[1]):
        y, log_mean, w, size = data[0, i], eta[0, i] + data[1, i], data[3, i], data[4, i]
        mean = np.exp(log_mean)
        share, ratio = size / (size + mean), (size + y) / (size + mean)
        gradient[0, i], weight[0, i] = w * (mean - y) * share, w * mean * share * ratio
        total -= w * ((y + size) * np.log(ratio) + y * (log_mean - data[2, i]))
    return total


class NegativeBinomial(Poisson):
    """`data` is Poisson's, and then one over the dispersion. Utilities are mean log losses."""

    derivatives = staticmethod(_negative)
    entropic, settles = False, True
    dispersion = 1.0

    def __init__(self, sample: Sample, ties: str = "") -> None:
        super().__init__(sample)
        vars(self).update(vars(self.calibrated(np.full((1, self.n), self.start()))))

    def pack(self, sample: Sample) -> Array:
        return np.vstack([super().pack(sample), np.full(len(sample.y), 1 / self.dispersion)])

    @property
    def can_separate(self) -> bool:
        return True

    def calibrated(self, eta: Array) -> Self:
        dispersion, data = float(1 / self._sizes(self._means(eta))[0]), self.data.copy()
        data[-1] = 1 / dispersion
        # The rounds of `sis` end once this spread of a typical count has settled.
        spread = np.sqrt(dispersion + self.n / max(self.weights @ data[0], 1.0))
        return self.but(data=data, dispersion=dispersion, spread=spread)

    def adapted(self, eta: Array, terms: int) -> Self:
        return self.calibrated(eta)

    def information(self, eta: Array, weight: Array) -> Array:
        return 1 / (1 / self._means(eta)[0] + self.dispersion)

    def deviance(self, etas: Array) -> Array:
        """Each at its own best dispersion."""
        means = self._means(etas[:, 0])
        return 2 * self._log_loss(means, self._sizes(means, _NEAR))

    def utility(self, total: Array) -> Array:
        return (total + self._log_loss(self.data[:1] + TINY, self.data[-1, :1])[0]) / self.n

    def describe(self, number: Callable[[float], str]) -> str:
        return f", with the dispersion {number(self.dispersion)}"

    def figures(self) -> dict[str, float]:
        return {"dispersion": self.dispersion}

    def _means(self, eta: Array) -> Array:
        return np.exp(np.clip(eta + self.data[1], -_LARGEST_LOG, _LARGEST_LOG))

    def _tally(self) -> tuple[Array, Array]:
        counts, at = np.unique(self.data[0], return_inverse=True)
        return counts[counts > 0], np.bincount(at, self.weights)[counts > 0]

    def _log_loss(self, means: Array, sizes: Array) -> Array:
        (counts, tally), y, size = self._tally(), self.data[0], sizes[:, None]
        rows = y * np.log1p(size / means) + size * np.log1p(means / size)
        return rows @ self.weights + (scipy.special.betaln(counts, size) + np.log(counts)) @ tally

    def _sizes(self, means: Array, settled: float = _SETTLED) -> Array:
        """For each row of `means`, one over the likeliest dispersion."""
        (counts, tally), y, w = self._tally(), self.data[0], self.weights
        shrunk = ((y - means) ** 2 - y) / (means + y + 1) ** 2 * 4  # Near it, and bounded.
        logs, at = -np.log(np.clip(shrunk @ w / self.n, 0.01, _MOST)), np.arange(len(means))
        for _ in range(_MOST_STEPS):
            size, mean = np.exp(logs[at, None]), means[at]
            inverse, shifted = 1 / (size + mean), counts + size
            first = (scipy.special.psi(shifted) - scipy.special.psi(size)) @ tally
            first += ((mean - y) * inverse - np.log1p(mean / size)) @ w
            second = (_trigamma(shifted) - _trigamma(size)) @ tally
            second += ((mean / size - (mean - y) * inverse) * inverse) @ w
            bend = np.maximum(-second * size[:, 0] - first, np.abs(first) / _LONGEST + TINY)
            moved = np.clip(logs[at] + first / bend, -np.log(_MOST), -np.log(_LEAST))
            logs[at], at = moved, at[np.abs(moved - logs[at]) > settled]
            if not at.size:
                break
        return np.exp(logs)


def _trigamma(x: Array) -> Array:
    """To four digits, which serve Newton's method. SciPy's takes thirty times as long."""
    t = 1 / (x + 2)
    return 1 / x**2 + 1 / (x + 1) ** 2 + t * (1 + t * (1 / 2 + t * (1 / 6 - t * t / 30)))


def _refit(sm: Any, model: Unpenalised) -> Any:
    """With weights or subjects, or at Poisson's limit, the dispersion counts as known."""
    dispersion = model.loss.dispersion
    if model.covariance or model.separated or dispersion < 2 * _LEAST:
        return model.glm(sm, sm.families.NegativeBinomial(alpha=dispersion))
    own = sm.NegativeBinomial(model.y, model.x, offset=model.sample.offset)
    return own.fit(**model.search | {"start_params": np.append(model.start, dispersion)})


NEGBIN = Family(
    "negbin",
    "numeric",
    NegativeBinomial,
    _refit,
    refit_has_study=True,
    ratio="rate ratio",
    size_divisor=2,
    takes_offset=True,
    form="counts",
)
