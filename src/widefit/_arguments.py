"""Checks on arguments, each with a message that names the argument and the remedy."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from widefit._errors import ArgumentError

F = TypeVar("F", bound=Callable[..., Any])


def near_matches(name: object, known: Iterable[str]) -> str:
    """A sentence that suggests known names like `name`, or nothing."""
    wanted = str(name).strip().lower()
    # Ranking 300,000 names in full would take many seconds.
    folded = {k.strip().lower(): k for k in known if abs(len(k.strip()) - len(wanted)) <= 4}
    if len(folded) > 5000:
        folded = {f: k for f, k in folded.items() if f[:2] == wanted[:2] or f[-2:] == wanted[-2:]}
    close = difflib.get_close_matches(wanted, folded, n=3)
    return f" Did you mean {' or '.join(repr(folded[c]) for c in close)}?" if close else ""


def choice(name: str, value: Any, options: Iterable[Any]) -> Any:
    """`value`, if it is one of `options`."""
    options = list(options)
    if isinstance(value, str | None) and value in options:
        return value
    raise ArgumentError(f"`{name}` must be one of {', '.join(map(repr, options))}; got {value!r}.")


def flag(name: str, value: Any) -> bool:
    """`value`, if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ArgumentError(f"`{name}` must be True or False; got {value!r}.")


def count(name: str, value: Any, low: int = 1, high: int | None = None, why: str = "") -> int:
    """`value`, if it is a whole number from `low` to `high`. `why` explains `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if whole and value >= low and (high is None or value <= high):
        return int(value)
    span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    reason = f" ({why})" if why else ""
    raise ArgumentError(f"`{name}` must be a whole number {span}{reason}; got {value!r}.")


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> float:
    """`value`, if it is finite and in the interval; `ends` is "[]", "(]", "[)" or "()"."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        real = float(value)
        above = real >= low if ends[0] == "[" else real > low
        below = real <= high if ends[1] == "]" else real < high
        if math.isfinite(real) and above and below:
            return real
    close = ")" if math.isinf(high) else ends[1]
    raise ArgumentError(
        f"`{name}` must be a number in {ends[0]}{low:g}, {high:g}{close}; got {value!r}."
    )


def grid(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> tuple[float, ...] | None:
    """A number or a list of numbers as a sorted tuple without repeats. None stays None."""
    if value is None:
        return None
    values = [value] if np.ndim(value) == 0 else list(value)
    if not values:
        raise ArgumentError(f"`{name}` is empty. Give a number, a list of numbers, or None.")
    return tuple(sorted({number(name, v, low, high, ends) for v in values}))


def resolve_seed(seed: Any) -> int:
    """The integer that reproduces a run: `seed` itself, a Generator's next draw, or fresh."""
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return int(seed)
    raise ArgumentError(
        f"`seed` must be a whole number of at least 0, a numpy Generator or None; got {seed!r}."
    )


_SHARED = """preprocess : "auto", "none", a step, a tuple of steps, or a dict by block, optional
    The steps are "total" (divide by the row's total in its block), "log", "clr" and "rank", and
    "auto" chooses among them. They are learned again in each fold, and new rows are given raw.
    Covariates, indicators and genotypes are left alone. By default there is none, with a warning
    if the features look raw.
blocks : a label for each feature, or a dict from a block's name to its columns, optional
    The assay of each feature. A dict of matrices as `x`, or a MuData, brings its own.
align : bool
    Match the rows of `data`, `x`, `y` and any blocks by their labels, and keep those in all of
    them. Otherwise they must be in one order.
missing : {"drop", "median", "raise"}
    Drop incomplete rows with a warning, impute them, or refuse them. The missing calls of a
    PLINK file are imputed unless this is "raise".
seed : int, Generator or None
    For all that is random, here and in resampling. None draws one, which `fit.seed` records.
n_jobs : int, optional
    Workers, as in joblib. The result does not depend on it.
progress : {"auto", True, False}
    "auto" shows a bar on a terminal or in a notebook, after two seconds."""


_STUDY = """keep : name or list of names
    Covariates: terms that are always in the model, unpenalised and unranked. Features are judged by
    what they add to these. A factor's name keeps all of its columns.
groups : column name, or a value for each row, optional
    The subject of each row. A subject's rows stay together in every split.
weights : column name, a value for each row, or "balanced", optional
    Relative row weights, as in glmnet. A zero drops its row, and "balanced" weighs the classes
    alike. `.` leaves out a column that is named here or in `groups`."""

_DATA = """formula, data : str, table
    The response and the features, as `"y ~ ."`, and a pandas, polars or pyarrow table.
x, y : table or matrix, array
    In place of both. A matrix may be a memory map, a sparse matrix, a Dask array or the path of a
    PLINK file (or a list of those), which `sis`, `blend` and `rank_features` read in blocks."""
_VALIDATION = """validation : table or (x, y), optional
    Rows to tune on, in place of splits. They are not fitted."""
_COMPONENTS = """constraint : {"orthogonal", "uncorrelated"}
    Orthogonal loadings, or uncorrelated scores. Sparse components cannot have both.
splits : int
    The number of random splits for tuning, each holding out a third of the rows."""


def documented(function: F) -> F:
    """Describe the common arguments in place of `{shared}` and the like in its docstring."""
    parts = {"data": _DATA, "validation": _VALIDATION, "components": _COMPONENTS}
    text = inspect.cleandoc(function.__doc__ or "")
    for name, part in (parts | {"study": _STUDY, "shared": _SHARED}).items():
        function.__doc__ = text = text.replace(f"{{{name}}}", part)
    return function
