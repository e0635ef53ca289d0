"""The pictures of a `mass` fit."""

from typing import Any

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._methods.mass.view import MassView
from widefit._report import plots
from widefit._report.effects import MOST_PANELS, EffectCurve, panels
from widefit._report.plots import Axes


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
    shown = np.argsort(-strength, kind="stable")[: min(MOST_PANELS, np.count_nonzero(strength))]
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

    drawn = [
        EffectCurve(
            name, _in_units(view, v, grid), heights[:, v], _in_units(view, v, variables[:1000])
        )
        for v, name in zip(shown, names, strict=True)
    ]
    return panels(drawn, title, effect, list(view.response.classes), view.response.name)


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
