"""Ridge regression on a few projections: linear, logistic or multinomial, with a penalty of one.

scikit-learn gives the same fits, but its checks on input cost a quarter as much as a search, hold
the GIL, and change the warning filters, which is not safe in threads.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from widefit._core.arrays import Array

ABSENT = -30.0  # The link of a class that the training rows lack.
_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Ridge:
    """One link for a numeric response or two classes; otherwise one a class, summing to zero."""

    intercept: Array
    coef: Array  # inputs by links
    converged: bool


def fit_ridge(z: Array, y: Array, n_classes: int) -> Ridge:
    """Fit to centred `z`, unscaled. `y` holds class codes, or numbers if `n_classes` is 0."""
    if not n_classes:
        coef = np.linalg.solve(z.T @ z + np.eye(z.shape[1]), z.T @ (y - y.mean()))
        return Ridge(np.array([y.mean()]), coef[:, None], True)
    present, codes = np.unique(y, return_inverse=True)
    contrasts = np.array([[0.0, 1.0]]) if n_classes == 2 else helmert(len(present))
    beta, converged = _newton(np.column_stack([np.ones(len(z)), z]), codes, contrasts)
    if n_classes == 2:
        return Ridge(beta[0], beta[1:], converged)
    links = np.zeros((len(beta), n_classes))
    links[0] = ABSENT
    links[:, present] = beta @ contrasts
    return Ridge(links[0], links[1:], converged)


def _newton(design: Array, codes: Array, contrasts: Array) -> tuple[Array, bool]:
    """Minimise the penalised deviance of the links `design @ beta @ contrasts`."""
    (n_rows, width), free = design.shape, len(contrasts)
    rows, penalty = np.arange(n_rows), np.minimum(np.arange(width), 1.0)[:, None]

    def evaluate(beta: Array) -> tuple[float, Array]:
        links = design @ beta @ contrasts
        links -= links.max(axis=1, keepdims=True)
        links -= np.log(np.exp(links).sum(axis=1, keepdims=True))
        return np.sum(penalty * beta**2) / 2 - links[rows, codes].sum(), np.exp(links)

    beta = np.zeros((width, free))
    loss, prob = evaluate(beta)
    products = contrasts.T[:, :, None] * contrasts.T[:, None, :]
    hessian = np.empty((width, free, width, free))
    for _ in range(_MOST_STEPS):
        mean = prob @ contrasts.T
        gradient = design.T @ (mean - contrasts.T[codes]) + penalty * beta
        for k in range(free):
            weights = prob @ products[:, k] - mean[:, [k]] * mean
            weighted = (design[:, :, None] * weights[:, None, :]).reshape(n_rows, -1)
            hessian[:, k] = (design.T @ weighted).reshape(width, width, free)
        matrix = hessian.reshape(beta.size, -1) + np.diag(np.repeat(penalty, free))
        step = np.linalg.solve(matrix, gradient.ravel()).reshape(beta.shape)
        if np.sum(step * gradient) < 1e-10 * (1 + loss):
            return beta - step, True
        for _ in range(50):
            trial, prob = evaluate(beta - step)
            if trial < loss:
                break
            step /= 2
        beta, loss = beta - step, trial
    return beta, False
