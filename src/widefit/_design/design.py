"""A design: the sample that a method fits, and all that is needed to speak the user's terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._design import observed
from widefit._design.encoding import Origin
from widefit._design.response import Observed, Response
from widefit._design.table import Table
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.predictor import Prediction, Predictor
from widefit._engine.sample import Sample
from widefit._errors import ArgumentError


@dataclass(frozen=True, eq=False)
class Rows:
    """New rows. `take` reads design columns by position, with NaN where a value is missing.

    The fit's medians stand in for those values if the rows are `imputed`.
    """

    take: Callable[[Array], Array]
    index: pd.Index
    offset: Array | None = None
    imputed: bool = False

    def predict(self, predictor: Predictor) -> Prediction:
        """The prediction for each row."""
        predictor = predictor if self.imputed else replace(predictor, fills=None)
        return predictor.predict(self.take, len(self.index), self.offset)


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
    def new_rows(self, data: Any) -> Rows:
        """New data, which need only the columns that are taken from them."""

    @abstractmethod
    def medians(self, columns: Array) -> Array | None:
        """What stands in for a missing value of these design columns, if anything may."""

    @abstractmethod
    def labelled(self, data: Any, argument: str) -> tuple[Sample, Array]:
        """New data with their response, as a sample; and the positions of its rows."""

    def scored(self, data: Any) -> tuple[Rows, Array, Array]:
        """New rows, their coded response, and which of them have one."""
        features, seen = self._parted(data)
        rows = self.new_rows(features)
        seen = seen or observed.from_values(data[1], rows.index)
        known = ~observed.response_gaps(seen).rows
        y = np.zeros((len(known), *self.sample.y.shape[1:]), dtype=self.sample.y.dtype)
        y[known] = self.response.encode(observed.on_rows(seen, np.flatnonzero(known)).values)
        return rows, y, known

    def _parted(self, data: Any) -> tuple[Any, Observed | None]:
        """The features of labelled rows, and their response if a formula names it."""
        return observed.unpack_pair(data, "newdata")[0], None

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
