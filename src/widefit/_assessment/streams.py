"""The random stream of each resampling run, the same whichever worker takes it."""

import numpy as np

from widefit._engine.runtime.arrays import Rng

MOST_RUNS = 1_000_000
# Far above the keys that a procedure spawns from the same seed.
_PURPOSES = {"scramble": 2**31, "stability": 2**31 + 1, "folds": 2**31 + 2, "fold": 2**31 + 3}


def stream(seed: int, purpose: str, number: int) -> Rng:
    """The stream of one run."""
    key = _PURPOSES[purpose], number
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
