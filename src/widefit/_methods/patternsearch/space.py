"""How many patterns there are, and the limit on a search."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import comb

from widefit._errors import TooLargeError

MAX_PATTERNS = 5_000_000


def pattern_counts(widths: Sequence[int]) -> Iterator[int]:
    """The number of patterns of order at most 1, 2, ..., for factors with `widths` indicators.

    A pattern takes at most one indicator from each factor.
    """
    kinds = list(Counter(widths).items())
    # ways[i][k] counts the patterns of order k within the first i kinds of factor.
    ways = [[1] for _ in range(len(kinds) + 1)]
    total = 0
    for k in range(1, len(widths) + 1):
        ways[0].append(0)
        for i, (width, m) in enumerate(kinds):
            ways[i + 1].append(sum(comb(m, j) * width**j * ways[i][k - j] for j in range(k + 1)))
        total += ways[-1][k]
        yield total


def resolve_order(widths: Sequence[int], order: int | None) -> int:
    """The order to search: the one asked for, or the highest within the limit."""
    feasible = 1
    for k, total in enumerate(pattern_counts(widths), 1):
        if total > MAX_PATTERNS:
            break
        feasible = k
    if order is None:
        return feasible
    order = min(order, max(len(widths), 1))
    if order <= feasible:
        return order
    size = ""
    for k, total in enumerate(pattern_counts(widths), 1):
        if k == order or total > 10**30:
            size = f"{total:,}" if total < 10**12 else f"{total:.2e}"
            size = size if k == order else "over 1e+30"
            break
    raise TooLargeError(
        f"{len(widths):,} risk factors give {size} patterns up to order {order}, and the limit is "
        f"{MAX_PATTERNS:,}. Lower `order` to {feasible}, or use fewer risk factors."
    )
