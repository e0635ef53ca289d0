"""The shared look of plots, and the plots that several methods draw."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, then three of Tol's: distinct under colour blindness.
PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00",
    "#56B4E9", "#000000", "#882255", "#999933", "#332288",
)  # fmt: skip
BLUE, RED, GREEN = PALETTE[:3]
GREY = "#9A9A9A"
MARKERS = "os^DvP*X<>h"


def style(k: int) -> dict[str, Any]:
    """The colour and marker of the k-th series."""
    return {"color": PALETTE[k % len(PALETTE)], "marker": MARKERS[k % len(MARKERS)]}


def label(name: Any, width: int = 32) -> str:
    """A user's name as plot text: never mathematics, and shortened in the middle if long."""
    text = " ".join(str(name).splitlines())
    if len(text) > width:
        text = text[: width // 2] + "…" + text[len(text) - (width - 1) // 2 :]
    return text.replace("$", r"\$")


def axes(ax: "Axes | None", width: float = 6.8, height: float = 4.4) -> "Axes":
    """The user's axes, or new ones in widefit's style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new = plt.subplots(figsize=(width, height), layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    return new


def finish(ax: "Axes", title: str, x: str, y: str) -> "Axes":
    """Title and label the axes. Pass users' names through `label` first."""
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y)
    return ax


def legend(ax: "Axes", handles: Sequence[Any], names: Sequence[Any], title: Any = None) -> None:
    """A legend beside the axes, where it hides no data."""
    shown = ax.legend(
        handles,
        ["-"] * len(handles),  # Set below: matplotlib drops labels that start with "_".
        title=None if title is None else label(title),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        alignment="left",
    )
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(label(name))


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def say(ax: "Axes", message: str) -> None:
    """Write in the middle of axes that have nothing to show."""
    ax.text(0.5, 0.5, message, ha="center", va="center", color="#555555", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def named_rows(ax: "Axes", names: Sequence[Any]) -> None:
    """Name the rows 0, 1, ... of a dot plot, from the top down."""
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)


def rows_height(count: int) -> float:
    """The height in inches of a plot with this many named rows."""
    return max(2.8, 1.3 + 0.22 * count)


def dot_plot(
    values: pd.Series | pd.DataFrame,
    ax: "Axes | None",
    title: str,
    x: str,
    series: Hashable = None,
    most: int = 25,
) -> "Axes":
    """A row for each term, largest first; a frame's columns are series, with the title `series`."""
    frame = values.to_frame() if isinstance(values, pd.Series) else values
    order = np.argsort(-np.abs(frame.to_numpy(dtype=float)).max(axis=1), kind="stable")
    shown = frame.iloc[order[:most]]
    ax = axes(ax, height=rows_height(len(shown)))
    if len(shown) < len(frame):
        title += f" (largest {len(shown)} of {len(frame):,})"
    if shown.empty:
        say(ax, "No term was selected")
        return finish(ax, title, x, "Term")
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
    y: Array, fitted: Array, name: Hashable, ax: "Axes | None", title: str = "Training rows"
) -> "Axes":
    """The response against its fitted values."""
    ax = axes(ax, 5.2, 4.8)
    ax.scatter(fitted, y, s=16, color=BLUE, alpha=0.7, linewidths=0)
    middle = float(np.mean(y))
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=1)
    return finish(ax, title, f"Fitted {label(name)}", f"Observed {label(name)}")


def scores_by_class(
    scores: pd.DataFrame,
    codes: Array,
    levels: Sequence[Any],
    name: Hashable,
    ax: "Axes | None",
    title: str = "Training rows by class",
) -> "Axes":
    """The first two columns of scores, marked by class; or one, in a strip for each class."""
    ax = axes(ax)
    if not scores.shape[1]:
        say(ax, "No term was selected")
        return finish(ax, title, "Score", label(name))
    first, two = scores.iloc[:, 0].to_numpy(), scores.shape[1] > 1
    spread = (np.arange(len(codes)) * 0.618034 % 1 - 0.5) * 0.5  # Even, and needs no seed.
    second = scores.iloc[:, 1].to_numpy() if two else codes + spread
    handles = [
        ax.scatter(first[codes == k], second[codes == k], s=20, alpha=0.8, linewidths=0, **style(k))
        for k in range(len(levels))
    ]
    if two:
        legend(ax, handles, levels, name)
    else:
        named_rows(ax, levels)
    return finish(ax, title, label(scores.columns[0]), label(scores.columns[1] if two else name))
