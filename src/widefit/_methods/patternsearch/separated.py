"""Which coefficients the data leave unbounded, and the prior that keeps those finite."""

import numpy as np

from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.sample import Sample
from widefit._engine.separation import infinite
from widefit._methods.patternsearch.cells import Cells, collapse
from widefit._methods.patternsearch.solver import Basis, LogisticFit, minimise

_NULL = (
    1e-10  # An eigenvalue this small beside the largest is zero, and so is such a squared entry.
)


def unbounded(cells: Cells, basis: Basis, suspects: Array | None = None) -> Array:
    """Which terms but the constant have no finite estimate, if only `suspects` can lack one.

    A separating direction cannot move a cell that has both outcomes. That clears most terms, and
    often all, before the engine's exact test sees the rest.
    """
    if suspects is None:
        mixed = (cells.events > 0) & (cells.events < cells.subjects)
        values, vectors = np.linalg.eigh(basis.gram(mixed.astype(float)))
        suspects = np.sum(vectors[:, values <= _NULL * values[-1]] ** 2, axis=1) > _NULL
    found, fixed = np.zeros(len(suspects), dtype=bool), cells.fixed
    if suspects[1:].any():
        patterns, own = basis.rows[fixed:][suspects[fixed:]], basis.covariates[suspects[1:fixed]]
        few = collapse(patterns.T, cells.events, cells.subjects, own)
        x = np.vstack([few.covariates, few.factors]).T
        sides = x[few.events < few.subjects], x[few.events > 0]
        x, y = np.vstack(sides), np.repeat([0, 1], [len(side) for side in sides])
        found[1:][suspects[1:]] = infinite(Sample(Columns(x), y, "classes", 2), x)
    return found


def minimise_bounded(
    cells: Cells, basis: Basis, separated: Array, penalty: float, start: Array, tolerance: float
) -> LogisticFit:
    """The fit with half an event and half a non-event for each separated coefficient alone.

    That is a log-F(1, 1) prior. The loss returned is that of the real rows.
    """
    if not separated.any():
        return minimise(basis, cells.subjects, cells.events, penalty, start, tolerance)
    extra = np.eye(len(start), dtype=np.uint8)[:, separated]
    covariates = np.hstack([basis.covariates, extra[1 : cells.fixed]])
    extra[: cells.fixed] = 0
    subjects = np.append(cells.subjects, np.ones(extra.shape[1]))
    events = np.append(cells.events, np.full(extra.shape[1], 0.5))
    longer = Basis(np.hstack([basis.rows, extra]), covariates)
    fit = minimise(longer, subjects, events, penalty, start, tolerance)
    prior = np.logaddexp(fit.coef[separated] / 2, -fit.coef[separated] / 2).sum()
    return fit._replace(prob=fit.prob[: len(cells.events)], loss=fit.loss - prior)
