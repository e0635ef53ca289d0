"""Cox's partial likelihood, with Breslow's or Efron's handling of ties.

Rows are ranked by falling time, with a tie's events last. An event's risk set is then the rows
up to the end of its tie. Efron's rule blends that sum with the one that stops before the tie's
events, giving the latter the share 0, 1/d, ..., (d - 1)/d; Breslow's share is always 0.
"""

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.jit import part
from widefit._engine.losses.base import Loss, curvature, derivatives
from widefit._engine.predictor import Link
from widefit._engine.sample import Sample

# The rows of `data`, each by rank.
_ROW, _EVENT, _END, _BEFORE, _SHARE = range(5)
_LEAST_RISK = 1e-290  # Keeps the log of a risk set's sum finite.


@part
def _risk_sums(data: Array, ranked: Array, out: Array) -> None:
    """For each event, the sum of `ranked` over its risk set. Overwrites `ranked`."""
    for k in range(1, len(ranked)):
        ranked[k] += ranked[k - 1]
    for k in range(len(ranked)):
        share = data[_SHARE, k]
        out[k] = (1 - share) * ranked[int(data[_END, k])]
        if share > 0 and data[_BEFORE, k] >= 0:
            out[k] += share * ranked[int(data[_BEFORE, k])]


@part
def _spread(data: Array, values: Array, out: Array) -> None:
    """For each rank, the sum of `values` over the events whose risk set holds it."""
    for k in range(len(out)):
        out[k] = 0.0
    for k in range(len(out)):
        share = data[_SHARE, k]
        out[int(data[_END, k])] += (1 - share) * values[k]
        if share > 0 and data[_BEFORE, k] >= 0:
            out[int(data[_BEFORE, k])] += share * values[k]
    for k in range(len(out) - 2, -1, -1):
        out[k] += out[k + 1]


@derivatives
def _partial(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    n = eta.shape[1]
    top = eta[0, 0]
    for i in range(n):
        top = max(top, eta[0, i])
    risk, inverse, work = weight[1], weight[2], np.empty(n)
    for k in range(n):
        work[k] = risk[k] = np.exp(eta[0, int(data[_ROW, k])] - top)
    _risk_sums(data, work, inverse)
    total = 0.0
    for k in range(n):
        size = max(inverse[k], _LEAST_RISK)
        inverse[k] = data[_EVENT, k] / size
        if data[_EVENT, k] > 0:
            total += np.log(size) + (top - eta[0, int(data[_ROW, k])])
    _spread(data, inverse, work)
    for k in range(n):
        i = int(data[_ROW, k])
        weight[0, i] = risk[k] * work[k]
        gradient[0, i] = weight[0, i] - data[_EVENT, k]
    return total


@curvature
def _curve(data: Array, weight: Array, block: int, z: Array, out: Array) -> None:
    n = z.shape[1]
    work, means = np.empty(n), np.empty(n)
    for j in range(z.shape[0]):
        for k in range(n):
            work[k] = weight[1, k] * z[j, int(data[_ROW, k])]
        _risk_sums(data, work, means)
        for k in range(n):
            first = means[k] * weight[2, k]
            means[k] = first * weight[2, k] if first != 0 else 0.0
        _spread(data, means, work)
        for k in range(n):
            i = int(data[_ROW, k])
            out[j, i] = weight[0, i] * z[j, i] - weight[1, k] * work[k]


class Cox(Loss):
    """The negative log partial likelihood."""

    derivatives = staticmethod(_partial)
    curvature = staticmethod(_curve)
    link = Link("log")
    intercept = False
    entropic = True

    def __init__(self, sample: Sample, efron: bool = False) -> None:
        self.efron = efron
        super().__init__(sample)

    def pack(self, sample: Sample) -> Array:
        order = np.lexsort((sample.y[:, 1], -sample.y[:, 0]))
        time, event = sample.y[order].T
        end = np.searchsorted(-time, -time, side="right") - 1
        start = np.searchsorted(-time, -time, side="left")
        events_so_far = np.append(0, np.cumsum(event))
        tied = events_so_far[end + 1] - events_so_far[start]
        share = event * (end - np.arange(len(time))) / np.maximum(tied, 1) * self.efron
        return np.array([order, event, end, end - tied, share], dtype=np.float64)

    def diagonal(self, weight: Array, x: Array) -> Array:
        return np.einsum("ji,ji->j", x, self.times(weight, 0, 0, x))[:, None, None]

    def sensitivity(self, weight: Array) -> None:
        return None

    def shares(self, moves: Array) -> Array:
        return np.ptp(moves[:, 0], axis=1, keepdims=True)

    def log_hazard(self, eta: Array, time: Array) -> tuple[Array, Array]:
        """The distinct event times, and the log of the baseline cumulative hazard at each."""
        jumps = self.evaluate(eta, 0.0)[2][2]
        events = self.data[_EVENT] > 0
        times, tie = np.unique(time[self.data[_ROW, events].astype(np.intp)], return_inverse=True)
        return times, np.log(np.cumsum(np.bincount(tie, jumps[events]))) - eta.max()
