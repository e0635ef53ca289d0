"""The designs of Hall, Jin and Miller have the moments that the paper gives."""

import numpy as np
import pytest

import widefit as wf


def test_section_5_3():
    sim = wf.simulate.rank_features()
    assert sim.data.shape == (100, 10_001) and sim.data["y"].sum() == 50
    assert len(sim.truth) == 1000 and 0 < sim.coef.min() < sim.coef.max() <= 0.35
    assert sim.coef.mean() == pytest.approx(0.175, abs=0.01)


def test_section_5_1_has_equal_shifts():
    sim = wf.simulate.rank_features(5.1, n=50, strength=0.8)
    assert sim.data.shape == (50, 1001)
    np.testing.assert_allclose(sim.coef, np.full(100, 0.8 * np.sqrt(20 / 50)))


def test_further_rows_have_the_shifts_and_the_correlation():
    sim = wf.simulate.rank_features("5.2", n=20, p=40, rho=-0.75, grouped=False)
    assert sim.truth != ["x1", "x2", "x3", "x4"]
    data = sim.draw(20_000)
    gaps = data.groupby("y").mean().diff().iloc[1]
    np.testing.assert_allclose(gaps, sim.coef.reindex(gaps.index, fill_value=0), atol=0.06)
    lags = np.abs(np.subtract.outer(np.arange(40), np.arange(40)))
    np.testing.assert_allclose(data[data["y"] == 0].iloc[:, 1:].cov(), (-0.75) ** lags, atol=0.06)


@pytest.mark.parametrize("wrong", [{"section": "5.4"}, {"rho": 2}, {"effects": "normal"}, {"n": 1}])
def test_bad_arguments(wrong):
    with pytest.raises(wf.ArgumentError, match=next(iter(wrong))):
        wf.simulate.rank_features(**wrong)
