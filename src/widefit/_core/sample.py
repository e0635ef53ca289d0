"""What a method receives and returns: a sample, a procedure, a model and its predictions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol

from widefit._core.arrays import Array, Rng
from widefit._core.columns import Columns
from widefit._core.runner import Runner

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
class Prediction:
    """A model's answers, a row for each row given; None where the model has none.

    `response` is the mean, the class code or the relative hazard. `prob` has a column for each
    class, and so has `link` when there are more than two.
    """

    response: Array | None = None
    prob: Array | None = None
    link: Array | None = None
    scores: Array | None = None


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


class Model(Protocol):
    """A fitted method, in arrays."""

    @property
    def support(self) -> Array:
        """The design columns that `predict` needs, in the order that it takes them."""

    @property
    def terms(self) -> Sequence[Hashable]:
        """The selected terms: column positions, or tuples of them for products."""

    def predict(self, x: Array, offset: Array | None = None) -> Prediction:
        """Predictions from the `support` columns, on the user's scale."""


class Procedure(Protocol):
    """A method with its settings: everything that resampling must rerun."""

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> Any:
        """The whole procedure, tuning included. Returns a `Model`."""

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The whole procedure, reduced to what the scramble test compares."""


def leading_terms(model: Model) -> Sequence[Hashable]:
    """The terms that count as chosen. A model that weights nearly all has fewer `leading` ones."""
    return getattr(model, "leading", model.terms)
