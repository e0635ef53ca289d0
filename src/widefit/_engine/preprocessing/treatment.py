"""The learned steps of all blocks, applied to a matrix or to rows that are read on demand."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.entries import Entries
from widefit._engine.matrix.medians import medians
from widefit._engine.preprocessing.steps import Read, Recipe, Treated
from widefit._engine.runtime.arrays import Array, runs

Take = Callable[[Array], Array]
Fills = Callable[[Entries], Array]  # What stands in for a gap in each of their columns.

_TAKEN_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Treatment:
    """A recipe for each block that has any. No two share a column."""

    recipes: tuple[Recipe, ...] = ()

    @classmethod
    def learned(
        cls,
        blocks: Sequence[tuple[tuple[str, ...], Array]],
        raw: Columns,
        base: Columns,
        weights: Array | None,
    ) -> tuple["Treatment", Columns]:
        """Each block's named steps, learned on its columns of `raw`, and `base` with the result.

        `base` has the same rows, with no gaps. A gap takes the median of the treated column.
        """
        read = partial(raw.entries, full=any("clr" in names for names, _ in blocks))
        found = [Treated.learned(*block, read, raw.shape[0]) for block in blocks if block[0]]
        treatment = cls(tuple(Recipe(own.steps) for own in found))
        return treatment, treatment._placed(found, base, lambda run: medians(run.dense(), weights))

    @cached_property
    def columns(self) -> Array:
        """Those that it changes."""
        return _union(recipe.columns for recipe in self.recipes)

    @property
    def needed(self) -> Array:
        """Those that it reads."""
        return _union(recipe.needed for recipe in self.recipes)

    @property
    def _full(self) -> bool:
        return any(step.kind == "centre" for recipe in self.recipes for step in recipe.steps)

    def restricted(self, columns: Array) -> "Treatment":
        """The part that these columns need."""
        parts = (recipe.restricted(columns) for recipe in self.recipes)
        return Treatment(tuple(part for part in parts if part.columns.size))

    def applied(
        self, raw: Columns, base: Columns, training: Columns, weights: Array | None
    ) -> Columns:
        """As `learned`, for other rows. The medians of the treated `training` rows fill gaps."""
        read = partial(raw.entries, full=self._full)
        found = [recipe.on(read, raw.shape[0], imputed=True) for recipe in self.recipes]
        return self._placed(found, base, lambda run: training.medians(run.columns, weights))

    def _placed(self, found: list[Treated], base: Columns, fills: Fills) -> Columns:
        def new(columns: Array) -> Iterator[Entries]:
            for recipe, treated in zip(self.recipes, found, strict=True):
                for run in treated(np.intersect1d(columns, recipe.columns, assume_unique=True)):
                    if (gaps := np.isnan(run.values)).any():
                        run.values[gaps] = run.each(fills(run))[gaps]
                    yield run

        return base.rewritten(self.columns, new, self._full) if self.recipes else base

    def taking(self, take: Take, n: int, imputed: bool) -> Take:
        """What reads treated columns, with their gaps, from what reads the raw ones of `n` rows."""

        @cache
        def on_rows(recipe: Recipe) -> Treated:
            return recipe.on(_reading(take, n), n, imputed)

        def treated(columns: Array) -> Array:
            distinct, back = np.unique(columns, return_inverse=True)
            x, plain = np.empty((n, len(distinct)), order="F"), ~np.isin(distinct, self.columns)
            x[:, plain] = take(distinct[plain])
            for recipe in self.recipes:
                own = np.intersect1d(distinct, recipe.columns, assume_unique=True)
                for run in on_rows(recipe)(own) if own.size else ():
                    x[:, np.searchsorted(distinct, run.columns)] = run.dense()
            return x if np.array_equal(distinct, columns) else x[:, back]

        return treated


def _reading(take: Take, n: int) -> Read:
    def read(columns: Array) -> Iterator[Entries]:
        for span in runs(len(columns), _TAKEN_CELLS // max(n, 1)):
            yield Entries.of(columns[span], take(columns[span]))

    return read


def _union(parts: Iterable[Array]) -> Array:
    return np.sort(np.concatenate([np.empty(0, dtype=np.intp), *parts]))
