"""Rows collapsed to distinct cells, and patterns evaluated on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._methods.patternsearch.solver import Basis

Pattern = tuple[int, ...]
"""The columns that a pattern multiplies, in rising order. The constant is ().

A model lists the constant and then any covariates, which have the negative columns (-d,) to (-1,).
"""

Whole = Any
"""An integer in a kernel. It may start as `np.int64(0)`, as numba compiles again for a literal."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Distinct rows of the risk factors and covariates, with the subjects and events in each."""

    factors: Array  # uint8, a row for each factor and a column for each cell
    subjects: Array
    events: Array
    covariates: Array  # a row for each

    @cached_property
    def n(self) -> float:
        return float(self.subjects.sum())

    @property
    def fixed(self) -> int:
        """How many terms are in every model: the constant and the covariates."""
        return 1 + len(self.covariates)

    @property
    def baseline(self) -> list[Pattern]:
        """Those terms."""
        return [(), *((j,) for j in range(-len(self.covariates), 0))]

    def basis(self, patterns: Sequence[Pattern]) -> Array:
        """A 0/1 row for each pattern."""
        return evaluate(self.factors, patterns)

    def loss(self, patterns: Sequence[Pattern], coef: Array) -> float:
        """The mean negative log likelihood of a model on these cells."""
        link = Basis(self.basis(patterns), self.covariates).link(coef)
        return float(self.subjects @ np.logaddexp(0, link) - self.events @ link) / self.n


def evaluate(factors: Array, patterns: Sequence[Pattern]) -> Array:
    """A 0/1 row for each pattern, from a 0/1 row for each factor. A covariate's is zero."""
    basis = np.ones((len(patterns), factors.shape[1]), np.uint8)
    for row, pattern in zip(basis, patterns, strict=True):
        for column in pattern:
            row &= factors[column] if column >= 0 else 0
    return basis


def collapse(
    x: Array, events: Array, subjects: Array | None = None, covariates: Array | None = None
) -> Cells:
    """The cells of a 0/1 matrix, in an order that does not depend on the order of its rows."""
    bits = np.ascontiguousarray(x != 0)
    if bits.shape[1] <= 52:
        keys = bits @ 2.0 ** np.arange(bits.shape[1])
    else:
        packed = np.packbits(bits, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
    covariates = np.empty((0, len(x))) if covariates is None else covariates
    for values in covariates:
        codes = [np.unique(each, return_inverse=True)[1] for each in (keys, values)]
        keys = codes[0] * len(x) + codes[1]
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    factors = np.ascontiguousarray(bits[first].T).view(np.uint8)
    counts = np.bincount(cell, subjects).astype(float), np.bincount(cell, events)
    return Cells(factors, *counts, np.ascontiguousarray(covariates[:, first]))


def by_order(pattern: Pattern) -> tuple[int, Pattern]:
    """The sort key that puts short patterns first, and then follows the formula."""
    return len(pattern), pattern
