"""The designs of Tian, James and Wilcox (2010) have the properties that the paper states."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import widefit as wf


@pytest.mark.parametrize(("which", "p", "true"), [(2, 50, 5), (3, 50, 50), ("V", 1000, 50)])
def test_shapes_and_seeds(which, p, true):
    sim = wf.simulate.mass(which)
    assert sim.data.shape == (100, p + 1) and len(sim.truth) == true
    assert set(sim.data.y) == {0, 1}
    assert sim.data.equals(wf.simulate.mass(which).data)
    assert not sim.data.equals(wf.simulate.mass(which, seed=1).data)


@pytest.mark.parametrize("scenario", [1, 2])
def test_simulation_two_is_logistic_in_its_truth(scenario):
    sim = wf.simulate.mass(2, scenario=scenario, n=20_000)
    spread = sim.data.drop(columns="y").std()
    np.testing.assert_allclose(spread, [10] * 5 + [1] * 45, rtol=0.03)
    np.testing.assert_allclose(spread[sim.truth], 10 if scenario == 1 else 1, rtol=0.03)
    assert sim.data.x1.corr(sim.data.x30) == pytest.approx(0.5, abs=0.02)
    fit = sm.Logit(sim.data.y, sim.data[sim.truth]).fit(disp=0)
    assert np.all(abs(fit.params - sim.coef) < 4 * fit.bse)


@pytest.mark.parametrize(
    ("which", "scenario", "paper"), [(2, 1, 0.114), (2, 2, 0.112), (3, 1, 0.082), (4, 1, 0.068)]
)
def test_bayes_errors_are_near_the_papers(which, scenario, paper):
    sims = [wf.simulate.mass(which, scenario=scenario, n=300, seed=s) for s in range(100)]
    log_odds = [sim._sampler.log_odds(sim.data.to_numpy()[:, 1:]) for sim in sims]
    assert expit(-np.abs(log_odds)).mean() == pytest.approx(paper, abs=0.025)


@pytest.mark.parametrize("scenario", [1, 2])
def test_simulation_one_has_the_stated_curvature(scenario):
    log_odds = wf.simulate.mass(1, scenario=scenario)._sampler.log_odds
    weights = wf.simulate.mass(1, scenario=scenario)._sampler.directions != 0
    assert 1 - weights.mean() == pytest.approx(0.3, abs=0.12)
    alone = np.flatnonzero(weights.sum(axis=1) == 1)
    assert len(alone) > 5
    for j in alone:
        x = np.zeros((501, 50))
        x[:, j] = np.linspace(-2.5, 2.5, 501)
        second = np.diff(log_odds(x), 2) / 0.01**2
        assert np.mean(second**2) == pytest.approx(5 * scenario, rel=0.01)


def test_g_and_h_features_have_tukeys_quantiles():
    x = wf.simulate.mass(4, n=100_000, p=1, g=0.3, h=0.2).data.x1
    levels = [0.02, 0.25, 0.75, 0.98]
    z = stats.norm.ppf(levels)
    expected = (np.exp(0.3 * z) - 1) / 0.3 * np.exp(0.1 * z**2)
    np.testing.assert_allclose(x.quantile(levels), expected, rtol=0.04)
    normal = wf.simulate.mass(4, n=50_000, p=4, g=0, h=0).data.drop(columns="y")
    np.testing.assert_allclose(normal.cov(), (1 + np.eye(4)) / 2, atol=0.03)


def test_simulation_five_has_independent_noise():
    covariance = wf.simulate.mass(5, n=20_000, p=52).data[["x1", "x50", "x51", "x52"]].cov()
    expected = [[1, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 0.5, 0], [0, 0, 0, 0.5]]
    np.testing.assert_allclose(covariance, expected, atol=0.04)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"simulation": 6}, "simulation"),
        ({"simulation": 3, "scenario": 2}, "scenario"),
        ({"simulation": 5, "p": 20}, "p"),
        ({"simulation": 3, "g": 0.1}, "g"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises(wf.ArgumentError, match=f"`{name}`"):
        wf.simulate.mass(**arguments)


@pytest.mark.parametrize("seed", range(3))
def test_simulation_one_has_balanced_classes(seed):
    assert wf.simulate.mass(1, n=4000, seed=seed).data.y.mean() == pytest.approx(0.5, abs=0.04)
