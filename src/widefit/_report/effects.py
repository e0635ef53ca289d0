"""Each leading feature's effect, over the values that the user gave."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from widefit._engine.runtime.arrays import Array, evenly
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.view import View

MOST_PANELS = 6
_MOST_ROWS = 1000
_TITLE = "Effects of the leading features"
_WIDE_RANGE = 30  # Values that span such a factor get a logarithmic axis.


class EffectCurve(NamedTuple):
    """The `heights` (points, outputs) of an effect at some `values`, and those `observed`."""

    name: Any
    values: Array
    heights: Array
    observed: Array


def effects(view: View[Any, Any], ax: Axes | None) -> Any:
    """Each one moves, with the others at their medians: in a panel each, or all in `ax`."""
    predictor, sample = view.model.predictor, view.sample
    what = "Change in the " + ("scores" if predictor.output is None else "linear predictor")
    view.design.check_unchanged()
    if not (shown := _leading(view)).size:
        return plots.blank(plots.axes(ax), "No feature was selected", _TITLE, "Raw value", what)
    rows, middle = evenly(view.nobs, _MOST_ROWS), np.zeros(sample.shape[1])
    middle[predictor.columns] = sample.columns.medians(predictor.columns)
    level, curves = predictor.outputs(lambda columns: middle[None, columns], 1), []
    for j in shown.tolist():
        raw, seen = (x.take([j])[rows, 0] for x in (view.design.unfilled().rows, sample.columns))
        order = np.argsort(raw)[: np.sum(~np.isnan(raw))]
        moved = predictor.outputs(partial(_moved, middle, j, seen[order]), len(order))
        curves.append(EffectCurve(view.name(j), raw[order], moved - level, raw[order]))
    outputs = (
        list(view.response.classes)
        or list(view.response.names)
        or list(range(1, level.shape[1] + 1))
    )
    if ax is None:
        figure = panels(curves, _TITLE, what, outputs, view.response.name or "Component")
        for panel, curve in zip(figure.axes, curves, strict=True):
            _scale(panel, curve.values)
        return figure
    lines = [draw(ax, curve, plots.style(k)["color"])[0] for k, curve in enumerate(curves)]
    plots.legend(ax, lines, [curve.name for curve in curves])
    _scale(ax, np.concatenate([curve.values for curve in curves]))
    return plots.finish(ax, _TITLE, "Raw value", what)


def _moved(middle: Array, column: int, values: Array, columns: Array) -> Array:
    return np.where(columns == column, values[:, None], middle[columns])


def _leading(view: View[Any, Any]) -> Array:
    columns = view.reference.columns[np.argsort(-view.reference.share, kind="stable")]
    return np.asarray(columns[~np.isin(columns, view.sample.keep)][:MOST_PANELS])


def _scale(ax: Axes, values: Array) -> None:
    positive = values[values > 0]
    if values.min() >= 0 and positive.size and positive.max() > _WIDE_RANGE * positive.min():
        if values.min() > 0:
            ax.set_xscale("log")
        else:
            linear = 10 ** math.floor(math.log10(positive.min()))
            ax.set_xscale("symlog", linthresh=linear)
            ax.set_xlim(-linear / 10, 1.2 * positive.max())
            ax.xaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]


def draw(ax: Axes, curve: EffectCurve, color: str | None = None) -> list[Any]:
    """A line for each output. If the effect hangs on more than the value, a point for each row."""
    steps, ties = np.diff(curve.heights, axis=0), np.diff(curve.values) == 0
    turns = np.sum(np.diff(np.sign(steps[steps[:, 0] != 0, 0])) != 0)
    scattered = steps[ties].any() or turns > len(steps) / 4
    style: Any = {"linestyle": "", "marker": ".", "markersize": 4} if scattered else {}
    return [
        ax.plot(curve.values, line, color=color or plots.style(k)["color"], **style)[0]
        for k, line in enumerate(curve.heights.T)
    ]


def panels(curves: list[EffectCurve], title: str, effect: str, outputs: list[Any], of: Any) -> Any:
    """A figure with a panel for each curve. Several `outputs` get a legend, headed `of`."""
    import matplotlib.pyplot as plt

    across = 2 if len(curves) == 4 else min(3, len(curves))
    down = math.ceil(len(curves) / across)
    size = (1.8 + 2.6 * across, 0.9 + 2.3 * down)
    figure, grid = plt.subplots(
        down, across, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    names = plots.labels([curve.name for curve in curves], 28)
    for panel, curve, name in zip(grid.flat, curves, names, strict=False):
        panel.spines[["top", "right"]].set_visible(False)
        panel.axhline(0, color=plots.GREY, linewidth=0.8)
        rug = panel.get_xaxis_transform()
        panel.vlines(curve.observed, 0, 0.03, transform=rug, color=plots.GREY, linewidth=0.5)
        lines = draw(panel, curve)
        panel.set_xlabel(name, fontsize="small" if len(name) > 20 else None)
    for panel in grid.flat[len(curves) :]:
        panel.remove()
    for panel in grid[:, 0]:
        panel.set_ylabel(effect)
    if len(lines) > 1:
        plots.legend(grid[0, -1], lines, outputs, of)
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium", fontweight="bold")
    return figure
