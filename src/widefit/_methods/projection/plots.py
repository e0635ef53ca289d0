"""The plots of the five projection fits."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._methods.projection.report import in_turn
from widefit._methods.projection.view import ComponentView, ProjectionView, SDAView, SRPView
from widefit._report import plots, wording
from widefit._report.plots import Axes


def _weights(frame: pd.DataFrame, ax: Axes | None, title: str, x: str) -> Axes:
    """The largest weights of each column in turn, grouped by column. Zeros are left out."""
    shown = frame.iloc[in_turn(frame.to_numpy())[: plots.MOST_ROWS]]
    if not shown.empty:
        sizes = (shown / shown.abs().max()).abs().fillna(0).to_numpy()
        shown = shown.iloc[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]
    return plots.dot_rows(shown.mask(shown == 0), len(frame), ax, title, x)


def tuning(view: ProjectionView[Any, Any], ax: Axes | None) -> Axes:
    table, (column, label) = view.tuning, view.criterion
    ax = plots.axes(ax)
    if column not in table:
        return plots.blank(ax, "lam was given, and nothing was tuned", "Tuning", "lam", label)
    varied = [name for name in ("tau", "lam") if name in table and table[name].nunique() > 1]
    if len(varied) == 2:
        return _surface(table, column, label, ax)
    name = varied[0] if varied else "lam"
    table = table.sort_values(name, ignore_index=True)
    plots.tuning_curve(table.index.to_series(), table[column], table["chosen"], ax)
    _ticks(ax.xaxis, table[name])
    return plots.finish(ax, "Tuning", name, label)


def _surface(table: pd.DataFrame, column: str, label: str, ax: Axes) -> Axes:
    surface = table.pivot(index="lam", columns="tau", values=column)
    low, high = surface.min(axis=None), surface.max(axis=None)
    # Errors can span decades, and the small ones are those of interest.
    norm = "log" if low > 0 and high > 20 * low else None
    colours = "viridis" if column == "correlation" else "viridis_r"
    image = ax.imshow(surface, origin="lower", aspect="auto", cmap=colours, norm=norm)
    ax.figure.colorbar(image, ax=ax, label=label)
    best = table[table["chosen"]].iloc[0]
    where = surface.columns.get_loc(best["tau"]), surface.index.get_loc(best["lam"])
    plots.ring(ax, *where)
    _ticks(ax.xaxis, surface.columns)
    _ticks(ax.yaxis, surface.index)
    return plots.finish(ax, "Tuning (the ring marks the choice)", "tau", "lam")


def _ticks(axis: Any, values: Any) -> None:
    """Label grid positions with their values, skipping some if they would collide."""
    step = -(-len(values) // 8)
    texts = [f"{float(f'{value:.3g}'):,g}" for value in list(values)[::step]]
    axis.set_ticks(range(0, len(values), step), texts)


def coefficients(view: SRPView | SDAView, ax: Axes | None) -> Axes:
    if (effects := view.effects()).ndim == 1:
        return plots.dot_plot(effects, ax, "Selected terms", wording.PER_SD)
    return _weights(effects.iloc[view.n_covariates :], ax, "Selected terms", wording.PER_SD)


def loadings(view: ComponentView, ax: Axes | None) -> Axes:
    return _weights(view.loadings, ax, "Loadings", "Loading")


def y_loadings(view: ComponentView, ax: Axes | None) -> Axes:
    ax = _weights(view.y_loadings, ax, "Response loadings", "Loading")
    ax.set_ylabel("Response")
    return ax


def pair(view: ComponentView, ax: Axes | None) -> Axes:
    ax, first = plots.axes(ax, 5.2, 4.8), "component 1 of the "
    ax.scatter(view.scores.iloc[:, 0], view.y_scores.iloc[:, 0], s=20, color=plots.BLUE)
    return plots.finish(ax, "Training rows", first + "features", first + "responses")


def fitted(view: ComponentView, ax: Axes | None) -> Axes:
    y, fitted = view.sample.y, view.fitted().to_numpy()
    name = view.response.names[0]
    if y.shape[1] > 1:
        mean, spread = y.mean(axis=0), y.std(axis=0, ddof=1)
        y, fitted, name = (y - mean) / spread, (fitted - mean) / spread, "responses, in SDs"
    return plots.observed_against_fitted(y.ravel(), fitted.ravel(), name, ax)
