"""The steps that the Newton solvers share, for a loss L(eta) of linear predictors eta = beta' z.

`z` has a row for each regressor. With q outputs, coefficient j * q + k belongs to regressor j and
output k.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime import gram
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import Callback, part

CONVERGED, UNBOUNDED, STALLED, ABANDONED = range(4)  # How a solver ended.
ARMIJO = 1e-4  # A step is taken once it gives this share of the fall that it promised.
_FEW = 6  # Up to this many regressors, plain loops beat a call to BLAS.
_SOME = 32  # And up to this many, a general product beats a symmetric one.

# (data, width, eta, gradient, weight) -> the summed loss. All arrays have a column for each row
# of the sample. With q linear predictors, row k * q + l of `weight` is the second derivative in
# the k-th and the l-th, for l <= k.
derivatives = Callback("f8(f8[:, ::1], f8, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
# (data, weight, block, z, out): that block of the second derivative, times each row of z.
curvature = Callback("void(f8[:, ::1], f8[:, ::1], i8, f8[:, ::1], f8[:, ::1])")
call_derivatives, call_curvature = derivatives.invoke, curvature.invoke


class RowTerms(NamedTuple):
    """The linear predictor, and the loss's first and second derivatives in it, by row.

    If the rows' losses are `separate`, those weights are all of the second derivative.
    """

    eta: Array
    gradient: Array
    weight: Array
    separate: bool


class BoundLoss(NamedTuple):
    """A `Loss` as compiled code takes it. `rows` holds its terms where it was last evaluated."""

    derivatives: int
    curvature: int
    data: Array
    width: float
    rows: RowTerms


@part
def combine(z: Array, beta: Array, eta: Array) -> None:
    """eta = beta' z."""
    q, n = eta.shape
    for k in range(q):
        for i in range(n):
            eta[k, i] = 0.0
        for j in range(len(z)):
            value = beta[j * q + k]
            if value != 0:
                for i in range(n):
                    eta[k, i] += value * z[j, i]


@part
def evaluate(loss: BoundLoss, z: Array, beta: Array) -> float:
    """The summed loss at `beta`. Fills in `loss.rows`."""
    eta, gradient, weight, _ = loss.rows
    combine(z, beta, eta)
    return call_derivatives(loss.derivatives, (loss.data, loss.width, eta, gradient, weight))


@part
def correlate(z: Array, gradient: Array, out: Array) -> None:
    """The gradient in the coefficients, from the gradient in eta."""
    q, n = gradient.shape
    for j in range(len(z)):
        for k in range(q):
            total = 0.0
            for i in range(n):
                total += z[j, i] * gradient[k, i]
            out[j * q + k] = total


@part
def _rooted(weight: Array, z: Array, out: Array) -> None:
    """Each row of z times the roots of the weights."""
    root = out[-1]
    for i in range(len(root)):
        root[i] = np.sqrt(max(weight[i], 0.0))
    for j in range(len(z)):
        source, target = z[j], out[j]
        for i in range(len(root)):
            target[i] = root[i] * source[i]


@part
def hessian(loss: BoundLoss, z: Array, curved: Array, products: Array, out: Array) -> None:
    """The second derivative in the coefficients. `curved` and `products` are room for Wz, zWz'."""
    (m, n), q = z.shape, len(loss.rows.eta)
    for k in range(q):
        for h in range(k + 1):
            if m > _SOME and k == h and loss.rows.separate:
                _rooted(loss.rows.weight[k * q + k], z, curved)
                gram.square(curved, products)
            else:
                call_curvature(loss.curvature, (loss.data, loss.rows.weight, k * q + h, z, curved))
                if m > _FEW:
                    gram.cross(z, curved, products)
            for a in range(m):
                for b in range(a + 1):
                    total = 0.0
                    if m > _FEW:
                        total = products[a, b]
                    else:
                        for i in range(n):
                            total += z[a, i] * curved[b, i]
                    out[a * q + k, b * q + h] = out[b * q + h, a * q + k] = total
                    if k != h:
                        out[b * q + k, a * q + h] = out[a * q + h, b * q + k] = total


@part
def shortening(promised: float, rise: float) -> float:
    """By what factor, from 0.1 to 0.5, to cut a step that promised this fall but gave this rise."""
    best = promised / (2 * (promised + rise))  # The minimum of the parabola through both.
    return min(best, 0.5) if best > 0.1 else 0.1
