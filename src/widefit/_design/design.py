"""A design: the sample that a method fits, and all that is needed to speak the user's terms."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._design import observed
from widefit._design.encoding import Origin
from widefit._design.reader import Reader, Rows
from widefit._design.response import Observed, Response
from widefit._design.table import Table
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.sample import Sample
from widefit._errors import ArgumentError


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
        return self.given.copy() if len(self.rows) == len(self.given) else self.given[self.rows]

    @property
    def labels(self) -> pd.Index | None:
        """What identifies each row given, if anything does: an index, or a fileset's subjects."""
        return self.given

    @property
    def named(self) -> bool:
        """Whether `names` are the user's, and not invented."""
        return True

    @property
    def frame(self) -> Table | None:
        """The user's table, if the data came as one."""
        return None

    @abstractmethod
    def reader(self, columns: Array | None = None) -> Reader:
        """What reads these design columns (by default all) from new data."""

    def new_rows(self, data: Any) -> Rows:
        """New data, which need only the columns that are taken from them."""
        return self.reader().rows(data)

    @abstractmethod
    def medians(self, columns: Array) -> Array | None:
        """What stands in for a missing value of these design columns, if anything may."""

    @abstractmethod
    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        """New data with their response, as a sample; and the positions of its rows."""

    def scored(self, data: Any) -> tuple[Rows, Array, Array]:
        """New rows, their coded response, and which of them have one."""
        rows, seen = self._observed(data)
        known = ~observed.response_gaps(seen).rows
        y = np.zeros((len(known), *self.sample.y.shape[1:]), dtype=self.sample.y.dtype)
        y[known] = self.response.encode(observed.on_rows(seen, np.flatnonzero(known)).values)
        return rows, y, known

    @abstractmethod
    def _observed(self, data: Any) -> tuple[Rows, Observed]:
        """Labelled `newdata`, as rows and their response."""

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        """The training rows and the held-out ones, with everything learned from the first alone."""
        held = self.sample.subset(test)
        return self.sample.subset(train), Rows(held.columns.take, self.index[test], held.offset)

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

    def with_groups(self, groups: Array) -> "Design":
        """The design, with a code for each row's subject."""
        return replace(self, sample=replace(self.sample, groups=groups))


def new_sample(x: Array | Columns, y: Array, response: Response, offset: Array | None) -> Sample:
    """A sample with this response's kind."""
    columns = x if isinstance(x, Columns) else Columns(x)
    return Sample(columns, y, response.kind, len(response.levels), offset)
