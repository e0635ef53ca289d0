"""The designs of Qi, Luo, Carroll and Zhao (2015), Section 5."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from widefit._arguments import count, number, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Array, Rng
from widefit._errors import ArgumentError
from widefit.simulate._simulation import Simulation, frame

_BLOCK = 100


def srp(
    example: int = 1,
    *,
    n: int | None = None,
    p: int | None = None,
    sigma: float | None = None,
    sigma_x: float | None = None,
    rho: float | None = None,
    seed: int | Rng | None = 0,
) -> Simulation:
    """Draw from a regression example of Qi, Luo, Carroll and Zhao (2015).

    Parameters
    ----------
    example : {1, 3, 4, 5}
        1: three groups of five features, each around a shared factor, with coefficients of 3.
        3: equally correlated features, the first 20 with coefficients of 2.
        4: 50 features around a hidden two-level component, with coefficients of 1/25.
        5: as 4, with three more hidden components behind features that do not matter.
    n, p : int, optional
        Rows and features: 50 x 100 in Examples 1 and 3, and 100 x 5,000 in 4 and 5.
    sigma : float, optional
        The standard deviation of the noise: 1 in Examples 1 and 3, and 1.5 in 4 and 5.
    sigma_x : float, optional
        Example 1 only: the standard deviation of a feature about its factor (default 1).
    rho : float, optional
        Example 3 only: the correlation of any two features (default 0.5).
    seed : int, Generator or None

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.srp(1)
    >>> sim.data.shape, len(sim.truth)
    ((50, 101), 15)
    """
    example = count("example", example, 1, 5)
    if example == 2:
        raise ArgumentError("`example` must be 1, 3, 4 or 5: Example 2 is not available.")
    for name, value, owner in (("sigma_x", sigma_x, 1), ("rho", rho, 3)):
        if value is not None and example != owner:
            raise ArgumentError(f"`{name}` belongs to Example {owner} only. Leave it out.")
    size, effect = {1: (15, 3.0), 3: (20, 2.0)}.get(example, (50, 1 / 25))
    hidden = example > 3
    n = count("n", (100 if hidden else 50) if n is None else n)
    p = count("p", (5000 if hidden else 100) if p is None else p, 300 if example == 5 else size)
    sigma = number("sigma", (1.5 if hidden else 1.0) if sigma is None else sigma, 0)
    features: Callable[[int, int, Rng], Array]
    if example == 1:
        features = partial(_grouped, number("sigma_x", 1 if sigma_x is None else sigma_x, 0))
    elif example == 3:
        features = partial(_equicorrelated, number("rho", 0.5 if rho is None else rho, 0, 1, "[)"))
    else:
        features = partial(_hidden, example == 5)
    coef = pd.Series(effect, index=default_names(size))
    sampler = partial(_regression, features, p, coef.to_numpy(), sigma)
    data = sampler(n, np.random.default_rng(resolve_seed(seed)))
    return Simulation(data, default_names(size), coef, sampler)


def _regression(
    features: Callable[[int, int, Rng], Array], p: int, coef: Array, sigma: float, n: int, rng: Rng
) -> pd.DataFrame:
    x = features(n, p, rng)
    return frame(x[:, : len(coef)] @ coef + sigma * rng.standard_normal(n), x)


def _grouped(sigma_x: float, n: int, p: int, rng: Rng) -> Array:
    x = sigma_x * rng.standard_normal((n, p))
    x[:, :15] += np.repeat(rng.standard_normal((n, 3)), 5, axis=1)
    return x


def _equicorrelated(rho: float, n: int, p: int, rng: Rng) -> Array:
    shared = np.sqrt(rho) * rng.standard_normal((n, 1))
    return shared + np.sqrt(1 - rho) * rng.standard_normal((n, p))


def _hidden(distractors: bool, n: int, p: int, rng: Rng) -> Array:
    x = 3.5 + rng.standard_normal((n, p))
    x[:, :50] += np.where(np.arange(n) < n / 2, -0.5, 0.5)[:, None]
    if distractors:
        for first, last, shift, share in (
            (50, 100, 1.5, 0.4),
            (100, 200, 0.5, 0.7),
            (200, 300, -1.5, 0.7),
        ):
            x[:, first:last] += shift * (rng.random((n, 1)) <= share)
    return x


def sda(
    simulation: int = 1, *, n: int = 150, p: int = 500, seed: int | Rng | None = 0
) -> Simulation:
    """Draw from a three-class simulation of Qi, Luo, Carroll and Zhao (2015).

    Parameters
    ----------
    simulation : {1, 2, 3, 4}
        1: independent features with standard deviations from 0.5 to 2; each class has its own.
        2: each class has its own features, which share two factors.
        3: the classes differ on the same 20 features, in autoregressive blocks of 100.
        4: each class has a covariance of its own.
    n, p : int
        Rows and features. Each row's class (1, 2 or 3) is drawn at random.
    seed : int, Generator or None
        It also draws the means and variances that the design leaves random; `draw` keeps them.

    Returns
    -------
    Simulation
        `truth` lists the features whose means differ between classes.

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.sda(3)
    >>> sim.data.shape, len(sim.truth)
    ((150, 501), 20)
    """
    simulation = count("simulation", simulation, 1, 4)
    n, p = count("n", n), count("p", p, {1: 60, 2: 50, 3: 110, 4: 30}[simulation])
    rng = np.random.default_rng(resolve_seed(seed))
    means, spread = np.zeros((3, p)), rng.uniform(0.5, 2, p)
    if simulation == 1:
        means[0, :10] = means[1, 10:30] = means[2, 30:60] = 1
    elif simulation == 2:
        means[0, :20] = rng.normal(1, 0.8, 20)
        means[1, 20:30] = rng.normal(4, 0.8, 10)
        means[2, 30:50] = rng.normal(1, 0.8, 20)
    elif simulation == 3:
        means[:, np.r_[0:10, 100:110]] = rng.normal([[1], [2], [3]], 1, (3, 20))
    else:
        means[0, :10], means[1, :20], means[2, :30] = 3, 2, 1
    sampler = partial(_classes, simulation, means, spread)
    truth = [
        name for name, gap in zip(default_names(p), np.ptp(means, axis=0), strict=True) if gap > 0
    ]
    return Simulation(sampler(n, rng), truth, None, sampler)


def _classes(simulation: int, means: Array, spread: Array, n: int, rng: Rng) -> pd.DataFrame:
    y, p = rng.integers(3, size=n), len(spread)
    noise = rng.standard_normal((n, p))
    if simulation == 1:
        noise *= spread
    elif simulation == 2:
        noise *= 0.8
        noise[:, :30] += rng.standard_normal((n, 1))
        noise[:, 20:50] += rng.standard_normal((n, 1))
    elif simulation == 3:
        noise = _autoregressive(noise, 0.6)
    else:
        noise[y == 0] *= np.sqrt(spread)
        noise[y == 1] = _autoregressive(noise[y == 1], 0.9)
        shared = rng.standard_normal((np.sum(y == 2), p // _BLOCK + 1))[:, np.arange(p) // _BLOCK]
        noise[y == 2] = np.sqrt(0.6) * shared + np.sqrt(0.4) * noise[y == 2]
    return frame(pd.Categorical(y + 1, categories=[1, 2, 3]), noise + means[y])


def _autoregressive(noise: Array, rho: float) -> Array:
    """`noise`, changed in place to have correlation rho^|j - k| within each block."""
    for j in range(1, _BLOCK):
        later = noise[:, j::_BLOCK]
        later *= np.sqrt(1 - rho**2)
        later += rho * noise[:, j - 1 :: _BLOCK][:, : later.shape[1]]
    return noise
