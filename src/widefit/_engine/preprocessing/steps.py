"""The steps that treat one block of columns: what each learns, and what it does to a value.

Only "centre" turns a zero into anything else. A missing value stays missing.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from widefit._engine.matrix.entries import Entries
from widefit._engine.preprocessing import ranks
from widefit._engine.runtime.arrays import TIED, Array

Read = Callable[[Array], Iterable[Entries]]  # From rising columns to their raw values.

# What the user may name, and its steps.
NAMED = {"total": ("total",), "log": ("log",), "clr": ("log", "centre"), "rank": ("rank",)}
WIDTHS = {"total": 1, "centre": 1, "log": 2, "rank": 2 * ranks.KNOTS}  # Of each step's table.
_ACROSS = ("total", "centre")  # These need all of a row's values in the block.


class Unsuited(Exception):
    """A `column` has a negative `value`; or else a `row` has a total of zero."""

    def __init__(self, row: int, column: int | None = None, value: float = 0.0) -> None:
        self.row, self.column, self.value = row, column, value


@dataclass(frozen=True, eq=False)
class Step:
    """`table` has a row for each of the rising `columns`.

    For "total" and "centre" that is the column's mean. For "log" it is c and a of log2(a + x / c).
    """

    kind: str
    columns: Array
    table: Array

    def __call__(self, entries: Entries, by_row: Array | None) -> Entries:
        """`by_row` has each row's total or centre."""
        x = entries.values
        if self.kind == "total":
            assert by_row is not None
            x = x / by_row[entries.rows]
        elif self.kind == "centre":
            assert by_row is not None
            x = x - by_row[entries.rows]
        elif self.kind == "rank":
            x = ranks.apply(entries, self.of(entries))
        else:
            _check_signs(entries)
            unit, added = self.of(entries).T
            x = np.log2(np.where(x == 0, 1.0, x / entries.each(unit) + entries.each(added)))
        return entries._replace(values=x)

    def of(self, entries: Entries) -> Array:
        """Their columns' rows of the table."""
        return self.table[np.searchsorted(self.columns, entries.columns)]

    def by_row(self, runs: Iterable[Entries], n: int, imputed: bool) -> Array:
        """Each row's total or centre. An `imputed` gap is taken to be typical of its column."""
        sums, absent, gaps = np.zeros((3, n))
        for entries in runs:
            if self.kind == "total":
                _check_signs(entries)
            x, missing = entries.values, np.isnan(entries.values)
            if missing.any():
                rows, x = entries.rows[missing], np.where(missing, 0.0, x)
                absent += np.bincount(rows, entries.each(self.of(entries)[:, 0])[missing], n)
                gaps += np.bincount(rows, minlength=n)
            sums += np.bincount(entries.rows, x, n)
        whole, known = self.table.sum(), gaps < (len(self.columns) if imputed else 1)
        if self.kind == "centre":
            shift = (sums + absent - whole) / np.maximum(len(self.columns) - gaps, 1)
            return np.where(known, shift + whole / len(self.columns), np.nan)
        for row in np.flatnonzero(known & (sums == 0))[:1]:
            raise Unsuited(row)
        return np.where(known, sums / np.maximum(1 - absent / (whole or 1.0), TIED), np.nan)


def _check_signs(entries: Entries) -> None:
    for at in np.flatnonzero(entries.values < 0)[:1]:
        column = entries.columns[np.searchsorted(entries.edges, at, side="right") - 1]
        raise Unsuited(entries.rows[at], column, entries.values[at])


def _means(entries: Entries) -> Array:
    sums = entries.reduced(np.add, np.nan_to_num(entries.values))
    return (sums / np.maximum(entries.known(), 1))[:, None]


def _log_units(entries: Entries) -> Array:
    """With zeros, the least positive value is added. Without, a new zero counts as half of it."""
    positive = entries.values > 0
    least = entries.reduced(np.minimum, np.where(positive, entries.values, np.inf), np.inf)
    has_zero = (entries.reduced(np.add, positive) < entries.known()) | (least == np.inf)
    return np.column_stack([np.nan_to_num(least, posinf=1.0) / (2 - has_zero), has_zero])


_LEARN = {"total": _means, "centre": _means, "log": _log_units, "rank": ranks.learn}


@dataclass(frozen=True, eq=False)
class Recipe:
    """The learned steps of one block, in order. It holds no training rows."""

    steps: tuple[Step, ...]

    @property
    def columns(self) -> Array:
        """Those that it gives."""
        return self.steps[-1].columns

    @property
    def needed(self) -> Array:
        """Those that it reads."""
        return self.steps[0].columns

    @property
    def needs_whole_block(self) -> bool:
        return any(step.kind in _ACROSS for step in self.steps)

    def restricted(self, columns: Array) -> "Recipe":
        """The part that gives these columns."""
        steps, wanted = [], np.intersect1d(columns, self.columns)
        for step in reversed(self.steps):
            wanted = step.columns if step.kind in _ACROSS else wanted
            table = step.table[np.searchsorted(step.columns, wanted)]
            steps.append(replace(step, columns=wanted, table=table))
        return Recipe(tuple(reversed(steps)))

    def on(self, read: Read, n: int, imputed: bool) -> "Treated":
        """The recipe on so many rows."""
        treated = Treated(read, (), ())
        for step in self.steps:
            treated = treated.then(step, n, imputed)
        return treated


@dataclass(frozen=True, eq=False)
class Treated:
    """Some rows, the `steps` so far, and what each of those found `by_row`."""

    read: Read
    steps: tuple[Step, ...]
    by_row: tuple[Array | None, ...]

    @classmethod
    def learned(cls, names: Iterable[str], columns: Array, read: Read, n: int) -> "Treated":
        """The named steps, learned on these training rows."""
        treated = cls(read, (), ())
        for kind in (kind for name in names for kind in NAMED[name]):
            table = np.concatenate([_LEARN[kind](run) for run in treated(columns)])
            treated = treated.then(Step(kind, columns, table), n, imputed=True)
        return treated

    def then(self, step: Step, n: int, imputed: bool) -> "Treated":
        by_row = step.by_row(self(step.columns), n, imputed) if step.kind in _ACROSS else None
        return Treated(self.read, (*self.steps, step), (*self.by_row, by_row))

    def __call__(self, columns: Array) -> Iterator[Entries]:
        """These rising columns, after the steps."""
        for entries in self.read(columns):
            for step, by_row in zip(self.steps, self.by_row, strict=True):
                entries = step(entries, by_row)
            yield entries
