"""The plots of a blend."""

import textwrap

from widefit._methods.blend.procedure import LEADING
from widefit._methods.blend.view import BlendView
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.wording import PER_SD

_TITLE_WIDTH = 60


def coefficients(view: BlendView, ax: Axes | None) -> Axes:
    """The largest effects, under the verdict on the signal."""
    effects = view.effects()
    ax = plots.dot_plot(effects, ax, "", PER_SD, view.response.name, LEADING)
    word, reason = view.verdict()
    text = f"The signal looks {word}: {reason}."
    if len(effects) > LEADING:
        text += f" T{view.concentration(LEADING)[1:]}."
    return plots.finish(ax, textwrap.fill(text, _TITLE_WIDTH), PER_SD, "Term")


def members(view: BlendView, ax: Axes | None) -> Axes:
    """Each member's weight in the average."""
    table = view.members
    ax = plots.axes(ax, height=plots.rows_height(len(table)))
    ax.barh(range(len(table)), table["weight"], color=plots.BLUE, height=0.6)
    plots.named_rows(ax, list(table.index))
    return plots.finish(ax, "Members of the blend", "Weight", "Member")


def tuning(view: BlendView, ax: Axes | None) -> Axes:
    """Each member's held-out loss as its lambda falls."""
    ax, table, handles = plots.axes(ax, 7.6), view.tuning, {}
    for k, (name, own) in enumerate(table.groupby("member", sort=False)):
        handles[name] = ax.plot(own["lam"], own["cv"], color=plots.PALETTE[k], linewidth=1.3)[0]
    best = table[table["best"]]
    handles["Chosen"] = plots.ring(ax, best["lam"], best["cv"])
    handles["No features"] = ax.axhline(view.model.members.null_loss, color=plots.GREY, ls=":")
    plots.legend(ax, list(handles.values()), list(handles))
    ax.set_xscale("log")
    ax.invert_xaxis()
    return plots.finish(ax, "Tuning", "Lambda, relative", "Cross-validated loss")
