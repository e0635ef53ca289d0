"""Cox's partial likelihood, with strata, left truncation, and Breslow's or Efron's ties.

Rows are ranked by stratum and falling time, with a tie's events last. An event's risk set is then
its stratum's rows up to the end of its tie, less those that had not yet entered. Efron's rule
blends that sum with the one that stops before the tie's events, giving the latter the share
0, 1/d, ..., (d - 1)/d; Breslow's share is always 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from widefit._engine.families.calculus import curvature, derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import Loss
from widefit._engine.model.predictor import Link
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import kernel, part

# The rows of `data`, each by rank. `_TERM` weighs an event's risk set, and `_CONTINUES` is 0 where
# a stratum begins. Only with truncation: `_ENTRANT` lists the ranks by stratum and falling entry,
# and `_LATE` is the last place in that list that had not entered by the event, or -1.
_ROW, _EVENT, _TERM, _MASS, _END, _BEFORE, _SHARE, _CONTINUES, _OFFSET, _ENTRANT, _LATE = range(11)
_LEAST_RISK = 1e-290  # Keeps the log of a risk set's sum finite.


@part
def _accumulate(data: Array, values: Array) -> None:
    total = 0.0
    for k in range(len(values)):
        values[k] = total = values[k] + (total if data[_CONTINUES, k] else 0.0)


@part
def _accumulate_back(data: Array, values: Array) -> None:
    total = 0.0
    for k in range(len(values) - 1, -1, -1):
        values[k] = total = values[k] + total
        total = total if data[_CONTINUES, k] else 0.0


@part
def _risk_sums(data: Array, ranked: Array, spare: Array, out: Array) -> None:
    """For each event, the sum of `ranked` over its risk set. Overwrites `ranked` and `spare`."""
    truncated = len(data) > _LATE
    if truncated:
        for k in range(len(ranked)):
            spare[k] = ranked[int(data[_ENTRANT, k])]
        _accumulate(data, spare)
    _accumulate(data, ranked)
    for k in range(len(ranked)):
        share = data[_SHARE, k]
        out[k] = (1 - share) * ranked[int(data[_END, k])]
        if share > 0 and data[_BEFORE, k] >= 0:
            out[k] += share * ranked[int(data[_BEFORE, k])]
        if truncated and data[_LATE, k] >= 0:
            out[k] -= spare[int(data[_LATE, k])]


@part
def _spread(data: Array, values: Array, spare: Array, out: Array) -> None:
    """For each rank, the sum of `values` over the events whose risk set holds it."""
    for k in range(len(out)):
        out[k] = 0.0
    for k in range(len(out)):
        share = data[_SHARE, k]
        out[int(data[_END, k])] += (1 - share) * values[k]
        if share > 0 and data[_BEFORE, k] >= 0:
            out[int(data[_BEFORE, k])] += share * values[k]
    _accumulate_back(data, out)
    if len(data) > _LATE:
        for k in range(len(out)):
            spare[k] = 0.0
        for k in range(len(out)):
            if data[_LATE, k] >= 0:
                spare[int(data[_LATE, k])] += values[k]
        _accumulate_back(data, spare)
        for k in range(len(out)):
            out[int(data[_ENTRANT, k])] -= spare[k]


@derivatives
def _partial(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    n = eta.shape[1]
    risk, inverse, work, spare = weight[1], weight[2], np.empty(n), np.empty(n)
    # With many rows, a loop is quick only if it is short and jumps about in just one array.
    for k in range(n):
        work[k] = eta[0, int(data[_ROW, k])] + data[_OFFSET, k]
    top, total = work[0], 0.0
    for k in range(n):
        top = max(top, work[k])
    for k in range(n):
        work[k] = top - work[k]
        total += data[_EVENT, k] * work[k] if data[_EVENT, k] else 0.0
        work[k] = risk[k] = data[_MASS, k] * np.exp(-work[k])
    _risk_sums(data, work, spare, inverse)
    for k in range(n):
        if data[_TERM, k] > 0 and not inverse[k] > _LEAST_RISK:
            total = np.inf  # The whole risk set has underflowed, so the loss here is unknown.
        size = max(inverse[k], _LEAST_RISK)
        inverse[k] = data[_TERM, k] / size
        if data[_TERM, k] > 0:
            total += data[_TERM, k] * np.log(size)
    _spread(data, inverse, spare, work)
    for k in range(n):
        weight[0, int(data[_ROW, k])] = risk[k] * work[k]
    for k in range(n):
        gradient[0, int(data[_ROW, k])] = risk[k] * work[k] - data[_EVENT, k]
    return total


@curvature
def _curve(data: Array, weight: Array, block: int, z: Array, out: Array) -> None:
    n = z.shape[1]
    work, means, spare = np.empty(n), np.empty(n), np.empty(n)
    for j in range(z.shape[0]):
        for k in range(n):
            work[k] = weight[1, k] * z[j, int(data[_ROW, k])]
        _risk_sums(data, work, spare, means)
        for k in range(n):
            first = means[k] * weight[2, k]
            means[k] = first * (weight[2, k] / data[_TERM, k]) if first != 0 else 0.0
        _spread(data, means, spare, work)
        for k in range(n):
            spare[int(data[_ROW, k])] = weight[1, k] * work[k]
        for i in range(n):
            out[j, i] = weight[0, i] * z[j, i] - spare[i]


class Cox(Loss):
    """The negative log partial likelihood. Under Efron's rule, tied events share their weight."""

    derivatives = staticmethod(_partial)
    curvature = staticmethod(_curve)
    link = Link("log")
    intercept = False
    entropic = partial = True

    def __init__(self, sample: Sample, ties: str = "breslow") -> None:
        self.efron = ties == "efron"
        super().__init__(sample)

    def pack(self, sample: Sample) -> Array:
        n, (time, event) = len(sample.y), sample.y.T
        strata = sample.stratum_codes
        moments = np.unique(time if sample.entry is None else np.append(time, sample.entry))

        def keys(times: Array) -> Array:
            """Whole numbers that rise with the stratum, and within it as time falls."""
            return (strata + 1) * len(moments) - np.searchsorted(moments, times)

        order = np.lexsort((event, keys(time)))
        key, event, weights = keys(time)[order], event[order], sample.unit_weights[order]
        start, end = np.searchsorted(key, key), np.searchsorted(key, key, side="right") - 1
        first = np.searchsorted(strata[order], strata[order])
        tied, tied_weight = (np.bincount(start, v)[start] for v in (event, event * weights))
        data = np.empty((_ENTRANT if sample.entry is None else _LATE + 1, n))
        data[_ROW], data[_EVENT], data[_END] = order, event * weights, end
        data[_TERM] = event * (tied_weight / np.maximum(tied, 1) if self.efron else weights)
        data[_MASS] = weights / weights.min()  # At least 1, so that the loss is not negative.
        data[_BEFORE] = np.where(end - tied >= first, end - tied, -1)
        data[_SHARE] = event * (end - np.arange(n)) / np.maximum(tied, 1) * self.efron
        data[_OFFSET] = sample.offsets[order]
        data[_CONTINUES] = first != np.arange(n)
        if sample.entry is not None:
            entered = keys(sample.entry)[order]
            data[_ENTRANT] = np.argsort(entered, kind="stable")
            late = np.searchsorted(np.sort(entered), key, side="right") - 1
            data[_LATE] = np.where(late >= first, late, -1)
        return data

    def sensitivity(self, weight: Array) -> None:
        return None

    def shares(self, moves: Array) -> Array:
        return np.ptp(moves[:, 0], axis=1, keepdims=True)

    def log_hazard(self, eta: Array, time: Array, within: Array) -> tuple[Array, Array]:
        """The event times of the rows `within` one stratum, and its log cumulative hazards.

        This `eta` includes any offset.
        """
        rows = self.data[_ROW].astype(np.intp)
        jumps = self.evaluate(eta - self.data[_OFFSET, np.argsort(rows)], 0.0)[2][2]
        events = (self.data[_EVENT] > 0) & within[rows]
        times, tie = np.unique(time[rows[events]], return_inverse=True)
        hazard = np.cumsum(np.bincount(tie, jumps[events])) / self.weights.min()
        return times, np.log(hazard) - eta.max()

    def describe(self, number: Callable[[float], str]) -> str:
        return f", with {'Efron' if self.efron else 'Breslow'}'s rule for ties"

    def row_scores(self, sample: Sample, eta: Array, z: Array, gradient: Array) -> Array:
        """The score residuals of Lin and Wei (1989).

        A row's is its own event's deviation from the risk set's mean, less the deviations that its
        hazard led one to expect. The latter are the loss's curvature times z.
        """
        residuals, strata = -self.times(self.evaluate(eta, 0.0)[2], 0, 0, z), sample.stratum_codes
        eta = eta + sample.offsets
        for k in np.unique(strata[sample.y[:, 1] > 0]):
            rows = np.flatnonzero(strata == k)
            risk = self.weights[rows] * np.exp(eta[0, rows] - eta[0, rows].max())
            masses = np.vstack([risk, risk * z[:, rows]])
            events = rows[sample.y[rows, 1] > 0]
            means = _risk_means(sample.subset(rows), masses, self.efron)
            residuals[:, events] += self.weights[events] * (z[:, events] - means)
        return residuals

    def comparisons(self, sample: Sample, z: Array) -> Array:
        """Of an event and a row at risk, from which all other such pairs follow."""
        (time, event), strata = sample.y.T, sample.stratum_codes
        entry = np.full(len(time), -np.inf) if sample.entry is None else sample.entry
        order = np.lexsort((-event, time, strata))
        pairs = order[_chain(*(v[order].astype(np.float64) for v in (entry, time, event, strata)))]
        return z[pairs[::2]] - z[pairs[1::2]]


def _risk_means(stratum: Sample, masses: Array, efron: bool) -> Array:
    """For each event, the later rows of `masses` over the first, summed over its risk set."""
    time, events = stratum.y[:, 0], np.flatnonzero(stratum.y[:, 1])

    def from_then_on(moments: Array) -> Array:
        order = np.argsort(-moments, kind="stable")
        sums = np.cumsum(np.pad(masses[:, order], ((0, 0), (1, 0))), axis=1)
        return sums[:, np.searchsorted(-moments[order], -time[events], side="right")]

    sums = from_then_on(time) - (0.0 if stratum.entry is None else from_then_on(stratum.entry))
    _, tie, sizes = np.unique(time[events], return_inverse=True, return_counts=True)

    def over_tie(values: Array) -> Array:
        return np.array([np.bincount(tie, row)[tie] for row in values]).reshape(values.shape)

    if efron:  # The k-th of d tied events finds the share k / d of them gone.
        place = np.argsort(np.argsort(tie, kind="stable")) - (np.cumsum(sizes) - sizes)[tie]
        sums -= place / sizes[tie] * over_tie(masses[:, events])
    return over_tie(sums[1:] / sums[0]) / sizes[tie]


@kernel
def _chain(entry: Array, time: Array, event: Array, strata: Array) -> Array:
    """Each event is paired with its risk set up to the next event in it, which covers the rest."""
    pairs = [0 for _ in range(0)]
    for i in range(len(time)):
        j = i + 1
        while event[i] and j < len(time) and strata[j] == strata[i]:
            if entry[j] < time[i]:
                pairs.append(i)
                pairs.append(j)
                if event[j] and time[j] == time[i]:  # Tied events are in each other's risk set.
                    pairs.append(j)
                    pairs.append(i)
                if event[j]:
                    break
            j += 1
    return np.array(pairs)


def _refit(sm: Any, model: Unpenalised) -> Any:
    sample, ties = model.sample, "efron" if model.loss.efron else "breslow"
    # statsmodels has a row at risk at the moment of its entry, and R and widefit just after.
    entry = None if sample.entry is None else np.nextafter(sample.entry, np.inf)
    own = sm.PHReg(
        model.y, model.x.iloc[:, 1:], sample.y[:, 1], entry, sample.strata, sample.offset, ties=ties
    )
    return own.fit(**model.search)


COX = Family("cox", "survival", Cox, _refit, ratio="hazard ratio", takes_offset=True)
