"""Ridge regression at many lambdas at once, under any priors for the features' coefficients.

With features Z (in rows), prior variances D and the target r, the slopes at lambda are
D Z (Z'DZ + lambda)^-1 r. One decomposition of Z'DZ, or of D^1/2 ZZ' D^1/2 if that is smaller, gives
every lambda. Where that would take long, Lanczos steps from the target build a small space that
holds all that the solutions need.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from widefit._engine.least_squares.fold_problems import FoldProblem, FoldProblems
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.model.adjustment import to_features, to_rows
from widefit._engine.model.calibration import least_squares_multiplier
from widefit._engine.runtime.arrays import EPSILON, Array

FEWEST_STEPS = 20  # Lanczos steps that are allowed, however large the matrix is.
_USUAL_STEPS = 30  # They are tried only if so many cost less than the decompositions.
_TOLERANCE = 0.003  # The share of the least held-out error that further steps could still remove.
_CHECKS = 1.25  # Each check of the residuals comes after this many times the steps of the last.
_EXHAUSTED = 1e-13  # A Lanczos vector this short, beside the trace, is rounding error.
# Work is counted in multiplications. A decomposition takes so many times the cube of its order,
# and reading a value takes as long as so many.
_DECOMPOSING, _READING = 6, 16
_LABEL = "Ridge paths"


def _solved(matrix: Array, right: Array, lambdas: Array) -> tuple[Array, Array]:
    """(matrix + lambda)^-1 right, as (..., lambdas, targets, order); and the eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    shrunk = 1 / (np.maximum(values, 0.0)[..., None, None, :] + lambdas[:, None, None])
    turned = (right @ vectors)[..., None, :, :] * shrunk
    return turned @ np.swapaxes(vectors, -1, -2)[..., None, :, :], values


def ridge_path(z: Array, target: Array, lambdas: Array) -> tuple[Array, Array]:
    """Slopes (lambdas, outputs, features) on the rows of `z`, and their degrees of freedom."""
    if len(z) <= z.shape[1]:
        slopes, values = _solved(z @ z.T, target @ z.T, lambdas)
    else:
        duals, values = _solved(z.T @ z, target, lambdas)
        slopes = duals @ z.T
    return slopes, np.sum(values / (values + lambdas[:, None]), axis=1)


class RidgePaths(NamedTuple):
    """Each row's held-out `links` (priors, lambdas, outputs, rows), and the fit to all rows.

    `slopes` takes each prior's place among the lambdas, and gives (priors, outputs, `features`).
    The paths have not `converged` if the limit on their work ended the Lanczos steps.
    """

    links: Array
    features: Array  # Those that have any prior variance.
    slopes: Callable[[Array], Array]
    converged: bool = True


def step_work(rows: int, features: int, systems: int) -> float:
    """The work of one Lanczos step, which reads the features twice."""
    return 2.0 * rows * max(features, 1) * (systems + _READING)


def ridge_paths(
    folds: FoldProblems, variances: Array, lambdas: Array, most_work: float
) -> RidgePaths:
    """`variances` is (problems, priors, features), and each prior's sum to at most one.

    Lanczos steps that have not converged give way to the decompositions once they have cost as
    much, unless that is over `most_work`.
    """
    used, count = np.flatnonzero(variances.any(axis=(0, 1))), variances[..., :1].size
    columns, variances = folds.sample.columns.pick(used).gathered(), variances[..., used]
    problems = [replace(own.pick(used), columns=columns) for own in folds.problems]
    n, p = columns.shape[0], int(variances[-1].any(axis=0).sum())
    order, step = min(n, p), step_work(n, len(used), count * len(problems[0].response))
    products = len(problems) * n * p**2 if p <= n else count * n**2 * p
    exact = products / 2 + count * _DECOMPOSING * order**3
    if (even := min(exact / step, order / 4)) >= _USUAL_STEPS:
        steps = int(min(even, max(most_work / step, FEWEST_STEPS)))
        links, duals, converged = _by_lanczos(
            replace(folds, problems=problems), variances, lambdas, steps
        )
        if converged or exact > most_work:
            return RidgePaths(
                links, used, partial(_from_duals, problems[-1], variances[-1], duals), converged
            )

    def solved(k: int) -> tuple[Array, Callable[[Array], Array]]:
        return _by_decomposition(problems[k], variances[k], lambdas)

    held = folds.workers.map(lambda k: solved(k)[0], range(len(problems) - 1), _LABEL, threads=True)
    return RidgePaths(folds.pooled(held), used, lambda points: solved(-1)[1](points))


def _by_decomposition(
    problem: FoldProblem, variances: Array, lambdas: Array
) -> tuple[Array, Callable[[Array], Array]]:
    """One problem's held-out links, and what gives its slopes."""
    features = np.flatnonzero(variances.any(axis=0))
    if len(features) > len(problem.training):
        kernels = problem.pick(features).kernels(variances[:, features])
        crossed = kernels[:, problem.training] * problem.root[:, None]
        duals = _solved(problem.weighted(crossed), problem.target, lambdas)[0]
        links = duals @ crossed[:, :, problem.held_out][:, None]
        return links, partial(_from_duals, problem, variances, duals)
    roots, right = np.sqrt(variances[:, None, features]), problem.correlation[features].T
    gram = problem.gram(features) * roots * np.swapaxes(roots, 1, 2)
    slopes = _solved(gram, right * roots, lambdas)[0] * roots[:, None]
    links = np.zeros((*slopes.shape[:3], len(problem.held_out)))
    for span in problem.panels(features) if links.size else ():
        links += np.tensordot(slopes[..., span], problem.take(features[span], problem.held_out), 1)

    def placed(points: Array) -> Array:
        every = np.zeros((len(points), len(right), variances.shape[1]))
        every[:, :, features] = slopes[np.arange(len(points)), points]
        return every

    return links, placed


def _from_duals(whole: FoldProblem, variances: Array, duals: Array, points: Array) -> Array:
    """D Z times each prior's dual solution, for the problem of all rows."""
    chosen = duals[np.arange(len(points)), points]
    return to_features([whole], chosen[None] / whole.root)[0] * variances[:, None]


def _by_lanczos(
    folds: FoldProblems, variances: Array, lambdas: Array, steps: int
) -> tuple[Array, Array, bool]:
    """Every problem, prior and output takes its step in the same two passes over the features.

    Gives the held-out links, the dual solutions on all rows, and whether they have converged.
    """
    problems = folds.problems
    roots = np.sqrt([problem.weights for problem in problems])[:, None, None]
    vector = np.array([[problem.response] * variances.shape[1] for problem in problems]) * roots
    # A basis vector has training rows only. Its link on the held-out rows is kept in their places.
    basis = np.zeros((*vector.shape[:3], steps, vector.shape[3]))
    diagonal, lengths = np.zeros((2, *vector.shape[:3], steps + 1))
    lengths[..., 0], trained, check = np.linalg.norm(vector, axis=-1), roots > 0, FEWEST_STEPS // 2
    for k in folds.runner.track(range(1, steps + 1), _LABEL, steps):
        vector *= reciprocal(lengths[..., k - 1] * (lengths[..., k - 1] > _EXHAUSTED))[..., None]
        slopes = to_features(problems, vector * reciprocal(roots), folds.runner)
        slopes *= variances[:, :, None]
        link = to_rows(problems, slopes, folds.runner)
        basis[..., k - 1, :], done = np.where(trained, vector, link), basis[..., :k, :]
        diagonal[..., k - 1], vector = np.sum(vector * link * roots, axis=-1), link * roots
        for _ in range(2):  # One pass of Gram-Schmidt leaves rounding error behind.
            vector -= (np.swapaxes(done @ vector[..., None], -1, -2) @ done)[..., 0, :] * trained
        lengths[..., k] = np.linalg.norm(vector, axis=-1)
        if k in (check, steps):
            coordinates, gaps = _within_basis(diagonal[..., :k], lengths[..., : k + 1], lambdas)
            parts = zip(coordinates[:-1], done, problems, strict=False)
            links = folds.pooled([own @ rows[..., p.held_out] for own, rows, p in parts])
            links, check = np.swapaxes(links, 1, 2), int(_CHECKS * k)
            if converged := _has_converged(problems[-1], links, gaps.sum(axis=2).max(axis=0)):
                break
    return links, np.swapaxes(coordinates[-1] @ done[-1], 1, 2), converged


def _within_basis(diagonal: Array, lengths: Array, lambdas: Array) -> tuple[Array, Array]:
    """The best solutions that the basis holds, as (..., lambdas, steps); and their duality gaps.

    The tridiagonal T is Z'DZ in the basis. The solution of (T + lambda) c = r leaves a residual
    along the next basis vector. A correction of rank one takes it to the least ridge loss, and the
    squared residual to a bound on how far that loss is above the true minimum.
    """
    k = diagonal.shape[-1]
    lower_triangle = diagonal[..., None] * np.eye(k) + lengths[..., :k, None] * np.eye(k, k=-1)
    values, vectors = np.linalg.eigh(lower_triangle)
    values = values[..., None, :].clip(EPSILON)
    first, last = vectors[..., :1, :], vectors[..., -1:, :]
    solution = lengths[..., :1, None] * first / (values + lambdas[:, None])
    correction, square = last / (values * (values + lambdas[:, None])), lengths[..., k:] ** 2
    residual = np.sum(solution * last, axis=-1)
    share = square / (1 + square * np.sum(correction * last, axis=-1))
    solution -= correction * (share * residual)[..., None]
    return solution @ np.swapaxes(vectors, -1, -2), share * residual**2


def _has_converged(whole: FoldProblem, links: Array, gaps: Array) -> bool:
    """Whether each prior's best lambda is solved, and no other has the gap left to overtake it."""
    cross = np.tensordot(links, whole.response * whole.weights)
    square = np.einsum("plki,plki,i->pl", links, links, whole.weights)
    rescaled = 1 - cross * least_squares_multiplier(cross, square)
    least = rescaled.min(axis=1, keepdims=True)
    behind = np.where(rescaled > least, 1 - 2 * cross + square - least, 0.0)
    return bool(np.all(gaps <= _TOLERANCE * least.clip(EPSILON) + behind))
