import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import log_loss, roc_auc_score

from widefit._engine.folds import splits
from widefit._engine.matrix.columns import Columns
from widefit._engine.model import metrics
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample


def classes(y, groups=None):
    return Sample(Columns(np.zeros((len(y), 1))), y, "classes", y.max() + 1, groups=groups)


@given(st.lists(st.integers(2, 30), min_size=2, max_size=5), st.integers(2, 4), st.integers(0, 99))
def test_folds_partition_the_rows_and_balance_every_class(sizes, count, seed):
    y = np.repeat(np.arange(len(sizes)), sizes)
    parts = splits.folds(classes(y), count, np.random.default_rng(seed))
    assert sorted(np.concatenate([test for _, test in parts])) == list(range(len(y)))
    counts = np.array([np.bincount(y[test], minlength=len(sizes)) for _, test in parts])
    assert np.ptp(counts, axis=0).max() <= 1
    assert np.ptp(counts.sum(axis=1)) <= 1


@given(st.integers(0, 99))
def test_groups_stay_whole_and_classes_spread(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(20), rng.integers(1, 5, 20))
    numbers = splits.fold_numbers(classes(groups % 2, groups), 4, rng)
    assert all(len(set(numbers[groups == g])) == 1 for g in range(20))
    assert all(set(groups[numbers == k] % 2) == {0, 1} for k in range(4))


@given(st.integers(0, 99))
def test_a_permutation_stays_within_strata(seed):
    rng = np.random.default_rng(seed)
    strata = rng.integers(0, 3, 40)
    order = splits.permutation(strata, rng)
    assert sorted(order) == list(range(40)) != order.tolist()
    assert (strata[order] == strata).all()


def test_measures_equal_scikit_learn():
    rng = np.random.default_rng(0)
    y, prob = rng.integers(0, 3, 80), rng.integers(1, 4, (80, 3)) * 1.0
    prob /= prob.sum(axis=1, keepdims=True)
    found = classes(y).outcome.measures(Prediction(prob.argmax(axis=1), prob))
    assert np.isclose(found["auc"], roc_auc_score(y, prob, multi_class="ovr"))
    assert np.isclose(found["log_loss"], log_loss(y, prob))


def test_concordance_equals_counting_pairs():
    rng = np.random.default_rng(0)
    time, event, risk = rng.integers(0, 9, 400), rng.integers(0, 2, 400), rng.integers(0, 9, 400)
    scores = [
        (risk[i] > risk[j]) + (risk[i] == risk[j]) / 2
        for i in np.flatnonzero(event)
        for j in range(400)
        if time[j] > time[i] or (time[j] == time[i] and not event[j])
    ]
    sample = Sample(Columns(risk[:, None]), np.column_stack([time, event]), "survival")
    assert np.isclose(metrics.concordance(sample, risk), np.mean(scores))


def test_a_subject_with_a_rare_class_goes_back_whole():
    groups, y = np.repeat(np.arange(9), 3), np.r_[2, np.arange(26) % 2]
    sample = Sample(Columns(np.zeros((27, 1))), y, "classes", 3, groups=groups)
    for seed in range(30):
        train, test = splits.holdout(sample, 2, np.random.default_rng(seed))
        assert 0 in train
        assert not set(groups[train]) & set(groups[test])
