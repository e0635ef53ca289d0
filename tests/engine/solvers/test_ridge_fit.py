"""The small ridge fits, against scikit-learn."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

from widefit._engine.solvers.ridge_fit import fit_ridge


@pytest.mark.parametrize("gap", [0, 2, 50])
@pytest.mark.parametrize("n_classes", [0, 2, 3, 10])
def test_equals_scikit_learn_even_under_separation(n_classes, gap):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.arange(120) % 13 % (n_classes or 13))
    z = rng.standard_normal((120, 4)) + gap * rng.standard_normal((13, 4))[y]
    z -= z.mean(axis=0)
    peer = LogisticRegression(solver="newton-cg", tol=1e-10) if n_classes else Ridge()
    peer.fit(z, y)
    fit, converged = fit_ridge(z, y, n_classes)
    assert converged
    np.testing.assert_allclose(fit.slopes.T, np.atleast_2d(peer.coef_), atol=1e-4)
    np.testing.assert_allclose(fit.level, peer.intercept_, atol=1e-3)


@pytest.mark.parametrize("covariates", [0, 2])
def test_a_rough_fit_to_many_classes_is_close_to_the_exact_one(covariates):
    rng = np.random.default_rng(0)
    y, weights = np.arange(160) % 16, rng.uniform(0.5, 2, 160)
    x = rng.normal(size=(160, 17)) + rng.normal(size=(16, 17))[y] / 2
    z, own = x[:, 2:] - x[:, 2:].mean(axis=0), x[:, :covariates]
    rough, exact = (fit_ridge(z, y, 16, weights, own, rough=how)[0] for how in (True, False))
    assert not np.array_equal(rough.slopes, exact.slopes)
    np.testing.assert_allclose(rough(np.hstack([own, z])), exact(np.hstack([own, z])), atol=0.01)
