"""Terms of several columns, such as factors and splines, that enter and leave together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.solvers import newton

_DEPENDENT = 1e-10  # A direction with this share of a term's largest variance is rounding error.


@dataclass(frozen=True, eq=False)
class Terms:
    """The design columns of each term that has several. Any other column is a term of its own."""

    parts: tuple[Array, ...] = ()

    @cached_property
    def columns(self) -> Array:
        return np.concatenate([np.empty(0, dtype=np.intp), *self.parts])

    @cached_property
    def _siblings(self) -> dict[int, list[int]]:
        return {j: part.tolist() for part in self.parts for j in part.tolist()}

    def whole(self, features: Array) -> Array:
        """These columns without repeats, each with the rest of its term beside it."""
        each = (k for j in features.tolist() for k in self._siblings.get(j, (j,)))
        return np.array(list(dict.fromkeys(each)), dtype=np.intp)

    def widths(self, features: Array) -> Array:
        """How many of these columns each term has, in their order."""
        if not self.parts:
            return np.ones(len(features), dtype=np.intp)
        leaders = np.array([self._siblings.get(j, (j,))[0] for j in features.tolist()], np.intp)
        return np.diff(np.flatnonzero(np.diff(leaders, prepend=-1)), append=len(features))

    def best(self, sample: Sample, loss: Loss, current: Array, singles: Array) -> Array:
        """The `singles` and all wider terms outside `current`, best first, as their first columns.

        They differ in their degrees of freedom, so they are ranked by their p-values.
        """
        from scipy.special import chdtrc

        terms = [
            *singles[:, None],
            *(part for part in self.parts if not np.isin(part, current).any()),
        ]
        etas, ranks = [], []
        for own in [singles[:0], *terms]:
            z = standardize(sample.columns.take(np.append(current, own)))[0].T
            ranks.append(np.linalg.matrix_rank(z[len(current) :]) if own.size else 0)
            z = newton.with_intercept(loss, z)
            etas.append(newton.fit(loss, z, loss.widths[:1]).beta.T @ z)
        deviance, freedom = loss.deviance(np.array(etas)), loss.outputs * np.array(ranks[1:])
        gain = np.maximum(deviance[0] - deviance[1:], 0.0)
        pvalue = np.maximum(chdtrc(np.maximum(freedom, 1), gain), TINY)
        order = np.lexsort((freedom - gain, pvalue))
        return np.array([terms[k][0] for k in order if freedom[k]], dtype=np.intp)


def whitening(z: Array, weights: Array, widths: Array) -> Array:
    """The symmetric matrix that makes each term's standardised rows of `z` uncorrelated.

    The penalty on a term then does not depend on how it is coded, as by a factor's reference level.
    """
    matrix = np.eye(len(z))
    for stop, width in zip(np.cumsum(widths)[widths > 1], widths[widths > 1], strict=True):
        own = slice(stop - width, stop)
        values, vectors = np.linalg.eigh(z[own] * weights @ z[own].T / len(weights))
        real = values > _DEPENDENT * values[-1]
        matrix[own, own] = vectors[:, real] / np.sqrt(values[real]) @ vectors[:, real].T
    return matrix
