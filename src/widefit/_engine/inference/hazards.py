"""What follows from a fitted Cox model: its baseline hazards, and each row's share of its score."""

from dataclasses import dataclass

import numpy as np

from widefit._engine.families import Cox
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Baseline:
    """The log cumulative hazard of a zero linear predictor, at each stratum's event `times`.

    Stratum k has the entries from `starts[k]` to `starts[k + 1]`, and is `followed` up to a time.
    """

    times: Array
    log_hazards: Array
    starts: Array
    followed: Array

    @classmethod
    def of(cls, sample: Sample, loss: Cox, eta: Array) -> "Baseline":
        time, strata = sample.y[:, 0], _strata(sample)
        members = (strata == k for k in range(strata.max() + 1))
        parts = [(*loss.log_hazard(eta, time, rows), time[rows].max()) for rows in members]
        times, log_hazards, followed = zip(*parts, strict=True)
        starts = np.cumsum([0, *map(len, times)])
        return cls(np.concatenate(times), np.concatenate(log_hazards), starts, np.array(followed))

    def survival(self, link: Array, strata: Array, times: Array) -> Array:
        """Rows by times. Unknown after a stratum's follow-up, and for the stratum -1."""
        log_hazard = np.full((len(self.followed) + 1, len(times)), np.nan)
        for k in np.unique(strata[strata >= 0]):
            own = slice(*self.starts[k : k + 2])
            steps = np.searchsorted(self.times[own], times, side="right")
            log_hazard[k] = np.append(-np.inf, self.log_hazards[own])[steps]
            log_hazard[k, times > self.followed[k]] = np.nan
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(link[:, None] + log_hazard[strata]))


def _strata(sample: Sample) -> Array:
    return np.zeros(len(sample.y), dtype=np.intp) if sample.strata is None else sample.strata


def score_residuals(sample: Sample, loss: Cox, eta: Array, z: Array) -> Array:
    """Each row's weighted part of the score of each regressor (Lin and Wei, 1989), laid out as `z`.

    That is its own event's deviation from the risk set's mean, less the deviations that its hazard
    led one to expect. The latter are the loss's curvature times z.
    """
    residuals = -loss.times(loss.evaluate(eta, 0.0)[2], 0, 0, z)
    strata = _strata(sample)
    for k in np.unique(strata[sample.y[:, 1] > 0]):
        rows = np.flatnonzero(strata == k)
        risk = loss.weights[rows] * np.exp(eta[0, rows] - eta[0, rows].max())
        masses = np.vstack([risk, risk * z[:, rows]])
        events = rows[sample.y[rows, 1] > 0]
        means = _risk_means(sample.subset(rows), masses, loss.efron)
        residuals[:, events] += loss.weights[events] * (z[:, events] - means)
    return residuals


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
