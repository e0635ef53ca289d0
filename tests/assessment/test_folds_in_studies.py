import numpy as np
import pytest
from sklearn import metrics, model_selection
from sklearn.calibration import calibration_curve
from sklearn.linear_model import LinearRegression

import widefit as wf

WHO = np.arange(60) // 3


@pytest.fixture
def ols(table):
    return wf.sis("y ~ a + b", table, keep=["a", "b"], tune="bic")


@pytest.fixture
def labelled(table):
    return table.assign(y=np.where(table.y + 3 * table.c > 1, "yes", "no")).drop(columns="c")


def test_resampling_inherits_the_groups(ols):
    fit = ols.update(groups=WHO)
    cv = wf.cross_validate(fit)
    assert cv.predictions.groupby(WHO)["fold"].nunique().max() == 1
    assert cv.predictions.equals(wf.cross_validate(ols, groups=WHO).predictions)
    assert "subjects kept whole" in str(cv)
    assert "subjects kept whole" in str(fit.stability(2))
    centres = wf.cross_validate(fit, groups=WHO // 2).predictions
    assert centres.groupby(WHO // 2)["fold"].nunique().max() == 1
    with pytest.raises(wf.ArgumentError, match="parts rows that the fit's own"):
        fit.stability(groups=np.arange(60) % 10)


def test_a_subjects_number_may_not_be_a_feature(table):
    fit = wf.sis("y ~ .", table.assign(who=WHO), tune="bic")
    with pytest.raises(wf.ArgumentError, match="uses as a feature"):
        wf.cross_validate(fit, groups="who")
    assert wf.cross_validate(fit.update(groups="who"), groups="who").folds["rows"].sum() == 60


def test_groups_of_different_sizes_are_split_anew_each_time(ols):
    centres = np.repeat(np.arange(8), np.arange(4, 12))
    cv = wf.cross_validate(ols, 3, repeats=6, groups=centres)
    assert len({tuple(part["fold"]) for _, part in cv.predictions.groupby("repeat")}) > 4
    assert cv.folds["rows"].between(13, 27).all()


def test_measures_are_weighted(labelled):
    w = labelled["pos"]
    cv = wf.cross_validate(wf.sis("y ~ . - pos", labelled, weights=w, tune="bic"))
    out, means = cv.predictions.assign(w=w), cv.metrics["mean"]
    assert means["error"] == pytest.approx(np.average(out.observed != out.predicted, weights=w))
    areas = [
        metrics.roc_auc_score(f.observed, f.prob_yes, sample_weight=f.w)
        for _, f in out.groupby("fold")
    ]
    assert means["auc"] == pytest.approx(np.mean(areas))
    assert f"error of {w.groupby(labelled.y).sum().min() / w.sum():.3g}" in " ".join(
        str(cv).split()
    )
    x, y = cv.plot("roc").lines[1].get_data()
    assert metrics.auc(x, y) == pytest.approx(means["auc"], abs=0.003)


@pytest.mark.parametrize(
    "splitter",
    [
        model_selection.KFold(4, shuffle=True, random_state=1),
        model_selection.RepeatedKFold(n_splits=3, n_repeats=2, random_state=1),
        model_selection.ShuffleSplit(3, test_size=0.4, random_state=1),
        model_selection.TimeSeriesSplit(3),
    ],
    ids=lambda splitter: type(splitter).__name__,
)
def test_a_splitter_gives_scikit_learns_errors(ols, table, splitter):
    cv = wf.cross_validate(ols, splitter)
    scores = model_selection.cross_val_score(
        LinearRegression(),
        table[["a", "b"]],
        table.y,
        cv=splitter,
        scoring="neg_mean_squared_error",
    )
    np.testing.assert_allclose(cv.folds["rmse"] ** 2, -scores)
    assert len(cv.predictions) == cv.folds["rows"].sum()
    assert cv.metrics.notna().all(axis=None)
    assert type(splitter).__name__ in str(cv)
    assert cv.plot("predictions").collections


def test_a_fold_for_each_row(ols, table):
    folds = 3 - np.arange(60) % 3
    assert wf.cross_validate(ols, folds).predictions["fold"].tolist() == folds.tolist()
    assert wf.cross_validate(ols, "g").folds["rows"].tolist() == table.groupby("g").size().tolist()
    grouped = ols.update(groups=WHO)
    assert len(wf.cross_validate(grouped, model_selection.GroupKFold(4)).folds) == 4
    for fit, arguments, message in [
        (grouped, [folds], "parts the rows"),
        (grouped, [model_selection.KFold(7)], "parts the rows"),
        (ols, [folds, 2], "`repeats` applies only"),
        (ols, [np.ones(60)], "two different values"),
        (ols, [np.arange(60) < 2], "would leave 2 rows"),
        (ols, [model_selection.GroupKFold(4)], "cannot split the 60 rows"),
        (ols, [model_selection.PredefinedSplit(np.arange(70) % 2)], "cannot split the 60 rows"),
    ]:
        with pytest.raises(wf.WidefitError, match=message):
            wf.cross_validate(fit, *arguments)


def test_calibration_equals_scikit_learn(labelled, ols):
    fit = wf.sis("y ~ a + b", labelled, keep=["a", "b"], tune="bic")
    cv = wf.cross_validate(fit)
    out = cv.predictions
    expected = calibration_curve(out.observed == "yes", out.prob_yes, n_bins=3, strategy="quantile")
    np.testing.assert_allclose(cv.plot("calibration").lines[1].get_data(), expected[::-1])
    assert "pooled" in wf.cross_validate(fit, 60).plot("roc").get_title("left")
    with pytest.raises(wf.ArgumentError, match="needs a response of classes"):
        wf.cross_validate(ols).plot("roc")
