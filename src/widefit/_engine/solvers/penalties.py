"""The penalties, all of one form: a slope that is flat up to a knee, then falls to zero."""

from typing import NamedTuple

from widefit._engine.runtime.jit import part


class Shape(NamedTuple):
    """The slope starts at lambda, bends at `knee` * lambda, and is 0 from `end` * lambda.

    The shape applies to `variance` times a coefficient's size, so at 0 it never bends.
    """

    knee: float
    end: float
    variance: float = 1.0

    @property
    def concave(self) -> bool:
        return self.variance > 0


SCAD = Shape(1.0, 3.7)
MCP = Shape(0.0, 3.0)
LASSO = Shape(0.0, 1.0, 0.0)


@part
def penalty(size: float, level: float, shape: Shape) -> tuple[float, float, float]:
    """The value, slope and curvature at a coefficient's `size`."""
    knee, end, v = shape
    u = v * size
    if u <= knee * level:
        return level * size, level, 0.0
    past, span = min(u, end * level) - knee * level, end - knee
    value = (level * (knee * level + past) - past * past / (2 * span)) / v
    if u >= end * level:
        return value, 0.0, 0.0
    return value, level - past / span, -v / span
