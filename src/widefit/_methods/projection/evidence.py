"""What a scramble test compares: a held-out statistic, and each selected feature's strength."""

import numpy as np

from widefit._core.arrays import Array
from widefit._core.sample import Evidence, Sample
from widefit._methods.projection.blocks import Block


def evidence_of(statistic: float, sample: Sample, support: Array) -> Evidence:
    """A feature's strength is its own correlation with the response, not its weight.

    Weights cannot be compared between runs, as a sparser fit has larger ones. For classes this is
    the correlation ratio; for several responses, the largest correlation.
    """
    n = sample.shape[0]
    features = Block.learn(sample.x, None, True).values / np.sqrt(n - 1)
    if sample.kind == "classes":
        members = sample.y[:, None] == np.unique(sample.y)
        strength = np.linalg.norm(features @ (members / np.sqrt(members.sum(axis=0))), axis=1)
    else:
        responses = Block.learn(sample.y.reshape(n, -1), None, True).values / np.sqrt(n - 1)
        strength = np.zeros(len(features))
        for j in range(0, len(responses), n):  # All at once could be features by thousands.
            strength = np.maximum(strength, np.abs(features @ responses[j : j + n].T).max(axis=1))
    strengths = dict(zip(support.tolist(), strength[support].tolist(), strict=True))
    return Evidence(float(statistic), strengths, float(strength.max()))
