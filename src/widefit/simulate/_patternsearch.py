"""The designs of Shi et al. (2006) for LASSO-Patternsearch."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from widefit._arguments import count, near_matches, number, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Rng
from widefit._errors import ArgumentError
from widefit.simulate._simulation import Simulation, frame

_INTERCEPT = -2.0
# Rows, risk factors and patterns.
_EXAMPLES = {
    1: (1000, 7, {"x1": 1.5, "x7": 1.5, "x2:x3": 1.5, "x4:x5:x6": 2.0}),
    2: (2000, 8, {"x5": 1.5, "x2:x3": 1.5, "x3:x4": 1.5, "x1:x2:x3": 2.0, "x4:x5:x6:x7": 2.0}),
}

_Model = dict[tuple[int, ...], float]


def patternsearch(
    example: int = 1,
    n: int | None = None,
    p: int | None = None,
    *,
    flip: str | Sequence[str] = (),
    patterns: Mapping[str, float] | None = None,
    seed: int | Rng | None = 0,
) -> Simulation:
    """Binary risk factors and a binary response, as in section 4 of Shi et al. (2006).

    Parameters
    ----------
    example : {1, 2}
        Example 1 has 1,000 rows, 7 independent factors and the logit
        ``-2 + 1.5 x1 + 1.5 x7 + 1.5 x2:x3 + 2 x4:x5:x6``. Example 2 has 2,000 rows, 8 factors of
        which the first five are correlated, and the logit
        ``-2 + 1.5 x5 + 1.5 x2:x3 + 1.5 x3:x4 + 2 x1:x2:x3 + 2 x4:x5:x6:x7``.
    n, p : int, optional
        Rows and risk factors, if not the paper's. Further factors are fair coins.
    flip : str or list of str
        Factors to record the wrong way round. `truth` and `coef` follow the recorded coding.
    patterns : dict, optional
        Patterns and their coefficients to plant in place of the paper's, such as
        ``{"x1:x9": 2}``. An empty dict gives pure noise.
    seed : int, Generator or None
        The source of randomness.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import widefit as wf
    >>> wf.simulate.patternsearch(1).truth
    ['x1', 'x7', 'x2:x3', 'x4:x5:x6']
    >>> wf.simulate.patternsearch(1, flip="x3").coef["x2:x3"].item()
    -1.5
    """
    example = count("example", example, 1, 2)
    rows, width, planted = _EXAMPLES[example]
    n = rows if n is None else count("n", n)
    fewest = 7 if patterns is None else 5 if example == 2 else 1
    p = width if p is None else count("p", p, fewest)
    labels = default_names(p)
    model: _Model = {(): _INTERCEPT}
    for name, value in (planted if patterns is None else patterns).items():
        pattern = _columns("patterns", str(name).split(":"), labels)
        model[pattern] = model.get(pattern, 0.0) + number("patterns", value)
    flipped = _columns("flip", [flip] if np.ndim(flip) == 0 else list(flip), labels)
    sampler = partial(_sample, example, p, model, flipped)
    for column in flipped:
        model = _recode(model, column)
    terms = sorted((t for t in model if t and model[t]), key=lambda t: (len(t), t))
    truth = [":".join(labels[j] for j in term) for term in terms]
    coef = pd.Series([model[term] for term in terms], truth, dtype=float)
    return Simulation(sampler(n, np.random.default_rng(resolve_seed(seed))), truth, coef, sampler)


def _columns(argument: str, given: Sequence[object], labels: list[str]) -> tuple[int, ...]:
    for name in given:
        if name not in labels:
            raise ArgumentError(
                f"`{argument}` names {name!r}, but the risk factors are x1 to {labels[-1]}."
                + near_matches(name, labels)
            )
    return tuple(sorted({labels.index(str(name)) for name in given}))


def _recode(model: _Model, column: int) -> _Model:
    """The same logit written in 1 - x for one column."""
    recoded = {term: -value if column in term else value for term, value in model.items()}
    for term, value in model.items():
        if column in term:
            rest = tuple(j for j in term if j != column)
            recoded[rest] = recoded.get(rest, 0.0) + value
    return recoded


def _sample(
    example: int, p: int, model: _Model, flipped: tuple[int, ...], n: int, rng: Rng
) -> pd.DataFrame:
    x = rng.integers(0, 2, (n, p), dtype=np.int8)
    if example == 2:
        x[:, 1:3] = rng.random((n, 2)) < 0.5 + 0.2 * x[:, :1]
        x[:, 3:5] = rng.random((n, 2)) < 0.3 + 0.2 * (x[:, 1:2] + x[:, 2:3])
    link = sum(value * x[:, list(term)].all(axis=1) for term, value in model.items())
    y = (rng.random(n) < expit(link)).astype(np.int64)
    x[:, list(flipped)] ^= 1
    return frame(y, x)
