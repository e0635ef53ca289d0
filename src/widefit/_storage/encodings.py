"""How a table's columns become design columns: variables, factors and their products."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from widefit._design.formula.encoding import Encoding, Product
from widefit._design.formula.factor import Coding, Factor
from widefit._design.formula.variable import Variable
from widefit._storage.fields import (
    Node,
    array,
    field,
    require,
    rising,
    unknown,
    unsavable,
)
from widefit._storage.rebuilding import read_term
from widefit._storage.terms import write_term
from widefit._storage.values import TIME_TYPE, read_value, read_values, write_value, write_values

# Each type of variable in the format, and its name in a `Variable`.
_TYPES = {
    "number": "float64",
    "logical": "bool",
    "text": "text",
    "category": "category",
    "label": "object",
}


def write_encoding(encoding: Encoding, supplied: dict[str, Any]) -> Node:
    """An encoding, whose factors go by their number."""
    number = {atom: k for k, atom in enumerate(encoding.factors)}
    products = [
        {
            "start": int(product.start),
            "width": int(product.width),
            "factors": [number[atom] for atom in product.atoms],
            "codings": ["contrasts" if reduced else "full" for reduced in product.reduced],
        }
        for product in encoding.products
    ]
    return {
        "columns": np.asarray(encoding.columns, dtype=np.int64),
        "names": write_values(encoding.names),
        "positions": np.asarray(encoding.plain, dtype=np.int64),
        "impute": bool(encoding.impute),
        "variables": write_variables(encoding.variables),
        "factors": [_write_factor(factor, supplied) for factor in encoding.factors.values()],
        "products": products,
        "offsets": [number[atom] for atom in encoding.offsets],
    }


def read_encoding(node: Node, supplied: Mapping[str, Any]) -> Encoding:
    """The inverse of `write_encoding`."""
    columns, names = rising(node, "columns"), read_values(field(node, "names", list))
    require(len(names) == len(columns), "its features and their names differ in number")
    variables = read_variables(node)
    factors: dict[Any, Factor] = {
        k: _read_factor(factor, variables, supplied)
        for k, factor in enumerate(field(node, "factors", list))
    }
    products = [_read_product(product, factors) for product in field(node, "products", list)]
    offsets = field(node, "offsets", list)
    require(all(k in factors for k in offsets), "an offset is out of range")
    plain = array(node, "positions", columns.shape, np.int64)
    edges = [edge for p in products for edge in (p.start, p.start + p.width)]
    within = np.searchsorted(edges, columns[plain < 0], side="right") % 2
    require(edges == sorted(edges) and within.all(), "no term makes one of its features")
    return Encoding(
        columns=columns,
        names=names,
        plain=plain,
        products=products,
        factors=factors,
        variables=variables,
        offsets=offsets,
        impute=field(node, "impute", bool),
    )


def write_variables(variables: dict[int, Variable]) -> list[Node]:
    """The columns that terms read, each with its position in the training table."""
    types = {dtype: name for name, dtype in _TYPES.items()}
    for variable in variables.values():
        if variable.dtype not in types and not TIME_TYPE.fullmatch(variable.dtype):
            raise unsavable(
                f"a term reads {variable.label!r}, which holds {variable.dtype}. Convert it to "
                "numbers, text or dates, and fit again."
            )
    return [
        {
            "position": int(position),
            "name": write_value(variable.label),
            "type": types.get(variable.dtype, variable.dtype),
            "categories": write_values(variable.categories),
            "ordered": variable.ordered,
            "coded": bool(variable.coded),
            "fill": write_value(variable.fill),
        }
        for position, variable in variables.items()
    ]


def read_variables(node: Node) -> dict[int, Variable]:
    """The `variables` of a node, by position."""
    variables = {}
    for one in field(node, "variables", list):
        kind = field(one, "type", str)
        if kind not in _TYPES and not TIME_TYPE.fullmatch(kind):
            raise unknown("type of variable", kind)
        variables[field(one, "position", int)] = Variable(
            label=read_value(one["name"]),
            dtype=_TYPES.get(kind, kind),
            categories=tuple(read_values(field(one, "categories", list))),
            ordered=field(one, "ordered", bool),
            coded=field(one, "coded", bool),
            fill=read_value(one["fill"]),
        )
    return variables


def _write_factor(factor: Factor, supplied: dict[str, Any]) -> Node:
    if not factor.rowwise:
        raise unsavable(
            f"the term {factor.name} gives a row a value that depends on the other rows, so it "
            "cannot be computed for new rows. Make it a column of the data."
        )
    codings = {"contrasts": factor.reduced, "full": factor.full}
    return {
        "name": write_value(factor.name),
        "variables": write_values(factor.sources),
        "term": factor.expression and write_term(factor.expression, supplied),
        "levels": write_value(factor.levels),
        **{k: {"names": write_values(c.names), "matrix": c.matrix} for k, c in codings.items()},
    }


def _read_factor(node: Node, variables: dict[int, Variable], supplied: Mapping[str, Any]) -> Factor:
    name, sources = read_value(node["name"]), field(node, "variables", list)
    require(sources and all(k in variables for k in sources), f"{name} lacks a variable")
    term, levels = field(node, "term", dict, None), read_value(field(node, "levels", list, None))
    require(levels is None or len(set(levels)) == len(levels), f"{name} repeats a level")

    def coding(key: str) -> Coding:
        names = read_values(field(node[key], "names", list))
        shape = (len(levels or ()), len(names))
        return Coding(names, None if levels is None else array(node[key], "matrix", shape))

    expression = None if term is None else read_term(term, str(name), sources, supplied)
    return Factor(name, sources, expression, coding("contrasts"), coding("full"), levels)


def _read_product(node: Node, factors: dict[Any, Factor]) -> Product:
    atoms, codings = field(node, "factors", list), field(node, "codings", list)
    require(set(codings) <= {"contrasts", "full"}, "a term has an unknown coding")
    reduced, width = tuple(coding == "contrasts" for coding in codings), 1
    for atom, cut in zip(atoms, reduced, strict=True):
        width *= len((factors[atom].reduced if cut else factors[atom].full).names)
    require(atoms and width == field(node, "width", int), "a term has the wrong width")
    return Product(field(node, "start", int), width, tuple(atoms), reduced)
