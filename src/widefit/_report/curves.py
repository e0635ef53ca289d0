"""ROC curves and calibration plots of held-out class probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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


def roc(folds: list[tuple[Sample, Array]], levels: Sequence[Any], ax: Axes | None) -> Axes:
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
    title = f"ROC on held-out rows, {'pooled' if pooled else 'averaged'} over folds"
    return plots.finish(ax, title, "False positive rate", "True positive rate")


def _weights(sample: Sample) -> Array:
    """Not scaled within the fold, so that folds can be pooled."""
    return np.ones(len(sample.y)) if sample.weights is None else sample.weights


def calibration(folds: list[tuple[Sample, Array]], levels: Sequence[Any], ax: Axes | None) -> Axes:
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
    title = "Calibration on held-out rows"
    return plots.finish(ax, title, "Predicted probability", "Observed share")
