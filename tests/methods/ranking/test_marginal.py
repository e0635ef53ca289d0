"""The marginal fits, against statsmodels and against each other."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.special import xlogy
from statsmodels.stats.multitest import multipletests

import widefit as wf
from widefit._engine.families import likelihood
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.screening.marginal import marginal


def mixed(n, y, rng):
    """Weak, strong, skewed, offset and outlying features; genotypes, indicators and counts."""
    outlier = rng.normal(size=n)
    outlier[3] = 60
    return np.column_stack(
        [
            rng.normal(size=(n, 6)) + np.outer(y, [0, 0, 0.2, 0.5, 1, 2]),
            rng.lognormal(sigma=1.5, size=(n, 3)),
            1000 + rng.normal(size=n),
            outlier,
            rng.binomial(2, 0.3 + 0.1 * y[:, None], (n, 3)),
            rng.integers(-1, 2, n),
            rng.integers(5, 9, n),
            rng.random(n) < 0.4,
            rng.poisson(4, n),
        ]
    )


@pytest.mark.parametrize(("n", "rate"), [(60, 0.5), (200, 0.15), (1500, 0.4)])
def test_two_classes_equal_logit(n, rate):
    rng = np.random.default_rng(n)
    y = (rng.random(n) < rate).astype(int)
    x = mixed(n, y, rng)
    table = wf.rank_features(x=x, y=y, cut=3).ranking
    assert table["loss"].is_monotonic_increasing
    for j, column in enumerate(x.T):
        peer, row = sm.Logit(y, sm.add_constant(column)).fit(disp=0), table.loc[f"x{j + 1}"]
        assert row["loss"] == pytest.approx(-peer.llf / n, abs=1e-8)
        assert row["slope"] == pytest.approx(peer.params[1], rel=1e-4, abs=1e-6)
        slack = (
            10 if peer.llr_pvalue < 1e-10 and n < 100 else 1.001
        )  # The score test may find less.
        assert 0.999 * peer.llr_pvalue <= row["pvalue"] <= slack * peer.llr_pvalue + 1e-300
    np.testing.assert_allclose(table["qvalue"], multipletests(table["pvalue"], method="fdr_bh")[1])


def test_several_classes_equal_mnlogit():
    rng = np.random.default_rng(1)
    y = rng.integers(4, size=300)
    x = mixed(300, y, rng)
    table = wf.rank_features(x=x, y=y, cut=3).ranking
    for j, column in enumerate(x.T):
        peer, row = sm.MNLogit(y, sm.add_constant(column)).fit(disp=0), table.loc[f"x{j + 1}"]
        assert row["loss"] == pytest.approx(-peer.llf / 300, abs=1e-7)
        assert row["slope"] == pytest.approx(np.ptp([0, *peer.params[1]]), rel=1e-3)
        assert row["pvalue"] == pytest.approx(peer.llr_pvalue, rel=1e-3)


@pytest.mark.parametrize("classes", [2, 3, 6])
@pytest.mark.parametrize("n", [12, 40, 300])
def test_short_cuts_equal_the_screening_core(classes, n):
    rng = np.random.default_rng(classes * n)
    y = np.arange(n) % classes
    x = np.column_stack(
        [
            rng.binomial(3, rng.uniform(0.01, 0.5, 300), (n, 300)),
            rng.standard_cauchy((n, 300)),
            rng.normal(size=(n, 300)) + np.outer(y, rng.exponential(size=300)),
        ]
    )
    sample = Sample(Columns(x), y, "classes", classes)
    fits = wf.rank_features(x=x, y=y, cut=1)._model.fits
    core = marginal(sample.columns, likelihood(sample))
    np.testing.assert_allclose(fits.loss, core.utility, atol=1e-6)
    np.testing.assert_array_equal(fits.constant, core.constant)
    assert not fits.stalled


def test_separation_gives_the_limit_and_is_reported():
    rng = np.random.default_rng(2)
    y = np.repeat([0, 1], 15)
    rare = np.arange(30) >= 27
    x = np.column_stack([rng.normal(size=30), y + rng.random(30) / 2, rare, y, np.full(30, 0.1)])
    fit = wf.rank_features(x=x, y=y, cut=5)
    loss = fit.ranking["loss"]
    assert loss["x2"] == loss["x4"] == 0
    assert loss["x3"] == pytest.approx(-(xlogy(15, 15 / 27) + xlogy(12, 12 / 27)) / 30, abs=1e-9)
    assert fit.separating == ["x4", "x2", "x3"]
    assert fit.selected == ["x4", "x2", "x3", "x1"]
    assert np.isfinite(fit.ranking).all(axis=None) and np.isfinite(fit.coef).all()
    assert "separated by" in str(fit.summary()) and "the rest are constant" in str(fit.summary())


def assert_same_ranking(fit, peer):
    finite = peer.ranking.index.difference(peer.separating)
    assert set(fit.separating) == set(peer.separating)
    np.testing.assert_allclose(fit.ranking["loss"], peer.ranking["loss"], atol=1e-7)
    np.testing.assert_allclose(fit.ranking.loc[finite], peer.ranking.loc[finite], 1e-3, 1e-6)
    np.testing.assert_allclose(fit._view.null_losses, peer._view.null_losses, atol=1e-7)
    np.testing.assert_allclose(fit.predict(type="prob"), peer.predict(type="prob"), atol=1e-6)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("full", [False, True])
def test_nonzeros_equal_the_dense_matrix(classes, full):
    rng, y = np.random.default_rng(3), np.arange(150) % classes
    x = (rng.normal(size=(150, 60)) + y[:, None] / 2) * (rng.random((150, 60)) < 0.05)
    x[:, 0], x[:, 1] = 0, full * (1e6 + y + rng.normal(size=150))
    fit = wf.rank_features(x=sparse.csc_array(x), y=y, cut=30)
    assert fit.separating
    assert_same_ranking(fit, fit.update(x=x))


@pytest.mark.parametrize("classes", [2, 3])
def test_packed_genotypes_equal_the_imputed_matrix(classes, tmp_path):
    rng, y = np.random.default_rng(4), np.arange(61) % classes
    calls = rng.binomial(2, rng.uniform(0, 0.6, 80), (61, 80)).astype(float)
    calls[rng.random(calls.shape) < 0.1] = np.nan
    calls[:, 0] = np.r_[np.repeat([0, 1, 2], [28, 20, 8]), [np.nan] * 5]  # The median is a half.
    pytest.importorskip("bed_reader").to_bed(tmp_path / "study.bed", calls)
    fit = wf.rank_features(x=tmp_path / "study.bed", y=pd.Categorical(y), cut=10)
    table = pd.DataFrame(calls, columns=[f"sid{j + 1}" for j in range(80)])
    assert_same_ranking(fit, fit.update(x=table, missing="median"))
