"""Interpretable models for wide data, from R-style formulas.

The methods are `sis`, `srp`, `sda`, `spca`, `spls`, `scca`, `mass`, `patternsearch` and
`rank_features`. Each returns a `Fit`, which `cross_validate` and `compare` assess.

>>> import widefit as wf
>>> wf.sis("y ~ .", wf.simulate.sis(n=100).data).selected
['x1', 'x2', 'x3', 'x4', 'x5']
"""

import typing as _typing

from widefit._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    TooLargeError,
    WidefitError,
    WidefitWarning,
)
from widefit._lazy import exporter as _exporter

if _typing.TYPE_CHECKING:
    from widefit import datasets, estimators, simulate
    from widefit._design.response import Surv
    from widefit._methods.mass import MassFit, mass
    from widefit._methods.patternsearch import PatternSearchFit, patternsearch
    from widefit._methods.projection import (
        SCCAFit,
        SDAFit,
        SPCAFit,
        SPLSFit,
        SRPFit,
        scca,
        sda,
        spca,
        spls,
        srp,
    )
    from widefit._methods.ranking import RankingFit, rank_features
    from widefit._methods.sis import SISFit, sis
    from widefit._resampling.assessment import CrossValidation
    from widefit._resampling.comparison import Comparison, compare
    from widefit._resampling.crossval import cross_validate
    from widefit._resampling.scramble import ScrambleTest
    from widefit._resampling.stability import Stability
    from widefit._results.fit import Fit
    from widefit._results.summary import Summary

__version__ = "0.1.0"
__all__ = [
    "ArgumentError",
    "Comparison",
    "CrossValidation",
    "DataError",
    "Fit",
    "FormulaError",
    "MassFit",
    "PatternSearchFit",
    "RankingFit",
    "SCCAFit",
    "SDAFit",
    "SISFit",
    "SPCAFit",
    "SPLSFit",
    "SRPFit",
    "ScrambleTest",
    "Stability",
    "Summary",
    "Surv",
    "TooLargeError",
    "WidefitError",
    "WidefitWarning",
    "compare",
    "cross_validate",
    "datasets",
    "estimators",
    "mass",
    "patternsearch",
    "rank_features",
    "scca",
    "sda",
    "simulate",
    "sis",
    "spca",
    "spls",
    "srp",
]

_HOMES = {
    ".datasets": ["datasets"],
    ".estimators": ["estimators"],
    ".simulate": ["simulate"],
    "._methods.sis": ["SISFit", "sis"],
    "._methods.projection": [
        "SCCAFit",
        "SDAFit",
        "SPCAFit",
        "SPLSFit",
        "SRPFit",
        "scca",
        "sda",
        "spca",
        "spls",
        "srp",
    ],
    "._methods.mass": ["MassFit", "mass"],
    "._methods.patternsearch": ["PatternSearchFit", "patternsearch"],
    "._methods.ranking": ["RankingFit", "rank_features"],
    "._design.response": ["Surv"],
    "._results.fit": ["Fit"],
    "._results.summary": ["Summary"],
    "._resampling.scramble": ["ScrambleTest"],
    "._resampling.stability": ["Stability"],
    "._resampling.crossval": ["cross_validate"],
    "._resampling.assessment": ["CrossValidation"],
    "._resampling.comparison": ["Comparison", "compare"],
}
__getattr__, __dir__ = _exporter(__name__, _HOMES)
