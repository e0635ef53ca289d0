"""The spline bases of formulas. What they learn is part of the stored format, so it is ours.

Arguments and columns are those of the functions of the same names in formulaic and patsy.
"""

from typing import Any

import numpy as np
from formulaic.utils.stateful_transforms import stateful_transform

from widefit._engine.runtime.arrays import Array

_RULES = ("extend", "clip", "na", "zero", "raise")


def _bounded(
    x: Any, bounds: tuple[Any, Any], rule: Any, learned: dict[str, Any]
) -> tuple[Array, Array, str]:
    """The values after the `rule` for those outside the bounds; which those are; and that rule."""
    x, rule = np.asarray(x, dtype=np.float64), getattr(rule, "value", rule)
    x = np.atleast_1d(x[:, 0] if x.ndim == 2 and x.shape[1] == 1 else x)
    if x.ndim > 1 or rule not in _RULES:
        raise ValueError(f"a spline takes one column, and an `extrapolation` among {_RULES}")
    for key, bound, end in zip(
        ("lower_bound", "upper_bound"), bounds, (np.nanmin, np.nanmax), strict=True
    ):
        if key not in learned:
            learned[key] = float(end(x) if bound is None else bound)
    low, high = learned["lower_bound"], learned["upper_bound"]
    outside = (x < low) | (x > high)
    if rule == "raise" and outside.any():
        raise ValueError(f"some values lie beyond the spline's bounds, {low:g} and {high:g}")
    changed = {"clip": x.clip(low, high), "na": np.where(outside, np.nan, x)}
    return changed.get(rule, x), outside, rule


def _quantiles(values: Array, count: int) -> Array:
    if count < 0:
        raise ValueError("`df` is too small for this spline")
    if not values.size:
        raise ValueError("no value lies between the spline's bounds")
    return np.asarray(np.nanquantile(values, np.linspace(0, 1, count + 2)[1:-1]))


@stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: Any = "extend",  # As in R. Held-out rows often lie beyond the training range.
    _state: Any = None,
) -> dict[int, Array]:
    """B-splines. The learned `knots` repeat each bound `degree` more times."""
    if df is not None and knots is not None:
        raise ValueError("give a spline `df` or `knots`, not both")
    x, outside, rule = _bounded(x, (lower_bound, upper_bound), extrapolation, _state)
    if "knots" not in _state:
        inner = [] if knots is None else knots
        if df:
            inner = _quantiles(
                x if rule == "extend" else x[~outside], df - degree - include_intercept
            )
        ends = [[_state[key]] * (degree + 1) for key in ("lower_bound", "upper_bound")]
        _state["knots"] = [*ends[0], *map(float, inner), *ends[1]]
    t, x = np.array(_state["knots"], dtype=np.float64), x[:, None]
    left, right = t[:-1].copy(), t[1:].copy()
    right[-degree - 1] = np.inf if rule == "extend" else np.nextafter(right[-degree - 1], np.inf)
    left[degree] = -np.inf if rule == "extend" else left[degree]
    basis = 1.0 * ((x >= left) & (x < right))
    for order in range(1, degree + 1):  # De Boor's recursion, which allows for tied knots.
        widths = t[order:] - t[:-order]
        rise = np.where(widths != 0, (x - t[:-order]) / np.where(widths != 0, widths, 1.0), 0.0)
        basis = rise[:, :-1] * basis[:, :-1] + (1 - rise[:, 1:]) * basis[:, 1:]
    return dict(list(enumerate(basis.T))[not include_intercept :])


def _cardinal(x: Array, knots: Array, cyclic: bool) -> Array:
    """A cubic spline for each knot, which is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline

    if cyclic:
        return _periodic(x, knots)
    spline, within = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        x.clip(knots[0], knots[-1]),
    )
    return np.asarray(spline(within) + spline(within, 1) * (x - within)[:, None])


def _periodic(x: Array, knots: Array) -> Array:
    """With under three intervals, one knot is both neighbours of another, and counts only once.

    That is not SciPy's periodic spline, but stored models rest on it.
    """
    widths, count = np.diff(knots), len(knots) - 1
    links = np.diag(widths + np.roll(widths, 1)) / 3, -np.diag(1 / widths + 1 / np.roll(widths, 1))
    for k in range(-1, count - 1):
        for matrix, value in zip(links, (widths[k] / 6, 1 / widths[k]), strict=True):
            matrix[k, k + 1] = matrix[k + 1, k] = value
    curvatures, values = np.linalg.solve(*links), np.eye(count)
    x = np.where((x < knots[0]) | (x > knots[-1]), knots[0] + (x - knots[0]) % np.ptp(knots), x)
    at = (np.searchsorted(knots, x) - 1).clip(0, count - 1)
    width, past = widths[at, None], ((x - knots[at]) / widths[at])[:, None]
    ends = ((at, 1 - past), ((at + 1) % count, past))
    return np.sum([w * values[k] + (w**3 - w) * width**2 / 6 * curvatures[k] for k, w in ends], 0)


@stateful_transform
def cr(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    *,
    cyclic: bool = False,
    extrapolation: Any = "extend",
    _state: Any = None,
) -> dict[int, Array]:
    """Natural cubic splines. Their coefficients are orthogonal to each row of `constraints`."""
    given = np.asarray(x, dtype=np.float64).ravel()
    x, outside, rule = _bounded(x, (lower_bound, upper_bound), extrapolation, _state)
    if "knots" not in _state:
        if (df is None) == (knots is None):
            raise ValueError("give a spline either `df` or `knots`")
        if isinstance(constraints, str) and constraints != "center":
            raise ValueError("`constraints` must be 'center' or a matrix")
        if df is not None:
            lost = 0 if constraints is None else len(np.atleast_2d(constraints))
            knots = _quantiles(np.unique(given[~outside]), df - 2 + lost + cyclic)
        every = np.r_[_state["lower_bound"], np.unique(knots), _state["upper_bound"]]
        if not (np.diff(every) > 0).all() or len(every) < 2 + (0 if df is None else len(knots)):
            raise ValueError("the spline's knots must be distinct, and lie between its bounds")
        if isinstance(constraints, str):
            constraints = _cardinal(x, every, cyclic).mean(axis=0)
        constraints = None if constraints is None else np.atleast_2d(constraints)
        _state.update(constraints=constraints, cyclic=cyclic, knots=every.tolist())
    basis = _cardinal(x, np.array(_state["knots"], dtype=np.float64), _state["cyclic"])
    if (constraints := _state["constraints"]) is not None:
        basis = (
            basis @ np.linalg.qr(np.transpose(constraints), "complete")[0][:, len(constraints) :]
        )
    basis[outside & (rule == "zero")] = 0.0
    return dict(enumerate(basis.T, 1))


@stateful_transform
def cc(x: Any, *more: Any, cyclic: bool = True, _state: Any = None, **options: Any) -> Any:
    """Cubic splines that repeat with the period between their bounds."""
    return cr(x, *more, cyclic=cyclic, _state=_state, **options)
