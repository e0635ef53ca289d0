"""The shared look of plots, and the plots that several methods draw."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import pandas as pd

from widefit._engine.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # matplotlib loads when the first plot is drawn.

# Okabe and Ito's colours, then three of Tol's: distinct under colour blindness.
PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00",
    "#56B4E9", "#000000", "#882255", "#999933", "#332288",
)  # fmt: skip
BLUE, RED = PALETTE[:2]
GREY = "#9A9A9A"
MARKERS = "os^DvP*X<>h"
MOST_ROWS = 25
_SHORT_RANGE = 300  # A logarithmic axis whose ends differ by less has ticks at 1, 2 and 5.

_OWN: "WeakSet[Axes]" = WeakSet()  # Axes made here, whose figures may be resized.


def style(k: int) -> dict[str, Any]:
    """The colour and marker of the k-th series."""
    return {"color": PALETTE[k % len(PALETTE)], "marker": MARKERS[k % len(MARKERS)]}


def label(name: Any, width: int = 32) -> str:
    """A user's name as plot text: never mathematics, and shortened in the middle if long."""
    text = " ".join(str(name).splitlines())
    if len(text) > width:
        text = text[: width // 2] + "…" + text[len(text) - (width - 1) // 2 :]
    return text.replace("$", r"\$")


def labels(names: Iterable[Any], width: int = 32) -> list[str]:
    """`label` for each name. Names that would shorten alike show the part where they differ."""
    texts = [str(name) for name in names]
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        alike.setdefault(label(text, width), []).append(text)
    short = {group[0]: shown for shown, group in alike.items()}
    for group in (group for group in alike.values() if len(group) > 1):
        head = width // 2
        differs = (len(set(letters)) > 1 for letters in zip_longest(*group))
        start = max(list(differs).index(True) - 6, head)
        for text in group:
            end = start + width - head - 2
            part = text[:head] + "…" * (start > head) + text[start:end] + "…" * (end < len(text))
            short[text] = label(part, width)
    shown = list(short.values())
    return [short[t] if shown.count(short[t]) == 1 else label(t, len(t)) for t in texts]


def axes(ax: Axes | None, width: float = 6.8, height: float = 4.4) -> Axes:
    """The user's axes, or new ones in widefit's style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new = plt.subplots(figsize=(width, height), layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    _OWN.add(new)
    return new


def make_room(ax: Axes, texts: Iterable[str], free: int = 14) -> None:
    """Widen a figure made here for text beside the axes, lest long names squeeze the data."""
    longest = max((len(line) for text in texts for line in text.splitlines()), default=0)
    if ax in _OWN and longest > free:
        figure: Any = ax.figure
        figure.set_figwidth(figure.get_figwidth() + 0.07 * (longest - free))


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Title and label the axes. Pass users' names through `label` first."""
    from matplotlib.ticker import LogFormatter

    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y)
    ends, by_powers = ax.get_xlim(), isinstance(ax.xaxis.get_major_formatter(), LogFormatter)
    # Over a short range matplotlib labels the minor ticks too, and their powers of ten collide.
    if by_powers and max(ends) < _SHORT_RANGE * min(ends):
        plain_log_ticks(ax.xaxis, max(ends) / min(ends))
    return ax


def legend(
    ax: Axes, handles: Sequence[Any], names: Sequence[Any], title: Any = None, ready: bool = False
) -> None:
    """A legend beside the axes, where it hides no data. `ready` names are plot text already."""
    texts = list(names) if ready else labels(names)
    shown = ax.legend(
        handles,
        ["-"] * len(handles),  # Set below: matplotlib drops labels that start with "_".
        title=None if title is None else label(title),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
    )
    for entry, text in zip(shown.get_texts(), texts, strict=True):
        entry.set_text(text)
    make_room(ax, [*texts, shown.get_title().get_text()])


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def plain_log_ticks(axis: Any, span: float) -> None:
    """Label a logarithmic axis, whose ends differ by the factor `span`, in plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < _SHORT_RANGE else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def jitter(count: int) -> Array:
    """Offsets within a quarter of zero that spread points evenly, and need no seed."""
    return (np.arange(count) * 0.618034 % 1 - 0.5) * 0.5


def ring(ax: Axes, x: Any, y: Any) -> Any:
    """Mark the point that tuning chose."""
    look: dict[str, Any] = {"color": "black", "markerfacecolor": "none", "markersize": 10}
    return ax.plot(x, y, "o", clip_on=False, zorder=3, **look)[0]


def tuning_curve(
    x: pd.Series, y: pd.Series, chosen: pd.Series, ax: Axes | None, name: str = "Chosen"
) -> Axes:
    """A score along one setting, with a ring around the choice."""
    ax = axes(ax)
    ax.plot(x, y, "o-", color=BLUE, markersize=4, clip_on=False)
    if chosen.any():
        legend(ax, [ring(ax, x[chosen], y[chosen])], [name])
    return ax


def blank(ax: Axes, message: str, title: str, x: str, y: str) -> Axes:
    """`finish` for axes that have nothing to show, with a message in their middle."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color="#555555", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return finish(ax, title, x, y)


def named_rows(ax: Axes, names: Sequence[Any]) -> None:
    """Name the rows 0, 1, ... of a dot plot, from the top down."""
    # A product needs all of its factors to be told from the others.
    texts = labels(names, 64 if any(":" in str(name) for name in names) else 32)
    ax.set_yticks(range(len(names)), texts, fontsize="small")
    make_room(ax, texts)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)


def rows_height(count: int) -> float:
    """The height in inches of a plot with this many named rows."""
    return max(2.8, 1.3 + 0.22 * count)


def dot_plot(
    values: pd.Series | pd.DataFrame,
    ax: Axes | None,
    title: str,
    x: str,
    series: Hashable = None,
    most: int = MOST_ROWS,
) -> Axes:
    """A row for each term, largest first; a frame's columns are series, with the title `series`."""
    frame = values.to_frame() if isinstance(values, pd.Series) else values
    order = np.argsort(-np.abs(frame.to_numpy(dtype=float)).max(axis=1), kind="stable")
    return dot_rows(frame.iloc[order[:most]], len(frame), ax, title, x, series)


def dot_rows(
    shown: pd.DataFrame, total: int, ax: Axes | None, title: str, x: str, series: Hashable = None
) -> Axes:
    """The dot plot of these rows, in their order, out of `total`. A missing value has no dot."""
    ax = axes(ax, height=rows_height(max(shown.shape)))  # The legend needs its rows too.
    if len(shown) < total:
        title += f" (largest {len(shown)} of {total:,})"
    if shown.empty:
        return blank(ax, "No term was selected", title, x, "Term")
    rows, several = np.arange(len(shown)), shown.shape[1] > 1
    ax.axvline(0, color=GREY, linewidth=0.8)
    if not several:
        ax.hlines(rows, 0, shown.iloc[:, 0], color=BLUE, linewidth=1.2)
    handles = [
        ax.plot(shown.iloc[:, k], rows, linestyle="", markersize=5, **style(k))[0]
        for k in range(shown.shape[1])
    ]
    if several:
        legend(ax, handles, list(shown.columns), series)
    named_rows(ax, list(shown.index))
    return finish(ax, title, x, "Term")


def observed_against_fitted(
    y: Array,
    fitted: Array,
    name: Hashable,
    ax: Axes | None,
    title: str = "Training rows",
    axis: str = "Fitted",
) -> Axes:
    """The response against its fitted values."""
    ax = axes(ax, 5.2, 4.8)
    ax.scatter(fitted, y, s=16, color=BLUE, alpha=0.7, linewidths=0)
    middle = float(np.mean(y))
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=1)
    return finish(ax, title, f"{axis} {label(name)}", f"Observed {label(name)}")


def scores_by_class(
    scores: pd.DataFrame,
    codes: Array,
    levels: Sequence[Any],
    name: Hashable,
    ax: Axes | None,
    title: str = "Training rows by class",
) -> Axes:
    """The first two columns of scores, marked by class; or one, in a strip for each class."""
    ax = axes(ax)
    if not scores.shape[1]:
        return blank(ax, "No term was selected", title, "Score", label(name))
    first, two = scores.iloc[:, 0].to_numpy(), scores.shape[1] > 1
    second = scores.iloc[:, 1].to_numpy() if two else codes + jitter(len(codes))
    handles = [
        ax.scatter(first[codes == k], second[codes == k], s=20, alpha=0.8, linewidths=0, **style(k))
        for k in range(len(levels))
    ]
    if two:
        legend(ax, handles, levels, name)
    else:
        named_rows(ax, levels)
    return finish(ax, title, label(scores.columns[0]), label(scores.columns[1] if two else name))
