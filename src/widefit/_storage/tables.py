"""Columns, tables and summaries: what a saved model shows, as opposed to what it computes."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._report.summary import Block, Facts, Note, Summary, Tabular
from widefit._storage.fields import Node, array, field, one_of, unknown, unsavable
from widefit._storage.values import TIME_TYPE, read_value, read_values, write_value, write_values

_ARRAYS = {"float64": np.float64, "int64": np.int64, "bool": np.bool_}
_LISTED = (
    *("object", "string", "boolean", "Int64", "Float64", "float32"),
    *("int8", "int16", "int32", "uint8", "uint16", "uint32", "uint64"),
)
_SUMMARY_ROWS = 1000  # A ranking's table has a row for every feature, selected or not.


def write_column(column: pd.Series | pd.Index) -> Node:
    """A column or an index, with its name and its type."""
    if isinstance(column, pd.MultiIndex):
        column = column.to_flat_index()
    name, dtype = write_value(column.name), column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "name": name,
            "type": "category",
            "levels": write_column(dtype.categories),
            "ordered": bool(dtype.ordered),
            "values": np.asarray(column.array.codes, dtype=np.int64),
        }
    if str(dtype) in _ARRAYS:
        return {"name": name, "type": str(dtype), "values": column.to_numpy()}
    named = str(dtype) in _LISTED or TIME_TYPE.fullmatch(str(dtype))
    return {"name": name, "type": str(dtype) if named else "auto", "values": write_values(column)}


def read_column(node: Node) -> pd.Index:
    """The inverse of `write_column`."""
    name, kind = read_value(node["name"]), field(node, "type", str)
    values: Any
    if kind == "category":
        dtype = pd.CategoricalDtype(read_column(node["levels"]), field(node, "ordered", bool))
        values = pd.Categorical.from_codes(array(node, "values", (None,), np.int64), dtype=dtype)
        return pd.CategoricalIndex(values, name=name)
    if kind in _ARRAYS:
        return pd.Index(array(node, "values", (None,), _ARRAYS[kind]), name=name)
    if kind not in ("auto", *_LISTED) and not TIME_TYPE.fullmatch(kind):
        raise unknown("type of column", kind)
    values = read_values(field(node, "values", list))
    return pd.Index(values, None if kind == "auto" else kind, name=name, tupleize_cols=False)


def write_table(table: pd.DataFrame | pd.Series) -> Node:
    """A frame or a Series. Row numbers are left out."""
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.equals(
        pd.RangeIndex(len(table))
    )
    index = None if numbered else write_column(table.index)
    if isinstance(table, pd.Series):
        return {"index": index, "header": None, "columns": [write_column(table)]}
    columns = [write_column(column) for _, column in table.items()]
    return {"index": index, "header": write_column(table.columns), "columns": columns}


def read_table(node: Node) -> pd.DataFrame | pd.Series:
    """The inverse of `write_table`."""
    columns = [pd.Series(c, dtype=c.dtype) for c in map(read_column, field(node, "columns", list))]
    index = None if node["index"] is None else read_column(node["index"])
    if node["header"] is None:
        return columns[0] if index is None else columns[0].set_axis(index)
    frame = pd.DataFrame(dict(enumerate(columns)), None if columns else index)
    frame = frame.set_axis(read_column(node["header"]), axis=1)
    return frame if index is None else frame.set_axis(index)


def write_summary(summary: Summary) -> Node:
    """A summary's title and blocks."""
    return {"title": summary._title, "blocks": [_write_block(block) for block in summary._blocks]}


def read_summary(node: Node) -> Summary:
    """The inverse of `write_summary`."""
    summary = Summary(field(node, "title", str), map(_read_block, field(node, "blocks", list)))
    summary.to_text(max_rows=1)  # A block that cannot be shown fails now, as part of the file.
    return summary


def _write_block(block: Block) -> Node:
    if isinstance(block, Facts):
        return {"kind": "facts", "pairs": [[str(label), str(text)] for label, text in block.pairs]}
    if isinstance(block, Note):
        return {"kind": "note", "text": block.text}
    if not isinstance(block, Tabular):
        raise unsavable(f"its summary has a block of the type {type(block).__name__}.")
    kept = block.frame.iloc[: None if block.rows is None else max(block.rows, _SUMMARY_ROWS)]
    return {
        "kind": "table",
        "caption": block.caption,
        "table": write_table(kept.reset_index(drop=True)),
        "shown": block.rows,
        "omitted": block.omitted + len(block.frame) - len(kept),
    }


def _read_block(node: Node) -> Block:
    kind = one_of(node, "kind", ("facts", "note", "table"), "kind of summary block")
    if kind == "facts":
        return Facts([(str(label), str(text)) for label, text in field(node, "pairs", list)])
    if kind == "note":
        return Note(field(node, "text", str))
    shown, omitted = field(node, "shown", int, None), field(node, "omitted", int)
    return Tabular(field(node, "caption", str), read_table(node["table"]), shown, omitted)
