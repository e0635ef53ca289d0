"""The checked arguments of `sis`, and the defaults that depend on the sample."""

import math
from dataclasses import dataclass

import numpy as np

from widefit._design.response import Wanted
from widefit._engine import losses, penalties
from widefit._engine.arrays import Array
from widefit._engine.sample import Sample

# For each family: the response that it takes, the c in its default size n / (c log n), its loss.
FAMILIES: dict[str, tuple[Wanted, int, type[losses.Loss]]] = {
    "gaussian": ("numeric", 1, losses.Gaussian),
    "binomial": ("classes", 4, losses.Binomial),
    "poisson": ("numeric", 2, losses.Poisson),
    "multinomial": ("classes", 4, losses.Multinomial),
    "hinge": ("classes", 4, losses.Hinge),
    "exponential": ("classes", 4, losses.Exponential),
    "lad": ("numeric", 1, losses.Absolute),
    "huber": ("numeric", 1, losses.Huber),
    "cox": ("survival", 4, losses.Cox),
}
PENALTIES = {
    "scad": penalties.SCAD,
    "mcp": penalties.MCP,
    "lasso": penalties.LASSO,
    "adaptive": penalties.LASSO,
    "enet": penalties.LASSO,
}
# With a smaller class, an information criterion settles for a gene or two that separate by chance.
SMALL_CLASS = 100
MOST_PARAMETERS = 4000  # The path factorises a matrix of this order at every step.


def tuning_rule(tune: str, sample: Sample) -> str:
    """What chooses the final model. Settled on all rows, so that folds assess the same rule."""
    if sample.validation is not None:
        return "validation"
    if tune != "auto":
        return tune
    return (
        "cv" if sample.kind == "classes" and np.bincount(sample.y).min() < SMALL_CLASS else "ebic"
    )


@dataclass(frozen=True, eq=False)
class Settings:
    """See `sis`. `keep` holds design columns, and `tune` is settled: see `tuning_rule`."""

    family: str
    penalty: str
    shape: penalties.Shape
    alpha: float | None
    iterate: bool
    variant: str
    size: int | None
    step: int | None
    threshold: str | None
    tune: str
    folds: int
    ties: str
    keep: Array

    def loss(self, sample: Sample) -> losses.Loss:
        """The family's loss on this sample."""
        if self.family == "cox":
            return losses.Cox(sample, efron=self.ties == "efron")
        several = self.family == "hinge" and sample.n_classes > 2
        return (losses.MultiHinge if several else FAMILIES[self.family][2])(sample)

    def size_for(self, sample: Sample) -> int:
        """The most features that the rounds may hold."""
        n, p = sample.shape
        divisor = 1 if self.variant == "aggressive" else FAMILIES[self.family][1]
        size = max(int(n / (divisor * math.log(n))), 2) if self.size is None else self.size
        return min(size, p - len(self.keep), self._room(sample) if self.size is None else size)

    def _room(self, sample: Sample) -> int:
        """The largest size that the solver takes."""
        return max(MOST_PARAMETERS // max(sample.n_classes - 1, 1) - len(self.keep), 1)

    def cv_sizes(self, sample: Sample) -> list[int]:
        """The sizes that cross-validation tries."""
        n, p = sample.shape
        if self.size is not None or not self.tops_up:
            return [self.size_for(sample)]
        base = max(int(n / math.log(n)), 2)
        most = min(p - len(self.keep), self._room(sample))
        return sorted({min(times * base, most) for times in (1, 2, 4, 8)})

    def cv_alphas(self) -> list[float]:
        """The values of `alpha` that cross-validation tries, sparsest first."""
        if self.alpha is not None:
            return [self.alpha]
        return [0.5, 0.2, 0.05] if self.penalty == "enet" else [1.0, 0.5, 0.2, 0.0]

    @property
    def fixed_alpha(self) -> float:
        """`alpha`, where nothing tunes it."""
        if self.alpha is not None:
            return self.alpha
        return 0.5 if self.penalty == "enet" else 1.0

    @property
    def tops_up(self) -> bool:
        """Whether features may join by marginal rank alone; the stricter rules forbid it."""
        return self.variant != "aggressive" and self.threshold is None
