"""A short cut to the two-class fit of a weak feature, which nearly all features are.

The discriminant's coefficients lie so near the optimum that one or two plain Newton steps end
the fit. Any feature for which they do not is left to `screening.marginal`.
"""

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import kernel
from widefit._core.losses.base import decay

_MOST_STEPS = 6
_RUN = 512  # Factors of at most 2, whose product cannot overflow.


@kernel
def _fit_gently(x: Array, signs: Array, starts: Array, totals: Array) -> None:
    """Fit each row of `x` to `signs` of -1 and 1, from the row of `starts` that `gentle_fits` made.

    The slope is overwritten. The summed loss goes into `totals`, or NaN if the steps fail.
    """
    n = x.shape[1]
    for j in range(len(x)):
        mean, level, slope = starts[j, 0], starts[j, 1], starts[j, 2]
        totals[j] = np.nan
        for _ in range(_MOST_STEPS):
            loss = g0 = g1 = h00 = h01 = h11 = 0.0
            for start in range(0, n, _RUN):
                values, own, product = x[j, start : start + _RUN], signs[start : start + _RUN], 1.0
                for i in range(len(values)):
                    z = values[i] - mean
                    margin = own[i] * (level + slope * z)
                    odds = decay(abs(margin))
                    larger = 1 / (1 + odds)
                    pull = own[i] * (odds * larger if margin > 0 else larger)
                    weight = odds * larger * larger
                    loss += max(-margin, 0.0)
                    product *= 1 + odds
                    g0 += pull
                    g1 += pull * z
                    h00 += weight
                    h01 += weight * z
                    h11 += weight * z * z
                loss += np.log(product)
            left = h11 - h01 * h01 / h00
            if not (left > 1e-6 * h11 and h00 > 1e-4 * n):
                break
            rise = (g1 - g0 * h01 / h00) / left
            lift = (g0 - h01 * rise) / h00
            level, slope = level + lift, slope + rise
            # No row lies further from the mean than the root of the sum of squares.
            if abs(lift) + abs(rise) * starts[j, 3] < 0.004 and abs(lift) < 2e-4:
                totals[j], starts[j, 2] = loss - (g0 * lift + g1 * rise) / 2, slope
                break


def gentle_fits(shifted: Array, y: Array, sums: Array, spread: Array) -> tuple[Array, Array]:
    """Summed losses (NaN where the short cut fails) and slopes for the columns of `shifted`.

    `sums` are by class, as (columns, 2), and `spread` is the sum of squares about the mean.
    """
    n, ones = len(y), int(y.sum())
    gap, mean = sums[:, 1] / ones - sums[:, 0] / (n - ones), sums.sum(axis=1) / n
    within = spread - gap**2 * (ones * (n - ones) / n)
    with np.errstate(all="ignore"):
        slope = n * gap / within
        level = np.log(ones / (n - ones)) + slope * gap * (ones / n - 0.5)
        starts = np.column_stack([mean, level, slope, np.sqrt(spread)])
    totals = np.empty(len(starts))
    _fit_gently(np.ascontiguousarray(shifted.T), 2.0 * y - 1, starts, totals)
    return totals, starts[:, 2]
