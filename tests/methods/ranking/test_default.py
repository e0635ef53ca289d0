"""The automatic cut and the ridge classifier."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import widefit as wf
from widefit._engine.least_squares import ridge_path


def correlated(n, p, seed=0):
    """A common factor in all features, and a shift in the first five."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 2
    x = rng.normal(size=(n, p)) + 2 * rng.normal(size=(n, 1))
    x[:, :5] += 1.5 * y[:, None]
    return x * np.geomspace(0.1, 10, p), y


@pytest.mark.parametrize("size", [20, 150])
def test_ridge_equals_scikit_learn(size):
    x, y = correlated(100, 200)
    fit = wf.rank_features(x=x, y=y, cut=size, classifier="ridge")
    kept = x[:, fit._model.support]
    z = (kept - kept.mean(axis=0)) / kept.std(axis=0)
    roots = np.abs(z.T @ y) / np.linalg.norm(z.T @ y)
    peer = Ridge(100 * fit._model.lam).fit(z * roots, y).coef_ * roots / kept.std(axis=0)
    ratios = fit.coef.iloc[1:] / peer
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-6)


def test_the_default_sees_through_a_common_factor_that_drowns_the_centroid():
    x, y = correlated(1100, 500)
    fit = wf.rank_features(x=x[:100], y=y[:100])
    default, papers = (
        np.mean(one.predict(x[100:]) != y[100:]) for one in (fit, fit.update(alpha=0.2))
    )
    assert default < 0.15 < 0.25 < papers
    chosen = fit.tuning.query("chosen").squeeze()
    assert chosen["cv_brier"] == fit.tuning["cv_brier"].min()
    assert list(fit.ranking.query("loss <= @chosen.threshold").index) == fit.selected


def test_giving_alpha_or_a_cut_means_the_papers_rule_and_classifier():
    x, y = correlated(40, 100)
    papers = wf.rank_features(x=x, y=y, cut="threshold", alpha=0.2, classifier="centroid")
    for options in ({"alpha": 0.2}, {"cut": "threshold"}):
        pd.testing.assert_series_equal(wf.rank_features(x=x, y=y, **options).coef, papers.coef)


@pytest.mark.parametrize("keep", [(), "x9"])
def test_lanczos_steps_tune_the_ridge_as_the_decompositions_do(keep, monkeypatch):
    x, y = correlated(240, 300)
    y[:60] = 2
    monkeypatch.setattr(ridge_path, "_USUAL_STEPS", np.inf)
    exact = wf.rank_features(x=x, y=y, keep=keep, cut=299, classifier="ridge")
    assert exact._model.lam < 0.1  # The correlations matter.
    monkeypatch.setattr(ridge_path, "_USUAL_STEPS", 1)
    monkeypatch.setattr(ridge_path, "_by_decomposition", None)
    iterated = exact.update()
    assert iterated._model.lam == exact._model.lam
    np.testing.assert_allclose(iterated.predict(type="prob"), exact.predict(type="prob"), atol=0.02)


def test_signals_tell_twins_from_bystanders():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(300, 50))
    x[:, 1], x[:, 2] = x[:, 0], x[:, 0] + x[:, 2]
    fit = wf.rank_features(x=x, y=2 * x[:, 0] + rng.logistic(size=300) > 0, cut=3)
    assert fit.selected == ["x1", "x2", "x3"] and fit.signals().sets == [["x1", "x2"]]


def test_the_ridge_is_fitted_to_the_features_that_were_selected():
    """On skewed features the ranking by loss is not that by correlation, which the folds use."""
    rng = np.random.default_rng(0)
    y = np.arange(120) % 2
    x = np.exp(1.5 * (rng.normal(size=(120, 200)) + rng.normal(size=(120, 1))))
    x[:, :60] *= np.exp(1.5 * y)[:, None]
    fit = wf.rank_features(x=x, y=y, cut=30, classifier="ridge")
    chosen = np.array([int(name[1:]) - 1 for name in fit.selected])
    z, r = (x - x.mean(axis=0)) / x.std(axis=0), (y - 0.5) * 2
    squares = (r @ z) ** 2
    assert set(chosen) != set(np.argsort(-squares)[:30]) and np.isfinite(fit._model.lam)
    z, prior = z[:, chosen], squares[chosen] / squares[chosen].sum()
    slopes = np.linalg.solve(z.T @ z / 120 + np.diag(fit._model.lam / prior), z.T @ r)
    ratios = fit.coef.to_numpy()[1:] * x[:, chosen].std(axis=0) / slopes
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-6)
