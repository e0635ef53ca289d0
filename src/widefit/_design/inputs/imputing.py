"""The medians that stand in for missing values, under any weights."""

from dataclasses import replace
from functools import partial

import numpy as np

from widefit._engine.matrix.columns import Columns, medians
from widefit._engine.runtime.arrays import TIED, Array


def weighted_medians(x: Array, weights: Array | None) -> Array:
    """`medians`, as if each row were repeated in proportion to its weight."""
    if weights is None:
        return medians(x)
    order = np.argsort(x, axis=0)
    ordered = np.take_along_axis(x, order, axis=0)
    return _middle(ordered, np.where(np.isnan(ordered), 0, weights[order]))


def _middle(ordered: Array, masses: Array) -> Array:
    """Each column's median, from its rising values and the weight at each."""
    upto = np.cumsum(masses, axis=0)
    total, at = upto[-1], np.arange(ordered.shape[1])
    reached = upto > 0, upto >= total * (0.5 - TIED), upto > total * (0.5 + TIED), upto >= total
    least, lower, upper, most = (ordered[np.argmax(rows, axis=0), at] for rows in reached)
    binary = (lower == least) & (upper == most)
    return np.where(total > 0, np.where(binary, lower, (lower + upper) / 2), 0.0)


def _call_medians(masses: Array) -> Array:
    """`weighted_medians` of genotypes, from a row for the weight at each of 0, 1 and 2."""
    return _middle(np.broadcast_to(np.arange(3.0)[:, None], masses.shape), masses)


def _of_block(weights: Array, coded: bool, block: Array, span: slice) -> Array:
    if coded:
        return _call_medians(np.array([weights @ (block == value) for value in range(3)]))
    return weighted_medians(block.astype(float), weights)


def column_medians(source: Columns, columns: Array, weights: Array | None) -> Array:
    """`weighted_medians` of these columns, read in blocks."""
    if weights is None:
        return source.medians(columns)
    if packed := source.packed():
        return _call_medians(packed.take(columns).weighted_counts(weights[None])[:, 0, :3].T)
    ordered, back = np.unique(columns, return_inverse=True)
    work = partial(_of_block, weights, source.absent is not None)
    parts = replace(source, coded=True).map(work, cells=2**20, columns=ordered)
    return np.concatenate([np.empty(0), *parts])[back]


def imputed(source: Columns, holed: Array, weights: Array | None) -> Columns:
    """The same rows, with the gaps of the columns `holed` read as their medians."""
    fills = np.zeros(source.shape[1])
    fills[holed] = column_medians(source, holed, weights)
    return replace(source, fills=fills)
