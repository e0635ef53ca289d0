"""Block reading, against plain indexing."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse

from widefit._engine.matrix import columns as module
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.matrix.medians import counted_medians, medians

KINDS = {
    "by row": np.ascontiguousarray,
    "by column": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "float32": lambda x: x.astype(np.float32),
    "sparse": scipy.sparse.csc_array,
    "dask": lambda x: da.from_array(x, chunks=(-1, 7)),
    "dask tiles": lambda x: da.from_array(x, chunks=(9, 11)),
    "dask sparse": lambda x: da.from_array(x, chunks=(-1, 7)).map_blocks(scipy.sparse.csr_array),
    "dask masked": lambda x: da.ma.masked_equal(
        da.from_array(np.nan_to_num(x, nan=-9), (-1, 7)), -9
    ),
}


@pytest.fixture
def x():
    rng = np.random.default_rng(0)
    return np.where(rng.random((30, 40)) < 0.1, np.nan, rng.integers(0, 9, (30, 40)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("wanted", [None, np.array([1, 2, 6, 7, 30, 39]), np.array([], dtype=int)])
def test_blocks_tile_the_imputed_rows(x, kind, wanted, monkeypatch):
    monkeypatch.setattr(module, "_READ_CELLS", 200)
    rows = np.arange(30)[::-2]
    columns = columns_of(KINDS[kind](x)).subset(rows).imputed(np.arange(40), None)
    filled = np.where(np.isnan(x[rows]), np.nanmedian(x[rows], axis=0), x[rows])
    expected = filled if wanted is None else filled[:, wanted]
    picked = columns if wanted is None else columns.pick(wanted)
    found = np.full(expected.shape, np.nan)
    for block, span in picked.map(lambda *pair: pair, cells=45):
        assert block.size <= 45 and np.isnan(found[:, span]).all()
        found[:, span] = block
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(columns.take([33, 2, 33]), filled[:, [33, 2, 33]])
    np.testing.assert_array_equal(columns.subset(np.array([4, 0])).dense(), filled[[4, 0]])


def test_reading_leaves_the_source_alone(x):
    before = x.copy()
    assert not np.isnan(Columns(x).imputed(np.arange(40), None).dense()).any()
    np.testing.assert_array_equal(x, before)


def test_medians_keep_a_binary_column_binary():
    x = np.array([[0, 0, np.nan], [0, 1, np.nan], [1, 2, np.nan], [1, 3, np.nan]])
    assert medians(x).tolist() == [0, 1.5, 0]


@pytest.mark.parametrize("n", [1, 2, 3, 4, 9])
def test_medians_from_counts_equal_those_from_sorting(n):
    codes = np.random.default_rng(n).choice([0, 1, 2, -127], (n, 2000)).astype(np.int8)
    expected = medians(np.where(codes < 0, np.nan, codes))
    counts = np.column_stack([(codes == value).sum(axis=0) for value in range(3)])
    np.testing.assert_array_equal(counted_medians(counts), expected)


def test_weighted_medians_equal_numpys_of_repeated_rows():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(12, 200)), rng.integers(1, 4, 12)
    x[rng.random(x.shape) < 0.2] = np.nan
    expected = np.nanmedian(x.repeat(weights, axis=0), axis=0)
    np.testing.assert_allclose(medians(x, weights / 7), expected)
