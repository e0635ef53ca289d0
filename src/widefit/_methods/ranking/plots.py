"""The plots of a ranking: Figures 6, 1 and 5 of the paper, and the best features."""

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._methods.ranking import scrambled
from widefit._methods.ranking.view import RankingView
from widefit._report import plots
from widefit._report.plots import Axes

_MOST_POINTS = 3000
_NOTHING = "No feature varies"


def losses(view: RankingView, ax: Axes | None) -> Axes:
    """The sorted losses against those under scrambled labels."""
    ax, fits, size = plots.axes(ax), view.model.fits, view.model.size
    p = len(fits.order)
    texts = "Observed against scrambled losses", "Sorted loss under scrambled labels", "Sorted loss"
    if not p:
        return plots.blank(ax, _NOTHING, *texts)
    observed, reference = fits.loss[fits.order], scrambled.expected(view.null_losses, p)
    # The best features stand apart, and the rest merge into a line that needs few points.
    shown = np.unique(np.geomspace(1, p, _MOST_POINTS).round().astype(int) - 1)
    line = ax.axline((fits.null, fits.null), slope=1, color="black", linewidth=0.8)
    handles, names = [], []
    for name, at, color in (
        (f"Selected ({size:,})", shown[shown < size], plots.BLUE),
        (f"Not selected ({p - size:,})", shown[shown >= size], plots.GREY),
    ):
        if at.size:
            handles.append(ax.scatter(reference[at], observed[at], s=12, color=color, linewidths=0))
            names.append(name)
    plots.legend(ax, [*handles, line], [*names, "No signal"])
    return plots.finish(ax, *texts)


def _density(pvalues: Array, bins: int) -> Array:
    return np.histogram(pvalues, bins, (0, 1), density=True)[0]


def pvalues(view: RankingView, ax: Axes | None) -> Axes:
    """The density of the p-values beside that under scrambled labels, with the excess shaded."""
    ax, fits = plots.axes(ax), view.model.fits
    if not len(fits.order):
        return plots.blank(ax, _NOTHING, "Marginal p-values", "p-value", "Density")
    bins = int(np.clip(np.sqrt(len(fits.order)) / 2, 5, 40))
    edges = np.linspace(0, 1, bins + 1)
    observed, reference = (_density(own, bins) for own in view.compared())
    share, level = view.excess()
    upper = np.where(edges[:-1] < level, np.maximum(observed, reference), reference)
    handles = [
        ax.stairs(observed, edges, baseline=None, color=plots.RED, linewidth=1.6),
        ax.stairs(reference, edges, baseline=None, color=plots.BLUE, linestyle="--"),
        ax.stairs(
            upper, edges, baseline=reference, fill=True, color=plots.RED, alpha=0.2, linewidth=0
        ),
    ]
    plots.legend(
        ax,
        handles,
        ["Observed", "Scrambled labels" if view.sample.groups is None else "Noise", "Excess"],
    )
    ax.set(xlim=(0, 1), ylim=(0, 1.08 * max(observed.max(), reference.max())))
    title = f"Marginal p-values: an excess of {share:.1%} of the features"
    return plots.finish(ax, title, "p-value", "Density")


def tuning(view: RankingView, ax: Axes | None) -> Axes:
    """The cross-validated error against the number of features."""
    from matplotlib.ticker import PercentFormatter

    size, curve = view.model.size, view.error_curve()
    sizes = curve["size"]
    ax = plots.tuning_curve(sizes, curve["cv_error"], sizes == size, ax, f"Selected ({size:,})")
    ax.set(xscale="log", ylim=(0, max(1.1 * curve["cv_error"].max(), 0.05)))
    plots.plain_log_ticks(ax.xaxis, sizes.max())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"Error against model size: {plots.label(view.classifier_name())}"
    return plots.finish(ax, title, "Best-ranked features used", "Cross-validated error")


def ranking(view: RankingView, ax: Axes | None) -> Axes:
    """How far each of the best features lowers the loss."""
    gains = view.model.fits.null - view.ranking["loss"].head(plots.MOST_ROWS)
    ax = plots.dot_plot(gains, ax, "Best-ranked features", "Fall in mean loss")
    ax.set_ylabel("Feature")
    return ax
