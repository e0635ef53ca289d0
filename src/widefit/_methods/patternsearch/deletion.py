"""Step 2: unpenalised refits of the screened patterns, deleted one at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from widefit._engine.arrays import Array
from widefit._methods.patternsearch.cells import Cells, Pattern, collapse
from widefit._methods.patternsearch.solver import Basis, LogisticFit, minimise

_DIVERGED = 1e4  # A variance that only a coefficient on its way to infinity reaches.
_TOLERANCE = 1e-10  # On the score, over the root of the number of subjects.
_DEPENDENT = 1e-10  # A pattern with this share of its square left is a combination of others.
_FLAT = 1e-14  # The least curvature, as a share of the largest.
_FEW_CELLS = 200
_MAX_RATIOS = 5  # A likelihood ratio costs a further fit, in each model of the sequence.


@dataclass(frozen=True, eq=False)
class Refit:
    """A logistic regression on `patterns`, which start with the constant.

    `z` is Wald's statistic, or the signed root of the likelihood ratio where a pattern is
    `separated`, as Wald's says nothing there.
    """

    patterns: list[Pattern]
    coef: Array
    error: Array
    z: Array
    separated: Array
    loss: float
    gacv: float
    bgacv: float
    converged: bool


def invert(hessian: Array) -> Array:
    """The inverse of B'WB. Directions without curvature get a huge variance, not an error."""
    factor, failed = lapack.dpotrf(hessian, lower=1)
    if failed:
        values, vectors = np.linalg.eigh(hessian)
        return (vectors / np.maximum(values, _FLAT * max(values[-1], 1.0))) @ vectors.T
    root = lapack.dtrtri(factor, lower=1)[0]
    return root.T @ root


def optimism(cells: Cells, prob: Array, covariance: Array, overlap: Array) -> float:
    """The second term of GACV (equation 6), from tr H = tr((B'WB)^-1 B'B), constant included."""
    n, size = cells.n, len(covariance)
    if size >= n:
        return math.inf
    return float(np.vdot(covariance, overlap)) / n * float(cells.events @ (1 - prob)) / (n - size)


def _fit(basis: Array, subjects: Array, events: Array, start: Array) -> LogisticFit:
    tolerance = _TOLERANCE * math.sqrt(subjects.sum())
    return minimise(Basis(basis), subjects, events, 0.0, start, tolerance)


def _bounded(cells: Cells, basis: Array, separated: Array) -> LogisticFit:
    """The fit with half an event and half a non-event for each separated coefficient alone.

    That is a log-F(1, 1) prior. The loss returned is that of the real rows.
    """
    m, extra = basis.shape[1], int(separated.sum())
    fit = _fit(
        np.hstack([basis, np.eye(len(basis), dtype=np.uint8)[:, separated]]),
        np.append(cells.subjects, np.ones(extra)),
        np.append(cells.events, np.full(extra, 0.5)),
        np.zeros(len(basis)),
    )
    prior = np.logaddexp(fit.coef[separated] / 2, -fit.coef[separated] / 2).sum()
    return fit._replace(prob=fit.prob[:m], loss=fit.loss - prior)


def _refit(
    cells: Cells, patterns: list[Pattern], basis: Array, overlap: Array, start: Array, ratios: int
) -> tuple[Refit, Array]:
    """One model and its covariance. If over `ratios` patterns separate, z stays Wald's."""
    fit = unbounded = _fit(basis, cells.subjects, cells.events, start)
    covariance = invert(fit.hessian)
    separated = covariance.diagonal() > _DIVERGED
    separated[0] = False
    if separated.any():
        fit = _bounded(cells, basis, separated)
        covariance = invert(fit.hessian)
    error = np.sqrt(covariance.diagonal())
    z = fit.coef / error
    for j in np.flatnonzero(separated) if separated.sum() <= ratios else ():
        others = np.delete(basis, j, axis=0)
        without = _fit(others, cells.subjects, cells.events, np.delete(fit.coef, j))
        z[j] = math.copysign(math.sqrt(2 * max(without.loss - unbounded.loss, 0.0)), z[j])
    loss, excess = fit.loss / cells.n, optimism(cells, fit.prob, covariance, overlap)
    gacv, bgacv = loss + excess, loss + math.log(cells.n) / 2 * excess
    model = Refit(patterns, fit.coef, error, z, separated, loss, gacv, bgacv, fit.converged)
    return model, covariance


def refit(cells: Cells, patterns: list[Pattern], start: Array) -> Refit:
    """The logistic regression on linearly independent `patterns`."""
    basis = cells.basis(patterns)
    overlap = Basis(basis).gram(cells.subjects)
    return _refit(cells, patterns, basis, overlap, start, len(patterns))[0]


def independent(overlap: Array) -> list[int]:
    """The columns of a Gram matrix that are not combinations of earlier ones."""
    factor, kept = np.zeros_like(overlap), []
    for j in range(len(overlap)):
        column = overlap[j] - factor[:j, j] @ factor[:j]
        if column[j] > _DEPENDENT * overlap[j, j]:
            factor[j] = column / math.sqrt(column[j])
            kept.append(j)
    return kept


def deletions(
    cells: Cells, patterns: Sequence[Pattern], start: Array, rerank: bool, charges: Array
) -> Iterator[Refit]:
    """The models from all of `patterns` down to the constant, least significant out first.

    A pattern's strength is the log likelihood that it brings, z^2 / 2, less its charge.
    """
    basis = cells.basis(patterns)
    overlap = Basis(basis).gram(cells.subjects)
    kept = independent(overlap)
    strength = np.empty(len(patterns))
    start, rank = start[kept], True
    basis, merged_at = basis[kept], math.inf
    while True:
        if len(basis[0]) > _FEW_CELLS and len(kept) <= 0.75 * merged_at:
            # Cells that the remaining patterns cannot tell apart become one.
            cells, merged_at = collapse(basis.T, cells.events, cells.subjects), len(kept)
            basis = cells.factors
        held = [patterns[j] for j in kept]
        ratios = _MAX_RATIOS if rank else 0
        model, covariance = _refit(cells, held, basis, overlap[kept][:, kept], start, ratios)
        yield model
        if len(kept) == 1:
            return
        if rank:
            # Rounding lets exact ties fall to the longer pattern, not to the last bit.
            strength[kept], rank = (model.z**2 / 2 - charges[kept]).round(7), rerank
        out = len(kept) - 1 - int(strength[kept[:0:-1]].argmin())
        shifted = model.coef - covariance[out] * (model.coef[out] / covariance[out, out])
        start = np.concatenate([shifted[:out], shifted[out + 1 :]])
        basis = np.concatenate([basis[:out], basis[out + 1 :]])
        del kept[out]
