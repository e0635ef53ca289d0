"""The whole procedure: reduce, search, classify and average, and choose the components."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from widefit._engine.arrays import Array, Rng
from widefit._engine.classifiers import Average, FittedEstimator, fit_classifier
from widefit._engine.metrics import squared_errors
from widefit._engine.predictor import Affine, Link, Predictor, Transform
from widefit._engine.ridge import ABSENT, fit_ridge
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Evidence, Sample
from widefit._engine.scaling import reciprocal
from widefit._engine.tuning import Fold, choose, k_folds, standard_error
from widefit._methods.mass.model import MassModel, Space, best_directions, targets_of
from widefit._methods.mass.reduction import fit_reduction, reduced_size
from widefit._methods.mass.search import SearchProblem, Trace, pose, search
from widefit._methods.mass.splines import fit_splines

FOLDS = 5
_COLLINEAR = 1e-6  # Of the scores' largest singular value.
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
    problem: SearchProblem | None  # None if the features or the response are constant


@dataclass(frozen=True, eq=False)
class _Member:
    """One search, its ridge fit on the space's columns, and any other classifier."""

    trace: Trace
    ridge: Affine
    classifier: tuple[Array, FittedEstimator] | None  # With the directions that give its inputs.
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
            components = grid[choose(tuning["cv"], 1.0)[0]]
        model = self._average(training, components, self.searches, searching, runner)
        return replace(model, tuning=tuning)

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        model = self.fit(sample, rng, SERIAL)
        tuning = model.tuning or self._cross_validate(sample, [self.components or 1], rng, SERIAL)
        strengths: dict[Hashable, float] = dict(
            zip(model.terms, model.importance.tolist(), strict=True)
        )
        return Evidence(1 - float(tuning["cv"].min()), strengths)

    def _prepare(self, sample: Sample) -> _Training:
        targets = targets_of(sample.y, sample.n_classes)
        x = sample.x if np.ptp(sample.y) > 0 else sample.x[:, :0]
        curved = self.curvature > 0
        reduction = fit_reduction(x, targets, self.reduce, self.standardize, curved)
        chosen = x if len(reduction.features) == x.shape[1] else x[:, reduction.features]
        variables = reduction.apply(chosen)
        splines = fit_splines(variables) if curved and reduction.size else None
        space = Space(reduction, splines, np.ones(len(reduction.features), dtype=bool))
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
        if space.reduction.loadings is None:
            used = np.any([t.directions[:, :: space.terms].any(axis=0) for t in traces], axis=0)
            space = replace(space, used=used)
        weights = np.mean([member.ridge.slopes for member in members], axis=0)
        level = np.mean([member.ridge.level for member in members], axis=0)
        output: Transform = space.affine(weights, level)
        link = Link("logit" if sample.n_classes else "identity")
        if own := [member.classifier for member in members if member.classifier]:
            output = Average(tuple((space.affine(inputs), fitted) for inputs, fitted in own))
            link = Link("probability") if sample.n_classes else link
        scores, basis = space.affine(best_directions(traces)), space if space.splines else None
        return MassModel(
            predictor=Predictor(space.reduction.features[space.used], output, link, scores, basis),
            space=space,
            n_classes=sample.n_classes,
            traces=traces,
            ridge=Affine(np.zeros(len(weights)), weights, level),
            importance=(space.steepness(training.variables, weights) * training.spread)[space.used],
            converged=all(member.converged for member in members),
        )

    @property
    def _is_ridge(self) -> bool:
        return isinstance(self.classifier, str) and self.classifier == "logistic"

    def _member(
        self,
        problem: SearchProblem,
        columns: Array,
        y: Array,
        n_classes: int,
        components: int,
        rng: Rng,
    ) -> _Member:
        """One search, the ridge fit that measures importance, and the classifier that predicts."""
        trace = search(problem, components, self.iterations, self.sparsity, self.curvature, rng)
        white = _whitened(trace.directions.T, columns)
        ridge, converged = fit_ridge(columns @ white, y, n_classes)
        ridge = Affine(np.zeros(len(white)), white @ ridge.slopes, ridge.level)
        if self._is_ridge:
            return _Member(trace, ridge, None, converged)
        # With one target, what the directions share is the signal, and distances should favour it.
        inputs = white if n_classes > 2 else trace.directions.T
        fitted = fit_classifier(self.classifier, columns @ inputs, y, n_classes, rng)
        return _Member(trace, ridge, (inputs, fitted), fitted.converged)

    def _cross_validate(
        self, sample: Sample, grid: list[int], rng: Rng, runner: Runner
    ) -> dict[str, Array]:
        """Held-out squared error: bounded for classes, so a few confident misses cannot rule it."""
        folds = k_folds(sample, FOLDS, rng, runner)
        losses = np.hstack(folds.learned(partial(self._losses, grid), "Choosing components").parts)
        losses /= _observed(sample).var(axis=0).sum() or 1.0
        mean, error = losses.mean(axis=1), standard_error(losses)
        return {"components": np.array(grid), "cv": mean, "cv_se": error}

    def _losses(self, grid: list[int], fold: Fold) -> Array:
        """Numbers of components by held-out rows. The folds share the searches between them."""
        training, searches = self._prepare(fold.training), math.ceil(self.searches / FOLDS)
        models = (self._average(training, k, searches, fold.rng, SERIAL) for k in grid)
        return np.array([squared_errors(fold.held_out.y, m.predict(fold.held_out)) for m in models])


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
    kept = singular > _COLLINEAR * singular[0]
    return directions * shrink @ (right[kept].T / singular[kept])


def _constant_model(sample: Sample, space: Space) -> MassModel:
    """The mean or the classes' shares, for a fold in which there is nothing to search."""
    intercept = _observed(sample).mean(axis=0)
    if sample.n_classes:
        intercept = np.log(np.maximum(intercept, np.exp(ABSENT)))
        intercept = np.diff(intercept) if sample.n_classes == 2 else intercept
    constant = Affine(np.zeros(0), np.zeros((0, len(intercept))), intercept)
    link = Link("logit" if sample.n_classes else "identity")
    predictor = Predictor(np.zeros(0, dtype=np.intp), constant, link)
    return MassModel(predictor, space, sample.n_classes, (), constant, np.zeros(0), True)
