"""The measures that a validation adds to the main ones, and their errors by the jackknife."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # It loads its parts on first use.

from widefit._engine.families import likelihood
from widefit._engine.model.metrics import auc, brier, pairs_by_row
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import EPSILON, TIED, Array
from widefit._engine.solvers import newton

Measures = dict[str, float]

_FARTHEST = 80.0  # A shift of the log odds that outweighs any probability.
# Scores of different folds' models are on different scales, so these compare rows within a fold.
_WITHIN_FOLDS = ("auc", "concordance", "uno_concordance", "average_precision", "brier_at")
_SHARES = (
    "auc",
    "concordance",
    "uno_concordance",
    "average_precision",
    "sensitivity",
    "specificity",
)
_IDEAL = {"calibration_intercept": 0.0, "calibration_slope": 1.0}


class Asked(NamedTuple):
    """The probability from which a row is called an event; and the times for survival."""

    threshold: float = 0.5
    times: tuple[float, ...] = ()


def is_within_folds(name: str) -> bool:
    return name.startswith(_WITHIN_FOLDS)


def shortfall(name: str, values: Array) -> Array:
    """The values of a measure, so that less is better."""
    if name in _IDEAL:
        return np.abs(values - _IDEAL[name])
    return -values if name.startswith((*_SHARES, "r2")) else values


def every_measure(
    sample: Sample, found: Prediction, asked: Asked, curves: Array | None = None
) -> Measures:
    """The main measures, and then the further ones."""
    return sample.outcome.measures(found) | further(sample, found, asked, curves)


def further(
    sample: Sample, found: Prediction, asked: Asked, curves: Array | None = None
) -> Measures:
    """Weighted measures; NaN where one is undefined. `curves` are survival at the asked times."""
    y, weights = sample.y, sample.unit_weights
    if sample.kind == "matched":
        return _of_sets(sample, np.asarray(found.link))
    if sample.kind == "survival":
        return _of_survival(sample, np.asarray(found.link), asked.times, curves)
    if found.prob is None:
        pairs = zip(
            y.reshape(len(y), -1).T, np.asarray(found.response).reshape(len(y), -1).T, strict=True
        )
        return _mean([_of_numbers(*pair, weights) for pair in pairs])
    prob, two = found.prob, sample.n_classes == 2
    each = [
        _of_class(
            sample,
            y == k,
            prob[:, k],
            prob[:, k] >= asked.threshold if two else np.asarray(found.response) == k,
        )
        for k in ([1] if two else np.unique(y))
    ]
    return {"brier": float(brier(prob.T, y) @ weights / len(y) / (1 + two)), **_mean(each)}


def _mean(each: list[Measures]) -> Measures:
    return {name: float(np.mean([own[name] for own in each])) for name in each[0]}


def _ratio(above: Array | float, below: Array | float) -> float:
    return float(above / below) if below > 0 else np.nan


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > TIED * np.abs(values).max())


def _of_numbers(y: Array, mean: Array, weights: Array) -> Measures:
    a, b = (v - np.average(v, weights=weights) for v in (y, mean))
    return {
        "r2": 1 - _ratio(weights @ (y - mean) ** 2, weights @ a**2 * _varies(y)),
        "calibration_slope": _ratio(weights @ (a * b), weights @ b**2 * _varies(mean)),
    }


def _of_class(sample: Sample, positive: Array, prob: Array, called: Array) -> Measures:
    """For one class against the rest."""
    weights, rank = sample.unit_weights, np.unique(-prob, return_inverse=True)[1]
    hits, link = (
        np.bincount(rank, weights * positive),
        scipy.special.logit(prob.clip(EPSILON, 1 - EPSILON)),
    )
    precision, intercept, slope = (
        np.cumsum(hits) / np.cumsum(np.bincount(rank, weights)),
        np.nan,
        np.nan,
    )
    if 0 < positive.sum() < len(positive):
        intercept = scipy.optimize.brentq(
            lambda a: weights @ (scipy.special.expit(link + a) - positive), -_FARTHEST, _FARTHEST
        )
        one, other = link[positive], link[~positive]
        if one.min() < other.max() and other.min() < one.max():  # Else the slope is infinite.
            slope = _slope(
                replace(sample, y=1 * positive, n_classes=2, offset=None, strata=None, form=""),
                link,
            )
    return {
        "average_precision": _ratio(hits @ precision, hits.sum()),
        "calibration_intercept": intercept,
        "calibration_slope": slope,
        "sensitivity": _ratio(weights @ (called & positive), weights @ positive),
        "specificity": _ratio(weights @ (~called & ~positive), weights @ ~positive),
    }


def _slope(sample: Sample, link: Array) -> float:
    loss, spread = likelihood(sample), link.std()
    z = newton.with_intercept(loss, (link - link.mean())[None] / spread)
    return float(newton.fit(loss, z).beta[-1, 0] / spread)


def _of_sets(sample: Sample, link: Array) -> Measures:
    """The log loss is that of a set, given its number of cases."""
    loss, strata = likelihood(sample := replace(sample, offset=None)), sample.stratum_codes
    sets = np.sum(sample.unit_weights / np.bincount(strata)[strata])
    agree, pairs = pairs_by_row(sample, link, both=False).sum(axis=1)
    return {
        "log_loss": float(loss.totals(link[None, None])[0] / sets),
        "calibration_slope": _slope(sample, link)
        if TIED < _ratio(agree, pairs) < 1 - TIED and _varies(link)
        else np.nan,
    }


def kaplan_meier(sample: Sample, censoring: bool = False) -> tuple[Array, Array]:
    """The distinct times, and the chance of lasting beyond each; with 1 before them all.

    Of `censoring`, that is the chance of being followed. Events come first at a tied time.
    """
    (time, event), weights = sample.y.T, sample.unit_weights
    times, at = np.unique(time, return_inverse=True)
    ending, events = np.bincount(at, weights), np.bincount(at, weights * event)
    risk = np.cumsum(ending[::-1])[::-1]
    if sample.entry is not None:
        late = np.bincount(np.searchsorted(times, sample.entry, "right"), weights, len(times) + 1)
        risk -= np.cumsum(late[::-1])[::-1][1:]
    hazard = (ending - events) / np.maximum(risk - events, TIED) if censoring else events / risk
    return times, np.cumprod(np.append(1.0, 1 - hazard).clip(0))


def _of_survival(
    sample: Sample, link: Array, times: tuple[float, ...], curves: Array | None
) -> Measures:
    """Each row whose fate is known stands for those like it that were censored (Graf; Uno).

    Late entry would need weights of its own, so under it these measures are undefined.
    """
    (time, event), weights = sample.y.T, sample.unit_weights
    moments, followed = kaplan_meier(sample, censoring=True)
    inverse = np.divide(1, followed, where=followed > TIED, out=np.zeros(len(followed)))
    own = event * inverse[np.searchsorted(moments, time)]
    found = {"uno_concordance": _ratio(*pairs_by_row(sample, link, both=False) @ own**2)}
    for k, moment in enumerate(times):
        failed, lasted = (time <= moment) & (event > 0), time > moment
        counts = weights * (
            own * failed + lasted * inverse[np.searchsorted(moments, moment, "right")]
        )
        chance = np.full(len(time), np.nan) if curves is None else curves[:, k]
        risk, known = link if sample.strata is None else -chance, failed | lasted
        found[f"brier_at_{moment:g}"] = _ratio(
            counts @ (lasted - chance) ** 2, len(time) * lasted.any()
        )
        found[f"auc_at_{moment:g}"] = (
            np.nan
            if np.isnan(risk).any() or not known.any()
            else auc(failed[known], risk[known], counts[known])
        )
    if sample.entry is not None:
        found = dict.fromkeys(found, np.nan)
    usable = _varies(link) and event.sum() > 1
    return found | {
        "calibration_slope": _slope(replace(sample, offset=None), link) if usable else np.nan
    }


def jackknife(measure: Callable[[Array], Measures], units: Array, most: int) -> dict[str, Array]:
    """Each row's influence on each measure of some rows. Their squares sum to its variance.

    Each of the `units` is left out in turn, or each of at `most` so many random sets of them. The
    set's first row gets its influence.
    """
    codes = np.unique(units, return_inverse=True)[1]
    sets = np.random.default_rng(0).permutation(codes.max() + 1)[codes] % most
    first = np.unique(sets, return_index=True)[1]
    runs, found = (
        [measure(np.flatnonzero(sets != k)) for k in range(len(first) * (len(first) > 1))],
        {},
    )
    for name in runs[0] if runs else ():
        values = np.array([run.get(name, np.nan) for run in runs])
        found[name] = np.zeros(len(units))
        found[name][first] = (values.mean() - values) * np.sqrt(1 - 1 / len(first))
    return found


def interval(
    name: str, value: float, error: float, quantile: float, count: float
) -> tuple[float, float]:
    """On a scale that keeps a measure in bounds. A share of 0 or 1 rests on `count` rows."""
    if name.startswith((*_SHARES, "error")):  # Wilson's, for the rows that would give this error.
        extreme = min(value, 1 - value) < TIED
        spread = quantile**2 * (1 / count if extreme else error**2 / (value * (1 - value)))
        half = np.sqrt(spread * max(value * (1 - value), 0) + spread**2 / 4)
        return tuple((value + spread / 2 + np.array([-half, half])) / (1 + spread))
    if name in _IDEAL:
        return value - quantile * error, value + quantile * error
    loss = 1 - value if name == "r2" else value
    low, high = loss * np.exp(
        np.clip(np.array([-quantile, quantile]) * error / (loss or 1), -_FARTHEST, _FARTHEST)
    )
    return (1 - high, 1 - low) if name == "r2" else (low, high)
