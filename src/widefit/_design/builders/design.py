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
from widefit._design.inputs.matrices import is_fileset
from widefit._design.inputs.per_row import is_name
from widefit._design.inputs.table import Table
from widefit._design.reader import Reader, Rows
from widefit._design.study import observed, phenotype
from widefit._design.study.blocks import Blocks, coded
from widefit._design.study.response import Observed, Response, Wanted, learn_response
from widefit._design.study.roles import Roles
from widefit._design.study.strata import Strata
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError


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


class Outcomes(NamedTuple):
    """All the `rows` of new data, and a `sample` with no features of those at `positions`.

    These are the rows that have a response, any offset and stratum, and a positive weight.
    """

    rows: Rows
    sample: Sample
    positions: Array


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """`rows` are the positions of the rows used, among those of `given`, the user's index.

    `codes` are the values that mark a missing phenotype in `y=`, if `x` is a fileset.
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

    def outcomes(self, data: Any) -> Outcomes:
        """New data with their response, which need only the columns that are taken from them."""
        rows, seen, table = self._observed(data)
        lost = observed.response_gaps(seen).rows
        known = np.flatnonzero(~lost if rows.offset is None else ~lost & ~np.isnan(rows.offset))
        nothing = Columns(np.empty((len(known), 0)))
        return Outcomes(rows, *self._new_sample(nothing, seen, rows.offset, table, known))

    @abstractmethod
    def _observed(self, data: Any) -> tuple[Rows, Observed, Table | None]:
        """Labelled new data: their rows, their response, and their table if they have one."""

    def _new_response(self, x: Any, y: Any, n: int, labels: pd.Index | None) -> Observed:
        """The `y` of `n` new rows, in which PLINK's codes mean what they did at the fit."""
        seen, codes = observed.from_values(y, n, labels), self.codes
        if codes is None and is_fileset(x):
            codes = phenotype.codes_for(self.response)
        return seen if codes is None else phenotype.without(seen, codes)

    def _new_sample(
        self, x: Columns, seen: Observed, offset: Array | None, table: Table | None, rows: Array
    ) -> tuple[Sample, Array]:
        """The sample of these `rows` of new data, which `x` holds; and the rows that it kept."""
        seen = observed.on_rows(seen, rows)
        if (seen.strata is None) != (self.strata is None) or (
            self.strata
            and seen.strata is not None
            and seen.strata.shape[1] != len(self.strata.names)
        ):
            raise DataError("The new response must have `strata` just as the fit's had.")
        y, offset = self.response.encode(seen.values), None if offset is None else offset[rows]
        sample = _sample(x, y, self.response, seen, self.strata)
        return self.roles.of_new(replace(sample, offset=offset), table, rows)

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
    return _sample(Columns(np.empty((len(y), 0))), y, response, seen, strata), response, strata


def _sample(
    x: Columns, y: Array, response: Response, seen: Observed, strata: Strata | None
) -> Sample:
    sample = Sample(x, y, response.kind, len(response.levels))
    if response.kind == "survival" and "entry" in seen.values:
        sample = replace(sample, entry=seen.values["entry"].to_numpy(np.float64, copy=True))
    if strata is not None:
        sample = replace(sample, strata=strata.codes(seen.strata, unseen=True))
    return sample
