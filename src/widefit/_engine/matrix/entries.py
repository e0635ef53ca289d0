"""The values of some columns end to end, so that one formula serves dense and sparse matrices."""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime.arrays import Array


class Entries(NamedTuple):
    """The j-th of the `columns` has the `values` and `rows` from `edges[j]` to `edges[j + 1]`.

    Any of its `n` rows that is not listed holds zero. The values are a float64 copy.
    """

    columns: Array
    edges: Array
    rows: Array
    values: Array
    n: int

    @classmethod
    def of(cls, columns: Array, block: Array) -> "Entries":
        """Every value of a dense block."""
        n, values = len(block), np.array(block, np.float64, order="F").ravel("F")
        rows = np.tile(np.arange(n), len(columns))
        return cls(columns, n * np.arange(len(columns) + 1), rows, values, n)

    @property
    def is_full(self) -> bool:
        return len(self.values) == self.n * len(self.columns)

    def each(self, by_column: Array) -> Array:
        """For each entry, its column's value."""
        return np.repeat(by_column, np.diff(self.edges))

    def reduced(self, operation: np.ufunc, values: Array, empty: float = 0.0) -> Array:
        """For each column, the sum or the like of a value for each entry."""
        found, filled = np.full(len(self.columns), empty), np.diff(self.edges) > 0
        if filled.any():
            found[filled] = operation.reduceat(values, self.edges[:-1][filled], dtype=np.float64)
        return found

    def known(self) -> Array:
        """How many rows of each column are not missing."""
        return self.n - self.reduced(np.add, np.isnan(self.values))

    def sorted(self) -> Array:
        """The values, rising within each column, with any gaps last."""
        if self.is_full:
            return np.sort(self.values.reshape(len(self.columns), self.n), axis=1).ravel()
        values = self.values.copy()
        for run in np.split(values, self.edges[1:-1]):
            run.sort()
        return values

    def dense(self) -> Array:
        """Rows by columns."""
        if self.is_full:
            return self.values.reshape(len(self.columns), self.n).T
        block = np.zeros((self.n, len(self.columns)), order="F")
        block[self.rows, self.each(np.arange(len(self.columns)))] = self.values
        return block
