"""The plots of a pattern search."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from widefit._methods.patternsearch.report import CRITERIA, broken, ratio
from widefit._methods.patternsearch.view import PatternSearchView
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import count_of

_LINE = 36


def pattern_labels(names: Iterable[Any]) -> list[str]:
    """Patterns' names, broken between factors: shortening them would hide which those are."""
    patterns = [str(name).split(":") for name in names]
    short = iter(plots.labels([part for parts in patterns for part in parts], _LINE))
    return ["\n".join(broken([next(short) for _ in parts], _LINE)) for parts in patterns]


def coefficients(view: PatternSearchView, ax: Axes | None) -> Axes:
    """The final model's odds ratios, as a forest plot."""
    terms = view.tidy().iloc[view.fixed :]
    return _intervals(terms.assign(kept=True), ax, "Selected patterns", numbers=True)


def screened(view: PatternSearchView, ax: Axes | None) -> Axes:
    """The first model of step 2, with the patterns that stay marked: the paper's Figure 3."""
    found = view.model.search
    first = view.model.study.reported(found.deletion.models[0], view.sample, view.model.factors)
    terms = view.table(first).assign(kept=[p in found.final.patterns for p in first.patterns])
    return _intervals(
        terms.iloc[view.fixed :], ax, "Patterns after step 1, refitted", numbers=False
    )


def _intervals(terms: pd.DataFrame, ax: Axes | None, title: str, numbers: bool) -> Axes:
    if len(terms) > plots.MOST_ROWS:
        title += f" ({plots.MOST_ROWS} of {len(terms):,})"
        ranked = terms.sort_values(["kept", "pvalue_unadjusted"], ascending=[False, True])
        terms = ranked.head(plots.MOST_ROWS).sort_index()
    names = pattern_labels(terms["term"])
    heights = np.array([1 + 0.7 * name.count("\n") for name in names])
    ax = plots.axes(ax, 8.0, plots.rows_height(round(heights.sum())) + 0.3)
    axis = "Odds ratio and 95% interval,\nnot adjusted for selection"
    if terms.empty:
        return plots.blank(ax, "No pattern was selected", title, axis, "Pattern")
    rows, handles = np.cumsum(heights) - heights / 2, {}
    ax.axvline(1, color=plots.GREY, linewidth=0.8)
    kinds = (True, "Kept", plots.BLUE, "s"), (False, "Deleted", plots.GREY, "o")
    for kept, name, color, marker in kinds:
        part, at = terms[terms["kept"] == kept], rows[terms["kept"] == kept]
        if len(part):
            ax.hlines(at, part["or_low"], part["or_high"], color=color, linewidth=1.5)
            handles[name] = ax.plot(part["odds_ratio"], at, marker, color=color, markersize=5)[0]
    ax.set_xscale("log")
    low, high = min(terms["or_low"].min(), 1) / 1.2, max(terms["or_high"].max(), 2) * 1.2
    ax.set_xlim(low, high)
    plots.plain_log_ticks(ax.xaxis, high / low)
    plots.named_rows(ax, [""] * len(names))
    ax.set_yticks(rows, names)
    plots.make_room(ax, names)
    ax.set_ylim(heights.sum() + 0.1, -0.1)
    if numbers:
        values = terms[["odds_ratio", "or_low", "or_high"]].to_numpy()
        for row, value, marked in zip(rows.tolist(), values, terms["separated"], strict=True):
            text = "{} ({} to {})".format(*map(ratio, value)) + ", separated" * marked
            place = ax.get_yaxis_transform()
            ax.text(1.02, row, text, transform=place, va="center", fontsize="small")
    else:
        plots.legend(ax, list(handles.values()), list(handles), "In step 2")
    return plots.finish(ax, title, axis, "Pattern")


def tuning(view: PatternSearchView, ax: Axes | None) -> Axes:
    """The score of step 1 along the path."""
    table = view.tuning
    score, name = (
        ("validation", "Validation log loss") if "validation" in table else ("gacv", "GACV")
    )
    ax = _curve(table, "lam", score, ax)
    ax.set_xscale("log")
    low, high = table["lam"].min() / 1.6, table["lam"].max() * 1.6
    ax.set_xlim(high, low)
    plots.plain_log_ticks(ax.xaxis, (high / low) ** 1.3)
    return plots.finish(ax, "Step 1: choice of lambda", "Lambda (more patterns to the right)", name)


def deletion(view: PatternSearchView, ax: Axes | None) -> Axes:
    """The score of step 2 as patterns are deleted."""
    score = view.model.search.rule.name
    ax = _curve(view.deletion, "n_terms", score, ax)
    plots.whole_ticks(ax.xaxis)
    name = CRITERIA[score][0].upper() + CRITERIA[score][1:]
    return plots.finish(ax, "Step 2: backward deletion", "Patterns in the model", name)


def _curve(table: pd.DataFrame, x: str, y: str, ax: Axes | None) -> Axes:
    size = count_of(table.loc[table["chosen"], "n_terms"].iloc[0], "pattern")
    return plots.tuning_curve(table[x], table[y], table["chosen"], ax, f"Chosen: {size}")
