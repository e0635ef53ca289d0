"""The losses that the features have under scrambled labels, and what is read from them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import Runner
from widefit._methods.ranking.conditional import ConditionalFitter
from widefit._methods.ranking.fits import Fits
from widefit._methods.ranking.scan import MarginalFitter, is_plain

SMALLEST_ALPHA = 1e-4
_BELOW_THRESHOLD = 100  # The fewest scrambled losses that place the threshold.
_CELLS = 2**19
_LEAST_PVALUE = 1e-300
_DESCRIBING_CELLS, _FEWEST_DRAWS = 2**25, 200

_Losses = Callable[[Columns], Array]


def draw_count(fits: Fits, alpha: float) -> int:
    """How many scrambled losses place the `alpha` quantile well."""
    tail = max(min(alpha, 1 - alpha), SMALLEST_ALPHA)
    return max(min(20 * len(fits.order), 20_000), 2000, math.ceil(_BELOW_THRESHOLD / tail))


def affordable_count(count: int, sample: Sample) -> int:
    """Fewer on many rows or classes, for losses that only describe the ranking."""
    cells = len(sample.y) * (sample.n_classes - 1) ** 2  # Of one feature's Newton step.
    return min(count, max(_DESCRIBING_CELLS // cells, _FEWEST_DRAWS))


def scrambled_losses(sample: Sample, fits: Fits, count: int, rng: Rng, runner: Runner) -> Array:
    """Sorted losses of features spread evenly over the ranking, each under its own scramble.

    One scramble of the labels would move correlated features together, and the threshold with
    them. Draws follow the ranking and shuffle sorted values, so the result does not depend on
    the order of rows or columns, or on how the matrix is cut into blocks.

    Weights and covariates stay with the labels. A shuffle parts the rows of a subject, so each fall
    in the loss is multiplied by the subjects' design effect.
    """
    varying, n = len(fits.order), len(sample.y)
    if not varying:
        return np.empty(0)
    features = fits.order[((np.arange(count) + 0.5) * (varying / count)).astype(np.intp)]
    # Products of two pools of permutations are pairwise independent, and cost two look-ups.
    pools = rng.permuted(
        np.tile(np.arange(n, dtype=np.int32), (2, math.isqrt(count) + 1, 1)), axis=2
    )
    draws = np.argsort(features, kind="stable")
    columns, first = np.unique(features[draws], return_index=True)
    work = partial(_piece_losses, _fitter(sample, count), pools, draws, np.append(first, count))
    losses = np.sort(np.concatenate(sample.columns.pick(columns).map_pieces(work, runner, _CELLS)))
    return np.maximum(losses - (fits.base.clustering - 1) * (fits.null - losses), 0.0)


def _fitter(sample: Sample, count: int) -> _Losses:
    if is_plain(sample):
        sizes = np.sort(np.unique(sample.y, return_counts=True)[1])
        return MarginalFitter(np.repeat(np.arange(len(sizes)), sizes)).losses
    fitter = ConditionalFitter(sample)
    return partial(fitter.losses, fitter.affordable(count) == count)


def _piece_losses(
    fitter: _Losses, pools: Array, draws: Array, edges: Array, piece: Columns, span: slice
) -> Array:
    """Column j has the `draws` from `edges[j]` to `edges[j + 1]`."""
    columns = np.repeat(np.arange(piece.shape[1]), np.diff(edges[span.start : span.stop + 1]))
    shuffles = piece.shuffles(columns, draws[edges[span.start] : edges[span.stop]], pools, _CELLS)
    return np.concatenate(list(map(fitter, shuffles)))


def threshold(scrambled: Array, alpha: float) -> float:
    """The `alpha` quantile of the scrambled losses. At most that share of them lie below it."""
    return float(scrambled[int(alpha * len(scrambled))]) if len(scrambled) else np.nan


def expected(scrambled: Array, count: int) -> Array:
    """The sorted losses of `count` features without signal."""
    at = (np.arange(count) + 0.5) * len(scrambled) / max(count, 1) - 0.5
    return np.interp(at, np.arange(len(scrambled)), scrambled) if count else np.empty(0)


def change_statistic(fits: Fits, scrambled: Array) -> Array:
    """|S(k) - (k / p) S(p)| for k from 1 to p, where S sums the ratios of sorted losses."""
    observed = fits.loss[fits.order]
    p, reference = len(observed), expected(scrambled, len(observed))
    # With a handful of rows, scrambles separate the classes too.
    ratios = np.divide(observed, reference, out=np.ones(p), where=reference > 0)
    return np.abs(np.cumsum(ratios - ratios.mean())) if p else ratios


def excess_share(fits: Fits, scrambled: Array) -> tuple[float, float]:
    """The largest excess of p-values below a level over the scrambles, and that level.

    Where the two densities cross once, it is the shaded area of the paper's Figure 1.
    """
    observed = fits.loss[fits.order]
    if not observed.size:
        return 0.0, 0.0
    below = np.searchsorted(fits.graded(scrambled), fits.graded(observed), side="right")
    excess = np.arange(1, len(observed) + 1) / len(observed) - below / len(scrambled)
    k = int(excess.argmax())
    return max(float(excess[k]), 0.0), float(fits.pvalue(observed[k : k + 1])[0])


def berk_jones(fits: Fits) -> float:
    """Berk and Jones's signed statistic: how unlikely the k best p-values are, at the worst k."""
    from scipy.special import rel_entr

    p = len(fits.order)
    if not p:
        return 0.0
    best = fits.loss[fits.order[: (p + 1) // 2]]
    level = np.clip(fits.pvalue(best), _LEAST_PVALUE, np.nextafter(1, 0))
    share = (np.arange(len(level)) + 0.5) / p
    surprise = rel_entr(share, level) + rel_entr(1 - share, 1 - level)
    return float(p * np.max(np.sign(share - level) * surprise))
