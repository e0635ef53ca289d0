"""What every simulator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import count, resolve_seed
from widefit._design.inputs.table import default_names
from widefit._engine.runtime.arrays import Array, Rng

Sampler = Callable[[int, Rng], pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One draw from a paper's design, with the truth behind it.

    Attributes
    ----------
    data : DataFrame
        The response `y`, and the features `x1`, `x2`, ...
    truth : list of str
        The terms that really matter, named as `fit.selected` names them.
    coef : Series or None
        Their coefficients, where the design has any.
    formula : str
        The formula that fits the design.
    """

    data: pd.DataFrame
    truth: list[str]
    coef: pd.Series | None
    _sampler: Sampler = field(repr=False)
    formula: str = "y ~ ."

    def draw(self, n: int, seed: int | Rng | None = 0) -> pd.DataFrame:
        """`n` further rows from the same model, independent of `data` whatever the seed."""
        stream = np.random.SeedSequence(resolve_seed(seed), spawn_key=(1,))
        return self._sampler(count("n", n), np.random.default_rng(stream))

    def __repr__(self) -> str:
        rows, columns = self.data.shape
        shown = ", ".join(self.truth[:8]) + (", ..." if len(self.truth) > 8 else "")
        return f"Simulation: {rows:,} x {columns:,}, {len(self.truth):,} true terms ({shown})"


def frame(y: Any, x: Array) -> pd.DataFrame:
    """The response `y`, then the features."""
    data = pd.DataFrame(x, columns=default_names(x.shape[1]), copy=False)
    data.insert(0, "y", y)
    return data
