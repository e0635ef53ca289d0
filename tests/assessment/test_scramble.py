import numpy as np
import pytest
from scipy.stats import kstest

import widefit as wf
from widefit._assessment.reruns import stream
from widefit._engine.folds.splits import permutation


def test_a_scramble_is_the_whole_fit_on_a_permuted_response(table):
    test = wf.sis("y ~ .", table, tune="ebic").scramble_test(5)
    for number, statistic in enumerate(test.null):
        order = permutation(np.zeros(60, dtype=int), stream(0, "scramble", number))
        again = wf.sis("y ~ .", table.assign(y=table.y.to_numpy()[order]), tune="ebic")
        assert again.scramble_test(1).statistic == pytest.approx(statistic)
    assert test.pvalue == (1 + np.sum(test.null >= test.statistic)) / 6
    assert "EBIC" in str(test.summary())


def test_pvalues_are_uniform_on_noise():
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        fit = wf.sis(x=rng.normal(size=(30, 100)), y=rng.normal(size=30), seed=seed)
        pvalues.append(fit.scramble_test(9).pvalue - rng.random() / 10)
    assert kstest(pvalues, "uniform").pvalue > 0.01


def test_strata_remove_a_batch_effect(table):
    rng = np.random.default_rng(0)
    batch = np.arange(60) % 2
    data = table.assign(batch=batch, a=table.a + 4 * batch, y=rng.normal(size=60) + 4 * batch)
    fit = wf.sis("y ~ . - batch", data)
    assert fit.scramble_test(39).pvalue == 1 / 40
    within = fit.scramble_test(39, strata="batch")
    assert within.pvalue > 0.05
    np.testing.assert_array_equal(fit.scramble_test(39, strata=batch).null, within.null)
    assert "within 6 strata" in str(fit.scramble_test(2, strata=["batch", "g"]).summary())


def test_adjusted_pvalues_separate_real_terms_from_lucky_ones():
    sim = wf.simulate.sis(1, n=100, p=300)
    terms = wf.sis("y ~ .", sim.data, tune="aic", penalty="lasso").scramble_test(39).terms
    real = terms["term"].isin(sim.truth)
    assert (terms["pvalue"][real] == 1 / 40).all()
    assert terms["pvalue"][~real].min() > 0.05


def test_refusals(table):
    fit = wf.sis("y ~ .", table)
    for n in (0, 2.5, 10**9):
        with pytest.raises(wf.ArgumentError, match="`n` must be a whole number"):
            fit.scramble_test(n)
    with pytest.raises(wf.ArgumentError, match="constant within each"):
        fit.scramble_test(strata=np.arange(60))


def test_stability_counts_selections_on_halves(table):
    data = table.assign(y=table.y + 0.3 * table.c)
    result = wf.sis("y ~ .", data, tune="ebic").stability(40)
    assert (result.frequency[["a", "b", "g[T.v]"]] == 1).all()
    assert 0.2 < result.frequency["c"] < 1
    assert result.frequency.drop(["a", "b", "c", "g[T.v]"]).sum() < 0.3
    assert result.frequency.is_monotonic_decreasing
    with pytest.raises(wf.DataError, match="at least 12 rows"):
        wf.sis("y ~ a", table.head(10)).stability()
