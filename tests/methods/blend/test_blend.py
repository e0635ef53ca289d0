import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LassoCV, RidgeCV

import widefit as wf

FAMILIES = ["gaussian", "binomial", "poisson", "multinomial", "cox"]


def sparse_truth(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 300))
    return x, x[:, :3] @ [2, -2, 1.5] + rng.normal(size=n)


def dense_truth(n, seed=0):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=n)
    x = rng.normal(size=(n, 600)) + 0.2 * factor[:, None]
    return x, 2 * factor + rng.normal(size=n) / 2


def explained(model, x, y):
    return 1 - np.mean((np.asarray(model.predict(x)) - y) ** 2) / y.var()


@pytest.mark.parametrize(("truth", "word"), [(sparse_truth, "sparse"), (dense_truth, "dense")])
def test_it_matches_the_better_of_lasso_and_ridge_and_says_which(truth, word):
    x, y = truth(1100)
    fit = wf.blend(x=x[:100], y=y[:100])
    peers = LassoCV(tol=1e-2), RidgeCV(np.geomspace(1, 1e4, 9))
    best = max(explained(peer.fit(x[:100], y[:100]), x[100:], y[100:]) for peer in peers)
    assert explained(fit, x[100:], y[100:]) > best - 0.03
    assert fit.glance()["signal"].iloc[0] == word
    assert f"{word}:" in fit.summary().to_text()
    assert f"looks {word}" in fit.plot().get_title("left") + fit.plot().get_title()
    assert fit.members["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_short_model_keeps_the_true_features(family):
    sim = wf.simulate.sis(1, family, 300, 100)
    fit = wf.blend(sim.formula, sim.data, family=family, size=10)
    assert set(sim.truth) <= set(fit.selected)
    assert len(fit.selected) <= 10
    assert "nan" not in fit.summary().to_text()
    assert fit.tuning["chosen"].sum() == 1
    for kind in ("coefficients", "members", "tuning", "fitted"):
        fit.plot(kind).figure.draw_without_rendering()


def test_the_coefficients_are_the_model():
    x, y = dense_truth(60)
    fit = wf.blend(x=x + 5, y=y > 0)
    coef = fit.coef.to_numpy()
    assert fit.predict(x, type="link").to_numpy() == pytest.approx(coef[0] + x @ coef[1:])


def test_noise_gets_the_base_rate():
    skills = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(size=(560, 200)), rng.normal(size=560)
        fit = wf.blend(x=x[:60], y=y[:60])
        errors = (np.mean((y[60:] - guess) ** 2) for guess in (fit.predict(x[60:]), y[:60].mean()))
        skills.append(1 - np.divide(*errors))
    assert np.mean(skills) > -0.03


def test_a_covariate_is_not_shrunk_and_its_proxies_add_nothing():
    rng = np.random.default_rng(0)
    age = rng.normal(size=150)
    data = pd.DataFrame(rng.normal(size=(150, 50)) + age[:, None]).add_prefix("g")
    data = data.assign(age=age, y=3 * age + rng.normal(size=150))
    fit = wf.blend("y ~ .", data, keep="age")
    assert fit.coef["age"] == pytest.approx(3, abs=0.3)
    assert fit.glance()["signal"].iloc[0] == "faint"


def test_the_response_and_the_container_do_not_change_the_model():
    x, y = sparse_truth(60)
    x[np.abs(x) < 0.5] = 0
    base = wf.blend(x=x, y=y).predict(x).to_numpy()
    assert wf.blend(x=x, y=1e3 * y + 7).predict(x).to_numpy() == pytest.approx(1e3 * base + 7)
    assert wf.blend(x=sparse.csr_array(x), y=y).predict(x).to_numpy() == pytest.approx(base)


def test_an_offset_is_respected():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 20))).add_prefix("g")
    data["years"] = np.exp(data["g1"])
    data["y"] = rng.poisson(data["years"] * np.exp(1 + data["g0"] / 2))
    fit = wf.blend("y ~ . - years + offset(log(years))", data, family="poisson")
    assert fit.coef[["g0", "g1"]].to_numpy() == pytest.approx([0.5, 0], abs=0.08)


def test_a_short_model_does_not_fill_up_with_near_copies():
    rng = np.random.default_rng(0)
    peaks = rng.normal(size=(600, 3))
    x = peaks.repeat(100, axis=1) + 3 * rng.normal(size=(600, 1)) + rng.normal(0, 0.01, (600, 300))
    y = peaks @ [3, -1, -1] + rng.normal(0, 0.1, 600)
    fit = wf.blend(x=x[:60], y=y[:60], size=6)
    assert explained(fit, x[60:], y[60:]) > 0.85


@pytest.mark.parametrize("size", [None, 8])
@pytest.mark.parametrize("n", [90, 450])
def test_a_shift_in_each_stratum_changes_no_cox_coefficient(n, size):
    rng, centre = np.random.default_rng(0), np.arange(n) % 3
    x = rng.lognormal(size=(n, 300)) + rng.normal(size=(n, 1))
    times = rng.exponential(np.exp(-x[:, :4] @ [0.4, -0.4, 0.3, -0.3]))
    y, weights = wf.Surv(times, rng.random(n) < 0.7, strata=centre), rng.uniform(1, 3, n)
    plain, shifted = (
        wf.blend(x=v, y=y, keep="x9", weights=weights, size=size).coef
        for v in (x, x + rng.normal(0, 3, (3, 300))[centre])
    )
    pd.testing.assert_series_equal(shifted, plain, atol=1e-4)


def test_tall_data_keep_every_feature_in_the_ridges(monkeypatch):
    monkeypatch.setattr("widefit._engine.least_squares.fold_problems._PANEL_CELLS", 50_000)
    rng = np.random.default_rng(0)
    x = sparse.csc_array((rng.random((5000, 40)) < 0.05) * 1.0)
    y = x @ rng.choice([-1.0, 1.0], 40) + rng.normal(size=5000)
    assert wf.blend(x=x, y=y).members["loss"].max() < 1.06
