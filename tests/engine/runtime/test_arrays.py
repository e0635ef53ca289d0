"""Sorting by two keys, against NumPy."""

import numpy as np
import pytest

from widefit._engine.runtime.arrays import by_two_keys


@pytest.mark.parametrize("size", [0, 1, 2, 500])
@pytest.mark.parametrize("values", [1, 20, 1000])
def test_two_keys_sort_as_lexsort_does(size, values):
    rng = np.random.default_rng(values)
    first = rng.choice([*range(values), np.nan, np.inf], size)
    second = rng.integers(3, size=size)
    np.testing.assert_array_equal(by_two_keys(first, second), np.lexsort((second, first)))
