"""Which assay each feature belongs to, from `blocks=` or from the matrices of `x`."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._design.inputs.per_row import is_name
from widefit._design.inputs.table import plain
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError

ONLY, OTHER = "features", "other"  # The block of all features; that of those which none lists.


class Blocks(NamedTuple):
    """`codes` has each design column's place among the `names`, or -1 for a covariate in none.

    `lacking` counts the rows that have no value in each block.
    """

    names: list[Hashable]
    codes: Array
    lacking: tuple[int, ...] = ()

    def columns(self) -> list[Array]:
        """Each block's design columns."""
        return [np.flatnonzero(self.codes == k) for k in range(len(self.names))]


class Narrowed(NamedTuple):
    """In place of `blocks=`: a fit `without` the input columns of these names, on these `rows`."""

    blocks: Any
    without: frozenset[str]
    rows: Array | None = None

    def then(self, blocks: Any) -> "Narrowed":
        """With other `blocks=`, and still without these columns."""
        if isinstance(blocks, Narrowed):
            return blocks._replace(without=self.without | blocks.without)
        return self._replace(blocks=blocks)


def block_labels(blocks: Any, features: list[Hashable], known: list[Hashable]) -> dict[str, Any]:
    """The block of each input column that `blocks=` lists, by the text of its name.

    A label for each feature follows `features`. A dict may list any of the `known` columns.
    """
    if isinstance(blocks, Mapping):
        return _listed(blocks, features, set(map(str, known)))
    if is_name(blocks) or np.ndim(blocks) != 1:
        raise ArgumentError(
            "`blocks` must be a label for each feature, or a dict from a block's name to its "
            f"columns; got {type(blocks).__name__}."
        )
    names = features
    if isinstance(blocks, pd.Series) and set(map(str, blocks.index)) <= set(map(str, known)):
        names = blocks.index.tolist()
    elif isinstance(blocks, pd.Series) and blocks.index.dtype.kind not in "iu":
        _listed({OTHER: blocks.index}, features, set(map(str, known)))
    if len(blocks) != len(names):
        raise ArgumentError(
            f"`blocks` has {len(blocks):,} labels for {len(names):,} features. Give one for each, "
            "or a dict from a block's name to its columns."
        )
    if pd.isna(np.asarray(blocks, dtype=object)).any():
        raise ArgumentError("`blocks` has a missing label. Give every feature one.")
    return dict(zip(map(str, names), map(plain, blocks), strict=True))


def _listed(blocks: Mapping[Any, Any], features: list[Hashable], known: set[str]) -> dict[str, Any]:
    labels: dict[str, Any] = {}
    for block, members in blocks.items():
        members = features[members] if isinstance(members, slice) else members
        for member in [members] if is_name(members) else members:
            place = plain(member)
            if str(place) not in known and type(place) is int and 0 <= place < len(features):
                member = features[place]
            if str(member) not in known:
                raise ArgumentError(
                    f"The block {block!r} lists {plain(member)!r}, which is no column of the data."
                    + near_matches(member, known)
                )
            if labels.setdefault(str(member), block) != block:
                raise ArgumentError(
                    f"{plain(member)!r} is in both {labels[str(member)]!r} and {block!r}. Give "
                    "each feature one block."
                )
    return labels


def coded(labels: dict[str, Any], inputs: list[Hashable], keep: Array) -> Blocks:
    """The blocks of design columns, from those of the `inputs` that they are made from."""
    if not labels:
        return Blocks([ONLY], np.where(np.isin(np.arange(len(inputs)), keep), -1, 0))
    code = {name: k for k, name in enumerate(dict.fromkeys([*labels.values(), OTHER]))}
    codes = np.array([code[labels.get(str(name), OTHER)] for name in inputs])
    codes[[j for j in keep if str(inputs[j]) not in labels]] = -1
    used, names = np.unique(codes[codes >= 0]), list(code)
    return Blocks([names[k] for k in used], np.where(codes < 0, -1, np.searchsorted(used, codes)))
