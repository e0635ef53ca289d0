"""Names for array types, and for the limits of floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator

TINY = 1e-200  # Keeps a divisor from being zero, and changes no other number.
EPSILON = 1e-15  # The relative error of a few roundings.
TIED = 1e-9  # Results that agree to this share differ by rounding alone.
