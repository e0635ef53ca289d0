"""Which coefficients the data leave unbounded, and the prior that keeps those finite."""

import numpy as np

from widefit._engine.families import likelihood
from widefit._engine.inference.separation import infinite
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._methods.patternsearch.cells import Cells, collapse
from widefit._methods.patternsearch.solver import Basis, LogisticFit, minimise

# An eigenvalue this small beside the largest is zero, and so is such a squared entry of its vector.
_NULL = 1e-12


def unbounded(cells: Cells, basis: Basis, suspects: Array | None = None) -> Array:
    """Which terms but the constant have no finite estimate, if only `suspects` can lack one.

    Two facts of the data settle most cases before the engine's general test, which may need a
    linear program. A separating direction cannot move a cell that has both outcomes. And a pattern
    whose cells all have one outcome separates those cells, whatever happens to the others.
    """
    some_events, some_others = cells.events > 0, cells.events < cells.subjects
    free = _null_space(basis, some_events & some_others)
    suspects = _involved(free) & (True if suspects is None else suspects)
    suspects[0], fixed = False, cells.fixed
    if not suspects.any():
        return suspects
    patterns, rest = basis.rows[fixed:][suspects[fixed:]] != 0, np.ones(len(some_events), bool)
    while (pure := patterns @ (rest & some_events) != patterns @ (rest & some_others)).any():
        rest &= ~patterns[pure].any(axis=0)
    undetermined = _null_space(basis, rest)
    found = _involved(undetermined) & suspects
    if undetermined.shape[1] < free.shape[1] and (found != suspects).any():
        own = basis.covariates[suspects[1:fixed]][:, rest]
        few = collapse(patterns.T[rest], cells.events[rest], cells.subjects[rest], own)
        x = np.vstack([few.covariates, few.factors]).T
        sides = x[few.events < few.subjects], x[few.events > 0]
        x, y = np.vstack(sides), np.repeat([0, 1], [len(side) for side in sides])
        sample = Sample(Columns(x), y, "classes", 2)
        found[suspects] |= infinite(sample, likelihood(sample), x)
    return found


def _null_space(basis: Basis, cells: Array) -> Array:
    """The directions of the coefficients that move none of these cells, in columns."""
    values, vectors = np.linalg.eigh(basis.gram(cells.astype(float)))
    return vectors[:, values <= _NULL * values[-1]]


def _involved(directions: Array) -> Array:
    return np.sum(directions**2, axis=1) > _NULL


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
