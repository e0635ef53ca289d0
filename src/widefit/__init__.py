"""Interpretable models for wide data, from R-style formulas."""

from widefit._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    TooLargeError,
    WidefitError,
    WidefitWarning,
)
from widefit._lazy import exporter

__version__ = "0.1.0"
__all__ = [
    "ArgumentError",
    "DataError",
    "FormulaError",
    "TooLargeError",
    "WidefitError",
    "WidefitWarning",
]

__getattr__ = exporter(
    __name__,
    {
        **{name: f".{name}" for name in ("datasets", "estimators", "simulate")},
        "sis": "._methods.sis",
        **dict.fromkeys(("srp", "sda", "spca", "spls", "scca"), "._methods.projection"),
        "mass": "._methods.mass",
        "patternsearch": "._methods.patternsearch",
        "rank_features": "._methods.ranking",
        "cross_validate": "._resampling.crossval",
        "compare": "._resampling.comparison",
    },
)
