from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import widefit as wf
from widefit._assessment.exchange import Exchange
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample

N = 120
NONE = np.zeros(N, dtype=np.intp)


@pytest.fixture
def sample():
    """The response tells each row from the others."""
    rng = np.random.default_rng(0)
    return Sample(Columns(rng.normal(size=(N, 8))), rng.normal(size=N), "numeric")


def scramble(sample, strata=NONE, seed=0):
    return Exchange.of(sample, strata).scrambled(sample, np.random.default_rng(seed))


def origin(sample, scrambled):
    """The row from which each response came."""
    return pd.Index(sample.y).get_indexer(scrambled.y)


@pytest.mark.parametrize("stored", [np.asarray, sparse.csc_array])
def test_features_keep_their_products_with_each_other_and_the_covariates(sample, stored):
    x = sample.x + 2 * sample.x[:, [1]]
    x[:, 5], x[:, 6] = 0.1, x[:, 1] - x[:, 4]
    sample = replace(sample, columns=Columns(stored(x)), keep=np.array([1, 4]))
    moved = scramble(sample)
    np.testing.assert_array_equal(moved.x[:, [1, 4]], x[origin(sample, moved)][:, [1, 4]])
    np.testing.assert_allclose(np.cov(moved.x.T), np.cov(x.T), atol=1e-12)
    assert (moved.x[:, 5] == 0.1).all()
    np.testing.assert_allclose(moved.columns.subset(np.arange(9)).take([4, 0]), moved.x[:9, [4, 0]])
    assert np.mean(moved.y == sample.y) < 0.4


def test_a_factor_is_matched_exactly_and_binary_features_stay_binary(sample):
    batch = np.arange(N) % 3
    x = np.column_stack([batch == 1, batch == 2, sample.x])
    by_batch = replace(sample, columns=Columns(x), keep=np.arange(2))
    moved = scramble(by_batch)
    assert (batch[origin(sample, moved)] == batch).all()
    assert moved.columns is by_batch.columns
    x = np.column_stack([sample.x[:, 0], sample.x > 0])
    moved = scramble(replace(sample, columns=Columns(x), keep=np.arange(1)))
    np.testing.assert_array_equal(moved.x[:, 1:], x[:, 1:])
    np.testing.assert_array_equal(moved.x[:, 0], x[origin(sample, moved), 0])


def test_rows_trade_with_those_of_like_weight_unless_the_response_sets_it(sample):
    weights = np.exp(sample.x[:, 0])
    moved = scramble(replace(sample, weights=weights))
    np.testing.assert_array_equal(moved.weights, weights[origin(sample, moved)])
    assert np.corrcoef(np.log(moved.weights), np.log(weights))[0, 1] > 0.95
    assert not Exchange.of(replace(sample, weights=np.exp(sample.y)), NONE).matched
    rare = 1 * (sample.y > 1)
    classes = replace(sample, y=rare, kind="classes", n_classes=2, weights=0.1 + 5 * rare)
    assert not Exchange.of(classes, NONE).matched


def test_survival_stays_within_its_strata_and_the_users(sample):
    own, users = np.arange(N) % 2, np.arange(N) % 3
    y = np.column_stack([1 + np.arange(N), np.arange(N) % 5 > 0])
    moved = scramble(replace(sample, y=y, kind="survival", strata=own, entry=y[:, 0] / 2), users)
    source = moved.y[:, 0] - 1
    assert (source % 6 == np.arange(N) % 6).all()
    assert (source != np.arange(N)).any()
    np.testing.assert_array_equal(moved.entry, moved.y[:, 0] / 2)


def test_whole_subjects_of_unequal_size_trade_their_responses(sample):
    who = np.random.default_rng(1).permutation(np.repeat(np.arange(15), np.arange(1, 16)))
    sample = replace(sample, y=1.0 * (7 * who % 15), groups=who)
    moved = scramble(sample, who % 2)
    given = pd.Series(moved.y).groupby(who).agg(["min", "max"])
    assert (given["min"] == given["max"]).all()
    assert sorted(given["min"][::2]) == sorted(set(sample.y[who % 2 == 0]))
    assert (moved.y != sample.y).any()


def test_a_response_that_varies_moves_within_subjects_unless_no_feature_does(sample):
    who = np.arange(N) // 4
    moved = scramble(replace(sample, groups=who))
    assert (who[origin(sample, moved)] == who).all()
    assert (moved.y != sample.y).any()
    genes = sample.x[who]
    moved = scramble(replace(sample, groups=who, columns=Columns(genes)))
    np.testing.assert_array_equal(moved.y, sample.y)
    np.testing.assert_array_equal(moved.x, moved.x[4 * who])
    assert sorted(moved.x[:, 0]) == sorted(genes[:, 0]) != moved.x[:, 0].tolist()
    assert (moved.x != genes).any()


def test_a_few_pairs_among_single_rows_are_scrambled_too(sample):
    who = np.append(np.arange(40) // 2, 20 + np.arange(80))
    y = np.append(np.arange(40) % 2, np.ones(80, dtype=int))
    moved = scramble(replace(sample, y=y, kind="classes", n_classes=2, groups=who))
    assert 0.2 < np.mean(moved.y[:40] != y[:40]) < 0.8


def study(seed, effect):
    """Age drives the response, and all features follow age. Only `x0` can add to it."""
    rng = np.random.default_rng(seed)
    age, own = rng.normal(size=N), rng.normal(size=(N, 10))
    data = pd.DataFrame(own + age[:, None]).add_prefix("x")
    return data.assign(age=age, y=rng.poisson(np.exp(1.5 + age + effect * own[:, 0])))


def test_an_effect_shows_beside_a_strong_covariate_and_noise_does_not():
    def run(seed, effect):
        fit = wf.sis("y ~ .", study(seed, effect), family="poisson", keep="age", tune="ebic")
        return fit.scramble_test(9)

    assert all(run(seed, 0.25).pvalue == 0.1 for seed in range(3))
    assert 0.35 < np.mean([run(seed, 0).pvalue for seed in range(12)]) < 0.75
    text = " ".join(str(run(0, 0)).split())
    assert "the response with its covariates, between rows, in" in text


def test_the_result_does_not_depend_on_workers_or_storage():
    data = study(0, 0.1)
    x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    fit = wf.sis(x=x, y=y, keep="x11", groups=np.arange(N) // 6, tune="ebic")
    null = fit.scramble_test(3).null
    np.testing.assert_array_equal(fit.scramble_test(3, n_jobs=2).null, null)
    np.testing.assert_allclose(fit.update(x=sparse.csc_array(x)).scramble_test(3).null, null)


def test_strata_that_leave_nothing_to_scramble(sample):
    who = np.arange(N) // 4
    with pytest.raises(wf.ArgumentError, match="constant within each subject and stratum"):
        Exchange.of(replace(sample, groups=who), np.arange(N) % 4)
    with pytest.raises(wf.ArgumentError, match="constant within each of the `strata`"):
        Exchange.of(replace(sample, y=1.0 * who, groups=who), who)
