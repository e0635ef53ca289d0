"""Marginal logistic fits from tables of counts, for features such as genotypes and indicators.

A feature whose values are at most four consecutive whole numbers is described in full by its
counts in each class. Counting reads a byte a cell, and the fit then costs the same for any n.
"""

from dataclasses import dataclass

import numpy as np

from widefit._core.arrays import Array
from widefit._core.calculus import solve
from widefit._core.jit import kernel

LEVELS = 4
_PROBED_ROWS = 8
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Tables:
    """For the `columns` that qualify, `counts[column, group, v]` rows hold `least[column] + v`."""

    columns: Array
    least: Array
    counts: Array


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


def tabulate(block: Array, groups: Array, n_groups: int) -> Tables:
    """The tables of the columns that qualify. That depends on their values, never on their type."""
    columns, x = _as_bytes(block)
    counts = np.zeros((len(columns), n_groups, LEVELS), dtype=np.int64)
    if not columns.size:
        return Tables(columns, columns, counts)
    by_column = x.strides[0] < x.strides[1]
    stored = np.ascontiguousarray(x.T if by_column else x).view()
    stored.flags.writeable = False  # As a memory map may be, so that one signature serves.
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(n_groups + 1))
    (_tally_by_column if by_column else _tally_by_row)(
        stored, order.astype(np.uint32), edges, counts
    )
    least = stored.min(axis=int(by_column)).astype(np.intp)
    narrow = stored.max(axis=int(by_column)) - least < LEVELS
    for shift in range(1, LEVELS):
        turned = np.flatnonzero(least % LEVELS == shift)
        counts[turned] = np.roll(counts[turned], -shift, axis=2)
    return Tables(columns[narrow], least[narrow], counts[narrow])


@kernel
def _table_loss(table: Array, values: Array, beta: Array, prob: Array) -> float:
    """The summed loss, and the class probabilities at each value. Class 0 is the reference."""
    loss, classes = 0.0, len(table)
    for v in range(4):
        top, rows = 0.0, table[0, v]
        prob[0, v] = 0.0
        for k in range(1, classes):
            prob[k, v] = beta[2 * k - 2] + beta[2 * k - 1] * values[v]
            top, rows = max(top, prob[k, v]), rows + table[k, v]
        if rows:
            total = 0.0
            for k in range(classes):
                gap = top - prob[k, v]
                loss += table[k, v] * gap
                prob[k, v] = np.exp(-gap) if gap > 0 else 1.0
                total += prob[k, v]
            loss += rows * np.log(total)
            for k in range(classes):
                prob[k, v] /= total
    return loss


@kernel
def _fit_tables(tables: Array, start: Array, totals: Array, slopes: Array) -> int:
    """Damped Newton steps on each table. Returns how many did not converge."""
    classes, size, stalled = tables.shape[1], len(start), 0
    beta, origin, step, pull = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    matrix, prob = np.empty((size, size)), np.empty((classes, 4))
    values, rows = np.empty(4), np.empty(4)
    for j in range(len(tables)):
        table, n, mean = tables[j], 0.0, 0.0
        for v in range(4):
            rows[v] = 0.0
            for k in range(classes):
                rows[v] += table[k, v]
            n, mean = n + rows[v], mean + v * rows[v]
        for v in range(4):
            values[v] = v - mean / n
        for a in range(size):
            beta[a] = start[a]
        loss, done = _table_loss(table, values, beta, prob), False
        for _ in range(_MOST_STEPS):
            for a in range(size):
                k, total = a // 2 + 1, 0.0
                for v in range(4):
                    total += (table[k, v] - rows[v] * prob[k, v]) * (values[v] if a & 1 else 1.0)
                pull[a] = step[a] = total
                for b in range(a + 1):
                    m, total = b // 2 + 1, 0.0
                    for v in range(4):
                        weight = rows[v] * prob[k, v] * ((k == m) - prob[m, v])
                        total += (
                            weight * (values[v] if a & 1 else 1.0) * (values[v] if b & 1 else 1.0)
                        )
                    matrix[a, b] = total
            solve(matrix, step)
            decrement, longest = 0.0, 0.0
            for a in range(size):
                decrement, longest = decrement + pull[a] * step[a], max(longest, abs(step[a]))
                origin[a] = beta[a]
            # Under separation the steps stay long, and the loss nears its limit by ever less.
            if decrement < 1e-12 * n or (longest < 1e-3 and decrement < 1e-8 * n):
                for a in range(size):
                    beta[a] += step[a] if longest < 1e-3 else 0.0
                loss, done = loss - decrement / 2, True
                break
            length, trial = min(1.0, 4 / longest), loss
            while length > 1e-12:
                for a in range(size):
                    beta[a] = origin[a] + length * step[a]
                trial = _table_loss(table, values, beta, prob)
                if trial <= loss - 1e-4 * length * decrement:
                    break
                length /= 2
            loss = trial
        stalled += not done
        totals[j] = loss if loss > 1e-9 * n else 0.0
        for k in range(1, classes):
            slopes[j, k] = beta[2 * k - 1]
    return stalled


def fit_tables(tables: Array) -> tuple[Array, Array, int]:
    """The least summed loss of each (class, value) table, and the slope of each class.

    All tables have the same class sizes, none of them 0. Last comes the count of stalled fits.
    """
    totals, slopes = np.empty(len(tables)), np.zeros(tables.shape[:2])
    if not len(tables):
        return totals, slopes, 0
    sizes = tables[0].sum(axis=1)
    start = np.column_stack([np.log(sizes[1:] / sizes[0]), np.zeros(len(sizes) - 1)]).ravel()
    stalled = _fit_tables(np.ascontiguousarray(tables, dtype=np.float64), start, totals, slopes)
    return totals, slopes, stalled
