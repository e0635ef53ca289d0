"""The summary of a pattern search."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from widefit._design.inputs.table import listing
from widefit._methods.patternsearch.factors import coding
from widefit._methods.patternsearch.space import MAX_PATTERNS
from widefit._methods.patternsearch.view import PatternSearchView
from widefit._report.summary import Block, Facts, Note, Tabular, count_of

CRITERIA = {"bgacv": "BGACV", "ebic": "extended BIC", "validation": "validation log loss"}
_CAVEAT = (
    "Each odds ratio compares subjects who have every factor of the pattern with those who do "
    "not, other patterns held fixed; the ratios multiply where patterns overlap. The patterns "
    "were selected on these same rows: intervals and p-values are not adjusted for selection, "
    "and overstate the evidence. confirm() gives valid odds ratios and intervals, and "
    "scramble_test() gives p-values that allow for the search."
)
_MOST_CODINGS = 25
_MOST_PATTERNS = 40
_LINE = 60


def ratio(value: float) -> str:
    """An odds ratio as journals print it."""
    if 0.1 <= value < 100:
        return f"{value:.2f}"
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.2g}"


def broken(factors: list[str], width: int) -> list[str]:
    """A pattern's name as lines of about `width` characters, each but the last ending in ":"."""
    lines = [""]
    for factor in factors:
        if lines[-1] and len(lines[-1]) + len(factor) > width:
            lines.append("")
        lines[-1] += f"{factor}:"
    return [*lines[:-1], lines[-1][:-1]]


def blocks(view: PatternSearchView) -> list[Block]:
    """The model, the coding, the tuning, and then whatever the reader must know."""
    terms = view.tidy()
    covariates, patterns = terms.iloc[1 : view.fixed], terms.iloc[view.fixed :]
    parts: list[Block] = []
    if len(patterns):
        parts.append(_patterns(view, patterns))
    elif len(covariates):
        parts.append(Note("No pattern was selected: none adds to the covariates."))
    else:
        parts.append(Note("No pattern was selected: the model gives everybody the same risk."))
    if len(covariates):
        parts.append(_covariates(covariates))
    if len(patterns) or len(view.model.factors.columns) <= _MOST_CODINGS:
        parts.append(_codings(view))
    parts.append(Facts(_facts(view, terms)))
    return parts + [Note(text) for text in _notes(view, terms)]


def _patterns(view: PatternSearchView, terms: pd.DataFrame) -> Tabular:
    """A long name continues on further rows, so that its figures stay in view."""
    rows: list[list[Any]] = []
    shown = 0
    for k, (row, pattern) in enumerate(
        zip(terms.to_dict("records"), view.model.final.patterns[view.fixed :], strict=True)
    ):
        lines = broken([str(view.name(j)) for j in view.model.term(pattern)], _LINE)
        lines[-1] += " (separated)" * row["separated"]
        figures = [row["subjects"], row["events"], *_estimate(row)]
        rows += [[lines[0], *figures], *([line] + [None] * len(figures) for line in lines[1:])]
        shown = len(rows) if k < _MOST_PATTERNS else shown
    columns = ["pattern", "subjects", "events", "odds ratio", "95% CI", "p"]
    kind = "Adjusted odds ratios" if view.fixed > 1 else "Odds ratios"
    caption = f"{kind} of {count_of(len(terms), 'selected pattern')}"
    return Tabular(caption, pd.DataFrame(rows, columns=columns, dtype=object), rows=shown)


def _estimate(row: dict[Any, Any]) -> list[str]:
    p, interval = row["pvalue_unadjusted"], f"{ratio(row['or_low'])} to {ratio(row['or_high'])}"
    return [ratio(row["odds_ratio"]), interval, "<0.0001" if p < 0.0001 else f"{p:.4f}"]


def _covariates(terms: pd.DataFrame) -> Tabular:
    rows = [
        [str(row["term"]) + " (separated)" * row["separated"], *_estimate(row)]
        for row in terms.to_dict("records")
    ]
    table = pd.DataFrame(rows, columns=["covariate", "odds ratio", "95% CI", "p"], dtype=object)
    return Tabular(
        "Odds ratios of the covariates, for one unit of each", table, rows=_MOST_PATTERNS
    )


def _codings(view: PatternSearchView) -> Tabular:
    factors, x = view.model.factors, view.sample.x
    shown, caption = list(range(len(factors.columns))), "Coding of the risk factors"
    if len(shown) > _MOST_CODINGS:
        shown = view.model.used
        caption += f" in the model ({len(shown):,} of {len(factors.columns):,})"
    rows = [
        (
            factors.names[j],
            *coding(view.design, factors.columns[j]),
            np.count_nonzero(x[:, factors.columns[j]]),
        )
        for j in shown
    ]
    columns = ["factor", "counts as 1", "reference", "subjects"]
    return Tabular(caption, pd.DataFrame(rows, columns=columns), rows=60)


def _facts(view: PatternSearchView, terms: pd.DataFrame) -> list[tuple[str, str]]:
    found, settings = view.model.search, view.procedure.settings
    variables = len(view.model.factors.widths)
    reach = "of all orders" if found.order == variables else f"up to order {found.order}"
    if found.order < variables and settings.order is None:
        reach += f", the highest within the limit of {MAX_PATTERNS:,}"
    how = f"chosen by {'validation log loss' if found.rule.validation else 'GACV'}"
    how = "as given" if len(settings.lam or ()) == 1 else f"{how} among {len(found.path)}"
    model, kept = found.final, len(terms) - view.fixed
    odds, risk = np.exp(model.coef[0]), expit(model.coef[0])  # Its covariates are centred.
    where = ", at the covariates' means" * (view.fixed > 1)
    factors = count_of(variables, "risk factor")
    return [
        ("Baseline", f"odds {ratio(odds)} (risk {risk:.1%}) with no pattern{where}"),
        ("Searched", f"{count_of(found.candidates, 'pattern')} of {factors}, {reach}"),
        ("Step 1", f"the lasso kept {len(view.screened):,} at lam = {view.lam:.3g}, {how}"),
        ("Step 2", f"deletion kept {kept:,}, chosen by {CRITERIA[found.rule.name]}"),
        *_design_facts(view),
        view.training_fact(),
    ]


def _design_facts(view: PatternSearchView) -> list[tuple[str, str]]:
    sample = view.sample
    if sample.weights is None and sample.groups is None:
        return []
    size = f"{view.model.search.cells.n:,.0f} of {view.nobs:,} rows, which both steps' scores count"
    errors = "sandwich" if sample.groups is None else "cluster-robust, by subject"
    return [("Effective size", size), ("Intervals", errors)]


def _notes(view: PatternSearchView, terms: pd.DataFrame) -> list[str]:
    found, settings = view.model.search, view.procedure.settings
    notes = view.warnings()
    if len(found.path) > 1 and found.best == len(found.path) - 1:
        notes.append("Step 1 chose the smallest lambda that it tried; its score had not turned.")
    elif len(settings.lam or ()) > 1 and found.best == 0 and view.screened:
        notes.append("Step 1 chose the largest lambda of the grid; a larger one may score better.")
    lowest = int(found.deletion.scores["bgacv"].argmin())
    if found.rule.guarded and lowest != found.deletion.chosen:
        kept = set(found.deletion.models[lowest].patterns)
        saved = [view.pattern_name(p) for p in found.final.patterns if p not in kept]
        notes.append(
            f"BGACV alone would also delete {listing(saved)}, as it charges heavily for risks near "
            "0 or 1. Deletion stopped earlier, as the stricter extended BIC keeps more."
        )
    if terms["separated"].any():
        notes.append(
            f"Separation: the data put no bound on the odds ratio of "
            f"{listing(terms['term'][terms['separated']])}, as some subjects all have the same "
            "outcome. Half an event and half a non-event (a log-F(1, 1) prior) keep each such "
            "estimate finite, so read its size with care. Its p-value is from the likelihood ratio."
        )
    if recoding := view.recoding:
        shorter = ", ".join(
            str(view.pattern_name(p)) for p in recoding.model.patterns[view.fixed :]
        )
        notes.append(
            f"Hint: {listing(view.flip_hint)} may be coded the wrong way round. With 0 and 1 "
            f"swapped, a shorter model does as well, with no negative term for "
            f"{'it' if len(recoding.columns) == 1 else 'them'}: {shorter}."
        )
    return [*notes, _CAVEAT] if len(terms) > view.fixed else notes
