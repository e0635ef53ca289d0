"""A Dask array, whose blocks are worked on where they live."""

from typing import Any

import numpy as np

from widefit._engine.matrix.columns import BLOCK_CELLS, Columns, OfBlock, R, as_block, shifted
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner


def is_dask(source: Any) -> bool:
    """Whether `source` is a Dask array, without importing Dask."""
    return type(source).__module__.startswith("dask") and hasattr(source, "numblocks")


class ChunkedColumns(Columns):
    """Only the results of `map`, and the columns that are read, come back from the cluster."""

    _picks_from_source = True

    def _gather(self, columns: slice | Array) -> Array:
        back: Any = slice(None)
        if not isinstance(columns, slice):  # In any other order, Dask would shuffle whole chunks.
            columns, back = np.unique(columns, return_inverse=True)
        return as_block(self.source[:, columns].compute())[:, back]

    def map(self, work: OfBlock[R], runner: Runner = SERIAL, cells: int = BLOCK_CELLS) -> list[R]:
        import dask

        array = self.source
        if array.numblocks[0] > 1:
            array = array.rechunk({0: -1, 1: "auto"})
        edges = np.cumsum((0, *array.chunks[1])).tolist()
        shared = dask.delayed(_ChunkWork(work, cells, self.rows), traverse=False)
        tasks = []
        for k, chunk in enumerate(array.to_delayed().ravel()):
            own = None if self.fills is None or self.coded else self.fills[edges[k] : edges[k + 1]]
            tasks.append(dask.delayed(_on_chunk)(shared, chunk, edges[k], own))
        return [result for part in dask.compute(*tasks) for result in part]


class _ChunkWork:
    """What all chunks of a Dask array share. Opaque, so that Dask ships it whole and once."""

    def __init__(self, work: Any, cells: int, rows: Array | None) -> None:
        self.work, self.cells, self.rows = work, cells, rows


def _on_chunk(shared: _ChunkWork, chunk: Any, start: int, fills: Array | None) -> list[Any]:
    source = chunk.tocsc() if hasattr(chunk, "tocsc") else chunk
    columns = Columns(source, shared.rows, fills)
    return columns.map(lambda *block: shifted(shared.work, start, *block), SERIAL, shared.cells)
