"""The penalties, all of one form: a slope that is flat up to a knee, then falls to zero."""

from dataclasses import dataclass

from widefit._core.jit import inline


@dataclass(frozen=True)
class Shape:
    """The slope starts at lambda, bends at `knee` * lambda, and is 0 from `end` * lambda."""

    knee: float
    end: float
    concave: bool = True


SCAD = Shape(1.0, 3.7)
MCP = Shape(0.0, 3.0)
LASSO = Shape(0.0, 1.0, concave=False)


@inline
def penalty(
    size: float, level: float, knee: float, end: float, v: float
) -> tuple[float, float, float]:
    """The value, slope and curvature at a coefficient's `size`. The shape applies to v * size."""
    u = v * size
    if u <= knee * level:
        return level * size, level, 0.0
    past, span = min(u, end * level) - knee * level, end - knee
    value = (level * (knee * level + past) - past * past / (2 * span)) / v
    if u >= end * level:
        return value, 0.0, 0.0
    return value, level - past / span, -v / span
