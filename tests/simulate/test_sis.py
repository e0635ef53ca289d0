import numpy as np
import pytest
from scipy.special import expit, softmax

import widefit as wf


@pytest.mark.parametrize(("case", "bayes"), [(1, 0.1368), (2, 0.1074), (3, 0.1040)])
def test_logistic_designs_have_the_papers_bayes_errors(case, bayes):
    sim = wf.simulate.sis(case, "binomial", n=100_000, p=7)
    eta = sim.data[sim.truth] @ sim.coef
    assert expit(-eta.abs()).mean() == pytest.approx(bayes, abs=0.003)
    assert ((eta > 0) != sim.data.y).mean() == pytest.approx(bayes, abs=0.004)


def test_case_three_hides_x4():
    r = wf.simulate.sis(3, n=50_000, p=7).data.corr()
    np.testing.assert_allclose(
        [r.y.x4, r.x1.x4, r.x1.x6, r.x5.x6], [0, 0.5**0.5, 0.5, 0], atol=0.015
    )


def test_four_classes_have_the_papers_bayes_error():
    data = wf.simulate.sis(2, "multinomial", n=50_000, p=6).data
    t = data.iloc[:, 1:5].to_numpy() + np.outer(data.x5 * (2 / 3) ** 0.5, [1, -1, 1, -1])
    scores = 5 / 3**0.5 * (t[:, [3, 0, 1, 2]] - t)
    assert 1 - softmax(scores, axis=1).max(axis=1).mean() == pytest.approx(0.1373, abs=0.003)
    assert (scores.argmax(axis=1) + 1 != data.y).mean() == pytest.approx(0.1373, abs=0.005)


def test_further_rows_are_new_and_reproducible():
    sim = wf.simulate.sis(family="cox", n=2000, p=6)
    assert sim.draw(2000).equals(sim.draw(2000))
    assert not np.isin(sim.draw(2000).x1, sim.data.x1).any()
    assert 0.6 < sim.data.event.mean() < 0.73
