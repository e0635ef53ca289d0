"""Sparse regression by projection on arrays: the direction, then its length."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.projection import Metric, Solution, solve
from widefit._core.runner import SERIAL, Runner
from widefit._core.sample import Evidence, Prediction, Sample
from widefit._methods.projection.blocks import ROUNDING_ONLY, Block, spreads, typical_variance
from widefit._methods.projection.evidence import evidence_of
from widefit._methods.projection.tuning import Holdout, holdouts, search, sweep

# The default values of tau are these multiples of a typical diagonal element of X'X.
TAUS = 10.0 ** np.arange(-3, 2.1, 0.5)
LAMS = (0.9, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02)


@dataclass(frozen=True, eq=False)
class RegressionModel:
    support: Array
    coef: Array  # On the support, in the units of x.
    intercept: float
    mean: float
    spread: Array  # The standard deviation of each feature of the support.
    tau: float
    lam: float
    length: float  # The factor that `shrink` applied.
    held_error: float
    held_null: float  # The held-out error of the mean.
    tuning: dict[str, Array]
    converged: bool

    @property
    def terms(self) -> list[int]:
        return self.support.tolist()

    def predict(self, x: Array, offset: Array | None = None) -> Prediction:
        mean = self.intercept + x @ self.coef
        return Prediction(response=mean, link=mean, scores=(mean - self.mean)[:, None])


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
        holdouts(sample, settings.splits, rng),
        settings.tau or unit * TAUS,
        settings.lam or LAMS,
        runner,
        extend=settings.tau is None,
    )
    total, cross, square, size, solved = np.moveaxis(found.measures.mean(axis=0), -1, 0)
    length = 1.0
    if settings.shrink and square[found.best] > 0:
        length = max(0.0, float(cross[found.best] / square[found.best]))

    block, centred = Block.learn(x, None, settings.standardize), _centred(y)
    direction = solve(Metric.of(block.values), block.values @ centred, found.tau, found.lam)
    weights = length * _projected(block, centred, direction)
    support = direction.support[weights != 0]
    coef = weights[weights != 0] / block.scale[support]
    error = _error(found.measures)
    return RegressionModel(
        support=support,
        coef=coef,
        intercept=float(y.mean() - block.center[support] @ coef),
        mean=float(y.mean()),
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


def _projected(block: Block, y: Array, direction: Solution) -> Array:
    """The weights, scaled so that their fit is the projection of `y` along them."""
    fit = direction.score(block.values)
    cross, square = fit @ y, fit @ fit
    real = cross > ROUNDING_ONLY * np.sqrt(square * (y @ y))
    return direction.weights * (cross / square if real else 0.0)


def _measure(standardize: bool, taus: Array, lams: Array, part: Holdout) -> Array:
    block = Block.learn(part.x, part.rows, standardize)
    held = block.apply(part.x_held, part.held)
    y, y_held = part.responses()
    y, y_held = _centred(y), y_held - y.mean()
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
