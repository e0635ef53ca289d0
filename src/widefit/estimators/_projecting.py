"""The estimators of the methods that project the features on a few directions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from widefit._engine.matrix.medians import medians
from widefit._engine.runtime.arrays import Array
from widefit._methods.mass.api import mass
from widefit._methods.projection.api import sda, srp
from widefit.estimators._base import Classifier, Linear, Regressor, Selector


@dataclass(kw_only=True, eq=False, repr=False)
class SRPRegressor(Selector, Linear, Regressor):
    """`widefit.srp`.

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(case=1, n=100, p=50).data
    >>> model = wf.estimators.SRPRegressor().fit(data.iloc[:, 1:], data["y"])
    >>> model.coef_.shape
    (50,)
    """

    _method = staticmethod(srp)

    tau: Any = None
    lam: Any = None
    splits: int | None = None
    standardize: bool | None = None
    shrink: bool = True
    keep: Any = ()


class _Projector(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Classifier):
    def transform(self, X: Any) -> Array:
        """Each row's scores on the components."""
        return self._predict(X, "scores")

    @property
    def _n_features_out(self) -> int:
        return int(self.result_._view.training.scores.shape[1])


@dataclass(kw_only=True, eq=False, repr=False)
class SDAClassifier(_Projector):
    """`widefit.sda`.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> model = wf.estimators.SDAClassifier(tau=1, lam=0.1).fit(train.iloc[:, 1:], train["tumor"])
    >>> model.transform(test.iloc[:, 1:]).shape
    (20, 3)
    """

    _method = staticmethod(sda)

    tau: Any = None
    lam: Any = None
    splits: int | None = None
    standardize: bool = True
    uncorrelated: str = "both"
    components: int | None = None
    calibration: str = "auto"
    keep: Any = ()


@dataclass(kw_only=True, eq=False, repr=False)
class MASSClassifier(_Projector):
    """`widefit.mass`. With `components=None` it takes five, or as many as the data hold.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> model = wf.estimators.MASSClassifier(searches=1).fit(train.iloc[:, 1:], train["tumor"])
    >>> model.transform(test.iloc[:, 1:]).shape
    (20, 5)
    """

    _method = staticmethod(mass)

    components: int | str | None = None
    iterations: int = 500
    searches: int = 10
    reduce: str | None = "auto"
    sparsity: float | None = None
    curvature: float = 0
    classifier: Any = "logistic"
    standardize: bool = False
    keep: Any = ()

    def _arguments(self, x: Any) -> dict[str, Any]:
        arguments = super()._arguments(x)
        if self.components is None:
            some = np.where(np.isnan(x), medians(x.astype(np.float64)), x)
            free = np.linalg.matrix_rank(some - some[0]) - np.size(self.keep)
            arguments["components"] = int(np.clip(free, 1, 5))
        return arguments
