"""The simulators of srp and sda have the moments that their designs state."""

import pickle

import numpy as np
import pytest

import widefit as wf


@pytest.mark.parametrize(
    ("example", "p", "true", "noise", "correlations"),
    [
        (1, 30, 15, 1, {(0, 4): 0.5, (4, 5): 0, (15, 16): 0}),
        (3, 30, 20, 1, {(0, 29): 0.5}),
        (4, 60, 50, 1.5, {(0, 49): 0.2, (49, 50): 0}),
        (5, 310, 50, 1.5, {(0, 1): 0.2, (50, 99): 0.54 / 1.54, (200, 299): 0.32, (300, 301): 0}),
    ],
)
def test_regression_examples(example, p, true, noise, correlations):
    sim = wf.simulate.srp(example, n=8000, p=p)
    x = sim.data.iloc[:, 1:].to_numpy()
    assert len(sim.truth) == true
    assert (sim.data["y"] - sim.data[sim.truth] @ sim.coef).std() == pytest.approx(noise, rel=0.03)
    for (i, j), expected in correlations.items():
        assert np.corrcoef(x[:, i], x[:, j])[0, 1] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize(
    ("number", "true", "label", "correlations"),
    [
        (1, 60, 1, {(0, 1): 0}),
        (2, 50, 1, {(0, 1): 1 / 1.64, (20, 21): 2 / 2.64, (0, 40): 0}),
        (3, 20, 2, {(0, 2): 0.36, (99, 100): 0, (100, 101): 0.6}),
        (4, 30, 2, {(0, 1): 0.9, (99, 100): 0}),
        (4, 30, 3, {(0, 50): 0.6, (99, 100): 0}),
    ],
)
def test_class_simulations(number, true, label, correlations):
    sim = wf.simulate.sda(number, n=12_000, p=130)
    means = sim.data.groupby("y", observed=True).mean()
    assert len(sim.truth) == true
    assert np.ptp(means.drop(columns=sim.truth), axis=0).max() < 0.2
    assert np.median(np.ptp(means[sim.truth], axis=0)) > 0.8
    fresh = sim.draw(12_000)
    np.testing.assert_allclose(fresh.groupby("y", observed=True).mean(), means, atol=0.2)
    x = fresh[fresh["y"] == label].iloc[:, 1:].to_numpy()
    for (i, j), expected in correlations.items():
        assert np.corrcoef(x[:, i], x[:, j])[0, 1] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("name", ["srp", "sda"])
def test_seeded_and_picklable(name):
    simulate = getattr(wf.simulate, name)
    sim = pickle.loads(pickle.dumps(simulate(3, seed=4)))
    assert sim.data.equals(simulate(3, seed=4).data)
    assert not sim.data.equals(simulate(3, seed=5).data)
    assert not sim.draw(len(sim.data), 4).equals(sim.data)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("srp", {"example": 2}, "1, 3, 4 or 5"),
        ("srp", {"example": 1, "rho": 0.5}, "Example 3 only"),
        ("srp", {"example": 5, "p": 100}, "at least 300"),
        ("sda", {"simulation": 5}, "from 1 to 4"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(wf.ArgumentError, match=message):
        getattr(wf.simulate, name)(**arguments)
