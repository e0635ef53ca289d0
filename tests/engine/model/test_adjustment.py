"""Covariates, weights and strata taken out of every kind of matrix, against statsmodels."""

import dask.array
import numpy as np
import pytest
import scipy.sparse
import statsmodels.api as sm
from bed_reader import to_bed

from widefit._design.inputs.genotypes import open_genotypes
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.joined import join
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.model.adjustment import Adjusted, Adjustment, Covariates, to_features, to_rows
from widefit._engine.model.sample import Sample

N, P = 90, 12
STRATA = {"none": None, "centres": np.arange(N) % 3 * 2, "triples": np.arange(N) // 3}


def stored(kind, x, folder):
    if kind == "packed":
        to_bed(folder / "study.bed", x)
        return columns_of(open_genotypes(folder / "study.bed", "x"))
    if kind == "dask":
        return columns_of(dask.array.from_array(x, chunks=(-1, 5)))
    return columns_of(scipy.sparse.csc_array(x) if kind == "sparse" else x)


@pytest.mark.parametrize("strata", STRATA)
@pytest.mark.parametrize("kind", ["dense", "sparse", "packed", "dask"])
def test_features_are_the_residuals_of_a_weighted_regression(kind, strata, tmp_path):
    rng, codes = np.random.default_rng(0), STRATA[strata]
    x = rng.binomial(2, np.geomspace(0.5, 0.1, P), (N, P)).astype(float)
    x[:, 0], x[:, 1] = 1, np.arange(N) % 3 if strata == "centres" else x[:, 1]
    age = 2000 + rng.lognormal(size=N) + x[:, 2]
    covariates = np.column_stack([age, 2 * age, x[:, 3]])
    columns = join([stored(kind, x, tmp_path), Columns(covariates)])
    sample = Sample(columns, np.zeros(N), "numeric", keep=P + np.arange(3))
    weights, trained = rng.lognormal(size=N), np.arange(N) % 4 > 0
    weights = weights * trained / (weights @ trained)
    found = Adjusted.of(columns, Adjustment(Covariates.of(sample), weights, codes))

    levels = np.ones((N, 1)) if codes is None else 1.0 * (codes[:, None] == np.unique(codes))
    regressors = np.column_stack([levels, age - 2000, x[:, 3]])[trained]
    rest = np.array([sm.WLS(v, regressors, weights[trained]).fit().resid for v in x[trained].T])
    z = found.take()
    np.testing.assert_allclose((z * found.scale[:, None])[:P, trained], rest, atol=1e-9)
    np.testing.assert_allclose(found.left[:P], rest**2 @ weights[trained], atol=1e-12)
    determined = [0, 1, 3] if strata == "centres" else [0, 3]
    assert np.flatnonzero(found.scale == 0).tolist() == [*determined, P, P + 1, P + 2]
    assert found.adjustment.rank == np.linalg.matrix_rank(regressors)
    slopes, values = rng.normal(size=(1, 2, P + 3)), rng.normal(size=(1, 2, N))
    np.testing.assert_allclose(to_rows([found], slopes), slopes @ z, atol=1e-9)
    np.testing.assert_allclose(to_features([found], values), values * weights @ z.T, atol=1e-9)


@pytest.mark.parametrize("strata", ["centres", "triples"])
def test_a_shift_in_each_stratum_changes_no_row_even_if_its_stratum_is_held_out(strata):
    rng, codes = np.random.default_rng(1), STRATA[strata]
    x, weights = rng.lognormal(size=(N, P)), (np.arange(N) > 20) / (N - 21)
    adjustment = Adjustment.centring(weights, codes)
    shifted = x + 50 * rng.normal(size=(codes.max() + 1, P))[codes]
    one, other = (Adjusted.of(Columns(v), adjustment).take() for v in (x, shifted))
    np.testing.assert_allclose(one, other, atol=1e-8)
