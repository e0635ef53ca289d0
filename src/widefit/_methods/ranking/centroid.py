"""The nearest-centroid classifier on ranked features, fitted for many splits in one pass."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from widefit._engine.folds.splits import Split
from widefit._engine.matrix.columns import FEWEST_COLUMNS, Columns
from widefit._engine.matrix.scaling import reciprocal, variance_of
from widefit._engine.model.calibration import balanced, by_brier
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner

_CELLS = 2**17
_HELD_CELLS = 2**23
LEAST_WITHIN = 0.01  # Of a feature's variance, the least that counts as lying within the classes.


class _Plan(NamedTuple):
    """What the pieces share. Split s uses column j from the size number `steps[s, j]` on."""

    members: Array  # Splits by classes by rows: a training row's weight, in its own class.
    tests: Sequence[Array]
    steps: Array
    n_sizes: int
    standardize: bool


def _piece_scores(plan: _Plan, piece: Columns, span: slice) -> tuple[Array, Array, Array, Array]:
    """Some features' share of each split's scores, and of the first split's classifier."""
    members, tests, steps, n_sizes, standardize = plan
    splits, classes, n = members.shape
    origin, sums, squares = piece.moments(members.reshape(-1, n), members.sum(axis=1))
    sizes, sums = members.sum(axis=2, keepdims=True), sums.T.reshape(splits, classes, -1)
    rows = sizes.sum(axis=1)
    mean = sums.sum(axis=1) / rows
    offsets = (sums - sizes * mean[:, None]) * reciprocal(sizes)
    weights = offsets
    if standardize:
        total = variance_of(mean, squares.T / rows, origin)
        within = np.maximum(total - (sizes * offsets**2).sum(axis=1) / rows, LEAST_WITHIN * total)
        weights = offsets * reciprocal(np.where(total > 0, within, 0))[:, None]
    levels = -weights * (origin + mean[:, None] + offsets / 2)
    used = (steps[:, None, span] <= np.arange(n_sizes)[:, None])[:, :, None]
    every = piece.to_rows((used * weights[:, None]).reshape(-1, len(origin)))
    every += (used * levels[:, None]).sum(axis=3).reshape(-1, 1)
    scores = [own.T[test] for own, test in zip(every.reshape(splits, -1, n), tests, strict=True)]
    halves = -(weights[0] * offsets[0]) @ (steps[0, span] < n_sizes) / 2
    return np.concatenate(scores), origin + mean[0], weights[0].T.copy(), halves


def cross_scores(
    sample: Sample,
    splits: Sequence[Split],
    orders: Sequence[Array],
    sizes: Array,
    standardize: bool,
    runner: Runner,
) -> tuple[list[Array], Affine]:
    """Each split's held-out class scores, as (rows, sizes, classes); and the first's classifier.

    Up to a term that all classes share, a score is minus half the squared distance to a centroid.
    A split learns its centroids from its training rows, on the first `sizes` (rising) features
    of its order. A class that those rows lack scores minus infinity.
    """
    n, classes = len(sample.y), sample.n_classes
    orders = [order[: sizes[-1]] for order in orders]
    columns = np.flatnonzero(np.bincount(np.concatenate(orders)))
    members = np.zeros((len(splits), classes, n))
    steps = np.full((len(splits), len(columns)), len(sizes))  # The first size that has a column.
    for s, ((train, _), order) in enumerate(zip(splits, orders, strict=True)):
        members[s, sample.y[train], train] = sample.unit_weights[train]
        steps[s, np.searchsorted(columns, order)] = np.searchsorted(
            sizes, np.arange(len(order)), side="right"
        )
    tests = [test for _, test in splits]
    total = np.zeros((sum(map(len, tests)), len(sizes) * classes))
    center, weights, level = [np.empty(0)], [np.empty((0, classes))], np.zeros(classes)
    # Every piece returns scores for all rows, so only so many are mapped at a time.
    width = max(_CELLS // n, FEWEST_COLUMNS)
    batch = width * max(_HELD_CELLS // total.size, 2)
    for start in range(0, len(columns), batch):
        at = slice(start, start + batch)
        work = partial(_piece_scores, _Plan(members, tests, steps[:, at], len(sizes), standardize))
        for block in sample.columns.pick(columns[at]).map_pieces(work, runner, n * width):
            total += block[0]
            center.append(block[1])
            weights.append(block[2])
            level += block[3]
    lacking = np.where(members.any(axis=2), 0.0, -np.inf)
    parts = np.split(total.reshape(-1, len(sizes), classes), np.cumsum(list(map(len, tests)))[:-1])
    first = np.searchsorted(columns, orders[0])
    fitted = Affine(
        np.concatenate(center)[first], np.concatenate(weights)[first], level + lacking[0]
    )
    return [part + lack for part, lack in zip(parts, lacking, strict=True)], fitted


def multiplier(scores: Array, y: Array, weights: Array) -> float:
    """What turns held-out scores (classes, rows) into log odds. Classes weigh alike."""
    return float(by_brier(scores, y, balanced(y, weights), distinct=len(y))[0])
