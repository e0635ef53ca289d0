"""Scoring several fits alike: on the same folds, or on the same new rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from widefit._assessment.paired import influences, paired_error
from widefit._assessment.schemes import make_scheme
from widefit._engine.inference.measures import Asked, every_measure
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import DataError, warn
from widefit._report.summary import count_of
from widefit._results.crossval import CrossValidation
from widefit._results.fit import Fit
from widefit._results.validation import curves_of, subjects

Fits = Mapping[Hashable, Fit[Any, Any]]

_SCORED_BY = {"weights": "weights", "strata": "strata", "entry": "entry times"}


class Scores(NamedTuple):
    """Each fit's measures, and the rows' influence on them. `units` codes the rows' subjects."""

    measures: list[dict[str, float]]
    influences: list[dict[str, Array]]
    units: Array
    basis: str

    def error(self, measure: str, one: int, other: int) -> float:
        """The paired standard error of the difference between two fits."""
        first, second = (self.influences[k].get(measure, np.nan * self.units) for k in (one, other))
        return paired_error(first, second, self.units)


def on_folds(
    fits: Fits, folds: tuple[Any, Any], groups: Any, running: tuple[int, Any, Any], asked: Asked
) -> Scores:
    """`folds` holds the folds and the repeats; `running` the seed, `n_jobs` and `progress`."""
    samples = [fit._design.sample for fit in fits.values()]
    groups = _coarsest(samples) if groups is None else groups
    splits = [fit._grouped(groups) for fit in fits.values()]
    scheme, shared = make_scheme(splits[0], *folds, running[0]), _shared(fits, samples)
    rows, found, done = [], [], {}
    for fit, split in zip(fits.values(), splits, strict=True):
        seed, runner = fit._resampling(*running)
        if id(fit) not in done:  # One fit may stand under two names.
            done[id(fit)] = CrossValidation._run(fit, split, scheme, seed, runner, asked, **shared)
        metrics = done[id(fit)].metrics
        (main, value), *rest = metrics["mean"].items()
        rows.append({main: value, "se": metrics["se"].iloc[0], **dict(rest)})
        found.append(done[id(fit)]._influences())
    units = splits[0].sample.units
    basis = f"by cross-validating each whole procedure on the same folds ({scheme.text})"
    basis += ", weighted" * ("weights" in shared)
    return Scores(rows, found, np.arange(len(samples[0].y)) if units is None else units, basis)


def _coarsest(samples: list[Sample]) -> Array | None:
    """The groups of the sample that has the fewest, if any has some."""
    given = [sample.groups for sample in samples if sample.groups is not None]
    return min(given, key=lambda codes: len(np.unique(codes)), default=None)


def _shared(fits: Fits, samples: list[Sample]) -> dict[str, Any]:
    """The weights, strata and entry times for all fits: those of the first that has any."""
    shared: dict[str, Any] = {}
    orders = {tuple(fit._response.levels) for fit in fits.values()}
    if len(orders) == 1 and any(sample.form == "ordered" for sample in samples):
        shared["form"] = "ordered"  # So a multinomial fit has a ranked probability score too.
    for field, words in _SCORED_BY.items():
        given = [getattr(sample, field) for sample in samples]
        first = next((k for k, values in enumerate(given) if values is not None), None)
        if first is None:
            continue
        shared[field] = given[first]
        if not all(own is not None and _alike(field, own, given[first]) for own in given):
            name = list(fits)[first]
            warn(f"The fits differ in their {words}, so all are scored with those of {name!r}.")
    return shared


def _alike(field: str, one: Array, two: Array) -> bool:
    if field == "weights":
        return bool(np.allclose(one / one.mean(), two / two.mean(), TIED, 0))
    return bool(np.array_equal(one, two))


def on_new_rows(fits: Fits, newdata: Any, groups: Any, asked: Asked) -> Scores:
    """The scores on the rows that all of the fits can predict."""
    read = [fit._design.outcomes(newdata) for fit in fits.values()]
    whole = [new.rows.predict(fit._predictor) for fit, new in zip(fits.values(), read, strict=True)]
    every = np.arange(len(read[0].rows.index))
    usable = [np.isin(every, new.positions) for new in read] + [one.known for one in whole]
    rows = np.flatnonzero(np.all(usable, axis=0))
    if not rows.size:
        raise DataError("No row of `newdata` has its response and all the features that are used.")
    samples = [new.sample.subset(np.searchsorted(new.positions, rows)) for new in read]
    _check_same_response(fits, samples)
    shared, scores, found = _shared(fits, samples), [], []
    units = _coarsest(samples) if groups is None else subjects(groups, newdata, read[0].rows, rows)
    for (name, fit), new, sample, one in zip(fits.items(), read, samples, whole, strict=True):
        _warn_if_seen(name, fit, new.rows.take(fit._model.support)[rows], sample.y)
        prediction, curves = one.on(rows), curves_of(fit, sample, one.on(rows), asked)
        sample = replace(sample, groups=units, **shared)
        scores.append(every_measure(sample, prediction, asked, curves))
        found.append(influences(sample, prediction, asked, curves))
    basis = f"on {count_of(len(rows), 'new row')}" + _design_text(fits, units, shared)
    if lost := len(every) - len(rows):
        why = "missing values" + " or a weight of zero" * ("weights" in shared)
        basis += f"; {lost:,} more were left out for {why}"
        warn(f"The fits were compared {basis}.")
    return Scores(scores, found, np.arange(len(rows)) if units is None else units, basis)


def _design_text(fits: Fits, units: Array | None, shared: dict[str, Array]) -> str:
    """The new rows' subjects and weights, or their lack where a fit had some."""
    own, text = [fit._design.sample for fit in fits.values()], ""
    if units is not None:
        text = f" of {count_of(len(np.unique(units)), 'subject')}"
    elif _coarsest(own) is not None:
        text = ", taken as independent (give `groups` if subjects repeat)"
    if "weights" in shared:
        return f"{text}, weighted"
    weighted = any(sample.weights is not None for sample in own)
    return text + ", unweighted (they have no column of the fit's weights)" * weighted


def _check_same_response(fits: Fits, samples: list[Sample]) -> None:
    first, *others = (
        np.asarray(fit._design.response.decode(own.y))
        for fit, own in zip(fits.values(), samples, strict=True)
    )
    if not all(np.array_equal(first, other) for other in others):
        raise DataError("The fits have different responses, so their errors do not compare.")


def _warn_if_seen(name: Hashable, fit: Fit[Any, Any], x: Array, y: Array) -> None:
    """Warn if the new rows are the very ones that a fit was made from."""
    sample = fit._design.sample
    for role, own in (("fitted", sample), ("tuned", sample.validation)):
        if own is None or not np.array_equal(own.y, y):
            continue
        if x.size and np.allclose(own.columns.take(fit._model.support), x):
            warn(
                f"The fit {name!r} was {role} on the rows of `newdata`, so its error is optimistic."
            )
