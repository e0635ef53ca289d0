"""`preprocess=` on skewed counts: beside steps done by hand, and with every other feature."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.model_selection import KFold

import widefit as wf
from widefit._engine.preprocessing.choice import StepOptions

N, P = 120, 60
FIXED = {"tune": "bic", "iterate": False, "size": 4}
STEPS = ["total", "log", "clr", "rank", ("total", "log"), ("total", "rank"), ("clr", "rank")]
pytestmark = pytest.mark.filterwarnings(
    "error::widefit.WidefitWarning", "ignore:Training medians were imputed"
)


def study(seed=0, n=N):
    """Counts at uneven depths, and a response that follows the logs of two genes' shares."""
    rng = np.random.default_rng(seed)
    logs = 1.5 * rng.normal(size=(n, P)) + np.linspace(3, -1, P)
    x = rng.poisson(np.exp(logs + rng.normal(size=(n, 1)))) * 1.0
    counts = pd.DataFrame(x, [f"p{i}" for i in range(n)], [f"g{j}" for j in range(P)])
    return counts, pd.Series(
        logs[:, 0] - logs[:, 1] + rng.normal(size=n) / 2, counts.index, name="y"
    )


def seen(fit):
    """The features as the fit saw them."""
    return fit._design.sample.x


def with_gaps(x, share=0.1):
    return x.mask(np.random.default_rng(1).random(x.shape) < share)


def test_totals_logs_and_log_ratios_are_those_done_by_hand():
    x, y = study()
    shares = x.div(x.sum(axis=1), axis=0)
    logs = np.log2(x + 1).to_numpy()
    for steps, given, wanted in (
        ("total", x, shares),
        ("log", x + 1, logs),
        ("clr", x + 1, logs - logs.mean(axis=1, keepdims=True)),
        (("total", "log"), x, np.log2(shares + shares[x > 0].min() * (x == 0).any())),
    ):
        found, wanted = seen(wf.sis(x=given, y=y, preprocess=steps, **FIXED)), np.asarray(wanted)
        np.testing.assert_allclose(found - found[0], wanted - wanted[0], atol=1e-9)


def test_ranks_are_near_the_exact_ones_and_end_at_the_ends():
    x, y = study()
    fit = wf.blend(x=x - 3, y=y, preprocess="rank")
    exact = rankdata(x, axis=0) / N
    assert np.abs(seen(fit) - seen(fit).mean(axis=0) - exact + exact.mean(axis=0)).max() < 0.06
    with pytest.warns(wf.WidefitWarning, match="far outside"):
        beyond = fit.predict(pd.DataFrame([x.max() - 3, x.max() * 100]))
    assert beyond[0] == pytest.approx(beyond[1])


@pytest.mark.parametrize("steps", STEPS, ids=str)
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_every_container_and_a_saved_model_agree_row_by_row(steps, gaps, tmp_path):
    x, y = study()
    x, new = with_gaps(x, gaps), with_gaps(study(1, 9)[0], gaps)
    options = {"y": y.to_numpy(), "preprocess": steps, "missing": "median", **FIXED}
    fit = wf.sis(x=x, **options)
    wanted = fit.predict(new).to_numpy()
    np.testing.assert_allclose(fit.predict(x), fit.fitted, atol=1e-9)
    np.testing.assert_allclose([fit.predict(new.iloc[[i]]).item() for i in range(9)], wanted)
    for kind in (np.array, scipy.sparse.csr_array):
        other = wf.sis(x=kind(x.to_numpy()), **options)
        np.testing.assert_allclose(other.predict(kind(new.to_numpy())), wanted, atol=1e-6)
        if kind is not np.array:
            assert scipy.sparse.issparse(other._design.sample.columns.source) != ("clr" in steps)
    fit.save(tmp_path / "model.wf")
    model = wf.load(tmp_path / "model.wf")
    np.testing.assert_array_equal(model.predict(new.iloc[:, ::-1]), wanted)
    pd.testing.assert_frame_equal(model.preprocessing, fit.preprocessing, check_index_type=False)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).predict(new), wanted)


@pytest.mark.parametrize("steps", ["clr", ("total", "rank")], ids=str)
@pytest.mark.parametrize("beside", [None, np.array, scipy.sparse.csc_array])
def test_each_fold_learns_its_own_steps(steps, beside):
    x, y = study()
    x, rng = with_gaps(x), np.random.default_rng(2)
    data = y.to_frame().assign(age=rng.uniform(-5, 5, N), w=rng.uniform(1, 3, N))
    options = {"preprocess": steps, "missing": "median", "keep": "age", "weights": "w", **FIXED}

    def given(rows):
        if beside is None:
            return {"data": data.join(x).iloc[rows]}
        return {"data": data.iloc[rows], "x": beside(x.to_numpy()[rows])}

    found = wf.cross_validate(wf.sis("y ~ . + age", **given(slice(None)), **options), KFold(3))
    for train, test in KFold(3).split(x):
        new = given(test)
        wanted = wf.sis("y ~ . + age", **given(train), **options).predict(
            new["data"], x=new.get("x")
        )
        np.testing.assert_allclose(found.predictions["predicted"].iloc[test], wanted, atol=1e-6)


@pytest.mark.parametrize("kind", [lambda x: x, np.array, scipy.sparse.csc_array])
def test_rows_to_tune_on_are_treated_by_the_training_steps(kind):
    (x, y), (more, z) = study(), study(1, 50)
    x, more = with_gaps(x), with_gaps(more)
    tuning = kind(more), z.to_numpy()
    fit = wf.sis(x=kind(x), y=y.to_numpy(), validation=tuning, preprocess="rank", missing="median")
    predicted = fit._model.predict(fit._design.sample.validation).response
    np.testing.assert_allclose(predicted, fit.predict(tuning[0]), atol=1e-9)
    assert wf.cross_validate(fit, 2).metrics.loc["rmse", "mean"] < y.std()


def test_auto_chooses_again_in_each_fold_half_and_scramble(monkeypatch):
    x, y = study()
    fit, responses, choose = wf.blend(x=x, y=y, preprocess="auto"), [], StepOptions.choose

    def recorded(self, sample, rng):
        responses.append(tuple(sample.y))
        return choose(self, sample, rng)

    monkeypatch.setattr(StepOptions, "choose", recorded)
    wf.cross_validate(fit, 3), fit.stability(2), fit.scramble_test(4)
    assert sorted(map(len, set(responses))) == [60] * 2 + [80] * 3 + [N] * 4
    assert tuple(y) not in responses


def test_a_scramble_is_fitted_under_its_own_choice(monkeypatch):
    x, y = study()
    fit, plain = (wf.blend(x=x, y=y, preprocess=steps) for steps in ("auto", "none"))
    assert not np.allclose(fit.scramble_test(5).null, plain.scramble_test(5).null)
    monkeypatch.setattr(StepOptions, "choose", lambda *_: ())
    np.testing.assert_allclose(fit.scramble_test(5).null, plain.scramble_test(5).null)


def test_signals_refit_and_confirm_see_the_treated_features():
    (x, y), (new, z) = study(), study(1)
    fit = wf.sis(x=x + 1, y=y, preprocess="log", **FIXED)
    by_hand = wf.sis(x=np.log2(x + 1), y=y, preprocess="none", **FIXED)
    np.testing.assert_allclose(fit.refit().params[1:], by_hand.refit().params[1:])
    pd.testing.assert_frame_equal(fit.signals().tidy(), by_hand.signals().tidy())
    for raw, logged in (({}, {}), ({"x": new + 1, "y": z}, {"x": np.log2(new + 1), "y": z})):
        found, wanted = fit.confirm(**raw).table, by_hand.confirm(**logged).table
        pd.testing.assert_frame_equal(found, wanted, atol=0.02)  # A new low is not clipped.


@pytest.mark.parametrize("steps", ["auto", "clr", ("total", "rank")], ids=str)
def test_covariates_indicators_and_genotypes_are_left_alone(steps):
    x, y = study()
    rng = np.random.default_rng(3)
    others = {
        "sex": rng.integers(0, 2, N),
        "snp": rng.binomial(2, 0.4, N),
        "dose": rng.lognormal(size=N),
    }
    data = x.assign(**others, site=rng.choice(["a", "b"], N), y=y)
    fit = wf.sis("y ~ . + I(g0 > 9)", data, keep="dose", preprocess=steps)
    treated = [fit._design.names[j] for j in fit._design.treatment.columns]
    assert treated == list(x)
    assert fit.preprocessing["features"].item() == P


def test_auto_spares_an_age_among_counts_and_the_table_beside_x():
    x, y = study()
    age = np.random.default_rng(3).integers(40, 80, N)
    within = wf.blend(x=x.assign(age=age), y=y, preprocess="auto")
    beside = wf.blend("y ~ . + age", y.to_frame().assign(age=age), x=x, preprocess="rank")
    for fit in (within, beside):
        np.testing.assert_array_equal(seen(fit)[:, fit._design.names.index("age")], age)


def test_auto_treats_counts_and_leaves_normal_values():
    (x, y), (new, z) = study(), study(1, 500)
    fit = wf.blend(x=x, y=y, preprocess="auto")
    error, raw = (
        np.mean((one.predict(new) - z) ** 2) for one in (fit, fit.update(preprocess="none"))
    )
    assert error < raw / 2
    assert "a coefficient is the effect of" in " ".join(str(fit.summary()).split())
    data = wf.simulate.sis(n=80, p=50).data
    plain = wf.blend("y ~ .", data)
    pd.testing.assert_series_equal(plain.update(preprocess="auto").coef, plain.coef)


def test_held_out_rows_overrule_the_look_of_the_values():
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(sigma=1.5, size=(150, 3))
    spectra = amounts @ rng.random((3, P)) + rng.random((150, P)) / 100
    fit = wf.blend(x=spectra, y=amounts[:, 0] - amounts[:, 1], preprocess="auto")
    assert fit.preprocessing["steps"].item() == "none"
    assert "held-out" in fit.preprocessing["reason"].item()


def test_a_panel_needs_only_its_own_features_unless_totals_matter():
    x, y = study()
    depth = np.random.default_rng(0).lognormal(sigma=3, size=(N, 1))
    panel = wf.blend(x=x, y=np.log1p(x["g0"]) + y, size=3, preprocess="auto")
    pd.testing.assert_series_equal(panel.predict(x[panel.selected]), panel.predict(x))
    share = np.log((x["g0"] + 1) / x.sum(axis=1))
    uneven = wf.blend(x=x * np.ceil(depth), y=share, size=3, preprocess="auto")
    assert uneven.preprocessing["steps"].item().startswith("total")
    with pytest.raises(wf.DataError, match="needs every feature of the block"):
        uneven.predict(x[uneven.selected])


def test_a_gap_in_a_total_gives_a_missing_prediction():
    x, y = study()
    fit = wf.sis(x=x, y=y, preprocess=("total", "log"), **FIXED)
    x.loc["p3", next(name for name in x if name not in fit.selected)] = np.nan
    assert fit.predict(x).isna().tolist() == [i == 3 for i in range(N)]


@pytest.mark.parametrize("step", ["total", "log", "clr"])
def test_a_negative_value_is_named(step):
    x, y = study()
    fit = wf.blend(x=x, y=y, preprocess=step)
    x.loc["p7", "g2"] = -1
    for call in (lambda: fit.predict(x), lambda: fit.update(x=x)):
        with pytest.raises(wf.DataError, match=r"'g2' is negative \(-1\) in the row 'p7'"):
            call()


def test_an_empty_row_is_named_and_auto_does_without_totals():
    x, y = study()
    x.loc["p5"] = 0
    with pytest.raises(wf.DataError, match=r"total of the row 'p5' of `x` is zero"):
        wf.blend(x=x, y=y, preprocess="total")
    assert "total" not in wf.blend(x=x, y=y, preprocess="auto").preprocessing["steps"].item()


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("ranks", "Did you mean 'rank'"),
        (("auto", "log"), "got 'auto'"),
        (True, "got True"),
        (("log", "log"), "repeats"),
        (("clr", "log"), "only 'rank' can follow"),
        ({"rna": "log"}, "names the block 'rna'"),
    ],
)
def test_bad_requests(steps, message):
    x, y = study()
    with pytest.raises(wf.ArgumentError, match=message):
        wf.blend(x=x, y=y, preprocess=steps)


def test_raw_values_warn_once_and_give_what_none_gives():
    x, y = study()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = wf.blend(x=x, y=y)
        wf.cross_validate(fit, 2)
    assert ["preprocess='auto'" in str(one.message) for one in caught] == [True]
    pd.testing.assert_series_equal(fit.coef, fit.update(preprocess="none").coef)
    wf.blend(x=np.log1p(x), y=y)
    calls = np.random.default_rng(0).binomial(2, 0.03, x.shape)
    with pytest.warns(wf.WidefitWarning, match="indicators or genotypes"):
        wf.blend(x=calls, y=y.to_numpy()).update(preprocess="log")


METHODS = {
    "sis": {},
    "blend": {},
    "srp": {"splits": 2},
    "spls": {"components": 1},
    "scca": {"components": 1},
    "spca": {},
    "sda": {"splits": 2},
    "rank_features": {},
    "mass": {"iterations": 20, "searches": 2},
}


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_it(method):
    x, y = study()
    response = {} if method == "spca" else {"y": y > 0 if method in ("sda", "rank_features") else y}
    fit = getattr(wf, method)(x=x, **response, preprocess="auto", **METHODS[method])
    kind = fit._predictor.types[-1]
    np.testing.assert_allclose(fit.predict(x, kind), fit.predict(type=kind), atol=1e-8)
    assert fit.preprocessing["steps"].item() != "none"
    panel = fit.plot("effects").axes[0]
    np.testing.assert_array_equal(panel.lines[1].get_xdata(), np.sort(x[panel.get_xlabel()]))


def test_the_effects_are_the_coefficient_times_the_steps():
    x, y = study()
    fit = wf.sis(x=x + 1, y=y, preprocess="log", **FIXED)
    panel = fit.plot("effects").axes[0]
    values, heights = panel.lines[1].get_data()
    doublings = np.log2(values) - np.median(np.log2(values))
    np.testing.assert_allclose(heights, fit.coef[panel.get_xlabel()] * doublings, atol=1e-9)


def test_survival_with_strata_subjects_and_weights():
    x, y = study()
    rng = np.random.default_rng(4)
    data = x.assign(time=rng.exponential(np.exp(-y)), event=rng.random(N) < 0.7)
    data = data.assign(
        site=np.arange(N) // 60, id=np.arange(N) // 2, w=rng.uniform(0, 2, N).round()
    )
    formula = "Surv(time, event) ~ . + strata(site)"
    fit = wf.blend(formula, data, groups="id", weights="w", preprocess="auto")
    assert wf.cross_validate(fit, 3).metrics.loc["concordance", "mean"] > 0.65
    assert fit.scramble_test(9).pvalue == 0.1
    counted = data[data["w"] > 0]
    np.testing.assert_allclose(fit.survival(counted, [1.0]), fit.survival(times=[1.0]))


def test_an_estimator_takes_it():
    x, y = study()
    sparse = scipy.sparse.csr_array(x.to_numpy())
    model = clone(wf.estimators.BlendRegressor(preprocess=("total", "rank"))).fit(sparse, y)
    wanted = wf.blend(x=x, y=y, preprocess=("total", "rank")).fitted
    np.testing.assert_allclose(model.predict(sparse), wanted, atol=1e-6)
