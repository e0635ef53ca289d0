"""The families: each one's loss, and its record. A new one takes a file, and a line here."""

from widefit._engine.families import binomial, cox, gaussian, margins, multinomial, poisson, robust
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
)
FAMILIES = {family.name: family for family in _RECORDS}


def default_family(sample: Sample) -> Family:
    """The family that `family="auto"` means."""
    suited = (family for family in _RECORDS if family.response == sample.kind)
    return next(family for family in suited if sample.n_classes <= 2 or not family.two_classes)


def likelihood(sample: Sample) -> Loss:
    """That family's loss on the sample."""
    return default_family(sample).loss(sample)
