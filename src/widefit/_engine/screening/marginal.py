"""Each feature's fit on its own: equation 2 of Fan, Samworth and Wu (2009)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from widefit._engine.families import Binomial, Loss, Multinomial
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._engine.screening import shortlist
from widefit._engine.screening.conditional import BaseModel, block_cells, ranked
from widefit._engine.screening.marginal_counts import SingleFits, one_step, single_fits
from widefit._engine.solvers.tall import MANY_ROWS

_TOLERANCE = 2e-7  # On the mean loss, before a last correction that cubes it.
_LEADERS = 200  # So many features get an exact fit where the others get a score test.


@dataclass(frozen=True, eq=False)
class Marginal:
    """Each feature's fit on its own.

    `total` is its summed loss, and `utility` the mean loss in the user's units; `null` is the
    summed loss without it. `slope` is (features, outputs), per unit of the feature, and `score`
    is the score statistic. So many features were only `scored`: their loss and slope are those
    of one Newton step.
    """

    total: Array
    utility: Array
    slope: Array
    score: Array
    constant: Array
    null: float
    stalled: int
    scored: int

    def order(self) -> Array:
        """The features that vary, best first."""
        order = ranked(self.total, self.score, self.null)
        return order[~self.constant[order]]


def _block_marginals(base: BaseModel, block: Array, span: slice) -> tuple[SingleFits, int]:
    z, _, scale = standardize(block)
    total, slope, score, stalled = base.marginals(z.T, _TOLERANCE)
    return SingleFits(total, slope * reciprocal(scale)[:, None], score, scale > 0), stalled


def _completed(
    fits: SingleFits, rest: Array, columns: Columns, base: BaseModel, runner: Runner
) -> int:
    """Put exact fits of the features `rest` into `fits`. Gives the number that stalled."""
    work, stalled = partial(_block_marginals, base), 0
    for own, count in columns.map(work, runner, block_cells(base.loss), rest):
        some, rest, stalled = rest[: len(own.total)], rest[len(own.total) :], stalled + count
        for values, found in zip(fits, own, strict=True):
            values[some] = found
    return stalled


def _part_marginals(
    columns: Columns, base: BaseModel, runner: Runner
) -> list[tuple[SingleFits, int]]:
    fits = single_fits(columns, base.loss, base.total, runner)
    if fits is None:
        return columns.map(partial(_block_marginals, base), runner, block_cells(base.loss))
    return [(fits, _completed(fits, np.flatnonzero(np.isnan(fits.total)), columns, base, runner))]


def _scores_will_do(columns: Columns, loss: Loss) -> bool:
    """Whether exact fits would take long, and score tests are close to them.

    Logistic fits are left out, as they can be made from counts.
    """
    likelihood = loss.entropic and not isinstance(loss, Binomial | Multinomial)
    return likelihood and loss.n >= MANY_ROWS and shortlist.is_worthwhile(columns, _LEADERS)


def marginal(
    columns: Columns, loss: Loss, runner: Runner = SERIAL, quick: bool = False
) -> Marginal:
    """The exact fit of every feature on its own. Under separation the loss is its limit.

    With `quick`, large data may have exact fits only for the leaders of a score test.
    """
    base, scored = BaseModel(loss, np.empty((0, loss.n))), 0
    if quick and _scores_will_do(columns, loss):
        fits = one_step(columns, base.gradient[0], base.curvature, base.total, runner)
        leaders = np.sort(np.argsort(-fits.score, kind="stable")[:_LEADERS])
        blocks = [(fits, _completed(fits, leaders, columns, base, runner))]
        scored = int(np.delete(fits.varies, leaders).sum())
    else:
        blocks = [one for _, part in columns.parts() for one in _part_marginals(part, base, runner)]
    every, stalled = zip(*blocks, strict=True)
    total, slope, score, varies = map(np.concatenate, zip(*every, strict=True))
    null = base.exact_total()
    total = np.where(varies, np.minimum(total, null), null)
    counts = sum(stalled), scored
    return Marginal(total, loss.utility(total), loss.unit * slope, score, ~varies, null, *counts)
