"""Weights, strata and entry times in the losses and the measures."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.metrics import roc_auc_score

from widefit._engine.families.binomial import Binomial
from widefit._engine.families.cox import Cox
from widefit._engine.families.gaussian import Gaussian
from widefit._engine.families.margins import Exponential, Hinge
from widefit._engine.families.multinomial import Multinomial
from widefit._engine.families.poisson import Poisson
from widefit._engine.families.robust import Absolute, Huber
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model import metrics
from widefit._engine.model.sample import Sample
from widefit._engine.screening import conditional
from widefit._engine.screening.marginal import marginal
from widefit._engine.solvers import newton

N = 120
LOSSES = {
    Gaussian: "numeric",
    Huber: "numeric",
    Absolute: "numeric",
    Poisson: "numeric",
    Binomial: 2,
    Exponential: 2,
    Hinge: 2,
    Multinomial: 3,
    Cox: "survival",
}


def sample_of(kind, rng):
    x = rng.normal(size=(N, 30))
    eta = x[:, 0] - x[:, 1] + rng.logistic(size=N)
    if kind == "survival":
        time = np.ceil(5 * rng.exponential(np.exp(-eta / 2)))
        y, entry = np.c_[time, rng.random(N) < 0.7], np.floor(time * rng.random(N)) - 0.5
        return Sample(Columns(x), y, kind, entry=entry, strata=rng.integers(0, 3, N))
    if kind == "numeric":
        return Sample(Columns(x), rng.poisson(np.exp(1 + eta / 4)) * 1.0, kind)
    return Sample(Columns(x), np.digitize(eta, [0, 1.5][: kind - 1]), "classes", kind)


@pytest.mark.parametrize("family", LOSSES)
def test_whole_weights_are_repeated_rows(family):
    rng = np.random.default_rng(0)
    plain, copies = sample_of(LOSSES[family], rng), rng.integers(1, 5, N)
    found = []
    for sample in replace(plain, weights=0.37 * copies), plain.subset(np.repeat(range(N), copies)):
        loss, z = family(sample), standardize(sample.x[:, :2], sample.weights)[0].T
        beside = conditional.recruit(sample.columns, loss, z, 3, exclude=np.arange(2))
        eta = newton.fit(loss, both := newton.with_intercept(loss, z)).beta.T @ both
        utility = marginal(sample.columns, loss).utility
        found.append(np.r_[utility, beside.gain / loss.n, loss.deviance(eta[None]) / loss.n])
    np.testing.assert_allclose(*found, atol=1e-7 if len(loss.widths) == 1 else 2e-3)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_strata_and_entry_equal_statsmodels(ties):
    sample = sample_of("survival", np.random.default_rng(1))
    (time, event), x = sample.y.T, sample.x[:, :3]
    peer = sm.PHReg(time, x, event, np.maximum(sample.entry, 0), sample.strata, ties=ties).fit()
    loss = Cox(sample, ties)
    found = newton.fit(loss, x.T)
    np.testing.assert_allclose(found.beta[:, 0], peer.params, atol=1e-8)
    assert found.total == pytest.approx(-peer.llf)
    curved = loss.times(loss.evaluate(found.beta.T @ x.T, 0.0)[2], 0, 0, x.T)
    np.testing.assert_allclose(np.linalg.inv(curved @ x), peer.cov_params(), atol=1e-8)


def test_concordance_equals_counting_pairs_at_risk():
    rng = np.random.default_rng(2)
    sample = replace(sample_of("survival", rng), weights=rng.random(N))
    sample = replace(sample, entry=sample.entry + 0.5)
    (time, event), risk = sample.y.T, rng.integers(0, 9, N)
    first = np.flatnonzero(event)[:, None]
    pairs = (time > time[first]) | ((time == time[first]) & (event == 0))
    pairs &= (sample.entry < time[first]) & (sample.strata == sample.strata[first])
    weights = pairs * sample.weights * sample.weights[first]
    expected = np.average((np.sign(risk[first] - risk) + 1) / 2, weights=weights)
    assert metrics.concordance(sample, risk) == pytest.approx(expected)


def test_weighted_auc_equals_scikit_learn():
    rng = np.random.default_rng(3)
    y, score, weights = rng.random(N) < 0.4, rng.integers(0, 9, N), rng.random(N)
    expected = roc_auc_score(y, score, sample_weight=weights)
    assert metrics.auc(y, score, weights) == pytest.approx(expected)
