"""Intervals from rows that had no part in the selection."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

import widefit as wf


def study(n=200, seed=0, p=20):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return x, x.x0 - x.x1, rng


def numbers(n=200, seed=0):
    x, link, rng = study(n, seed)
    return x.assign(y=link + rng.normal(size=n))


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture(scope="module")
def fit():
    return wf.sis("y ~ .", numbers())


def test_new_rows_give_least_squares_with_hc2_errors(fit):
    new = numbers(seed=1)
    result = fit.confirm(new[["y", "x1", "x0"]], level=0.9)
    table, x = result.table, sm.add_constant(new[fit.selected]).to_numpy()
    peer = sm.OLS(new.y.to_numpy(), x).fit(cov_type="HC2")
    assert table["term"].tolist() == fit.selected == ["x0", "x1"]
    assert_allclose(table[["estimate", "std_error"]].T, [peer.params[1:], peer.bse[1:]])
    shares = np.linalg.pinv(x)[1:] ** 2
    freedom = shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1)
    limits = stats.t.interval(0.9, freedom, peer.params[1:], peer.bse[1:])
    assert_allclose(table[["low", "high"]].T, limits)
    assert_allclose(table["pvalue"], 2 * stats.t.sf(np.abs(peer.tvalues[1:]), freedom), rtol=1e-6)
    assert_allclose(result.discovery["estimate"], fit.refit().params[1:])
    assert pickle.loads(pickle.dumps(result)).table.equals(table)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox", "multinomial", "huber", "lad"])
def test_every_family_agrees_with_its_refit_on_the_new_rows(family):
    def draw(seed):
        x, link, rng = study(400, seed, 4)
        noisy = link + rng.logistic(size=400)
        kinds = {
            "binomial": noisy > 0,
            "poisson": rng.poisson(np.exp(link / 2)),
            "cox": rng.exponential(np.exp(-link)),
            "multinomial": np.array(list("abc"))[np.digitize(noisy, [-1, 1])],
        }
        return x.assign(y=kinds.get(family, noisy), event=rng.random(400) < 0.8)

    formula = f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ x0 + x1"
    fit = wf.sis(formula, draw(0), family=family, keep=["x0", "x1"])
    result, peer = fit.confirm(draw(1)), fit.update(data=draw(1)).refit()
    table = result.table
    estimates, errors = (np.asarray(part)[-2:].ravel() for part in (peer.params, peer.bse))
    assert_allclose(table["estimate"], estimates, atol=0.02 if family in ("huber", "lad") else 1e-6)
    assert_allclose(table["std_error"], errors, rtol=0.3)
    if "ratio" in table:
        assert_allclose(table["ratio_low"], np.exp(table["low"]))
        assert " ratio " in text(result)
    assert len(result.plot().get_yticks()) == len(table)


def test_a_split_selects_on_one_half_and_estimates_on_the_other(monkeypatch):
    data = numbers().assign(id=np.arange(200) // 4)
    fit, seen = wf.sis("y ~ .", data, groups="id", tune="ebic"), []
    original = type(fit._procedure).fit

    def spy(self, sample, *rest):
        seen.append(sample.y)
        return original(self, sample, *rest)

    monkeypatch.setattr(type(fit._procedure), "fit", spy)
    result = fit.confirm()
    rest = data[~data.y.isin(seen[0])]
    assert (len(seen), len(rest), rest.id.nunique()) == (1, 100, 25)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rest.id}}
    peer = sm.OLS(rest.y, sm.add_constant(rest[result.selected])).fit(**errors)
    assert_allclose(result.table["estimate"], peer.params[1:])
    assert_allclose(result.table["std_error"], peer.bse[1:], rtol=0.03)
    assert "may differ from the full fit" in text(result)
    assert fit.confirm().table.equals(result.table)
    assert not fit.confirm(seed=1).table.equals(result.table)


def test_noise_is_not_confirmed_though_its_refit_is_significant():
    refitted, confirmed = [], []
    for seed in range(20):
        x, _, rng = study(80, seed, 200)
        fit = wf.sis(x=x.to_numpy(), y=rng.normal(size=80), tune="aic", size=3)
        refitted += list(fit.refit().pvalues[1:])
        confirmed += list(fit.confirm().table["pvalue"])
    assert np.mean(np.array(refitted) < 0.05) > 0.8
    assert np.mean(np.array(confirmed) < 0.05) < 0.15


def test_a_matrix_fit_takes_a_pair_or_x_and_y(fit):
    old, new = numbers(), numbers(seed=1)
    x, expected = new.drop(columns="y").to_numpy(), fit.confirm(new).table["low"]
    matrix = wf.sis(x=sparse.csc_matrix(old.drop(columns="y").to_numpy()), y=old.y.to_numpy())
    assert_allclose(matrix.confirm((x, new.y)).table["low"], expected)
    assert_allclose(matrix.confirm(x=x, y=new.y).table["low"], expected)
    with pytest.raises(wf.WidefitError):
        matrix.confirm(x=x)


def test_new_rows_bring_their_weights_and_lose_their_gaps():
    old, new = (numbers(seed=seed).assign(w=np.arange(200) % 3 + 1) for seed in (0, 1))
    fit = wf.sis("y ~ .", old, weights="w")
    with pytest.warns(wf.WidefitWarning, match="left out 1 row"):
        table = fit.confirm(new.assign(x0=new.x0.where(new.index > 0))).table
    peer = sm.WLS(new.y[1:], sm.add_constant(new[fit.selected][1:]), new.w[1:]).fit(cov_type="HC2")
    assert_allclose(table[["estimate", "std_error"]].T, [peer.params[1:], peer.bse[1:]])
    with pytest.warns(wf.WidefitWarning, match="has `weights`"):
        fit.confirm(new.drop(columns="w"))


def test_subjects_that_were_seen_get_a_warning():
    old, new = (numbers(seed=seed).assign(id=np.arange(200) // 2 + 90 * seed) for seed in (0, 1))
    with pytest.warns(wf.WidefitWarning, match="10 subjects"):
        wf.sis("y ~ .", old, groups="id").confirm(new)


def test_terms_that_the_new_rows_cannot_estimate_say_so():
    def draw(seed):
        x, link, rng = study(200, seed, 2)
        rare = (rng.random((2, 200)) < 0.1) * 1.0
        return x.assign(r=rare[0], s=rare[1], y=link > rng.logistic(size=200))

    fit, new = wf.sis("y ~ .", draw(0), keep=["x0", "x1", "r", "s"]), draw(1)
    new = new.assign(r=0.0, y=new.y | (new.s > 0))
    result = fit.confirm(new)
    table, rest = result.table.set_index("term"), new[new.s == 0]
    peer = sm.Logit(rest.y, sm.add_constant(rest[["x0", "x1"]])).fit(disp=0)
    assert_allclose(table["estimate"], [*peer.params[1:], np.nan, np.nan], atol=1e-5)
    null = sm.GLM(new.y, sm.add_constant(new[["x0", "x1"]]), sm.families.Binomial()).fit()
    assert_allclose(table["pvalue"]["s"], null.score_test(new[["s"]].to_numpy())[1], rtol=1e-4)
    assert "no bound on 's'" in text(result)
    assert "No estimate for 'r'" in text(result)
    result.plot()


def test_an_empty_model_has_an_empty_table():
    x, _, rng = study()
    result = wf.sis(x=x, y=rng.normal(size=200), tune="ebic").confirm()
    assert result.table.empty
    assert "nothing to confirm" in text(result)
    result.plot()


def test_too_few_rows_are_refused(fit):
    with pytest.raises(wf.DataError, match="Too few rows to split"):
        wf.sis("y ~ .", numbers(15)).confirm()
    with pytest.raises(wf.DataError, match="Too few subjects to split"):
        fit.update(groups=np.arange(200) // 20).confirm()
    with pytest.raises(wf.DataError, match="more than the 4 confirming rows can fit"):
        fit.confirm(numbers(4, 1))


@pytest.mark.parametrize(
    "repeat",
    [
        lambda old, new: old,
        lambda old, new: old.sample(frac=0.5, random_state=0).reset_index(drop=True),
        lambda old, new: pd.concat([new, old[:1]], ignore_index=True),
        lambda old, new: old[["y", "x0", "x1"]].astype("float32"),
    ],
)
def test_training_rows_cannot_confirm(fit, repeat):
    with pytest.raises(wf.DataError, match="repeats the training rows"):
        fit.confirm(repeat(numbers(), numbers(seed=1)))


def test_validation_rows_cannot_confirm(fit):
    with pytest.raises(wf.DataError, match="repeats the validation rows"):
        fit.update(validation=numbers(seed=1)).confirm(numbers(seed=1))


@pytest.mark.parametrize("width", [3, 8, 12, 20])
def test_discrete_rows_may_match_by_chance(width):
    def draw(seed):
        x, _, rng = study(300, seed, width)
        return (x > 0).assign(y=2.0 * (x.x0 > 0) - 1 > rng.logistic(size=300))

    fit = wf.sis("y ~ .", draw(0))
    for seed in range(1, 6):
        assert fit.confirm(draw(seed)).table["pvalue"].min() < 0.01
    for again in (draw(0)[::2], draw(0)[::-1].reset_index(drop=True)):
        with pytest.raises(wf.DataError, match="repeats the training rows"):
            fit.confirm(again)


def test_patterns_get_the_odds_ratios_of_the_new_rows():
    old, new = (wf.simulate.patternsearch(1, seed=seed).data for seed in (0, 1))
    fit = wf.patternsearch("y ~ .", old)
    x = np.column_stack([new[term.split(":")].prod(axis=1) for term in fit.selected])
    peer = sm.Logit(new.y.to_numpy(), sm.add_constant(x)).fit(disp=0, cov_type="HC0")
    table = fit.confirm(new).table
    assert_allclose(table["ratio"], np.exp(peer.params[1:]), rtol=1e-6)
    assert_allclose(table["std_error"], peer.bse[1:], rtol=0.02)
    assert "confirm()" in text(fit)
    assert "odds ratio" in text(fit.confirm())
    with pytest.raises(wf.DataError, match="repeats the training rows"):
        fit.confirm(old)


def test_srp_is_confirmed_by_least_squares_on_the_new_rows():
    data = wf.simulate.sis(1, "gaussian", 200, 30).data
    fit, new = wf.srp("y ~ .", data[:100], lam=0.9), data[100:]
    peer = sm.OLS(new["y"], sm.add_constant(new[fit.selected])).fit()
    assert fit.confirm(new).table["estimate"].to_numpy() == pytest.approx(peer.params[1:])
