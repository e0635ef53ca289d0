"""Whether maximum likelihood estimates exist: a fact about the data, whatever a solver found.

Each family's likelihood never falls along a direction b of the coefficients if and only if
A b >= 0, for a matrix A of comparisons between linear predictors. The data are separated,
completely or quasi-completely, if such a direction has A b != 0 (Albert and Anderson 1984).
Row weights, offsets and the rule for ties have no bearing on it.
"""

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.families.binomial import Binomial
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import EPSILON, Array
from widefit._engine.solvers import newton

# Rows of A have length one and entries of b are at most one, so these are relative.
_TIE = 1e-9  # A comparison that fails by less holds with equality.
_STRICT = 1e-7  # One that holds by more is strict.
_RANK = 1e-11  # A smaller singular value, beside the largest, is zero.
_ROWS_PER_COEFFICIENT = 5  # Comparisons that join the linear program in each round.


def separated(sample: Sample, loss: Loss, x: Array) -> bool:
    """Whether some estimate of the unpenalised model on the columns `x` is infinite."""
    return loss.can_separate and bool(_strict(_comparisons(sample, loss, x)).any())


def infinite(sample: Sample, loss: Loss, x: Array) -> Array:
    """For each column of `x`, whether separation leaves its coefficient without a finite estimate.

    These are the coefficients that the comparisons which can never be strict do not determine.
    """
    comparisons = tied = _comparisons(sample, loss, x)
    while (strict := _strict(tied)).any():
        tied = tied[~strict]
    # Measured against all the comparisons, so that collinear columns are not taken for infinite.
    lost = np.sum(_row_space(comparisons) ** 2, axis=0) - np.sum(_row_space(tied) ** 2, axis=0)
    p = x.shape[1]
    by_class = lost[None] if loss.outputs == 1 else lost.reshape(-1, p + 1)
    return (by_class[:, by_class.shape[1] - p :] > _RANK).any(axis=0)


def _comparisons(sample: Sample, loss: Loss, x: Array) -> Array:
    """The matrix A, with rows of length one. Each class's coefficients start with its intercept."""
    rows = loss.comparisons(sample, newton.with_intercept(loss, _balanced(x).T).T)
    lengths = np.linalg.norm(rows, axis=1)
    return rows[lengths > 0] / lengths[lengths > 0, None]


def _balanced(x: Array) -> Array:
    """`x` about its medians, in units of a typical deviation, which an outlier does not move."""
    z = np.array(x, dtype=np.float64, order="F")
    for column in z.T:
        middle = np.quantile(column, 0.5, method="lower")
        column -= middle
        column[np.abs(column) <= 8 * EPSILON * abs(middle)] = 0.0  # As 0.1 + 0.2 beside 0.3.
        if column.any():
            column /= np.median(np.abs(column[column != 0]))
    return z


def _row_space(rows: Array) -> Array:
    """An orthonormal basis of the rows' span, in rows."""
    if not rows.size:
        return rows[:0]
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows, mode="r"), full_matrices=False)
    return vectors[values > _RANK * values[0]]


def _strict(comparisons: Array) -> Array:
    """The comparisons that one separating direction makes strict; none if there is no such one.

    A logistic fit usually yields a proof either way, and the linear program settles the rest.
    """
    none = np.zeros(len(comparisons), dtype=bool)
    if not comparisons.size:
        return none
    reduced = comparisons @ _row_space(comparisons).T
    direction = _logistic_direction(reduced)
    margins = reduced @ direction
    if margins.min() > _STRICT * np.abs(direction).max():
        return ~none
    if _overlap_is_proved(reduced, np.exp(-np.logaddexp(0.0, margins))):
        return none
    return comparisons @ _widest_direction(comparisons, np.argsort(margins)) > _STRICT


def _logistic_direction(comparisons: Array) -> Array:
    """Where Newton's method stops on the sum of log(1 + exp(-A b))."""
    classes = np.arange(len(comparisons)) % 2  # Any will do, with the signs to match.
    z = comparisons * (2 * classes - 1)[:, None]
    loss = Binomial(Sample(Columns(z), classes, "classes", 2))
    found = newton.fit_each(loss, z.T, np.zeros((z.shape[1], 1)), np.zeros((1, len(z))))
    return np.nan_to_num(found.beta[0, :-1, 0])


def _overlap_is_proved(comparisons: Array, weights: Array) -> bool:
    """Whether these weights w >= 0 rule out a separating direction.

    One of length one would have |A'w| >= w'A b >= |diag(w) A b|, which is at least the smallest
    singular value of diag(w) A.
    """
    smallest = np.linalg.svd(comparisons * weights[:, None], compute_uv=False)[-1]
    return bool(smallest > np.linalg.norm(weights @ comparisons) + _RANK * weights.sum())


def _widest_direction(comparisons: Array, hardest_first: Array) -> Array:
    """The b within [-1, 1] that maximises the sum of A b, subject to A b >= 0.

    Few comparisons bind, so the program starts with some and takes in those that it violates.
    """
    from scipy.optimize import linprog

    batch = _ROWS_PER_COEFFICIENT * comparisons.shape[1]
    cost, used = -comparisons.sum(axis=0), hardest_first[:batch]
    exact = {"primal_feasibility_tolerance": _TIE, "dual_feasibility_tolerance": _TIE}
    while True:
        for options in (exact, {}):  # Rounding can keep the solver from the tighter tolerances.
            limits = {"A_ub": -comparisons[used], "b_ub": np.zeros(len(used))}
            if (solved := linprog(cost, **limits, bounds=(-1, 1), options=options)).success:
                break
        margins = comparisons @ solved.x
        margins[used] = 0.0
        violated = np.argsort(margins)[: min(batch, np.sum(margins < -_TIE))]
        if not violated.size:
            return solved.x
        used = np.concatenate([used, violated])
