"""The design that a `family` argument asks for, and the check that its response suits it."""

from widefit._arguments import choice
from widefit._design.builders.design import Design
from widefit._design.inputs.table import listing
from widefit._design.study.response import Wanted
from widefit._engine.families import FAMILIES, Family, default_family
from widefit._errors import DataError


def family_request(name: str, likelihoods: bool = False) -> tuple[Wanted, bool]:
    """The response that the family takes, and whether it takes an offset."""
    known = (key for key, family in FAMILIES.items() if family.is_likelihood or not likelihoods)
    family = FAMILIES.get(choice("family", name, ("auto", *known)))
    return ("any", False) if family is None else (family.response, family.takes_offset)


def family_of(argument: str, design: Design) -> Family:
    """The family that is meant. For two classes, the multinomial is the binomial."""
    sample, name = design.sample, design.response.name
    family = default_family(sample) if argument in ("auto", "multinomial") else FAMILIES[argument]
    if family.two_classes and sample.n_classes > 2:
        raise DataError(
            f"The {family.name} family needs two classes, but {name!r} has {sample.n_classes}: "
            f"{listing(design.response.levels)}. Use `family='multinomial'`."
        )
    for part in filter(None, (sample, sample.validation)) if family.counts else ():
        odd = part.y[(part.y < 0) | (part.y % 1 != 0)]
        if odd.size:
            fault = "negative" if odd.min() < 0 else "fractional"
            raise DataError(
                f"The {family.name} family needs counts, but {name!r} has the {fault} value "
                f"{odd.min():g}. For rates, give the counts and `offset(log(exposure))`."
            )
    return family
