"""Rows that had no part in a selection: new data checked for that, or half of the fit's own."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design, Outcomes
from widefit._design.inputs.alignment import as_pair
from widefit._design.inputs.table import Table, is_frame
from widefit._engine.folds.splits import fold_numbers
from widefit._engine.inference.repeated_rows import renormalised_rows, repeated_rows
from widefit._engine.model.predictor import Predictor
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._errors import DataError, WidefitError, warn
from widefit._report.summary import count_of

_FEWEST = 10  # Rows, subjects or events in each half.
_COMPARED = 200  # Features, beside the model's, by which rows are recognised.


class Fresh(NamedTuple):
    """Complete rows: their response and design in `sample`, and the model's columns in `x`."""

    sample: Sample
    x: Array


def halves(sample: Sample, rng: Rng) -> tuple[Array, Array]:
    """The rows that select and those that confirm, with subjects whole and classes in balance."""
    units = {"rows": len(sample.y)}
    if sample.groups is not None:
        units["subjects"] = len(np.unique(sample.groups))
    if (events := sample.outcome.events) is not None:
        units["events"] = int(events.sum())
    remedy = "Give `newdata`, or use scramble_test(), which needs no split."
    for unit, size in units.items():
        if size < 2 * _FEWEST:
            raise DataError(
                f"Too few {unit} to split: confirm() needs at least {2 * _FEWEST}, and there are "
                f"{size}. {remedy}"
            )
    first = fold_numbers(sample, 2, rng) == 0
    if sample.kind == "classes":
        counts = [
            np.bincount(sample.y[rows], minlength=sample.n_classes) for rows in (first, ~first)
        ]
        if np.min(counts) < 2:
            raise DataError(f"Too few rows to split: each half needs two of every class. {remedy}")
    return np.flatnonzero(first), np.flatnonzero(~first)


def new_rows(design: Design, predictor: Predictor, data: Any) -> Fresh:
    """The usable rows of new data. Raises if they repeat rows that the fit has seen."""
    new = design.outcomes(data)
    x = new.rows.take(predictor.columns)[new.positions]
    if new.rows.imputed and predictor.fills is not None:
        x = np.where(np.isnan(x), predictor.fills, x)
    complete = np.flatnonzero(~np.isnan(x).any(axis=1))
    new = Outcomes(new.rows, new.sample.subset(complete), new.positions[complete])
    if complete.size:
        _check_unseen(design, new, predictor.columns, x[complete])
    if lost := len(new.rows.index) - len(complete):
        warn(
            f"confirm() left out {count_of(lost, 'row')} of `newdata`, for a missing value in the "
            "response or a selected term, or for a zero weight."
        )
    _check_study(design, new.sample, data)
    return Fresh(new.sample, x[complete])


def _check_unseen(design: Design, new: Outcomes, columns: Array, x: Array) -> None:
    width = design.sample.shape[1]
    others = np.setdiff1d(np.arange(0, width, width // _COMPARED + 1), columns)
    try:
        more = new.rows.take(others)[new.positions]
    except WidefitError:  # New data need only the model's columns.
        others, more = others[:0], x[:, :0]
    known = ~np.isnan(more).any(axis=0)
    x, columns, labels = (
        np.hstack([x, more[:, known]]),
        np.append(columns, others[known]),
        design.labels,
    )
    partners = unlabelled = np.full(len(x), -1)
    if labels is not None and new.rows.labels is not None and labels.is_unique:
        partners = labels[design.rows].get_indexer(new.rows.labels[new.positions])
    seen = {"training": (design.sample, partners)}
    if design.sample.validation is not None:
        seen["validation"] = design.sample.validation, unlabelled
    # Row numbers are no names: two tables that list their cases first agree in them by design.
    numbered = labels is None or (labels.dtype.kind in "iu" and design.sample.kind == "classes")
    for name, (old, paired) in seen.items():
        values, responses = old.columns.take(columns), (np.c_[old.y], np.c_[new.sample.y])
        if count := repeated_rows(np.c_[old.y, values], np.c_[new.sample.y, x], paired) or (
            renormalised_rows(values, x, responses, unlabelled if numbered else paired)
        ):
            raise DataError(
                f"`newdata` repeats the {name} rows ({count:,} of its {len(x):,} match one), which "
                "took part in the selection and so cannot confirm it. Give only new rows, or call "
                "confirm() without `newdata` to split the data."
            )


def _check_study(design: Design, new: Sample, data: Any) -> None:
    """Warn if the new rows lack the fit's weights or subjects, or share its subjects."""
    for role, effect in (("weights", "count alike"), ("groups", "count as independent")):
        if getattr(design.sample, role) is not None and getattr(new, role) is None:
            warn(
                f"The fit has `{role}`, but `newdata` does not say what they are, so its rows "
                f"{effect}. Fit with `{role}` as the name of a column, and fill that in `newdata`."
            )
    names, old = design.roles.group_columns, design.frame
    table = as_pair(data)[0]
    table = getattr(table, "obs", table)  # That of an AnnData.
    if new.groups is None or old is None or not is_frame(table):
        return
    first, second = (
        pd.MultiIndex.from_frame(t.frame.iloc[:, t.locate(names)])
        for t in (old, Table.of(table, "newdata"))
    )
    if shared := len(first[design.rows].unique().intersection(second.unique())):
        warn(
            f"{count_of(shared, 'subject')} of `newdata` bear the names of training subjects. If "
            "they are the same subjects, they cannot confirm the selection: leave them out."
        )
