"""Tables of counts by group, for features such as genotypes and indicators.

A feature whose values are at most four consecutive whole numbers is described in full by its
counts in each group. Counting reads a byte a cell, and the fit then costs the same for any n.
"""

import numpy as np

from widefit._engine.matrix.statistics import ValueCounts
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import kernel

_LEVELS = 4
_PROBED_ROWS = 8


# The low two bits of a value pick one of four counters packed into a word, so that a cell costs
# one shift and one addition. The counters are emptied before they can overflow.


@kernel
def _tally_by_row(x: Array, order: Array, edges: Array, counts: Array) -> None:
    """`x` is (rows, columns). Group g has the rows `order[edges[g]:edges[g + 1]]`."""
    packed = np.zeros(x.shape[1], dtype=np.uint32)
    for g in range(len(edges) - 1):
        for start in range(edges[g], edges[g + 1], 255):
            for i in range(start, min(start + 255, edges[g + 1])):
                row = x[order[i]]
                for j in range(len(row)):
                    packed[j] += np.uint32(1) << np.uint32((row[j] & 3) << 3)
            for j in range(len(packed)):
                for v in range(4):
                    counts[j, g, v] += (packed[j] >> (8 * v)) & 255
                packed[j] = 0


@kernel
def _tally_by_column(x: Array, order: Array, edges: Array, counts: Array) -> None:
    """The same, where `x` is (columns, rows)."""
    for j in range(len(x)):
        column = x[j]
        for g in range(len(edges) - 1):
            for start in range(edges[g], edges[g + 1], 32767):
                rows, packed = order[start : min(start + 32767, edges[g + 1])], 0
                for i in range(len(rows)):
                    packed += 1 << ((column[rows[i]] & 3) << 4)
                for v in range(4):
                    counts[j, g, v] += (packed >> (16 * v)) & 65535


def _as_bytes(block: Array) -> tuple[Array, Array]:
    """The columns that hold only small whole numbers, and their values as int8."""
    if block.dtype in (np.int8, np.bool_):
        return np.arange(block.shape[1]), block.view(np.int8)
    with np.errstate(invalid="ignore"):
        head = block[:_PROBED_ROWS]
        columns = np.flatnonzero((head.astype(np.int8) == head).all(axis=0))
        some = block if len(columns) == block.shape[1] else block[:, columns]
        small = some.astype(np.int8)
    whole = (small == some).all(axis=0)
    return (columns, small) if whole.all() else (columns[whole], small[:, whole])


def tabulate(block: Array, groups: Array, n_groups: int) -> ValueCounts:
    """The counts of the columns that qualify. That depends on their values, never on their type."""
    columns, x = _as_bytes(block)
    counts = np.zeros((len(columns), n_groups, _LEVELS), dtype=np.int64)
    values = np.tile(np.arange(float(_LEVELS)), (len(columns), 1))
    if not columns.size:
        return ValueCounts.of(columns, counts, values)
    by_column = x.strides[0] < x.strides[1]
    stored = np.ascontiguousarray(x.T if by_column else x).view()
    stored.flags.writeable = False  # As a memory map may be, so that one signature serves.
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(n_groups + 1))
    tally = _tally_by_column if by_column else _tally_by_row
    tally(stored, order.astype(np.uint32), edges, counts)
    least = stored.min(axis=int(by_column)).astype(np.intp)
    narrow = stored.max(axis=int(by_column)) - least < _LEVELS
    for shift in range(1, _LEVELS):
        turned = np.flatnonzero(least % _LEVELS == shift)
        counts[turned] = np.roll(counts[turned], -shift, axis=2)
    return ValueCounts.of(columns[narrow], counts[narrow], values[narrow])
