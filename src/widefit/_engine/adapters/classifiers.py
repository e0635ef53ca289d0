"""Turn a `classifier=` argument, a name or a scikit-learn estimator, into a fitted model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from widefit._engine.folds.splits import folds
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.predictor import Affine
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.waiting import interruptible
from widefit._errors import ArgumentError

NAMES = ("logistic", "svm", "knn", "forest")
_TITLES = {
    "logistic": ("ridge logistic regression", "ridge regression"),
    "svm": ("radial support vector machine", "radial support vector regression"),
    "knn": ("nearest neighbours", "nearest neighbours"),
    "forest": ("random forest", "random forest"),
}
# Newton's method is exact in a few steps, but each costs the cube of the coefficient count.
_NEWTON_LIMIT = 300
_PLATT_FOLDS = 5
_TOLERANCE = 1e-6  # On the gradient of a logistic fit.


@dataclass(frozen=True, eq=False)
class FittedEstimator:
    """A fitted estimator, with the standardisation of its inputs and of a numeric response."""

    estimator: Any
    center: Array
    scale: Array
    n_classes: int  # 0 for a numeric response
    y_center: float = 0.0
    y_scale: float = 1.0
    present: Array | None = None  # The codes of the estimator's classes 0, 1, ...

    def __call__(self, x: Array) -> Array:
        """A column of probabilities for each class code, or one column of means."""
        if len(x) == 0:
            return np.empty((0, max(self.n_classes, 1)))
        z = (x - self.center) * reciprocal(self.scale)
        if not self.n_classes:
            return self.y_center + self.y_scale * np.reshape(self.estimator.predict(z), (-1, 1))
        # A class that the training rows lacked keeps its column, with probability zero.
        probabilities = np.zeros((len(z), self.n_classes))
        present = np.arange(self.n_classes) if self.present is None else self.present
        if hasattr(self.estimator, "predict_proba"):
            probabilities[:, present] = self.estimator.predict_proba(z)
        else:
            probabilities[np.arange(len(z)), present[self.estimator.predict(z)]] = 1.0
        return probabilities

    def linear_form(self) -> Affine:
        """For "logistic": one link for numbers or two classes, and one a class otherwise."""
        slopes = np.atleast_2d(self.estimator.coef_).T * reciprocal(self.scale)[:, None]
        level = self.y_center + self.y_scale * np.atleast_1d(self.estimator.intercept_)
        return Affine(self.center, self.y_scale * slopes, level)

    @property
    def converged(self) -> bool:
        """False if the estimator used up its iterations."""
        fitted = self.estimator.estimator_ if _is_labelled(self.estimator) else self.estimator
        limit, used = getattr(fitted, "max_iter", None), getattr(fitted, "n_iter_", None)
        return limit is None or used is None or limit < 0 or bool(np.max(used) < limit)


@dataclass(frozen=True, eq=False)
class Average:
    """The mean answer of several estimators, each on projections of its own."""

    members: tuple[tuple[Affine, FittedEstimator], ...]

    def __call__(self, x: Array) -> Array:
        return np.mean([estimator(inputs(x)) for inputs, estimator in self.members], axis=0)


def check_classifier(
    value: Any,
    numeric: bool = False,
    names: tuple[str, ...] = NAMES,
    *,
    labels: Iterable[Any] | None = None,
) -> Any:
    """`value` if it is one of `names`, or an unfitted copy of an estimator of the right kind.

    The copy is fitted to the `labels` that the class codes stand for.
    """
    if isinstance(value, str) and value in names:
        return value
    if isinstance(value, type):
        raise ArgumentError(
            f"`classifier` is the class {value.__name__}. Give an instance: {value.__name__}()."
        )
    if not all(hasattr(value, member) for member in ("fit", "predict", "get_params")):
        raise ArgumentError(
            f"`classifier` must be one of {', '.join(map(repr, names))}, or a scikit-learn "
            f"estimator; got {value!r}."
        )
    from sklearn.base import clone, is_classifier, is_regressor

    if not hasattr(value, "__sklearn_tags__") or not (
        is_regressor(value) if numeric else is_classifier(value)
    ):
        response, wanted = ("numeric", "regressor") if numeric else ("classes", "classifier")
        raise ArgumentError(
            f"The response is {response}, but `classifier` is {type(value).__name__}, which is not "
            f"a scikit-learn {wanted}. Give a {wanted}, or change the response's type."
        )
    shown = np.array([] if numeric or labels is None else list(labels))
    whole = shown.dtype.kind == "f" and shown.size and not np.any(shown % 1)
    # scikit-learn takes no other labels, so no setting can refer to them.
    if shown.ndim != 1 or not (whole or shown.dtype.kind in "biuU"):
        return clone(value)
    from widefit._engine.adapters.label_adapter import Relabelled

    return Relabelled(clone(value), shown)


def _is_labelled(classifier: Any) -> bool:
    from widefit._engine.adapters.label_adapter import Relabelled

    return isinstance(classifier, Relabelled)


def describe_classifier(classifier: Any, numeric: bool = False) -> str:
    """The classifier's name in a summary."""
    if isinstance(classifier, str):
        return _TITLES[classifier][numeric]
    return type(classifier.estimator if _is_labelled(classifier) else classifier).__name__


def fit_classifier(
    classifier: Any,
    x: Array,
    y: Array,
    n_classes: int,
    rng: Rng,
    *,
    weights: Array | None = None,
    groups: Array | None = None,
) -> FittedEstimator:
    """Fit to standardised `x`. `y` holds codes below `n_classes`, or numbers if that is 0.

    Only the ratios of the row `weights` matter. Calibration keeps `groups` whole in its folds.
    """
    from widefit._engine.adapters.label_adapter import weight_argument

    weights = None if weights is None or not np.ptp(weights) else weights / weights.mean()
    z, center, scale = standardize(x, weights)
    seed = int(rng.integers(2**31))
    shift, spread, present = 0.0, 1.0, None
    if n_classes:
        present, y = np.unique(y.astype(np.intp), return_inverse=True)
        estimator = _for_classes(classifier, z.shape[1], y, present, seed)
        weight_argument(estimator, weights)  # Refused by its own name, before it is wrapped.
        rows = Sample(Columns(z), y, "classes", len(present), groups=groups)
        estimator = _calibrated(estimator, rows, seed)
    elif isinstance(classifier, str):
        # The support vector margin is in the response's units, so those must not matter.
        shift = float(np.average(y, weights=weights))
        spread = float(np.sqrt(np.average((y - shift) ** 2, weights=weights))) or 1.0
        estimator, y = _named_regressor(classifier, len(z), seed), (y - shift) / spread
    else:
        estimator = _seeded(classifier, seed)
    # libsvm does not return to Python until it ends. A user's estimator stays in the user's thread.
    work = len(z) * z.size if isinstance(classifier, str) and classifier == "svm" else 0
    interruptible(work, partial(estimator.fit, z, y, **weight_argument(estimator, weights)))
    return FittedEstimator(estimator, center, scale, n_classes, shift, spread, present)


def _for_classes(classifier: Any, n_features: int, y: Array, present: Array, seed: int) -> Any:
    """An estimator for `y`, which holds positions in the codes that are `present`."""
    if isinstance(classifier, str):
        return _named_classifier(classifier, n_features, np.bincount(y), seed)
    estimator = _seeded(classifier, seed)
    if _is_labelled(estimator):
        estimator.set_params(labels=estimator.labels[present])
    return estimator


def _calibrated(estimator: Any, rows: Sample, seed: int) -> Any:
    """With Platt's scaling of held-out margins, if it has no probabilities and the rows allow."""
    if hasattr(estimator, "predict_proba") or not hasattr(estimator, "decision_function"):
        return estimator
    count = int(min(_PLATT_FOLDS, np.bincount(rows.y).min()))
    if count < 2:
        return estimator
    splits: Any = count
    if rows.groups is not None:
        splits = folds(rows, count, np.random.default_rng(seed))
        if any(len(np.unique(rows.y[training])) < rows.n_classes for training, _ in splits):
            return estimator
    from sklearn.calibration import CalibratedClassifierCV

    return CalibratedClassifierCV(estimator, cv=splits, ensemble=False)


def _named_classifier(name: str, n_features: int, counts: Array, seed: int) -> Any:
    if name == "logistic":
        from sklearn.linear_model import LogisticRegression

        small = n_features * (len(counts) - 1) <= _NEWTON_LIMIT
        solver = "newton-cholesky" if small else "lbfgs"
        return LogisticRegression(C=1.0, solver=solver, tol=_TOLERANCE, max_iter=2000)
    if name == "svm":
        from sklearn.svm import SVC

        return SVC(random_state=seed)
    if name == "knn":
        from sklearn.neighbors import KNeighborsClassifier

        # Few enough neighbours that the smallest class can win a vote.
        return KNeighborsClassifier(int(min(5, 2 * counts.min() - 1)))
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(random_state=seed)


def _named_regressor(name: str, n_rows: int, seed: int) -> Any:
    if name == "logistic":
        from sklearn.linear_model import Ridge

        return Ridge(alpha=1.0)
    if name == "svm":
        from sklearn.svm import SVR

        return SVR()
    if name == "knn":
        from sklearn.neighbors import KNeighborsRegressor

        return KNeighborsRegressor(min(5, max(1, n_rows // 2)))
    from sklearn.ensemble import RandomForestRegressor

    return RandomForestRegressor(random_state=seed)


def _seeded(estimator: Any, seed: int) -> Any:
    """A copy in which every unset `random_state`, also of a pipeline's steps, is `seed`."""
    from sklearn.base import clone

    copy = clone(estimator)
    unset = [
        name
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**dict.fromkeys(unset, seed))
