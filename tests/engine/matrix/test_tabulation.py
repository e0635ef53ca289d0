"""Tables of counts, against brute force."""

import numpy as np
import pytest

from widefit._engine.matrix.tabulation import tabulate


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32, ">f8"])
def test_counts_equal_brute_force(order, dtype):
    rng = np.random.default_rng(0)
    least = np.array([-128, -2, -1, 0, 0, 1, 7, 124, 0, -128])
    x = least + rng.integers(0, [4, 4, 3, 3, 1, 2, 4, 4, 5, 256], (900, 10))
    groups = rng.choice([0, 1, 3], 900, p=[0.7, 0.2, 0.1])
    tables = tabulate(x.astype(dtype, order=order), groups, 4)
    assert tables.columns.tolist() == list(range(8))
    counts = tables.table.reshape(8, 4, 4)
    for j, v, g in np.ndindex(counts.shape):
        assert counts[j, v, g] == np.sum((groups == g) & (x[:, j] == least[j] + v))


@pytest.mark.parametrize("order", "CF")
def test_counters_do_not_overflow(order):
    x = np.tile(np.arange(4, dtype=np.int8), (70_000, 1)).copy(order)
    counts = tabulate(x, np.zeros(70_000, dtype=np.intp), 1).table
    assert counts.reshape(4, 4).tolist() == [[70_000, 0, 0, 0]] * 4


@pytest.mark.parametrize("odd", [0.5, 256, 257, 1e20])
def test_one_odd_value_late_in_a_column_disqualifies_it(odd):
    x = np.tile([[0.0], [1.0]], (20, 2))
    x[-1, 0] = odd
    assert tabulate(x, np.zeros(40, dtype=np.intp), 1).columns.tolist() == [1]
