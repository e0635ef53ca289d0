import warnings

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize

from widefit._engine.families.binomial import Binomial
from widefit._engine.families.cox import Cox
from widefit._engine.families.gaussian import Gaussian
from widefit._engine.families.loss import decay
from widefit._engine.families.margins import Exponential, Hinge, MultiHinge
from widefit._engine.families.multinomial import Multinomial
from widefit._engine.families.poisson import Poisson
from widefit._engine.families.robust import Absolute, Huber
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.sample import Sample
from widefit._engine.screening import conditional
from widefit._engine.screening.marginal import marginal
from widefit._engine.solvers import newton

N = 90


def features(rng, p, shape="normal", n=N):
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    if shape == "heavy":
        return np.exp(1.5 * x)
    return (x > 1.8) * 1.0 if shape == "rare" else x


def sample_of(family, x, rng):
    n, z = len(x), standardize(x)[0]
    eta, columns = z[:, 0] - z[:, 1] + 0.7 * z[:, 2], Columns(x)
    if family in ("binomial", "exponential", "hinge"):
        return Sample(columns, (rng.logistic(size=n) < 1.5 * eta) * 1, "classes", 2)
    if family in ("multinomial", "multihinge"):
        return Sample(columns, np.digitize(eta + rng.logistic(size=n), [-0.8, 0.8]), "classes", 3)
    if family == "poisson":
        offset = rng.normal(size=n) / 2
        y = rng.poisson(np.exp(np.clip(eta / 2, -3, 3) + offset)) * 1.0
        return Sample(columns, y, "numeric", offset=offset)
    if family in ("breslow", "efron"):
        time = np.ceil(4 * rng.exponential(np.exp(-np.clip(eta, -4, 4))))
        return Sample(columns, np.c_[time, rng.random(n) < 0.7], "survival")
    return Sample(columns, 50 + 7 * (eta + rng.standard_t(2, n)), "numeric")


LOSSES = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "exponential": Exponential,
    "breslow": Cox,
    "efron": lambda sample: Cox(sample, "efron"),
    "huber": Huber,
    "lad": Absolute,
    "hinge": Hinge,
    "multihinge": MultiHinge,
}


def reference(family, sample, x):
    """The least mean loss on the columns x, by another solver."""
    y, n, design = sample.y, len(x), sm.add_constant(x)
    if family == "gaussian":
        return sm.OLS(y, design).fit().ssr / n
    if family == "binomial":
        return -sm.Logit(y, design).fit(disp=0).llf / n
    if family == "multinomial":
        return -sm.MNLogit(y, design).fit(disp=0).llf / n
    if family == "poisson":
        mean = sm.GLM(y, design, sm.families.Poisson(), offset=sample.offset).fit().mu
        return np.mean(mean - y * np.log(mean))
    if family in ("breslow", "efron"):
        return -sm.PHReg(y[:, 0], x, status=y[:, 1], ties=family).fit().llf / n
    if family == "exponential":
        loss = lambda b: np.exp(-(2 * y - 1) * (design @ b)).mean()  # noqa: E731
        return minimize(loss, np.zeros(design.shape[1]), tol=1e-10).fun
    if family == "huber":
        scale, norm = sm.robust.mad(y), sm.robust.norms.HuberT()
        fit = sm.RLM(y, design, norm).fit(start_scale=scale, update_scale=False, tol=1e-13)
        return scale**2 * norm.rho(fit.resid / scale).mean()
    if family == "lad":
        return np.abs(sm.QuantReg(y, design).fit(p_tol=1e-10, max_iter=9999).resid).mean()
    if family == "hinge":
        b = cp.Variable(design.shape[1])
        return (
            cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(2 * y - 1, design @ b))))).solve()
            / n
        )
    b, wrong = cp.Variable((design.shape[1], 3)), 1 - np.eye(3)[y]
    scores = sm.add_constant(standardize(x)[0]) @ b
    total = cp.sum(cp.multiply(wrong, cp.pos(1 + scores))) + cp.sum_squares(b[1:]) / 2
    return cp.Problem(cp.Minimize(total), [cp.sum(b, axis=1) == 0]).solve() / n


@pytest.mark.parametrize("family", LOSSES)
def test_utilities_equal_other_solvers(family):
    rng = np.random.default_rng(2)
    x = features(rng, 8) * [1, 2, 3, 0.1, 1, 1, 1, 1] + [0, 0, 0, 0, 0, 0, 3, -3]
    sample = sample_of(family, x, rng)
    loss = LOSSES[family](sample)
    found = marginal(sample.columns, loss)
    expected = [reference(family, sample, x[:, [j]]) for j in range(8)]
    smoothed = len(loss.widths) > 1
    np.testing.assert_allclose(found.utility, expected, atol=3e-4 * loss.unit if smoothed else 1e-8)
    assert found.stalled == 0

    z = standardize(x)[0].T
    beside = conditional.recruit(sample.columns, loss, z[:2], 6, exclude=np.arange(2))
    both = [reference(family, sample, x[:, [0, 1, j]]) for j in beside.features]
    gains = reference(family, sample, x[:, :2]) - np.array(both)
    ours = loss.utility(beside.gain) - loss.utility(np.zeros(1))
    np.testing.assert_allclose(ours, gains, atol=3e-4 * loss.unit if smoothed else 1e-8)


@pytest.mark.parametrize("shape", ["normal", "heavy", "rare"])
@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "multinomial", "exponential", "efron"]
)
def test_recruits_equal_exhaustive_refits(family, shape):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sample = sample_of(family, features(rng, 400, shape), rng)
        loss, z, held = LOSSES[family](sample), standardize(sample.x)[0].T, 1 + seed
        base = newton.with_intercept(loss, z[:held])
        start = newton.fit(loss, base)
        every = start.total - newton.fit_each(loss, base, 0 * start.beta, z[held:]).total
        found = conditional.recruit(sample.columns, loss, z[:held], 3, exclude=np.arange(held))
        np.testing.assert_allclose(found.gain, np.sort(every)[:-4:-1], atol=1e-6)
        np.testing.assert_allclose(every[found.features - held], found.gain, atol=1e-6)


@pytest.mark.parametrize("family", ["huber", "lad", "hinge", "multihinge"])
def test_recruits_of_the_unproved_losses_equal_exhaustive_refits(family):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        sample = sample_of(family, features(rng, 300, n=200), rng)
        loss, z = LOSSES[family](sample), standardize(sample.x)[0].T
        base = newton.with_intercept(loss, z[:2])
        every = newton.fit_each(loss, base, newton.fit(loss, base).beta * 0, z[2:]).total
        found = conditional.recruit(sample.columns, loss, z[:2], 2, exclude=np.arange(2))
        assert found.features.tolist() == (np.argsort(every)[:2] + 2).tolist()


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial", "exponential", "efron"])
def test_the_dual_bound_holds_and_is_useful(family):
    rng = np.random.default_rng(5)
    sample = sample_of(family, features(rng, 300, n=300), rng)
    loss, z = LOSSES[family](sample), standardize(sample.x)[0].T
    base = conditional.BaseModel(loss, z[:3], damped=True)
    bound = base.appraise(True, sample.x[:, 3:], slice(None))[1]
    gain = base.total - newton.fit_each(loss, base.z, base.beta, z[3:]).total
    assert (bound >= gain - 1e-9).all()
    assert np.median(bound / gain) < 2


def test_separation_gives_the_limit_and_ties_go_by_score():
    y = np.repeat([0, 1], 10)
    wide, narrow = y + np.linspace(0, 0.1, 20), np.arange(20.0)
    partial = np.r_[np.zeros(15), np.ones(5)]
    sample = Sample(Columns(np.c_[narrow, wide, partial, np.full(20, 0.1)]), y, "classes", 2)
    found = marginal(sample.columns, Binomial(sample))
    limit = -(10 * np.log(2 / 3) + 5 * np.log(1 / 3)) / 20
    np.testing.assert_allclose(found.utility, [0, 0, limit, np.log(2)], atol=1e-9)
    assert found.order().tolist() == [1, 0, 2]


def test_an_outlier_does_not_hide_a_feature():
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    y = (rng.logistic(size=N) < 2 * x) * 1
    x[np.argmax(y)] = 1e6
    sample, rest = Sample(Columns(x[:, None]), y, "classes", 2), x < 1e6
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = -sm.Logit(y[rest], sm.add_constant(x[rest])).fit(disp=0).llf / N
    found = marginal(sample.columns, Binomial(sample))
    assert found.utility[0] == pytest.approx(expected, abs=1e-7)


def test_the_vectorised_exponential():
    points = np.linspace(0, 40, 1001)
    np.testing.assert_allclose([decay(t) for t in points], np.exp(-points), rtol=1e-12)


@pytest.mark.parametrize("shape", ["normal", "heavy", "rare"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "exponential"])
def test_a_refined_bound_holds_and_is_tighter(family, shape):
    rng = np.random.default_rng(6)
    sample = sample_of(family, features(rng, 300, shape, n=150), rng)
    loss, z = LOSSES[family](sample), standardize(sample.x)[0].T
    base = conditional.BaseModel(loss, z[1:3], damped=True)
    gain = base.total - newton.fit_each(loss, base.z, base.beta, z[3:]).total
    first, refined = (base.bounds(sample.x[:, 3:], needed)[1] for needed in (np.inf, 0.0))
    assert (refined >= gain - 1e-7).all()
    assert np.median(refined - gain) < np.median(first - gain) / 2
