"""The fitted model: the space that was searched, and the average of the searches' classifiers."""

import math
from dataclasses import dataclass

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.classifiers import Average
from widefit._engine.predictor import Affine
from widefit._engine.sample import Model
from widefit._engine.tuning import choose
from widefit._methods.mass.reduction import Reduction
from widefit._methods.mass.search import Trace
from widefit._methods.mass.splines import CURVES, Splines

_MOST_LEADING = 20
_STEP = 1e-4  # Of a numerical derivative, in standard deviations.


def targets_of(y: Array, n_classes: int) -> Array:
    """What LAR regresses on: the centred response, or centred class indicators.

    Indicators are scaled so that the sum of squares that a direction explains is its
    between-class share, whatever the classes' sizes and names.
    """
    if n_classes > 2:
        indicators = y[:, None] == np.unique(y)
        columns = indicators / np.sqrt(indicators.sum(axis=0))
    else:
        columns = y[:, None].astype(float)
    return columns - columns.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Space:
    """The centred columns that a direction weighs: each variable, and any curves of it.

    `used` marks the reduction's features that have a weight in some direction.
    """

    reduction: Reduction
    splines: Splines | None
    used: Array

    def __call__(self, x: Array) -> Array:
        return self.columns(self.variables(x))

    def variables(self, x: Array) -> Array:
        """Rows of the `used` features, to rows of variables."""
        if not self.used.all():
            given, x = x, np.tile(self.reduction.center, (len(x), 1))
            x[:, self.used] = given
        return self.reduction.apply(x)

    def straight(self, weights: Array, level: Array | float = 0.0) -> Affine:
        """The straight part of sets of weights, as a map of the `used` features."""
        level = level + np.zeros(weights.shape[1])
        return Affine(self.reduction.center[self.used], self.slopes(weights)[self.used], level)

    def affine(self, weights: Array, level: Array | float = 0.0) -> Affine:
        """Sets of weights as a map: of the features, or of this space's columns if it is curved."""
        if self.splines is None:
            return self.straight(weights, level)
        return Affine(np.zeros(len(weights)), weights, level + np.zeros(weights.shape[1]))

    @property
    def terms(self) -> int:
        """The number of columns for each variable."""
        return 1 if self.splines is None else 1 + CURVES

    @property
    def live(self) -> Array:
        """Variables by the curved functions that they have."""
        if self.splines is None:
            return np.zeros((self.reduction.size, 0), dtype=bool)
        return self.splines.live

    def columns(self, variables: Array) -> Array:
        """Rows of variables, to rows of columns."""
        if self.splines is None:
            return variables
        return self.splines.expand(variables).reshape(len(variables), -1)

    def slopes(self, weights: Array) -> Array:
        """The straight part of sets of weights, on the reduction's features in their own units."""
        if self.splines is not None:
            weights = weights[:: self.terms] / self.splines.scale[:, None]
        return self.reduction.to_features(weights)

    def curves(self, variables: Array, weights: Array) -> Array:
        """Rows by variables by sets of weights: what each variable adds."""
        shape = (self.reduction.size, self.terms)
        columns = self.columns(variables).reshape(-1, *shape)
        return np.einsum("ivt,vtk->ivk", columns, weights.reshape(*shape, -1))

    def steepness(self, variables: Array, weights: Array) -> Array:
        """Each feature's root mean square gradient, over the rows and the sets of weights."""
        if self.splines is None:
            return np.sqrt(np.mean(self.slopes(weights) ** 2, axis=1))
        step = _STEP * self.splines.scale
        rise = self.curves(variables + step, weights) - self.curves(variables - step, weights)
        gradients = (rise / (2 * step[:, None])).transpose(0, 2, 1).reshape(-1, len(step))
        loadings = self.reduction.loadings
        if loadings is None:
            squares = np.sum(gradients**2, axis=0)
        else:
            squares = np.sum(loadings @ (gradients.T @ gradients) * loadings, axis=1).clip(0)
        return np.sqrt(squares / len(gradients)) / self.reduction.scale


@dataclass(frozen=True, eq=False)
class MassModel(Model):
    """Searches and their classifiers.

    `ridge` is the mean of the searches' ridge fits, on the space's columns. It predicts, unless
    another classifier was asked for.
    """

    space: Space
    n_classes: int
    traces: tuple[Trace, ...]
    ridge: Affine
    importance: Array  # for each feature of `support`
    converged: bool
    tuning: dict[str, Array] | None = None  # Columns of the result's table.

    @property
    def by_estimators(self) -> bool:
        return isinstance(self.predictor.output, Average)

    @property
    def leading(self) -> list[int]:
        """The most important features. Nearly all have some weight, so `terms` says little."""
        count = min(math.ceil(len(self.space.used) / 5), _MOST_LEADING)
        return self.support[np.argsort(-self.importance, kind="stable")[:count]].tolist()

    @property
    def directions(self) -> Array:
        """Columns by components."""
        return best_directions(self.traces)


def best_directions(traces: tuple[Trace, ...]) -> Array:
    """Those of the search with the least deviance, as columns by components."""
    return traces[choose(np.array([trace.deviance[-1] for trace in traces]), 1.0)[0]].directions.T
