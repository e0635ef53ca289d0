"""Each feature's exact fit on its own, for packed genotypes and sparse matrices, left as they are.

Least squares needs only moments, and the logistic losses only each class's weight at each value.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.families import Binomial, Loss, Multinomial
from widefit._engine.matrix import products
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.packed import MISSING, Packed
from widefit._engine.matrix.scaling import reciprocal, variance_of
from widefit._engine.runtime.arrays import Array, runs
from widefit._engine.runtime.runner import Runner
from widefit._engine.solvers.logistic_counts import Grouped, fit_grouped

_FEATURES = 2**13  # In one task.


class SingleFits(NamedTuple):
    """By feature: the summed loss, the slopes per unit, the score statistic, and if it varies."""

    total: Array
    slope: Array
    score: Array
    varies: Array


def single_fits(columns: Columns, loss: Loss, null: float, runner: Runner) -> SingleFits | None:
    """None if the matrix or the loss has no such short cut. A total is NaN where it failed.

    `null` is the summed loss with no feature.
    """
    packed, sparse = columns.packed(), columns.nonzeros()
    if packed is None and sparse is None:
        return None
    if loss.quadratic:
        gradient = loss.evaluate(np.zeros((1, loss.n)), loss.width)[1][0]
        return one_step(columns, gradient, loss.weights, null, runner)
    if not isinstance(loss, Binomial | Multinomial) or len(np.unique(loss.classes)) <= loss.outputs:
        return None
    group: Callable[[slice], tuple[Grouped, Array]]
    if packed:
        group = partial(_group_genotypes, packed, loss.classes, loss.weights)
    else:
        group = partial(_group_nonzeros, sparse, loss.classes, loss.weights)
    sizes = np.bincount(loss.classes, loss.weights)

    def fit(span: slice) -> SingleFits:
        grouped, unit = group(span)
        total, score, beta = fit_grouped(grouped, sizes)
        slope = beta[:, 1::2] * reciprocal(unit)[:, None]
        slope = slope if isinstance(loss, Binomial) else slope @ loss.basis[1:]
        return SingleFits(np.where(np.isnan(unit), np.nan, total), slope, score, unit > 0)

    parts = runner.map(fit, runs(columns.shape[1], _FEATURES), "Reading features", threads=True)
    return SingleFits(*map(np.concatenate, zip(*parts, strict=True)))


def one_step(
    columns: Columns, gradient: Array, curvature: Array, null: float, runner: Runner
) -> SingleFits:
    """Each feature's first Newton step, from the rows' derivatives. For least squares, its fit."""
    shares = curvature[None] / curvature.sum()
    gradient = gradient - shares[0] * gradient.sum()
    found = products.moments(columns, np.vstack([gradient, shares]), shares, runner)
    along, mean = found.products.T
    variance = variance_of(mean, found.squares[:, 0], found.origin)
    slope = -along * reciprocal(curvature.sum() * variance)
    score = -along * slope
    return SingleFits(np.maximum(null - score / 2, 0.0), slope[:, None], score, variance > 0)


def _group_genotypes(
    packed: Packed, classes: Array, weights: Array, span: slice
) -> tuple[Grouped, Array]:
    """The groups of some SNPs, and the unit of their values: 0 if constant, NaN if not grouped."""
    packed, each = packed.take(span), np.arange(classes.max() + 1)
    if (weights == 1).all():
        table = packed.counts(classes, len(each)).astype(np.float64)
    else:
        table = packed.weighted_counts((classes == each[:, None]) * weights)
    values, rows = np.tile(np.arange(4.0), (len(table), 1)), np.einsum("jkv->jv", table)
    values[:, MISSING] = np.nan if packed.fills is None else packed.fills
    used = rows > 0
    values -= np.take_along_axis(values, rows.argmax(axis=1)[:, None], axis=1)
    unit = np.sign(np.einsum("jv->j", np.where(used, np.abs(values), 0.0)))
    edges = np.append(0, np.cumsum(used.sum(axis=1)))
    return Grouped(edges, np.nan_to_num(values[used]), table.transpose(0, 2, 1)[used]), unit


def _group_nonzeros(x: Any, classes: Array, weights: Array, span: slice) -> tuple[Grouped, Array]:
    """Likewise. Each feature has a group for its zeros, and then one for each nonzero."""
    x, k = x[:, span], classes.max() + 1
    count, stored = x.shape[1], np.diff(x.indptr)
    edges = x.indptr + np.arange(count + 1, dtype=np.intp)
    feature, own = np.repeat(np.arange(count), stored), classes[x.indices]
    places = np.arange(x.nnz) + feature + 1
    values, table = np.zeros(edges[-1]), np.zeros((edges[-1], k))
    values[places], table[places, own] = x.data, weights[x.indices]
    taken = np.bincount(feature * k + own, weights[x.indices], count * k).reshape(count, k)
    full = np.bincount(feature * k + own, minlength=count * k).reshape(count, k)
    table[edges[:-1]] = (np.bincount(classes, weights) - taken) * (full < np.bincount(classes))
    unit = np.maximum.reduceat(np.abs(values), edges[:-1])
    values *= np.repeat(reciprocal(unit), stored + 1)
    unit[stored > len(classes) / 2] = np.nan  # Zero may be far from these.
    return Grouped(edges, values, table), unit
