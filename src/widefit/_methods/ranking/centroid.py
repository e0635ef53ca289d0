"""The nearest-centroid classifier on ranked features, fitted for many splits in one pass."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.folds.splits import Split
from widefit._engine.matrix.scaling import reciprocal, variance_of
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner

_CELLS = 2**17
_HELD_CELLS = 2**23
_FEWEST_COLUMNS = 64  # With fewer in a block, most of the work would be on its rows.
LEAST_WITHIN = 0.01  # Of a feature's variance, the least that counts as lying within the classes.


class _Plan(NamedTuple):
    """What the blocks share. Split s uses column j from the size number `steps[s, j]` on."""

    members: Array  # Splits by classes by rows: a training row's weight, in its own class.
    tests: Sequence[Array]
    steps: Array
    n_sizes: int
    standardize: bool


def _block_scores(plan: _Plan, block: Any, span: slice) -> tuple[Array, Array, Array, Array]:
    """A block's share of each split's scores, and of the first split's classifier."""
    members, tests, steps, n_sizes, standardize = plan
    (splits, classes, n), width = members.shape, block.shape[1]
    dense = isinstance(block, np.ndarray)
    origin = block[0].astype(np.float64) if dense else np.zeros(width)
    z = np.subtract(block, origin, dtype=np.float64) if dense else block
    sizes = members.sum(axis=2, keepdims=True)
    sums = (members.reshape(-1, n) @ z).reshape(splits, classes, width)
    rows = sizes.sum(axis=1)
    mean = sums.sum(axis=1) / rows
    offsets = (sums - sizes * mean[:, None]) * reciprocal(sizes)
    weights = offsets
    if standardize:
        squares = z * z if dense else z.multiply(z)
        total = variance_of(mean, members.sum(axis=1) @ squares / rows, origin)
        within = np.maximum(total - (sizes * offsets**2).sum(axis=1) / rows, LEAST_WITHIN * total)
        weights = offsets * reciprocal(np.where(total > 0, within, 0))[:, None]
    levels = -weights * (mean[:, None] + offsets / 2)
    used = (steps[:, None, span] <= np.arange(n_sizes)[:, None])[:, :, None]
    matrices = (used * weights[:, None]).reshape(splits, -1, width)
    constants = (used * levels[:, None]).sum(axis=3).reshape(splits, -1)
    if n_sizes == 1:  # One product for all rows then costs less than picking each split's rows.
        every = (z @ matrices.reshape(-1, width).T).reshape(n, splits, classes)
        scores = [every[test, s] + constants[s] for s, test in enumerate(tests)]
    else:
        scores = [z[test] @ matrices[s].T + constants[s] for s, test in enumerate(tests)]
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
    # Every block returns scores for all rows, so only so many blocks are mapped at a time.
    width = max(_CELLS // n, _FEWEST_COLUMNS)
    batch = width * max(_HELD_CELLS // total.size, 2)
    sparse = sample.columns.nonzeros()
    mostly_zero = sparse is not None and 2 * np.diff(sparse.indptr)[columns].max() <= n
    for start in range(0, len(columns), batch):
        at = slice(start, start + batch)
        work = partial(_block_scores, _Plan(members, tests, steps[:, at], len(sizes), standardize))
        if mostly_zero:
            blocks = [work(sparse[:, columns[at]].tocsr(), slice(None))]
        else:
            blocks = sample.columns.map(work, runner, n * width, columns[at])
        for block in blocks:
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
