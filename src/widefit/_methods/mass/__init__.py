"""Multivariate adaptive stochastic search."""

from widefit._methods.mass.function import mass
from widefit._methods.mass.result import MassFit

__all__ = ["MassFit", "mass"]
