"""The one place that tells the kinds of matrix apart."""

from typing import Any

from widefit._engine.matrix.chunked import ChunkedColumns, is_dask
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.joined import JoinedColumns, Parts
from widefit._engine.matrix.packed import PackedColumns
from widefit._engine.matrix.sparse import SparseColumns
from widefit._engine.runtime.arrays import Array


def columns_of(source: Any, rows: Array | None = None, fills: Array | None = None) -> Columns:
    """Some rows of an array, a CSC matrix, a Dask array or a reader of a file."""
    if isinstance(source, Parts):
        return JoinedColumns(source, rows, fills)
    if hasattr(source, "tocsc"):
        return SparseColumns(source, rows, fills)
    if getattr(source, "is_packed", False):
        return PackedColumns(source, rows, fills)
    return (ChunkedColumns if is_dask(source) else Columns)(source, rows, fills)
