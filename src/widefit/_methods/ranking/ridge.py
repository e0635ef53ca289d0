"""A ridge classifier on the best-ranked features, tuned and calibrated on held-out rows.

It is a least-squares fit to the class indicators, beside any covariates. With the standardised
features Z in rows and the target r, the slopes are (ZZ' + lambda / D)^-1 Z r. A feature's prior
variance in D is its share of the squared correlations with r, so the weak ones are shrunk most.
An infinite lambda ignores the correlations between features, and needs no matrix.
"""

from typing import NamedTuple

import numpy as np

from widefit._engine.families import likelihood
from widefit._engine.folds.tuning import choose
from widefit._engine.least_squares.fold_problems import Working, WorkingFolds
from widefit._engine.least_squares.rescaling import rescale
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.model.calibration import softmax
from widefit._engine.model.metrics import brier
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import Runner
from widefit._engine.screening.shortlist import Leaders
from widefit._methods.ranking.centroid import LEAST_WITHIN
from widefit._methods.ranking.conditional import by_class
from widefit._methods.ranking.sizes import FOLDS, Curve

LAMBDAS = np.array([np.inf, 0.3, 0.1, 0.03, 0.01, 2e-3, 3e-4])  # The trace of Z'DZ is at most one.
# A finite lambda is tried where its matrix takes no more multiplications than this: about a tenth
# of a second in each fold.
_MOST_WORK = 2**31
_EIGEN_WORK = 10  # A decomposition takes so many times the cube of its order.


class RidgeSetting(NamedTuple):
    """At one size: the best of `LAMBDAS`, its multiplier, and the covariates' coefficients."""

    point: int
    multiplier: float
    coefficients: Array


class RidgeCurve(Curve):
    """The ridge at each size, in folds that each adjust and rank the features anew.

    Given `leaders`, it serves their number alone.
    """

    def __init__(self, sample: Sample, rng: Rng, runner: Runner, leaders: Leaders | None) -> None:
        super().__init__(sample.y, sample.unit_weights)
        self.loss = likelihood(sample)
        self.folds = WorkingFolds.of(sample, self.loss, FOLDS, rng, runner, leaders=leaders)
        self.tuned: dict[int, RidgeSetting] = {}

    def classifier(self, features: Array) -> Affine:
        """The map from the covariates and then these features to the link, on all rows."""
        self.measure([len(features)])
        problem, tuned = self.folds.problems[-1], self.tuned[len(features)]
        usable = features[problem.scale[features] > 0]
        if tuned.point:
            slopes = self._path(problem, usable, problem.weighted(problem.take(usable)))[
                tuned.point
            ]
        else:
            slopes = self._uncorrelated(problem, usable)
        columns, linear, _ = problem.linear(usable, tuned.multiplier * slopes.T, tuned.coefficients)
        whole = np.zeros((len(problem.scale), 1 + linear.slopes.shape[1]))
        whole[columns] = np.column_stack([linear.center, linear.slopes])
        own = whole[np.append(problem.covariates.columns, features)]
        return self.loss.affine(Affine(own[:, 0].copy(), own[:, 1:], linear.level))

    def _uncorrelated(self, problem: Working, features: Array) -> Array:
        """The slopes (outputs, features) at an infinite lambda, up to a factor."""
        return problem.covariance[features].T * _variances(problem, features)

    def _path(self, problem: Working, features: Array, z: Array) -> Array:
        """The slopes at each lambda, by the smaller of two matrices. `z` is weighted."""
        roots = np.sqrt(_variances(problem, features))
        if len(z) > z.shape[1]:
            scaled = z * roots[:, None]
            slopes = np.tensordot(_solved(scaled.T @ scaled, problem.target), scaled.T, 1)
        else:
            slopes = _solved(
                z @ z.T * np.outer(roots, roots), problem.covariance[features].T * roots
            )
        return np.concatenate([[self._uncorrelated(problem, features)], slopes * roots])

    def _probabilities(self, sizes: Array) -> list[Array]:
        order = np.minimum(sizes, len(self.y)).astype(float)
        held = (len(self.y) * sizes + _EIGEN_WORK * order**2) * order <= _MOST_WORK
        links: list[Array] = []
        for some, find in ((sizes[held], self._held_links), (sizes[~held], self._streamed_links)):
            links.extend(self.folds.pooled(find(some)) if some.size else [])
        return [self._calibrated(*pair) for pair in zip(sizes.tolist(), links, strict=True)]

    def _held_links(self, sizes: Array) -> list[Array]:
        """Each fold's held-out links, as (sizes, lambdas, outputs, rows)."""
        ranked = [(problem, _ranked(problem, sizes[-1])) for problem in self.folds.problems[:-1]]
        union = np.unique(np.concatenate([features for _, features in ranked]))
        block = self.folds.sample.columns.take(union)

        def links(fold: tuple[Working, Array]) -> Array:
            problem, features = fold
            z = problem.adjusted(block[:, np.searchsorted(union, features)], features)
            unseen, z = z.take(problem.held_out, axis=1), problem.weighted(z)
            return np.array([self._path(problem, features[:k], z[:k]) @ unseen[:k] for k in sizes])

        return self.folds.runner.map(links, ranked, "Folds", threads=True)

    def _streamed_links(self, sizes: Array) -> list[Array]:
        """Each fold's, at an infinite lambda alone, from one pass over the features."""
        problems, q = self.folds.problems[:-1], self.loss.outputs
        slopes = np.zeros((len(problems), len(sizes), 1, q, len(problems[0].scale)))
        for own, problem in zip(slopes, problems, strict=True):
            order = _ranked(problem, sizes[-1])
            for each, size in zip(own, sizes, strict=True):
                features = order[:size]
                each[..., features] = (
                    self._uncorrelated(problem, features) / problem.scale[features]
                )
        flat = problems[0].columns.to_rows(slopes.reshape(-1, slopes.shape[-1]))
        parts = zip(flat.reshape(*slopes.shape[:-1], -1), slopes, problems, strict=True)
        return [
            (link - own @ problem.adjustment @ problem.covariates.z)[..., problem.held_out]
            for link, own, problem in parts
        ]

    def _calibrated(self, size: int, links: Array) -> Array:
        """The held-out probabilities at the best lambda, which is noted for this size."""
        fits = rescale(self.loss, self.folds.covariates, links)
        probabilities = softmax(by_class(self.loss) @ fits.etas)
        point = choose(brier(probabilities, self.y) @ self.weights, len(self.y))[0]
        self.tuned[size] = RidgeSetting(point, fits.multiplier[point], fits.coefficients[point])
        return np.asarray(probabilities[point])


class AdjustedCentroidCurve(RidgeCurve):
    """The centroid's scores on adjusted features, in a logistic model with the covariates."""

    def __init__(
        self, sample: Sample, standardize: bool, rng: Rng, runner: Runner, leaders: Leaders | None
    ) -> None:
        super().__init__(sample, rng, runner, leaders)
        self.standardize = standardize

    def _uncorrelated(self, problem: Working, features: Array) -> Array:
        offsets, basis = problem.covariance[features].T, self.loss.basis
        if len(basis) > 2:  # A class's covariance is its centroid's offset times its share.
            shares = np.bincount(self.y, problem.weights, len(basis))
            offsets = basis.T * reciprocal(shares) @ basis @ offsets
        if not self.standardize:
            return offsets * problem.scale[features] ** 2
        within = np.maximum(1 - problem.strength[features], LEAST_WITHIN)
        return offsets / (within * problem.novelty[features])

    def _path(self, problem: Working, features: Array, z: Array) -> Array:
        return self._uncorrelated(problem, features)[None]


def _solved(matrix: Array, right: Array) -> Array:
    """(matrix + lambda)^-1 times each row of `right`, for each finite lambda."""
    values, vectors = np.linalg.eigh(matrix)
    return right @ vectors / (np.maximum(values, 0) + LAMBDAS[1:, None, None]) @ vectors.T


def _variances(problem: Working, features: Array) -> Array:
    strength = problem.strength[features]
    return strength / (strength.sum() or 1.0)


def _ranked(problem: Working, count: int) -> Array:
    best = problem.best(count)
    return best[np.argsort(-problem.strength[best], kind="stable")]
