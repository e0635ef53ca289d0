"""What a matrix tells of its features in one pass: their moments, and counts of their values."""

from typing import Any, NamedTuple

import numpy as np

from widefit._engine.runtime.arrays import Array


class Moments(NamedTuple):
    """For each feature, less its `origin`: its products with some vectors, and weighted squares."""

    origin: Array
    products: Array  # Features by vectors.
    squares: Array  # Features by sets of weights.


class ValueCounts(NamedTuple):
    """The weight of each group's rows at each value, for the `columns` that have few values.

    The j-th of them has the `values` and the rows of `table` from `edges[j]` to `edges[j + 1]`.
    Values are measured from a common one, in the column's `unit`, which is 0 for a constant.
    """

    columns: Array
    edges: Array
    values: Array
    table: Array  # Values by groups.
    unit: Array

    @classmethod
    def of(cls, columns: Array, counts: Array, values: Array) -> "ValueCounts":
        """From `counts` (columns, groups, levels), and the `values` (columns, levels) of those."""
        table = np.ascontiguousarray(counts.transpose(0, 2, 1), dtype=np.float64)
        table, width = table.reshape(values.size, counts.shape[1]), values.shape[1]
        rows = (table @ np.ones(counts.shape[1])).reshape(values.shape)
        commonest = np.take_along_axis(values, rows.argmax(axis=1)[:, None], axis=1)
        values = np.where(rows > 0, values - commonest, 0.0)
        unit = np.sign(np.abs(values) @ np.ones(width))
        return cls(columns, width * np.arange(len(columns) + 1), values.ravel(), table, unit)

    def summing(self, factors: Array) -> Any:
        """The sparse matrix that adds up each column's values, each times its factor."""
        from scipy.sparse import csr_array

        shape = len(self.columns), len(factors)
        return csr_array((factors, np.arange(len(factors)), self.edges), shape)
