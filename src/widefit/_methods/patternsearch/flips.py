"""Looks for risk factors that are coded the wrong way round (Shi et al. 2006, Appendix D)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from widefit._methods.patternsearch.cells import Cells
from widefit._methods.patternsearch.deletion import Refit
from widefit._methods.patternsearch.search import Deletion, PatternSteps, delete


@dataclass(frozen=True, eq=False)
class Recoding:
    """The columns to reverse, and the shorter model that results."""

    columns: list[int]
    model: Refit


def find_recoding(fit: PatternSteps, reversible: Sequence[bool]) -> Recoding | None:
    """Reversals that shorten the model, score as well, and leave their patterns all positive."""
    current: Deletion = fit.deletion
    flipped: list[int] = []
    while True:
        suspects = sorted(j for j in _negative(current.final) if reversible[j] and j not in flipped)
        options = []
        for j in suspects:
            if (option := _reversed(fit, current, flipped, j)) is not None:
                options.append((len(option.final.patterns), j, option))
        if not options:
            break
        _, column, current = min(options, key=lambda option: option[:2])
        flipped.append(column)
    if not flipped or _negative(current.final).intersection(flipped):
        return None
    return Recoding(sorted(flipped), current.final)


def _negative(model: Refit) -> set[int]:
    """The risk factors of the patterns with a negative coefficient."""
    patterns = compress(model.patterns, model.coef < 0)
    return {j for pattern in patterns for j in pattern if j >= 0}


def _reversed(
    fit: PatternSteps, current: Deletion, flipped: list[int], column: int
) -> Deletion | None:
    """Step 2 with one more column reversed, if that gives a shorter model which is no worse."""
    held = set(current.final.patterns)
    # As a pattern S x becomes S - S (1 - x), these span the present model.
    parents = {tuple(j for j in pattern if j != column) for pattern in held if column in pattern}
    if not (parents & held) - {()}:  # Nothing can cancel.
        return None
    columns, rule = [*flipped, column], fit.rule
    if rule.validation:
        rule = replace(rule, validation=_flip(rule.validation, columns))
    patterns = list(held | parents)
    option = delete(_flip(fit.cells, columns), patterns, np.zeros(len(patterns)), rule)
    # The extended BIC is the judge, as a held-out loss would by chance favour either.
    no_worse = option.scores["ebic"][option.chosen] <= current.scores["ebic"][current.chosen]
    return option if no_worse and len(option.final.patterns) < len(held) else None


def _flip(cells: Cells, columns: list[int]) -> Cells:
    factors = cells.factors.copy()
    factors[columns] ^= 1
    return replace(cells, factors=factors)
