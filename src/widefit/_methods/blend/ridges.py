"""Ridge paths on the working problems, under several priors for the features' coefficients.

With adjusted features Z (in rows), prior variances D and the target r, the slopes at lambda are
D Z (Z'DZ + lambda)^-1 r. One decomposition of Z'DZ, or of D^1/2 ZZ' D^1/2 if that is smaller, gives
every lambda. A large one is decomposed within the space of a few Lanczos steps from the target,
which holds all that the solutions need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from widefit._engine.least_squares.fold_problems import Working
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner

LAMBDAS = np.geomspace(3, 1e-7, 18)  # As shares of the trace of Z'DZ.
_EXACT_ORDER = 300  # Past this, a full decomposition costs more than the Lanczos steps.
# Lanczos steps. Fewer shrink the fit more, which the held-out rows see and allow for.
_STEPS, _FEW_STEPS = 50, 20
_MANY_CELLS = 2**28  # A larger matrix gets the few steps.
_EXHAUSTED = 1e-13  # A Lanczos vector this short, beside the trace, is rounding error.
_MOST_ORDER = 2000  # Of ZZ'.
_MOST_CELLS = 2**26  # Of Z, where it is held in memory.
_MOST_STREAMED = 2**31  # Cells. A larger matrix is too slow to read at every Lanczos step.


class Prior(NamedTuple):
    """A standardised feature's variance is its scale^`units` times its correlation^`rank`."""

    name: str
    units: int
    rank: int

    def variances(self, problem: Working) -> Array:
        """They sum to one, so that Z'DZ has a trace of at most one."""
        scale, strength = (v / (v.max() or 1.0) for v in (problem.scale, problem.strength))
        variances = (scale > 0) * scale**self.units * strength ** (self.rank // 2)
        return variances / (variances.sum() or 1.0)


PRIORS = (
    Prior("ridge", 0, 0),
    Prior("ridge, own units", 2, 0),
    Prior("ridge, Pareto scaled", 1, 0),
    Prior("ranked ridge, own units", 2, 2),
    Prior("ranked ridge", 0, 2),
    Prior("steeply ranked ridge", 0, 4),
)


@dataclass(frozen=True, eq=False)
class RidgePaths:
    """The held-out `links`, as (priors, lambdas, outputs, rows), and the way to the slopes.

    `solutions` has the same first three axes. Its last is by training row; or, if there are
    `features`, it holds their slopes.
    """

    problem: Working
    links: Array
    solutions: Array
    features: Array | None = None

    def slopes(self, points: Array) -> Array:
        """(priors, outputs, features) slopes of the scaled features, at each prior's own lambda."""
        chosen, problem = self.solutions[np.arange(len(PRIORS)), points], self.problem
        if self.features is None:
            return _dual_slopes([problem], _variances(problem)[None], chosen[None])[0]
        slopes = np.zeros((*chosen.shape[:2], len(problem.scale)))
        slopes[:, :, self.features] = chosen
        return slopes


def ridge_paths(problems: list[Working], runner: Runner) -> list[RidgePaths]:
    """The paths on each problem, by the cheapest route."""
    n, p = problems[0].columns.shape
    if p <= min(n, _MOST_ORDER) or (n > _EXACT_ORDER and n * p > _MOST_STREAMED):
        return runner.map(_by_features, problems, "Ridge paths", threads=n * p <= _MOST_CELLS)
    if n <= _EXACT_ORDER:
        return runner.map(_by_rows, problems, "Ridge paths", threads=True)
    return _by_products(problems, runner)


def _variances(problem: Working) -> Array:
    return np.array([prior.variances(problem) for prior in PRIORS])


def _solved(values: Array, vectors: Array, right: Array) -> Array:
    """(matrix + lambda)^-1 right, as (..., lambdas, targets, order), from its decomposition."""
    shrunk = 1 / (np.maximum(values, 0.0)[..., None, None, :] + LAMBDAS[:, None, None])
    return (
        (right @ vectors)[..., None, :, :] * shrunk @ np.swapaxes(vectors, -1, -2)[..., None, :, :]
    )


def _lanczos(
    multiply: Callable[[Array], Array], starts: Array, steps: int, runner: Runner
) -> tuple[Array, Array]:
    """For systems of the shape (..., order), which `multiply` takes all at once: a basis of each
    one's Krylov space, and the solutions' coordinates by lambda."""
    basis = np.zeros((*starts.shape[:-1], steps, starts.shape[-1]))
    images, vector = np.zeros_like(basis), starts
    for k in runner.track(range(steps), "Ridge paths", steps):
        for _ in range(2):  # One pass of Gram-Schmidt leaves rounding error behind.
            done = basis[..., :k, :]
            vector = vector - (np.swapaxes(done @ vector[..., None], -1, -2) @ done)[..., 0, :]
        length = np.linalg.norm(vector, axis=-1, keepdims=True)
        basis[..., k, :] = vector * reciprocal(length * (length > _EXHAUSTED))
        images[..., k, :] = vector = multiply(basis[..., k, :])
    right = np.swapaxes(basis @ starts[..., None], -1, -2)
    small = np.linalg.eigh(basis @ np.swapaxes(images, -1, -2))
    return basis, _solved(*small, right)[..., 0, :]


def _by_rows(problem: Working) -> RidgePaths:
    """Few rows: add up Z'DZ over blocks of features."""
    n, kernels = len(problem.weights), problem.kernels(_variances(problem))
    crossed = kernels[:, problem.training] * problem.root[:, None]
    duals = _solved(*np.linalg.eigh(problem.weighted(crossed)), problem.target)
    solutions = np.zeros((*duals.shape[:3], n))
    solutions[..., problem.training] = duals
    return RidgePaths(problem, duals @ crossed[:, :, problem.held_out][:, None], solutions)


def _by_features(problem: Working) -> RidgePaths:
    """Few features, or the strongest of too many: form ZZ' once for all priors."""
    features = problem.best(
        min(_MOST_ORDER, max(_MOST_CELLS // len(problem.weights), _EXACT_ORDER))
    )
    z, _, held_out = problem.least_squares(features)
    roots = np.sqrt(_variances(problem)[:, features])[:, None]
    gram, right = z @ z.T, problem.covariance[features].T * roots
    if len(features) <= _EXACT_ORDER:
        slopes = _solved(*np.linalg.eigh(gram * roots * np.swapaxes(roots, 1, 2)), right)
    else:
        basis, coordinates = _lanczos(partial(_sandwiched, gram, roots), right, _STEPS, SERIAL)
        slopes = np.swapaxes(coordinates @ basis, 1, 2)
    slopes *= roots[:, None]
    links = np.tensordot(slopes, held_out, 1)
    return RidgePaths(problem, links, slopes, features)


def _sandwiched(gram: Array, roots: Array, vectors: Array) -> Array:
    return ((vectors * roots).reshape(-1, len(gram)) @ gram).reshape(vectors.shape) * roots


def _dual_slopes(
    problems: list[Working], variances: Array, duals: Array, runner: Runner = SERIAL
) -> Array:
    """D Z times `duals`, which are (problems, priors, outputs, rows)."""
    vectors = duals * np.sqrt([problem.weights for problem in problems])[:, None, None]
    flat = problems[0].columns.to_features(vectors.reshape(-1, duals.shape[-1]), runner)
    slopes = flat.reshape(*duals.shape[:3], -1)
    for own, vector, problem, variance in zip(slopes, vectors, problems, variances, strict=True):
        own -= vector @ problem.covariates.z.T @ problem.adjustment.T
        own *= (variance * reciprocal(problem.scale))[:, None]
    return slopes


def _by_products(problems: list[Working], runner: Runner) -> list[RidgePaths]:
    """Many rows and features: every fold and prior takes its Lanczos step in the same pass."""
    variances = np.array([_variances(problem) for problem in problems])
    roots = np.sqrt([problem.weights for problem in problems])[:, None, None]
    steps = []

    def multiply(duals: Array) -> Array:
        slopes = _dual_slopes(problems, variances, duals, runner)
        for own, problem in zip(slopes, problems, strict=True):
            own *= reciprocal(problem.scale)
        flat = problems[0].columns.to_rows(slopes.reshape(-1, slopes.shape[-1]), runner)
        links = flat.reshape(duals.shape)
        for link, own, problem in zip(links, slopes, problems, strict=True):
            link -= own @ problem.adjustment @ problem.covariates.z
        steps.append(links)
        return links * roots

    targets = np.array([[problem.response] * len(PRIORS) for problem in problems]) * roots
    many = np.prod(problems[0].columns.shape) > _MANY_CELLS
    basis, coordinates = _lanczos(multiply, targets, _FEW_STEPS if many else _STEPS, runner)
    links, duals = (np.swapaxes(coordinates @ v, 2, 3) for v in (np.stack(steps, axis=-2), basis))
    parts = zip(problems, links, duals, strict=True)
    return [RidgePaths(problem, own[..., problem.held_out], dual) for problem, own, dual in parts]
