"""The estimator of `rank_features`."""

from dataclasses import dataclass
from typing import Any

from widefit._methods.ranking.api import rank_features
from widefit.estimators._base import Classifier, Selector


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
