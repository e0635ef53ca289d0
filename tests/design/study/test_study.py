"""Weights, subjects, covariates, strata and entry times, from the user's table to the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from statsmodels.duration.hazard_regression import PHReg

import widefit as wf

N = 150
FEATURES = ["a", "b", "c"]
QUICK = {"tune": "bic", "iterate": False}
# With one candidate that is strong, SCAD leaves every coefficient unshrunk.
UNPENALISED = {"keep": ["b", "c"], **QUICK}


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(N, 3)), columns=FEATURES)
    eta = data["a"] - data["b"] / 2
    data["number"] = eta + rng.normal(size=N)
    data["case"] = (rng.random(N) < 1 / (1 + np.exp(-2 * eta))).astype(int)
    data["count"] = rng.poisson(np.exp(eta))
    data["entry"] = rng.uniform(0, 1, N).round(1) + 0.05  # Never at the time of an event.
    data["time"] = np.ceil(10 * (data["entry"] + rng.exponential(np.exp(-eta)))) / 10
    data["event"] = rng.random(N) < 0.8
    data["site"], data["sex"] = rng.choice(list("uvw"), N), rng.integers(0, 2, N)
    data["w"], data["id"] = rng.integers(0, 4, N), np.arange(N) // 3
    return data.set_axis([f"r{k}" for k in range(N)])


def repeated(data):
    return data.loc[data.index.repeat(data["w"])]


@pytest.mark.parametrize(
    ("response", "family"), [("number", "Gaussian"), ("case", "Binomial"), ("count", "Poisson")]
)
def test_weighted_adjusted_fits_equal_statsmodels(study, response, family):
    formula = f"{response} ~ a + b + c"
    fit = wf.sis(formula, study, family=family.lower(), weights="w", **UNPENALISED)
    x, kind = sm.add_constant(study[FEATURES]), getattr(sm.families, family)()
    peer = sm.GLM(study[response], x, kind, freq_weights=study["w"]).fit(tol=1e-12)
    np.testing.assert_allclose(fit.coef[["Intercept", *FEATURES]], peer.params, atol=1e-6)


@pytest.mark.parametrize(("ties", "weights"), [("breslow", "w"), ("efron", None)])
def test_stratified_truncated_fits_equal_statsmodels(study, ties, weights):
    options = {"ties": ties, "weights": weights and study["w"], **UNPENALISED}
    fit = wf.sis("Surv(entry, time, event) ~ a + b + c + strata(site, sex)", study, **options)
    rows = repeated(study) if weights else study
    columns = {name: rows[name].to_numpy(float) for name in ("time", "event", "entry")}
    strata = pd.factorize(rows["site"] + rows["sex"].astype(str))[0]
    x = rows[FEATURES].to_numpy()
    peer = PHReg(columns["time"], x, columns["event"], columns["entry"], strata, ties=ties).fit()
    np.testing.assert_allclose(fit.coef[FEATURES], peer.params, atol=1e-6)

    y = wf.Surv(study["entry"], study["time"], study["event"], strata=study[["site", "sex"]])
    pd.testing.assert_series_equal(wf.sis(x=study[FEATURES], y=y, **options).coef, fit.coef)
    twice = fit.update("Surv(entry, time, event) ~ a + b + c + strata(site) + strata(sex > 0)")
    pd.testing.assert_series_equal(twice.coef, fit.coef)


METHODS = {
    "sis": ("case", {}),
    "blend": ("number", {"folds": 3}),
    "srp": ("number", {"splits": 2}),
    "sda": ("case", {"splits": 2}),
    "spls": ("number + count", {"splits": 2, "components": 1}),
    "mass": ("case", {"components": 1, "iterations": 5, "searches": 1}),
    "rank_features": ("case", {}),
    "patternsearch": ("case", {}),
}


@pytest.mark.parametrize("name", METHODS)
def test_zero_weights_drop_rows_and_the_scale_of_weights_is_nothing(study, name):
    method, (response, options) = getattr(wf, name), METHODS[name]
    data = study[[*response.split(" + "), *FEATURES, "w", "id"]].copy()
    if name == "patternsearch":
        data[FEATURES] = data[FEATURES] > 0
    options = {"weights": "w", "groups": "id", "keep": "c", **options}
    fit = method(f"{response} ~ .", data, **options)
    assert fit._design.names == FEATURES
    assert f"{(data['w'] == 0).sum()} rows dropped for zero weight" in str(fit.summary())
    for other in (data[data["w"] > 0], data.assign(w=data["w"] * 1e3)):
        peer = method(f"{response} ~ .", other, **options)
        assert peer.selected == fit.selected and peer.fitted.index.equals(fit.fitted.index)
        np.testing.assert_allclose(peer.coef, fit.coef, rtol=1e-5, atol=1e-8)
    assert len(fit.predict(data[FEATURES])) == N


def test_nothing_is_learned_from_a_row_of_no_weight(study):
    none = study["w"] == 0
    study.loc[none, ["site", "b", "number"]] = "elsewhere", np.inf, np.nan
    study.iloc[::7, 0] = np.nan
    formula, options = "number ~ a + scale(b) + site", {"missing": "median", **QUICK}
    fit = wf.sis(formula, study, weights="w", keep=["scale(b)", "site"], **options)
    peer = fit.update(data=study[~none])
    pd.testing.assert_series_equal(fit.residuals, peer.residuals)
    assert fit._design.imputed == peer._design.imputed
    ours = wf.cross_validate(fit, folds=2, groups=study["id"]).predictions
    pd.testing.assert_frame_equal(ours, wf.cross_validate(peer, folds=2, groups="id").predictions)


@pytest.mark.parametrize("form", ["formula", "array", "plink"])
def test_medians_under_whole_weights_are_those_of_repeated_rows(study, form, tmp_path):
    rng = np.random.default_rng(1)
    study["w"] = np.where(study["a"] > 0.5, 6, study["w"])  # Which moves the median of a.
    study["site"] = study["site"].mask(study["a"] > 0.5, "w")
    if form == "plink":
        study[FEATURES] = np.digitize(study[FEATURES], [-0.5, 0.5]).astype(float)
    study[[*FEATURES, "site"]] = study[[*FEATURES, "site"]].mask(rng.random((N, 4)) < 0.2)

    def fit(data, weights):
        options = {"weights": weights, "missing": "median", **QUICK}
        if form == "formula":
            return wf.sis("number ~ a + exp(b) + site", data, keep=["exp(b)", "site"], **options)
        x, names = data[FEATURES].to_numpy(), ["x1", "x2", "x3"]
        if form == "plink":
            to_bed(path := tmp_path / f"{len(x)}.bed", x, properties={"sid": names})
        given = path if form == "plink" else x
        return wf.sis(x=given, y=data["number"].to_numpy(), keep=names[1:], **options)

    weighted = fit(study, study["w"].to_numpy())
    pd.testing.assert_series_equal(weighted.coef, fit(repeated(study), None).coef, atol=1e-6)


def test_balanced_weights_and_the_header(study):
    data = study[study["case"].eq(1) | (study["id"] % 2 == 0)]
    fit = wf.sis("case ~ a + b + c", data, weights="balanced", groups="id", **UNPENALISED)
    weights = 1 / data.groupby("case")["case"].transform("size")
    pd.testing.assert_series_equal(fit.coef, fit.update(weights=weights).coef)
    text = " ".join(str(fit.summary()).split())
    assert f"effective size {weights.sum() ** 2 / (weights**2).sum():.1f} (Kish)" in text
    assert f"Subjects: {data['id'].nunique()}, of 1 to 3 rows each" in text
    cox = wf.sis("Surv(entry, time, event) ~ a + strata(site)", study, **QUICK)
    assert all(word in str(cox.summary()) for word in ("Strata:", "by site", "Truncation:"))


def test_columns_that_describe_rows_are_no_features(study):
    data = study[["entry", "time", "event", *FEATURES, "site", "w", "id"]]
    formula = "Surv(entry, time, event) ~ . + strata(site)"
    for groups, weights in (("id", "w"), (["id"], 2 * data["w"]), (data["id"], "w")):
        fit = wf.sis(formula, data, groups=groups, weights=weights, **QUICK)
        assert fit._design.names == FEATURES
    assert fit.update(". ~ . + w")._design.names == [*FEATURES, "w"]
    by_x = wf.sis(x=data[["w", *FEATURES]], y=study["number"], weights="w", **QUICK)
    assert by_x._design.names == FEATURES and by_x.predict(data[FEATURES]).notna().all()


def test_new_rows_bring_their_weights_entries_and_strata(study):
    fit = wf.sis("Surv(entry, time, event) ~ a + strata(site)", study, weights="w", **QUICK)
    new = study.iloc[:40].assign(site=[None, "w", "u", "z"] * 10)
    used = new[new["site"].notna() & (new["w"] > 0)]
    with pytest.warns(wf.WidefitWarning, match="Dropped 10 of 40 rows of `validation`"):
        tuning = fit.update(validation=new, tune="auto")._design.sample.validation
    for sample in (fit._design.outcomes(new).sample, tuning):
        np.testing.assert_array_equal(sample.weights, used["w"])
        np.testing.assert_array_equal(sample.entry, used["entry"])
        np.testing.assert_array_equal(sample.strata, used["site"].map({"u": 0, "w": 2, "z": 3}))
    assert fit._design.outcomes(new.drop(columns="w")).sample.weights is None
    assert fit._reader.stratum_codes(new.iloc[:3]).tolist() == [-1, 2, 0]
    with pytest.raises(wf.DataError, match="no baseline hazard for the stratum 'z'"):
        fit._reader.stratum_codes(new)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.append(-1, np.ones(N - 1))}, "negative in 1 of 150 rows"),
        ({"weights": [None] + [1] * (N - 1)}, "missing in 1 of"),
        ({"weights": np.full(N, np.inf)}, "infinite"),
        ({"weights": np.zeros(N)}, "zero in every row"),
        ({"weights": np.ones(N - 1)}, "149 values for 150 rows"),
        ({"weights": pd.Series(1.0, [f"r{k}" for k in range(N)][::-1])}, "different orders"),
        ({"weights": "site"}, "must hold numbers"),
        ({"weights": "W"}, "Did you mean 'w'"),
        ({"weights": "balanced"}, "not one of classes"),
        ({"groups": "sex"}, "at least 3 `groups`"),
        ({"groups": np.append(np.nan, np.arange(N - 1))}, "missing values"),
        ({"keep": "aa"}, "not a term"),
        ({"keep": ["a", "I(2 * a)"]}, "determined by the other kept terms"),
        ({"keep": pl.LazyFrame({"a": [1]})}, "must be names"),
    ],
)
def test_bad_arguments_are_explained(study, options, message):
    with pytest.raises(wf.WidefitError, match=message):
        wf.srp("number ~ a + I(2 * a)", study, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, time, event) ~ a", {}, "entry at or after its exit in 150"),
        ("Surv(entry, time, event) ~ a", {"family": "poisson"}, "survival response"),
        ("a ~ case + strata(site)", {}, "strata"),
        ("Surv(time, event) ~ a * strata(site)", {}, "part of an interaction"),
        ("Surv(time, event) ~ a + C(strata(site))", {}, "a term of its own"),
        ("Surv(time, event) ~ a + strata(b)", {}, "alone in its stratum"),
        ("Surv(time, event) ~ a + sex + strata(sex)", {"keep": "sex"}, "and the strata"),
        ("Surv(time, event) ~ a", {"groups": "lone"}, "All events are in one"),
        ("event ~ a", {"groups": "lone"}, "class True is in only one"),
    ],
)
def test_bad_designs_are_explained(study, formula, options, message):
    with pytest.raises(wf.WidefitError, match=message):
        wf.sis(formula, study.assign(lone=study["id"].mask(study["event"], -1)), **options)
