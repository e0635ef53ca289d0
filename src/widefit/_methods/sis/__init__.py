"""Sure independence screening (Fan, Samworth and Wu, 2009)."""

from widefit._methods.sis.function import sis
from widefit._methods.sis.result import SISFit

__all__ = ["SISFit", "sis"]
