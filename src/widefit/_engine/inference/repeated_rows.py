"""Whether new rows repeat old ones, more than rows of a few discrete values do by chance."""

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.runtime.arrays import Array

_BY_CHANCE = 1e-6  # Matches with a smaller p-value are repeats.
_NEARLY_ALL = 0.95


def repeated_rows(old: Array, new: Array, partners: Array) -> int:
    """How many rows of `new` repeat rows of `old`; 0 if chance explains the matches.

    `partners` has, for each new row, the old row with the same label, or -1.
    """
    both = np.vstack([old, new]).astype(np.float32)  # A file may have kept no more digits.
    before, after = np.split(_codes(both), [len(old)])
    counts = np.bincount(before, minlength=len(both))
    matches = int(np.count_nonzero(counts[after]))
    # If either half of the columns tells all the old rows apart, no new row has both by chance.
    halves = (both[: len(old), start::2] for start in range(2))
    if (
        not matches
        or all(_codes(half).max() + 1 == len(old) for half in halves)
        or np.array_equal(counts, np.bincount(after, minlength=len(both)))
        or _too_many_twins(counts[before], matches, len(new))
    ):
        return matches
    labelled = after[partners >= 0]
    if not labelled.size:
        return 0
    # Cases often come before controls in both tables, so only nearly complete agreement counts.
    alike = int(np.sum(before[partners[partners >= 0]] == labelled))
    rate = np.mean(counts[labelled]) / len(old)
    return alike * (alike > _NEARLY_ALL * len(labelled) and _surprising(alike, len(labelled), rate))


def _too_many_twins(copies: Array, matches: int, trials: int) -> bool:
    """A new row has a twin among the old about as often as an old row does (Good, 1953)."""
    rate = min((np.sum(copies > 1) + 2) / len(copies), 1.0)
    # That rate is itself uncertain, so an excess over it counts for less.
    excess = (matches - rate * trials) / np.sqrt(1 + 2 * trials / len(copies))
    return _surprising(rate * trials + excess, trials, rate)


def _codes(rows: Array) -> Array:
    """A number for each row, which equal rows share."""
    if not rows.shape[1]:
        return np.zeros(len(rows), dtype=np.intp)
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def _surprising(count: float, trials: int, rate: float) -> bool:
    return bool(count >= 1 and scipy.special.bdtrc(int(count) - 1, int(trials), rate) < _BY_CHANCE)
