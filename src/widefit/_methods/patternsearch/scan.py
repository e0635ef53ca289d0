"""Finds the patterns with the largest gradients, without building their matrix.

Residuals are rounded to integers whose sums fit in 32 bits. The sums are then exact in any
order, so patterns that cover the same rows tie exactly, and keeping the shortest pattern for each
value drops all duplicates. A different pattern lost in such a tie does no harm: it breaks the
optimality conditions only if its stand-in does, and then another scan follows.
"""

from collections.abc import Sequence
from itertools import islice
from math import prod

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import kernel
from widefit._errors import TooLargeError
from widefit._methods.patternsearch.cells import Cells, Pattern, Whole
from widefit._methods.patternsearch.space import MAX_PATTERNS, pattern_counts

_LANES = 32  # Rows are padded to a multiple of this, so that vector loops have no remainder.
_NO_RESIDUAL = 1e-9
# In cells times patterns. Compiled code cannot be interrupted, so a walk returns after about the
# first. Past the second, the scans of one path would take hours.
_WORK_BETWEEN_PAUSES, _MOST_WORK = 5e9, 5e12


class Scanner:
    """The gradient search over all patterns of `cells` up to `order`.

    `widths` gives the number of adjacent, mutually exclusive indicators of each factor.
    """

    def __init__(self, cells: Cells, widths: Sequence[int], order: int) -> None:
        self.order = order
        self.widths = np.array(widths, np.int64)
        p, m = cells.factors.shape
        size = prod(widths[j] + 1 for j in range(min(len(widths), 64)))
        count = next(islice(pattern_counts(widths), order - 1, None))
        self.lattice = size <= MAX_PATTERNS + 1 and size * len(widths) <= m * count
        if self.lattice:
            self.sums = np.empty(size, np.int32)
            strides = size // np.cumprod(self.widths + 1)
            below_top = np.concatenate([np.arange(width, 0, -1) for width in widths])
            drop = (np.repeat(strides, widths) * below_top).astype(float)
            self.position = size - 1 - (drop @ cells.factors).astype(np.int64)
        elif m * count > _MOST_WORK:
            raise TooLargeError(
                f"Searching {count:,} patterns over {m:,} distinct rows would take hours. Lower "
                f"`order` to {max(order - 1, 1)}, or use fewer risk factors."
            )
        else:
            # The first factor leads the most patterns: `order` times the mean.
            self.stride = max(1, int(_WORK_BETWEEN_PAUSES * p / (m * count * order)))
            self.factors = cells.factors
            self.masks = np.zeros((m, -(-p // _LANES) * _LANES), np.int8)
            self.masks[:, :p] = -cells.factors.T.view(np.int8)

    def strongest(
        self, residual: Array, threshold: float, limit: int
    ) -> tuple[list[Pattern], list[float]]:
        """Up to `limit` patterns whose residual sums pass `threshold` in size, and those sizes.

        `residual` must sum to zero, as it does in any fit with a constant.
        """
        residual = residual - residual.mean()
        total = float(np.abs(residual).sum())
        if total < _NO_RESIDUAL:
            return [], []
        scale = 2.0**30 / total
        rounded = np.rint(residual * scale).astype(np.int32)
        # With a sum of exactly zero, a factor also ties with its opposite, and the first wins.
        rounded[0] -= rounded.sum()
        floor = max(int(min(threshold, total) * scale), 1)
        # The leader board: a row for each place, holding the size, the order and the columns.
        board = np.zeros((limit, 2 + self.order), np.int64)
        if self.lattice:
            _transform(self.sums, self.position, rounded, self.widths)
            _read_lattice(self.sums, self.widths, floor, board)
        else:
            for low in range(0, len(self.factors), self.stride):
                leaders, floor = (low, low + self.stride), max(floor, int(board[-1, 0]))
                _walk(self.factors, self.masks, rounded, leaders, floor, board)
        rows = board[: np.count_nonzero(board[:, 0])].tolist()
        return [tuple(row[2 : 2 + row[1]]) for row in rows], [row[0] / scale for row in rows]


@kernel
def _offer(board: Array, size: Whole, pattern: Array, order: Whole) -> int:
    """Enter a pattern on the board, and return the size of the last place."""
    place, high = 0, len(board) - 1
    while place < high:
        middle = (place + high) // 2
        if board[middle, 0] > size:
            place = middle + 1
        else:
            high = middle
    if board[place, 0] < size:
        for i in range(len(board) - 1, place, -1):
            if board[i - 1, 0]:
                for j in range(board.shape[1]):
                    board[i, j] = board[i - 1, j]
    elif board[place, 0] > size or board[place, 1] <= order:
        return board[-1, 0]
    board[place, 0], board[place, 1] = size, order
    for j in range(order):
        board[place, 2 + j] = pattern[j]
    return board[-1, 0]


@kernel
def _transform(sums: Array, position: Array, residual: Array, widths: Array) -> None:
    """The residual sum of every pattern, by one superset-sum pass for each factor.

    A factor is a digit of the index. Its top value means "none of the indicators" before its
    pass, and "any level" after it.
    """
    sums[:] = 0
    for i in range(len(position)):
        sums[position[i]] += residual[i]
    block = len(sums)
    for width in widths:
        stride = block // (width + 1)
        for level in range(width):
            low, top = level * stride, width * stride
            if stride < 16:
                for i in range(stride):
                    for start in range(i, len(sums), block):
                        sums[np.uint64(start + top)] += sums[np.uint64(start + low)]
            else:
                for start in range(0, len(sums), block):
                    source, target = sums[start + low :], sums[start + top :]
                    for i in range(stride):
                        target[i] += source[i]
        block = stride


@kernel
def _read_lattice(sums: Array, widths: Array, floor: int, board: Array) -> None:
    """Offer every pattern of the transformed lattice that reaches `floor`."""
    pattern = np.empty(len(widths), np.int64)
    for index in range(len(sums) - 1):
        size = abs(np.int64(sums[index]))
        if size < floor:
            continue
        order, first, rest, stride = np.int64(0), 0, index, len(sums)
        for width in widths:
            stride //= width + 1
            level = rest // stride
            rest -= level * stride
            if level < width:
                pattern[order] = first + level
                order += 1
            first += width
        if order <= board.shape[1] - 2:
            floor = max(floor, _offer(board, size, pattern, order))


@kernel
def _extend(masks: Array, residual: Array, rows: Array, first: Whole, sums: Array) -> None:
    """For each factor from `first` on, the residual sum over those of `rows` that have it."""
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    start, stop = np.uint64(first - first % _LANES), np.uint64(len(sums))
    for j in range(start, stop):
        sums[j] = 0
    whole = len(rows) - len(rows) % 8
    for i in range(0, whole, 8):
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        e, f, g, h = rows[i + 4], rows[i + 5], rows[i + 6], rows[i + 7]
        ra, rb, rc, rd = residual[a], residual[b], residual[c], residual[d]
        re, rf, rg, rh = residual[e], residual[f], residual[g], residual[h]
        for j in range(start, stop):
            sums[j] += (
                ((ra & masks[a, j]) + (rb & masks[b, j]))
                + ((rc & masks[c, j]) + (rd & masks[d, j]))
                + ((re & masks[e, j]) + (rf & masks[f, j]))
                + ((rg & masks[g, j]) + (rh & masks[h, j]))
            )
    for i in range(whole, len(rows)):
        a, ra = rows[i], residual[rows[i]]
        for j in range(start, stop):
            sums[j] += ra & masks[a, j]


@kernel
def _walk(
    factors: Array,
    masks: Array,
    residual: Array,
    leaders: tuple[int, int],
    floor: int,
    board: Array,
) -> None:
    """Offer patterns depth first, skipping those whose supersets cannot reach `floor`.

    Only those are walked whose first factor is in the range `leaders`. The range that starts at
    zero also offers all single factors.
    """
    p, m = factors.shape
    order = board.shape[1] - 2
    rows, lengths = np.empty((order, m), np.uint32), np.empty(order, np.int64)
    sums, pattern = np.empty(masks.shape[1], np.int32), np.empty(order, np.int64)
    for i in range(m):
        rows[0, i] = i
    lengths[0] = m
    depth, first, entered = 0, np.int64(0), leaders[0] == 0
    pattern[0] = leaders[0] - 1
    while depth >= 0:
        if entered:
            _extend(masks, residual, rows[depth, : lengths[depth]], first, sums)
            for j in range(first, p):
                size = abs(np.int64(sums[j]))
                if size >= floor:
                    pattern[depth] = j
                    floor = max(floor, _offer(board, size, pattern, depth + 1))
            pattern[depth] = first - 1
            entered = False
        pattern[depth] += 1
        if depth + 1 == order or pattern[depth] >= p - 1 or pattern[0] >= leaders[1]:
            depth -= 1
            continue
        has, parent, child = factors[pattern[depth]], rows[depth], rows[depth + 1]
        length, positive, negative = 0, 0, 0
        for i in range(lengths[depth]):
            row = parent[i]
            child[np.uint64(length)] = row
            length += has[row]
        for i in range(length):
            value = residual[child[i]]
            positive += max(value, 0)
            negative -= min(value, 0)
            if max(positive, negative) >= floor:
                break
        # A factor that excludes no row only leads to duplicates of shorter patterns.
        if length < lengths[depth] and max(positive, negative) >= floor:
            first, entered = pattern[depth] + 1, True
            depth += 1
            lengths[depth] = length
