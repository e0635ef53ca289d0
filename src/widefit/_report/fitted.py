"""The pictures of the training rows, which all methods share."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._report import plots
from widefit._report.curves import within_sets
from widefit._report.plots import Axes


def fitted(view: Any, ax: Axes | None) -> Axes:
    """The training rows: observed against fitted, the link by class, or survival by risk."""
    y, response = view.sample.y, view.response
    if response.kind == "survival":
        return _survival(view, ax)
    if response.kind == "matched":
        return within_sets(view.sample, view.training.link, response, ax, "Training rows")
    if response.kind != "classes":
        return plots.observed_against_fitted(y, view.fitted().to_numpy(), response.name, ax)
    link = view.fitted("link").to_numpy()
    if link.ndim == 1:
        scores = pd.DataFrame({"Linear predictor": link})
    else:
        left, sizes, _ = np.linalg.svd(link - link.mean(axis=0), full_matrices=False)
        names = [f"{which} axis of the class scores" for which in ("First", "Second")]
        scores = pd.DataFrame(left[:, :2] * sizes[:2], columns=names)
    return plots.scores_by_class(scores, y, list(response.levels), response.name, ax)


def scores(view: Any, ax: Axes | None) -> Axes:
    """The training rows' first two scores, marked by the response if there is just one."""
    values, response, y = view.scores, view.response, view.sample.y
    if response.kind == "classes":
        return plots.scores_by_class(values, y, list(response.levels), response.name, ax)
    ax, numeric, name = plots.axes(ax), response.kind == "numeric", plots.label(response.name)
    if values.shape[1] == 1:
        values[name if numeric else "Row"], numeric = y if numeric else np.arange(len(y)) + 1, False
    points = ax.scatter(values.iloc[:, 0], values.iloc[:, 1], s=20, c=y if numeric else plots.BLUE)
    if numeric:
        ax.figure.colorbar(points, ax=ax, label=name)
    return plots.finish(ax, "Training rows", *values.columns[:2])


def _survival(view: Any, ax: Axes | None) -> Axes:
    ax, title, link = plots.axes(ax), "Fitted survival curves", view.log_hazards()[0]
    order, times = np.argsort(link), np.unique(view.baseline.times)
    if (strata := view.sample.strata) is not None:
        order = order[strata[order] == np.bincount(strata).argmax()]
        title += ", in the largest stratum"
    shares, handles = (0.1, 0.5, 0.9) if view.selected else (0.5,), []
    for share, color in zip(shares, (plots.BLUE, plots.GREY, plots.RED), strict=False):
        row = order[[int(share * len(order))]]
        curve = view.baseline.survival(link[row], view.sample.stratum_codes[row], times)
        handles += ax.step(np.append(0, times), np.append(1, curve), where="post", color=color)
    plots.legend(ax, handles, [f"{share:.0%}" for share in shares], "Percentile of risk")
    ax.set_ylim(0, 1.02)
    return plots.finish(ax, title, "Time", "Probability of surviving")
