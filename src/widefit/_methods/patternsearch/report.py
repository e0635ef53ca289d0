"""The summary of a pattern search."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from widefit._design.table import listing
from widefit._methods.patternsearch.factors import coding
from widefit._methods.patternsearch.space import MAX_PATTERNS
from widefit._report.summary import Block, Facts, Note, Tabular, count_of

if TYPE_CHECKING:
    from widefit._methods.patternsearch.result import PatternSearchFit

UNCONVERGED = (
    "The solver did not converge in some fit of the search, so the patterns and their estimates "
    "may be wrong. Raise `lam` or lower `order`."
)
CRITERIA = {"bgacv": "BGACV", "ebic": "extended BIC", "validation": "validation log loss"}
_CAVEAT = (
    "Each odds ratio compares subjects who have every factor of the pattern with those who do "
    "not, other patterns held fixed; the ratios multiply where patterns overlap. The patterns "
    "were selected on these same rows: intervals and p-values are not adjusted for selection, "
    "and overstate the evidence. scramble_test() gives p-values that allow for the search."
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


def blocks(fit: "PatternSearchFit") -> list[Block]:
    """The model, the coding, the tuning, and then whatever the reader must know."""
    terms = fit.tidy()
    parts: list[Block] = []
    if len(terms) > 1:
        parts.append(_patterns(fit, terms.iloc[1:]))
    else:
        parts.append(Note("No pattern was selected: the model gives everybody the same risk."))
    if len(terms) > 1 or len(fit._model.factors.columns) <= _MOST_CODINGS:
        parts.append(_codings(fit))
    parts.append(Facts(_facts(fit, terms)))
    return parts + [Note(text) for text in _notes(fit, terms)]


def _patterns(fit: "PatternSearchFit", terms: pd.DataFrame) -> Tabular:
    """A long name continues on further rows, so that its figures stay in view."""
    rows: list[list[Any]] = []
    shown = 0
    for k, (row, pattern) in enumerate(
        zip(terms.to_dict("records"), fit._model.search.final.patterns[1:], strict=True)
    ):
        lines = broken([str(fit._name(j)) for j in fit._model.term(pattern)], _LINE)
        lines[-1] += " (separated)" * row["separated"]
        p = row["pvalue_unadjusted"]
        figures = [
            row["subjects"],
            row["events"],
            ratio(row["odds_ratio"]),
            f"{ratio(row['or_low'])} to {ratio(row['or_high'])}",
            "<0.0001" if p < 0.0001 else f"{p:.4f}",
        ]
        rows += [[lines[0], *figures], *([line] + [None] * len(figures) for line in lines[1:])]
        shown = len(rows) if k < _MOST_PATTERNS else shown
    columns = ["pattern", "subjects", "events", "odds ratio", "95% CI", "p"]
    caption = f"Odds ratios of {count_of(len(terms), 'selected pattern')}"
    return Tabular(caption, pd.DataFrame(rows, columns=columns, dtype=object), rows=shown)


def _codings(fit: "PatternSearchFit") -> Tabular:
    factors, cells = fit._model.factors, fit._model.search.cells
    shown, caption = list(range(len(factors.columns))), "Coding of the risk factors"
    if len(shown) > _MOST_CODINGS:
        shown = fit._model.used
        caption += f" in the model ({len(shown):,} of {len(factors.columns):,})"
    rows = [
        (
            factors.names[j],
            *coding(fit._design, factors.columns[j]),
            int(cells.factors[j] @ cells.subjects),
        )
        for j in shown
    ]
    columns = ["factor", "counts as 1", "reference", "subjects"]
    return Tabular(caption, pd.DataFrame(rows, columns=columns), rows=60)


def _facts(fit: "PatternSearchFit", terms: pd.DataFrame) -> list[tuple[str, str]]:
    found, settings = fit._model.search, fit._procedure.settings
    variables = len(fit._model.factors.widths)
    reach = "of all orders" if found.order == variables else f"up to order {found.order}"
    if found.order < variables and settings.order is None:
        reach += f", the highest within the limit of {MAX_PATTERNS:,}"
    how = f"chosen by {'validation log loss' if found.rule.validation else 'GACV'}"
    how = "as given" if len(settings.lam or ()) == 1 else f"{how} among {len(found.path)}"
    odds = terms["odds_ratio"].iloc[0]
    factors = count_of(variables, "risk factor")
    return [
        ("Baseline", f"odds {ratio(odds)} (risk {odds / (1 + odds):.1%}) with no pattern"),
        ("Searched", f"{count_of(found.candidates, 'pattern')} of {factors}, {reach}"),
        ("Step 1", f"the lasso kept {len(fit.screened):,} at lam = {fit.lam:.3g}, {how}"),
        ("Step 2", f"deletion kept {len(terms) - 1:,}, chosen by {CRITERIA[found.rule.name]}"),
        fit._training_fact(),
    ]


def _notes(fit: "PatternSearchFit", terms: pd.DataFrame) -> list[str]:
    found, settings = fit._model.search, fit._procedure.settings
    notes = [] if found.converged else [UNCONVERGED]
    if len(found.path) > 1 and found.best == len(found.path) - 1:
        notes.append("Step 1 chose the smallest lambda that it tried; its score had not turned.")
    elif len(settings.lam or ()) > 1 and found.best == 0 and fit.screened:
        notes.append("Step 1 chose the largest lambda of the grid; a larger one may score better.")
    lowest = int(found.deletion.scores["bgacv"].argmin())
    if found.rule.guarded and lowest != found.deletion.chosen:
        kept = set(found.deletion.models[lowest].patterns)
        saved = [fit._pattern_name(p) for p in found.final.patterns if p not in kept]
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
    if recoding := fit._recoding:
        shorter = ", ".join(str(fit._pattern_name(p)) for p in recoding.model.patterns[1:])
        notes.append(
            f"Hint: {listing(fit.flip_hint)} may be coded the wrong way round. With 0 and 1 "
            f"swapped, a shorter model does as well, with no negative term for "
            f"{'it' if len(recoding.columns) == 1 else 'them'}: {shorter}."
        )
    return [*notes, _CAVEAT] if len(terms) > 1 else notes
