"""The curves by which predictions for other rows are judged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.study.response import Response
from widefit._engine.inference.measures import kaplan_meier
from widefit._engine.model.metrics import auc
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._report import plots
from widefit._report.plots import Axes

_GRID = np.linspace(0, 1, 501)
_MOST_BINS, _FEWEST_BINS, _ROWS_IN_BIN = 10, 3, 20


def _shown(sample: Sample) -> range:
    """With two classes, the event's curve says all."""
    return range(sample.n_classes == 2, sample.n_classes)


def _square(ax: Axes | None) -> tuple[Axes, Any]:
    """Axes from 0 to 1 both ways, and their diagonal."""
    ax = plots.axes(ax, 6.2, 4.6)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax, ax.plot([0, 1], [0, 1], color=plots.GREY, linestyle=":")[0]


def roc(
    folds: list[tuple[Sample, Array]], levels: Sequence[Any], ax: Axes | None, rows: str
) -> Axes:
    """Each class against the rest, from each fold's rows and probabilities.

    The folds' curves are averaged, as their AUCs are. If no fold has both sides they are pooled.
    """
    from sklearn.metrics import roc_curve

    ax, diagonal = _square(ax)
    handles: list[Any] = []
    names, pooled = [], False
    for k in _shown(folds[0][0]):
        every = [(s.y == k, prob[:, k], _weights(s)) for s, prob in folds]
        parts = [part for part in every if part[0].any() and not part[0].all()]
        if not parts:
            positive, score, weights = map(np.concatenate, zip(*every, strict=True))
            if positive.all() or not positive.any():
                continue
            parts, pooled = [(positive, score, weights)], True
        curves = [np.interp(_GRID, *roc_curve(y, p, sample_weight=w)[:2]) for y, p, w in parts]
        x, y = np.append(0, _GRID), np.append(0, np.mean(curves, axis=0))
        handles.append(ax.plot(x, y, color=plots.style(len(handles))["color"])[0])
        area = np.mean([auc(*part) for part in parts])
        names.append(f"{plots.label(levels[k], 20)} (AUC {area:.2f})")
    plots.legend(ax, [*handles, diagonal], [*names, "Chance"], "Class", ready=True)
    title = f"ROC on {rows}" + f", {'pooled' if pooled else 'averaged'} over folds" * (
        len(folds) > 1
    )
    return plots.finish(ax, title, "False positive rate", "True positive rate")


def _weights(sample: Sample) -> Array:
    """Not scaled within the fold, so that folds can be pooled."""
    return np.ones(len(sample.y)) if sample.weights is None else sample.weights


def calibration(
    folds: list[tuple[Sample, Array]], levels: Sequence[Any], ax: Axes | None, rows: str
) -> Axes:
    """Each class's observed share against its mean probability, in bins of about equal size."""
    (ax, diagonal), shown = _square(ax), _shown(folds[0][0])
    handles: list[Any] = []
    y = np.concatenate([sample.y for sample, _ in folds])
    weights = np.concatenate([_weights(sample) for sample, _ in folds])
    prob = np.concatenate([prob for _, prob in folds])
    count = int(np.clip(len(y) // _ROWS_IN_BIN, _FEWEST_BINS, _MOST_BINS))
    for k in shown:
        edges = np.quantile(prob[:, k], np.arange(1, count) / count)
        bins = np.unique(np.searchsorted(edges, prob[:, k]), return_inverse=True)[1]
        sums = [np.bincount(bins, weights * values) for values in (prob[:, k], y == k)]
        points = np.array(sums) / np.bincount(bins, weights)
        handles.append(ax.plot(*points, markersize=5, **plots.style(len(handles)))[0])
    plots.legend(ax, [*handles, diagonal], [*(levels[k] for k in shown), "Perfect"], "Class")
    title = f"Calibration on {rows}"
    return plots.finish(ax, title, "Predicted probability", "Observed share")


def decision(
    folds: list[tuple[Sample, Array]], levels: Sequence[Any], ax: Axes | None, rows: str
) -> Axes:
    """The net benefit of acting on rows above each threshold (Vickers and Elkin, 2006)."""
    [(sample, prob)], ax, cuts = folds, plots.axes(ax), _GRID[5:-5]
    handles: list[Any] = []
    names, top = list[Any](), 0.0
    for k in _shown(sample):
        order, color = np.argsort(-prob[:, k]), plots.style(len(names))["color"]
        called = np.searchsorted(-prob[order, k], -cuts, side="right")
        right, wrong = (
            np.append(0, np.cumsum((sample.unit_weights * side)[order])) / len(order)
            for side in (sample.y == k, sample.y != k)
        )
        handles += ax.plot(cuts, right[called] - wrong[called] * cuts / (1 - cuts), color=color)
        everyone = ax.plot(
            cuts,
            right[-1] - wrong[-1] * cuts / (1 - cuts),
            color=color,
            linestyle="--",
            linewidth=0.8,
        )
        names, top = [*names, levels[k]], max(top, right[-1])
    nobody = ax.axhline(0, color=plots.GREY, linestyle=":")
    plots.legend(ax, [*handles, *everyone, nobody], [*names, "Act on all", "Act on none"], "Class")
    ax.set(xlim=(0, 1), ylim=(-0.2 * top, 1.1 * top))
    return plots.finish(ax, f"Decision curve on {rows}", "Threshold probability", "Net benefit")


def _by_risk(risk: Array, count: int) -> list[Array]:
    """Up to so many groups of rows, from the least risk up. Tied rows stay together."""
    bins = np.searchsorted(np.quantile(risk, np.arange(1, count) / count), risk)
    return [np.flatnonzero(bins == k) for k in np.unique(bins)]


def risk_groups(sample: Sample, link: Array, ax: Axes | None, rows: str) -> Axes:
    """Kaplan-Meier curves of the thirds with the least, middling and most predicted risk."""
    ax, groups = plots.axes(ax), _by_risk(link, _FEWEST_BINS)
    names = {1: ["All"], 2: ["Lower", "Higher"], 3: ["Low", "Middle", "High"]}[len(groups)]
    handles: list[Any] = []
    for own, color in zip(groups, (plots.BLUE, plots.GREY, plots.RED), strict=False):
        times, lasting = kaplan_meier(sample.subset(own))
        handles += ax.step(np.append(0, times), lasting, where="post", color=color)
    texts = [f"{name} ({len(own):,})" for name, own in zip(names, groups, strict=True)]
    plots.legend(ax, handles, texts, "Predicted risk")
    ax.set_ylim(0, 1.02)
    return plots.finish(ax, f"Kaplan-Meier curves of {rows}", "Time", "Probability of surviving")


def survival_calibration(
    sample: Sample, curves: Array, times: Sequence[float], ax: Axes | None, rows: str
) -> Axes:
    """At each time, the Kaplan-Meier risk against the mean predicted one, in bins of equal size."""
    ax, diagonal = _square(ax)
    count = int(np.clip(sample.y[:, 1].sum() // _ROWS_IN_BIN, _FEWEST_BINS, _MOST_BINS))
    handles: list[Any] = []
    for chance, moment in zip(curves.T, times, strict=True):
        known, points = np.flatnonzero(~np.isnan(chance)), []
        for own in (known[some] for some in (_by_risk(chance[known], count) if known.size else ())):
            moments, lasting = kaplan_meier(sample.subset(own))
            seen = lasting[np.searchsorted(moments, moment, "right")]
            followed = moment <= moments[-1] or not seen
            points.append(
                [
                    np.average(chance[own], weights=sample.unit_weights[own]),
                    seen if followed else np.nan,
                ]
            )
        handles += ax.plot(
            *1 - np.reshape(points, (-1, 2)).T, markersize=5, **plots.style(len(handles))
        )
    plots.legend(
        ax, [*handles, diagonal], [*(f"{moment:g}" for moment in times), "Perfect"], "By the time"
    )
    top = min(
        1.1 * np.nanmax(np.concatenate([[0.1], *(line.get_xydata().ravel() for line in handles)])),
        1.02,
    )
    ax.set(xlim=(0, top), ylim=(0, top))
    return plots.finish(
        ax, f"Calibration on {rows}", "Predicted risk", "Observed risk (Kaplan-Meier)"
    )


def within_sets(
    sample: Sample, link: Array, response: Response, ax: Axes | None, title: str
) -> Axes:
    """The link of cases and controls, against the mean of their own set."""
    sets = sample.stratum_codes
    centred = link - np.bincount(sets, link)[sets] / np.bincount(sets)[sets]
    scores = pd.DataFrame({"Link, less its set's mean": centred})
    return plots.scores_by_class(scores, sample.y, list(response.levels), response.name, ax, title)
