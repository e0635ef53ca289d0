"""Simulations I to V of Tian, James and Wilcox (2010)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import expit, ndtri

from widefit._arguments import count, number, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Array, Rng
from widefit._errors import ArgumentError
from widefit.simulate._simulation import Simulation, frame

_NUMERALS = ("I", "II", "III", "IV", "V")
_INFORMATIVE = 50  # Simulation V's correlated features; the rest are noise.
# Simulation I's knots: the quartiles of a standard normal, and the usual extremes of 100 draws.
_KNOTS = np.array([-2.5, ndtri(0.25), 0.0, ndtri(0.75), 2.5])
_CARDINAL = CubicSpline(_KNOTS, np.eye(len(_KNOTS)), bc_type="natural")


def mass(
    simulation: int | str,
    *,
    scenario: int = 1,
    n: int = 100,
    p: int | None = None,
    g: float = 0.5,
    h: float = 0.5,
    seed: int | Rng | None = 0,
) -> Simulation:
    """Draw two classes from a design of Tian, James and Wilcox (2010), section 4.

    Parameters
    ----------
    simulation : 1 to 5, or "I" to "V"
        I: two additive spline directions, each on 70% of the features.
        II: five single features, among correlated ones of which five have ten times the spread.
        III: five dense directions, through a sine.
        IV: as III, with skewed and heavy-tailed g-and-h features.
        V: as III, with 50 informative features among 1,000.
    scenario : 1 or 2
        In Simulation I, a curvature of 5 or of 10. In Simulation II, whether the features that
        matter are the five with the large spread, or five others.
    n : int
        Rows.
    p : int, optional
        Features: 1,000 in Simulation V and 50 otherwise.
    g, h : float
        Simulation IV's skewness and tail weight.
    seed : int, Generator or None
        Draws the true model, and then the rows.

    Returns
    -------
    Simulation
        `coef` holds the logistic coefficients in Simulation II, the only linear design.

    Notes
    -----
    The paper gives the logistic weights of Simulation II alone. They are uniform here: within
    0.5 and 4 of zero in II's two scenarios (the paper's 2 does not give its Bayes error), and
    within 8 in III and V and 24 in IV, which come near its Bayes errors. In Simulation I they
    are 1 and -1.

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.mass(2)
    >>> sim.data.shape, sim.truth
    ((100, 51), ['x1', 'x2', 'x3', 'x4', 'x5'])
    """
    if isinstance(simulation, str) and simulation in _NUMERALS:
        simulation = _NUMERALS.index(simulation) + 1
    which = count("simulation", simulation, 1, 5, 'or "I" to "V"')
    scenarios = 2 if which <= 2 else 1
    scenario = count("scenario", scenario, 1, scenarios, f"in Simulation {_NUMERALS[which - 1]}")
    fewest = {2: 10, 5: _INFORMATIVE}.get(which, 1)
    p = count("p", (1000 if which == 5 else 50) if p is None else p, fewest)
    g, h = number("g", g, -5, 5), number("h", h, 0, 5)
    if which != 4 and (g, h) != (0.5, 0.5):
        raise ArgumentError("`g` and `h` shape Simulation IV alone. Leave them out, or choose 4.")
    rng = np.random.default_rng(resolve_seed(seed))
    model = _true_model(which, scenario, p, g, h, rng)
    matters = np.flatnonzero(np.any(model.directions != 0, axis=1))
    truth = [f"x{j + 1}" for j in matters]
    coef = None
    if which == 2:
        coef = pd.Series(model.directions @ model.weights, default_names(p)).iloc[matters]
    return Simulation(model(count("n", n), rng), truth, coef, model)


@dataclass(frozen=True, eq=False)
class _Model:
    """A true model. Calling it draws rows."""

    which: int
    directions: Array  # features by directions: the paper's A0, or Simulation I's slopes
    weights: Array
    g: float
    h: float
    bends: Array | None = None  # knots by features by directions: the curved parts' values

    def features(self, n: int, rng: Rng) -> Array:
        x = rng.standard_normal((n, len(self.directions)))
        if self.which == 1:
            return x
        if self.which == 4:
            # The multivariate g-and-h: transform independent normals, then mix them by the
            # symmetric square root of the correlation matrix.
            x = (np.expm1(self.g * x) / self.g if self.g else x) * np.exp(self.h * x * x / 2)
            common = (np.sqrt(x.shape[1] + 1) - 1) * x.mean(axis=1, keepdims=True)
            return np.sqrt(0.5) * (x + common)
        x *= np.sqrt(0.5)
        correlated = _INFORMATIVE if self.which == 5 else None
        x[:, :correlated] += np.sqrt(0.5) * rng.standard_normal((n, 1))
        if self.which == 2:
            x[:, :5] *= 10
        return x

    def log_odds(self, x: Array) -> Array:
        z = x @ self.directions
        if self.bends is not None:
            z += np.einsum("ijk,kjd->id", _basis(x), self.bends)
        if self.which >= 3:
            z = np.sin((0.005 if self.which == 4 else 0.05) * np.pi * z)
        return z @ self.weights

    def __call__(self, n: int, rng: Rng) -> pd.DataFrame:
        x = self.features(n, rng)
        return frame((rng.random(n) < expit(self.log_odds(x))).astype(int), x)


def _true_model(which: int, scenario: int, p: int, g: float, h: float, rng: Rng) -> _Model:
    if which == 1:
        active = rng.random((p, 2)) >= 0.3
        active[0] |= ~active.any(axis=0)
        slopes = rng.standard_normal((p, 2)) * active
        slopes /= np.linalg.norm(slopes, axis=0)
        bends = _random_bends(p, 5.0 * scenario, rng) * active
        return _Model(which, slopes, np.array([1.0, -1.0]), g, h, bends)
    directions = np.zeros((p, 5))
    if which == 2:
        rows = np.arange(5) if scenario == 1 else 5 + rng.choice(p - 5, 5, replace=False)
        directions[rows, np.arange(5)] = 1.0
        bound = 0.5 if scenario == 1 else 4.0
    else:
        informative = _INFORMATIVE if which == 5 else p
        directions[:informative] = rng.standard_normal((informative, 5))
        bound = 24.0 if which == 4 else 8.0
    return _Model(which, directions, rng.uniform(-bound, bound, 5), g, h)


def _basis(x: Array) -> Array:
    """The cardinal splines at `x`, along a new last axis, and linear beyond the knots."""
    within = np.clip(x, _KNOTS[0], _KNOTS[-1])
    return _CARDINAL(within) + _CARDINAL(within, 1) * (x - within)[..., None]


def _random_bends(p: int, curvature: float, rng: Rng) -> Array:
    """Knot values of random splines whose mean squared second derivative is `curvature`.

    They have no mean or trend under a standard normal, which would unbalance the classes and add
    to the slopes.
    """
    bends = rng.standard_normal((len(_KNOTS), 2 * p))
    normal = ndtri(np.arange(0.5, 2000) / 2000)
    slope, mean = np.polyfit(normal, _basis(normal) @ bends, 1)
    bends -= mean + slope * _KNOTS[:, None]
    second = _CARDINAL(np.linspace(_KNOTS[0], _KNOTS[-1], 2001), 2) @ bends
    return (bends * np.sqrt(curvature / np.mean(second**2, axis=0))).reshape(-1, p, 2)
