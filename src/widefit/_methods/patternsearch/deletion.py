"""Step 2: unpenalised refits of the screened patterns, deleted one at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from widefit._engine.runtime.arrays import Array
from widefit._methods.patternsearch.cells import Cells, Pattern, collapse
from widefit._methods.patternsearch.separated import minimise_bounded, unbounded
from widefit._methods.patternsearch.solver import Basis, LogisticFit

_TOLERANCE = 1e-10  # On the score, over the root of the number of subjects.
_DEPENDENT = 1e-10  # A pattern with this share of its square left is a combination of others.
_FLAT = 1e-14  # The least curvature, as a share of the largest.
_FEW_CELLS = 200
_MAX_RATIOS = 5  # A likelihood ratio costs a further fit, in each model of the sequence.


@dataclass(frozen=True, eq=False)
class Refit:
    """A logistic regression on `patterns`, which start with the constant and any covariates.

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


def _fit(cells: Cells, basis: Basis, start: Array, separated: Array | None = None) -> LogisticFit:
    separated = np.zeros(len(start), dtype=bool) if separated is None else separated
    return minimise_bounded(cells, basis, separated, 0.0, start, _TOLERANCE * math.sqrt(cells.n))


class _Candidate(NamedTuple):
    """A model to fit: its terms, their values on the cells, B'B, and which terms separate."""

    patterns: list[Pattern]
    basis: Basis
    overlap: Array
    separated: Array


def _refit(cells: Cells, candidate: _Candidate, start: Array, ratios: int) -> tuple[Refit, Array]:
    """One model and its covariance. If over `ratios` terms separate, z stays Wald's."""
    patterns, basis, overlap, separated = candidate
    fit = _fit(cells, basis, np.zeros(len(start)) if separated.any() else start, separated)
    covariance = invert(fit.hessian)
    error = np.sqrt(covariance.diagonal())
    z = fit.coef / error
    if 0 < separated.sum() <= ratios:
        least = _fit(cells, basis, fit.coef).loss
        for j in np.flatnonzero(separated):
            own = (
                np.delete(basis.covariates, j - 1, axis=0) if j < cells.fixed else basis.covariates
            )
            without = _fit(
                cells, Basis(np.delete(basis.rows, j, axis=0), own), np.delete(fit.coef, j)
            )
            z[j] = math.copysign(math.sqrt(2 * max(without.loss - least, 0.0)), z[j])
    loss, excess = fit.loss / cells.n, optimism(cells, fit.prob, covariance, overlap)
    gacv, bgacv = loss + excess, loss + math.log(cells.n) / 2 * excess
    model = Refit(patterns, fit.coef, error, z, separated, loss, gacv, bgacv, fit.converged)
    return model, covariance


def refit(
    cells: Cells, patterns: list[Pattern], start: Array, separated: Array | None = None
) -> Refit:
    """The logistic regression on linearly independent `patterns`, with any known `separated`."""
    basis = Basis(cells.basis(patterns), cells.covariates)
    separated = unbounded(cells, basis) if separated is None else separated
    candidate = _Candidate(patterns, basis, basis.gram(cells.subjects), separated)
    return _refit(cells, candidate, start, len(patterns))[0]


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
    """The models from all of `patterns` down to none, least significant out first.

    A pattern's strength is the log likelihood that it brings, z^2 / 2, less its charge.
    """
    rows, fixed = cells.basis(patterns), cells.fixed
    overlap = Basis(rows, cells.covariates).gram(cells.subjects)
    kept = [*range(fixed), *(j for j in independent(overlap) if j >= fixed)]
    strength = np.empty(len(patterns))
    start, rank, rows, merged_at = start[kept], True, rows[kept], math.inf
    separated, stale = None, True
    while True:
        if len(rows[0]) > _FEW_CELLS and len(kept) <= 0.75 * merged_at:
            # Cells that the remaining patterns cannot tell apart become one.
            cells = collapse(rows.T, cells.events, cells.subjects, cells.covariates)
            rows, merged_at = cells.factors, len(kept)
        basis = Basis(rows, cells.covariates)
        if separated is None or stale:
            separated = unbounded(cells, basis, separated)
        candidate = _Candidate(
            [patterns[j] for j in kept], basis, overlap[kept][:, kept], separated
        )
        model, covariance = _refit(cells, candidate, start, _MAX_RATIOS if rank else 0)
        yield model
        if len(kept) == fixed:
            return
        if rank:
            # Rounding lets exact ties fall to the longer pattern, not to the last bit.
            strength[kept], rank = (model.z**2 / 2 - charges[kept]).round(7), rerank
        out = len(kept) - 1 - int(strength[kept[: fixed - 1 : -1]].argmin())
        shifted = model.coef - covariance[out] * (model.coef[out] / covariance[out, out])
        # Deleting a term separates no other, and can bound others only if it was separated itself.
        stays, stale = np.arange(len(kept)) != out, separated[out]
        start, rows, separated = shifted[stays], rows[stays], separated[stays]
        del kept[out]
