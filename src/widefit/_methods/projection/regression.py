"""Sparse regression by projection on arrays: the direction, then its length."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from widefit._engine.arrays import Array, Rng
from widefit._engine.predictor import Affine, Predictor
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Evidence, Sample
from widefit._engine.scaling import spreads
from widefit._engine.tuning import Fold, holdouts
from widefit._methods.projection.centred import ROUNDING_ONLY, Centred, typical_variance
from widefit._methods.projection.procedure import (
    ProjectionModel,
    evidence_of,
    search,
    sweep,
)
from widefit._methods.projection.solver import Metric, Solution, solve

# The default values of tau are these multiples of a typical diagonal element of X'X.
TAUS = 10.0 ** np.arange(-3, 2.1, 0.5)
LAMS = (0.9, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02)


@dataclass(frozen=True, eq=False)
class RegressionModel(ProjectionModel):
    spread: Array  # The standard deviation of each feature of the support.
    length: float  # The factor that `shrink` applied.
    held_error: float
    held_null: float  # The held-out error of the mean.


@dataclass(frozen=True)
class Regression:
    """The procedure of `srp`. A grid that is None follows the data."""

    tau: tuple[float, ...] | None = None
    lam: tuple[float, ...] | None = None
    splits: int = 10
    standardize: bool = False
    shrink: bool = True

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> RegressionModel:
        return _fit(sample, self, rng, runner)

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        model = self.fit(sample, rng, SERIAL)
        explained = 1 - model.held_error / model.held_null if model.held_null else 0.0
        return evidence_of(explained, sample, model.support)


def _fit(sample: Sample, settings: Regression, rng: Rng, runner: Runner) -> RegressionModel:
    """Tune by equations (3.5) to (3.7) of the paper, then fit all rows."""
    x, y = sample.x, sample.y
    unit = len(x) * (1.0 if settings.standardize else typical_variance(spreads(x)))
    found = search(
        partial(_measure, settings.standardize),
        _error,
        holdouts(sample, settings.splits, rng, runner),
        settings.tau or unit * TAUS,
        settings.lam or LAMS,
        extend=settings.tau is None,
    )
    total, cross, square, size, solved = np.moveaxis(found.measures.mean(axis=0), -1, 0)
    length = 1.0
    if settings.shrink and square[found.best] > 0:
        length = max(0.0, float(cross[found.best] / square[found.best]))

    block, centred = Centred.learn(sample.columns, settings.standardize), _centred(y)
    direction = solve(Metric.of(block.values), block.values @ centred, found.tau, found.lam)
    weights = length * _projected(block, centred, direction)
    support = direction.support[weights != 0]
    coef = weights[weights != 0] / block.scale[support]
    error = _error(found.measures)
    scores = Affine(block.center[support], coef[:, None], np.zeros(1))
    return RegressionModel(
        predictor=Predictor(support, replace(scores, level=np.array([y.mean()])), scores=scores),
        spread=x[:, support].std(axis=0, ddof=1),
        tau=found.tau,
        lam=found.lam,
        length=length,
        held_error=float(error[found.best]),
        held_null=float(total[found.best]),
        tuning=found.table(mse=error, n_terms=size, converged=solved == 1),
        converged=direction.converged,
    )


def _centred(y: Array) -> Array:
    """Exactly zero if `y` is constant, as it may be within a split."""
    shifted = y - y[0]
    return shifted - shifted.mean()


def _projected(block: Centred, y: Array, direction: Solution) -> Array:
    """The weights, scaled so that their fit is the projection of `y` along them."""
    fit = direction.score(block.values)
    cross, square = fit @ y, fit @ fit
    real = cross > ROUNDING_ONLY * np.sqrt(square * (y @ y))
    return direction.weights * (cross / square if real else 0.0)


def _measure(standardize: bool, taus: Array, lams: Array, fold: Fold) -> Array:
    block = Centred.learn(fold.training.columns, standardize)
    held = block.apply(fold.held_out.columns)
    y, y_held = _centred(fold.training.y), fold.held_out.y - fold.training.y.mean()
    metric, c = Metric.of(block.values), block.values @ y
    total, n = y_held @ y_held, len(y_held)

    def fit(tau: float, lam: float, near: Solution | None) -> tuple[Solution, Array]:
        direction = solve(metric, c, tau, lam, start=near)
        f = _projected(block, y, direction) @ held.take(direction.support, axis=0)
        moments = total / n, y_held @ f / n, f @ f / n
        return direction, np.array([*moments, len(direction.support), direction.converged])

    return sweep(taus, lams, fit)


def _error(measures: Array) -> Array:
    """The mean of (3.7): each holdout's error at the length that suits it best."""
    total, cross, square = (measures[..., i] for i in range(3))
    gain = np.maximum(cross, 0) * np.divide(cross, square, np.zeros_like(cross), where=square > 0)
    return np.maximum(total - gain, 0).mean(axis=0)
