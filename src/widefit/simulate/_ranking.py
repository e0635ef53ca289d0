"""The designs of Hall, Jin and Miller (2014), sections 5.1 to 5.3."""

from functools import partial

import numpy as np
import pandas as pd

from widefit._arguments import choice, count, flag, number, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Array, Rng
from widefit.simulate._simulation import Simulation, frame


def rank_features(
    section: str | float = "5.3",
    n: int = 100,
    p: int | None = None,
    *,
    strength: float | None = None,
    share: float = 0.1,
    rho: float = 0.0,
    effects: str | None = None,
    grouped: bool = True,
    seed: int | Rng | None = 0,
) -> Simulation:
    """Two equal classes whose means differ a little in many features (Hall, Jin and Miller, 2014).

    The noise is standard normal, and `coef` holds the shifts of class 1 (equation 3.1).

    Parameters
    ----------
    section : {"5.1", "5.2", "5.3"}
        In 5.1 and 5.2 the largest shift is `strength * sqrt(20 / n)`; in 5.3 it is `strength`.
    n : int
        Rows.
    p : int, optional
        Features. By default 0.4 n^2, or 10,000 in section 5.3.
    strength : float, optional
        By default 1.2 (the paper's c0), or 0.35 in section 5.3.
    share : float
        The share of the features that have a shift.
    rho : float
        The correlation of neighbouring features' noise, which decays as a power with distance.
    effects : {"fixed", "uniform"}, optional
        Whether all shifts are the largest, or uniform from 0 to it. By default "fixed" in 5.1.
    grouped : bool
        Whether the shifted features come first (Table 1), or are scattered (Table 2).
    seed : int, Generator or None

    Examples
    --------
    >>> import widefit as wf
    >>> wf.simulate.rank_features("5.2", n=20, rho=0.5)
    Simulation: 20 x 161, 16 true terms (x1, x2, x3, x4, x5, x6, x7, x8, ...)
    """
    section = choice("section", str(section), ("5.1", "5.2", "5.3"))
    n, large = count("n", n, 2), section == "5.3"
    p = (10_000 if large else round(0.4 * n * n)) if p is None else count("p", p)
    largest = (0.35 if large else 1.2) if strength is None else number("strength", strength, 0)
    largest *= 1 if large else np.sqrt(20 / n)
    shifted = round(number("share", share, 0, 1) * p) if largest else 0
    rho = number("rho", rho, -1, 1)
    choice("effects", effects, (None, "fixed", "uniform"))
    rng = np.random.default_rng(resolve_seed(seed))
    at = np.arange(shifted) if flag("grouped", grouped) else np.sort(rng.permutation(p)[:shifted])
    fixed = effects == "fixed" or (effects is None and section == "5.1")
    shifts = np.zeros(p)
    shifts[at] = largest if fixed else largest * (1 - rng.random(shifted))
    sampler, every = partial(_rows, shifts, rho), default_names(p)
    truth = [every[j] for j in at]
    return Simulation(sampler(n, rng), truth, pd.Series(shifts[at], truth, name="shift"), sampler)


def _rows(shifts: Array, rho: float, n: int, rng: Rng) -> pd.DataFrame:
    y = rng.permutation(np.arange(n) % 2)
    x = rng.standard_normal((len(shifts), n))
    if rho:
        for j in range(1, len(x)):
            x[j] = rho * x[j - 1] + np.sqrt(1 - rho**2) * x[j]
    x += np.outer(shifts, y)
    return frame(y, x.T)
