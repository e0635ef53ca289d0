"""Ridge regression on a few columns: linear, logistic or multinomial."""

from dataclasses import replace

import numpy as np

from widefit._engine import newton
from widefit._engine.arrays import Array
from widefit._engine.calculus import STALLED
from widefit._engine.columns import Columns
from widefit._engine.losses import Binomial, Gaussian, Loss, Multinomial
from widefit._engine.predictor import Affine
from widefit._engine.sample import Sample

ABSENT = -30.0  # The link of a class that the training rows lack.


def fit_ridge(
    z: Array, y: Array, n_classes: int, weights: Array | None = None
) -> tuple[Affine, bool]:
    """The fit to centred `z` with a penalty of |b|^2 / 2, and whether it converged.

    `y` holds class codes, or numbers if `n_classes` is 0. There is one link for numbers or two
    classes; otherwise one a class, summing to zero.
    """
    sample = Sample(
        Columns(z), y, "classes" if n_classes else "numeric", n_classes, weights=weights
    )
    if n_classes > 2:
        present, codes = np.unique(y, return_inverse=True)
        loss: Loss = Multinomial(replace(sample, y=codes, n_classes=len(present)))
    else:
        loss = (Binomial if n_classes else Gaussian)(sample)
    found = newton.fit(loss, newton.with_intercept(loss, z.T), ridge=1.0)
    linear = loss.affine(np.zeros(z.shape[1]), found.beta[1:], found.beta[0])
    if n_classes > 2:
        absent = np.where(np.isin(np.arange(n_classes), present), 0.0, ABSENT)
        linear = linear.then(np.eye(n_classes)[present], absent)
    return linear, found.state != STALLED
