"""Rows collapsed to distinct cells, and patterns evaluated on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from widefit._engine.arrays import Array

Pattern = tuple[int, ...]
"""The columns that a pattern multiplies, in rising order. The constant is ()."""

Whole = Any
"""An integer in a kernel. It may start as `np.int64(0)`, as numba compiles again for a literal."""


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct rows of the risk factors, with the subjects and the events in each."""

    factors: Array  # uint8, a row for each factor and a column for each cell
    subjects: Array
    events: Array

    @cached_property
    def n(self) -> float:
        return float(self.subjects.sum())

    def basis(self, patterns: Sequence[Pattern]) -> Array:
        """A 0/1 row for each pattern."""
        return evaluate(self.factors, patterns)

    def loss(self, patterns: Sequence[Pattern], coef: Array) -> float:
        """The mean negative log likelihood of a model on these cells."""
        link = coef @ self.basis(patterns)
        return float(self.subjects @ np.logaddexp(0, link) - self.events @ link) / self.n


def evaluate(factors: Array, patterns: Sequence[Pattern]) -> Array:
    """A 0/1 row for each pattern, from a 0/1 row for each factor."""
    basis = np.ones((len(patterns), factors.shape[1]), np.uint8)
    for row, pattern in zip(basis, patterns, strict=True):
        for column in pattern:
            row &= factors[column]
    return basis


def collapse(x: Array, events: Array, subjects: Array | None = None) -> Cells:
    """The cells of a 0/1 matrix, in an order that does not depend on the order of its rows."""
    bits = np.ascontiguousarray(x != 0)
    if bits.shape[1] <= 52:
        keys = bits @ 2.0 ** np.arange(bits.shape[1])
    else:
        packed = np.packbits(bits, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    factors = np.ascontiguousarray(bits[first].T).view(np.uint8)
    return Cells(factors, np.bincount(cell, subjects).astype(float), np.bincount(cell, events))


def by_order(pattern: Pattern) -> tuple[int, Pattern]:
    """The sort key that puts short patterns first, and then follows the formula."""
    return len(pattern), pattern
