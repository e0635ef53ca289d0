"""Whether new rows repeat old ones, more than rows of a few discrete values do by chance."""

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.runtime.arrays import Array

_BY_CHANCE = 1e-6  # Matches with a smaller p-value are repeats.
_NEARLY_ALL = 0.95
_CLOSER = 0.5  # A row's new self is nearer to it than this share of the way to its neighbour.
_FEWEST_RANKED, _MOST_PAIRS = 20, 2**25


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


def renormalised_rows(
    old: Array, new: Array, responses: tuple[Array, Array], namesakes: Array
) -> int:
    """How many rows of `new` are rows of `old` whose features have been treated anew.

    Such a row has the response of its old self, and either its name or much the same ranks in the
    features. `namesakes` has, for each new row, the old row with its name, or -1.
    """
    before, after = np.split(_codes(np.vstack(responses).astype(np.float32)), [len(old)])
    named = np.flatnonzero(namesakes >= 0)
    if named.size:
        alike = int(np.sum(before[namesakes[named]] == after[named]))
        rate = np.mean(np.bincount(before, minlength=after.max() + 1)[after[named]]) / len(old)
        if alike > _NEARLY_ALL * len(named) and _surprising(alike, len(named), rate):
            return alike
    if old.shape[1] < _FEWEST_RANKED or len(old) * max(len(old), len(new)) > _MOST_PAIRS:
        return 0
    old, new = _profiles(old), _profiles(new)
    among, across = 1 - old @ old.T, 1 - new @ old.T
    np.fill_diagonal(among, np.inf)
    first, second = np.partition(among, 1, axis=1)[:, :2].T
    nearest = across.argmin(axis=1)
    twins = int(
        np.sum((across.min(axis=1) < _CLOSER * first[nearest]) & (before[nearest] == after))
    )
    # Where a few factors drive all the features, rows come that close by chance; old ones too.
    return twins * _too_many_twins(1 + (first <= _CLOSER * second), twins, len(new))


def _profiles(x: Array) -> Array:
    """Each row's ranks within the columns, as a vector of unit length."""
    ranks = standardize(scipy.stats.rankdata(x, axis=0))[0]
    ranks -= ranks.mean(axis=1, keepdims=True)
    return ranks * reciprocal(np.linalg.norm(ranks, axis=1))[:, None]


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
