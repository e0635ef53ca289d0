"""The baseline hazards of a fitted Cox model, and the survival curves that follow from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
    def of(cls, sample: Sample, loss: Any, eta: Array) -> "Baseline":
        time, strata = sample.y[:, 0], sample.stratum_codes
        members = (strata == k for k in range(strata.max() + 1))
        parts = [
            (*loss.log_hazard(eta, time, rows), time[rows].max(initial=-np.inf)) for rows in members
        ]
        times, log_hazards, followed = zip(*parts, strict=True)
        starts = np.cumsum([0, *map(len, times)])
        return cls(np.concatenate(times), np.concatenate(log_hazards), starts, np.array(followed))

    def survival(self, link: Array, strata: Array, times: Array) -> Array:
        """Rows by times. Unknown after a stratum's follow-up, and in one that it lacks."""
        strata = np.where(strata < len(self.followed), strata, -1)
        log_hazard = np.full((len(self.followed) + 1, len(times)), np.nan)
        for k in np.unique(strata[strata >= 0]):
            own = slice(*self.starts[k : k + 2])
            steps = np.searchsorted(self.times[own], times, side="right")
            log_hazard[k] = np.append(-np.inf, self.log_hazards[own])[steps]
            log_hazard[k, times > self.followed[k]] = np.nan
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(link[:, None] + log_hazard[strata]))
