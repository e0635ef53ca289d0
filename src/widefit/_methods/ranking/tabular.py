"""A second logistic solver, for tables of counts: 9 times faster than the engine's on genotypes.

See `benchmarks/speed_solvers.py`. A table has a row for each class and a column for each value v
of the feature. Against class 0, class k has the log odds beta[2k - 2] + beta[2k - 1] v.
"""

import numpy as np

from widefit._engine import cholesky
from widefit._engine.arrays import Array
from widefit._engine.calculus import ARMIJO
from widefit._engine.jit import inline, kernel, part
from widefit._methods.ranking.counts import LEVELS

_MOST_STEPS = 200
# A fit ends at this mean decrement if its step is short. Under separation the steps stay long and
# the loss nears its limit by ever less, so it then ends at the flat one.
_CONVERGED, _SHORT_STEP, _FLAT = 1e-8, 1e-3, 1e-12
_LONGEST_STEP, _SHORTEST_LENGTH = 4.0, 1e-12
_LIMIT_REACHED = 1e-9  # A mean loss that counts as zero.


@part
def _loss(table: Array, values: Array, beta: Array, prob: Array) -> float:
    """The summed loss. Sets the class probabilities at each value."""
    loss, classes = 0.0, len(table)
    for v in range(LEVELS):
        top, rows, total, prob[0, v] = 0.0, table[0, v], 0.0, 0.0
        for k in range(1, classes):
            prob[k, v] = beta[2 * k - 2] + beta[2 * k - 1] * values[v]
            top, rows = max(top, prob[k, v]), rows + table[k, v]
        if rows:
            for k in range(classes):
                gap = top - prob[k, v]
                loss += table[k, v] * gap
                prob[k, v] = np.exp(-gap) if gap > 0 else 1.0
                total += prob[k, v]
            loss += rows * np.log(total)
            for k in range(classes):
                prob[k, v] /= total
    return loss


@inline
def _derivatives(
    table: Array, rows: Array, z: Array, prob: Array, score: Array, hessian: Array
) -> None:
    """Set the score and the Hessian's lower triangle. `z` holds ones, and then the values."""
    for a in range(len(score)):
        k, score[a] = a // 2 + 1, 0.0
        for v in range(LEVELS):
            score[a] += (table[k, v] - rows[v] * prob[k, v]) * z[a % 2, v]
        for b in range(a + 1):
            m, total = b // 2 + 1, 0.0
            for v in range(LEVELS):
                total += rows[v] * prob[k, v] * ((k == m) - prob[m, v]) * z[a % 2, v] * z[b % 2, v]
            hessian[a, b] = total


@kernel
def _fit_each(tables: Array, margins: Array, betas: Array, totals: Array) -> int:
    """Damped Newton steps on each table, from and into `betas`. Returns how many stalled."""
    size, stalled = betas.shape[1], 0
    score, step, hessian = np.empty(size), np.empty(size), np.empty((size, size))
    prob, z = np.empty((tables.shape[1], LEVELS)), np.ones((2, LEVELS))
    for j in range(len(tables)):
        table, rows, beta = tables[j], margins[j], betas[j]
        n = cholesky.dot(rows, z[0], LEVELS)
        for v in range(LEVELS):
            z[1, v] = v - (rows[1] + 2 * rows[2] + 3 * rows[3]) / n
        loss = _loss(table, z[1], beta, prob)
        for _ in range(_MOST_STEPS):
            _derivatives(table, rows, z, prob, score, hessian)
            for a in range(size):
                step[a] = score[a]
            cholesky.solve(hessian, step)
            decrement, longest = cholesky.dot(score, step, size), 0.0
            for a in range(size):
                longest = max(longest, abs(step[a]))
            if decrement < (_CONVERGED if longest < _SHORT_STEP else _FLAT) * n:
                cholesky.add(beta, 1.0 if longest < _SHORT_STEP else 0.0, step, size)
                loss -= decrement / 2
                break
            length = min(1.0, _LONGEST_STEP / longest)
            cholesky.add(beta, length, step, size)
            trial = _loss(table, z[1], beta, prob)
            while not trial <= loss - ARMIJO * length * decrement and length > _SHORTEST_LENGTH:
                length /= 2
                cholesky.add(beta, -length, step, size)
                trial = _loss(table, z[1], beta, prob)
            loss = trial
        else:
            stalled += 1
        totals[j] = loss if loss > _LIMIT_REACHED * n else 0.0
    return stalled


def fit_tables(tables: Array) -> tuple[Array, Array, int]:
    """The least summed loss of each (class, value) table, and the slope of each class.

    All tables have the same class sizes, none of them 0. Last comes the count of stalled fits.
    """
    tables, sizes = np.ascontiguousarray(tables, dtype=np.float64), tables[0].sum(axis=1)
    totals, betas = np.empty(len(tables)), np.zeros((len(tables), 2 * len(sizes) - 2))
    betas[:, ::2] = np.log(sizes[1:] / sizes[0])
    stalled = _fit_each(tables, np.einsum("jkv->jv", tables), betas, totals)
    return totals, np.column_stack([np.zeros(len(tables)), betas[:, 1::2]]), stalled
