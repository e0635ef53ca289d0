"""The papers' simulation designs, each named after the method that it tests."""

from widefit._lazy import exporter
from widefit.simulate._simulation import Simulation

__all__ = ["Simulation"]

__getattr__ = exporter(
    __name__,
    {
        "sis": "._sis",
        "srp": "._projection",
        "sda": "._projection",
        "mass": "._mass",
        "patternsearch": "._patternsearch",
        "rank_features": "._ranking",
    },
)
