"""What all resampling begins with: its random streams, its workers and its groups of rows."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import resolve_seed
from widefit._core.arrays import Array, Rng
from widefit._core.runner import Runner
from widefit._design.call import make_runner
from widefit._design.design import Design
from widefit._errors import ArgumentError, DataError

if TYPE_CHECKING:
    from widefit._results.fit import Fit

MOST_RUNS = 1_000_000
# Far above the keys that a procedure spawns from the same seed.
_PURPOSES = {"scramble": 2**31, "stability": 2**31 + 1, "folds": 2**31 + 2, "fold": 2**31 + 3}


def stream(seed: int, purpose: str, number: int) -> Rng:
    """The random stream of one run, the same whichever worker takes it."""
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(_PURPOSES[purpose], number))
    )


def prepare(fit: "Fit[Any, Any]", seed: Any, n_jobs: Any, progress: Any) -> tuple[int, Runner]:
    """The seed and the runner; "fit" stands for the fit's own setting."""
    fit._design.check_unchanged()
    own = fit._call

    def given(value: Any, default: Any) -> Any:
        return default if isinstance(value, str) and value == "fit" else value

    runner = make_runner(given(n_jobs, own.runner.n_jobs), given(progress, own.runner.progress))
    return resolve_seed(given(seed, own.seed)), runner


def row_codes(design: Design, spec: Any, argument: str) -> Array:
    """A code for each row used, from column names or from a value for each row."""
    table, total = design.frame, len(design.given)
    single = isinstance(spec, str) or not np.iterable(spec)
    if single or (isinstance(spec, list | tuple) and len(spec) not in (total, len(design.rows))):
        names = [spec] if single else list(spec)
        unknown = [name for name in names if table is None or str(name) not in table.position]
        if table is None or unknown or not names:
            got = f"{spec!r}" if single else f"a list of {len(names):,}"
            raise ArgumentError(
                f"`{argument}` must name columns of the data, or have a value for each of its "
                f"{total:,} rows; got {got}."
                + (table.hint(unknown[0]) if table and unknown else "")
            )
        values = pd.concat([table.column(table.position[str(name)]) for name in names], axis=1)
    else:
        values = pd.DataFrame(spec if isinstance(spec, pd.Series | pd.DataFrame) else list(spec))
        labelled = isinstance(spec, pd.Series | pd.DataFrame) and table is not None
        if (
            labelled
            and not spec.index.equals(design.given)
            and set(spec.index) == set(design.given)
        ):
            raise ArgumentError(
                f"`{argument}` has the data's row labels in another order, and rows are matched "
                "by position. Reorder it with `.loc[data.index]`."
            )
    if len(values) == total:
        values = values.iloc[design.rows]
    if len(values) != len(design.rows):
        raise ArgumentError(f"`{argument}` has {len(values):,} values for {total:,} rows.")
    if values.isna().any(axis=None):
        raise DataError(f"`{argument}` has missing values. Give every row one.")
    codes = np.column_stack([pd.factorize(column)[0] for _, column in values.items()])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()
