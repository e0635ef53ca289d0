"""Ordered stages, overdispersed counts, matched sets and offsets, beside statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import widefit as wf

STAGES, TERMS = ["low", "mid", "high", "top"], ["g0", "g1", "g2"]


def cohort(n, seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.gamma(3, 0.5, (n, 15))).add_prefix("g")
    eta, sets = x.g0 - x.g1, np.arange(n) // 4
    latent = (eta + rng.gumbel(size=n)).groupby(sets).rank(ascending=False)
    return x.assign(
        stage=pd.cut(eta + rng.logistic(size=n), [-99, -1, 0, 1.5, 99], labels=STAGES),
        count=rng.poisson((depth := rng.uniform(1, 4, n)) * np.exp(eta / 2) * rng.gamma(2, 0.5, n)),
        case=latent <= 1 + sets % 3,
        number=eta + depth + rng.normal(size=n),
        time=rng.exponential(np.exp(-eta) / depth),
        event=rng.random(n) < 0.7,
        depth=depth,
        set=sets + 1000 * seed,
        family=sets // 2 + 1000 * seed,
        w=rng.integers(1, 4, n // 4)[sets],
    )


OLD, NEW = cohort(240, 0), cohort(200, 1)
GENES = " + ".join(f"g{j}" for j in range(15))
FORMULAS = {
    "ordinal": "stage ~ {}",
    "negbin": "count ~ {} + offset(log(depth))",
    "conditional": "case ~ {} + strata(set)",
}
MEASURES = {"ordinal": "rps", "negbin": "mae", "conditional": "concordance"}


def unpenalised(family, data=OLD, **options):
    formula = FORMULAS[family].format(" + ".join(TERMS))
    return wf.sis(formula, data, family=family, keep=TERMS, **options)


def peer(family, data):
    x, options = data[TERMS], {"method": "newton", "disp": False}
    if family == "ordinal":
        model = OrderedModel(data["stage"], x, distr="logit")
        return model.fit(model.fit(method="bfgs", disp=False).params, **options)
    if family == "conditional":
        return ConditionalLogit(1 * data["case"], x, groups=data["set"]).fit(**options)
    model = sm.NegativeBinomial(data["count"], sm.add_constant(x), exposure=data["depth"])
    return model.fit(model.fit(disp=False).params, **options)


@pytest.mark.parametrize("family", FORMULAS)
def test_unpenalised_estimates_are_the_peers(family):
    fit, right = unpenalised(family), peer(family, OLD)
    assert_allclose(fit.coef[TERMS], right.params[TERMS], atol=1e-5)
    assert_allclose(fit.refit().bse[TERMS], right.bse[TERMS], atol=1e-5)
    confirmed, other = fit.confirm(NEW).table, peer(family, NEW)
    assert_allclose(confirmed["estimate"], other.params[TERMS], atol=1e-5)
    assert_allclose(confirmed["std_error"], other.bse[TERMS], rtol=0.3)
    if family == "ordinal":
        assert_allclose(
            fit.cutpoints, right.model.transform_threshold_params(right.params)[1:-1], atol=1e-4
        )
        assert_allclose(fit.predict(NEW, "prob"), right.predict(NEW[TERMS]), atol=1e-5)
        assert_allclose(
            expit(fit.cutpoints.iloc[0] - NEW[TERMS] @ fit.coef), fit.predict(NEW, "prob")["low"]
        )
    if family == "negbin":
        assert fit.dispersion == pytest.approx(right.params["alpha"], abs=1e-5)


@pytest.mark.parametrize("family", FORMULAS)
def test_whole_weights_are_repeated_rows(family):
    copies = OLD.loc[OLD.index.repeat(OLD["w"])]
    copies = copies.assign(set=copies["set"] * 10 + copies.groupby(level=0).cumcount())
    weighted = unpenalised(family, weights="w")
    assert_allclose(weighted.coef, unpenalised(family, copies).coef, atol=1e-5)
    assert_allclose(weighted.refit().params[TERMS], weighted.coef[TERMS], atol=1e-5)


def test_ordinal_sandwich_errors_allow_for_the_cutpoints():
    right = peer("ordinal", OLD)
    influence = right.model.score_obs(right.params) @ right.cov_params().to_numpy()
    found = unpenalised("ordinal", weights=np.ones(240)).refit().bse[TERMS]
    assert_allclose(found, np.linalg.norm(influence, axis=0)[:3], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The signal looks dense")
@pytest.mark.parametrize("method", [wf.sis, wf.blend])
@pytest.mark.parametrize("family", FORMULAS)
def test_every_member_works_with_a_whole_study(method, family, tmp_path):
    study = {"keep": "g2", "weights": "w", "groups": "family", "preprocess": "log", "size": 3}
    fit = method(FORMULAS[family].format(GENES), OLD, family=family, **study)
    assert {"g0", "g1"} <= set(fit.selected) and ["g1"] in fit.signals().sets
    assert fit.residuals.notna().all() and fit.scramble_test(4).pvalue == 0.2
    assert (
        fit.stability(4).frequency[["g0", "g1"]].sum() > 0
        and fit.confirm(NEW).table["pvalue"].min() < 1e-3
    )
    fit.save(tmp_path / "model.wf")
    model = wf.load(tmp_path / "model.wf")
    assert model.predict(NEW).equals(fit.predict(NEW))
    validation = fit.validate(NEW)
    assert model.validate(NEW).metrics.equals(validation.metrics)
    held, name = wf.cross_validate(fit, 3).metrics["mean"], MEASURES[family]
    assert held[name] == pytest.approx(validation.metrics["estimate"][name], rel=0.35)
    fit.report(
        tmp_path / "report.html", cross_validation=wf.cross_validate(fit, 2), validation=validation
    )
    assert fit.update(tune="cv", folds=3).selected if method is wf.sis else fit.refit().params.size
    for member in {"ordinal": ["cutpoints"], "negbin": ["dispersion"]}.get(family, []):
        assert_allclose(getattr(model, member), getattr(fit, member))


@pytest.mark.parametrize("response", ["number", "event", "Surv(time, event)"])
def test_an_offset_is_a_term_whose_coefficient_is_one(response):
    formula = f"{response} ~ g0 + g1 + g2 + offset(log(depth))"
    fit, offset, x = wf.sis(formula, OLD, keep=TERMS), np.log(OLD["depth"]), OLD[TERMS]
    if "Surv" in response:
        right = sm.PHReg(OLD["time"], x, OLD["event"], offset=offset).fit()
        risk = np.exp(x @ right.params + offset)
        hazard = sum(
            1 / risk[OLD["time"] >= t].sum() for t in OLD["time"][OLD["event"]] if t <= 0.5
        )
        assert_allclose(fit.survival(OLD, 0.5)[0.5], np.exp(-hazard * risk), atol=1e-6)
    else:
        family = sm.families.Binomial() if response == "event" else None
        right = sm.GLM(1.0 * OLD[response], sm.add_constant(x), family, offset=offset).fit()
        assert_allclose(OLD[response] - fit.residuals, right.fittedvalues, atol=1e-6)
    assert_allclose(fit.coef, right.params, atol=1e-6)
    assert_allclose(fit.refit().bse, right.bse, atol=1e-6)
    assert abs(fit.residuals.sum()) < 1e-4


def test_a_blend_builds_on_an_existing_score():
    data = OLD.assign(score=OLD["g0"] - OLD["g1"] + OLD["depth"])
    fit = wf.blend(f"number ~ {GENES} + offset(score)", data)
    assert fit.coef.iloc[1:].abs().max() < 0.1
    assert wf.cross_validate(fit).metrics.loc["rmse", "mean"] < 1.1


def test_sets_with_one_class_are_counted_and_left_out():
    data = OLD.assign(case=OLD["case"] & (OLD["set"] > 2))
    with pytest.warns(wf.WidefitWarning, match="3 of the matched sets"):
        fit = unpenalised("conditional", data)
    assert fit.nobs == 228 and "3 sets (12 rows) left out" in " ".join(str(fit).split())
    assert_allclose(fit.coef, unpenalised("conditional", data[12:]).coef)


@pytest.mark.parametrize("response", ["case", "Surv(time, event)"])
def test_small_strata_stay_whole_in_folds(response):
    fit = wf.sis(f"{response} ~ {GENES} + strata(set)", OLD)
    assert wf.cross_validate(fit).predictions["fold"].groupby(OLD["set"]).nunique().eq(1).all()


@pytest.mark.parametrize("cut", ["auto", 2, "threshold"])
def test_features_are_ranked_within_matched_sets(cut):
    data = OLD.assign(g5=OLD["case"].groupby(OLD["set"]).transform("mean"))  # Sets differ in it.
    fit = wf.rank_features(f"case ~ {GENES} + strata(set)", data, cut=cut)
    right = ConditionalLogit(1 * data["case"], data[["g0"]], groups=data["set"]).fit(
        method="newton"
    )
    assert fit.ranking.loc["g0", "slope"] == pytest.approx(right.params["g0"], rel=1e-3)
    assert set(fit.ranking.index[:2]) == {"g0", "g1"} and fit.ranking.loc["g5", "pvalue"] == 1
    assert wf.cross_validate(fit).metrics.loc["concordance", "mean"] > 0.7
    assert "Matched sets" in str(fit.summary()) and fit.scramble_test(4).pvalue == 0.2


def test_summaries_suggest_the_better_family_and_comparison_scores_both():
    unordered = wf.blend(f"stage ~ {GENES}", OLD)
    assert "family='ordinal'" in str(unordered.summary())
    assert "family='negbin'" in str(wf.sis(f"count ~ {GENES}", OLD, family="poisson").summary())
    both = wf.compare({"unordered": unordered, "ordered": unordered.update(family="ordinal")}, NEW)
    assert both.table["rps"].between(0.1, 0.2).all()


def test_separated_stages_give_a_finite_fit_that_says_so():
    data = OLD.assign(stage=pd.qcut(OLD["g0"], 3, labels=False))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fit = wf.sis(f"stage ~ {GENES}", data, family="ordinal", tune="ebic")
    assert (fit.fitted == data["stage"]).mean() > 0.98 and "separate" in str(fit.summary())


def test_the_estimators_take_the_new_families():
    x = OLD.iloc[:, :15]
    ordinal = wf.estimators.BlendClassifier(family="ordinal").fit(x, OLD["stage"])
    assert_allclose(ordinal.predict_proba(x), ordinal.result_.predict(x, "prob")[ordinal.classes_])
    assert ordinal.result_.cutpoints.index[0] == "low|mid" and ordinal.coef_[0, 0] > 0
    assert wf.estimators.SISRegressor(family="negbin").fit(x, OLD["count"]).result_.dispersion > 0.2
    matched = wf.estimators.SISClassifier(tune="ebic").fit(x, OLD["case"], strata=OLD["set"])
    assert (
        matched.get_feature_names_out().tolist() == ["g0", "g1"]
        and matched.score(x, OLD["case"]) > 0.6
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("text ~ g0", {"family": "ordinal"}, "ordered=True"),
        ("stage ~ g0 + strata(set)", {}, "matched sets of two classes"),
        ("stage ~ g0 + offset(depth)", {}, "takes no `offset"),
        ("count ~ g0 + offset(log(depth))", {}, "looks like counts"),
        ("number ~ g0", {"family": "negbin"}, "needs counts"),
        ("case ~ g0", {"family": "conditional"}, "needs matched sets"),
        ("case ~ g0 + strata(set)", {"weights": "depth"}, "share their weight"),
    ],
)
def test_what_has_no_model_is_refused(formula, options, message):
    with pytest.raises(wf.WidefitError, match=message):
        wf.sis(formula, OLD.assign(text=OLD["stage"].astype(str)), **options)
