"""Medians of columns and of counted genotypes, under any weights."""

import numpy as np

from widefit._engine.runtime.arrays import TIED, Array


def medians(x: Array, weights: Array | None = None, keep_binary: bool = True) -> Array:
    """Each column's median, ignoring NaN; 0 for an empty column.

    A row counts as if it were repeated in proportion to its weight. With `keep_binary`, a column
    of just two values takes the lower middle one.
    """
    if weights is None:
        ordered, known = np.sort(x, axis=0), (~np.isnan(x)).sum(axis=0)
        last = np.maximum(known - 1, 0)
        places = np.array([0 * last, last // 2, (last + 1) // 2, last])
        return _middle(np.take_along_axis(ordered, places, axis=0), (known > 2) & keep_binary)
    order = np.argsort(x, axis=0)
    ordered = np.take_along_axis(x, order, axis=0)
    places = _places(np.where(np.isnan(ordered), 0, weights[order]))
    return _middle(np.take_along_axis(ordered, places, axis=0), keep_binary)


def counted_medians(counts: Array, weighted: bool = False) -> Array:
    """`medians` of genotypes, from a row for each that starts with its rows at 0, 1 and 2."""
    masses = np.ascontiguousarray(counts[:, :3].T)
    known = masses.sum(axis=0)
    return _middle(_places(masses), (known > 2) | weighted) * (known > 0)


def _places(masses: Array) -> Array:
    """From the weight at each rising value: where the least, the middle two and the most are."""
    upto = np.cumsum(masses, axis=0)
    total = upto[-1]
    below = upto <= 0, upto < total * (0.5 - TIED), upto <= total * (0.5 + TIED), upto < total
    return np.array([rows[:-1].sum(axis=0) for rows in below])


def _middle(values: Array, keep_binary: Array | bool) -> Array:
    least, lower, upper, most = values.astype(np.float64)
    binary = (lower == least) & (upper == most) & keep_binary
    return np.nan_to_num(np.where(binary, lower, (lower + upper) / 2))
