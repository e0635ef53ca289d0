"""Any loss as one least-squares problem: a Newton step from the model that has no features.

The working response is the loss's negative gradient over its curvature there: the centred response,
the centred class indicators, or the martingale residuals. A fit to it needs no further Newton
steps, and all classes share one factorisation. `rescaling.py` then puts it on the loss's own scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeVar

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.folds.splits import Split, independent_share
from widefit._engine.folds.tuning import k_folds
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.model.adjustment import Adjusted, Adjustment, Covariates, to_features
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array, Rng, runs
from widefit._engine.runtime.runner import Runner
from widefit._engine.screening.shortlist import Leaders, for_folds
from widefit._engine.solvers import newton
from widefit._engine.solvers.tall import MANY_ROWS, is_tall, shortened

R = TypeVar("R")

SLIGHT_RIDGE = 1e-6  # Keeps the coefficients of covariates finite where they separate the response.
_LEAST_CURVATURE = 1e-3  # Of the mean. A row that the covariates make certain has no less.
POOL, _POOL_CELLS = 1500, 2**27  # The most features that a sparse fit chooses among; their values.
_PANEL_CELLS = 2**26  # Of the features that are read at a time for a Gram matrix.
_FEWEST_ROWS = 512  # In a block, so that its product with itself runs at full speed.
_RUN_CELLS = 2**17  # Of such a block, so that it stays in cache.


class LeastSquares(NamedTuple):
    """Some features `z` (in rows) and the `target` to fit by them; and their held-out values."""

    z: Array
    target: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class FoldProblem(Adjusted):
    """The adjusted features and the working `response` (outputs, rows) of some `training` rows."""

    training: Array
    held_out: Array
    response: Array

    @property
    def weights(self) -> Array:
        """They sum to one, and are zero on the held-out rows."""
        return self.adjustment.weights

    @cached_property
    def correlation(self) -> Array:
        """Features by outputs: the covariance of the scaled features with the response."""
        return self.covariance * reciprocal(self.scale)[:, None]

    @cached_property
    def strength(self) -> Array:
        """Each feature's squared partial correlation with the response, if that has unit length."""
        return np.einsum("jk,jk->j", self.covariance, self.covariance) * reciprocal(self.left)

    @cached_property
    def root(self) -> Array:
        """The roots of the training rows' weights."""
        return np.sqrt(self.weights[self.training])

    @cached_property
    def target(self) -> Array:
        """The training rows' response, times `root`."""
        return self.weighted(self.response)

    def ranked(self, count: int) -> Array:
        """The `count` strongest features, best first."""
        usable = np.flatnonzero(self.scale)
        return usable[np.argsort(-self.strength[usable], kind="stable")[:count]]

    def best(self, count: int) -> Array:
        """The same, in the order of the columns."""
        return np.sort(self.ranked(count)) if count < len(self.scale) else self.scale.nonzero()[0]

    def pool(self, least: int) -> Array:
        """The features among which a sparse fit chooses: at least so many, if memory allows."""
        return self.best(min(max(POOL, least), pool_room(len(self.weights))))

    def weighted(self, z: Array) -> Array:
        """The training rows of `z` (anything by rows), times `root`."""
        z = z.take(self.training, axis=-1)
        z *= self.root
        return z

    def least_squares(self, features: Array) -> LeastSquares:
        """The problem on these features alone. Where rows are many, a few stand in for them."""
        if is_tall(len(features), len(self.training)):
            z, target = shortened(self.gram(features), self.correlation[features].T)
            return LeastSquares(z, target, self.take(features, self.held_out))
        z = self.take(features)
        return LeastSquares(self.weighted(z), self.target, z.take(self.held_out, axis=1))

    def panels(self, features: Array) -> list[slice]:
        """Runs of these features, each of which the memory can hold."""
        return runs(len(features), _PANEL_CELLS // len(self.weights))

    def gram(self, features: Array) -> Array:
        """ZWZ' for these features, added up over blocks of rows, for each pair of panels."""
        gram, root = np.zeros((len(features), len(features))), np.sqrt(self.weights)
        for pair in combinations_with_replacement(self.panels(features), 2):
            panels = [features[span] for span in pair[: 1 + (pair[0] != pair[1])]]
            values = [self.read(panel) for panel in panels]
            for rows in runs(len(root), max(_RUN_CELLS // len(panels[0]), _FEWEST_ROWS)):
                z = [self.adjusted(*own, rows) for own in zip(values, panels, strict=True)]
                for part in z:
                    part *= root[rows]
                gram[pair] += z[0] @ z[-1].T
            gram[pair[::-1]] = gram[pair].T
        return gram

    def kernels(self, variances: Array) -> Array:
        """Z'DZ over all rows, for each row of `variances` as the diagonal of D."""
        kernels = np.zeros((len(variances), len(self.weights), len(self.weights)))
        for span, block in self.columns.blocks():
            z = self.adjusted(self.adjustment.within(block.T), span)
            scaled = np.empty_like(z)
            for kernel, root in zip(kernels, np.sqrt(variances[:, span]), strict=True):
                kernel += np.multiply(z, root[:, None], out=scaled).T @ scaled
        return kernels

    def with_response(self, response: Array, runner: Runner) -> "FoldProblem":
        """The same features, with another response."""
        response = self.adjustment.residuals(response)
        scaled = to_features([self], response[None], runner)[0]
        return replace(self, response=response, covariance=(scaled * self.scale).T)

    def model(
        self, features: Array, slopes: Array, coefficients: Array
    ) -> tuple[Array, Affine, Array]:
        """The model with these slopes of scaled features and `coefficients` of the covariates.

        Returns its design columns in order, its map from them, and their standard deviations.
        """
        kept, (columns, linear) = self.adjustment.covariates, self.linear(features, slopes)
        linear, order = linear.plus(kept.in_units(coefficients)), np.argsort(columns)
        linear = Affine(linear.center[order], linear.slopes[order], linear.level)
        return columns[order], linear, np.append(kept.scale, self.scale[features])[order]


def pool_room(rows: int) -> int:
    """The most features that a pool can hold."""
    return _POOL_CELLS // rows


class Linearised(NamedTuple):
    """A Newton step from the predictor `eta`. The `response` is adjusted, of unit length."""

    adjustment: Adjustment
    response: Array
    eta: Array


def linearised(
    sample: Sample, loss: Loss, covariates: Covariates, rows: Array, around: Array | None = None
) -> Linearised:
    """On these rows, from the fit on the covariates and on any regressors `around` (in rows)."""
    own, around = loss.on(sample.subset(rows)), covariates.z[:0] if around is None else around
    z = np.vstack([covariates.z[1 - loss.intercept :], around])[:, rows]
    beta = newton.fit(own, z, own.widths[:1], ridge=SLIGHT_RIDGE).beta
    _, gradient, second = own.evaluate(eta := beta.T @ z, own.width)
    curvature = own.information(eta, second)
    curvature = np.maximum(curvature, _LEAST_CURVATURE * curvature.mean() + TINY)
    weights, response = np.zeros(len(sample.y)), beta[len(z) - len(around) :].T @ around
    weights[rows] = own.weights * curvature / (own.weights @ curvature)
    response[:, rows] -= gradient / (own.weights * curvature)
    adjustment = Adjustment(covariates, weights, sample.strata)
    response = adjustment.residuals(response) * (weights > 0)
    return Linearised(adjustment, response / (np.sqrt(np.sum(response**2 @ weights)) or 1.0), eta)


def _problems(
    sample: Sample, loss: Loss, splits: list[Split], runner: Runner, leaders: Leaders | None = None
) -> list[FoldProblem]:
    """The problem on each split's training rows, from one pass over the features.

    Given `leaders`, the last split is that of all rows. Features that lead nowhere are left out.
    """
    covariates = Covariates.of(sample)
    steps = (linearised(sample, loss, covariates, train) for train, _ in splits)
    (adjustments, responses, _), among = zip(*steps, strict=True), np.arange(sample.shape[1])
    if leaders is not None:
        weights = np.array([own.weights for own in adjustments[:-1]])
        among = for_folds(sample.columns, leaders, np.array(responses[:-1]), weights, runner)

    found = Adjusted.each(sample.columns.pick(among), adjustments, responses, runner)
    return [
        FoldProblem(**vars(own.among(sample.columns, among)), training=a, held_out=b, response=r)
        for own, (a, b), r in zip(found, splits, responses, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class FoldProblems:
    """The problem on each fold's training rows, and last that on all rows.

    `share` is the effective number of rows over the actual one. Deviances are scaled by it.
    """

    sample: Sample
    problems: list[FoldProblem]
    share: float
    runner: Runner
    waiting: list[Split]  # The folds that have no problem yet.

    @classmethod
    def of(
        cls,
        sample: Sample,
        loss: Loss,
        count: int,
        rng: Rng,
        runner: Runner,
        *,
        first: int | None = None,
        leaders: Leaders | None = None,
    ) -> "FoldProblems":
        """Given `first`, only so many folds are set up until they are `completed`.

        Given `leaders`, the problems have only the features that lead in some fold.
        """
        every, splits = np.arange(len(sample.y)), k_folds(sample, count, rng, runner).rows
        problems = _problems(sample, loss, [*splits[:first], (every, every[:0])], runner, leaders)
        share = independent_share(sample, problems[-1].response * problems[-1].weights)
        return cls(sample, problems, share, runner, splits[len(problems) - 1 :])

    def completed(self, loss: Loss) -> "FoldProblems":
        """With the problems of all folds."""
        *first, whole = self.problems
        rest = _problems(self.sample, loss, self.waiting, self.runner) if self.waiting else []
        return replace(self, problems=[*first, *rest, whole], waiting=[])

    @property
    def covariates(self) -> Covariates:
        return self.problems[-1].adjustment.covariates

    @property
    def workers(self) -> Runner:
        """The runner for work on the problems: one at a time, if each takes much memory."""
        large = pool_room(len(self.sample.y)) < 4 * POOL
        return replace(self.runner, n_jobs=1) if large else self.runner

    def map(self, work: Callable[[FoldProblem], R], label: str) -> list[R]:
        """The work on each problem."""
        return self.workers.map(work, self.problems, label, threads=True)

    def errors(self, loss: Loss, etas: Array) -> Array:
        """The standard error of each predictor's mean loss, by leaving out each fold in turn.

        With many rows, each fold's own loss gives the same for less work. With few, a fold has no
        partial likelihood to speak of.
        """
        means, alone = [], loss.n >= MANY_ROWS and self.sample.strata is None
        for problem in self.problems[:-1]:
            rows = problem.held_out if alone else problem.training
            own = loss.on(self.sample.subset(rows))
            means.append(own.utility(own.totals(etas.take(rows, axis=2))))
        return np.std(means, axis=0) * (len(means) - 1) ** (-0.5 if alone else 0.5)

    def pooled(self, parts: list[Array]) -> Array:
        """From each fold's values (..., held-out rows), those of all rows."""
        whole = self.problems[-1].response
        pooled = np.zeros((*parts[0].shape[:-1], whole.shape[1]))
        for problem, part in zip(self.problems[:-1], parts, strict=True):
            pooled[..., problem.held_out] = part
        return pooled
