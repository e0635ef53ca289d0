"""The predictor, against the same sums by hand."""

import numpy as np
import pytest
from scipy.special import expit, softmax

from widefit._engine.model import predictor
from widefit._engine.model.predictor import Affine, Link, Predictor

RNG = np.random.default_rng(0)
X, COLUMNS = RNG.normal(size=(30, 9)), np.array([7, 2, 4])


def linear(outputs):
    return Affine(RNG.normal(size=3), RNG.normal(size=(3, outputs)), RNG.normal(size=outputs))


def predict(model, x=X, offset=None):
    return model.predict(lambda columns: x[:, columns], len(x), offset)


@pytest.mark.parametrize("cells", [2**22, 40])
def test_links(cells, monkeypatch):
    monkeypatch.setattr(predictor, "_BLOCK_CELLS", cells)
    one, three = linear(1), linear(3)
    eta, etas = (np.c_[np.ones(30), X[:, COLUMNS]] @ f.coefficients() for f in (one, three))
    counts = predict(Predictor(COLUMNS, one, Link("log")), offset=X[:, 0])
    np.testing.assert_allclose(counts.response, np.exp(eta[:, 0] + X[:, 0]))
    two = predict(Predictor(COLUMNS, one, Link("logit", 2.0)))
    np.testing.assert_allclose(two.prob, expit(2 * eta * [-1, 1]))
    assert (two.response == (eta[:, 0] > 0)).all()
    several = predict(Predictor(COLUMNS, three.contrasted(), Link("logit")))
    np.testing.assert_allclose(several.prob, softmax(etas, axis=1))
    np.testing.assert_allclose(several.link.sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("with_scores", [False, True])
def test_a_gap_is_filled_or_spoils_its_own_row_alone(with_scores):
    parts = COLUMNS, linear(1), Link("logit"), linear(2) if with_scores else None
    holed, filled = X.copy(), X.copy()
    holed[3, 2], holed[5, 0], filled[3, 2] = np.nan, np.nan, 20.0
    found = predict(Predictor(*parts), holed)
    assert np.flatnonzero(~found.known).tolist() == [3] and found.response[3] == -1
    imputed = predict(Predictor(*parts, fills=np.array([10.0, 20.0, 30.0])), holed)
    np.testing.assert_array_equal(imputed.link, predict(Predictor(*parts), filled).link)
