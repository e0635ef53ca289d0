"""Products of a feature matrix X with a few vectors, in one pass and with no copy of X.

Packed genotypes stay packed, and a sparse matrix costs only its nonzeros.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from widefit._engine.matrix.columns import Columns
from widefit._engine.runtime.arrays import Array, runs
from widefit._engine.runtime.runner import SERIAL, Runner

_CELLS = 2**18
_FEWEST_COLUMNS = 64  # With fewer in a block, the vectors are read more often than X is.


class Moments(NamedTuple):
    """For each feature, less its `origin`: its products with some vectors, and weighted squares."""

    origin: Array
    products: Array  # Features by vectors.
    squares: Array  # Features by sets of weights.


def _cells(columns: Columns) -> int:
    return max(_CELLS, _FEWEST_COLUMNS * columns.shape[0])


def blocks(columns: Columns) -> Iterator[tuple[slice, Array]]:
    """Each run of columns, and its values as float64. Possibly a view: never write to it."""
    for span in runs(columns.shape[1], _cells(columns) // columns.shape[0]):
        yield span, np.asarray(columns.read(span), dtype=np.float64)


def _block_moments(vectors: Array, weights: Array, block: Array, span: slice) -> Moments:
    origin = block[0].astype(np.float64)  # Keeps the digits of a feature that is far from zero.
    shifted = np.subtract(block, origin, dtype=np.float64).T
    products = shifted @ vectors.T
    return Moments(origin, products, np.square(shifted, out=shifted) @ weights.T)


def _joined(parts: list[Moments]) -> Moments:
    return parts[0] if len(parts) == 1 else Moments(*map(np.concatenate, zip(*parts, strict=True)))


def _part_moments(
    columns: Columns, vectors: Array, weights: Array, runner: Runner, among: Array
) -> Moments:
    def in_blocks(some: Array) -> Moments:
        work = partial(_block_moments, vectors.astype(np.float64, copy=False), weights)
        return _joined(columns.map(work, runner, _cells(columns), some))

    if packed := columns.packed():
        packed = packed.take(among)
        found, rest = Moments(*packed.moments(vectors, weights, runner)), packed.irregular()
    elif (x := columns.nonzeros()) is not None:
        x = x if len(among) == x.shape[1] else x[:, among]
        squares = type(x)((x.data**2, x.indices, x.indptr), x.shape).T @ weights.T
        found = Moments(np.zeros(x.shape[1]), x.T @ vectors.T, squares)
        rest = np.flatnonzero(np.diff(x.indptr) > x.shape[0] / 2)  # Zero may be far from these.
    else:
        return in_blocks(among)
    if rest.size:
        for values, exact in zip(found, in_blocks(among[rest]), strict=True):
            values[rest] = exact
    return found


def moments(
    columns: Columns,
    vectors: Array,
    weights: Array,
    runner: Runner = SERIAL,
    among: Array | None = None,
) -> Moments:
    """Of all features, or of those `among` (rising). The arrays have a column for each row of X.

    Packed genotypes take one pass for every eight of them together. With float32 `vectors` it is
    sixteen, and the sums have that precision.
    """
    parts = columns.among_parts(np.arange(columns.shape[1]) if among is None else among)
    return _joined([_part_moments(part, vectors, weights, runner, own) for part, _, own in parts])


def _block_products(vectors: Array, block: Array, span: slice) -> Array:
    return vectors @ np.asarray(block, dtype=np.float64)


def _part_to_features(columns: Columns, vectors: Array, runner: Runner) -> Array:
    if columns.packed():
        found = moments(columns, vectors, vectors[:0], runner)
        return found.products.T + np.outer(vectors.sum(axis=1), found.origin)
    if (x := columns.nonzeros()) is not None:
        return (x.T @ vectors.T).T
    return np.hstack(columns.map(partial(_block_products, vectors), runner, _cells(columns)))


def to_features(columns: Columns, vectors: Array, runner: Runner = SERIAL) -> Array:
    """vectors @ X."""
    return np.hstack([_part_to_features(part, vectors, runner) for _, part in columns.parts()])


def to_rows(columns: Columns, slopes: Array, runner: Runner = SERIAL) -> Array:
    """slopes @ X'."""
    total = np.zeros((len(slopes), columns.shape[0]))
    for place, part in columns.parts():
        own = slopes[:, place]
        if packed := part.packed():
            rest, regular = packed.irregular(), own.copy()
            regular[:, rest] = 0.0
            total += packed.to_rows(regular, runner) + own[:, rest] @ part.take(rest).T
        elif (x := part.nonzeros()) is not None:
            total += (x @ own.T).T
        else:
            for span, block in blocks(part):
                total += own[:, span] @ block.T
    return total
