"""Rows that had no part in a selection: new data checked for that, or half of the fit's own."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design
from widefit._design.inputs.alignment import as_pair
from widefit._design.inputs.table import Table, is_frame
from widefit._design.outcomes import Outcomes
from widefit._engine.folds.splits import fold_numbers
from widefit._engine.inference.repeated_rows import renormalised_rows, repeated_rows
from widefit._engine.model.predictor import Predictor
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng, evenly
from widefit._errors import DataError, WidefitError, warn
from widefit._report.summary import count_of

_FEWEST = 10  # Rows, subjects or events in each half.
_COMPARED = 200  # Features, beside the model's, by which rows are recognised.


class Fresh(NamedTuple):
    """Complete rows: their response and design in `sample`, and the model's columns in `x`.

    `own` has the indicators of their own batches. `notes` say what was imputed, or stood in for.
    """

    sample: Sample
    x: Array
    own: Array
    notes: list[str]


def halves(sample: Sample, rng: Rng) -> tuple[Array, Array]:
    """The rows that select and those that confirm, with subjects whole and classes in balance."""
    units = {"rows": len(sample.y)}
    if sample.units is not None:
        units["subjects"] = len(np.unique(sample.units))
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
    new = design.outcomes(data, design.sample.keep)
    rows, columns = new.rows, predictor.columns
    x = rows.take(columns)[new.positions]
    gaps = np.isnan(x) | (rows.gaps is not None and rows.gaps(columns)[new.positions] > 0)
    if rows.imputed and predictor.fills is not None:
        x = np.where(np.isnan(x), predictor.fills, x)
    complete = np.flatnonzero(~np.isnan(x).any(axis=1))
    new, x = Outcomes(rows, new.sample.subset(complete), new.positions[complete]), x[complete]
    if complete.size and (repeats := _repeats(design, new, columns, x)):
        raise DataError(
            f"{repeats}, which took part in the selection and so cannot confirm it. Give only new "
            "rows, or call confirm() without `newdata` to split the data."
        )
    if lost := len(rows.index) - len(complete):
        warn(
            f"confirm() left out {count_of(lost, 'row')} of `newdata`, for a missing value in the "
            "response or a selected term, or for a zero weight."
        )
    notes = imputed_notes(design, columns, gaps[complete])
    for notice in notes + _lost_roles(design, new.sample):
        warn(notice)
    _check_subjects(design, new.sample, data)
    own = [x[:, :0]]
    for batch in rows.batches:
        x[:, np.isin(columns, batch.columns)] = 0.0
        own.append(
            pd.get_dummies(pd.factorize(batch.labels.iloc[new.positions])[0]).to_numpy(float)[:, 1:]
        )
        notes.append(
            f"The confirming rows have levels of {batch.name!r} of their own. The estimates are "
            "adjusted for those, in place of the fit's."
        )
    return Fresh(new.sample, x, np.hstack(own), notes)


def imputed_notes(design: Design, columns: Array, gaps: Array) -> list[str]:
    """`gaps` marks the imputed values of these design columns, in the confirming rows."""
    if not gaps.any():
        return []
    counts = gaps.sum(axis=0)
    return [
        f"Training medians were imputed for {count_of(int(counts.sum()), 'missing value')} of the "
        f"confirming rows; most of all in {design.names[columns[counts.argmax()]]!r} "
        f"({counts.max() / len(gaps):.0%} of them). That biases an estimate, often toward zero, "
        "and its interval does not allow for it."
    ]


def doubts(design: Design, columns: Array, new: Outcomes) -> list[str]:
    """What would flatter a validation on these rows, of a model of these design columns."""
    some = columns[evenly(len(columns), _COMPARED)]
    x = new.rows.take(some)[new.positions]
    known = ~np.isnan(x).any(axis=0)
    try:
        repeats = _repeats(design, new, some[known], x[:, known], more=False)
    except WidefitError:  # The training rows were read in place, and are gone.
        repeats = ""
    return [f"{repeats}, so its measures are optimistic."] * bool(repeats) + _lost_roles(
        design, new.sample
    )


def _repeats(design: Design, new: Outcomes, columns: Array, x: Array, more: bool = True) -> str:
    """How the new rows repeat old ones, if they do. `more` features may help to recognise them."""
    width = design.sample.shape[1]
    others = np.setdiff1d(np.arange(0, width * more, width // _COMPARED + 1), columns)
    try:
        values = new.rows.take(others)[new.positions]
    except WidefitError:  # New data need only the model's columns.
        others, values = others[:0], x[:, :0]
    known, labels = ~np.isnan(values).any(axis=0), design.labels
    x, columns = np.hstack([x, values[:, known]]), np.append(columns, others[known])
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
            return f"`newdata` repeats the {name} rows ({count:,} of its {len(x):,} match one)"
    return ""


def _lost_roles(design: Design, new: Sample) -> list[str]:
    return [
        f"The fit has `{role}`, but `newdata` does not say what they are, so its rows {effect}. "
        f"Fit with `{role}` as the name of a column, and fill that in `newdata`."
        for role, effect in (("weights", "count alike"), ("groups", "count as independent"))
        if getattr(design.sample, role) is not None and getattr(new, role) is None
    ]


def _check_subjects(design: Design, new: Sample, data: Any) -> None:
    """Warn if the new rows share the fit's subjects."""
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
