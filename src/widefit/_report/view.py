"""A plain view of a fit: all that its summary and its plots may read."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from widefit._design.builders.design import Design
from widefit._design.call import Call
from widefit._design.inputs.table import some_of
from widefit._design.study.response import Response
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.reference import Reference
from widefit._engine.model.sample import Model, Procedure, Sample
from widefit._engine.runtime.arrays import Array
from widefit._report import assays
from widefit._report.header import design_facts
from widefit._report.summary import Block, Note, Tabular, count_of, format_number

M = TypeVar("M", bound=Model)
P = TypeVar("P", bound=Procedure)


@dataclass(frozen=True, eq=False)
class View(Generic[P, M]):
    """A model in the user's names. A result shows some of these members as its own."""

    call: Call
    design: Design
    procedure: P
    model: M
    training: Prediction
    reference: Reference

    title: ClassVar[str]

    @property
    def sample(self) -> Sample:
        return self.design.sample

    @property
    def response(self) -> Response:
        return self.design.response

    def fitted(self, type: str = "response") -> Any:
        """`predict` on the training rows."""
        return labelled(self.training, type, self.design.index, self.response)

    def statistic(self) -> str:
        """The scramble statistic, in words. Raises if the method has none."""
        raise NotImplementedError

    def warnings(self) -> list[str]:
        """What the fit warns of, and its summary repeats."""
        return []

    def stability_note(self) -> str:
        """What "selected" means in `stability`, if the model has `leading` terms."""
        return ""

    def no_refit(self) -> str:
        """Why a model that has `confirm` has no unpenalised counterpart; empty if it has one."""
        return ""

    def components(self) -> pd.Index:
        """The scores' names, as the columns of a frame."""
        assert self.model.predictor.scores is not None
        return _components(len(self.model.predictor.scores.level)).rename("component")

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The selected terms' coefficients on the user's scale, after any `"Intercept"`."""
        return self.coefficients(self.model.predictor.linear.coefficients())

    @property
    def tuning(self) -> pd.DataFrame:
        """The settings that were tried, and how each scored."""
        raise NotImplementedError

    @property
    def selected(self) -> list[Any]:
        """The names of the terms in the model."""
        return [self.name(term) for term in self.model.terms]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self.design.rows)

    @property
    def scores(self) -> pd.DataFrame:
        """The projections of the rows used."""
        return self.fitted("scores")

    @property
    def preprocessing(self) -> pd.DataFrame:
        """For each block: the `steps` taken, how many `features` they changed, and the `reason`."""
        return assays.preprocessing_table(self.design)

    @property
    def blocks(self) -> pd.DataFrame:
        """For each block: its number of `features`, how many are `selected`, and its `share`.

        That is the variance of its part of the linear predictor, over the sum for all blocks. It
        says what the model leans on; `compare_blocks` says what the model could do without.
        """
        return self._blocks.copy()

    @cached_property
    def _blocks(self) -> pd.DataFrame:
        return assays.blocks_table(self.design, self.model.predictor)

    def assay_report(self) -> list[Block]:
        """What follows the header in a summary."""
        table = Tabular("Blocks", self.blocks.round(3).reset_index(), rows=None)
        notes = assays.preprocessing_notes(self.design)
        return [*map(Note, notes), *[table] * (len(self.design.blocks.names) > 1)]

    def tidy(self) -> pd.DataFrame:
        coef = self.coef
        if isinstance(coef, pd.Series):
            return pd.DataFrame({"term": coef.index, "estimate": coef.to_numpy()})
        return pd.DataFrame(
            {
                "term": coef.index.repeat(coef.shape[1]),
                coef.columns.name or "component": list(coef.columns) * len(coef),
                "estimate": coef.to_numpy().ravel(),
            }
        )

    def figures(self) -> dict[str, Any]:
        """The method's own columns of `glance`."""
        return {}

    def name(self, term: Any) -> Hashable:
        """A term's name. A tuple of columns is their product."""
        names = self.design.names
        if not isinstance(term, tuple):
            return names[term]
        return names[term[0]] if len(term) == 1 else ":".join(str(names[j]) for j in term)

    def names(self, columns: Array) -> list[Any]:
        """The names of these design columns."""
        return [self.design.names[j] for j in columns]

    def term_index(self, intercept: bool = True) -> pd.Index:
        """The index of `coef`."""
        return pd.Index(["Intercept"] * intercept + self.selected, dtype=object, name="term")

    def training_fact(self) -> tuple[str, str]:
        """The summary's line on the training rows, labelled as such."""
        sample = self.sample
        name, value = next(iter(sample.outcome.measures(self.training).items()))
        text = format_number(value)
        if name == "error":
            text = f"{round(value * self.nobs):,} of {self.nobs:,} wrong ({value:.1%})"
            text = text if sample.weights is None else f"{value:.1%}, weighted"
        name = "RMSE" if name == "rmse" else name
        return f"Training {name}", f"{text}; optimistic, see cross_validate()"

    def coefficients(self, values: Array, intercept: bool = True) -> pd.Series | pd.DataFrame:
        """`coef`, from a row for the intercept and each term, and a column for each link."""
        index, values = self.term_index(intercept), values[not intercept :]
        if values.shape[1] == 1:
            return pd.Series(values[:, 0], index, name="estimate")
        return pd.DataFrame(values, index, self.response.classes)

    def header(self) -> list[tuple[str, str]]:
        return [("Call", str(self.call)), *design_facts(self.design)]

    def selection(self) -> list[tuple[str, str]]:
        names = [str(self.name(term)) for term in self.model.terms[:8]]
        total = len(self.model.terms)
        text = f"{count_of(total, 'term')}: {some_of(names, total)}" if total else "nothing"
        return [("Selected", text)]


def labelled(prediction: Prediction, type: str, index: pd.Index, response: Response) -> Any:
    """One part of a prediction, in the user's labels."""
    values = getattr(prediction, type).copy()
    if type == "scores":
        return pd.DataFrame(values, index, _components(values.shape[1]))
    if values.ndim == 2:
        return pd.DataFrame(values, index, list(response.names) or response.classes)
    values = response.decode(values) if type == "response" else values
    return pd.Series(values, index, name=response.name)


def _components(count: int) -> pd.Index:
    return pd.Index([f"component {k + 1}" for k in range(count)])
