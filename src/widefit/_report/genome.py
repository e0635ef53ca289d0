"""Where features lie along a plot's axis: on the genome if that is known, or else in order."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design
from widefit._design.builders.from_both import JoinedDesign
from widefit._design.builders.from_matrix import ArrayDesign
from widefit._design.new_data import matrix_readers
from widefit._design.reader import Reader
from widefit._engine.runtime.arrays import Array
from widefit._report import plots
from widefit._report.plots import Axes

_LABEL_ROOM = 0.035  # The share of the axis that a chromosome's name needs.


class Positions(NamedTuple):
    """A value for each design column; NaN for a covariate beside SNPs.

    `chromosomes` lie end to end, between their `edges`.
    """

    values: Array
    chromosomes: list[str]
    edges: Array

    @classmethod
    def of(cls, design: Design) -> "Positions":
        design = design.as_given
        block = design.block if isinstance(design, JoinedDesign) else design
        snps = block.matrix.snps if isinstance(block, ArrayDesign) else None
        pairs = None if snps is None else pd.to_numeric(snps.base_pairs, errors="coerce")
        if snps is None or pairs is None or not (pairs > 0).any():
            return cls(np.arange(1.0, len(design.names) + 1), [], np.empty(0))
        codes, chromosomes = pd.factorize(snps.chromosomes)
        ends = np.zeros(len(chromosomes))
        np.fmax.at(ends, codes, pairs / 1e6)
        edges = np.append(0, np.cumsum(ends))
        values = pd.Series(edges[codes] + pairs / 1e6, pd.Index(snps.names, dtype=object))
        return cls(values.reindex(design.names).to_numpy(), list(map(str, chromosomes)), edges)

    def mark(self, ax: Axes) -> str:
        """Put ticks on the horizontal axis, and return its label."""
        if not self.chromosomes:
            plots.whole_ticks(ax.xaxis)
            return "Feature, in the order of the columns"
        if len(self.chromosomes) == 1:
            ax.ticklabel_format(axis="x", useOffset=False)
            return f"Position on chromosome {plots.label(self.chromosomes[0])} (Mb)"
        for left, right in zip(self.edges[1::2], self.edges[2::2], strict=False):
            ax.axvspan(left, right, color="#F3F3F3", linewidth=0, zorder=0)
        ticks: dict[float, str] = {}
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        for middle, name in zip(middles, self.chromosomes, strict=True):
            if middle - max(ticks, default=-np.inf) > _LABEL_ROOM * self.edges[-1]:
                ticks[middle] = plots.label(name)
        ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
        return "Chromosome"


def with_places(table: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    """A table of terms, with the place and alleles of those that are a fileset's SNPs."""
    known = [part.snps.table() for part in matrix_readers(reader) if part.snps]
    if not known:
        return table
    places = pd.concat([part for part in known if len(part)] or known).reindex(table["term"])
    return table.assign(**{name: values.to_numpy() for name, values in places.items()})
