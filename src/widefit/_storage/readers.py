"""A reader as the `inputs` of a document: from new data to design columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from widefit._design.inputs.variants import Snps
from widefit._design.reader import (
    JoinedReader,
    Layout,
    MatrixReader,
    PreprocessedReader,
    RawReader,
    Reader,
    TableReader,
)
from widefit._design.study.observed import LeftSide
from widefit._design.study.strata import Strata
from widefit._engine.runtime.arrays import Array
from widefit._storage.encodings import (
    read_encoding,
    read_variables,
    write_encoding,
    write_variables,
)
from widefit._storage.fields import Node, array, field, one_of, positions, require, rising
from widefit._storage.rebuilding import read_term
from widefit._storage.terms import write_term
from widefit._storage.treatments import read_treatment, write_treatment
from widefit._storage.values import read_values, write_values


def write_inputs(reader: Reader, supplied: dict[str, Any]) -> Node:
    """A reader. The user's objects that its terms need are added to `supplied`."""
    if isinstance(reader, PreprocessedReader):
        raw = write_inputs(reader.raw, supplied)
        return {
            "kind": "preprocessed",
            "raw": raw,
            **write_treatment(reader.treatment, reader.names),
        }
    if isinstance(reader, MatrixReader):
        return _write_matrix(reader)
    if isinstance(reader, TableReader):
        return _write_table(reader, supplied)
    return {
        "kind": "joined",
        "table": _write_table(reader.terms, supplied),
        "matrix": _write_matrix(reader.block),
        "start": int(reader.layout.start),
        "width": int(reader.layout.width),
    }


def read_inputs(node: Node, supplied: Mapping[str, Any], wanted: Array) -> Reader:
    """The inverse of `write_inputs`. The reader must give the `wanted` design columns."""
    if node["kind"] != "preprocessed":
        return _read_raw(node, supplied, wanted)
    treatment, names = read_treatment(node)
    raw = _read_raw(field(node, "raw", dict), supplied, np.union1d(wanted, treatment.needed))
    return PreprocessedReader(raw, treatment, names)


def _read_raw(node: Node, supplied: Mapping[str, Any], wanted: Array) -> RawReader:
    kind = one_of(node, "kind", ("table", "matrix", "joined"), "kind of inputs")
    if kind == "matrix":
        return _read_matrix(node, wanted)
    if kind == "table":
        return _read_table(node, supplied, wanted)
    layout = Layout(field(node, "start", int), field(node, "width", int))
    terms = _read_table(node["table"], supplied, layout.of_terms(wanted))
    return JoinedReader(terms, _read_matrix(node["matrix"], layout.of_block(wanted)), layout)


def _write_table(reader: TableReader, supplied: dict[str, Any]) -> Node:
    return {
        "kind": "table",
        **write_encoding(reader.encoding, supplied),
        "width": reader.width,
        "numbered": bool(reader.numbered),
        "strata": reader.strata and write_strata(reader.strata, supplied),
        "beside": reader.features and _write_matrix(reader.features),
    }


def _read_table(node: Node, supplied: Mapping[str, Any], wanted: Array) -> TableReader:
    encoding = read_encoding(node, supplied)
    _check_gives(encoding.columns, wanted)
    strata, beside = field(node, "strata", dict, None), field(node, "beside", dict, None)
    return TableReader(
        encoding=encoding,
        width=field(node, "width", int, None),
        numbered=field(node, "numbered", bool),
        strata=None if strata is None else read_strata(strata, supplied),
        features=None if beside is None else _read_matrix(beside, wanted[:0]),
    )


def _write_matrix(reader: MatrixReader) -> Node:
    return {
        "kind": "matrix",
        "columns": np.asarray(reader.columns, dtype=np.int64),
        "names": write_values(reader.names),
        "positions": np.asarray(reader.places, dtype=np.int64),
        "width": int(reader.width),
        "named": bool(reader.named),
        "missing": reader.missing,
        "layer": reader.layer,
        "snps": reader.snps and _write_snps(reader.snps),
        **({"widths": list(map(list, reader.widths.items()))} if reader.widths else {}),
    }


def _read_matrix(node: Node, wanted: Array) -> MatrixReader:
    columns, names = rising(node, "columns"), read_values(field(node, "names", list))
    require(len(names) == len(columns), "its features and their names differ in number")
    _check_gives(columns, wanted)
    width, snps = field(node, "width", int), field(node, "snps", dict, None)
    return MatrixReader(
        columns=columns,
        names=names,
        places=positions(node, "positions", width, len(columns)),
        width=width,
        missing=one_of(node, "missing", ("drop", "median", "raise"), "rule for missing values"),
        snps=None if snps is None else _read_snps(snps, len(columns)),
        named=field(node, "named", bool),
        layer=field(node, "layer", str, None),
        widths={str(block): int(width) for block, width in field(node, "widths", list, None) or ()},
    )


def _check_gives(columns: Array, wanted: Array) -> None:
    require(np.isin(wanted, columns).all(), "its model needs a feature that its inputs lack")


def _write_snps(snps: Snps) -> Node:
    return {
        "names": write_values(snps.names),
        "identifiers": write_values(snps.identifiers),
        "vague": np.asarray(snps.vague, dtype=np.bool_),
        "chromosomes": write_values(snps.chromosomes),
        "base_pairs": np.asarray(snps.base_pairs, dtype=np.float64),
        "counted": write_values(snps.alleles[:, 0]),
        "other": write_values(snps.alleles[:, 1]),
        **({"has_reference": True} if snps.has_reference else {}),
    }


def _read_snps(node: Node, count: int) -> Snps:
    def texts(key: str) -> Array:
        values = field(node, key, list)
        require(len(values) == count and all(type(v) is str for v in values), f"{key!r} is wrong")
        return np.array(values, dtype=object)

    return Snps(
        names=texts("names").tolist(),
        identifiers=texts("identifiers"),
        vague=array(node, "vague", (count,), np.bool_),
        chromosomes=texts("chromosomes"),
        base_pairs=array(node, "base_pairs", (count,)),
        alleles=np.column_stack([texts("counted"), texts("other")]),
        has_reference=bool(field(node, "has_reference", bool, None)),
    )


def write_columns(columns: Strata | LeftSide, supplied: dict[str, Any]) -> Node:
    """Some named terms, and the variables that they read."""
    terms = [
        {"kind": "column", "position": term}
        if isinstance(term, int)
        else write_term(term, supplied)
        for term in columns.terms
    ]
    names = write_values(columns.names)
    return {"names": names, "terms": terms, "variables": write_variables(columns.variables)}


def read_columns(node: Node, supplied: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The inverse of `write_columns`: the names, the terms and the variables."""
    names, variables, terms = read_values(field(node, "names", list)), read_variables(node), []
    given = field(node, "terms", list)  # There are none for strata that came with `y=`.
    for name, term in zip(names, given, strict=bool(given)):
        expression = read_term(term, name, variables, supplied)
        terms.append(term["position"] if term["kind"] == "column" else expression)
    return names, terms, variables


def write_strata(strata: Strata, supplied: dict[str, Any]) -> Node:
    return write_columns(strata, supplied) | {"levels": list(map(write_values, strata.levels))}


def read_strata(node: Node, supplied: Mapping[str, Any]) -> Strata:
    levels = [tuple(read_values(level)) for level in field(node, "levels", list)]
    return Strata(*read_columns(node, supplied), levels)
