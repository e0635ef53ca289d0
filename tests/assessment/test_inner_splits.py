"""Every split inside a fit keeps subjects whole."""

import sys

import numpy as np
import pytest
from sklearn.svm import LinearSVC

import widefit as wf
from widefit._engine.folds import splits

WHO = np.arange(96) // 4
QUICK = {"iterations": 10, "searches": 1}
CALLS = [
    ("sis", {}),
    ("sis", {"tune": "cv"}),
    ("sis", {"tune": "cv", "variant": "aggressive"}),
    ("blend", {}),
    ("blend", {"size": 5}),
    ("srp", {"splits": 2}),
    ("spls", {"splits": 2}),
    ("sda", {"splits": 2}),
    ("mass", QUICK),
    ("mass", {**QUICK, "components": "cv"}),
    ("rank_features", {}),
    ("rank_features", {"cut": "blocks"}),
    ("rank_features", {"cut": 5, "classifier": "svm"}),
]


@pytest.fixture
def copies():
    """Noise with four near-copies of each subject, and two classes."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(24, 150))[WHO] + rng.normal(size=(96, 150)) / 100, WHO % 2


def nearest(rows, others):
    """The least root mean square distance between a row of each."""
    return np.sqrt(np.mean((rows[:, None] - others) ** 2, axis=2).min())


@pytest.mark.parametrize(("method", "options"), CALLS, ids=str)
def test_every_inner_split_knows_the_subjects(method, options, copies, monkeypatch):
    function, real, seen = getattr(wf, method), splits.fold_numbers, []  # Loads the modules.

    def watched(sample, count, rng):
        numbers = real(sample, count, rng)
        seen.append(sample.groups is not None and (np.bincount(numbers) % 4 == 0).all())
        return numbers

    for name, module in list(sys.modules.items()):
        if name.startswith("widefit.") and vars(module).get("fold_numbers") is real:
            monkeypatch.setattr(module, "fold_numbers", watched)
    function(x=copies[0], y=copies[1], groups=WHO, **options)
    assert seen
    assert all(seen)


@pytest.mark.parametrize(
    ("method", "options", "chance"),
    [
        ("sis", {"tune": "cv"}, np.log(2)),
        ("blend", {}, np.log(2)),
        ("srp", {}, 0.25),
        ("sda", {}, 0.5),
        ("patternsearch", {"order": 1}, np.log(2)),
        ("rank_features", {}, 0.25),
    ],
)
def test_the_tuning_score_is_at_chance_only_with_groups(method, options, chance, copies):
    x, y = copies
    fit = getattr(wf, method)(x=x > 0, y=y, groups=WHO, **options)
    assert fit.glance()["criterion"].item() > 0.7 * chance
    assert fit.update(groups=None).glance()["criterion"].item() < 0.4 * chance


@pytest.mark.parametrize(("method", "options"), [("mass", QUICK), ("rank_features", {"cut": 20})])
def test_a_classifier_is_calibrated_on_other_subjects(method, options, copies):
    distances = []

    class Watched(LinearSVC):
        def fit(self, X, y):
            self.seen_ = X
            return super().fit(X, y)

        def decision_function(self, X):
            if len(self.seen_) < len(WHO) > len(X):
                distances.append(nearest(X, self.seen_))
            return super().decision_function(X)

    fit = getattr(wf, method)(x=copies[0], y=copies[1], groups=WHO, classifier=Watched(), **options)
    assert min(distances) > 0.05
    fit.update(groups=None)
    assert min(distances) < 0.05
