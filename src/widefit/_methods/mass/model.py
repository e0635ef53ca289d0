"""The fitted model: the space that was searched, and the average of the searches' classifiers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from widefit._core.arrays import Array
from widefit._core.class_scores import from_probabilities
from widefit._core.classifiers import Predictor
from widefit._core.sample import Prediction
from widefit._methods.mass.reduction import Reduction
from widefit._methods.mass.search import Trace
from widefit._methods.mass.splines import CURVES, Splines

_MOST_LEADING = 20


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
    """The centred columns that a direction weighs: each variable, and any curves of it."""

    reduction: Reduction
    splines: Splines | None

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
        step = 1e-4 * self.splines.scale
        rise = self.curves(variables + step, weights) - self.curves(variables - step, weights)
        gradients = (rise / (2 * step[:, None])).transpose(0, 2, 1).reshape(-1, len(step))
        loadings = self.reduction.loadings
        if loadings is None:
            squares = np.sum(gradients**2, axis=0)
        else:
            squares = np.sum(loadings @ (gradients.T @ gradients) * loadings, axis=1).clip(0)
        return np.sqrt(squares / len(gradients)) / self.reduction.scale


@dataclass(frozen=True, eq=False)
class Tuning:
    """The held-out loss of each number of components, as a share of a constant prediction's."""

    components: Array
    loss: Array
    error: Array  # the standard error of `loss`


@dataclass(frozen=True, eq=False)
class MassModel:
    """Searches and their classifiers.

    `intercept` and `weights` are the mean of the searches' ridge fits, on the space's columns.
    They are the model itself unless there are `predictors`: for each search, the directions that
    give a classifier its inputs, and the classifier.
    """

    space: Space
    n_classes: int
    used: Array  # which of the reduction's features have a weight in some direction
    traces: tuple[Trace, ...]
    intercept: Array
    weights: Array
    predictors: tuple[tuple[Array, Predictor], ...]
    importance: Array  # for each feature of `support`
    converged: bool
    tuning: Tuning | None = None

    @property
    def support(self) -> Array:
        return self.space.reduction.features[self.used]

    @property
    def terms(self) -> list[int]:
        return self.support.tolist()

    @property
    def leading(self) -> list[int]:
        """The most important features. Nearly all have some weight, so `terms` says little."""
        count = min(math.ceil(len(self.used) / 5), _MOST_LEADING)
        return self.support[np.argsort(-self.importance, kind="stable")[:count]].tolist()

    @property
    def directions(self) -> Array:
        """Columns by components, from the search with the least deviance."""
        if not self.traces:
            return np.empty((0, 0))
        # Rounded, as searches that span the same space differ by rounding error alone.
        return min(self.traces, key=lambda trace: round(trace.deviance[-1], 9)).directions.T

    def variables(self, x: Array) -> Array:
        """Rows of the `support` columns, to rows of variables."""
        reduction = self.space.reduction
        if not self.used.all():
            given, x = x, np.tile(reduction.center, (len(x), 1))
            x[:, self.used] = given
        return reduction.apply(x)

    def predict(self, x: Array, offset: Array | None = None) -> Prediction:
        columns = self.space.columns(self.variables(x))
        scores = columns @ self.directions
        if self.predictors:
            total = sum(
                predictor.predict(columns @ inputs) for inputs, predictor in self.predictors
            )
            return self._from_mean(np.asarray(total) / len(self.predictors), scores)
        link = self.intercept + columns @ self.weights
        if not self.n_classes:
            return Prediction(link[:, 0], None, link[:, 0], scores)
        if self.n_classes == 2:
            prob, link = expit(np.hstack([-link, link])), link[:, 0]
        else:
            prob = softmax(link, axis=1)
        return Prediction(prob.argmax(axis=1), prob, link, scores)

    def _from_mean(self, mean: Array, scores: Array) -> Prediction:
        if not self.n_classes:
            return Prediction(mean[:, 0], None, mean[:, 0], scores)
        return from_probabilities(mean, scores)
