"""A matrix of features with the names of its columns and the labels of its rows, if it has any."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from widefit._design.inputs.matrices import open_matrix, snapshot
from widefit._design.inputs.table import Assays, default_names
from widefit._design.inputs.variants import Snps
from widefit._engine.runtime.arrays import Array

MAIN_LAYER = "X"


@dataclass(frozen=True, eq=False)
class Matrix:
    """`layer` says where to find the same measurements in an AnnData; None if that is unknown."""

    source: Any
    names: list[Hashable] | None = None
    labels: pd.Index | None = None
    layer: str | None = MAIN_LAYER
    assays: Assays | None = None

    @classmethod
    def opened(cls, x: Any, argument: str, used: Array | None = None) -> "Matrix":
        """`x` with a source for `Columns`, of which perhaps only some columns will be `used`."""
        if isinstance(x, Matrix):
            return replace(x, source=open_matrix(x.source, argument))
        source = open_matrix(x, argument, used)
        if hasattr(source, "snps"):
            return cls(source, source.names, source.subjects)
        return cls(source)

    def snapshot(self) -> "Matrix":
        """With a private copy of its values, if they are few."""
        return replace(self, source=snapshot(self.source))

    @property
    def shape(self) -> tuple[int, int]:
        n, p = self.source.shape
        return n, p

    @property
    def snps(self) -> Snps | None:
        """What identifies the columns, if they are a fileset's."""
        return getattr(self.source, "snps", None)

    @property
    def index(self) -> pd.Index:
        """The index of results. A fileset's subjects only serve to check the order of rows."""
        if self.labels is None or self.labels is getattr(self.source, "subjects", None):
            return pd.RangeIndex(self.shape[0])
        return self.labels

    @cached_property
    def column_names(self) -> list[Hashable]:
        """The user's names, or else ours."""
        return default_names(self.shape[1]) if self.names is None else self.names

    @cached_property
    def position(self) -> dict[str, int]:
        """Each column's position, by its own name."""
        aliases = self.assays.aliases if self.assays else {}
        return aliases | {str(name): j for j, name in enumerate(self.names or ())}
