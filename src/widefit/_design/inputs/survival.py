"""`Surv`: the columns of a survival response, as the user gives them."""

from itertools import pairwise
from typing import Any

import pandas as pd

from widefit._design.inputs import labels
from widefit._design.inputs.containers import as_series, normalize
from widefit._design.inputs.per_row import as_frame
from widefit._design.inputs.rows import check_rows, labels_of
from widefit._design.inputs.table import plain
from widefit._errors import DataError


class Surv:
    """A right-censored survival response: `Surv(time, event) ~ .`, or `y=Surv(time, event)`.

    With three columns it is `Surv(entry, time, event)`, as in R.

    Parameters
    ----------
    time : array
        Follow-up times, none negative. Time spans are read as days.
    event : array
        1 or True where the event was seen, 0 or False where the time is censored.
    entry : array, optional
        When each row came under observation (left truncation). It is at risk after that time.
    strata : array or table, optional
        With `y=`, the stratum of each row; each has its own baseline hazard. In a formula, add
        the term `strata(g)`.

    Examples
    --------
    >>> import widefit as wf
    >>> wf.Surv([5, 8, 2], [1, 0, 1])
    Surv: 3 rows, 2 events
    """

    def __init__(
        self, time: Any, event: Any = None, *more: Any, entry: Any = None, strata: Any = None
    ) -> None:
        if event is None or len(more) + (entry is not None) > 1:
            raise DataError(
                "`Surv` takes two columns, as `Surv(time, event)`, or three, as "
                "`Surv(entry, time, event)`." + " If none is censored, give ones." * (event is None)
            )
        if more:
            entry, time, event = time, event, more[0]
        given = {"time": time, "event": event} | ({} if entry is None else {"entry": entry})
        parts = {role: _survival_part(values, role) for role, values in given.items()}
        self._strata = None
        if strata is not None:
            columns = as_frame(strata, "strata").items()
            self._strata = pd.DataFrame({k or "strata": normalize(v) for k, v in columns})
        for role, part in {**parts, "strata": self._strata}.items():
            if part is not None and len(part) != len(parts["time"]):
                counted = {"event": "events", "entry": "entry times"}.get(role, role)
                raise DataError(f"`Surv` got {len(time):,} times but {len(part):,} {counted}.")
        indexes = {role: labels_of(values) for role, values in (given | {"strata": strata}).items()}
        labelled = {role: index for role, index in indexes.items() if index is not None}
        self._labels = [index.copy() for index in labelled.values()]
        for (a, first), (b, second) in pairwise(labelled.items()):
            remedy = f"Use `{b}.loc[{a}.index]`, or `{b}.to_numpy()` if the order is right."
            check_rows(first, second, f"The {a} and the {b} of `Surv`", remedy)
        self._frame = pd.DataFrame(parts, copy=True)

    def __len__(self) -> int:
        return len(self._frame)

    def __repr__(self) -> str:
        return f"Surv: {len(self):,} rows, {(self._frame['event'] == 1).sum():,} events"


def _survival_part(given: Any, role: str) -> pd.Series:
    values = normalize(as_series(given, role))
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = normalize(values.astype(object))
    if role != "event" and pd.api.types.infer_dtype(values).startswith("timedelta"):
        return pd.to_timedelta(values) / pd.Timedelta(days=1)
    if values.dtype.kind == "f" or values.isna().all():
        return pd.Series(labels.as_numbers(values, role))
    value = plain(values.dropna().iloc[0])
    if isinstance(value, str) and (text := labels.number_as_text(values)) is not None:
        raise labels.text_error(values.name or role, text)
    remedy = "Give the time elapsed, as `end - start`."
    if role == "event":
        remedy = f"Write a test that is true for an event, such as `status == {value!r}`."
        remedy = remedy if isinstance(value, str) else "The time comes first."
    raise DataError(
        f"The {role} in `Surv(time, event)` must be numbers, but has the value {value!r}. {remedy}"
    )
