"""The losses that screening and the penalised paths can minimise."""

from widefit._core.losses.base import Loss
from widefit._core.losses.binary import Binomial, Exponential, Hinge
from widefit._core.losses.cox import Cox
from widefit._core.losses.multiclass import MultiHinge, Multinomial
from widefit._core.losses.numeric import Absolute, Gaussian, Huber
from widefit._core.losses.poisson import Poisson
from widefit._core.sample import Sample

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
]


def likelihood(sample: Sample) -> Loss:
    """The gaussian, binomial or multinomial loss, as suits the sample."""
    if sample.kind != "classes":
        return Gaussian(sample)
    return Binomial(sample) if sample.n_classes == 2 else Multinomial(sample)
