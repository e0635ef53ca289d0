"""The design that a `family` argument asks for, and the check that its response suits it."""

import numpy as np

from widefit._arguments import choice
from widefit._design.builders.design import Design
from widefit._design.inputs.table import listing
from widefit._design.study.response import Wanted
from widefit._engine.families import FAMILIES, Family, default_family
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, FormulaError, TooLargeError

_MOST_PAIRS = 10**6  # A set's rows times its cases.


def family_request(name: str, likelihoods: bool = False) -> Wanted:
    """The response that the family takes."""
    known = (key for key, family in FAMILIES.items() if family.is_likelihood or not likelihoods)
    family = FAMILIES.get(choice("family", name, ("auto", *known)))
    return "any" if family is None else family.form or family.response


def family_of(argument: str, design: Design) -> Family:
    """The family that is meant.

    For two classes the multinomial is the binomial, and within matched sets that is conditional.
    """
    sample, name = design.sample, design.response.name
    implied = argument in ("auto", "multinomial") or (argument, sample.kind) == (
        "binomial",
        "matched",
    )
    family = default_family(sample) if implied else FAMILIES[argument]
    if family.two_classes and sample.n_classes > 2:
        raise DataError(
            f"The {family.name} family needs two classes, but {name!r} has {sample.n_classes}: "
            f"{listing(design.response.levels)}. Use `family='multinomial'`."
        )
    if family.response != sample.kind:
        raise FormulaError(f"The {family.name} family takes no `strata(...)`. Use the binomial.")
    if sample.offset is not None and not family.takes_offset:
        takers = (key for key, own in FAMILIES.items() if own.takes_offset)
        raise FormulaError(
            f"The {family.name} family takes no `offset(...)`; {listing(takers, 9)} do."
        )
    counts = sample.kind == "numeric" and np.all((sample.y >= 0) & (sample.y % 1 == 0))
    if sample.offset is not None and argument == "auto" and counts:
        raise FormulaError(
            f"{name!r} looks like counts, so its `offset(...)` could be a log exposure or a term "
            "of the mean. Give `family='poisson'` or 'negbin' for the first, or 'gaussian'."
        )
    return family


def informative_rows(design: Design) -> tuple[Array, int]:
    """The places of the rows whose matched set has both classes, and the number of other sets."""
    sample, sets = design.sample, design.sample.stratum_codes
    sizes, cases = np.bincount(sets), np.bincount(sets, sample.y)
    if np.count_nonzero(mixed := (cases > 0) & (cases < sizes)) < 2:
        raise DataError("Fewer than two of the matched sets have both a case and a control.")
    means = np.bincount(sets, sample.unit_weights)[sets] / sizes[sets]
    if not np.allclose(means, sample.unit_weights):
        raise DataError(
            "The rows of a matched set must share their weight, as the set counts once."
        )
    if (sizes * cases).max() > _MOST_PAIRS:
        raise TooLargeError(
            f"A set of {sizes[(sizes * cases).argmax()]:,} rows is too large for the exact "
            "conditional likelihood, and needs none. Make the factor a term, and name it in `keep`."
        )
    return np.flatnonzero(mixed[sets]), int(np.count_nonzero(sizes) - mixed.sum())
