"""A second penalised solver, for least squares alone: several times faster than the general path.

See `benchmarks/speed_solvers.py`. For rows z_j of at most unit length, the problem is to minimise
|r - sum_j b_j z_j|^2 / 2 + lambda sum_j (alpha |b_j| + (1 - alpha) |b_j|^2 / 2), where b_j has an
entry for each output. Coordinate descent needs no Hessian, and the outputs do not interact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from widefit._engine.least_squares.fold_problems import FoldProblem
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import lean_kernel
from widefit._engine.solvers.tall import shortened

RATIOS = np.geomspace(0.9, 0.002, 18)  # Of lambda to its largest value.
_PRECISION = 1e-2  # A sweep ends the descent if no coefficient moves by this share of lambda.
_MOST_SWEEPS, _MOST_ADMISSIONS = 100, 8


class _Descent(NamedTuple):
    z: Array
    squares: Array  # Of each row of z.
    beta: Array
    residual: Array
    target: Array  # Room for one feature's unpenalised update.


@lean_kernel
def _descend(state: _Descent, active: Array, lasso: float, ridge: float, tolerance: float) -> None:
    """Sweep over the `active` features until they settle."""
    z, squares, beta, residual, target = state
    q, n = residual.shape
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for j in active:
            length = 0.0
            for k in range(q):
                total = 0.0
                for i in range(n):
                    total += z[j, i] * residual[k, i]
                target[k] = total + squares[j] * beta[j, k]
                length += target[k] ** 2
            length = np.sqrt(length)
            shrink = (1 - lasso / length) / (squares[j] + ridge) if length > lasso else 0.0
            for k in range(q):
                change = shrink * target[k] - beta[j, k]
                if change != 0:
                    beta[j, k], moved = shrink * target[k], max(moved, abs(change))
                    for i in range(n):
                        residual[k, i] -= change * z[j, i]
        if moved < tolerance:
            return


def descend(z: Array, target: Array, alpha: float, ratios: Array, most: int) -> tuple[Array, Array]:
    """The lambdas, and the (lambdas, features, outputs) coefficients of `target` (outputs, rows).

    The path ends with the first fit that has over `most` features.
    """
    if z.shape[1] > 4 * len(z) > 0 and len(z) <= most:
        z, target = shortened(z @ z.T, target @ z.T)
    beta, residual = np.zeros((len(z), len(target))), np.array(target, order="C")
    state = _Descent(z, np.einsum("ji,ji->j", z, z), beta, residual, np.empty(len(target)))

    def gradients() -> Array:
        products = residual @ z.T
        return np.sqrt(np.einsum("kj,kj->j", products, products))

    sizes, betas = gradients(), []
    lambdas = sizes.max(initial=0.0) / alpha * ratios
    for lam in lambdas.tolist():
        active = beta.any(axis=1)
        for admission in range(_MOST_ADMISSIONS):
            entering = (sizes > lam * alpha * (1 + _PRECISION * admission)) & ~active
            if admission and not entering.any():
                break
            active |= entering
            _descend(
                state, np.flatnonzero(active), lam * alpha, lam * (1 - alpha), _PRECISION * lam
            )
            sizes = gradients()
        betas.append(beta.copy())
        if np.count_nonzero(beta.any(axis=1)) > most:
            break
    return lambdas[: len(betas)], np.array(betas)


def first_entrants(
    z: Array, target: Array, alpha: float, sizes: list[int], ratios: Array = RATIOS
) -> list[Array]:
    """For each of these rising sizes, so many of the largest in the first fit that has more."""
    norms = np.linalg.norm(descend(z, target, alpha, ratios, sizes[-1])[1], axis=2)
    counts, chosen = np.count_nonzero(norms, axis=1), []
    for size in sizes:
        point = np.argmax(np.append(counts[:-1] > size, True))
        chosen.append(np.sort(np.argsort(-norms[point], kind="stable")[: min(size, counts[point])]))
    return chosen


@dataclass(frozen=True, eq=False)
class ElasticPath:
    """The path on a working problem: `betas` for its scaled `features`, and held-out `links`."""

    features: Array
    lambdas: Array
    betas: Array  # Lambdas by features by outputs.
    links: Array  # Lambdas by outputs by rows.

    @classmethod
    def of(cls, alpha: float, most: int, problem: FoldProblem) -> "ElasticPath":
        pool = problem.pool(most)
        z, target, held_out = problem.least_squares(pool)
        lambdas, betas = descend(z, target, alpha, RATIOS, most)
        used = np.flatnonzero(betas.any(axis=(0, 2)))
        links = betas[:, used].transpose(0, 2, 1) @ held_out[used]
        return cls(pool[used], lambdas, betas[:, used], links)

    @property
    def sizes(self) -> Array:
        return self.betas.any(axis=2).sum(axis=1)


def held_out_links(paths: list[ElasticPath], count: int) -> list[Array]:
    """Each path's first `count` links. One that ended sooner stays where it ended."""
    return [path.links[np.minimum(np.arange(count), len(path.links) - 1)] for path in paths]
