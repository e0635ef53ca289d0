"""`spca`, `spls` and `scca` against their classical limits, and their constraints."""

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSSVD, PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from statsmodels.multivariate.cancorr import CanCorr

import widefit as wf

CONSTRAINTS = ["orthogonal", "uncorrelated"]


def blocks(n, p, q, seed=0):
    """Two factors: behind features 0-4 and responses 0-1, and features 5-9 and responses 2-3."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, 2)) * [2.5, 2]
    x, y = rng.normal(size=(n, p)), rng.normal(size=(n, q))
    x[:, :10] += factors.repeat(5, axis=1)
    y[:, :4] += factors.repeat(2, axis=1)[:, :q]
    return x + 2, y - 1


def run(name, x, y, **arguments):
    return wf.spca(x=x, **arguments) if name == "spca" else getattr(wf, name)(x=x, y=y, **arguments)


def assert_same_but_for_sign(found, expected, atol=1e-7):
    found = np.asarray(found)
    np.testing.assert_allclose(found * np.sign(np.sum(found * expected, 0)), expected, atol=atol)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("shape", [(20, 70), (50, 90), (80, 12)])
def test_spca_without_penalty_is_pca(constraint, shape):
    x, _ = blocks(*shape, 4)
    fit, peer = wf.spca(x=x, lam=0, components=4, constraint=constraint), PCA(4).fit(x)
    assert_same_but_for_sign(fit.loadings, peer.components_.T)
    assert_same_but_for_sign(fit.predict(x[:5] + 1), peer.transform(x[:5] + 1), 1e-6)
    np.testing.assert_allclose(fit.explained["variance"], peer.explained_variance_)
    np.testing.assert_allclose(fit.explained["share"], peer.explained_variance_ratio_)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("q", [5, 45])
def test_orthogonal_spls_without_penalty_is_pls_by_svd(standardize, q):
    x, y = blocks(36, 40, q)
    fit = wf.spls(x=x, y=y, lam=0, components=3, standardize=standardize, splits=1)
    peer = PLSSVD(3, scale=standardize).fit(x, y)
    assert_same_but_for_sign(fit.loadings, peer.x_weights_)
    assert_same_but_for_sign(fit.y_loadings, peer.y_weights_)
    assert_same_but_for_sign(fit.y_scores, peer.transform(x, y)[1], 1e-6)


def test_uncorrelated_spls_without_penalty_is_pls_regression():
    x, y = blocks(30, 50, 1)
    fit = wf.spls(x=x, y=y, lam=0, components=4, constraint="uncorrelated")
    peer = PLSRegression(4, scale=False).fit(x, y)
    np.testing.assert_allclose(fit.predict(x + 1), peer.predict(x + 1), atol=1e-8)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("q", [4, 14])
def test_uncorrelated_scca_without_penalty_is_cca(standardize, q):
    x, y = blocks(90, 11, q)
    settings = {"components": 3, "constraint": "uncorrelated", "standardize": standardize}
    fit, peer = wf.scca(x=x, y=y, tau=1e-10, lam=0, splits=1, **settings), CanCorr(y, x)
    np.testing.assert_allclose(fit.explained["correlation"], peer.cancorr[:3], rtol=1e-8)
    assert_same_but_for_sign(fit.coef[1:], peer.x_cancoef[:, :3] * np.sqrt(89), 1e-6)


@pytest.mark.parametrize("name", ["spca", "spls", "scca"])
@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("lam", [0.01, 0.5])
def test_constraints_hold_with_duplicate_and_constant_columns(name, constraint, lam):
    x, y = blocks(25, 80, 30)
    x[:, 70:] = x[:, :10]
    x[:, 20] = 0.1
    fit = run(name, x, y, components=4, lam=lam, constraint=constraint, splits=1)
    sides = [(fit.loadings, fit.scores)]
    sides += [(fit.y_loadings, fit.y_scores)] if name == "scca" else []
    for loadings, scores in sides:
        product = loadings.T @ loadings if constraint == "orthogonal" else scores.corr()
        np.testing.assert_allclose(product, np.eye(4), atol=1e-8)
    assert 20 not in fit._model.support and (fit.loadings == 0).any(axis=None)
    by_hand = x[:, fit._model.support] @ fit.coef[1:].to_numpy() + fit.coef.iloc[0].to_numpy()
    np.testing.assert_allclose(fit.scores, by_hand, atol=1e-10)


@pytest.mark.parametrize("name", ["spca", "spls", "scca"])
def test_the_default_fit_finds_planted_factors_in_any_units(name):
    x, y = blocks(70, 100, 12, seed=3)
    fit = run(name, x, y, splits=3)
    assert np.sum(fit.loadings.to_numpy()[fit._model.support < 10] ** 2, axis=0).min() > 0.9
    assert len(fit.selected) < 50
    assert run(name, x * 1e5, y * 1e-3, splits=3).selected == fit.selected


@pytest.mark.parametrize("name", ["spls", "scca"])
def test_predictions_and_shares_are_least_squares_on_the_scores(name):
    x, y = blocks(40, 30, 6)
    fit = run(name, x, y, lam=0.1, standardize=False, splits=1)
    peer = LinearRegression().fit(fit.scores, y)
    np.testing.assert_allclose(fit.fitted, peer.predict(fit.scores), atol=1e-9)
    coef = fit.response_coef.to_numpy()
    np.testing.assert_allclose(fit.fitted, coef[0] + x[:, fit._model.support] @ coef[1:], atol=1e-9)
    left = np.sum(fit.residuals.to_numpy() ** 2) / np.sum((y - y.mean(axis=0)) ** 2)
    assert fit.explained["y_share"].sum() == pytest.approx(1 - left)


def test_spls_tunes_on_the_error_of_its_predictions():
    x, y = blocks(90, 30, 4)
    fit = wf.spls(x=x[:40], y=y[:40], validation=(x[40:], y[40:]))
    errors, null = y[40:] - fit.predict(x[40:]).to_numpy(), y[40:] - y[:40].mean(axis=0)
    expected = 1 - np.sum(errors**2) / np.sum(null**2)
    assert fit.tuning.query("chosen")["r_squared"].item() == pytest.approx(expected, abs=0.005)


def test_too_many_components_are_refused():
    x, y = blocks(12, 20, 4)
    with pytest.raises(wf.ArgumentError, match="from 1 to 11"):
        wf.spca(x=x, components=12)
    with pytest.raises(wf.ArgumentError, match="from 1 to 4"):
        wf.scca(x=x, y=y, components=5)
    with pytest.raises(wf.ArgumentError, match="components=1"):
        wf.spls(x=x, y=y[:, 0], lam=0)
    with pytest.raises(wf.ArgumentError, match="components=2"):
        wf.spca(x=np.tile(x[:, :2], 3), lam=0, components=3)


def test_spca_says_why_it_lacks_some_members():
    fit = wf.spca(x=blocks(20, 15, 4)[0], lam=0.1)
    with pytest.raises(wf.ArgumentError, match="no response to permute"):
        fit.scramble_test()
    with pytest.raises(wf.ArgumentError, match="no residuals"):
        _ = fit.residuals
