"""`validate()`, and the measures that it shares with `cross_validate` and `compare`."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logit
from sklearn import metrics

import widefit as wf


def cohort(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.gamma(4, 0.5, (n, 12))).add_prefix("g")
    risk = data.g0 - data.g1
    death, end = rng.exponential(np.exp(-risk)), rng.exponential(2, n)
    return data.assign(
        y=risk + rng.normal(size=n),
        case=risk > 1 + rng.logistic(size=n),
        time=np.minimum(death, end),
        status=1 + (death < end),
        w=rng.uniform(0.5, 2, n),
        site=rng.choice(["a", "b"], n),
    )


GENES = " + ".join(f"g{j}" for j in range(12))
OLD, NEW = cohort(200, 0), cohort(150, 1)
SURV = "Surv(time, status == 2)"


def fitted(response, more="", **options):
    return wf.sis(f"{response} ~ {GENES}{more}", OLD, tune="ebic", **options)


def test_measures_of_classes_are_those_of_scikit_learn_and_statsmodels():
    fit = fitted("case", weights="w")
    found = fit.validate(NEW, threshold=0.3).metrics["estimate"]
    p, y, w = fit.predict(NEW, "prob")[True], NEW["case"], {"sample_weight": NEW["w"]}
    logistic = {"family": sm.families.Binomial(), "var_weights": NEW["w"]}
    expected = {
        "auc": metrics.roc_auc_score(y, p, **w),
        "average_precision": metrics.average_precision_score(y, p, **w),
        "brier": metrics.brier_score_loss(y, p, **w),
        "sensitivity": metrics.recall_score(y, p >= 0.3, **w),
        "specificity": metrics.recall_score(~y, p < 0.3, **w),
        "calibration_slope": sm.GLM(y, sm.add_constant(logit(p)), **logistic).fit().params[True],
        "calibration_intercept": sm.GLM(y, p * 0 + 1, offset=logit(p), **logistic)
        .fit()
        .params.iloc[0],
    }
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-5)


def test_measures_of_numbers_are_too():
    fit = fitted("y")
    found, guess = fit.validate(NEW).metrics["estimate"], fit.predict(NEW)
    assert found["r2"] == pytest.approx(metrics.r2_score(NEW.y, guess))
    assert found["mae"] == pytest.approx(metrics.mean_absolute_error(NEW.y, guess))
    assert found["calibration_slope"] == pytest.approx(np.polyfit(guess, NEW.y, 1)[0])


def test_measures_of_survival_equal_sums_over_rows_and_pairs():
    fit, time, event = fitted(SURV), NEW.time.to_numpy(), (NEW.status == 2).to_numpy()
    found = fit.validate(NEW, times=0.8).metrics["estimate"]
    risk, chance = fit.predict(NEW).to_numpy(), fit.survival(NEW, 0.8).to_numpy()[:, 0]
    at_risk = (time[:, None] <= time).sum(axis=1)

    def followed(t):
        return np.prod(1 - 1 / at_risk[~event & (time < t)])

    own = event / np.array(list(map(followed, time)))
    pairs, right = (time[:, None] < time) * own[:, None] ** 2, risk[:, None] > risk
    cases = np.outer(own * (time <= 0.8), time > 0.8)
    errors = np.where(time > 0.8, (1 - chance) ** 2 / followed(0.8), own * chance**2)
    assert found["uno_concordance"] == pytest.approx(np.average(right, weights=pairs))
    assert found["auc_at_0.8"] == pytest.approx(np.average(right, weights=cases))
    assert found["brier_at_0.8"] == pytest.approx(errors.mean())


def test_measures_of_survival_are_those_of_scikit_survival_and_r():
    """The values are those of scikit-survival, and for the slope that of R's `coxph`."""
    found = fitted(SURV).validate(NEW, times=0.8).metrics["estimate"]
    assert list(found) == pytest.approx(
        [0.80039088, 0.80264552, 0.11475113, 0.92924471, 1.06417935], abs=1e-5
    )


def test_a_file_of_an_earlier_release_validates():
    model = wf.load(Path(__file__).parents[1] / "storage/format_1/matrix.wf")
    x, y = NEW.iloc[:, :5].to_numpy() - 2, NEW.case.to_numpy()
    wanted = metrics.roc_auc_score(y, model.predict(x, "link"))
    assert model.validate(x=x, y=y).metrics["estimate"]["auc"] == pytest.approx(wanted)


def test_the_intervals_cover_and_widen_for_repeated_subjects():
    fit = fitted("case")
    truth = fit.validate(cohort(20_000, 2)).metrics["estimate"]
    tables = [fit.validate(cohort(80, seed)).metrics for seed in range(10, 50)]
    assert 0.9 < np.mean([(t.low <= truth) & (truth <= t.high) for t in tables]) < 0.99
    copies = NEW.loc[NEW.index.repeat(3)].rename_axis("id").reset_index()
    pd.testing.assert_frame_equal(
        fit.validate(copies, groups="id").metrics, fit.validate(NEW).metrics
    )


def test_a_perfect_measure_still_has_an_interval():
    found = fitted("case").validate(
        NEW.assign(case=NEW.g0 - NEW.g1 > 1)[abs(NEW.g0 - NEW.g1 - 1) > 1]
    )
    assert found.metrics.loc["auc", "estimate"] == 1 > found.metrics.loc["auc", "low"]
    assert "do not determine calibration_slope" in str(found.summary())


@pytest.mark.parametrize(
    ("response", "more", "kinds"),
    [
        ("case", "", ["roc", "calibration", "decision"]),
        ("C(np.digitize(y, [-1, 1]))", "", ["roc", "calibration", "decision"]),
        ("log(y + 9)", "", ["predictions"]),
        (SURV, " + strata(site)", ["risk_groups", "calibration"]),
    ],
)
def test_a_loaded_model_validates_as_its_fit_does(response, more, kinds, tmp_path):
    fit = fitted(response, more, weights="w", preprocess="log")
    fit.save(tmp_path / "model.wf")
    found, again = fit.validate(NEW), wf.load(tmp_path / "model.wf").validate(NEW)
    assert str(found) == str(pickle.loads(pickle.dumps(again)))
    assert found.metrics.notna().all(axis=None)
    assert all(again.plot(kind).has_data() for kind in [*kinds, "shift"])


def test_the_shift_is_in_training_standard_deviations():
    shift = fitted("y").validate(NEW.assign(g1=NEW.g1 + 1)).shift
    expected = (NEW.g1.mean() + 1 - OLD.g1.mean()) / OLD.g1.std(ddof=0)
    assert shift.loc["g1", "shift"] == pytest.approx(expected)
    assert shift["share"].sum() == pytest.approx(1)


def test_arrays_and_new_sites_can_be_validated_and_training_rows_draw_a_warning():
    x, new = OLD.iloc[:, :12].to_numpy(), NEW.iloc[:, :12].to_numpy()
    fit = wf.blend(x=x, y=OLD.y.to_numpy())
    assert str(fit.validate(x=new, y=NEW.y)) == str(fit.validate((new, NEW.y)))
    with pytest.warns(wf.WidefitWarning, match="repeats the training rows"):
        fit.validate(x=x, y=OLD.y)
    with pytest.warns(wf.WidefitWarning, match="average level"):
        assert fitted("y", " + site", keep="site").validate(NEW.assign(site="c")).nobs == 150


def test_cross_validation_and_comparison_have_the_same_measures(tmp_path):
    fit = fitted(SURV)
    validation = fit.validate(NEW, times=1)
    both = wf.compare({"a": fit, "b": fit.update(size=1)}, NEW, times=1)
    names = validation.metrics.index
    np.testing.assert_allclose(
        both.table.loc["a", names].astype(float), validation.metrics.estimate
    )
    assert both.differences.groupby("measure")["se"].max().gt(0).all()
    held = wf.cross_validate(fit, times=1).metrics["mean"]
    assert held.index.equals(names) and np.allclose(held, validation.metrics.estimate, atol=0.25)
    fit.report(tmp_path / "report.html", cross_validation=False, validation=validation)
    assert "uno_concordance" in (tmp_path / "report.html").read_text("utf-8")


def test_bad_requests_are_refused():
    with pytest.raises(wf.ArgumentError, match="only to a survival"):
        fitted("y").validate(NEW, times=1)
    with pytest.raises(wf.DataError, match="lacks 'y'"):
        fitted("y").validate(NEW.drop(columns="y"))
    with pytest.raises(wf.DataError, match="at least 3 subjects"):
        fitted("y").validate(NEW[:2])
