"""A value's rank among the training rows, by linear interpolation between a few quantiles.

The quantiles are those of the nonzero values, and zero is one more: most of a sparse column is
zero. Ranks are counted from that of zero, so zeros stay zeros.
"""

import numpy as np

from widefit._engine.matrix.entries import Entries
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import lean_kernel, part

KNOTS = 18  # Zero, the two ends, and fifteen quantiles between them.


def learn(entries: Entries) -> Array:
    """For each column, its rising knots and then their ranks."""
    table = np.zeros((len(entries.columns), 2 * KNOTS))
    _learn(entries.sorted(), entries.edges, entries.n, table)
    table[:, KNOTS:] -= _ranks(np.zeros(len(table)), np.arange(len(table) + 1), table)[:, None]
    return table


def apply(entries: Entries, table: Array) -> Array:
    """Values beyond the ends take the end's rank."""
    return _ranks(entries.values, entries.edges, table) * (entries.values != 0)


def _ranks(values: Array, edges: Array, table: Array) -> Array:
    out = np.empty(len(values))
    _interpolate(values, edges, np.ascontiguousarray(table), out)
    return out


@part
def _below(ordered: Array, value: float, tied: bool) -> int:
    """How many are below the value, with or without those that are `tied`. NaN is not."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value or (tied and ordered[middle] == value):
            low = middle + 1
        else:
            high = middle
    return low


@lean_kernel
def _learn(values: Array, edges: Array, n: int, table: Array) -> None:
    for j in range(len(table)):
        own, row = values[edges[j] : edges[j + 1]], table[j]
        unlisted, known = n - len(own), _below(own, np.inf, True)
        negative = _below(own, 0.0, False)
        zeros = _below(own, 0.0, True) - negative
        last = known - zeros - 1  # Among the nonzero values.
        if last < 0:
            continue
        for k in range(KNOTS - 1):
            # An inner knot lies midway between two values, so that it gives neither away.
            low = k * last // (KNOTS - 2)
            high = min(low + (k > 0), last)
            low, high = low + zeros * (low >= negative), high + zeros * (high >= negative)
            row[k] = (own[low] + own[high]) / 2
        k = KNOTS - 1
        row[k] = row[k - 1]
        if zeros + unlisted:
            while k and row[k - 1] > 0:
                row[k], k = row[k - 1], k - 1
            row[k] = 0.0
        for k in range(KNOTS):
            twice = _below(own, row[k], False) + _below(own, row[k], True)
            row[KNOTS + k] = (twice + unlisted * (1 + np.sign(row[k]))) / (2 * (known + unlisted))


@lean_kernel
def _interpolate(values: Array, edges: Array, table: Array, out: Array) -> None:
    for j in range(len(table)):
        own, ranks, row = values[edges[j] : edges[j + 1]], out[edges[j] : edges[j + 1]], table[j]
        for i in range(len(own)):
            ranks[i] = row[KNOTS] + 0 * own[i]  # A gap stays one.
        for k in range(KNOTS - 1):
            start, width = row[k], row[k + 1] - row[k]
            if width > 0:
                slope = (row[KNOTS + k + 1] - row[KNOTS + k]) / width
                for i in range(len(own)):
                    ranks[i] += slope * min(max(own[i] - start, 0.0), width)
