"""The table of observed risks by combination of risk factors."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from widefit._design.builders.design import Design
from widefit._design.inputs.table import listing
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError


def resolve(design: Design, wanted: Iterable[Any]) -> list[int]:
    """The design columns that names of factors, terms, patterns or variables mean, in order."""
    columns: list[int] = []
    for name in wanted:
        if np.iterable(name) and not isinstance(name, str):
            columns += resolve(design, name)
        else:
            columns += _columns(design, str(name))
    return list(dict.fromkeys(columns))


def _columns(design: Design, name: str) -> list[int]:
    try:
        return design.positions(name, "risk_table").tolist()
    except ArgumentError:
        # A name may hold a colon of its own, so every split is tried.
        known = {str(own): j for j, own in enumerate(design.names)}
        for at in (match.start() for match in re.finditer(":", name)):
            if name[:at] in known:
                return [known[name[:at]], *_columns(design, name[at + 1 :])]
        if design.frame is None or name not in design.frame.position:
            raise
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.(])")
        using = [
            j for own, j in known.items() if own not in design.frame.position and word.search(own)
        ]
        if not using:
            raise ArgumentError(
                f"{name!r} is a column of the data, but not a risk factor of this fit, which has "
                f"{listing(design.names)}. Add it to the formula."
            ) from None
        return using


def table(design: Design, columns: list[int], fitted: Array) -> pd.DataFrame:
    """A row for each combination that occurs, with the exposed first."""
    sample = design.sample
    x = sample.columns.take(columns)
    for j in np.flatnonzero(((x != 0) & (x != 1)).any(axis=0) & np.isin(columns, sample.keep))[:1]:
        raise ArgumentError(
            f"The covariate {design.names[columns[j]]!r} is not coded 0 and 1, so it cannot divide "
            "a risk table. Name risk factors, or binary covariates."
        )
    x = x.astype(np.int64)
    index: pd.Index = pd.Index(["all"])
    group = np.zeros(len(x), dtype=np.intp)
    if columns:
        negated, group = np.unique(-x, axis=0, return_inverse=True)
        names, group = [design.names[j] for j in columns], group.ravel()
        index = pd.MultiIndex.from_arrays(list(-negated.T), names=names)
        index = index.get_level_values(0) if len(columns) == 1 else index
    weights = sample.unit_weights
    total = np.bincount(group, weights)
    subjects, events = np.bincount(group), np.bincount(group, sample.y).astype(np.int64)
    risk = np.bincount(group, weights * sample.y) / total
    subject = np.arange(len(x)) if sample.groups is None else sample.groups
    pairs, pair = np.unique(subject * len(total) + group, return_inverse=True)
    size = total**2 / np.bincount(pairs % len(total), np.bincount(pair, weights) ** 2)
    square = ndtri(0.975) ** 2
    centre = (size * risk + square / 2) / (size + square)
    margin = np.sqrt(square * (size * risk * (1 - risk) + square / 4)) / (size + square)
    return pd.DataFrame(
        {
            "subjects": subjects,
            "events": events,
            "risk": risk,
            "risk_low": np.where(events == 0, 0.0, centre - margin),
            "risk_high": np.where(events == subjects, 1.0, centre + margin),
            "fitted": np.bincount(group, weights * fitted) / total,
        },
        index,
    )
