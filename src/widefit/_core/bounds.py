"""An upper bound on what each candidate can gain, for entropic losses of one predictor.

The base fit's gradient, corrected along its quadratic model until it is orthogonal to the
candidate, is a point of the dual problem. If that moves no more than all of any row's mass (a
share d <= 1), the point is feasible, and by Fenchel duality the gain is at most the entropy of
the move, which is at most the sum of weight * move^2 * (1 + d) / 2.
"""

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import kernel

SPANNED = 1e-10  # A feature with this share of its variance left adds nothing new.


@kernel
def gain_bounds(
    x: Array,
    probes: Array,
    orthonormal: Array,
    metric: Array,
    cost: Array,
    reach: Array,
    out: Array,
) -> None:
    """For each standardised row of `x`, its score statistic and its bound (infinite if none).

    `probes` is the gradient, then the metric times each `orthonormal` regressor. A move m of row
    i has the weighted square cost[i] m^2, and shifts the share reach[i] |m| of its mass. One
    loop in cache is three times quicker here than the same steps as matrix products.
    """
    n = x.shape[1]
    move = np.empty(n)
    for j in range(len(x)):
        slope = whole = 0.0
        for i in range(n):
            move[i] = x[j, i]
            slope += x[j, i] * probes[0, i]
            whole += x[j, i] * x[j, i] * metric[i]
        left = whole
        for a in range(len(orthonormal)):
            shared = 0.0
            for i in range(n):
                shared += x[j, i] * probes[a + 1, i]
            left -= shared * shared
            for i in range(n):
                move[i] -= shared * orthonormal[a, i]
        step = slope / left if left > SPANNED * whole else 0.0
        bound, infeasible = 0.0, 0
        for i in range(n):
            share = abs(step * move[i]) * reach[i]
            bound += cost[i] * move[i] * move[i] * (1 + share)
            infeasible += share > 1
        out[0, j] = slope * step
        out[1, j] = np.inf if infeasible or (step == 0 and whole > 0) else bound * step * step / 2
