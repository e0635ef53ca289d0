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
    from widefit._design.inputs.survival import Surv
    from widefit._methods.blend.api import BlendFit, blend
    from widefit._methods.mass.api import MassFit, mass
    from widefit._methods.patternsearch.api import PatternSearchFit, patternsearch
    from widefit._methods.projection.api import scca, sda, spca, spls, srp
    from widefit._methods.projection.result import SCCAFit, SDAFit, SPCAFit, SPLSFit, SRPFit
    from widefit._methods.ranking.api import RankingFit, rank_features
    from widefit._methods.sis.api import SISFit, sis
    from widefit._report.summary import Summary
    from widefit._results.block_comparison import BlockComparison, compare_blocks
    from widefit._results.comparison import Comparison, compare
    from widefit._results.confirmation import Confirmation
    from widefit._results.crossval import CrossValidation, cross_validate
    from widefit._results.fit import Fit
    from widefit._results.saved import SavedModel, load
    from widefit._results.scramble import ScrambleTest
    from widefit._results.signals import Signals
    from widefit._results.stability import Stability
    from widefit._results.validation import Validation

__version__ = "0.3.0"
__all__ = [
    "ArgumentError",
    "BlendFit",
    "BlockComparison",
    "Comparison",
    "Confirmation",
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
    "SavedModel",
    "ScrambleTest",
    "Signals",
    "Stability",
    "Summary",
    "Surv",
    "TooLargeError",
    "Validation",
    "WidefitError",
    "WidefitWarning",
    "blend",
    "compare",
    "compare_blocks",
    "cross_validate",
    "datasets",
    "estimators",
    "load",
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

__getattr__, __dir__ = _exporter(__name__)
