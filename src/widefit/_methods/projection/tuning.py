"""Tuning on held-out rows: the splits, the sweep over the grid, and growth at the grid's edge."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.runner import Runner
from widefit._core.sample import Sample
from widefit._core.splits import holdout
from widefit._errors import DataError

State = TypeVar("State")

_EXTENSIONS = 6
_WORTHWHILE = 0.02  # As tau goes to 0 or infinity the direction settles, and gains dwindle.


@dataclass(frozen=True)
class Holdout:
    """Fit on `rows` of (x, y), and evaluate on `held` of (x_held, y_held). None is every row."""

    x: Array
    y: Array
    rows: Array | None
    x_held: Array
    y_held: Array
    held: Array | None

    def responses(self) -> tuple[Array, Array]:
        """For the rows fitted, and for those held out."""
        if self.rows is None:
            return self.y, self.y_held
        return self.y[self.rows], self.y_held[self.held]


def holdouts(sample: Sample, splits: int, rng: Rng) -> list[Holdout]:
    """The validation rows if there are any; else random splits that hold out a third."""
    x, y, validation = sample.x, sample.y, sample.validation
    if validation is not None:
        return [Holdout(x, y, None, validation.x, validation.y, None)]
    drawn = [holdout(sample, 3, rng) for _ in range(splits)]
    made = [Holdout(x, y, rows, x, y, held) for rows, held in drawn if len(held) and len(rows) > 1]
    if not made:
        raise DataError(
            f"{len(x):,} rows are too few, or in too few groups, to hold out a third for tuning. "
            "Use more rows, or give `validation`."
        )
    return made


def sweep(
    taus: Array, lams: Array, fit: Callable[[float, float, State | None], tuple[State, Array]]
) -> Array:
    """What `fit` measures at each grid point. It starts from a neighbour's state."""
    states: list[State | None] = [None] * len(lams)
    rows = []
    for i, tau in enumerate(taus):
        row = []
        for j, lam in enumerate(lams):
            states[j], measures = fit(float(tau), float(lam), states[j if i else j - 1])
            row.append(measures)
        rows.append(row)
    return np.array(rows)


@dataclass(frozen=True)
class Search:
    """A finished search. Both axes descend, from the sparsest and most regular fit."""

    taus: Array
    lams: Array
    measures: Array  # By holdout, tau, lam, and whatever was measured.
    best: tuple[int, int]

    @property
    def tau(self) -> float:
        return float(self.taus[self.best[0]])

    @property
    def lam(self) -> float:
        return float(self.lams[self.best[1]])

    def table(self, **columns: Array) -> dict[str, Array]:
        """Arrays by tau and lam, as the columns of a long table."""
        tau, lam = np.meshgrid(self.taus, self.lams, indexing="ij")
        chosen = np.zeros(tau.shape, bool)
        chosen[self.best] = True
        named = {"tau": tau, "lam": lam, **columns, "chosen": chosen}
        return {name: values.ravel() for name, values in named.items()}


def search(
    measure: Callable[[Array, Array, Holdout], Array],
    loss: Callable[[Array], Array],
    parts: list[Holdout],
    taus: Iterable[float],
    lams: Iterable[float],
    runner: Runner,
    extend: bool = False,
    negligible: float = 0.0,
) -> Search:
    """Minimise `loss` of the measures over the grid, which may `extend` where tau is at an end.

    It grows while its last step lowered the loss by a worthwhile share, and more than `negligible`.
    """
    tau, lam = (np.array(sorted(values, reverse=True)) for values in (taus, lams))

    def run(values: Array) -> Array:
        return np.array(runner.map(partial(measure, values, lam), parts, "Tuning"))

    measures = run(tau)
    for left in range(_EXTENSIONS if extend else 0, -1, -1):
        surface = loss(measures)
        # Rounding must not break a tie, or the choice would depend on the units.
        least = surface.min()
        i, j = np.argwhere(surface <= least + 1e-9 * abs(least))[0]
        if not left or 0 < i < len(tau) - 1:
            break
        if surface[1 if i == 0 else -2].min() - least <= max(_WORTHWHILE * least, negligible):
            break
        steps = (tau[0] / tau[1]) ** np.arange(1, 2 if left == _EXTENSIONS else 3)
        more = tau[0] * steps[::-1] if i == 0 else tau[-1] / steps
        order = 1 if i == 0 else -1
        measures = np.concatenate([run(more), measures][::order], axis=1)
        tau = np.concatenate([more, tau][::order])
    return Search(tau, lam, measures, (int(i), int(j)))
