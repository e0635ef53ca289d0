"""The family of a response, and the check that the response suits it."""

from widefit._design.builders.design import Design
from widefit._design.inputs.table import listing
from widefit._errors import DataError


def family_of(family: str, design: Design) -> str:
    """The family that is meant by this `family` argument."""
    sample, name = design.sample, design.response.name
    if family == "auto":
        family = {"numeric": "gaussian", "survival": "cox"}.get(sample.kind, "multinomial")
    if family == "multinomial" and sample.n_classes == 2:
        return "binomial"
    if family in ("binomial", "exponential") and sample.n_classes > 2:
        raise DataError(
            f"The {family} family needs two classes, but {name!r} has {sample.n_classes}: "
            f"{listing(design.response.levels)}. Use `family='multinomial'`."
        )
    if family == "poisson":
        for part in filter(None, (sample, sample.validation)):
            odd = part.y[(part.y < 0) | (part.y % 1 != 0)]
            if odd.size:
                fault = "negative" if odd.min() < 0 else "fractional"
                raise DataError(
                    f"The poisson family needs counts, but {name!r} has the {fault} value "
                    f"{odd.min():g}. For rates, give the counts and `offset(log(exposure))`."
                )
    return family
