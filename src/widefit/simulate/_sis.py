"""The designs of Fan, Samworth and Wu (2009), section 4."""

from functools import partial

import numpy as np
import pandas as pd

from widefit._arguments import choice, count, number, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Array, Rng
from widefit._errors import ArgumentError
from widefit.simulate._simulation import Simulation, frame

_ROOT2, _ROOT3 = np.sqrt(2), np.sqrt(3)
_ROWS = {"gaussian": 70, "binomial": 400, "poisson": 200, "multinomial": 400, "cox": 400}
_ROWS |= dict.fromkeys(("ordinal", "negbin", "conditional"), 400)
_FIRST_CASE = {
    "poisson": (-0.5423, 0.5314, -0.5012, -0.4850, -0.4133, 0.5234),
    "other": (1.2439, -1.3416, -1.3500, -1.7971, -1.5810, -1.5967),
}
# The coefficient of x1 to x3, and that of x5 in Case 3. x4 cancels the others marginally.
_HIDDEN_CASES = {
    "gaussian": (5, 1),
    "poisson": (0.6, 0.15),
    # In these three, x5 has about the likelihood ratio that it has in the binomial design.
    "ordinal": (2.2, 0.73),
    "negbin": (1.2, 0.4),
    "conditional": (4, 1.7),
    "other": (4, 4 / 3),
}
_CUTPOINTS = (-3.5, 0.0, 3.5)
_CLASS_SLOPES = 5 / _ROOT3 * (np.roll(np.eye(4), 1, axis=1) - np.eye(4))


def sis(
    case: int = 3,
    family: str = "gaussian",
    n: int | None = None,
    p: int = 1000,
    *,
    outliers: float = 0.0,
    seed: int | Rng | None = 0,
) -> Simulation:
    """A design of Fan, Samworth and Wu (2009).

    Parameters
    ----------
    case : {1, 2, 3}
        1 has independent features. In 2 they are correlated, and `x4` is independent of the
        response though it matters. 3 adds a weak, independent `x5`. The four-class design has
        cases 1 and 2, in which `x5` is the hidden one.
    family : str
        "gaussian", "binomial", "poisson", "multinomial", "cox", "ordinal", "negbin" or
        "conditional". The Cox design is not the paper's. It has the binomial coefficients,
        exponential times and independent censoring of about a third. Gaussian Case 1 borrows them
        too. Nor are the last three the paper's: four stages, counts with a dispersion of 0.5, and
        matched pairs.
    n : int, optional
        Rows. By default the paper's: 70 for gaussian, 200 for poisson, else 400.
    p : int
        Features.
    outliers : float
        The chance that a gaussian row's noise has a standard deviation of 100 rather than 1.
    seed : int, Generator or None

    Examples
    --------
    >>> import widefit as wf
    >>> wf.simulate.sis(case=2, family="binomial")
    Simulation: 400 x 1,001, 4 true terms (x1, x2, x3, x4)
    """
    choice("family", family, _ROWS)
    case = count("case", case, 1, 2 if family == "multinomial" else 3)
    n, p = _ROWS[family] if n is None else count("n", n), count("p", p, 6)
    if number("outliers", outliers, 0, 1) and family != "gaussian":
        raise ArgumentError("`outliers` applies only to the gaussian family.")
    coef = None
    if family == "multinomial":
        truth, sampler = default_names(3 + case), partial(_four_classes, case, p)
    else:
        beta = _coefficients(case, family)
        truth, sampler = default_names(len(beta)), partial(_linear, case, family, p, beta, outliers)
        coef = pd.Series(beta, truth)
    data = sampler(n, np.random.default_rng(resolve_seed(seed)))
    formula = {"cox": "Surv(time, event) ~ .", "conditional": "y ~ . + strata(pair)"}.get(
        family, "y ~ ."
    )
    return Simulation(data, truth, coef, sampler, formula)


def _coefficients(case: int, family: str) -> Array:
    if case == 1:
        return np.array(_FIRST_CASE.get(family, _FIRST_CASE["other"]))
    strong, weak = _HIDDEN_CASES.get(family, _HIDDEN_CASES["other"])
    return np.array([strong, strong, strong, -3 * strong / _ROOT2, weak][: case + 2])


def _linear(
    case: int, family: str, p: int, beta: Array, outliers: float, n: int, rng: Rng
) -> pd.DataFrame:
    x = rng.standard_normal((p, n)).T
    if case > 1:
        shared, own = x[:, 3].copy(), x[:, 4].copy()
        x += shared[:, None]
        x /= _ROOT2
        x[:, 3] = shared
        if case == 3:
            x[:, 4] = own
    eta = x[:, : len(beta)] @ beta
    if family == "binomial":
        return frame((rng.logistic(size=n) < eta).astype(np.int64), x)
    if family == "ordinal":
        return frame(np.digitize(eta + rng.logistic(size=n), _CUTPOINTS), x)
    if family == "negbin":
        return frame(rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)), x)
    if family == "conditional":
        pair, latent = np.arange(n) // 2, eta + rng.gumbel(size=n)
        return frame(1 * (latent > np.bincount(pair, latent)[pair] / 2), x).assign(pair=pair)
    if family == "poisson":
        return frame(rng.poisson(np.exp(5 + eta)), x)
    if family == "gaussian":
        return frame(eta + rng.standard_normal(n) * np.where(rng.random(n) < outliers, 100, 1), x)
    death, loss = rng.exponential(np.exp(-eta)), rng.exponential(10.0, n)
    data = frame(np.minimum(death, loss), x).rename(columns={"y": "time"})
    data.insert(1, "event", (death <= loss).astype(np.int64))
    return data


def _four_classes(case: int, p: int, n: int, rng: Rng) -> pd.DataFrame:
    x = rng.standard_normal((p, n)).T
    x[:, :4] = rng.uniform(-_ROOT3, _ROOT3, (n, 4))
    classes = (x[:, :4] @ _CLASS_SLOPES + rng.gumbel(size=(n, 4))).argmax(axis=1)
    if case == 2:
        x[:, :4] += _ROOT2 * x[:, 4:5] * [-1, 1, -1, 1]
        x[:, 4:] *= _ROOT3
    return frame(pd.Categorical.from_codes(classes, [1, 2, 3, 4]), x)
