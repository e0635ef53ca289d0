"""The cut rules, the classifiers and the result of `rank_features`."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import NearestCentroid

import widefit as wf
from widefit._methods.ranking import centroid, sizes

RULES = ("auto", "threshold", "changepoint", "blocks")
KINDS = ("losses", "pvalues", "tuning", "ranking", "fitted")


@pytest.fixture(scope="module")
def weak():
    return wf.simulate.rank_features(n=80, p=2000, strength=0.7, seed=11)


@pytest.fixture(scope="module")
def fit(weak):
    return wf.rank_features("y ~ .", weak.data, cut="threshold")


def noise(n, p, classes=2, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p)), np.arange(n) % classes


@pytest.mark.parametrize("alpha", [0.01, 0.2, 0.6])
def test_threshold_lets_alpha_of_the_noise_through(alpha):
    x, y = noise(30, 8000)
    kept = len(wf.rank_features(x=np.exp(x), y=y, alpha=alpha).selected)
    assert abs(kept / 8000 - alpha) < 4.5 * np.sqrt(alpha * (1 - alpha) / 8000)


def test_threshold_is_steady_though_all_features_move_together():
    x, y = noise(200, 400)
    x = x[:, :1] + 0.05 * x
    for seed in range(4):
        bar = wf.rank_features(x=x, y=y, cut="threshold", seed=seed).tuning["threshold"].item()
        assert stats.chi2.sf(400 * (np.log(2) - bar), 1) == pytest.approx(0.2, abs=0.02)


def test_changepoint_finds_a_clear_break():
    sim = wf.simulate.rank_features(p=1000, strength=1.5, effects="fixed", grouped=False)
    fit = wf.rank_features("y ~ .", sim.data, cut="changepoint")
    assert set(sim.truth) <= set(fit.selected) and len(fit.selected) <= 120
    assert fit.tuning["chosen"].idxmax() == fit.tuning["statistic"].idxmax()
    assert fit.share == pytest.approx(0.1, abs=0.025)


def test_blocks_go_far_for_weak_features_and_back_for_a_strong_one(weak):
    far = wf.rank_features("y ~ .", weak.data, cut="blocks")
    assert len(far.selected) > 80
    assert far.tuning.query("chosen")["cv_brier"].item() == far.tuning["cv_brier"].min()
    x, y = noise(80, 2000)
    x[:, 5] += 3 * y
    few = wf.rank_features(x=x, y=y, cut="blocks").selected
    assert few[0] == "x6" and len(few) < 10


@pytest.mark.parametrize("classifier", ["centroid", "knn"])
def test_held_out_error_is_at_chance_on_noise(classifier):
    fits = [
        wf.rank_features(x=x, y=y, cut=50, classifier=classifier)
        for x, y in (noise(60, 2000, seed=s) for s in range(6))
    ]
    assert np.mean([f.glance()["training_error"] for f in fits]) < 0.06
    assert 0.42 < np.mean([f.error_curve([50])["cv_error"] for f in fits]) < 0.58
    if classifier == "centroid":
        assert 0.42 < np.mean([f._model.inner_error for f in fits]) < 0.58


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("standardize", [True, False])
def test_centroid_equals_scikit_learn(classes, standardize):
    x, y = noise(290, 100, classes)
    y = np.where(np.arange(290) % 5, y, 0)
    x = (x + 0.3 * y[:, None] * np.cos(np.arange(100))) * np.geomspace(0.1, 10, 100) + 50
    fit = wf.rank_features(x=x[:90], y=y[:90], cut=30, standardize=standardize)
    z = pd.DataFrame(x[:, fit._model.support])
    if standardize:
        z /= (z[:90] - z[:90].groupby(y[:90]).transform("mean")).std()
    peer = NearestCentroid().fit(z[:90], y[:90])
    np.testing.assert_array_equal(fit.predict(x), peer.predict(z))
    link = np.column_stack([np.ones(290), x[:, fit._model.support]]) @ fit.coef.to_numpy()
    np.testing.assert_allclose(fit.predict(x, "link"), link, atol=1e-8)
    np.testing.assert_allclose(fit.predict(type="link"), link[:90], atol=1e-8)


def test_error_curve_equals_refitting_in_each_fold(weak, fit):
    splits = fit._procedure.curve(
        fit._design.sample, fit._model.fits, fit._view.streams()[1], fit._call.runner
    ).folds.rows
    for row in fit.error_curve([3, 40, 700]).itertuples():
        wrong = 0
        for train, test in splits:
            part = wf.rank_features("y ~ .", weak.data.iloc[train], cut=row.size)
            wrong += (part.predict(weak.data.iloc[test]) != weak.data["y"].iloc[test]).sum()
        assert row.cv_error == wrong / 80


@pytest.mark.parametrize("cut", ["auto", "threshold"])
def test_probabilities_are_calibrated(cut):
    gaps = []
    for seed in range(5):
        sim = wf.simulate.rank_features(p=3000, seed=seed + 50)
        test = sim.draw(500)
        prob = wf.rank_features("y ~ .", sim.data, cut=cut).predict(test, "prob")
        assert log_loss(test["y"], prob) < np.log(2)
        gaps.append(prob.max(axis=1).mean() - (prob.idxmax(axis=1) == test["y"]).mean())
    # Folds have fewer rows than the fit, so its probabilities err on the cautious side.
    assert -0.1 < np.mean(gaps) < 0.03


@pytest.mark.parametrize("classifier", ["svm", "forest", "logistic", GaussianNB()])
def test_other_classifiers(weak, classifier):
    fit = wf.rank_features("y ~ .", weak.data, alpha=0.2, limit=150, classifier=classifier)
    test = weak.draw(200)
    assert (fit.predict(test) != test["y"]).mean() < 0.25
    assert list(fit.coef.index[-150:]) == fit.selected == list(fit.ranking.index[:150])
    assert "`limit`" in str(fit.summary())
    if classifier == "logistic":
        link = fit.coef.iloc[0] + test[fit.selected] @ fit.coef.iloc[1:]
        np.testing.assert_allclose(fit.predict(test, "link"), link, atol=1e-6)


def test_misrankings_count_pairs(weak, fit):
    loss = fit.ranking["loss"]
    real, rest = loss[weak.truth].to_numpy(), loss.drop(weak.truth).to_numpy()
    found = fit.misrankings(weak.truth)
    assert found.count == pytest.approx((rest < real[:, None]).sum(), abs=1)
    assert found.pairs == 200 * 1800
    assert found.auc == pytest.approx(roc_auc_score(loss.index.isin(weak.truth), -loss), abs=1e-5)
    assert fit.misrankings(np.arange(2000) < 200) == found
    assert fit.misrankings(pd.Series(loss.index.isin(weak.truth), loss.index)) == found
    for truth in ([], ["x0"], [True, False]):
        with pytest.raises(wf.ArgumentError, match="truth"):
            fit.misrankings(truth)


def test_selection_ignores_order_scale_and_labels(weak, fit):
    other = weak.data.iloc[::-1, ::-1] * 7 + 3
    other["y"] = np.where(weak.data["y"][::-1], "a", "b")
    assert wf.rank_features("y ~ .", other, cut="threshold").selected == fit.selected


@pytest.mark.parametrize("cut", RULES)
def test_workers_do_not_change_the_result(cut, monkeypatch):
    monkeypatch.setattr("widefit._engine.matrix.columns._READ_CELLS", 1)
    monkeypatch.setattr("widefit._methods.ranking.scan.SCAN_CELLS", 5000)
    x, y = noise(40, 600)
    one, two = (wf.rank_features(x=x, y=y, cut=cut, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_series_equal(one.coef, two.coef, check_exact=True)


def test_a_fixed_cut_draws_the_same_scrambles_when_asked(fit):
    fixed = fit.update(cut=0.05)
    assert len(fixed.selected) == 100
    assert pickle.loads(pickle.dumps(fixed)).share == fit.share


def test_centroids_do_not_depend_on_the_batches(fit, monkeypatch):
    monkeypatch.setattr(centroid, "_CELLS", 1)
    monkeypatch.setattr(centroid, "_HELD_CELLS", 1)
    pd.testing.assert_series_equal(fit.update().coef, fit.coef, rtol=1e-9)


def test_prediction_in_blocks(monkeypatch):
    x, y = noise(40, 300)
    fit = wf.rank_features(x=x, y=y, cut=120)
    monkeypatch.setattr("widefit._engine.model.predictor._BLOCK_CELLS", 500)
    new = x.copy()
    new[4, fit._model.support[77]] = new[5, fit._model.fits.order[-1]] = np.nan
    for kind in ("response", "prob", "link"):
        whole, parts = fit.predict(pd.DataFrame(new), kind), fit.predict(new, kind)
        assert np.flatnonzero(pd.DataFrame(parts).isna().any(axis=1)).tolist() == [4]
        np.testing.assert_allclose(parts.astype(float), whole.astype(float), atol=1e-10)
    assert fit.predict(x[:0]).empty


def test_scramble_test_has_power_and_holds_its_level(fit):
    test = fit.scramble_test(19)
    assert test.pvalue == 0.05 and set(test.terms["term"]) == set(fit.selected)
    x, y = noise(40, 1000)
    x[:, 0] += 3 * y
    single = wf.rank_features(x=x, y=y, cut=3).scramble_test(19)
    assert single.pvalue == single.terms["pvalue"][0] == 0.05
    nulls = (noise(20, 50, seed=s) for s in range(60))
    pvalues = [wf.rank_features(x=x, y=y, cut=3).scramble_test(9).pvalue for x, y in nulls]
    assert 0.43 < np.mean(pvalues) < 0.67


def test_summary_says_when_a_strong_feature_is_drowned(fit):
    x, y = noise(80, 1000)
    x += 2 * x[:, -1:]
    x[:, 0] = x[:, 0] / 3 + 2 * y
    drowned = wf.rank_features(x=x, y=y, cut=0.5)
    assert "drown" in str(drowned.summary())
    assert "drown" not in str(drowned.update(cut=1).summary()) + str(fit.summary())


def test_summary_says_when_the_chi_square_misleads():
    x, y = noise(14, 1500, classes=3)
    few = wf.rank_features(x=x, y=y)
    assert "overstates the evidence" in " ".join(str(few.summary()).split())
    assert np.mean(few.ranking["pvalue"] < 0.01) < 0.015


@pytest.mark.parametrize("cut", [*RULES, 1])
@pytest.mark.parametrize("case", ["one feature", "constant", "ten classes"])
def test_every_member_works_at_the_edges(cut, case):
    x, y = {
        "one feature": noise(6, 1),
        "constant": (np.ones((12, 3)), np.arange(12) % 3 == 0),
        "ten classes": noise(20, 15, classes=10),
    }[case]
    fit = wf.rank_features(x=x, y=y, cut=cut)
    np.testing.assert_allclose(fit.predict(x, "prob").sum(axis=1), 1)
    assert np.isfinite(fit.tidy()["estimate"]).all() and np.isfinite(fit.residuals).all()
    assert fit.tuning["chosen"].sum() == 1 and fit.glance()["n_selected"][0] == len(fit.selected)
    assert 0 <= fit.share <= 1 and 0 < fit.scramble_test(3).pvalue <= 1
    assert "Selected" in fit.summary().to_markdown()
    if case == "constant":
        assert fit.selected == [] and not fit.fitted.any()
    if case != "one feature" and cut in ("blocks", 1):
        assert all(fit.plot(kind).get_xlabel() for kind in KINDS)
        plt.close("all")


def test_stability_reruns_the_cut():
    x, y = noise(40, 100)
    x[:, 7] += 4 * y
    frequency = wf.rank_features(x=x, y=y, cut=2).stability(10).frequency
    assert frequency["x8"] == 1 and frequency.sum() == pytest.approx(2)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"cut": cut} for cut in ("block", 0, 2.5, True, 11, None)),
        *({"alpha": alpha} for alpha in (0, 1, 5e-8)),
        {"limit": 0},
        {"classifier": "lda"},
        {"standardize": False, "classifier": "svm"},
    ],
)
def test_bad_arguments_are_named(wrong):
    x, y = noise(20, 10)
    with pytest.raises(wf.ArgumentError, match=next(iter(wrong))):
        wf.rank_features(x=x, y=y, **wrong)


def test_a_dense_classifier_on_too_many_features_is_refused(monkeypatch):
    monkeypatch.setattr(sizes, "MOST_DENSE_CELLS", 100)
    x, y = noise(20, 10)
    with pytest.raises(wf.TooLargeError, match="`limit` to at most 5"):
        wf.rank_features(x=x, y=y, cut=6, classifier="svm")
