"""`wf.patternsearch` as a user meets it."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.metrics import log_loss
from statsmodels.stats.proportion import proportion_confint

import widefit as wf
from widefit._methods.patternsearch import lasso
from widefit._methods.patternsearch import search as search_module

NHEFS = "death ~ I(age > 60) + I(age > 45) + I(sex == 0) + C(exercise) + bronch"


@pytest.fixture(scope="module")
def sim():
    return wf.simulate.patternsearch(1, seed=1)


@pytest.fixture(scope="module")
def fit(sim):
    return wf.patternsearch("y ~ .", sim.data)


def products(data, terms):
    return sm.add_constant(pd.DataFrame({t: data[t.split(":")].prod(axis=1) for t in terms}))


def text(result):
    return " ".join(str(result.summary()).split())


def use_every_member(fit):
    """Returns the summary, after checking that all numbers are finite and all plots draw."""
    assert np.isfinite(fit.tidy().select_dtypes("number")).all(axis=None)
    assert fit.risk_table()["subjects"].sum() == fit.nobs == len(fit.residuals)
    assert fit.glance().loc[0, "n_selected"] == len(fit.selected)
    np.testing.assert_allclose(fit.refit().params, fit.coef, atol=1e-6)
    assert pickle.loads(pickle.dumps(fit)).coef.equals(fit.coef)
    test = fit.scramble_test(5)
    kinds = ("coefficients", "screened", "tuning", "deletion", "fitted")
    for ax in [*map(fit.plot, kinds), test.plot(), test.plot(kind="null")]:
        assert ax.get_xlabel()
        assert ax.get_ylabel()
    plt.close("all")
    return text(fit)


def test_the_table_equals_statsmodels_and_the_raw_counts(sim, fit):
    basis = products(sim.data, fit.selected)
    peer = sm.Logit(sim.data["y"], basis).fit(disp=0, tol=1e-12)
    table = fit.tidy(level=0.9)
    assert set(sim.truth) <= set(fit.selected) <= set(fit.screened)
    np.testing.assert_allclose(fit.coef, peer.params, atol=1e-8)
    np.testing.assert_allclose(table[["or_low", "or_high"]], np.exp(peer.conf_int(0.1)), rtol=1e-7)
    np.testing.assert_allclose(table["pvalue_unadjusted"], peer.pvalues, rtol=1e-5)
    assert table["subjects"].tolist() == basis.sum().tolist()
    assert table["events"].tolist() == (sim.data["y"] @ basis).tolist()
    new = sim.draw(50)
    wanted = peer.predict(products(new, fit.selected))
    np.testing.assert_allclose(fit.predict(new, type="prob")[1], wanted, atol=1e-8)
    assert "not adjusted for selection" in use_every_member(fit)


def test_the_tuning_tables_mark_their_minima(fit):
    assert fit.tuning["chosen"].idxmax() == fit.tuning["gacv"].idxmin()
    assert fit.deletion["chosen"].idxmax() == fit.deletion["bgacv"].idxmin()
    assert sorted(fit.deletion["deleted"][1:]) == sorted(fit.screened)
    again = fit.update(lam=fit.lam)
    np.testing.assert_allclose(again.screened_coef, fit.screened_coef, atol=1e-5)


def test_validation_rows_tune_both_steps(sim):
    held = sim.draw(1000)
    fit = wf.patternsearch("y ~ .", sim.data, validation=held)
    link = products(held, fit.screened).to_numpy() @ fit.screened_coef.to_numpy()
    assert fit.tuning["validation"].min() == pytest.approx(log_loss(held["y"], expit(link)))
    final = log_loss(held["y"], fit.predict(held, type="prob")[1])
    assert fit.deletion["validation"].min() == pytest.approx(final)
    assert "chosen by validation log loss" in use_every_member(fit)


def test_the_fit_ignores_row_order_column_order_and_labels(sim, fit):
    data = sim.data.sample(frac=1, random_state=0).iloc[:, ::-1]
    data = data.assign(y=data["y"].map({0: "alive", 1: "dead"}), x1=data["x1"] == 1)
    other = wf.patternsearch("y ~ .", data)
    coef = other.coef.rename(lambda name: ":".join(reversed(name.split(":"))))
    assert coef.to_dict() == pytest.approx(fit.coef.to_dict())
    assert wf.patternsearch(x=sim.data.iloc[:, 1:].to_numpy(), y=sim.data["y"]).coef.tolist() == (
        fit.coef.tolist()
    )


def test_copies_opposites_and_constants_are_never_selected(sim, fit):
    data = sim.data.assign(copy=sim.data["x2"], ones=1, fives=5, opposite=1 - sim.data["x1"])
    selected = wf.patternsearch("y ~ .", data, criterion="ebic").selected
    assert selected == fit.update(criterion="ebic").selected == sim.truth


def test_levels_of_a_factor_join_patterns_and_are_described():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.choice(list("abc"), 2000), "age": rng.integers(20, 80, 2000)})
    data["y"] = rng.random(2000) < expit(-1 + 2 * ((data["g"] == "c") & (data["age"] > 50)))
    fit = wf.patternsearch("y ~ g + I(age > 50)", data, criterion="ebic")
    assert fit.selected == ["g[T.c]:I(age > 50)"]
    assert "5 patterns of 2 risk factors, of all orders" in text(fit)
    assert f"g[T.c] c a {(data['g'] == 'c').sum()}" in text(fit)
    assert fit.risk_table("g", "age").index.names == ["g[T.b]", "g[T.c]", "I(age > 50)"]


def test_interactions_in_the_formula_change_nothing(sim, fit):
    with pytest.warns(wf.WidefitWarning, match="forms the products itself"):
        crossed = fit.update("y ~ x1 + x2*x3 + x4*x5 + x6 + x7")
    assert crossed.coef.equals(fit.coef)
    assert "x2:x3" in fit.update("y ~ x1 + x2*x3", order=1).selected


def test_the_risk_table_equals_a_group_by(sim, fit):
    table = fit.risk_table("x2:x3", "x1")
    groups = sim.data.assign(p=fit.predict(type="prob")[1]).groupby(["x2", "x3", "x1"])
    wanted = groups.agg(n=("y", "size"), k=("y", "sum"), p=("p", "mean")).loc[table.index]
    np.testing.assert_allclose(table[["subjects", "events", "fitted"]], wanted)
    limits = proportion_confint(wanted["k"], wanted["n"], method="wilson")
    np.testing.assert_allclose(table[["risk_low", "risk_high"]].T, limits)
    with pytest.raises(wf.ArgumentError, match="'x22'"):
        fit.risk_table("x1:x22")


@pytest.mark.parametrize("flip", [[], ["x3"], ["x3", "x5"], ["x2", "x3"]])
def test_the_hint_names_the_flipped_factors(flip):
    runs = [wf.simulate.patternsearch(1, 3000, flip=flip, seed=seed) for seed in range(10)]
    fits = [wf.patternsearch("y ~ .", run.data) for run in runs]
    assert sum(fit.flip_hint == flip for fit in fits) >= 7
    assert all(("wrong way round" in text(fit)) == bool(fit.flip_hint) for fit in fits)


def test_a_protective_factor_alone_gets_no_hint():
    fit = wf.patternsearch("y ~ .", wf.simulate.patternsearch(1, flip="x1").data)
    assert fit.coef["x1"] < 0
    assert fit.flip_hint == []


@pytest.mark.parametrize(("p", "order"), [(16, None), (40, 3), (300, 2)])
def test_large_searches_find_exactly_the_planted_patterns(p, order):
    planted = {"x1": 1.5, f"x2:x{p}": 1.5, "x4:x5" if order == 2 else "x4:x5:x6": 2}
    sim = wf.simulate.patternsearch(1, 2000, p, patterns=planted)
    fit = wf.patternsearch("y ~ .", sim.data, order=order)
    assert fit.selected == sim.truth
    assert "chosen by extended BIC" in text(fit)


def test_an_empty_model_works(sim):
    fit = wf.patternsearch("y ~ .", sim.data, lam=1.0)
    assert fit.selected == fit.screened == []
    assert expit(fit.coef["Intercept"]) == pytest.approx(sim.data["y"].mean())
    assert fit.predict(sim.data[["y"]]).nunique() == 1
    assert "No pattern was selected" in use_every_member(fit)


def test_a_factor_without_any_association_gives_an_empty_model():
    fit = wf.patternsearch(x=[[0], [0], [1], [1]] * 3, y=[0, 1] * 6)
    assert "No pattern was selected" in use_every_member(fit)


def test_a_perfect_pattern_is_selected_and_flagged(sim):
    data = sim.data.assign(y=sim.data["x2"] * sim.data["x5"])
    fit = wf.patternsearch("y ~ .", data)
    assert fit.selected == ["x2:x5"]
    assert fit.fitted.tolist() == data["y"].tolist()
    assert "x2:x5 (separated)" in use_every_member(fit)


def test_a_solver_that_stops_short_says_so(sim, monkeypatch):
    exact = lasso.minimise_bounded
    monkeypatch.setattr(lasso, "minimise_bounded", lambda *a: exact(*a)._replace(converged=False))
    with pytest.warns(wf.WidefitWarning, match="did not converge"):
        assert "did not converge" in text(wf.patternsearch("y ~ .", sim.data))


def test_scrambles_reject_on_nhefs_for_any_number_of_jobs():
    fit = wf.patternsearch(NHEFS, wf.datasets.nhefs())
    test = fit.scramble_test(39)
    assert test.pvalue == 1 / 40
    assert test.terms["share"].iloc[0] == 0
    strongest = -np.log10(fit.tidy()["pvalue_unadjusted"][1:].min())
    assert test.terms["strength"].iloc[0] == pytest.approx(strongest)
    np.testing.assert_array_equal(test.null, fit.scramble_test(39, n_jobs=2).null)


def test_scramble_pvalues_are_uniform_on_noise():
    runs = (wf.simulate.patternsearch(1, 200, 4, patterns={}, seed=seed) for seed in range(60))
    fits = (wf.patternsearch("y ~ .", run.data, seed=k) for k, run in enumerate(runs))
    pvalues = np.array([fit.scramble_test(9).pvalue for fit in fits])
    assert pvalues.mean() == pytest.approx(0.55, abs=0.12)
    assert np.mean(pvalues <= 0.1) <= 0.22


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("death ~ sex + age", r"'age' is continuous.*`I\(age > 44\)`"),
        ("death ~ exercise", r"`C\(exercise\)`"),
        ("death ~ I(sex + 1)", r"`I\(\(sex \+ 1\) == 2\)`"),
        ("death ~ C(exercise, contr.sum)", "treatment contrasts"),
        ("exercise ~ sex", "two classes, but 'exercise' has 3"),
    ],
)
def test_terms_and_responses_that_are_not_binary_are_refused(formula, message):
    with pytest.raises(wf.DataError, match=message):
        wf.patternsearch(formula, wf.datasets.nhefs())


def test_new_rows_must_be_binary_too(sim, fit):
    with pytest.raises(wf.DataError, match="'x1' has the value 2 in the new data"):
        fit.predict(sim.data.assign(x1=sim.data["x1"] + 1))
    with pytest.raises(wf.DataError, match=r"'x4' has the value 0\.5 in `validation`"):
        fit.update(validation=sim.data.assign(x4=0.5))
    gaps = fit.predict(sim.data.head(3).assign(x1=[1, np.nan, 0]), type="link").isna()
    assert gaps.tolist() == [False, True, False]


def test_a_search_past_the_limit_is_refused_with_its_size():
    data = wf.simulate.patternsearch(1, 100, 60).data
    with pytest.raises(wf.TooLargeError, match=r"1\.15e\+18 patterns.*Lower `order` to 4"):
        wf.patternsearch("y ~ .", data, order=60)
    assert "up to order 4, the highest within the limit" in text(wf.patternsearch("y ~ .", data))


def test_a_lambda_that_screens_too_little_is_refused(fit, monkeypatch):
    monkeypatch.setattr(search_module, "MAX_SCREENED", 20)
    with pytest.raises(wf.TooLargeError, match="Raise `lam`"):
        fit.update(lam=1e-4)


@pytest.mark.parametrize(
    "options", [{"order": 0}, {"lam": 0}, {"lam": []}, {"criterion": "aic"}, {"rerank": "yes"}]
)
def test_bad_arguments_are_named(fit, options):
    with pytest.raises(wf.ArgumentError, match=f"`{next(iter(options))}`"):
        fit.update(**options)


def test_a_long_pattern_continues_on_further_rows():
    data = wf.simulate.patternsearch(1).data
    long = data.rename(columns=lambda name: name if name == "y" else f"{name}_{'g' * 40}")
    lines = str(wf.patternsearch("y ~ .", long).summary()).splitlines()
    first = next(k for k, line in enumerate(lines) if line.startswith(f"x2_{'g' * 40}:"))
    assert " to " in lines[first] and lines[first + 1].strip() == f"x3_{'g' * 40}"
    assert max(map(len, lines)) < 110
