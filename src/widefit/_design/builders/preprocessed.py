"""A design whose features are preprocessed. Each fold chooses and learns its steps again."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design, Unfilled
from widefit._design.formula.encoding import Origin
from widefit._design.inputs.table import Table
from widefit._design.new_data import raw_reader
from widefit._design.reader import PreprocessedReader, Reader, Rows, unsuited_values
from widefit._engine.model.sample import Sample
from widefit._engine.preprocessing.choice import StepOptions, Steps
from widefit._engine.preprocessing.treatment import Treatment
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import one_blas_thread

_STREAM = 2**31 + 4  # Apart from those of the procedure and of its reruns.


class Plan(NamedTuple):
    """A block's `candidates`, the `reason` for the first, and whether any step was `asked` for."""

    candidates: StepOptions
    reason: str
    asked: bool = True


@dataclass(frozen=True, eq=False)
class PreprocessedDesign(Design):
    """The design `base`, with a plan for each block, and the `steps` that each has chosen."""

    base: Design
    plans: list[Plan]
    seed: int
    steps: tuple[Steps, ...]
    treatment: Treatment

    @classmethod
    def of(cls, base: Design, plans: list[Plan], seed: int) -> "PreprocessedDesign":
        shared = {field.name: getattr(base, field.name) for field in fields(Design)}
        design = cls(**shared, base=base, plans=plans, seed=seed, steps=(), treatment=Treatment())
        steps = design._chosen(base.sample)
        treatment, sample = design._treated(base.sample, steps)
        return replace(design, sample=sample, steps=steps, treatment=treatment)

    def _chosen(self, sample: Sample) -> tuple[Steps, ...]:
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[_STREAM]))
        with one_blas_thread():
            return tuple(plan.candidates.choose(sample, rng) for plan in self.plans)

    def _treated(
        self, sample: Sample, steps: tuple[Steps, ...], rows: Array | None = None
    ) -> tuple[Treatment, Sample]:
        """The steps, learned on a sample of the base, which has all its rows or these."""
        raw, index, weights = self.base.unfilled(), self.index, self.roles.weights_on(self.rows)
        if rows is not None:
            raw, index = Unfilled(raw.rows.subset(rows), raw.validation), index[rows]
            weights = self.roles.weights_on(self.rows[rows])
        blocks = [(own, p.candidates.columns) for own, p in zip(steps, self.plans, strict=True)]
        with unsuited_values(self.names, index, "x" if self.frame is None else self.frame.argument):
            treatment, columns = Treatment.learned(blocks, raw.rows, sample.columns, weights)
        validation = sample.validation
        if validation is not None and raw.validation is not None:
            with unsuited_values(self.names, pd.RangeIndex(len(validation.y)), "validation"):
                new = treatment.applied(raw.validation, validation.columns, columns, weights)
            validation = replace(validation, columns=new)
        return treatment, replace(sample, columns=columns, validation=validation)

    def split(self, train: Array, test: Array) -> tuple[Sample, Rows]:
        sample, held = self.base.split(train, test)
        treatment, sample = self._treated(sample, self._chosen(sample), train)
        raw, weights = (
            self.base.unfilled().rows.subset(test),
            self.roles.weights_on(self.rows[train]),
        )

        def raw_values(columns: Array) -> Array:
            x, own = np.array(held.take(columns)), np.isin(columns, treatment.columns)
            x[:, own] = raw.take(columns[own])
            return x

        rows = replace(held, take=raw_values, imputed=True)
        treated = self._reader(self.base.reader(), treatment).treated(rows, "data").take

        def take(columns: Array) -> Array:
            x = treated(columns)
            holed = np.flatnonzero(np.isnan(x).any(axis=0) & np.isin(columns, treatment.columns))
            fills = sample.columns.medians(columns[holed], weights)
            x[:, holed] = np.where(np.isnan(x[:, holed]), fills, x[:, holed])
            return x

        return sample, replace(held, take=take)

    def sample_for(self, scrambled: Callable[[Sample], Sample]) -> Sample:
        if all(len(plan.candidates.steps) == 1 for plan in self.plans):
            return self.sample
        steps = self._chosen(scrambled(self.base.sample))
        return self.sample if steps == self.steps else self._treated(self.base.sample, steps)[1]

    def reader(self, columns: Array | None = None) -> Reader:
        if columns is None:
            return self._reader(self.base.reader(), self.treatment)
        treatment = self.treatment.restricted(columns)
        raw = self.base.reader(np.union1d(columns, treatment.needed))
        return self._reader(raw, treatment) if treatment.recipes else raw

    def _reader(self, raw: Reader, treatment: Treatment) -> PreprocessedReader:
        names = {j: self.names[j] for j in treatment.needed.tolist()}
        return PreprocessedReader(raw_reader(raw), treatment, names)

    def medians(self, columns: Array) -> Array | None:
        own = np.isin(columns, self.treatment.columns)
        if (others := self.base.medians(columns[~own])) is None:
            return None
        values, weights = np.empty(len(columns)), self.roles.weights_on(self.rows)
        values[~own], values[own] = others, self.sample.columns.medians(columns[own], weights)
        return values

    def with_validation(self, data: Any) -> Design:
        return self.of(self.base.with_validation(data), self.plans, self.seed)

    def with_groups(self, groups: Array) -> Design:
        grouped = replace(self.sample, groups=groups)
        return replace(self, sample=grouped, base=self.base.with_groups(groups))

    # All else is the base's.

    @property
    def as_given(self) -> Design:
        return self.base

    @property
    def labels(self) -> pd.Index | None:
        return self.base.labels

    @property
    def named(self) -> bool:
        return self.base.named

    @property
    def frame(self) -> Table | None:
        return self.base.frame

    def unfilled(self) -> Unfilled:
        return self.base.unfilled()

    def check_unchanged(self) -> None:
        self.base.check_unchanged()

    def origin(self, column: int) -> Origin:
        return self.base.origin(column)

    def derived(self) -> dict[int, Any]:
        return self.base.derived()

    def _terms(self) -> dict[str, list[int]]:
        return self.base._terms()
