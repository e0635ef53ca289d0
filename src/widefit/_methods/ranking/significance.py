"""The scramble test of a ranking, which answers to one strong feature and to many weak ones."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from widefit._engine.matrix.scaling import reciprocal
from widefit._results.scramble import ScrambleTest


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
        # Under correlation the excess has a long tail, which its cube root draws in.
        both = np.array([np.cbrt(excess), strongest])
        both -= np.median(both, axis=1, keepdims=True)
        upper_spread = np.sqrt(np.mean(np.maximum(both, 0.0) ** 2, axis=1, keepdims=True))
        combined = (both * reciprocal(upper_spread)).max(axis=0)
        changed = {"observed": replace(observed, statistic=combined[0]), "null": combined[1:]}
        return super()._of(**{**fields, **changed})
