"""The functions that a formula may call: formulaic's where they are right, and our own."""

from dataclasses import dataclass
from functools import partial
from hashlib import md5
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from widefit._design.formula import splines
from widefit._design.inputs.containers import normalize
from widefit._design.inputs.survival import Surv

# Listed, so that a new release of formulaic exposes nothing that has not been tested.
_BORROWED = (
    *("np", "I", "log10", "log2", "exp", "exp2"),
    *("center", "scale", "standardize", "poly"),
    *("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
)


@dataclass(frozen=True, eq=False)
class Labelled:
    """Values that `C()` declared to be labels."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None


def _labelled(data: Any, contrasts: Any = None, *, levels: Any = None) -> Labelled:
    values = normalize(pd.Series(getattr(data, "__wrapped__", data)))
    return Labelled(values, contrasts, None if levels is None else list(levels))


def _hashed(data: Any, levels: int, contrasts: Any = None) -> Labelled:
    """A factor whose level is the MD5 digest of a label, modulo `levels`. 1.0 reads as 1."""

    def level(label: Any) -> int:
        text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
        return int(md5(text.encode(), usedforsecurity=False).hexdigest(), 16) % levels

    return _labelled([level(label) for label in data], contrasts, levels=range(levels))


def _lag(data: Any, *more: Any, **named: Any) -> Any:
    raise ValueError("a lag depends on the order of the rows, so make it a column of the data")


def _strata(*columns: Any) -> Any:
    raise ValueError("`strata(...)` must be a term of its own, on the right of `~`")


def _log(x: Any, base: Any = None) -> Any:
    """As in R. NumPy would take a second argument as the place for its result."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    "bs": splines.bs,
    "cc": splines.cc,
    "cr": splines.cr,
    "cs": splines.cr,
    "C": _labelled,
    "factor": _labelled,
    "hashed": _hashed,
    "lag": _lag,
    "Surv": Surv,
    "offset": TRANSFORMS["I"],
    "strata": _strata,
    "log": _log,
    "log1p": np.log1p,
    "exp10": partial(np.power, 10.0),
    "sqrt": np.sqrt,
}
