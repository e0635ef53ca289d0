import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import log_loss, roc_auc_score

import widefit as wf


def by_hand(cv, data, refit):
    """Out-of-fold predictions from public calls alone."""
    folds, out = cv.predictions["fold"].to_numpy(), np.empty(len(data))
    for k in set(folds):
        out[folds == k] = refit(data[folds != k]).predict(data[folds == k])
    return out


def test_each_fold_reruns_the_selection():
    data = wf.simulate.sis(n=60, p=300).data
    cv = wf.cross_validate(wf.sis("y ~ .", data))
    expected = by_hand(cv, data, lambda part: wf.sis("y ~ .", part))
    np.testing.assert_allclose(cv.predictions["predicted"], expected)
    assert cv.metrics.loc["rmse", "mean"] == pytest.approx(
        np.sqrt(np.mean((data.y - expected) ** 2))
    )
    assert cv.metrics.loc["rmse", "training"] < cv.metrics.loc["rmse", "mean"]


@pytest.mark.parametrize(
    "right", ["a + b + g", "I(center(a)**2) + b", "I(a > a.median()) + b", "bs(a, df=5) + b"]
)
def test_state_and_imputation_are_learned_inside_the_fold(table, right):
    table.loc[::7, "b"] = np.nan

    def fit(part):
        return wf.sis(f"y ~ {right}", part, missing="median", penalty="lasso", tune="ebic")

    cv = wf.cross_validate(fit(table))
    np.testing.assert_allclose(cv.predictions["predicted"], by_hand(cv, table, fit))


def test_leave_one_out_equals_the_press_statistic(table):
    cv = wf.cross_validate(wf.sis("y ~ a + b", table, keep=["a", "b"]), folds=60)
    press = smf.ols("y ~ a + b", table).fit().get_influence().ess_press
    assert cv.metrics.loc["rmse", "mean"] == pytest.approx(np.sqrt(press / 60))


def test_class_measures_equal_scikit_learn(table):
    data = table.assign(y=np.where(table.y + 3 * table.c > 1, "yes", "no")).drop(columns="c")
    cv = wf.cross_validate(wf.sis("y ~ .", data, tune="bic"), folds=4, repeats=2)
    out, means = cv.predictions, cv.metrics["mean"]
    assert out.index.tolist() == list(range(60)) * 2
    assert (out["fold"][:60] != out["fold"][60:]).any()
    assert means["error"] == pytest.approx(np.mean(out.observed != out.predicted))
    assert means["log_loss"] == pytest.approx(log_loss(out.observed, out.prob_yes))
    aucs = [roc_auc_score(f.observed, f.prob_yes) for _, f in out.groupby(["repeat", "fold"])]
    assert means["auc"] == pytest.approx(np.mean(aucs))
    np.testing.assert_array_equal(
        cv.confusion, pd.crosstab(out.observed.values, out.predicted.values)
    )


def test_groups_stop_a_repeated_subject_from_leaking():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(30), 3)
    data = pd.DataFrame(rng.normal(size=(30, 300))[subject] + rng.normal(size=(90, 300)) / 10)
    fit = wf.rank_features("y ~ . - subject", data.assign(y=subject % 2, subject=subject), cut=100)
    assert wf.cross_validate(fit).metrics.loc["error", "mean"] < 0.1
    grouped = wf.cross_validate(fit, groups="subject")
    assert grouped.metrics.loc["error", "mean"] > 0.3
    assert grouped.predictions.groupby(subject)["fold"].nunique().max() == 1
    assert wf.cross_validate(fit, groups=subject).predictions.equals(grouped.predictions)


@pytest.mark.parametrize("family", ["cox", "gaussian", "binomial"])
def test_summaries_and_plots(family):
    sim = wf.simulate.sis(1, family, 200, 20)
    cv = wf.cross_validate(wf.sis(sim.formula, sim.data, tune="bic"))
    main = {"cox": "concordance", "gaussian": "rmse", "binomial": "error"}[family]
    assert cv.metrics.index[0] == main
    assert main in str(cv.summary())
    assert cv.plot().get_xlabel() == "Fold"
    assert cv.plot("predictions").collections
    if family == "cox":
        assert cv.metrics.loc[main, "mean"] > 0.85


def test_the_baseline_allows_for_an_offset(table):
    data = table.assign(y=np.random.default_rng(0).poisson(20 * table.pos))
    fit = wf.sis("y ~ c + offset(log(pos))", data, family="poisson")
    mean = data.pos * data.y.sum() / data.pos.sum()
    assert f"RMSE of {np.sqrt(np.mean((data.y - mean) ** 2)):.3g}" in str(wf.cross_validate(fit))


def test_refusals(table):
    fit = wf.sis("y ~ .", table)
    for options, message in [
        ({"folds": 1}, "from 2 to 60"),
        ({"folds": 61}, "the number of rows"),
        ({"repeats": 0}, "`repeats`"),
        ({"groups": "g"}, "the number of groups"),
        ({"groups": "gg"}, "must name columns"),
        ({"groups": np.arange(59)}, "59 values for 60 rows"),
        ({"groups": [None, *range(59)]}, "missing values"),
    ]:
        with pytest.raises(wf.WidefitError, match=message):
            wf.cross_validate(fit, **options)
    rare = wf.sis("y ~ a", table.assign(y=["p", "q"] * 29 + ["r", "r"]), tune="bic")
    with pytest.raises(wf.DataError, match="would lose the class 'r'"):
        wf.cross_validate(rare)
    with pytest.raises(wf.FormulaError, match="depends on the other rows"):
        wf.cross_validate(wf.sis("y ~ I(a.rank())", table))
    with pytest.raises(wf.ArgumentError, match="predicts no response"):
        wf.cross_validate(wf.spca("~ a + b + c", table))
    with pytest.raises(wf.ArgumentError, match="got DataFrame"):
        wf.cross_validate(table)
