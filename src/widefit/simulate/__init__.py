"""The papers' simulation designs, each named after the method that it tests."""

import typing as _typing

from widefit._lazy import exporter as _exporter

if _typing.TYPE_CHECKING:
    from widefit.simulate._mass import mass
    from widefit.simulate._patternsearch import patternsearch
    from widefit.simulate._projection import sda, srp
    from widefit.simulate._ranking import rank_features
    from widefit.simulate._simulation import Simulation
    from widefit.simulate._sis import sis

__all__ = ["Simulation", "mass", "patternsearch", "rank_features", "sda", "sis", "srp"]

__getattr__, __dir__ = _exporter(__name__)
