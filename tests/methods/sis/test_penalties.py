"""The reported paths and coefficients solve the documented problems, on the user's scale."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge, lasso_path

import widefit as wf


def fitted(family, design=None, p=12, n=150, **options):
    data = wf.simulate.sis(2, design or family, n, p, seed=3).data
    data.iloc[:, -p:] = data.iloc[:, -p:] * np.linspace(0.5, 20, p) + 5
    formula = "Surv(time, event) ~ ." if family == "cox" else "y ~ ."
    fit = wf.sis(formula, data, family=family, iterate=False, size=p, **{"tune": "bic"} | options)
    x = data[fit.path.columns.unique(0)]
    return fit, ((x - x.mean()) / x.std(ddof=0)).to_numpy(), data, x.std(ddof=0).to_numpy()


def chosen(fit, scale):
    return fit.coef.reindex(fit.path.columns.unique(0)).fillna(0).mul(scale, axis=0).to_numpy()


def test_lasso_path_equals_scikit_learn():
    fit, z, data, scale = fitted("gaussian", penalty="lasso")
    path = lasso_path(z, data.y - data.y.mean(), alphas=fit.path.index, tol=1e-14, max_iter=10**5)
    assert len(fit.path) > 30
    np.testing.assert_allclose(fit.path * scale, path[1].T, atol=1e-6)


def test_a_vast_concavity_is_the_lasso():
    fits = [fitted("gaussian", **o)[0] for o in ({"concavity": 1e12}, {"penalty": "lasso"})]
    np.testing.assert_allclose(*(fit.tuning["deviance"][:30] for fit in fits), atol=1e-5)


def test_logistic_lasso_equals_scikit_learn():
    fit, z, data, scale = fitted("binomial", penalty="lasso")
    for lam, row in fit.path.iloc[2:22:6].iterrows():
        b, b0 = cp.Variable(12), cp.Variable()
        loss = cp.sum(cp.logistic(-cp.multiply(2 * data.y.to_numpy() - 1, z @ b + b0))) / len(z)
        cp.Problem(cp.Minimize(loss + lam * cp.norm1(b))).solve()
        np.testing.assert_allclose(row * scale, b.value, atol=2e-4)
    ridge, z, data, scale = fitted("binomial", alpha=0)
    peer = LogisticRegression(C=1 / (len(z) * ridge.glance()["lam"][0]), tol=1e-12, max_iter=9999)
    np.testing.assert_allclose(chosen(ridge, scale), peer.fit(z, data.y).coef_[0], atol=1e-5)


def test_elastic_net_and_wide_ridge_equal_scikit_learn():
    fit, z, data, scale = fitted("gaussian", penalty="enet")
    sd = data.y.std(ddof=0)
    peer = ElasticNet(fit.glance()["lam"][0] / sd, l1_ratio=0.5, tol=1e-14, max_iter=10**5)
    np.testing.assert_allclose(chosen(fit, scale), sd * peer.fit(z, data.y / sd).coef_, atol=1e-6)
    fit, z, data, scale = fitted("gaussian", alpha=0, n=30, p=80)
    peer = Ridge(30 * fit.path.index[20] / data.y.std(ddof=0)).fit(z, data.y)
    np.testing.assert_allclose(fit.path.iloc[20] * scale, peer.coef_, atol=1e-7)


def test_adaptive_lasso_weights_by_the_unpenalised_fit():
    fit, z, data, scale = fitted("gaussian", penalty="adaptive")
    first = np.abs(Ridge(1e-4 * len(z)).fit(z, data.y).coef_)
    share = first / first.max()
    path = lasso_path(z * share, data.y - data.y.mean(), alphas=fit.path.index[:40], tol=1e-14)
    np.testing.assert_allclose((fit.path * scale).iloc[:40], path[1].T * share, atol=1e-5)


def gradient_and_variance(family, fit, z, data, beta):
    """The mean loss's gradient at standardised slopes, with the intercept at its best; and v."""
    n, eta = len(z), z @ beta
    if family == "cox":
        model = sm.PHReg(data.time, z, status=data.event)
        null = sm.SurvfuncRight(data.time, data.event)
        return -model.score(beta) / n, null.n_events.sum() / n
    y = data.y.to_numpy()
    if family == "gaussian":
        return z.T @ (eta - y) / n, 1.0
    kind = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    mean = sm.GLM(y, np.ones(n), kind, offset=eta).fit(tol=1e-13).mu
    return z.T @ (mean - y) / n, kind.variance(y.mean())


def slope(penalty, lam, size):
    if penalty == "mcp":
        return np.maximum(lam - size / 3, 0)
    return np.where(size <= lam, lam, np.maximum(3.7 * lam - size, 0) / 2.7)


@pytest.mark.parametrize("penalty", ["scad", "mcp"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_concave_paths_meet_their_optimality_conditions(family, penalty):
    fit, z, data, scale = fitted(family, penalty=penalty, n=250)
    assert len(fit.path) > 15
    for lam, row in fit.path.iloc[::2].iterrows():
        beta = row.to_numpy() * scale
        gradient, v = gradient_and_variance(family, fit, z, data, beta)
        pull, slack = slope(penalty, lam, v * np.abs(beta)), 1e-7 * fit.path.index[0]
        assert np.abs(gradient + pull * np.sign(beta))[beta != 0].max(initial=0) < slack
        assert np.abs(gradient)[beta == 0].max(initial=0) < lam + slack


@pytest.mark.parametrize("penalty", ["scad", "lasso"])
def test_classes_enter_together_and_are_optimal(penalty):
    fit, z, data, scale = fitted("multinomial", penalty=penalty, n=300)
    beta, lam = chosen(fit, scale), fit.glance()["lam"][0]
    link = fit.coef.iloc[0] + data[fit.selected] @ fit.coef.iloc[1:]
    prob, shares = softmax(link, axis=1), data.y.value_counts(normalize=True)
    np.testing.assert_allclose(fit.predict(type="prob"), prob, atol=1e-12)
    np.testing.assert_allclose(fit.coef.sum(axis=1), 0, atol=1e-10)
    residual = prob - pd.get_dummies(data.y).to_numpy()
    gradient, sizes = z.T @ residual / len(z), np.linalg.norm(beta, axis=1)
    v, inside = (shares * (1 - shares)).sum() / 3, sizes > 0
    pull = slope("scad", lam, v * sizes * (penalty == "scad"))[inside] / sizes[inside]
    np.testing.assert_allclose(gradient[inside], -pull[:, None] * beta[inside], atol=1e-8)
    assert np.linalg.norm(gradient[~inside], axis=1).max(initial=0) <= lam + 1e-8
    np.testing.assert_allclose(residual.mean(axis=0), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "design", "tolerance"),
    [("hinge", "binomial", 1e-4), ("lad", "gaussian", 1e-3), ("huber", "gaussian", 1e-7),
     ("exponential", "binomial", 1e-7)],
)  # fmt: skip
def test_other_losses_equal_cvxpy(family, design, tolerance):
    fit, z, data, scale = fitted(family, design, penalty="lasso")
    inside = np.isin(fit.path.columns, fit.selected)
    y, figures = data.y.to_numpy(), fit.glance().iloc[0]
    b, b0 = cp.Variable(inside.sum()), cp.Variable()
    eta = z[:, inside] @ b + b0
    loss = {
        "hinge": lambda: cp.pos(1 - cp.multiply(2 * y - 1, eta)),
        "exponential": lambda: cp.exp(-cp.multiply(2 * y - 1, eta)),
        "lad": lambda: cp.abs(y - eta),
        "huber": lambda: cp.huber(y - eta, 1.345 * figures["scale"]) / 2,
    }[family]()
    objective = cp.sum(loss) / len(y) + figures["lam"] * cp.norm1(b)
    best = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    b.value, b0.value = chosen(fit, scale)[inside], fit.predict(type="link").mean()
    assert objective.value == pytest.approx(best, abs=tolerance)


def test_the_smoothed_multiclass_hinge_is_near_the_exact_minimum():
    data = wf.simulate.sis(2, "multinomial", p=6).data
    fit = wf.sis("y ~ x1 + x2 + x3 + x4 + x5", data, family="hinge", keep=data.columns[1:6])
    b, wrong = cp.Variable((6, 4)), 1 - pd.get_dummies(data.y).to_numpy(dtype=float)
    loss = cp.sum(cp.multiply(wrong, cp.pos(1 + sm.add_constant(data.iloc[:, 1:6].values) @ b)))
    best = cp.Problem(cp.Minimize(loss), [cp.sum(b, axis=1) == 0]).solve()
    b.value = fit.coef.to_numpy()
    assert best <= loss.value < 1.015 * best


def test_probabilities_follow_the_coefficients():
    for family, factor in (("binomial", 1), ("exponential", 2)):
        fit, _, data, _ = fitted(family, "binomial")
        link = fit.coef.iloc[0] + data[fit.selected] @ fit.coef.iloc[1:]
        np.testing.assert_allclose(fit.predict(data, type="prob")[1], expit(factor * link))
    fit, _, data, _ = fitted("hinge", "binomial")
    link = fit.predict(type="link")
    slope = sm.Logit(data.y, link).fit(disp=0).params.item()
    np.testing.assert_allclose(fit.predict(type="prob")[1], expit(slope * link), atol=2e-3)
