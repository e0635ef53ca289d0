"""The pictures of a `mass` fit."""

import math
from typing import Any

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._methods.mass.view import MassView
from widefit._report import plots
from widefit._report.plots import Axes

_MOST_CURVES = 6


def trace(view: MassView, ax: Axes | None) -> Axes:
    """Deviance and sparsity by iteration. Both are shares, so one axis serves."""
    ax, traces = plots.axes(ax), view.model.traces
    steps = np.arange(1, len(traces[0].deviance) + 1)
    marker = "o" if len(steps) == 1 else ""
    handles = []
    for name, color in (("deviance", plots.BLUE), ("sparsity", plots.RED)):
        values = np.array([getattr(one, name) for one in traces]).T
        if len(traces) > 1:
            low, high = values.min(axis=1), values.max(axis=1)
            ax.fill_between(steps, low, high, color=color, alpha=0.15, linewidth=0)
        handles += ax.plot(steps, values.mean(axis=1), color=color, marker=marker)
    plots.legend(ax, handles, ["Training deviance", "Sparsity"])
    plots.whole_ticks(ax.xaxis)
    ax.set_ylim(-0.02, 1.02)
    title = f"Mean and range of {len(traces):,} searches" if len(traces) > 1 else "The search"
    return plots.finish(ax, title, "Iteration", "Share of null deviance; share of zeros")


def importance(view: MassView, ax: Axes | None) -> Axes:
    """The most important features."""
    meaning = f"Change in {view.link_name()} per standard deviation"
    return plots.dot_plot(view.importance, ax, "Importance", meaning)


def tuning(view: MassView, ax: Axes | None) -> Axes:
    """The held-out loss by the number of components, with standard errors."""
    ax, table = plots.axes(ax), view.tuning
    y = f"Held-out {view.loss_name()} (no features = 1)"
    if "cv" not in table:
        return plots.blank(ax, 'Nothing was tuned: see components="cv"', "Tuning", "Components", y)
    sizes = table["components"]
    ax.errorbar(sizes, table["cv"], table["cv_se"], fmt="none", capsize=3, color=plots.GREY)
    plots.tuning_curve(sizes, table["cv"], table["chosen"], ax)
    plots.whole_ticks(ax.xaxis)
    return plots.finish(ax, "Tuning, with standard errors", "Components", y)


def curves(view: MassView, ax: Axes | None) -> Any:
    """What each of the strongest variables adds to the link: a panel each, or all in `ax`."""
    model = view.model
    variables = model.space.variables(view.sample.columns.take(model.support))
    strength = np.sum(model.space.curves(variables, model.weights) ** 2, axis=(0, 2))
    shown = np.argsort(-strength, kind="stable")[: min(_MOST_CURVES, np.count_nonzero(strength))]
    grid = np.linspace(variables.min(axis=0), variables.max(axis=0), 101)
    heights = model.space.curves(grid, model.weights)
    names = [_variable_name(view, v) for v in shown]
    effect = f"Effect on {view.link_name()}"
    title = "Fitted curves" + (", by a ridge fit to the directions" if model.by_estimators else "")
    if ax is not None:
        handles = []
        for k, v in enumerate(shown):
            position = grid[:, v] / variables[:, v].std()
            handles.append(ax.plot(position, heights[:, v], color=plots.style(k)["color"])[0])
        plots.legend(ax, handles, names)
        title += ", one for each class" if model.n_classes > 2 else ""
        return plots.finish(ax, title, "Standard deviations from the mean", effect)

    import matplotlib.pyplot as plt

    across = 2 if len(shown) == 4 else min(3, len(shown))
    down = math.ceil(len(shown) / across)
    size = (1.8 + 2.6 * across, 0.9 + 2.3 * down)
    figure, panels = plt.subplots(
        down, across, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for panel, v, name in zip(panels.flat, shown, plots.labels(names, 28), strict=False):
        lines = _panel(
            panel, _in_units(view, v, grid), heights[:, v], _in_units(view, v, variables[:1000])
        )
        panel.set_xlabel(name, fontsize="small" if len(name) > 20 else None)
    for panel in panels.flat[len(shown) :]:
        panel.remove()
    for panel in panels[:, 0]:
        panel.set_ylabel(effect)
    if model.n_classes > 2:
        plots.legend(panels[0, -1], lines, list(view.response.classes), view.response.name)
    figure.suptitle(title, x=0.01, ha="left", fontsize="medium", fontweight="bold")
    return figure


def _panel(panel: Axes, grid: Array, heights: Array, observed: Array) -> list[Any]:
    panel.spines[["top", "right"]].set_visible(False)
    panel.axhline(0, color=plots.GREY, linewidth=0.8)
    rug = panel.get_xaxis_transform()
    panel.vlines(observed, 0, 0.03, transform=rug, color=plots.GREY, linewidth=0.5)
    return [
        panel.plot(grid, line, color=plots.style(k)["color"])[0] for k, line in enumerate(heights.T)
    ]


def _variable_name(view: MassView, variable: int) -> Any:
    reduction = view.model.space.reduction
    if reduction.ranks is None:
        return view.name(int(reduction.features[variable]))
    return f"Principal component {reduction.ranks[variable] + 1}"


def _in_units(view: MassView, variable: int, rows: Array) -> Array:
    """One variable's values, in the user's units if it is a feature."""
    reduction = view.model.space.reduction
    if reduction.ranks is not None:
        return rows[:, variable]
    return reduction.center[variable] + reduction.scale[variable] * rows[:, variable]
