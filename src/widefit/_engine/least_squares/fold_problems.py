"""Any loss as one least-squares problem: a Newton step from the model that has no features.

The working response is the loss's negative gradient over its curvature there: the centred response,
the centred class indicators, or the martingale residuals. A fit to it needs no further Newton
steps, and all classes share one factorisation. `rescaling.py` then puts it on the loss's own scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.folds.splits import Split, independent_share
from widefit._engine.folds.tuning import k_folds
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize, variance_of
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array, Rng, runs
from widefit._engine.runtime.runner import Runner
from widefit._engine.screening.bounds import SPANNED
from widefit._engine.screening.shortlist import Leaders, for_folds
from widefit._engine.solvers import newton
from widefit._engine.solvers.tall import MANY_ROWS, is_tall, shortened

R = TypeVar("R")

SLIGHT_RIDGE = 1e-6  # Keeps the coefficients of covariates finite where they separate the response.
_LEAST_CURVATURE = 1e-3  # Of the mean. A row that the covariates make certain has no less.
_POOL, _MOST_CELLS = 1500, 2**27
_FEWEST_ROWS = 512  # In a block, so that its product with itself runs at full speed.
_RUN_CELLS = 2**17  # Of such a block, so that it stays in cache.
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Covariates:
    """A constant and the standardised `keep` columns, as the rows of `z`."""

    columns: Array
    z: Array
    mean: Array
    scale: Array

    @classmethod
    def of(cls, sample: Sample) -> "Covariates":
        z, mean, scale = standardize(sample.columns.take(sample.keep), sample.weights)
        return cls(sample.keep, np.vstack([np.ones(len(z)), z.T]), mean, scale)

    def regressors(self, loss: Loss) -> Array:
        """`z`, without its constant if the loss has no intercept."""
        return self.z[1 - loss.intercept :]


class LeastSquares(NamedTuple):
    """Some features `z` (in rows) and the `target` to fit by them; and their held-out values."""

    z: Array
    target: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class Working:
    """The problem on some `training` rows. Arrays by row cover all rows, held-out ones too.

    Features are adjusted for the covariates, and divided by their standard deviation `scale`. All
    of that is learned on the training rows, under `weights` that sum to one and are zero elsewhere.
    """

    columns: Columns
    training: Array
    held_out: Array
    weights: Array
    covariates: Covariates
    adjustment: Array  # Features by covariates: each feature's regression on them.
    scale: Array  # Zero for a feature that is constant, or that the covariates determine.
    novelty: Array  # The share of each feature's variance that the covariates leave.
    response: Array  # Outputs by rows.
    covariance: Array  # Features by outputs: of the adjusted, scaled features with the response.

    @cached_property
    def strength(self) -> Array:
        """Each feature's squared partial correlation with the response, if that has unit length."""
        return np.einsum("jk,jk->j", self.covariance, self.covariance) * reciprocal(self.novelty)

    @cached_property
    def root(self) -> Array:
        """The roots of the training rows' weights."""
        return np.sqrt(self.weights[self.training])

    @cached_property
    def target(self) -> Array:
        """The training rows' response, times `root`."""
        return np.ascontiguousarray(self.response[:, self.training] * self.root)

    def best(self, count: int) -> Array:
        """The `count` strongest features, in the order of the columns."""
        usable = np.flatnonzero(self.scale)
        if len(usable) <= count:
            return usable
        return np.sort(usable[np.argsort(-self.strength[usable], kind="stable")[:count]])

    def pool(self, least: int) -> Array:
        """The features among which a sparse fit chooses: at least so many, if memory allows."""
        return self.best(min(max(_POOL, least), _MOST_CELLS // len(self.weights)))

    def adjusted(self, block: Array, features: slice | Array, rows: slice | Array = _ALL) -> Array:
        """A block of these `rows` by these features, as adjusted, scaled rows."""
        if len(self.covariates.z) == 1:  # A constant alone.
            z = block.T - self.adjustment[features]
        else:
            z = self.adjustment[features] @ self.covariates.z[:, rows]
            np.subtract(block.T, z, out=z)
        z *= reciprocal(self.scale[features])[:, None]
        return z

    def take(self, features: Array) -> Array:
        """These features, as adjusted and scaled rows."""
        return np.ascontiguousarray(self.adjusted(self.columns.read(features), features))

    def weighted(self, z: Array) -> Array:
        """The training rows of `z` (anything by rows), times `root`."""
        z = z.take(self.training, axis=-1)
        z *= self.root
        return z

    def least_squares(self, features: Array) -> LeastSquares:
        """The problem on these features alone. Where rows are many, a few stand in for them."""
        if is_tall(len(features), len(self.training)):
            return self._on_few_rows(features)
        z, held_out = (np.empty((len(features), len(v))) for v in (self.training, self.held_out))
        for span in runs(len(features), _RUN_CELLS // len(self.weights)):
            some = self.take(features[span])
            z[span], held_out[span] = self.weighted(some), some[:, self.held_out]
        return LeastSquares(z, self.target, held_out)

    def _on_few_rows(self, features: Array) -> LeastSquares:
        every = np.array_equal(features, np.arange(len(self.scale)))
        block, gram = self.columns.read(_ALL if every else features), 0.0
        for span in runs(len(block), max(_RUN_CELLS // len(features), _FEWEST_ROWS)):
            z = self.adjusted(block[span], features, span)
            z *= np.sqrt(self.weights[span])
            gram += z @ z.T
        held_out = self.adjusted(block[self.held_out], features, self.held_out)
        return LeastSquares(*shortened(np.asarray(gram), self.covariance[features].T), held_out)

    def kernels(self, variances: Array) -> Array:
        """Z'DZ over all rows, for each row of `variances` as the diagonal of D."""
        kernels = np.zeros((len(variances), len(self.weights), len(self.weights)))
        for span, block in self.columns.blocks():
            z = self.adjusted(block, span)
            scaled = np.empty_like(z)
            for kernel, root in zip(kernels, np.sqrt(variances[:, span]), strict=True):
                kernel += np.multiply(z, root[:, None], out=scaled).T @ scaled
        return kernels

    def link(self, features: Array, slopes: Array) -> Array:
        """What these slopes (features, outputs) of the scaled features add to each row."""
        raw = np.zeros((slopes.shape[1], len(self.scale)))
        raw[:, features] = slopes.T / self.scale[features]
        return self.columns.to_rows(raw) - raw @ self.adjustment @ self.covariates.z

    def with_response(self, response: Array, runner: Runner) -> "Working":
        """The same features, with another response."""
        vectors = response * self.weights
        raw = self.columns.to_features(vectors, runner).T
        raw -= self.adjustment @ (self.covariates.z @ vectors.T)
        return replace(self, response=response, covariance=raw * reciprocal(self.scale)[:, None])

    def linear(
        self, features: Array, slopes: Array, coefficients: Array
    ) -> tuple[Array, Affine, Array]:
        """The model with these slopes of scaled features and `coefficients` of the covariates.

        Returns its design columns in order, its map from them, and their standard deviations.
        """
        kept, raw = self.covariates, slopes / self.scale[features, None]
        own = coefficients[1:] - self.adjustment[features, 1:].T @ raw
        columns = np.append(kept.columns, features)
        center = np.append(kept.mean, self.adjustment[features, 0])
        raw = np.vstack([own * reciprocal(kept.scale)[:, None], raw])
        order, spread = np.argsort(columns), np.append(kept.scale, self.scale[features])
        return columns[order], Affine(center[order], raw[order], coefficients[0]), spread[order]


def floored(curvature: Array) -> Array:
    """The rows' curvatures, with none so small that dividing by it would swamp the others."""
    return np.maximum(curvature, _LEAST_CURVATURE * curvature.mean() + TINY)


class _Linearisation(NamedTuple):
    """The weights and the response; a basis that is orthonormal in them, and its coordinates."""

    weights: Array
    response: Array
    basis: Array
    turn: Array


def _step(sample: Sample, loss: Loss, covariates: Covariates, rows: Array) -> _Linearisation:
    own, z = loss.on(sample.subset(rows)), covariates.regressors(loss)[:, rows]
    base = newton.fit(own, z, own.widths[:1], ridge=SLIGHT_RIDGE).beta
    _, gradient, second = own.evaluate(base.T @ z, own.width)
    curvature = np.ones(len(rows))
    if own.entropic and own.intercept:  # The others' curvature says little about a row's variance.
        curvature = second[: own.outputs**2 : own.outputs + 1].sum(axis=0) / own.weights
        curvature = floored(curvature)
    weights, response = np.zeros(len(sample.y)), np.zeros((own.outputs, len(sample.y)))
    weights[rows] = own.weights * curvature / (own.weights @ curvature)
    response[:, rows] = -gradient / (own.weights * curvature)
    values, vectors = np.linalg.eigh(covariates.z * weights @ covariates.z.T)
    turn = (vectors * np.sqrt(reciprocal(values * (values > SPANNED)))).T
    basis = turn @ covariates.z
    whole = np.sum(response**2 @ weights)
    response -= (response * weights) @ basis.T @ basis
    left = np.sum(response**2 @ weights)
    return _Linearisation(
        weights, response * (left**-0.5 if left > SPANNED**2 * whole else 0), basis, turn
    )


def _problems(
    sample: Sample, loss: Loss, splits: list[Split], runner: Runner, leaders: Leaders | None = None
) -> list[Working]:
    """The problem on each split's training rows, from one pass over the features.

    Given `leaders`, the last split is that of all rows. Features that lead nowhere are left out.
    """
    covariates, p = Covariates.of(sample), sample.shape[1]
    steps = [_step(sample, loss, covariates, train) for train, _ in splits]
    shares, among = np.array([step.weights for step in steps]), np.arange(p)
    if leaders is not None:
        responses = np.array([step.response for step in steps[:-1]])
        among = for_folds(sample.columns, leaders, responses, shares[:-1], runner)

    def placed(values: Array) -> Array:
        """Values of the features `among`, as those of all."""
        if len(among) == p:
            return values
        whole = np.zeros((p, *values.shape[1:]))
        whole[among] = values
        return whole

    vectors = np.vstack([np.vstack([basis, response]) * w for w, response, basis, _ in steps])
    found = sample.columns.pick(among).moments(vectors, shares, runner)
    parts = np.split(found.products, len(splits), axis=1)
    problems, k = [], len(covariates.z)
    for (train, test), step, part, square in zip(
        splits, steps, parts, found.squares.T, strict=True
    ):
        weights, response, basis, turn = step
        variance = variance_of(part[:, :k] @ (basis @ weights), square, found.origin)
        left = square - np.einsum("jk,jk->j", part[:, :k], part[:, :k])
        usable = (variance > 0) & (left > SPANNED * square) & ~np.isin(among, sample.keep)
        scale, adjustment = np.sqrt(variance) * usable, part[:, :k] @ turn
        adjustment[:, 0] += found.origin
        problem = Working(
            columns=sample.columns,
            training=train,
            held_out=test,
            weights=weights,
            covariates=covariates,
            adjustment=placed(adjustment),
            scale=placed(scale),
            novelty=placed(left * reciprocal(scale**2)),
            response=response,
            covariance=placed(part[:, k:] * reciprocal(scale)[:, None]),
        )
        problems.append(problem)
    return problems


@dataclass(frozen=True, eq=False)
class WorkingFolds:
    """The problem on each fold's training rows, and last that on all rows.

    `share` is the effective number of rows over the actual one. Deviances are scaled by it.
    """

    sample: Sample
    problems: list[Working]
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
    ) -> "WorkingFolds":
        """Given `first`, only so many folds are set up until they are `completed`.

        Given `leaders`, the problems have only the features that lead in some fold.
        """
        every, splits = np.arange(len(sample.y)), k_folds(sample, count, rng, runner).rows
        problems = _problems(sample, loss, [*splits[:first], (every, every[:0])], runner, leaders)
        share = independent_share(sample, problems[-1].response * problems[-1].weights)
        return cls(sample, problems, share, runner, splits[len(problems) - 1 :])

    def completed(self, loss: Loss) -> "WorkingFolds":
        """With the problems of all folds."""
        *first, whole = self.problems
        rest = _problems(self.sample, loss, self.waiting, self.runner) if self.waiting else []
        return replace(self, problems=[*first, *rest, whole], waiting=[])

    @property
    def covariates(self) -> Covariates:
        return self.problems[-1].covariates

    def map(self, work: Callable[[Working], R], label: str) -> list[R]:
        """The work on each problem: one at a time if each takes much memory."""
        large = len(self.problems[0].weights) * _POOL > _MOST_CELLS / 4
        runner = replace(self.runner, n_jobs=1) if large else self.runner
        return runner.map(work, self.problems, label, threads=True)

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
