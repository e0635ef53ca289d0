"""What the estimators share: scikit-learn's input checks, around a widefit function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from widefit._arguments import choice
from widefit._design.inputs.matrices import unmasked
from widefit._design.inputs.missing import FEWEST_ROWS
from widefit._design.inputs.rows import check_rows, labels_of
from widefit._design.inputs.table import Table, listing
from widefit._design.study.observed import check_response_rows
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError


def _other_names(X: Any) -> pd.Index | None:
    """A frame's column names, if they are numbers such as wavelengths, which scikit-learn drops."""
    if not isinstance(X, pd.DataFrame) or X.columns.dtype.kind not in "iuf":
        return None
    return None if Table(X, "X").numbered else X.columns.copy(deep=True)


def _by_position(values: Any, X: Any, name: str) -> Any:
    """A value for each row, without the labels that scikit-learn strips from `X`."""
    argument = "sample_weight" if name == "weights" else name
    remedy = "Reorder it with `.loc[X.index]`, or use `.to_numpy()` if the order is right."
    check_rows(labels_of(X), labels_of(values), f"`X` and `{argument}`", remedy)
    return values if isinstance(values, str) or np.ma.isMA(values) else np.asarray(values)


def _in_order(y: pd.Categorical, declared: Any) -> pd.Categorical:
    """With the order that the user's own `y` declared, which scikit-learn drops."""
    dtype = getattr(declared, "dtype", None)
    if not getattr(dtype, "ordered", False):
        return y
    return y.reorder_categories([k for k in dtype.categories if k in y.categories], ordered=True)  # type: ignore[union-attr]


def _counted(weights: Any) -> Array | None:
    """The rows to use, if some have no weight. Those must not reach `classes_`, or any cut."""
    if np.ndim(weights) != 1 or np.count_nonzero(weights) in (0, len(weights)):
        return None
    return np.flatnonzero(np.asarray(weights) != 0)


@dataclass(kw_only=True, eq=False, repr=False)
class Estimator(BaseEstimator):
    """Calls the widefit function `_method` with the estimator's parameters."""

    _method: ClassVar[Callable[..., Any]]
    _sparse: ClassVar[bool] = False

    preprocess: Any = None
    blocks: Any = None
    missing: str = "raise"
    seed: Any = 0
    n_jobs: int | None = None

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, strata: Any = None
    ) -> Self:
        """Run the whole method, tuning included.

        `sample_weight` and `groups` have a value for each row, and are the function's `weights`
        and `groups`. Only the ratios of the weights matter. `strata` labels matched sets, for the
        classifiers of `sis`, `blend` and `rank_features`.
        """
        choice("missing", self.missing, ("raise", "median"))
        check_response_rows(labels_of(X), labels_of(y))
        declared = y
        study = {"weights": sample_weight, "groups": groups, "strata": strata}
        study = {name: _by_position(v, X, name) for name, v in study.items() if v is not None}
        self._columns = _other_names(X)
        X, y = (unmasked(values) if np.ma.isMA(values) else values for values in (X, y))
        x, y = validate_data(self, X, y, ensure_min_samples=FEWEST_ROWS, **self._checks())
        check_consistent_length(y, *(v for v in study.values() if not isinstance(v, str)))
        if (rows := _counted(study.get("weights"))) is not None:
            x, y, study = x[rows], y[rows], {name: v[rows] for name, v in study.items()}
        y = self._target(y)
        if getattr(self, "family", None) == "ordinal":
            y = _in_order(y, declared)
        self._prepare(x)
        if strata is None:
            study["y"] = y
        else:
            table = pd.DataFrame({"response": y, "matched_set": study.pop("strata")})
            study |= {"formula": "response ~ . + strata(matched_set)", "data": table}
        self.result_ = type(self)._method(x=self._input(x), **study, **self._arguments(x))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "median"
        tags.input_tags.sparse = self._sparse
        return tags

    def _checks(self) -> dict[str, Any]:
        finite = "allow-nan" if self.missing == "median" else True
        return {"accept_sparse": "csc" if self._sparse else False, "ensure_all_finite": finite}

    def _target(self, y: Array) -> Array:
        return y.astype(np.float64)

    def _prepare(self, x: Any) -> None:
        """Learn whatever `_input` needs."""

    def _input(self, x: Any) -> Any:
        """A checked matrix as the function takes it: with its names, if it had any."""
        names = getattr(self, "feature_names_in_", self._columns)
        if names is None or not isinstance(x, np.ndarray):
            return x
        return pd.DataFrame(x, columns=names, copy=False)

    def _arguments(self, x: Any) -> dict[str, Any]:
        return {**self.get_params(deep=False), "progress": False}

    def _new(self, X: Any) -> Any:
        check_is_fitted(self, "result_")
        self._check_columns(X)
        X = unmasked(X) if np.ma.isMA(X) else X
        return self._input(validate_data(self, X, reset=False, **self._checks()))

    def _check_columns(self, X: Any) -> None:
        """scikit-learn checks only names that are text, and takes other columns by position."""
        if self._columns is None or not isinstance(X, pd.DataFrame) or Table(X, "X").numbered:
            return
        if list(map(str, X.columns)) != list(map(str, self._columns)):
            raise DataError(
                f"`X` must have the columns that it had at the fit, in that order: "
                f"{listing(self._columns)}."
            )

    def _predict(self, X: Any, type: str) -> Array:
        new = self._new(X)
        return np.array(self.result_.predict(x=new, type=type))


class Classifier(ClassifierMixin, Estimator):
    """Adds `classes_`, `predict` and `predict_proba`."""

    def predict(self, X: Any) -> Array:
        """The class of each row. After matched sets, a case has odds above the average."""
        if hasattr(self, "decision_function"):
            return self.classes_[1 * (self.decision_function(X) > 0)]
        return self._predict(X, "response").astype(self.classes_.dtype)

    @available_if(lambda self: self.result_._response.kind == "matched")
    def decision_function(self, X: Any) -> Array:
        """After matched sets, which give no probabilities: each row's relative log odds."""
        return self._predict(X, "link")

    def predict_proba(self, X: Any) -> Array:
        """Each row's probabilities, in the order of `classes_`."""
        return self._predict(X, "prob")[:, self.result_._response.levels.get_indexer(self.classes_)]

    def _target(self, y: Array) -> Any:
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError(f"`y` has one class, {self.classes_[0]}; a classifier needs two.")
        return pd.Categorical.from_codes(codes, self.classes_)


class Regressor(RegressorMixin, Estimator):
    """Adds `predict`."""

    def predict(self, X: Any) -> Array:
        """The mean of each row."""
        return self._predict(X, "response")


class Selector(SelectorMixin):
    """Adds `transform`, `get_support` and `get_feature_names_out`, for the selected columns."""

    result_: Any
    n_features_in_: int
    _check_columns: Callable[[Any], None]

    def transform(self, X: Any) -> Any:
        """The selected columns of `X`."""
        check_is_fitted(self, "result_")
        self._check_columns(X)
        return super().transform(X)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "result_")
        return np.isin(np.arange(self.n_features_in_), self.result_._model.terms)


class Linear:
    """Adds `coef_` for all features and `intercept_`, shaped as in scikit-learn's linear models."""

    result_: Any
    n_features_in_: int

    @property
    def coef_(self) -> Array:
        """The coefficients, with zeros for the features that were not selected."""
        check_is_fitted(self, "result_")
        slopes = self.result_.coef.to_numpy()[len(self.result_.coef) - len(self.result_.selected) :]
        full = np.zeros((self.n_features_in_, *slopes.shape[1:]))
        full[list(self.result_._model.terms)] = slopes
        return np.atleast_2d(full.T) if isinstance(self, Classifier) else full

    @property
    def intercept_(self) -> Any:
        """The intercept, or one for each row of `coef_`."""
        check_is_fitted(self, "result_")
        coef = self.result_.coef
        constant = coef.to_numpy()[0] if len(coef) > len(self.result_.selected) else 0.0
        return np.atleast_1d(constant) if isinstance(self, Classifier) else float(constant)
