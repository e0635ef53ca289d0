"""Covariates, weights and subjects: how rows become cells, and a model gets its standard errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from widefit._engine.folds.splits import independent_share
from widefit._engine.inference.estimates import sandwich
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.solvers.ridge_fit import fit_ridge
from widefit._methods.patternsearch.cells import Cells, collapse, evaluate
from widefit._methods.patternsearch.deletion import Refit, independent, invert
from widefit._methods.patternsearch.factors import Factors
from widefit._methods.patternsearch.solver import Basis


@dataclass(frozen=True, eq=False)
class Study:
    """The covariates that can be estimated, and what the rows are worth.

    Cells hold the covariates centred and in units of their range, which is one for an indicator.
    Their weights sum to the effective number of rows, which every criterion then counts.
    """

    covariates: Array  # Their design columns.
    center: Array
    scale: Array
    share: float  # The effective number of rows, over the actual one.

    @classmethod
    def of(cls, sample: Sample) -> "Study":
        own = sample.columns.take(sample.keep)
        z, center, _ = standardize(own, sample.weights)
        usable = independent(z.T @ z)
        share = _share(sample, own[:, usable])
        return cls(sample.keep[usable], center[usable], np.ptp(own[:, usable], axis=0), share)

    def cells(self, sample: Sample, factors: Factors) -> Cells:
        """The cells of the training rows, or of others."""
        weights = self.share * sample.unit_weights
        return collapse(factors.of(sample.x), sample.y * weights, weights, self._scaled(sample))

    def _scaled(self, sample: Sample) -> Array:
        return ((sample.columns.take(self.covariates) - self.center) / self.scale).T

    def to_units(self, size: int) -> Array:
        """The matrix that takes a model's `size` coefficients to the user's units."""
        matrix, own = np.eye(size), np.arange(1, 1 + len(self.scale))
        matrix[0, own], matrix[own, own] = -self.center / self.scale, 1 / self.scale
        return matrix

    def reported(self, model: Refit, sample: Sample, factors: Factors) -> Refit:
        """The model in the user's units, with the standard errors that the design calls for.

        Those are sandwich ones under weights or groups. A separated term keeps the error of its
        prior and its likelihood ratio, as its rows' residuals are all near zero.
        """
        robust = sample.weights is not None or sample.groups is not None
        if not robust and not len(self.covariates):
            return model
        rows = evaluate(factors.of(sample.x).T != 0, model.patterns)
        basis, weights = Basis(rows, self._scaled(sample)), self.share * sample.unit_weights
        prob, prior = expit(basis.link(model.coef)), expit(model.coef) * model.separated
        hessian = basis.gram(weights * prob * (1 - prob)) + np.diag(prior * (1 - prior))
        units = self.to_units(len(rows))
        bread = units @ invert(hessian)
        variance = np.sum(bread * units, axis=1)
        if robust:
            scores = bread @ (basis.dense() * (weights * (sample.y - prob)))
            variance = np.where(model.separated, variance, np.diag(sandwich(scores, sample.groups)))
        coef, error = units @ model.coef, np.sqrt(variance)
        z = np.where(model.separated, model.z, coef / np.maximum(error, TINY))
        return replace(model, coef=coef, error=error, z=z)


def _share(sample: Sample, covariates: Array) -> float:
    """A subject's rows count for less, the more alike the covariates leave their outcomes."""
    residuals = np.zeros((1, len(covariates)))
    if sample.groups is not None:
        link = fit_ridge(covariates[:, :0], sample.y, 2, sample.weights, covariates)[0](covariates)
        residuals = sample.unit_weights * (sample.y - expit(link.T))
    return independent_share(sample, residuals)
