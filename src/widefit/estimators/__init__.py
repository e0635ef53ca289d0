"""The methods as scikit-learn estimators, for pipelines and grid searches.

Each takes its function's arguments, and keeps the function's result as `result_`. As rows cannot
be dropped inside a pipeline, `missing` is "raise" or "median".
"""

from widefit.estimators._patterns import PatternSearchClassifier
from widefit.estimators._projecting import MASSClassifier, SDAClassifier, SRPRegressor
from widefit.estimators._selecting import (
    BlendClassifier,
    BlendRegressor,
    FeatureRanker,
    SISClassifier,
    SISRegressor,
)

__all__ = [
    "BlendClassifier",
    "BlendRegressor",
    "FeatureRanker",
    "MASSClassifier",
    "PatternSearchClassifier",
    "SDAClassifier",
    "SISClassifier",
    "SISRegressor",
    "SRPRegressor",
]
