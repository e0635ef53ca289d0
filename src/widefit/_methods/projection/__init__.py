"""Regression by projection: five methods on one solver."""

from widefit._methods.projection.component_functions import scca, spca, spls
from widefit._methods.projection.component_results import SCCAFit, SPCAFit, SPLSFit
from widefit._methods.projection.sda_function import SDAFit, sda
from widefit._methods.projection.srp_function import SRPFit, srp

__all__ = [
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
]
