"""`validate()`: how well a model predicts another cohort, and how far its features have moved."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy  # It loads `scipy.special` on first use.

from widefit._arguments import choice, grid, number
from widefit._assessment import fresh
from widefit._design.cohort import Cohort
from widefit._design.inputs.alignment import as_pair
from widefit._design.inputs.per_row import joint_codes, values_for
from widefit._design.inputs.table import Table, is_frame
from widefit._design.outcomes import Outcomes
from widefit._design.reader import Rows
from widefit._design.study.response import Response
from widefit._engine.folds.splits import independent_rows
from widefit._engine.inference.measures import Asked, every_measure, interval, jackknife
from widefit._engine.matrix.scaling import reciprocal
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, runs
from widefit._engine.runtime.runner import one_blas_thread
from widefit._errors import ArgumentError, DataError, warn
from widefit._report import curves, plots
from widefit._report.plots import Axes
from widefit._report.summary import Facts, Note, Summary, Tabular, count_of
from widefit._results.base import Result

_SETS, _WORK, _FEWEST_SETS = (
    200,
    10**6,
    30,
)  # Of the jackknife. Its work is its sets times the rows.
_FEWEST_SUBJECTS = 3
_CELLS = 2**22
_ROWS = "the new rows"


class Validation(Result):
    """The result of `validate()`, on a fit or a saved model."""

    _view: Any  # The fit's; None for a saved model.
    _response: Response
    _sample: Sample
    _found: Prediction
    _curves: Array | None
    _asked: Asked
    _level: float
    _metrics: pd.DataFrame
    _shift: pd.DataFrame
    _notes: list[str]

    @property
    def metrics(self) -> pd.DataFrame:
        """Each measure's `estimate`, with its interval from `low` to `high`.

        The intervals come from a jackknife over the new subjects, and take the model as given.
        """
        return self._metrics.copy()

    @property
    def shift(self) -> pd.DataFrame:
        """For each feature of the model, after any preprocessing: how far it has moved.

        `shift` is its new `mean` less its `training_mean`, in units of its `training_sd`. `missing`
        is the share of rows that lack it, and `share` its share of the model's summed effects.
        """
        return self._shift.copy()

    @property
    def nobs(self) -> int:
        """The number of new rows used."""
        return len(self._sample.y)

    def tidy(self) -> pd.DataFrame:
        """`metrics`, with the measure as a column."""
        return self.metrics.reset_index()

    def summary(self) -> Summary:
        """The measures, the features that have moved most, and the caveats."""
        sample, rows = self._sample, count_of(self.nobs, "row")
        if sample.groups is not None:
            rows += f" of {count_of(len(np.unique(sample.groups)), 'subject')}"
        facts = [
            ("New cohort", rows + ", weighted" * (sample.weights is not None)),
            ("Response", self._response.describe(sample.y)),
        ]
        if (sample.kind, sample.n_classes) == ("classes", 2):
            facts.append(
                (
                    "Threshold",
                    f"a probability of {self._asked.threshold:g}, for sensitivity and specificity",
                )
            )
        moved = self._shift.sort_values("shift", key=np.abs, ascending=False, kind="stable")
        columns = ["training_mean", "mean", "shift", "share"]
        blocks = (
            Tabular(f"Measures, with {self._level * 100:g}% intervals", self.tidy(), rows=None),
            Tabular(
                "Features, by their shift in training standard deviations",
                moved[columns].reset_index(),
                rows=5,
            ),
        )
        ideal = (
            "Calibration is perfect at a slope of 1. A smaller slope says that the predictions are "
            "too extreme."
        )
        ideal += " A positive intercept says that they are too low." * (sample.kind == "classes")
        ideal += " Most measures are means over the classes, each against the rest." * (
            sample.n_classes > 2
        )
        return Summary(
            "External validation", [Facts(facts), *blocks, *map(Note, [*self._notes, ideal])]
        )

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one picture; by default the first of these.

        Classes have "roc", "calibration" and "decision"; numbers and counts have "predictions";
        survival has "risk_groups" and "calibration". All have "shift".
        """
        kinds = self._plots()
        return kinds[next(iter(kinds)) if kind is None else choice("kind", kind, kinds)](ax)

    def _plots(self) -> dict[str, Callable[[Axes | None], Axes]]:
        sample, found, name = self._sample, self._found, self._response.name
        kinds: dict[str, Callable[[Axes | None], Axes]]
        if found.prob is not None:
            own = [(sample, found.prob)], list(self._response.levels)
            drawn = curves.roc, curves.calibration, curves.decision
            kinds = {draw.__name__: partial(draw, *own, rows=_ROWS) for draw in drawn}
        elif sample.kind == "matched":
            kinds = {
                "predictions": partial(
                    curves.within_sets,
                    sample,
                    np.asarray(found.link),
                    self._response,
                    title="New rows",
                )
            }
        elif self._curves is not None:
            kinds = {
                "risk_groups": partial(
                    curves.risk_groups, sample, np.asarray(found.link), rows=_ROWS
                ),
                "calibration": partial(
                    curves.survival_calibration, sample, self._curves, self._asked.times, rows=_ROWS
                ),
            }
        else:
            pair = sample.y.ravel(), np.asarray(found.response).ravel()
            kinds = {
                "predictions": partial(
                    plots.observed_against_fitted, *pair, name, title="New rows", axis="Predicted"
                )
            }
        texts = {
            "title": "How far the features have moved",
            "x": "Shift of the mean, in training standard deviations",
        }
        return kinds | {
            "shift": lambda ax: plots.dot_plot(
                self._shift["shift"].dropna(), ax, texts["title"], texts["x"]
            )
        }


def asked_of(response: Response, times: Any, threshold: Any) -> Asked:
    """The checked arguments."""
    if times is not None and response.kind != "survival":
        raise ArgumentError("`times` applies only to a survival response.")
    asked = Asked(
        number("threshold", threshold, 0, 1, "()"), grid("times", times, 0, ends="()") or ()
    )
    if asked.threshold != Asked().threshold and (response.kind, len(response.levels)) != (
        "classes",
        2,
    ):
        raise ArgumentError("`threshold` applies only to a response of two classes.")
    return asked


def subjects(groups: Any, data: Any, new: Rows, rows: Array) -> Array:
    """A code for the subject of each of these `rows` of new data, from the argument `groups`."""
    first = as_pair(data)[0]
    first = getattr(first, "obs", first)  # That of an AnnData.
    table = Table.of(first, "newdata") if is_frame(first) else None
    values = values_for(groups, "groups", table, new.labels, len(new.index), rows)
    if values.isna().any(axis=None):
        raise DataError("`groups` has missing values. Give every new row one.")
    return joint_codes(values, "groups")


def with_subjects(new: Outcomes, groups: Any, data: Any) -> Outcomes:
    if groups is None:
        return new
    codes = subjects(groups, data, new.rows, new.positions)
    return new._replace(sample=replace(new.sample, groups=codes))


def curves_of(fit: Any, sample: Sample, found: Prediction, asked: Asked) -> Array | None:
    """A Cox model's survival of these rows, at the asked times."""
    if fit._baseline is None:
        return None
    return np.asarray(
        fit._baseline.survival(found.link, sample.stratum_codes, np.array(asked.times))
    )


def validated(
    fit: Any, cohort: Cohort, found: Prediction, new: Outcomes, asked: Asked, level: float
) -> Validation:
    """`found` is the prediction for all of the cohort's rows."""
    usable = np.flatnonzero(found.known[new.positions])
    sample, found = new.sample.subset(usable), found.on(rows := new.positions[usable])
    units = np.arange(len(rows)) if sample.units is None else sample.units
    if len(np.unique(units)) < _FEWEST_SUBJECTS:
        raise DataError(
            f"A validation needs at least {_FEWEST_SUBJECTS} subjects that have their response and "
            f"all the features that are used; there are {len(np.unique(units))}."
        )
    if (
        sample.kind == "survival"
        and not asked.times
        and (events := sample.y[sample.y[:, 1] > 0, 0]).size
    ):
        asked = asked._replace(
            times=tuple(sorted({float(f"{t:.2g}") for t in np.quantile(events, [0.25, 0.5, 0.75])}))
        )
    notes, chances = cohort.notices(fit.nobs, every_gap=True), curves_of(fit, sample, found, asked)
    if lost := len(cohort.rows.index) - len(rows):
        notes.append(
            f"Left out {count_of(lost, 'new row')}, for a missing value or a weight of zero."
        )
    if (view := vars(fit).get("_view")) is not None:
        notes += fresh.doubts(
            view.design, fit._predictor.columns, Outcomes(cohort.rows, sample, rows)
        )
    for notice in notes:
        warn(notice)
    with one_blas_thread():
        metrics = _metrics(sample, found, asked, chances, units, level)
    if undefined := metrics.index[metrics["estimate"].isna()].tolist():
        why = (
            "a class or an event is lacking, the predictions are constant, or they separate the "
            "classes"
        )
        if sample.kind == "survival":
            why = (
                "rows enter late, the model lacks their stratum, or too few were followed that long"
            )
        notes.append(
            f"These rows do not determine {', '.join(undefined)}. That happens where {why}."
        )
    return Validation._of(
        view=view,
        response=fit._response,
        sample=sample,
        found=found,
        curves=chances,
        asked=asked,
        level=level,
        metrics=metrics,
        shift=_shift(cohort, rows, sample.unit_weights),
        notes=notes,
    )


def _metrics(
    sample: Sample,
    found: Prediction,
    asked: Asked,
    chances: Array | None,
    units: Array,
    level: float,
) -> pd.DataFrame:
    def measure(rows: Array) -> dict[str, float]:
        return every_measure(
            sample.subset(rows), found.on(rows), asked, None if chances is None else chances[rows]
        )

    sets = min(int(np.clip(_WORK // len(units), _FEWEST_SETS, _SETS)), len(np.unique(units)))
    values, influences = measure(np.arange(len(units))), jackknife(measure, units, sets)
    quantile, table = scipy.special.stdtrit(sets - 1, (1 + level) / 2), {}
    sizes = _sizes(sample)
    for name, value in values.items():
        count = sizes.get(name, min(sizes.values()))
        table[name] = (
            value,
            *interval(name, value, float(np.linalg.norm(influences[name])), quantile, count),
        )
    return pd.DataFrame(table, ["estimate", "low", "high"]).T.rename_axis("measure")


def _sizes(sample: Sample) -> dict[str, float]:
    """The independent rows on which a measure rests. Any other rests on the fewest of these."""
    sizes = {"error": independent_rows(sample)}
    sides = {}
    if sample.kind == "survival":
        sides = {"events": sample.y[:, 1] > 0}
    elif sample.n_classes:
        rarest = (
            1
            if sample.n_classes == 2
            else np.argmin(np.where(c := np.bincount(sample.y), c, np.inf))
        )
        sides = {"sensitivity": sample.y == rarest, "specificity": sample.y != rarest}
    return sizes | {
        k: independent_rows(sample.subset(np.flatnonzero(v))) for k, v in sides.items() if v.any()
    }


def _shift(cohort: Cohort, rows: Array, weights: Array) -> pd.DataFrame:
    reference = cohort.reference
    mean, spread, missing = np.full((3, len(reference.columns)), np.nan)
    for span in runs(len(mean), _CELLS // len(cohort.rows.index)):
        x = cohort.rows.take(reference.columns[span])[rows]
        known = weights[:, None] * ~np.isnan(x)
        shares = known * reciprocal(known.sum(axis=0))
        mean[span] = np.where(known.any(axis=0), np.sum(shares * np.nan_to_num(x), axis=0), np.nan)
        spread[span] = np.sqrt(np.sum(shares * (np.nan_to_num(x) - mean[span]) ** 2, axis=0))
        missing[span] = np.mean(known == 0, axis=0)
    table = {
        "shift": (mean - reference.mean) / np.where(reference.spread > 0, reference.spread, np.nan),
        "training_mean": reference.mean,
        "mean": mean,
        "training_sd": reference.spread,
        "sd": spread,
        "missing": missing,
        "share": reference.share,
    }
    names = pd.Index(
        cohort.reader.names_of(reference.columns), dtype=object, name="feature", tupleize_cols=False
    )
    return pd.DataFrame(table, names)
