"""Scrambled features that keep their tie to the covariates.

A scramble sets each row's features beside another row's covariates. Let A and B be orthonormal
bases of the covariates that the features had, and of those that they now have. A few reflections
make an orthogonal U with UA = B, which moves nothing outside the span of A and B. The features UX
then have the correlations with each other, and with the covariates, that they had before.

This is close to permuting the features' residuals on the covariates. Those residuals, however, lack
the directions A, and with many features the gap alone would tell a scramble from the real data.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.scaling import standardize
from widefit._engine.runtime.arrays import Array

_SAME = 1e-8  # Unit vectors this close are equal, and a column this short is spanned.


@dataclass(frozen=True, eq=False)
class Realigned:
    """A source for `Columns`: (I - left right') X, with `covariates` as its columns `keep`."""

    features: Columns
    keep: Array
    covariates: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, features: Columns, keep: Array, covariates: Array, turn: bool) -> "Realigned":
        """`features` beside other `covariates`. Unless they may `turn`, they keep their values."""
        left = right = np.empty((len(covariates), 0))
        if turn:
            left, right = _reflections(features.take(keep), covariates)
        return cls(features, keep, covariates, left, right)

    @property
    def shape(self) -> tuple[int, int]:
        return self.features.shape

    def __getitem__(self, key: tuple[slice, Any]) -> Array:
        columns = key[1]
        block = np.array(self.features.read(columns), dtype=np.float64, order="F")
        # A shift does not alter the product, and this one keeps a constant column exact.
        block -= ((block - block[0]).T @ self.right @ self.left.T).T
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        among, kept = np.nonzero(np.asarray(columns)[:, None] == self.keep)
        block[:, among] = self.covariates[:, kept]
        return block


def _reflections(old: Array, new: Array) -> tuple[Array, Array]:
    """U as I - left right'. Each reflection maps one more vector of the old basis to the new."""
    left = right = np.empty((len(old), 0))
    for a, b in zip(*_bases(old, new), strict=True):
        normal = a - left @ (right.T @ a) - b
        if (length := np.linalg.norm(normal)) > _SAME:
            normal /= length
            right = np.column_stack([right, 2 * (normal - right @ (left.T @ normal))])
            left = np.column_stack([left, normal])
    return left, right


def _bases(old: Array, new: Array) -> tuple[Array, Array]:
    """Gram-Schmidt on both sets of centred columns, in step; a row for each vector."""
    bases = np.empty((2, 0, len(old)))
    for pair in np.stack([standardize(old)[0].T, standardize(new)[0].T], axis=1):
        rest = pair[:, None] / np.sqrt(len(old))
        for _ in range(2):  # The second pass removes the rounding error of the first.
            rest = rest - rest @ bases.transpose(0, 2, 1) @ bases
        lengths = np.linalg.norm(rest, axis=2, keepdims=True)
        if lengths.min() > _SAME:
            bases = np.concatenate([bases, rest / lengths], axis=1)
    return bases[0], bases[1]
