"""The scramble test of a ranking, which answers to one strong feature and to many weak ones."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from widefit._engine.scaling import reciprocal
from widefit._results.scramble import ScrambleTest

_UPPER = 0.9  # This quantile's distance from the median is the scale of a statistic's upper tail.


class RankingScrambleTest(ScrambleTest):
    """The larger of two statistics, each measured against its own spread over the runs.

    Correlated features move the excess of small p-values together, by an amount that only the
    scrambles show, so no fixed scale would do. The real data count as one more run: all runs are
    then treated alike, and the test stays exact.
    """

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        observed = fields["observed"]
        excess = np.append(observed.statistic, fields["null"])
        strongest = np.append(observed.strongest, fields["strongest"])
        # The excess grows as the square of a shift that features share. Its root, like the largest
        # likelihood ratio statistic, has a tail no heavier than an exponential one.
        both = np.array([np.sign(excess) * np.sqrt(np.abs(excess)), strongest])
        middle, upper = np.quantile(both, [0.5, _UPPER], axis=1, keepdims=True)
        spread = np.where(upper > middle, upper, both.max(axis=1, keepdims=True)) - middle
        combined = ((both - middle) * reciprocal(spread)).max(axis=0)
        changed = {"observed": replace(observed, statistic=combined[0]), "null": combined[1:]}
        return super()._of(**{**fields, **changed})
