"""A design: the sample that a method fits, and all that is needed to speak the user's terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._design.formula.encoding import Origin
from widefit._design.formula.names import written
from widefit._design.inputs.per_row import is_name
from widefit._design.inputs.table import Table
from widefit._design.new_data import opened
from widefit._design.outcomes import OutcomeReader, Outcomes, sample_of
from widefit._design.reader import NO_COLUMNS, Reader, Rows
from widefit._design.study.blocks import Blocks, coded
from widefit._design.study.observed import LeftSide
from widefit._design.study.response import Observed, Response, Wanted, learn_response
from widefit._design.study.roles import Roles
from widefit._design.study.strata import Strata
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError


class Request(NamedTuple):
    """What a call asks of its design. If `streamed`, the method never needs `Sample.x`.

    The input columns named `without` are no features.
    """

    response: Wanted
    missing: str
    streamed: bool
    roles: Roles
    without: frozenset[str] = frozenset()


class Unfilled(NamedTuple):
    """The design columns of the rows used and of any rows to tune on, with gaps in plain ones."""

    rows: Columns
    validation: Columns | None


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """`rows` are the positions of the rows used, among those of `given`, the user's index.

    `codes` mark a missing phenotype, if `x` is a fileset. `left` is None if the response came as
    `y=`. `unmatched` counts the matched sets left out for holding one class, and their rows.
    `aligned` says what each side lost to `align=True`.
    """

    sample: Sample
    names: list[Hashable]
    response: Response
    given: pd.Index
    rows: Array
    imputed: int
    roles: Roles = field(default_factory=Roles, kw_only=True)
    strata: Strata | None = field(default=None, kw_only=True)
    codes: tuple[int, ...] | None = field(default=None, kw_only=True)
    left: LeftSide | None = field(default=None, kw_only=True)
    unmatched: tuple[int, int] = field(default=(0, 0), kw_only=True)
    aligned: str = field(default="", kw_only=True)
    given_blocks: Blocks | None = field(default=None, kw_only=True)

    @property
    def blocks(self) -> Blocks:
        """The assay of each column."""
        return self.given_blocks or coded({}, self.names, self.sample.keep)

    @property
    def as_given(self) -> "Design":
        """The design before any preprocessing."""
        return self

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

    @abstractmethod
    def medians(self, columns: Array) -> Array | None:
        """What stands in for a missing value of these design columns, if anything may."""

    @abstractmethod
    def unfilled(self) -> Unfilled:
        """The columns before any median was put in."""

    def derived(self) -> dict[int, Hashable]:
        """For each design column that is no plain number: the first input column that it reads."""
        return {}

    def inputs(self) -> list[Hashable]:
        """For each design column, the input column that it is made from."""
        derived = self.derived()
        return (
            [derived.get(j, name) for j, name in enumerate(self.names)] if derived else self.names
        )

    def sample_for(self, scrambled: Callable[[Sample], Sample]) -> Sample:
        """The sample to scramble: with whatever would have been chosen on `scrambled` rows."""
        return self.sample

    @property
    def outcome_reader(self) -> OutcomeReader:
        """What reads the response of new rows."""
        roles = replace(self.roles, weights=None, only=None)
        return OutcomeReader(self.response, self.left, self.strata, roles, self.codes)

    def outcomes(self, data: Any, batches: Array = NO_COLUMNS) -> Outcomes:
        """New data with their response. The factors among `batches` may have new levels."""
        reader, (data, y) = self.reader(), self.outcome_reader.unpacked(data)
        data = opened(reader, data)
        return self.outcome_reader.read(reader, reader.rows(data, "newdata", batches), data, y)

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
        if hasattr(wanted, "collect_schema") and hasattr(wanted, "select"):  # A polars table.
            raise ArgumentError(
                f"`{argument}` must be names of terms, not a table of their values."
            )
        wanted = [wanted] if is_name(wanted) else list(wanted)
        if not wanted:
            return np.empty(0, dtype=np.intp)
        texts, names = set(map(str, wanted)), list(map(str, self.names))
        known = self._terms() | {name: [j] for j, name in enumerate(names) if name in texts}
        for name in wanted:
            if str(name) not in known:
                is_column = self.frame is not None and str(name) in self.frame.position
                hint = f" Add it there, as `+ {written(name)}`." if is_column else ""
                raise ArgumentError(
                    f"`{argument}` names {name!r}, which is not a term of the model's formula."
                    + (hint or near_matches(name, dict.fromkeys([*self._terms(), *names])))
                )
        return np.unique(np.array([j for name in wanted for j in known[str(name)]], dtype=np.intp))

    def _terms(self) -> dict[str, list[int]]:
        return {}

    @abstractmethod
    def with_validation(self, data: Any) -> "Design":
        """The design, with rows to tune on."""

    def tuned_on(self, validation: Sample) -> Self:
        """The design, with a sample to tune on."""
        return replace(self, sample=replace(self.sample, validation=validation))

    def with_groups(self, groups: Array) -> "Design":
        """The design, with a code for each row's subject."""
        return replace(self, sample=replace(self.sample, groups=groups))


def learn_outcomes(
    seen: Observed, wanted: Wanted, strata: Strata | None = None
) -> tuple[Sample, Response, Strata | None]:
    """A complete training response as a sample with no features, and what was learned from it."""
    response, y = learn_response(seen, wanted)
    if seen.strata is not None:
        strata = (strata or Strata(list(map(str, seen.strata)), [], {}, [])).learned(seen.strata)
    sample = sample_of(Columns(np.empty((len(y), 0))), y, response, seen, strata)
    if strata and response.kind == "matched":  # The sets' labels serve no prediction.
        strata = replace(strata, levels=[])
    return sample, response, strata
