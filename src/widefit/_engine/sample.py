"""What a method receives and returns: a sample, a procedure, a model and its evidence."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol

from widefit._engine.arrays import Array, Rng
from widefit._engine.columns import Columns
from widefit._engine.predictor import Prediction, Predictor
from widefit._engine.runner import Runner

Kind = Literal["numeric", "classes", "survival", "matrix", "none"]


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite features and a response.

    `y` is by `kind`: floats; class codes from 0 to `n_classes - 1`; columns of time and event;
    a column for each response; or no columns. `groups` codes the subject of each row, if rows
    repeat subjects, and inner folds keep subjects whole.
    """

    columns: Columns
    y: Array
    kind: Kind
    n_classes: int = 0
    offset: Array | None = None
    validation: "Sample | None" = None
    groups: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.columns.shape

    @cached_property
    def x(self) -> Array:
        """All features as float64, stored by column. Shared: never write to it."""
        return self.columns.dense()

    def subset(self, rows: Array) -> "Sample":
        """These rows, by position."""
        groups = None if self.groups is None else self.groups[rows]
        return replace(self.scrambled(rows), columns=self.columns.subset(rows), groups=groups)

    def scrambled(self, order: Array) -> "Sample":
        """The response reordered. An offset moves with it, as exposure belongs to its count."""
        offset = None if self.offset is None else self.offset[order]
        return replace(self, y=self.y[order], offset=offset)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "x"}


@dataclass(frozen=True, eq=False)
class Evidence:
    """How strongly one run speaks against "no association". Larger is stronger.

    `statistic` should be continuous on noise: ties make the p-value conservative. `strengths`
    has an entry for each selected term, and `strongest` is what a real term must beat in a
    scramble (by default the largest strength). `detail` is any small thing that the method's own
    scramble plot needs.
    """

    statistic: float
    strengths: dict[Hashable, float] = field(default_factory=dict)
    strongest: float | None = None
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted method, in arrays. Each method adds how its `predictor` was found."""

    predictor: Predictor

    @property
    def support(self) -> Array:
        """The design columns that a prediction needs."""
        return self.predictor.columns

    @property
    def terms(self) -> list[Any]:
        """The selected terms: column positions, or tuples of them for products."""
        return self.support.tolist()

    @property
    def leading(self) -> list[Any]:
        """The terms that count as chosen: fewer than all, if the model weights nearly all."""
        return self.terms

    def predict(self, sample: Sample) -> Prediction:
        """The prediction for a sample's rows."""
        return self.predictor.predict(sample.columns.take, len(sample.y), sample.offset)

    def fitted(self, sample: Sample) -> Prediction:
        """The same for the training rows, which a method may know without reading them again."""
        return self.predict(sample)


class Procedure(Protocol):
    """A method with its settings: everything that resampling must rerun."""

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> Any:
        """The whole procedure, tuning included. Returns a `Model`."""

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The whole procedure, reduced to what the scramble test compares."""
