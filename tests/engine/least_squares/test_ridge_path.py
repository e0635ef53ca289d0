"""Every route to a ridge path, at every lambda and on collinear features, against scikit-learn."""

from itertools import product

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from widefit._engine.families import likelihood
from widefit._engine.least_squares import fold_problems, ridge_path
from widefit._engine.least_squares.fold_problems import FoldProblems
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.runner import SERIAL

LAMBDAS = np.geomspace(3, 1e-7, 8)


def collinear(n, p, rank, classes=0):
    """Folds of a weighted sample with a covariate, and a flat and a ranked prior for each."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=(n, rank))
    x = 3 + u * np.geomspace(1, 1e-3, rank) @ rng.normal(size=(rank, p))
    y = u.sum(axis=1) / rank**0.5 + rng.normal(size=n) / 10
    y, kind = (np.digitize(y, [-0.5, 0.5]), "classes") if classes else (y, "numeric")
    study = {"weights": rng.lognormal(size=n), "keep": np.array([0])}
    sample = Sample(Columns(x), y, kind, classes, **study)
    folds = FoldProblems.of(sample, likelihood(sample), 3, rng, SERIAL)
    priors = np.array([[own.scale > 0, own.strength] for own in folds.problems])
    return folds, priors / priors.sum(axis=2, keepdims=True)


def peer(problem, variances, lam):
    """The slopes (outputs, features) of scikit-learn's ridge."""
    z, rows, root = problem.take().T, problem.training, np.sqrt(variances)
    fit = Ridge(lam, fit_intercept=False, solver="svd")
    fit.fit(z[rows] * root, problem.response[:, rows].T, problem.weights[rows])
    return np.atleast_2d(fit.coef_) * root


@pytest.mark.parametrize("classes", [0, 3])
@pytest.mark.parametrize(("n", "p"), [(100, 160), (160, 100)])
@pytest.mark.parametrize("route", ["decomposition", "panels", "lanczos", "lanczos gives way"])
def test_links_and_slopes_equal_scikit_learn(route, n, p, classes, monkeypatch):
    folds, variances = collinear(n, p, 60 if route == "lanczos gives way" else 15, classes)
    if route == "panels":
        monkeypatch.setattr(fold_problems, "_PANEL_CELLS", 30 * n)
    elif route != "decomposition":
        monkeypatch.setattr(ridge_path, "_USUAL_STEPS", 1)
        monkeypatch.setattr(ridge_path, "_has_converged", lambda _, __, gaps: gaps.max() < 1e-12)
    if route == "lanczos":
        monkeypatch.setattr(ridge_path, "_by_decomposition", None)
    paths = ridge_path.ridge_paths(folds, variances, LAMBDAS, np.inf)
    assert paths.converged
    for (k, lam), prior in product(enumerate(LAMBDAS), range(2)):
        for problem, own in zip(folds.problems[:-1], variances, strict=False):
            expected = peer(problem, own[prior], lam) @ problem.take(rows=problem.held_out)
            np.testing.assert_allclose(
                paths.links[prior, k][:, problem.held_out], expected, 0, 1e-5
            )
        expected = peer(folds.problems[-1], variances[-1][prior], lam)[:, paths.features]
        np.testing.assert_allclose(paths.slopes(np.array([k, k]))[prior], expected, 1e-4, 1e-5)


@pytest.mark.parametrize(("n", "p"), [(400, 700), (900, 400)])
def test_lanczos_steps_stop_with_the_held_out_error_of_the_exact_path(n, p, monkeypatch):
    folds, variances = collinear(n, p, 70)
    whole = folds.problems[-1]

    def least_errors():
        links = ridge_path.ridge_paths(folds, variances, LAMBDAS, np.inf).links
        return np.min((links - whole.response)[:, :, 0] ** 2 @ whole.weights, axis=1)

    with monkeypatch.context() as patch:
        patch.setattr(ridge_path, "_by_decomposition", None)
        iterated = least_errors()
    monkeypatch.setattr(ridge_path, "_USUAL_STEPS", np.inf)
    np.testing.assert_allclose(iterated, least_errors(), rtol=0.01)


def test_paths_that_run_out_of_work_say_so():
    assert not ridge_path.ridge_paths(*collinear(400, 700, 70), LAMBDAS, 0).converged


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_a_path_in_memory_and_its_degrees_of_freedom(shape):
    rng = np.random.default_rng(1)
    z, target = rng.lognormal(size=shape), rng.normal(size=(2, shape[1]))
    slopes, freedom = ridge_path.ridge_path(z, target, LAMBDAS[:5])
    for lam, own, used in zip(LAMBDAS, slopes, freedom, strict=False):
        np.testing.assert_allclose(own, Ridge(lam, fit_intercept=False).fit(z.T, target.T).coef_)
        hat = Ridge(lam, fit_intercept=False).fit(z.T, np.eye(shape[1])).predict(z.T)
        assert used == pytest.approx(np.trace(hat))
