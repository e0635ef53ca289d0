"""The simulated designs have the distributions and the truth that they claim."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import widefit as wf


@pytest.mark.parametrize(
    ("example", "flip"), [(1, ()), (2, ()), (1, "x3"), (1, ["x1", "x4", "x5"]), (2, "x3")]
)
def test_logistic_regression_on_the_truth_recovers_its_coefficients(example, flip):
    sim = wf.simulate.patternsearch(example, 40_000, flip=flip)
    basis = pd.DataFrame({term: sim.data[term.split(":")].prod(axis=1) for term in sim.truth})
    fit = sm.Logit(sim.data["y"], sm.add_constant(basis)).fit(disp=0)
    assert ((fit.params - sim.coef).abs() / fit.bse)[sim.truth].max() < 4


def test_example_two_has_the_papers_dependence():
    data = wf.simulate.patternsearch(2).draw(100_000)
    np.testing.assert_allclose(data.groupby("x1")["x3"].mean(), [0.5, 0.7], atol=0.01)
    rates = data.groupby(data["x2"] + data["x3"])["x5"].mean()
    np.testing.assert_allclose(rates, [0.3, 0.5, 0.7], atol=0.015)


def test_shapes_seeds_and_planted_patterns():
    assert wf.simulate.patternsearch(1).data.shape == (1000, 8)
    assert wf.simulate.patternsearch(2).data.shape == (2000, 9)
    first, again, other = (wf.simulate.patternsearch(seed=seed).data for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert wf.simulate.patternsearch(p=30, patterns={"x30:x4": 2}).truth == ["x4:x30"]
    assert wf.simulate.patternsearch(patterns={}).truth == []


@pytest.mark.parametrize(
    "options", [{"example": 3}, {"p": 6}, {"n": 0}, {"flip": "x9"}, {"patterns": {"a": 1}}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(wf.ArgumentError, match=f"`{next(iter(options))}`"):
        wf.simulate.patternsearch(**options)
