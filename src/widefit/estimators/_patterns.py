"""The estimator whose `transform` gives patterns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from widefit._design.inputs.table import default_names
from widefit._engine.matrix.medians import medians
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError
from widefit._methods.patternsearch.api import patternsearch
from widefit.estimators._base import Classifier


@dataclass(kw_only=True, eq=False, repr=False)
class PatternSearchClassifier(TransformerMixin, Classifier):
    """`widefit.patternsearch`, for two classes. `transform` gives the selected patterns as 0 and 1.

    A column that is not coded 0 and 1 is cut at its training median: above it counts as 1. The
    cuts are in `thresholds_`. To choose them yourself, put a `Binarizer` before this step.
    Columns in `keep` are not cut, and come first in `transform`.

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.patternsearch(1).data
    >>> model = wf.estimators.PatternSearchClassifier().fit(data.iloc[:, 1:], data["y"])
    >>> "x2:x3" in model.get_feature_names_out()
    True
    """

    _method = staticmethod(patternsearch)

    order: int | None = None
    lam: Any = None
    criterion: str = "auto"
    rerank: bool = True
    keep: Any = ()

    def transform(self, X: Any) -> Array:
        """Whether each row has each selected pattern."""
        new, fit = self._new(X), self.result_
        x = fit._design.reader().rows(new).take(fit._model.support)
        x = x if fit._predictor.fills is None else np.where(np.isnan(x), fit._predictor.fills, x)
        return np.asarray(fit._predictor.basis(x), dtype=np.float64)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The selected patterns, named as `"a:b:c"`."""
        check_is_fitted(self, "result_")
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        terms = self.result_._model.terms
        return np.array([":".join(names[list(term)]) for term in terms], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _target(self, y: Array) -> Any:
        coded = super()._target(y)
        if len(self.classes_) > 2:
            raise DataError(
                f"Only binary classification is supported. `y` has {len(self.classes_)} classes."
            )
        return coded

    def _prepare(self, x: Array) -> None:
        x = x.astype(np.float64)
        top = np.fmax.reduce(x, axis=0)
        # A cut at the largest value would leave no row above it.
        below_top = np.where(x < top, x, -np.inf).max(axis=0)
        cuts = np.where(np.isfinite(below_top), np.minimum(medians(x), below_top), top)
        binary = (np.isin(x, (0, 1)) | np.isnan(x)).all(axis=0)
        self.thresholds_ = np.where(binary, 0.5, cuts)
        names = getattr(super()._input(x), "columns", default_names(x.shape[1]))
        kept = [self.keep] if np.ndim(self.keep) == 0 else self.keep
        self.thresholds_[np.isin(list(map(str, names)), list(map(str, kept)))] = np.nan

    def _input(self, x: Any) -> Any:
        as_given = np.isnan(x) | np.isnan(self.thresholds_)
        return super()._input(np.where(as_given, x, x > self.thresholds_))
