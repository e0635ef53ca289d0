"""The estimators of `sis`, `blend` and `rank_features`, whose `transform` keeps some columns."""

from dataclasses import dataclass
from typing import Any, ClassVar

from widefit._arguments import choice
from widefit._engine.families import FAMILIES
from widefit._methods.blend.api import blend
from widefit._methods.ranking.api import rank_features
from widefit._methods.sis.api import sis
from widefit.estimators._base import Classifier, Estimator, Linear, Regressor, Selector


def _named(like: str) -> list[str]:
    """The families that take the same response as this one."""
    return [name for name, own in FAMILIES.items() if own.response == FAMILIES[like].response]


@dataclass(kw_only=True, eq=False, repr=False)
class _SIS(Selector, Linear, Estimator):
    _method = staticmethod(sis)
    _sparse = True
    _default: ClassVar[str]

    family: str = "auto"
    penalty: str = "scad"
    alpha: float | None = None
    concavity: float | None = None
    iterate: bool = True
    variant: str = "vanilla"
    size: int | None = None
    step: int | None = 2
    threshold: str | None = None
    tune: str = "auto"
    folds: int = 5
    keep: Any = ()

    def _arguments(self, x: Any) -> dict[str, Any]:
        family = choice("family", self.family, ("auto", *_named(self._default)))
        return {**super()._arguments(x), "family": self._default if family == "auto" else family}


class SISClassifier(Classifier, _SIS):
    """`widefit.sis` for classes.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> model = wf.estimators.SISClassifier(tune="ebic").fit(train.iloc[:, 1:], train["tumor"])
    >>> model.transform(test.iloc[:, 1:]).shape[0]
    20
    """

    _default = "multinomial"


class SISRegressor(Regressor, _SIS):
    """`widefit.sis` for a numeric response.

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(case=3, n=100, p=50).data
    >>> model = wf.estimators.SISRegressor().fit(data.iloc[:, 1:], data["y"])
    >>> model.get_feature_names_out().tolist()
    ['x1', 'x2', 'x3', 'x4', 'x5', 'x20']
    """

    _default = "gaussian"


@dataclass(kw_only=True, eq=False, repr=False)
class _Blend(Selector, Linear, Estimator):
    _method = staticmethod(blend)
    _sparse = True

    size: int | None = None
    folds: int = 5
    keep: Any = ()


@dataclass(kw_only=True, eq=False, repr=False)
class BlendClassifier(Classifier, _Blend):
    """`widefit.blend` for classes.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> model = wf.estimators.BlendClassifier(size=25).fit(train.iloc[:, 1:], train["tumor"])
    >>> model.transform(test.iloc[:, 1:]).shape
    (20, 25)
    """

    family: str = "auto"

    def _arguments(self, x: Any) -> dict[str, Any]:
        choice(
            "family",
            self.family,
            ["auto", *(k for k in _named("binomial") if FAMILIES[k].is_likelihood)],
        )
        return super()._arguments(x)


@dataclass(kw_only=True, eq=False, repr=False)
class BlendRegressor(Regressor, _Blend):
    """`widefit.blend` for numbers, or for counts with `family="poisson"` or `"negbin"`.

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(case=1, n=100, p=50).data
    >>> wf.estimators.BlendRegressor().fit(data.iloc[:, 1:], data["y"]).coef_.shape
    (50,)
    """

    family: str = "gaussian"

    def _arguments(self, x: Any) -> dict[str, Any]:
        choice("family", self.family, [k for k in _named("gaussian") if FAMILIES[k].is_likelihood])
        return super()._arguments(x)


@dataclass(kw_only=True, eq=False, repr=False)
class FeatureRanker(Selector, Classifier):
    """`widefit.rank_features`: a selector for pipelines, which also classifies on its own.

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> model = wf.estimators.FeatureRanker(cut=50).fit(train.iloc[:, 1:], train["tumor"])
    >>> model.transform(test.iloc[:, 1:]).shape
    (20, 50)
    """

    _method = staticmethod(rank_features)
    _sparse = True

    cut: str | float = "auto"
    alpha: float | None = None
    limit: int | None = None
    classifier: Any = "auto"
    standardize: bool = True
    keep: Any = ()
