"""The losses that screening and the penalised paths can minimise."""

from widefit._engine.families.binary import Binomial, Exponential, Hinge
from widefit._engine.families.cox import Cox
from widefit._engine.families.loss import Loss
from widefit._engine.families.multiclass import MultiHinge, Multinomial
from widefit._engine.families.numeric import Absolute, Gaussian, Huber
from widefit._engine.families.poisson import Poisson
from widefit._engine.model.sample import Sample

__all__ = [
    "Absolute",
    "Binomial",
    "Cox",
    "Exponential",
    "Gaussian",
    "Hinge",
    "Huber",
    "Loss",
    "MultiHinge",
    "Multinomial",
    "Poisson",
    "likelihood",
    "of_family",
]

_FAMILIES: dict[str, type[Loss]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "hinge": Hinge,
    "exponential": Exponential,
    "lad": Absolute,
    "huber": Huber,
}


def of_family(family: str, sample: Sample, ties: str = "breslow") -> Loss:
    """A family's loss on this sample."""
    if family == "cox":
        return Cox(sample, efron=ties == "efron")
    return (MultiHinge if family == "hinge" and sample.n_classes > 2 else _FAMILIES[family])(sample)


def likelihood(sample: Sample) -> Loss:
    """The gaussian, binomial or multinomial loss, as suits the sample."""
    if sample.kind != "classes":
        return Gaussian(sample)
    return Binomial(sample) if sample.n_classes == 2 else Multinomial(sample)
