"""Ridge regression on a few columns: linear, logistic or multinomial."""

from dataclasses import replace

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.families.binomial import Binomial
from widefit._engine.families.calculus import CONVERGED, STALLED
from widefit._engine.families.gaussian import Gaussian
from widefit._engine.families.multinomial import Multinomial
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.solvers import newton

ABSENT = -30.0  # The link of a class that the training rows lack.
# Covariates enter in units this large. Their penalty is then its inverse square, which does nothing
# but keep their coefficients finite where they separate the classes.
_UNPENALISED = 1e4
_MANY = 200  # Coefficients, from which on L-BFGS is the quicker way to a rough fit.
_ROUGH = 1e-9  # The relative gain at which it stops.


def fit_ridge(
    z: Array,
    y: Array,
    n_classes: int,
    weights: Array | None = None,
    covariates: Array | None = None,
    *,
    rough: bool = False,
) -> tuple[Affine, bool]:
    """The fit to centred `z` with a penalty of |b|^2 / 2, and whether it converged.

    `y` holds class codes, or numbers if `n_classes` is 0. There is one link for numbers or two
    classes; otherwise one a class, summing to zero. Any `covariates` are not penalised, and are
    the first inputs of the fit. The weights are scaled to a mean of one. A large `rough` fit
    has only about four right digits.
    """
    center, units = np.zeros(z.shape[1]), np.ones(z.shape[1])
    if covariates is not None:
        own, mean, scale = standardize(covariates, weights)
        z = np.hstack([_UNPENALISED * own, z])
        center, units = np.append(mean, center), np.append(_UNPENALISED * reciprocal(scale), units)
    sample = Sample(
        Columns(z), y, "classes" if n_classes else "numeric", n_classes, weights=weights
    )
    if n_classes > 2:
        present, codes = np.unique(y, return_inverse=True)
        loss: Loss = Multinomial(replace(sample, y=codes, n_classes=len(present)))
    else:
        loss = (Binomial if n_classes else Gaussian)(sample)
    rows = newton.with_intercept(loss, z.T)
    if rough and len(rows) * loss.outputs > _MANY and n_classes > 2:
        found = _by_gradients(loss, rows)
    else:
        found = newton.fit(loss, rows, ridge=1.0)
    linear = loss.affine(Affine(center, found.beta[1:] * units[:, None], found.beta[0]))
    if n_classes > 2:
        absent = np.where(np.isin(np.arange(n_classes), present), 0.0, ABSENT)
        linear = linear.then(np.eye(n_classes)[present], absent)
    return linear, found.state != STALLED


def _by_gradients(loss: Loss, z: Array) -> newton.Minimum:
    """The same fit by L-BFGS. A Newton step would cost the cube of classes times regressors."""
    from scipy.optimize import minimize

    ridge = (np.arange(len(z)) > 0)[:, None]
    unit = (z**2 @ loss.weights / (loss.outputs + 1))[:, None] + ridge  # The Hessian's diagonal.
    unit **= -0.5

    def objective(scaled: Array) -> tuple[float, Array]:
        beta = unit * scaled.reshape(len(z), -1)
        total, gradient, _ = loss.evaluate(beta.T @ z, 0.0)
        return total + np.sum(ridge * beta**2) / 2, (unit * (z @ gradient.T + ridge * beta)).ravel()

    start = np.zeros(len(z) * loss.outputs)
    found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"ftol": _ROUGH})
    state = CONVERGED if found.success else STALLED
    return newton.Minimum(found.fun, unit * found.x.reshape(len(z), -1), state)


def class_scores(link: Array) -> Array:
    """Links (..., outputs) as a score for each class. One output is the second class's log odds."""
    return link * np.array([-0.5, 0.5]) if link.shape[-1] == 1 else link
