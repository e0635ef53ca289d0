"""Products of a feature matrix X with a few vectors, in one pass and with no copy of X."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.runner import SERIAL, Runner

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
    width = _cells(columns) // columns.shape[0]
    for start in range(0, columns.shape[1], width):
        span = slice(start, start + width)
        yield span, np.asarray(columns.read(span), dtype=np.float64)


def _block_moments(vectors: Array, weights: Array, block: Array, span: slice) -> Moments:
    origin = block[0].astype(np.float64)  # Keeps the digits of a feature that is far from zero.
    shifted = np.subtract(block, origin, dtype=np.float64).T
    products = shifted @ vectors.T
    return Moments(origin, products, np.square(shifted, out=shifted) @ weights.T)


def moments(columns: Columns, vectors: Array, weights: Array, runner: Runner = SERIAL) -> Moments:
    """`vectors` and `weights` have a column for each row of X."""
    parts = columns.map(partial(_block_moments, vectors, weights), runner, _cells(columns))
    return Moments(*map(np.concatenate, zip(*parts, strict=True)))


def _block_products(vectors: Array, block: Array, span: slice) -> Array:
    return vectors @ np.asarray(block, dtype=np.float64)


def to_features(columns: Columns, vectors: Array, runner: Runner = SERIAL) -> Array:
    """vectors @ X."""
    return np.hstack(columns.map(partial(_block_products, vectors), runner, _cells(columns)))


def to_rows(columns: Columns, slopes: Array) -> Array:
    """slopes @ X'."""
    total = np.zeros((len(slopes), columns.shape[0]))
    for span, block in blocks(columns):
        total += slopes[:, span] @ block.T
    return total
