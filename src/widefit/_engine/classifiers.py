"""Turn a `classifier=` argument, a name or a scikit-learn estimator, into a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from widefit._engine.arrays import Array, Rng
from widefit._engine.predictor import Affine
from widefit._engine.scaling import reciprocal, standardize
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

    def __call__(self, x: Array) -> Array:
        """A column of probabilities for each class code, or one column of means."""
        if len(x) == 0:
            return np.empty((0, max(self.n_classes, 1)))
        z = (x - self.center) * reciprocal(self.scale)
        if not self.n_classes:
            return self.y_center + self.y_scale * np.reshape(self.estimator.predict(z), (-1, 1))
        # A class that the training rows lacked keeps its column, with probability zero.
        probabilities = np.zeros((len(z), self.n_classes))
        if hasattr(self.estimator, "predict_proba"):
            probabilities[:, self.estimator.classes_] = self.estimator.predict_proba(z)
        else:
            probabilities[np.arange(len(z)), self.estimator.predict(z)] = 1.0
        return probabilities

    def linear_form(self) -> Affine:
        """For "logistic": one link for numbers or two classes, and one a class otherwise."""
        slopes = np.atleast_2d(self.estimator.coef_).T * reciprocal(self.scale)[:, None]
        level = self.y_center + self.y_scale * np.atleast_1d(self.estimator.intercept_)
        return Affine(self.center, self.y_scale * slopes, level)

    @property
    def converged(self) -> bool:
        """False if the estimator used up its iterations."""
        limit = getattr(self.estimator, "max_iter", None)
        used = getattr(self.estimator, "n_iter_", None)
        return limit is None or used is None or limit < 0 or bool(np.max(used) < limit)


@dataclass(frozen=True, eq=False)
class Average:
    """The mean answer of several estimators, each on projections of its own."""

    members: tuple[tuple[Affine, FittedEstimator], ...]

    def __call__(self, x: Array) -> Array:
        return np.mean([estimator(inputs(x)) for inputs, estimator in self.members], axis=0)


def check_classifier(value: Any, numeric: bool = False, names: tuple[str, ...] = NAMES) -> Any:
    """`value` if it is one of `names`, or an unfitted copy of an estimator of the right kind."""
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
    return clone(value)


def describe_classifier(classifier: Any, numeric: bool = False) -> str:
    """The classifier's name in a summary."""
    if isinstance(classifier, str):
        return _TITLES[classifier][numeric]
    return type(classifier).__name__


def fit_classifier(
    classifier: Any, x: Array, y: Array, n_classes: int, rng: Rng
) -> FittedEstimator:
    """Fit to standardised `x`. `y` holds codes below `n_classes`, or numbers if that is 0."""
    z, center, scale = standardize(x)
    seed = int(rng.integers(2**31))
    if n_classes:
        codes = y.astype(np.intp)
        return FittedEstimator(_fit_classes(classifier, z, codes, seed), center, scale, n_classes)
    if isinstance(classifier, str):
        # The support vector margin is in the response's units, so those must not matter.
        shift, spread = float(y.mean()), float(y.std()) or 1.0
        estimator = _named_regressor(classifier, len(z), seed).fit(z, (y - shift) / spread)
        return FittedEstimator(estimator, center, scale, 0, shift, spread)
    return FittedEstimator(_seeded(classifier, seed).fit(z, y), center, scale, 0)


def _fit_classes(classifier: Any, z: Array, codes: Array, seed: int) -> Any:
    counts = np.unique(codes, return_counts=True)[1]
    if isinstance(classifier, str):
        estimator = _named_classifier(classifier, z.shape[1], counts, seed)
    else:
        estimator = _seeded(classifier, seed)
    has_margins = hasattr(estimator, "decision_function")
    if not hasattr(estimator, "predict_proba") and has_margins and counts.min() > 1:
        from sklearn.calibration import CalibratedClassifierCV

        # Platt's scaling turns held-out margins into probabilities.
        folds = int(min(5, counts.min()))
        estimator = CalibratedClassifierCV(estimator, cv=folds, ensemble=False)
    return estimator.fit(z, codes)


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
