"""Fitted scikit-learn estimators as plain arrays, which predict without scikit-learn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from widefit._engine.adapters.classifiers import FittedEstimator
from widefit._engine.model.calibration import softmax
from widefit._engine.runtime.arrays import Array
from widefit._storage.fields import Node, array, field, one_of, positions, require, unsavable

_LEAF = -1
_PROBES = 32  # Made-up rows, on which the arrays must answer as the estimator does.
_AGREEMENT = 1e-12
_HOLDS_ROWS = {
    **dict.fromkeys(("SVC", "SVR", "NuSVC", "NuSVR"), "its support vectors are training rows"),
    **dict.fromkeys(("KNeighborsClassifier", "KNeighborsRegressor"), "it holds the training rows"),
    "RandomForestRegressor": "its leaves hold the responses of single training rows",
}


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """A mean, or the log odds of classes, as level + z @ slopes."""

    slopes: Array
    level: Array

    def predict(self, z: Array) -> Array:
        return z @ self.slopes + self.level

    def predict_proba(self, z: Array) -> Array:
        return softmax(self.predict(z).T).T


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees whose nodes share one numbering. A row goes `left` if it is at most the threshold."""

    roots: Array
    left: Array
    right: Array
    feature: Array
    threshold: Array
    shares: Array  # Of the classes, at each node.

    def predict_proba(self, z: Array) -> Array:
        z = z.astype(np.float32)  # As scikit-learn grew the trees.
        total = np.zeros((len(z), self.shares.shape[1]))
        for root in self.roots:
            node = np.full(len(z), root)
            while (rows := np.flatnonzero(self.left[node] != _LEAF)).size:
                at = node[rows]
                low = z[rows, self.feature[at]] <= self.threshold[at]
                node[rows] = np.where(low, self.left[at], self.right[at])
            total += self.shares[node]
        return total / len(self.roots)


def write_estimator(fitted: FittedEstimator) -> Node:
    """A linear model or a forest of classes, with the standardising around it."""
    from widefit._engine.adapters.label_adapter import Relabelled

    estimator = fitted.estimator
    classes = np.arange(fitted.n_classes) if fitted.present is None else fitted.present
    if isinstance(estimator, Relabelled):
        estimator, classes = estimator.estimator_, classes[np.argsort(estimator.order_)]
    node = {"center": fitted.center, "scale": fitted.scale, **_parameters(estimator)}
    if fitted.n_classes:
        node |= {"n_classes": int(fitted.n_classes), "classes": classes}
    else:
        node |= {"response_center": float(fitted.y_center), "response_scale": float(fitted.y_scale)}
    # An estimator's settings can change what its arrays mean, as one-against-rest does.
    noise = np.random.default_rng(0).normal(size=(_PROBES, len(fitted.center)))
    x = fitted.center + fitted.scale * noise
    ours, theirs = read_estimator(node, x.shape[1])(x), fitted(x)
    if np.abs(ours - theirs).max() > _AGREEMENT * np.abs(theirs).max():
        raise _refusal(estimator, "its settings change how it predicts")
    return node


def _parameters(estimator: Any) -> Node:
    from sklearn import ensemble, linear_model

    kind = type(estimator)  # A subclass may predict in a way of its own.
    if kind in (linear_model.LogisticRegression, linear_model.LogisticRegressionCV):
        slopes, level = _linear(estimator)
        if len(level) == 1:  # The first of two classes scores zero.
            slopes, level = np.hstack([0 * slopes, slopes]), np.append(0.0, level)
        return {"kind": "logistic", "slopes": slopes, "level": level}
    least_squares = ("LinearRegression", "Ridge", "RidgeCV", "Lasso", "LassoCV", "ElasticNet")
    if kind in (getattr(linear_model, name) for name in least_squares):
        slopes, level = _linear(estimator)
        return {"kind": "regression", "slopes": slopes, "level": level}
    if kind in (ensemble.RandomForestClassifier, ensemble.ExtraTreesClassifier):
        return {"kind": "forest", **_trees([tree.tree_ for tree in estimator.estimators_])}
    if kind.__name__ == "CalibratedClassifierCV":
        estimator = estimator.estimator
        estimator = getattr(estimator, "estimator", estimator)  # Inside `Relabelled`.
    raise _refusal(estimator, _HOLDS_ROWS.get(type(estimator).__name__, "only a pickle holds it"))


def _linear(estimator: Any) -> tuple[Array, Array]:
    slopes = np.atleast_2d(estimator.coef_).T.astype(np.float64)
    return slopes, np.zeros(slopes.shape[1]) + estimator.intercept_


def _trees(trees: list[Any]) -> Node:
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]], dtype=np.int64)

    def joined(name: str) -> Array:
        return np.concatenate([getattr(tree, name) for tree in trees])

    leaf, first = joined("children_left") == _LEAF, np.repeat(roots, sizes)
    return {
        "roots": roots,
        "left": np.where(leaf, _LEAF, first + joined("children_left")),
        "right": np.where(leaf, _LEAF, first + joined("children_right")),
        "feature": np.where(leaf, 0, joined("feature")).astype(np.int64),
        "threshold": np.where(leaf, 0.0, joined("threshold")),
        "shares": joined("value")[:, 0] * leaf[:, None],
    }


def _refusal(estimator: Any, reason: str) -> Exception:
    return unsavable(
        f"its classifier is {type(estimator).__name__}, and {reason}. Fit again with the default "
        "`classifier` or with 'logistic'; for classes, 'forest' can be saved too."
    )


def read_estimator(node: Node, width: int) -> FittedEstimator:
    """The inverse of `write_estimator`, for rows of `width` columns."""
    kind = one_of(node, "kind", ("regression", "logistic", "forest"), "kind of estimator")
    center, scale = array(node, "center", (width,)), array(node, "scale", (width,))
    if kind == "regression":
        shift, spread = field(node, "response_center", float), field(node, "response_scale", float)
        return FittedEstimator(_read_linear(node, width, 1), center, scale, 0, shift, spread)
    n_classes = field(node, "n_classes", int)
    classes = positions(node, "classes", n_classes)
    read = _read_linear if kind == "logistic" else _read_forest
    estimator = read(node, width, len(classes))
    return FittedEstimator(estimator, center, scale, n_classes, present=classes)


def _read_linear(node: Node, width: int, outputs: int) -> LinearEstimator:
    return LinearEstimator(
        array(node, "slopes", (width, outputs)), array(node, "level", (outputs,))
    )


def _read_forest(node: Node, width: int, outputs: int) -> Forest:
    shares = array(node, "shares", (None, outputs))
    size = len(shares)
    left, right = (array(node, side, (size,), np.int64) for side in ("left", "right"))
    # As children follow their parent, every descent ends.
    onward = (np.minimum(left, right) > np.arange(size)) & (np.maximum(left, right) < size)
    require((onward | (left == _LEAF)).all(), "a tree has a loop")
    return Forest(
        roots=positions(node, "roots", size),
        left=left,
        right=right,
        feature=positions(node, "feature", width, size),
        threshold=array(node, "threshold", (size,)),
        shares=shares,
    )
