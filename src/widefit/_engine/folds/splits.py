"""Random splits of the rows: folds, hold-outs and permutations, all stratified."""

import math

import numpy as np

from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng

Split = tuple[Array, Array]

MOST_SPLITS = 10
# A held-out loss is steady enough to choose by once it averages this many values. With many
# classes a few rows give as many, so there are three splits unless those hold many more rows.
_ENOUGH_VALUES = 500
_FEW_SPLITS, _MANY_ROWS = 3, 1000
_LEAST_BLUR = 0.25  # A group may be dealt before one of four times its size, but no larger.


def strata_of(sample: Sample) -> Array:
    """The codes that splits keep in proportion: the class, the event indicator, or zeros."""
    codes = sample.outcome.codes
    return np.zeros(sample.shape[0], dtype=np.intp) if codes is None else codes


def _shuffled_by_stratum(strata: Array, rng: Rng) -> Array:
    order = rng.permutation(len(strata))
    return order[np.argsort(strata[order], kind="stable")]


def fold_numbers(sample: Sample, count: int, rng: Rng) -> Array:
    """Each row's fold, with strata spread evenly and groups kept whole."""
    strata = strata_of(sample)
    if sample.units is None:
        numbers = np.empty(len(strata), dtype=np.intp)
        numbers[_shuffled_by_stratum(strata, rng)] = np.arange(len(strata)) % count
        return numbers
    groups = np.unique(sample.units, return_inverse=True)[1]
    members = np.zeros((groups.max() + 1, strata.max() + 1))
    np.add.at(members, (groups, strata), 1)
    shares = members / np.maximum(members.sum(axis=0), 1)
    load = np.zeros((count, members.shape[1]))
    home = np.empty(len(members), dtype=np.intp)
    sizes = members.sum(axis=1)
    if np.ptp(sizes) and 2 * len(np.unique(members, axis=0)) > len(members):
        # So few groups are alike that shuffling ties would give much the same folds every time.
        sizes = sizes * rng.uniform(_LEAST_BLUR, 1, len(sizes))
    # Largest groups first, each to the fold that has least of its strata.
    for group in _shuffled_by_stratum(-sizes, rng):
        home[group] = np.lexsort((load.sum(axis=1), load @ shares[group]))[0]
        load[home[group]] += shares[group]
    return home[groups]


def folds(sample: Sample, count: int, rng: Rng) -> list[Split]:
    """The (training, held-out) rows of up to `count` folds."""
    numbers = fold_numbers(sample, count, rng)
    return [
        (np.flatnonzero(numbers != k), np.flatnonzero(numbers == k)) for k in np.unique(numbers)
    ]


def holdout(sample: Sample, parts: int, rng: Rng) -> Split:
    """One split that holds out about one row in `parts`, and never a stratum's only row."""
    held = fold_numbers(sample, parts, rng) == parts - 1
    strata = strata_of(sample)
    needed = held & ~np.isin(strata, strata[~held])
    held &= ~(needed if sample.units is None else np.isin(sample.units, sample.units[needed]))
    return np.flatnonzero(~held), np.flatnonzero(held)


def permutation(strata: Array, rng: Rng) -> Array:
    """A reordering that moves rows only within their stratum."""
    order = np.empty(len(strata), dtype=np.intp)
    order[np.argsort(strata, kind="stable")] = _shuffled_by_stratum(strata, rng)
    return order


def sign_flips(subjects: Array, count: int, rng: Rng) -> Array:
    """A row of ones, then `count` rows of random signs. A subject's rows share their sign."""
    n, codes = len(subjects), np.unique(subjects, return_inverse=True)[1]
    return np.vstack([np.ones(n), rng.choice([-1.0, 1.0], (count, n))[:, codes]])


def independent_share(sample: Sample, residuals: Array) -> float:
    """What the rows are worth, as a share of as many independent rows of equal weight.

    That is Kish's effective size, over the design effect of any subjects. The latter comes from the
    weighted `residuals` (outputs, rows). It is exact for a feature that is constant within
    subjects, and cautious for any other.
    """
    share = sample.effective_size / len(sample.y)
    if sample.groups is None:
        return share
    squares = np.sum(by_subject(residuals, sample.groups) ** 2)
    return share / max(float(squares / (np.sum(residuals**2) or 1.0)), 1.0)


def independent_rows(sample: Sample) -> float:
    """Kish's effective number of subjects, or of rows if there are no groups."""
    if sample.groups is None:
        return sample.effective_size
    totals = np.bincount(sample.groups, sample.unit_weights)
    return float(totals.sum() ** 2 / (totals @ totals))


def enough_splits(sample: Sample) -> int:
    """How many splits that hold out a third: ten on small tables, and one on large ones."""
    rows = round(independent_rows(sample), 6) / 3  # Rounded, so that no scale of weights tips it.
    by_values = math.ceil(_ENOUGH_VALUES / (rows * max(sample.n_classes - 1, 1)))
    return min(max(by_values, min(_FEW_SPLITS, math.ceil(_MANY_ROWS / rows))), MOST_SPLITS)


def by_subject(values: Array, groups: Array | None) -> Array:
    """Values (anything, rows), added up within each subject."""
    if groups is None:
        return values
    codes = np.unique(groups, return_inverse=True)[1]
    return np.array([np.bincount(codes, row) for row in values]).reshape(-1, codes.max() + 1)
