"""Estimators whose `transform` keeps the selected columns."""

from typing import Any

from widefit._arguments import choice
from widefit.estimators._base import Classifier, Estimator, Linear, Regressor, Selector


class _SIS(Selector, Linear, Estimator):
    _method = "sis"
    _sparse = True
    _families: tuple[str, ...]

    def __init__(
        self,
        *,
        family: str = "auto",
        penalty: str = "scad",
        alpha: float | None = None,
        concavity: float | None = None,
        iterate: bool = True,
        variant: str = "vanilla",
        size: int | None = None,
        step: int | None = 2,
        threshold: str | None = None,
        tune: str = "auto",
        folds: int = 5,
        keep: Any = (),
        missing: str = "raise",
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.penalty = penalty
        self.alpha = alpha
        self.concavity = concavity
        self.iterate = iterate
        self.variant = variant
        self.size = size
        self.step = step
        self.threshold = threshold
        self.tune = tune
        self.folds = folds
        self.keep = keep
        self.missing = missing
        self.seed = seed
        self.n_jobs = n_jobs

    def _arguments(self, x: Any) -> dict[str, Any]:
        family = choice("family", self.family, ("auto", *self._families))
        return {
            **super()._arguments(x),
            "family": self._families[0] if family == "auto" else family,
        }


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

    _families = ("multinomial", "binomial", "hinge", "exponential")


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

    _families = ("gaussian", "poisson", "lad", "huber")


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

    _method = "srp"

    def __init__(
        self,
        *,
        tau: Any = None,
        lam: Any = None,
        splits: int = 10,
        standardize: bool = False,
        shrink: bool = True,
        missing: str = "raise",
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.tau = tau
        self.lam = lam
        self.splits = splits
        self.standardize = standardize
        self.shrink = shrink
        self.missing = missing
        self.seed = seed
        self.n_jobs = n_jobs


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

    _method = "rank_features"
    _sparse = True

    def __init__(
        self,
        *,
        cut: str | float = "threshold",
        alpha: float = 0.2,
        limit: int | None = None,
        classifier: Any = "centroid",
        standardize: bool = True,
        missing: str = "raise",
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.cut = cut
        self.alpha = alpha
        self.limit = limit
        self.classifier = classifier
        self.standardize = standardize
        self.missing = missing
        self.seed = seed
        self.n_jobs = n_jobs
