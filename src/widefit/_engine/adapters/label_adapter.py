"""The user's classifier, shown the user's labels while everything around it speaks in codes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import has_fit_parameter

from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError


def weight_argument(estimator: Any, weights: Array | None) -> dict[str, Array]:
    """The keyword by which `estimator.fit` takes these row weights."""
    if weights is None:
        return {}
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": v for key, v in weight_argument(last, weights).items()}
    if has_fit_parameter(estimator, "sample_weight"):
        return {"sample_weight": weights}
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):  # A search hands them on.
        return weight_argument(estimator.estimator, weights)
    raise ArgumentError(
        f"{type(estimator).__name__} takes no row weights. Leave out `weights`, or choose a "
        "`classifier` that takes `sample_weight`, such as 'logistic', 'svm' or 'forest'."
    )


def _offers(method: str) -> Callable[["Relabelled"], bool]:
    return lambda self: hasattr(self.estimator, method)


class Relabelled(ClassifierMixin, BaseEstimator):
    """Takes and gives positions in `labels`, so that `class_weight` is keyed by the labels."""

    def __init__(self, estimator: Any, labels: Array) -> None:
        self.estimator, self.labels = estimator, labels

    def fit(self, x: Array, y: Array, sample_weight: Array | None = None) -> "Relabelled":
        weights = weight_argument(self.estimator, sample_weight)
        self.classes_, self.shown_ = np.unique(y), self.labels
        try:
            self.estimator_ = clone(self.estimator).fit(x, self.labels[y], **weights)
        except ValueError as error:
            self.estimator_ = self._fit_to_codes(x, y, weights, error)
            self.shown_ = np.arange(len(self.labels))
        self.order_ = np.argsort(self._codes(self.estimator_.classes_))
        return self

    def _fit_to_codes(self, x: Array, y: Array, weights: dict[str, Array], why: Exception) -> Any:
        """For a classifier that insists on 0, 1, ..., unless those could be taken for labels."""
        keyed = any(isinstance(value, dict) for value in self.estimator.get_params().values())
        if self.labels.dtype.kind == "U" or not keyed:
            try:
                return clone(self.estimator).fit(x, y, **weights)
            except ValueError:
                pass
        raise ArgumentError(
            f"{type(self.estimator).__name__} could not be fitted to the classes "
            f"{self.labels.tolist()}. Change its settings. It says: {why}"
        ) from why

    def _codes(self, shown: Array) -> Array:
        order = np.argsort(self.shown_)
        return order[np.searchsorted(self.shown_, np.ravel(shown), sorter=order)]

    def predict(self, x: Array) -> Array:
        return self._codes(self.estimator_.predict(x))

    @available_if(_offers("predict_proba"))
    def predict_proba(self, x: Array) -> Array:
        return self.estimator_.predict_proba(x)[:, self.order_]

    @available_if(_offers("decision_function"))
    def decision_function(self, x: Array) -> Array:
        margins = self.estimator_.decision_function(x)
        if margins.ndim == 1:
            return -margins if self.order_[0] else margins
        return margins[:, self.order_]
