import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import widefit as wf

CLASSIFIERS = [
    "SISClassifier",
    "SDAClassifier",
    "MASSClassifier",
    "PatternSearchClassifier",
    "FeatureRanker",
]

# These two compare tuned fits, and scikit-learn exempts its own tuned estimators likewise.
NOT_COUNTS = {
    f"check_sample_weight_equivalence_on_{storage}_data": "Tuning holds out a weighted row whole, "
    "but would spread its copies over the folds and count each as an observation."
    for storage in ("dense", "sparse")
}


@pytest.fixture
def xy(table):
    return table[list("abcde")], np.where(table.a - table.b > 0, "up", "down")


@pytest.mark.parametrize("name", wf.estimators.__all__)
def test_scikit_learns_own_checks(name):
    estimator = getattr(wf.estimators, name)()
    estimator_checks.check_estimator(estimator, on_skip=None, expected_failed_checks=NOT_COUNTS)
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)
    estimator_checks.check_transformer_get_feature_names_out_pandas(name, estimator)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_reducing_step_in_a_grid_search(name, xy):
    step = getattr(wf.estimators, name)()
    pipeline = make_pipeline(step, LogisticRegression()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {f"{name.lower()}__seed": [0, 1]}, cv=2, error_score="raise")
    assert search.fit(*xy).best_score_ > 0.6
    reducer = search.best_estimator_[0]
    assert list(reducer.transform(xy[0])) == list(reducer.get_feature_names_out())


def test_estimators_equal_their_functions(table, xy):
    x, labels = xy
    for model, fit in [
        (wf.estimators.SISRegressor(), wf.sis(x=x, y=table.y)),
        (wf.estimators.SRPRegressor(), wf.srp(x=x, y=table.y)),
    ]:
        np.testing.assert_allclose(model.fit(x, table.y).predict(x), fit.fitted)
        np.testing.assert_allclose(x @ model.coef_ + model.intercept_, fit.fitted)
        assert list(model.get_feature_names_out()) == fit.selected
    model = wf.estimators.SISClassifier().fit(x, labels)
    np.testing.assert_allclose(model.predict_proba(x), wf.sis(x=x, y=labels).predict(type="prob"))


@pytest.mark.parametrize("name", wf.estimators.__all__)
def test_weights_and_groups_reach_the_fit(name, table, xy):
    x, y = xy[0], xy[1] if name in [*CLASSIFIERS, "BlendClassifier"] else table.y
    weights, groups = table.pos * (table.index >= 6), np.arange(60) // 3
    model = getattr(wf.estimators, name)().fit(x, y, sample_weight=weights, groups=groups)
    sample = model.result_._design.sample
    np.testing.assert_array_equal(sample.weights, weights[6:])
    np.testing.assert_array_equal(sample.groups, groups[6:] - 2)
    with pytest.raises(wf.DataError, match="`X` and `sample_weight`"):
        model.fit(x, y, sample_weight=weights[::-1])


def test_weights_equal_scikit_learns_without_selection(table, xy):
    model = wf.estimators.SISRegressor(keep=list("abcde")).fit(xy[0], table.y, table.pos)
    np.testing.assert_allclose(model.coef_, LinearRegression().fit(xy[0], table.y, table.pos).coef_)


def test_patterns_are_products_of_cut_columns(xy):
    model = wf.estimators.PatternSearchClassifier().fit(*xy)
    above = xy[0] > xy[0].median()
    expected = [above[name.split(":")].all(axis=1) for name in model.get_feature_names_out()]
    np.testing.assert_array_equal(model.transform(xy[0]).T, expected)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_missing_values_need_the_median(name, xy):
    x = xy[0].mask(np.eye(60, 5, dtype=bool))
    with pytest.raises(ValueError, match="NaN"):
        getattr(wf.estimators, name)().fit(x, xy[1])
    assert getattr(wf.estimators, name)(missing="median").fit(x, xy[1]).score(x, xy[1]) > 0.7
