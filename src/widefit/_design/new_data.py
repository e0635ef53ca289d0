"""The forms in which new data may be given, and the parts of a reader that take them."""

from typing import Any

from widefit._design.inputs.alignment import as_pair, is_pair, parted
from widefit._design.inputs.anndata import is_annotated, separated
from widefit._design.inputs.by_label import aligned
from widefit._design.inputs.features import MAIN_LAYER
from widefit._design.reader import (
    JoinedReader,
    MatrixReader,
    PreprocessedReader,
    RawReader,
    Reader,
    TableReader,
)
from widefit._errors import DataError


def raw_reader(reader: Reader) -> RawReader:
    """The part that reads the user's columns."""
    return reader.raw if isinstance(reader, PreprocessedReader) else reader


def table_reader(reader: Reader) -> TableReader | None:
    """The part that reads a table, if any does."""
    reader = raw_reader(reader)
    table = reader.terms if isinstance(reader, JoinedReader) else reader
    return table if isinstance(table, TableReader) else None


def opened(reader: Reader, data: Any) -> Any:
    """New data, with any file opened once for all that read it."""
    return parted(data, "newdata", _layer(reader)) if _has_formula(reader) else data


def matrix_readers(reader: Reader) -> list[MatrixReader]:
    """The parts that read a matrix: its block of columns, and those that a formula's terms use."""
    reader, table = raw_reader(reader), table_reader(reader)
    parts = reader, getattr(reader, "block", None), table and table.features
    return [part for part in parts if isinstance(part, MatrixReader)]


def _layer(reader: Reader) -> str | None:
    return next((part.layer for part in matrix_readers(reader)), MAIN_LAYER)


def _has_formula(reader: Reader) -> bool:
    return (table := table_reader(reader)) is not None and not table.width


def shared_rows(reader: Reader, newdata: Any, x: Any, y: Any) -> tuple[Any, Any, Any]:
    """New data, however their parts are given, on the rows whose labels are in all of them."""
    paired = x is None and is_pair(newdata)
    if _has_formula(reader):
        newdata, x = as_pair(newdata) if x is None else (newdata, x)
    elif x is None:
        newdata, (x, y) = None, newdata if paired else (newdata, y)
    found = aligned({"data": newdata, "x": x, "y": y}, _layer(reader)).arguments
    if paired and not _has_formula(reader):
        return (found["x"], found["y"]), None, None
    return found["data"], found["x"], found["y"]


def new_data(reader: Reader, newdata: Any, x: Any) -> Any:
    """What a reader takes for `predict(newdata, x=x)`; None stands for the training rows."""
    if x is None:
        return newdata
    if _has_formula(reader):
        return newdata, x
    if newdata is None:
        return x
    if is_annotated(newdata):
        return separated(newdata, x)[1]
    raise DataError("The fit was made from `x` with no `data`. Give `newdata` or `x`, not both.")
