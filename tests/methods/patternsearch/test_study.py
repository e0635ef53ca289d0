"""Covariates, weights, subjects and separation in `patternsearch`."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import widefit as wf
from widefit._engine.families import likelihood
from widefit._engine.inference.separation import infinite
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._methods.patternsearch import scan
from widefit._methods.patternsearch.cells import collapse

KEEP = ["age", "site"]


def cohort(n=800, p=6, effect=1.8, seed=0):
    """Age raises the risk, and makes x0 likelier; only x1:x2 adds to it."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, n)
    data = pd.DataFrame(rng.integers(0, 2, (n, p))).add_prefix("x")
    data = data.assign(x0=1 * (age + rng.normal(0, 5, n) > 60), age=age, site=rng.integers(0, 2, n))
    odds = (age - 60) / 8 + effect * data.x1 * data.x2 - 0.5
    return data.assign(y=1 * (rng.random(n) < expit(odds))), rng.integers(1, 5, n)


def columns(data, terms):
    return np.column_stack([np.ones(len(data)), *(data[t.split(":")].prod(axis=1) for t in terms)])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SpecificationWarning")
@pytest.mark.parametrize("design", ["plain", "weights", "groups", "both"])
@pytest.mark.parametrize("keep", [[], KEEP])
def test_the_final_fit_equals_statsmodels(keep, design):
    data, w = cohort()
    data = data if keep else data.drop(columns="age")
    w = w if design in ("weights", "both") else None
    groups = np.arange(800) // 4 if design in ("groups", "both") else None
    fit = wf.patternsearch("y ~ .", data, keep=keep, weights=w, groups=groups)
    errors = {"cov_type": "nonrobust" if design == "plain" else "HC0"}
    if groups is not None:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    model = sm.GLM(data.y, columns(data, fit.selected), sm.families.Binomial(), var_weights=w)
    peer = model.fit(tol=1e-13, **errors)
    assert fit.selected[: len(keep)] == keep and "x1:x2" in fit.selected
    table, again = fit.tidy(), fit.refit()
    np.testing.assert_allclose([table.estimate, again.params], [peer.params] * 2, atol=1e-7)
    np.testing.assert_allclose([table.std_error, again.bse], [peer.bse] * 2, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(data, type="prob")[1], peer.fittedvalues, atol=1e-7)


@pytest.mark.parametrize(("p", "order"), [(6, 6), (26, 2)])
def test_step_one_is_optimal_beside_free_covariates(p, order):
    data, w = cohort(400, p)
    fit = wf.patternsearch("y ~ .", data, keep=KEEP, weights=w, order=order, lam=0.008)
    coef = fit.screened_coef
    residual = w * (data.y - expit(columns(data, coef.index[1:]) @ coef)) / w.sum()
    wanted = 0.008 * np.r_[0, 0, 0, np.sign(coef[fit.screened])]
    np.testing.assert_allclose(residual @ columns(data, coef.index[1:]), wanted, atol=1e-5)
    sets = (itertools.combinations(data.columns[:p], k + 1) for k in range(order))
    every = columns(data, map(":".join, itertools.chain(*sets)))
    assert np.abs(residual @ every).max() < 0.008 * (1 + 1e-3)


def test_a_stand_in_for_a_covariate_is_no_evidence():
    data = cohort(effect=0)[0]
    adjusted = wf.patternsearch("y ~ .", data, keep=KEEP, criterion="ebic")
    assert adjusted.selected == KEEP and "none adds" in str(adjusted.summary())
    assert adjusted._evidence().statistic < 0
    assert "x0" in wf.patternsearch("y ~ . - age", data, criterion="ebic").selected
    real = adjusted.update(data=cohort()[0])._evidence()
    assert real.statistic > 30 and list(real.strengths) == [(1, 2)]


def test_whole_weights_are_repeated_rows_and_their_scale_is_nothing():
    data, w = cohort()
    fit = wf.patternsearch("y ~ .", data, keep=KEEP, weights=w, lam=0.01, criterion="ebic")
    repeated = fit.update(data=data.iloc[np.arange(800).repeat(w)], weights=None)
    pd.testing.assert_series_equal(fit.screened_coef, repeated.screened_coef, atol=1e-6)
    pd.testing.assert_series_equal(fit.coef, repeated.coef, atol=1e-7)
    np.testing.assert_allclose(fit.risk_table("x1").risk, repeated.risk_table("x1").risk)
    pd.testing.assert_frame_equal(fit.update(weights=w / 77).tidy(), fit.tidy())
    charge = (fit.deletion.ebic - fit.deletion.training_loss).iloc[-1]
    kish = w.sum() ** 2 / (w @ w)
    assert charge == pytest.approx(3 * np.log(kish) / 2 / kish)


def test_copies_of_a_subject_count_once():
    data = cohort(150, 8, effect=0)[0].drop(columns=["age", "x0"])
    subjects = np.arange(150).repeat(4)
    once, copies = wf.patternsearch("y ~ .", data), data.iloc[subjects]
    grouped = once.update(data=copies, groups=subjects)
    pd.testing.assert_frame_equal(grouped.tuning, once.tuning)
    pd.testing.assert_frame_equal(grouped.deletion, once.deletion)
    np.testing.assert_allclose(grouped.risk_table("x1").risk_low, once.risk_table("x1").risk_low)
    assert "150 of 600 rows" in str(grouped.summary())
    assert len(grouped.update(groups=None).selected) > len(grouped.selected) + 3


def test_every_member_works_beside_a_covariate_that_separates():
    data, w = cohort()
    data["site"] = 1 * ((data.y == 0) & (np.arange(800) < 60))
    fit = wf.patternsearch("y ~ .", data, keep=KEEP, weights=w, validation=cohort(seed=1)[0])
    table = fit.tidy().set_index("term")
    assert table.separated[lambda flags: flags].index.tolist() == ["site"]
    assert "x1:x2" in fit.update(validation=None).selected and fit.glance().converged[0]
    np.testing.assert_allclose(fit.refit().params, fit.coef, atol=1e-6)
    assert "site (separated)" in str(fit.summary()) and "age" not in fit.risk_table().index.names
    for kind in ("coefficients", "screened", "tuning", "deletion", "fitted"):
        plt.close(fit.plot(kind).figure)


def test_a_pattern_of_tiny_weight_is_not_called_separated():
    x = np.repeat([0, 1], 50)
    weights = np.where(x, 1e-7, 1.0)
    y = np.r_[np.arange(50) % 2, np.arange(50) > 4]
    fit = wf.patternsearch(x=x[:, None], y=y, weights=weights, lam=1e-10)
    assert not fit._model.search.deletion.models[0].separated.any()
    assert fit._model.search.deletion.models[0].error[1] > 100


@pytest.mark.parametrize("seed", range(9))
def test_each_model_of_step_two_has_the_separation_of_its_data(seed):
    data, keep = cohort(70, 7, seed=seed)[0], KEEP[seed % 3 :]
    fit = wf.patternsearch("y ~ ." if "age" in keep else "y ~ . - age", data, keep=keep, lam=0.005)
    models = fit._model.search.deletion.models
    assert any(model.separated.any() for model in models)
    for model in models:
        x = columns(data, map(fit._view.pattern_name, model.patterns[1:]))[:, 1:]
        sample = Sample(Columns(x), data.y.to_numpy(), "classes", 2)
        assert model.separated[1:].tolist() == infinite(sample, likelihood(sample), x).tolist()


def test_a_walk_in_stages_finds_what_one_walk_does(monkeypatch):
    rng = np.random.default_rng(0)
    cells = collapse(rng.integers(0, 2, (200, 30)), np.zeros(200))
    residual = rng.normal(size=200)
    whole = scan.Scanner(cells, [1] * 30, 3).strongest(residual, 0.0, 50)
    monkeypatch.setattr(scan, "_WORK_BETWEEN_PAUSES", 3e5)
    assert scan.Scanner(cells, [1] * 30, 3).strongest(residual, 0.0, 50) == whole
    monkeypatch.setattr(scan, "_MOST_WORK", 1e5)
    with pytest.raises(wf.TooLargeError, match="Lower `order` to 2"):
        scan.Scanner(cells, [1] * 30, 3)


def test_bad_covariates_are_named():
    data = cohort(200)[0]
    with pytest.raises(wf.ArgumentError, match="'months'"):
        wf.patternsearch("y ~ .", data.assign(months=12 * data.age), keep=["age", "months"])
    with pytest.raises(wf.ArgumentError, match="no risk factor is left"):
        wf.patternsearch("y ~ age", data, keep="age")
    with pytest.raises(wf.ArgumentError, match="'age' is not coded 0 and 1"):
        wf.patternsearch("y ~ .", data, keep="age").risk_table("age")


def test_the_estimator_does_not_cut_covariates():
    data = cohort()[0]
    x = data.drop(columns="y")
    model = wf.estimators.PatternSearchClassifier(keep="age").fit(x, data.y)
    pd.testing.assert_series_equal(
        model.result_.coef, wf.patternsearch("y ~ .", data, keep="age").coef
    )
    assert model.get_feature_names_out()[0] == "age"
    np.testing.assert_array_equal(model.transform(x)[:, 0], data.age)
