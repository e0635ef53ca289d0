"""Blocks of rows, or of subjects, that are alike enough to trade places in a test."""

import math

import numpy as np

from widefit._engine import families
from widefit._engine.families.poisson import Poisson
from widefit._engine.least_squares.fold_problems import SLIGHT_RIDGE
from widefit._engine.matrix.scaling import reciprocal, standardize
from widefit._engine.model.adjustment import Covariates
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.solvers import newton

# A scramble within blocks of m keeps 1/m of a real effect. Larger blocks match less closely.
_SMALLEST_BLOCK = 4
# What a covariate's standard deviation counts for, beside one unit of the linear predictor.
_MINOR = 0.1
_DETERMINED = 0.1  # A response that leaves less of the weights' variance is what sets them.
_DECIMALS = 8  # Traits that agree this far differ only by rounding.


def matched_blocks(sample: Sample, units: Array, strata: Array, least: int | None = None) -> Array:
    """A block for each unit, within its stratum. `units` codes each row's unit, from 0.

    A set is halved along the trait in which it varies most, until a half would have under `least`.
    Equal values are never parted, so the cells of a factor become the blocks.
    """
    traits = np.round(_traits(sample, units), _DECIMALS)
    least = least or max(_SMALLEST_BLOCK, round(math.sqrt(len(strata)) / 3))
    order = np.argsort(strata, kind="stable")
    waiting = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    blocks, number = np.empty(len(strata), dtype=np.intp), 0
    while waiting:
        members = waiting.pop()
        lower = _lower_half(traits[members], least)
        if lower is None:
            blocks[members], number = number, number + 1
        else:
            waiting += [members[lower], members[~lower]]
    return blocks


def _lower_half(traits: Array, least: int) -> Array | None:
    """One side of the evenest cut that leaves `least` on both; None if there is no such cut."""
    n = len(traits)
    if n < 2 * least:
        return None
    for k in np.argsort(-traits.std(axis=0), kind="stable"):
        values = np.sort(traits[:, k])
        cuts = np.flatnonzero(np.diff(values)) + 1
        cuts = cuts[(cuts >= least) & (cuts <= n - least)]
        if cuts.size:
            return np.asarray(traits[:, k] < values[cuts[np.abs(cuts - n / 2).argmin()]])
    return None


def _traits(sample: Sample, units: Array) -> Array:
    """For each unit: its weight, its linear predictor without features, and its covariates."""
    covariates, sizes = Covariates.of(sample), np.bincount(units)
    by_row = [*_MINOR * covariates.z[1:]]
    if len(sample.keep) or sample.offset is not None:
        by_row.extend(_null_predictor(sample, covariates))
    if sample.entry is not None:
        by_row.append(_MINOR * standardize(sample.entry[:, None])[0][:, 0])
    if (
        sample.kind == "survival"
        and sample.strata is not None
        and (codes := sample.outcome.codes) is not None
    ):
        rates = np.bincount(sample.strata, codes) / np.bincount(sample.strata).clip(1)
        by_row.append(np.log(rates[sample.strata] + 1 / len(codes)))
    means = [np.bincount(units, values) / sizes for values in by_row]
    first = np.unique(units, return_index=True)[1]
    weights = np.log(np.bincount(units, sample.unit_weights))
    return np.column_stack([beyond_response(weights, sample.subset(first)), *means])


def _null_predictor(sample: Sample, covariates: Covariates) -> Array:
    """The linear predictors of the covariates and the offset, as (outputs, rows)."""
    y = sample.y
    if sample.outcome.codes is not None or sample.form:
        loss = families.likelihood(sample)
    elif y.ndim == 1 and sample.offset is None and _are_counts(y):
        loss = Poisson(sample)
    else:
        rest, _, spread = standardize(y.reshape(len(y), -1) - sample.offsets[:, None])
        fitted = np.linalg.lstsq(covariates.z.T, rest, rcond=None)[0].T @ covariates.z
        return fitted + np.outer(reciprocal(spread), sample.offsets)
    z = covariates.z[1 - loss.intercept :]
    eta = newton.fit(loss, z, ridge=SLIGHT_RIDGE).beta.T @ z
    return eta if sample.offset is None else eta + sample.offset


def _are_counts(y: Array) -> bool:
    return bool(np.all((y >= 0) & (y % 1 == 0)))


def beyond_response(values: Array, sample: Sample) -> Array:
    """`values`, less what the response sets.

    Matching on weights such as "balanced" would match the response, and leave nothing to scramble.
    """
    if (codes := sample.outcome.codes) is not None:
        return values - np.bincount(codes, values)[codes] / np.bincount(codes)[codes]
    if sample.kind == "numeric":
        steps = np.diff(values[np.argsort(sample.y, kind="stable")])
        if steps @ steps / 2 < _DETERMINED * len(values) * values.var():
            return np.zeros(len(values))
    return values
