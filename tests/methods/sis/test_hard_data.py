"""Data on which a solver is apt to go wrong without saying so."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import widefit as wf


def normal(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j}" for j in range(p)])


@pytest.mark.parametrize("family", ["gaussian", "lad", "huber"])
@pytest.mark.parametrize(("scale", "shift"), [(1e3, 3e3), (1e7, 3e7), (1e-9, 0), (1e9, 1.7e12)])
def test_a_refit_is_right_or_refused(family, scale, shift):
    rng, data = normal(300, 3)
    data["y"] = data.x0 + data.x1 + rng.standard_t(3, 300)
    plain = wf.sis("y ~ .", data, family=family).refit()
    fit = wf.sis("y ~ .", data.assign(x0=data.x0 * scale + shift), family=family)
    try:
        refit = fit.refit()
    except wf.ArgumentError as error:
        assert scale != 1e3
        assert "Rescale" in str(error)
    else:
        np.testing.assert_allclose(refit.params[1:] * [scale, 1], plain.params[1:], rtol=0.01)
        np.testing.assert_allclose(refit.tvalues[1:], plain.tvalues[1:], rtol=0.05)


def test_cox_refit_on_skewed_features():
    rng, z = normal(150, 30)
    data = np.exp(1.5 * z).assign(t=rng.exponential(np.exp(-z.x0)), e=rng.random(150) < 0.7)
    refit = wf.sis("Surv(t, e) ~ .", data, keep="x0").refit()
    assert np.abs(refit.model.score(refit.params)).max() < 1e-6


def test_hubers_scale_is_that_of_the_residuals():
    rng, data = normal(200, 50)
    data["y"] = 5 * data.x0 + 5 * data.x1 + rng.normal(size=200) + 50 * (data.index < 20)
    fit = wf.sis("y ~ .", data, family="huber", iterate=False)
    peer = sm.RLM(data.y, sm.add_constant(data[["x0", "x1"]])).fit()
    assert fit.glance()["scale"].item() == pytest.approx(peer.scale, rel=0.15)
    np.testing.assert_allclose(fit.coef, peer.params, atol=0.04)


def test_smoothing_leaves_no_residue_and_a_constant_fit_says_so():
    rng, data = normal(300, 50)
    data["y"] = np.clip(np.round(3 + 0.4 * data.x0 + 0.3 * rng.normal(size=300)), 1, 5)
    assert abs(sm.QuantReg(data.y, sm.add_constant(data.x0)).fit().params["x0"]) < 1e-5
    with pytest.warns(wf.WidefitWarning, match="often a constant"):
        assert wf.sis("y ~ .", data, family="lad").selected == []
    assert wf.sis("y ~ .", data, family="huber").selected == ["x0"]


def test_a_long_cox_fit_with_ties_converges():
    rng, data = normal(5000, 10)
    data = data.assign(t=np.ceil(rng.exponential(np.exp(-data.x0))), e=1)
    fit = wf.sis("Surv(t, e) ~ .", data, ties="efron")
    assert not any(one.stage.path.states.any() for one in fit._model.rounds)


def test_separation_by_a_kept_term_is_reported():
    _, data = normal(80, 5)
    assert "separate" in str(wf.sis("I(x0 > 0) ~ . + x0", data, keep="x0").summary())


def test_default_sizes_fit_the_solver():
    _, data = normal(400, 600)
    y = pd.Categorical(np.arange(400) % 10)
    assert wf.sis(x=data + 3 * np.eye(600)[y.codes], y=y, alpha=1).tuning["size"].min() == 66
    with pytest.raises(wf.TooLargeError, match="5,400 coefficients"):
        wf.sis(x=data, y=y, size=600)


def test_a_long_path_stops_far_past_its_best():
    rng, data = normal(3000, 400)
    fit = wf.sis(x=data, y=data.x0 + rng.normal(size=3000), tune="ebic")
    assert fit.selected == ["x0"]
    assert 100 < fit.tuning["n_terms"].max() < 249


def test_the_final_path_takes_the_jump_that_the_folds_took():
    sim = wf.simulate.sis(2, "multinomial", seed=3047)
    fit = wf.sis("y ~ .", sim.data, family="hinge", tune="cv")
    assert (
        fit.glance()["lam"].item()
        < 0.9 * fit.path.index[0] * fit.tuning.query("chosen").lam_ratio.item()
    )
    assert set(sim.truth) <= set(fit.selected)
