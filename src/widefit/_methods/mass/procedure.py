"""The whole procedure: reduce, search, classify and average, and choose the components."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.classifiers import Predictor, fit_classifier
from widefit._core.runner import SERIAL, Runner
from widefit._core.sample import Evidence, Sample
from widefit._core.scaling import reciprocal
from widefit._core.splits import Split, folds
from widefit._methods.mass.model import MassModel, Space, Tuning, targets_of
from widefit._methods.mass.reduction import fit_reduction, reduced_size
from widefit._methods.mass.ridge import ABSENT, fit_ridge
from widefit._methods.mass.search import Problem, Trace, pose, search
from widefit._methods.mass.splines import fit_splines

FOLDS = 5
GRID = (1, 2, 3, 5, 8, 12, 20, 30)


def capacity(n_rows: int, n_features: int, reduce: str | None, terms: int) -> int:
    """The most directions that can be independent, with `terms` columns for each variable."""
    variables = n_features if reduce is None else min(n_features, reduced_size(n_rows))
    return min(variables * terms, n_rows - 1)


@dataclass(frozen=True, eq=False)
class _Training:
    """Training rows, made ready for any number of searches."""

    sample: Sample
    space: Space
    variables: Array
    columns: Array
    spread: Array  # the standard deviations of the reduction's features
    problem: Problem | None  # None if the features or the response are constant


@dataclass(frozen=True, eq=False)
class _Member:
    """One search, its ridge fit on the space's columns, and any other classifier."""

    trace: Trace
    intercept: Array
    weights: Array
    predictor: tuple[Array, Predictor] | None
    converged: bool


@dataclass(frozen=True)
class MassProcedure:
    """The checked settings of `mass`. `components` is None to choose it by cross-validation."""

    components: int | None
    iterations: int
    searches: int
    reduce: str | None
    sparsity: float | None
    curvature: float
    classifier: Any
    standardize: bool

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> MassModel:
        searching, tuning_rng = rng.spawn(2)
        training, components, tuning = self._prepare(sample), self.components, None
        if components is None:
            most = self._capacity(training)
            grid = sorted({min(size, most) for size in GRID})
            tuning = self._cross_validate(sample, grid, tuning_rng, runner)
            components = grid[int(np.argmin(tuning.loss.round(9)))]
        model = self._average(training, components, self.searches, searching, runner)
        return replace(model, tuning=tuning)

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        model = self.fit(sample, rng, SERIAL)
        tuning = model.tuning or self._cross_validate(sample, [self.components or 1], rng, SERIAL)
        strengths: dict[Hashable, float] = dict(
            zip(model.terms, model.importance.tolist(), strict=True)
        )
        return Evidence(1 - float(tuning.loss.min()), strengths)

    def _prepare(self, sample: Sample) -> _Training:
        targets = targets_of(sample.y, sample.n_classes)
        x = sample.x if np.ptp(sample.y) > 0 else sample.x[:, :0]
        curved = self.curvature > 0
        reduction = fit_reduction(x, targets, self.reduce, self.standardize, curved)
        chosen = x if len(reduction.features) == x.shape[1] else x[:, reduction.features]
        variables = reduction.apply(chosen)
        space = Space(reduction, fit_splines(variables) if curved and reduction.size else None)
        columns = space.columns(variables)
        problem = pose(columns, targets, space.live) if reduction.size else None
        return _Training(sample, space, variables, columns, chosen.std(axis=0), problem)

    @staticmethod
    def _capacity(training: _Training) -> int:
        space = training.space
        return max(1, min(space.reduction.size + int(space.live.sum()), len(training.columns) - 1))

    def _average(
        self, training: _Training, components: int, searches: int, rng: Rng, runner: Runner
    ) -> MassModel:
        """Run the searches, fit a classifier to each, and average."""
        sample, space = training.sample, training.space
        if training.problem is None:
            return _constant_model(sample, space)
        # A fold or a half-sample may hold fewer directions than all the rows do.
        components = min(components, self._capacity(training))
        # Workers get the reduced columns alone, never the features.
        work = partial(
            self._member, training.problem, training.columns, sample.y, sample.n_classes, components
        )
        # The search frees the GIL, but scikit-learn's classifiers need processes.
        members = runner.map(work, rng.spawn(searches), "Searches", threads=self._is_ridge)
        traces = tuple(member.trace for member in members)

        used = np.ones(len(space.reduction.features), dtype=bool)
        if space.reduction.loadings is None:
            used = np.any([t.directions[:, :: space.terms].any(axis=0) for t in traces], axis=0)
        mean = np.mean([member.weights for member in members], axis=0)
        importance = space.steepness(training.variables, mean) * training.spread
        return MassModel(
            space=space,
            n_classes=sample.n_classes,
            used=used,
            traces=traces,
            intercept=np.mean([member.intercept for member in members], axis=0),
            weights=mean,
            predictors=tuple(member.predictor for member in members if member.predictor),
            importance=importance[used],
            converged=all(member.converged for member in members),
        )

    @property
    def _is_ridge(self) -> bool:
        return isinstance(self.classifier, str) and self.classifier == "logistic"

    def _member(
        self, problem: Problem, columns: Array, y: Array, n_classes: int, components: int, rng: Rng
    ) -> _Member:
        """One search, the ridge fit that measures importance, and the classifier that predicts."""
        trace = search(problem, components, self.iterations, self.sparsity, self.curvature, rng)
        white = _whitened(trace.directions.T, columns)
        ridge = fit_ridge(columns @ white, y, n_classes)
        member = _Member(trace, ridge.intercept, white @ ridge.coef, None, ridge.converged)
        if self._is_ridge:
            return member
        # With one target, what the directions share is the signal, and distances should favour it.
        inputs = white if n_classes > 2 else trace.directions.T
        predictor = fit_classifier(self.classifier, columns @ inputs, y, n_classes, rng)
        return replace(member, predictor=(inputs, predictor), converged=predictor.converged)

    def _cross_validate(self, sample: Sample, grid: list[int], rng: Rng, runner: Runner) -> Tuning:
        """Held-out squared error: bounded for classes, so a few confident misses cannot rule it."""
        splits = [split for split in folds(sample, FOLDS, rng) if len(split[0])]
        work = partial(self._fold_losses, sample, grid)
        items = zip(splits, rng.spawn(len(splits)), strict=True)
        losses = np.hstack(runner.map(work, items, "Choosing components"))
        observed = _observed(sample)
        losses /= observed.var(axis=0).sum() or 1.0
        error = losses.std(axis=1, ddof=1) / np.sqrt(losses.shape[1])
        return Tuning(np.array(grid), losses.mean(axis=1), error)

    def _fold_losses(self, sample: Sample, grid: list[int], item: tuple[Split, Rng]) -> Array:
        """Numbers of components by held-out rows. The folds share the searches between them."""
        (train, test), rng = item
        training, held = self._prepare(sample.subset(train)), sample.subset(test)
        searches, observed, losses = math.ceil(self.searches / FOLDS), _observed(held), []
        for components in grid:
            model = self._average(training, components, searches, rng, SERIAL)
            guess = model.predict(held.columns.take(model.support))
            mean = np.asarray(guess.prob if held.n_classes else guess.response)
            losses.append(np.sum((observed - mean.reshape(observed.shape)) ** 2, axis=1))
        return np.array(losses)


def _observed(sample: Sample) -> Array:
    return np.eye(sample.n_classes)[sample.y] if sample.n_classes else sample.y[:, None]


def _whitened(directions: Array, columns: Array) -> Array:
    """Directions with the same span, whose scores are uncorrelated and of unit variance.

    LAR often keeps near twins. What tells them apart may be all that separates two classes, and
    a ridge penalty on the scores as they come would shrink it away.
    """
    scores = columns @ directions
    shrink = reciprocal(scores.std(axis=0))
    _, singular, right = np.linalg.svd(scores * shrink / np.sqrt(len(scores)), full_matrices=False)
    kept = singular > 1e-6 * singular[0]
    return directions * shrink @ (right[kept].T / singular[kept])


def _constant_model(sample: Sample, space: Space) -> MassModel:
    """The mean or the classes' shares, for a fold in which there is nothing to search."""
    intercept = _observed(sample).mean(axis=0)
    if sample.n_classes:
        intercept = np.log(np.maximum(intercept, np.exp(ABSENT)))
        intercept = np.diff(intercept) if sample.n_classes == 2 else intercept
    used, weights = np.zeros(0, dtype=bool), np.zeros((0, len(intercept)))
    return MassModel(space, sample.n_classes, used, (), intercept, weights, (), np.zeros(0), True)
