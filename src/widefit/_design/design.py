"""A design: the sample that a method fits, and all that is needed to speak the user's terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._core.arrays import Array
from widefit._core.columns import Columns
from widefit._core.sample import Sample
from widefit._design import observed
from widefit._design.encoding import Origin
from widefit._design.response import Observed, Response
from widefit._design.table import Table
from widefit._errors import ArgumentError


@dataclass(frozen=True, eq=False)
class Rows:
    """Some design columns of new rows, with NaN where a value is missing."""

    x: Array
    index: pd.Index
    offset: Array | None = None


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """`rows` are the positions of the rows used, among those of `given`, the user's index."""

    sample: Sample
    names: list[Hashable]
    response: Response
    given: pd.Index
    rows: Array
    imputed: int

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows used."""
        return self.given if len(self.rows) == len(self.given) else self.given[self.rows]

    @property
    def frame(self) -> Table | None:
        """The user's table, if the data came as one."""
        return None

    @abstractmethod
    def new_rows(self, data: Any, columns: Array) -> Rows:
        """These design columns of new data, which need no other columns."""

    @abstractmethod
    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        """New data with their response, as a sample; and the positions of its rows."""

    def scored(self, data: Any, columns: Array) -> tuple[Rows, Array, Array]:
        """New rows' design columns, their coded response, and which rows are complete."""
        features, seen = self._parted(data)
        rows = self.new_rows(features, columns)
        seen = seen or observed.from_values(data[1], rows.index)
        known = ~observed.response_gaps(seen).rows
        y = np.zeros((len(known), *self.sample.y.shape[1:]), dtype=self.sample.y.dtype)
        y[known] = self.response.encode(observed.on_rows(seen, np.flatnonzero(known)).values)
        known &= ~np.isnan(rows.x).any(axis=1)
        return rows, y, known if rows.offset is None else known & ~np.isnan(rows.offset)

    def _parted(self, data: Any) -> tuple[Any, Observed | None]:
        """The features of labelled rows, and their response if a formula names it."""
        return observed.unpack_pair(data, "newdata")[0], None

    def split(self, train: Array, test: Array) -> tuple[Sample, Callable[[Array], Rows]]:
        """The training rows with everything learned from them alone, and a reader of the rest."""
        return self.sample.subset(train), partial(self._held_out, test)

    def _held_out(self, test: Array, columns: Array) -> Rows:
        part = self.sample.subset(test)
        return Rows(part.columns.take(columns), self.index[test], part.offset)

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise if data that are read in place have changed since the fit."""

    def origin(self, column: int) -> Origin:
        """Where a design column comes from."""
        return Origin(self.names[column])

    def positions(self, wanted: Any, argument: str) -> Array:
        """The design columns that these names mean. A term's name means all of its columns."""
        wanted = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
        known: dict[str, list[int]] = {}
        if wanted:
            known = self._terms() | {str(name): [j] for j, name in enumerate(self.names)}
        for name in wanted:
            if str(name) not in known:
                raise ArgumentError(
                    f"`{argument}` names {name!r}, which is not a term of the model's formula."
                    + near_matches(name, known)
                )
        return np.unique(np.array([j for name in wanted for j in known[str(name)]], dtype=np.intp))

    def _terms(self) -> dict[str, list[int]]:
        return {}

    def with_validation(self, data: Any) -> "Design":
        """The design, with rows to tune on."""
        validation = self.labelled(data, "validation")[0]
        return replace(self, sample=replace(self.sample, validation=validation))


def new_sample(x: Array | Columns, y: Array, response: Response, offset: Array | None) -> Sample:
    """A sample with this response's kind."""
    columns = x if isinstance(x, Columns) else Columns(x)
    return Sample(columns, y, response.kind, len(response.levels), offset)
