"""Covariates, subjects and weights in `srp`, `sda`, `spls` and `mass`."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression

import widefit as wf
from widefit._engine.folds import splits
from widefit._engine.matrix.columns import Columns
from widefit._engine.solvers.ridge_fit import fit_ridge

KEEP = ["x1", "x2"]
QUICK = {"iterations": 40, "searches": 3}
METHODS = {
    "srp": (wf.srp, 0, {"splits": 3}),
    "spls": (wf.spls, 0, {"splits": 3}),
    "sda": (wf.sda, 2, {"splits": 3}),
    "sda, three classes": (wf.sda, 3, {"splits": 2, "lam": [0, 0.2]}),
    "mass": (wf.mass, 2, QUICK),
    "mass, numbers": (wf.mass, 0, {"components": "cv", "reduce": "pca-sis", **QUICK}),
    "mass, curves": (wf.mass, 3, {"curvature": 1, "classifier": "svm", **QUICK}),
}
each_method = pytest.mark.parametrize("name", METHODS)


def study(n=60, p=20, classes=0, effect=1.5, seed=0):
    """The response follows the first column, as do half of the others; and so much the third."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    y = 2 * x[:, 0] + effect * x[:, 2] + rng.normal(size=n)
    x[:, 3::2] += x[:, :1]
    if classes:
        y = np.array(list("abc"))[np.searchsorted([0] if classes == 2 else [-1, 1], y)]
    return x + 5, y, rng.integers(1, 4, n)


def answers(fit, x):
    return fit.predict(x, type="link").to_numpy()


def residuals(x, covariates, weights=None):
    return x - LinearRegression().fit(covariates, x, weights).predict(covariates)


def test_srp_leaves_covariates_unpenalised_under_weights():
    x, y, w = study()
    fit = wf.srp(x=x, y=y, tau=20, lam=0.3, shrink=False, keep=KEEP, weights=w)
    b, own, level = cp.Variable(18), cp.Variable(2), cp.Variable()
    loss = cp.square(y - level - x[:, :2] @ own - x[:, 2:] @ b) @ (w / w.mean())
    penalty = 0.7 * cp.sum_squares(b) + 0.3 * cp.square(cp.norm1(b))
    cp.Problem(cp.Minimize(loss + 20 * penalty)).solve("CLARABEL")
    along = np.column_stack([x[:, :2], x[:, 2:] @ b.value])
    expected = LinearRegression().fit(along, y, w).predict(along)
    np.testing.assert_allclose(fit.fitted, expected, atol=1e-3)
    assert fit.selected[:2] == KEEP == fit.coef.index[1:3].tolist()


@pytest.mark.parametrize("grouped", [False, True])
def test_srp_without_penalty_and_its_refit_are_weighted_least_squares(grouped):
    x, y, w = study(p=8)
    groups = np.arange(60) // 3 if grouped else None
    fit = wf.srp(x=x, y=y, tau=1e-10, lam=0, shrink=False, keep=KEEP, weights=w, groups=groups)
    errors = ("cluster", {"groups": groups}) if grouped else ("HC0", None)
    peer = sm.WLS(y, sm.add_constant(x), w).fit(cov_type=errors[0], cov_kwds=errors[1])
    np.testing.assert_allclose(fit.coef, peer.params, atol=1e-7)
    np.testing.assert_allclose(fit.refit().bse, peer.bse, rtol=1e-7)


def test_spls_is_pls_on_what_the_covariates_leave():
    x, y, _ = study()
    fit = wf.spls(x=x, y=y, lam=0, constraint="uncorrelated", keep=KEEP, splits=1)
    rest, target = residuals(x[:, 2:], x[:, :2]), residuals(y, x[:, :2])
    expected = y - target + PLSRegression(2, scale=False).fit(rest, target).predict(rest)
    np.testing.assert_allclose(fit.fitted.squeeze(), expected, atol=1e-7)
    assert fit.selected == [*KEEP, *fit.loadings.index]
    np.testing.assert_allclose(np.abs(fit.y_scores.iloc[:, 0]), np.abs(target), atol=1e-8)


def test_sda_without_penalty_weighs_features_as_fisher_does_beside_the_covariates():
    x, y, _ = study(200, 8, classes=2)
    fit = wf.sda(x=x, y=y, tau=1e-9, lam=0, keep=KEEP, splits=1)
    ratio = fit.coef.iloc[3:, 0] / LinearDiscriminantAnalysis().fit(x, y).coef_[0, 2:]
    np.testing.assert_allclose(ratio, ratio.iloc[0], rtol=1e-5)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_ridge_spares_covariates(classes):
    x, y, w = study(classes=classes)
    z, codes = x[:, 2:5] - 5, np.unique(y, return_inverse=True)[1]
    fit = fit_ridge(z, codes, classes, w, x[:, :2])[0]
    inputs = np.hstack([1e3 * (x[:, :2] - 5), z])
    peer = LogisticRegression(solver="newton-cg", tol=1e-10).fit(inputs, codes, w / w.mean())
    np.testing.assert_allclose(
        fit(x[:, :5] - [0, 0, 5, 5, 5]).squeeze(), peer.decision_function(inputs), atol=1e-4
    )


def test_mass_with_every_direction_is_weighted_least_squares():
    x, y, w = study(p=6)
    fit = wf.mass(
        x=x, y=y, components=4, classifier=LinearRegression(), keep=KEEP, weights=w, **QUICK
    )
    np.testing.assert_allclose(fit.fitted, LinearRegression().fit(x, y, w).predict(x))


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", ["srp", "spls", "sda, three classes"])
def test_whole_weights_are_repeated_rows(name, standardize):
    method, classes, _ = METHODS[name]
    (x, y, w), held = study(classes=classes), study(classes=classes, seed=1)[:2]
    given = {"lam": 0.2, "validation": held, "keep": KEEP, "standardize": standardize}
    tau = {} if name == "spls" else {"tau": 2.0}
    weighted = method(x=x, y=y, weights=w, **tau, **given)
    if name == "srp":
        tau["tau"] *= w.mean() * ((1 - 1 / w.sum()) / (1 - 1 / len(w)) if standardize else 1)
    repeated = method(x=x.repeat(w, axis=0), y=y.repeat(w), **tau, **given)
    np.testing.assert_allclose(answers(weighted, x), answers(repeated, x), atol=1e-4)


@pytest.mark.parametrize("reduce", [None, "sis", "pca-sis"])
def test_mass_is_the_same_whichever_rows_are_repeated_for_their_weight(reduce):
    x, y, w = study(p=40, classes=3)
    fits = []
    for copies in (np.repeat([1, 2], 30), np.repeat([2, 1], 30)):
        rows = {"x": x.repeat(copies, axis=0), "y": y.repeat(copies)}
        weights = (w / copies).repeat(copies)
        fits.append(wf.mass(**rows, weights=weights, keep=KEEP, reduce=reduce, **QUICK))
    np.testing.assert_allclose(fits[0].coef, fits[1].coef, atol=1e-6)
    np.testing.assert_allclose(fits[0].importance, fits[1].importance, atol=1e-6)


@each_method
def test_only_ratios_of_weights_matter_and_every_member_works(name):
    method, classes, given = METHODS[name]
    x, y, w = study(p=70, classes=classes)
    fit = method(x=x, y=y, weights=w, keep=KEEP, groups=np.arange(60) // 2, **given)
    scaled = fit.update(weights=w * 1e3)
    np.testing.assert_allclose(answers(scaled, x), answers(fit, x), atol=1e-4)
    assert not np.allclose(answers(fit.update(weights=None), x), answers(fit, x), atol=1e-2)
    assert fit.selected[:2] == KEEP and set(KEEP) <= set(fit.tidy().term)
    assert "Training" in str(fit.summary()) and len(fit.glance()) == 1


@each_method
def test_evidence_is_what_the_features_add(name):
    method, classes, given = METHODS[name]

    def evidence(effect):
        x, y, _ = study(120, 12, classes, effect)
        fit = method(x=x, y=y, keep=KEEP, **given)
        return fit._procedure.evidence(fit._design.sample, np.random.default_rng(0))

    nothing, real = evidence(0), evidence(2)
    assert nothing.statistic < 0.1 < real.statistic and real.statistic > nothing.statistic + 0.25
    assert max(real.strengths, key=real.strengths.get) == 2 and not {0, 1} & set(real.strengths)


@pytest.mark.parametrize("name", ["srp", "spls", "sda", "mass, numbers"])
def test_adding_covariates_to_the_features_changes_no_prediction(name):
    method, classes, given = METHODS[name]
    x, y, _ = study(p=70, classes=classes)
    mixed = x + np.outer(x[:, 1], np.r_[0, 0, np.linspace(-3, 3, 68)])
    one, other = (answers(method(x=each, y=y, keep=KEEP, **given), each) for each in (x, mixed))
    np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize("name", ["srp", "spls", "sda", "mass"])
def test_near_copies_of_subjects_give_no_skill(name, monkeypatch):
    method, classes, given = METHODS[name]
    rng, subjects = np.random.default_rng(0), np.arange(160) // 4
    x = rng.normal(size=(40, 200))[subjects] + 0.05 * rng.normal(size=(160, 200))
    y = (np.arange(40) % 2 if classes else rng.normal(size=40))[subjects]
    drawn, draw = [], splits.fold_numbers
    monkeypatch.setattr(splits, "fold_numbers", lambda *a: drawn.append(a[0].groups) or draw(*a))
    fit = method(x=x, y=y, groups=subjects, **given)
    sample = fit._design.sample
    assert fit._procedure.evidence(sample, rng).statistic < 0.3
    assert drawn and all(groups is not None for groups in drawn)
    assert fit._procedure.evidence(replace(sample, groups=None), rng).statistic > 0.4


def test_mass_shrinks_to_the_base_rate_on_copies_only_if_it_knows_the_subjects():
    rng, subjects = np.random.default_rng(1), np.arange(160) // 4
    x = rng.normal(size=(40, 200))[subjects] + 0.05 * rng.normal(size=(160, 200))
    y, new = rng.normal(size=40)[subjects], rng.normal(size=(200, 200))
    spread = [wf.mass(x=x, y=y, groups=g, **QUICK).predict(new).std() for g in (subjects, None)]
    assert spread[0] < spread[1] / 2


@each_method
def test_covariates_alone_are_refused(name):
    method, classes, given = METHODS[name]
    x, y, _ = study(classes=classes)
    with pytest.raises(wf.WidefitError, match="`keep`"):
        method(x=x[:, :2], y=y, keep=KEEP, **given)


@pytest.mark.parametrize("name", ["srp", "sda", "mass"])
def test_a_fold_may_leave_nothing_but_the_covariates(name):
    method, classes, given = METHODS[name]
    x, y, _ = study(p=70, classes=classes)
    fit = method(x=x, y=y, keep=KEEP, **given)
    x[:, 2:] = x[:, :1]
    sample = replace(fit._design.sample, columns=Columns(x))
    assert fit._procedure.evidence(sample, np.random.default_rng(0)).strengths == {}


@pytest.mark.parametrize("name", ["SRPRegressor", "SDAClassifier", "MASSClassifier"])
def test_estimators_keep_covariates(name):
    x, y, _ = study(classes=0 if name == "SRPRegressor" else 2)
    assert getattr(wf.estimators, name)(keep=["x2"]).fit(x, y).result_.selected[0] == "x2"
