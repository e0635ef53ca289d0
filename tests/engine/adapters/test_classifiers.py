"""The `classifier=` argument, against scikit-learn used directly."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from widefit import ArgumentError
from widefit._engine.adapters.classifiers import NAMES, check_classifier, fit_classifier


def clusters(n_classes, n=90, seed=0):
    codes = np.arange(n) % n_classes
    x = np.random.default_rng(seed).standard_normal((n, 3)) + 4 * np.eye(3)[codes]
    return x * [1, 100, 0.01] + 5, codes


def fit(classifier, x, y, n_classes, seed=0, **study):
    return fit_classifier(classifier, x, y, n_classes, np.random.default_rng(seed), **study)


@pytest.mark.parametrize("classifier", [*NAMES, RidgeClassifier()], ids=str)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_probabilities_find_the_classes(classifier, n_classes):
    new, truth = clusters(n_classes, seed=1)
    probabilities = fit(classifier, *clusters(n_classes), n_classes)(new)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert np.mean(probabilities.argmax(axis=1) == truth) > 0.9


@pytest.mark.parametrize("n_classes", [2, 3])
def test_logistic_equals_a_pipeline_and_its_linear_form(n_classes):
    x, codes = clusters(n_classes)
    model = fit("logistic", x, codes, n_classes)
    peer = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-10)).fit(x, codes)
    np.testing.assert_allclose(model(x), peer.predict_proba(x), atol=1e-4)
    values = model.linear_form().coefficients()
    link = values[0] + x @ values[1:]
    expected = expit(np.hstack([-link, link])) if n_classes == 2 else softmax(link, axis=1)
    np.testing.assert_allclose(model(x), expected, atol=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_regression_follows_the_units_of_the_response(name):
    x, _ = clusters(3)
    y = x[:, 0] + x[:, 1] / 100
    fitted = fit(name, x, y, 0)(x)[:, 0]
    assert np.mean((fitted - y) ** 2) < 0.15 * y.var()
    np.testing.assert_allclose(fit(name, x, 1024 * y, 0)(x)[:, 0], 1024 * fitted)


@pytest.mark.parametrize("name", NAMES)
def test_absent_class_one_row_class_and_constant_column(name):
    x = np.column_stack([[0.0, 0.1, 0.2, 5.0], np.full(4, 0.1)])
    probabilities = fit(name, x, np.array([0, 0, 0, 2]), 3)(x + np.array([0, 9]))
    assert np.all(probabilities[:, 1] == 0)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities[3, 2] > probabilities[0, 2]


def test_own_estimator_is_copied_and_seeded():
    x, codes = clusters(3)
    new = clusters(3, seed=1)[0]
    own = make_pipeline(StandardScaler(), ExtraTreesClassifier(3))
    first, again, other = (fit(own, x, codes, 3, seed)(new) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert own[-1].random_state is None and not hasattr(own[-1], "classes_")
    assert fit(ExtraTreesClassifier(3, random_state=7), x, codes, 3).estimator.random_state == 7


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_convergence_is_reported():
    x, codes = clusters(2)
    assert fit("logistic", x, codes, 2).converged
    assert not fit(LogisticRegression(max_iter=1), x, codes, 2).converged


@pytest.mark.parametrize(
    ("value", "numeric", "message"),
    [
        ("lda", False, "must be one of 'logistic'"),
        (None, False, "must be one of"),
        (LogisticRegression, False, r"Give an instance: LogisticRegression\(\)"),
        (LinearRegression(), False, "not a scikit-learn classifier"),
        (LogisticRegression(), True, "not a scikit-learn regressor"),
    ],
)
def test_bad_classifiers_are_refused(value, numeric, message):
    with pytest.raises(ArgumentError, match=message):
        check_classifier(value, numeric)


@pytest.mark.parametrize("labels", [[2, 1], ["low", "mid", "high"], [True, False]], ids=str)
@pytest.mark.parametrize("kind", [LogisticRegression, RidgeClassifier])
def test_class_weights_are_keyed_by_the_labels(labels, kind):
    x, codes = clusters(len(labels))
    x = x[:, ::-1][:, :1] + np.random.default_rng(1).normal(size=(90, 1))
    named = check_classifier(kind(class_weight={labels[1]: 9}), labels=labels)
    expected = fit(kind(class_weight={1: 9}), x, codes, len(labels))(x)
    np.testing.assert_allclose(fit(named, x, codes, len(labels))(x), expected, atol=1e-3)


def test_a_class_weight_for_no_label_is_refused():
    named = check_classifier(LogisticRegression(class_weight={0: 9}), labels=[1, 2])
    with pytest.raises(ArgumentError, match=r"to the classes \[1, 2\]"):
        fit(named, *clusters(2), 2)


def test_row_weights_reach_the_estimator_or_are_refused():
    x, codes = clusters(2)
    weights = np.random.default_rng(0).integers(1, 4, 90)
    own = make_pipeline(LogisticRegression(C=1 / weights.mean(), tol=1e-10))
    repeated = fit(own, x.repeat(weights, axis=0), codes.repeat(weights), 2)
    piped = check_classifier(make_pipeline(LogisticRegression(tol=1e-10)), labels=["a", "b"])
    for classifier in ("logistic", piped):
        weighted = fit(classifier, x, codes, 2, weights=7.0 * weights)
        np.testing.assert_allclose(weighted(x), repeated(x), atol=1e-4)
    with pytest.raises(ArgumentError, match="KNeighborsClassifier takes no row weights"):
        fit("knn", x, codes, 2, weights=weights)


def test_calibration_keeps_groups_whole():
    groups = np.arange(120) % 40
    x = np.random.default_rng(0).normal(size=(40, 30))[groups]
    leaky, honest = (fit(SVC(), x, groups % 2, 2, groups=g) for g in (None, groups))
    assert all(not set(groups[a]) & set(groups[b]) for a, b in honest.estimator.cv)
    assert leaky(x)[1::2, 1].mean() > 0.9 > honest(x)[1::2, 1].mean()
