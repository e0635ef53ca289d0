"""A design's subjects and covariates, and other arguments with a value for each row used."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design
from widefit._design.inputs.per_row import joint_codes, values_for
from widefit._design.inputs.table import listing
from widefit._engine.matrix.scaling import standardize
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

_FEWEST_GROUPS = 3  # One to hold out, and two to tune on.
_DETERMINED = 1e-6  # A kept column with this share of its spread left adds nothing.


def row_values(design: Design, spec: Any, argument: str) -> pd.DataFrame:
    """The values for each row used, from column names or from a value for each row."""
    values = values_for(spec, argument, design.frame, design.labels, len(design.given), design.rows)
    if values.isna().any(axis=None):
        raise DataError(f"`{argument}` has missing values. Give every row one.")
    return values


def row_codes(design: Design, spec: Any, argument: str) -> Array:
    """A code for each row used, which is the same where its `row_values` are."""
    return joint_codes(row_values(design, spec, argument), argument)


def described(design: Design, groups: Any, keep: Any) -> Design:
    """The design, with its subjects, its weights and its covariates, all checked."""
    sample = design.roles.weighed(design.sample, design.rows)
    sample = replace(sample, keep=design.positions(() if keep is None else keep, "keep"))
    if groups is not None:
        sample = replace(sample, groups=row_codes(design, groups, "groups"))
    design = replace(design, sample=sample)
    _check_groups(design)
    _check_kept(design)
    return design


def _check_groups(design: Design) -> None:
    sample, groups = design.sample, design.sample.groups
    if groups is None:
        return
    if groups.max() + 1 < _FEWEST_GROUPS:
        raise DataError(
            f"A fit needs at least {_FEWEST_GROUPS} `groups` to hold some out; there are "
            f"{groups.max() + 1}. To adjust for a few batches, name their column in `keep`."
        )
    if (events := sample.outcome.events) is not None and np.ptp(groups[events == 1]) == 0:
        raise DataError("All events are in one of the `groups`; at least two must have some.")
    levels = enumerate(design.response.levels)
    if lone := [level for k, level in levels if np.ptp(groups[sample.y == k]) == 0]:
        raise DataError(
            f"The class {listing(lone)} is in only one of the `groups`, so it cannot be both "
            "learned and held out. Merge or drop that class."
        )


def _check_kept(design: Design) -> None:
    sample, n = design.sample, len(design.rows)
    if not len(sample.keep):
        return
    if len(sample.keep) > n - 3:
        raise ArgumentError(f"`keep` has {len(sample.keep):,} columns, too many for {n:,} rows.")
    z, others = standardize(sample.columns.take(sample.keep))[0], "the other kept terms"
    if sample.strata is not None:  # Each stratum's baseline hazard takes up its mean.
        z = z - pd.DataFrame(z).groupby(sample.strata).transform("mean").to_numpy()
        others += " and the strata"
    for j in np.flatnonzero(np.abs(np.diag(np.linalg.qr(z, mode="r"))) < _DETERMINED * np.sqrt(n)):
        raise ArgumentError(
            f"`keep` names {design.names[sample.keep[j]]!r}, which is constant or determined by "
            f"{others}, so it has no coefficient of its own. Leave it out."
        )
