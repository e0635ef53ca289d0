"""Unpenalised statsmodels fits on selected terms, marked as not adjusted for the selection."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.arrays import Array
from widefit._engine.scaling import standardize
from widefit._errors import ArgumentError

CAVEAT = (
    "The terms were selected on these same rows. Standard errors, intervals and p-values are not "
    "adjusted for selection, and overstate the evidence."
)
INEXACT = (
    "statsmodels cannot fit the selected terms accurately, most likely because they or the "
    "response are very large, very small or far from zero. Rescale them, as with `scale(x)`. "
    "The fit's own coefficients are not affected."
)


def regressors(x: Array, names: Sequence[Hashable], index: pd.Index) -> pd.DataFrame:
    """The selected terms after a constant, if an unpenalised fit can tell them apart."""
    n, k = x.shape
    if k + 1 >= n or (k and np.linalg.matrix_rank(standardize(x)[0]) < k):
        raise ArgumentError(
            f"The {k:,} selected terms are too many or too collinear for an unpenalised fit to "
            f"{n:,} rows. Select fewer first."
        )
    design = np.column_stack([np.ones(n), x])
    if np.linalg.matrix_rank(design) <= k:  # Its pseudo-inverse would drop a column silently.
        raise ArgumentError(INEXACT)
    # statsmodels can print only names that are text.
    return pd.DataFrame(design, index, ["Intercept", *map(str, names)])


class _CaveatedSummary:
    """Stands in for a statsmodels result's `summary`, and adds the caveat to it."""

    def __init__(self, results: Any, notes: list[str]) -> None:
        self.results, self.notes = results, notes

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        summary = type(self.results).summary(self.results, *args, **kwargs)
        for note in self.notes:
            if hasattr(summary, "add_text"):
                summary.add_text(note)
            else:
                summary.extra_txt = f"{summary.extra_txt or ''}\n{note}".strip()
        return summary


def with_caveat(results: Any, *more: str) -> Any:
    """`results`, whose `summary()` now ends with the caveat and any further notes."""
    inner = getattr(results, "_results", results)
    inner.summary = _CaveatedSummary(inner, [CAVEAT, *more])
    vars(results)["summary"] = inner.summary
    return results
