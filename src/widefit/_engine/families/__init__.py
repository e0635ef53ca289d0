"""The families: each one's loss, and its record. A new one takes a file, and a line here."""

from widefit._engine.families import (
    binomial,
    conditional,
    cox,
    gaussian,
    margins,
    multinomial,
    negbin,
    ordinal,
    poisson,
    robust,
)
from widefit._engine.families.family import Family
from widefit._engine.families.loss import Loss
from widefit._engine.model.sample import Sample

__all__ = ["FAMILIES", "Family", "Loss", "default_family", "likelihood"]

# The first that suits a response is its default.
_RECORDS = (
    gaussian.GAUSSIAN,
    binomial.BINOMIAL,
    poisson.POISSON,
    multinomial.MULTINOMIAL,
    margins.HINGE,
    margins.EXPONENTIAL,
    robust.LAD,
    robust.HUBER,
    cox.COX,
    ordinal.ORDINAL,
    negbin.NEGBIN,
    conditional.CONDITIONAL,
)
FAMILIES = {family.name: family for family in _RECORDS}


def default_family(sample: Sample) -> Family:
    """The family that `family="auto"` means; or the first for counts or ordered classes."""
    suited = (
        family
        for family in _RECORDS
        if (family.response, family.form) == (sample.kind, sample.form)
    )
    return next(family for family in suited if sample.n_classes <= 2 or not family.two_classes)


def likelihood(sample: Sample) -> Loss:
    """That family's loss on the sample."""
    return default_family(sample).loss(sample)
