"""Matrices side by side read as the one dense matrix of the same values does."""

import dask.array
import numpy as np
import pytest
import scipy.sparse

from widefit._design.inputs.matrices import LoadedGenotypes
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.joined import join
from widefit._engine.matrix.kinds import columns_of

KINDS = {
    "genotypes": lambda x: LoadedGenotypes(np.nan_to_num(x, nan=-127).astype(np.int8)),
    "sparse": scipy.sparse.csc_array,
    "dask": lambda x: dask.array.from_array(x, chunks=(-1, 7)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_joined_parts_read_as_one_matrix(kind):
    rng = np.random.default_rng(0)
    table, x = rng.normal(size=(30, 3)), rng.binomial(2, 0.3, (40, 20)).astype(float)
    table[4, 1], x[rng.random(x.shape) < 0.1] = np.nan, np.nan
    matched, rows, some = rng.permutation(40)[:30], np.arange(3, 28), np.array([22, 1, 5, 0, 5])
    joined = join([columns_of(KINDS[kind](x), matched), Columns(table)])
    dense = Columns(np.hstack([x[matched], table]))
    np.testing.assert_array_equal(joined.dense(), dense.dense())

    joined, dense = (
        c.subset(rows).imputed(np.arange(23), None).subset(rows - 3) for c in (joined, dense)
    )
    np.testing.assert_array_equal(joined.take(some), dense.take(some))
    vectors, seen = rng.normal(size=(2, 25)), np.full((25, 4), np.nan)
    np.testing.assert_allclose(joined.to_features(vectors), vectors @ dense.dense())
    for span, block in joined.pick(np.array([2, 9, 19, 21])).map(lambda b, s: (s, b), cells=50):
        seen[:, span] = block
    np.testing.assert_array_equal(seen, dense.take([2, 9, 19, 21]))
