"""All that a stored term may do. A name may join these tables, but never leave or change."""

import ast
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.formula.transforms import FUNCTIONS

BINARY: dict[str, type[ast.operator]] = {
    "+": ast.Add,
    "-": ast.Sub,
    "*": ast.Mult,
    "/": ast.Div,
    "//": ast.FloorDiv,
    "%": ast.Mod,
    "**": ast.Pow,
    "&": ast.BitAnd,
    "|": ast.BitOr,
}
COMPARISONS: dict[str, type[ast.cmpop]] = {
    "==": ast.Eq,
    "!=": ast.NotEq,
    "<": ast.Lt,
    "<=": ast.LtE,
    ">": ast.Gt,
    ">=": ast.GtE,
}
UNARY: dict[str, type[ast.unaryop]] = {"negative": ast.USub, "positive": ast.UAdd, "~": ast.Invert}

_SCALING = {"center", "scale", "ddof"}
_SPLINE = {"knots", "lower_bound", "upper_bound"}
# The transforms that learn from the training rows, and what each may keep of them.
LEARNED = {
    **dict.fromkeys(("center", "scale", "standardize"), _SCALING),
    "poly": {"alpha", "norms2"},
    "bs": _SPLINE,
    **dict.fromkeys(("cr", "cc"), _SPLINE | {"constraints", "cyclic"}),
}
# What `.astype` may name. pandas reads some other names as paths or as huge sizes.
CASTS = ("float", "float64", "float32", "int", "int64", "int32", "bool", "str", "category")
# The arguments that a transform may be given by name.
OPTIONS = (
    *("data", "levels", "base", "center", "scale", "rescale", "ddof", "degree", "raw", "df"),
    *("knots", "include_intercept", "lower_bound", "upper_bound", "extrapolation", "constraints"),
    *("lower", "upper", "left", "right", "inclusive", "other", "decimals", "a_min", "a_max"),
    *("default", "bins", "labels", "include_lowest", "case", "regex", "entry"),
)

_FORMULA = (
    *("I", "C", "hashed", "log", "log2", "log10", "log1p"),
    *("exp", "exp2", "exp10", "sqrt", "Surv", *LEARNED),
)
_NUMPY = (
    *("abs", "fabs", "sign", "square", "cbrt", "power", "reciprocal", "log", "expm1", "logaddexp"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("floor", "ceil", "trunc", "rint", "round", "clip", "minimum", "maximum"),
    *("add", "subtract", "multiply", "divide", "mod", "logical_and", "logical_or", "logical_not"),
    *("logical_xor", "where", "select", "isin", "digitize", "interp", "column_stack"),
)
_METHODS = (
    *("abs", "round", "clip", "pow", "between", "isin", "where", "mask", "map", "astype"),
    *("eq", "ne", "lt", "le", "gt", "ge", "to_numpy", "dt.total_seconds"),
    *("str.lower", "str.upper", "str.strip", "str.len", "str.startswith", "str.endswith"),
    "str.contains",
)
_ATTRIBUTES = (
    *("values", "cat.codes", "dt.year", "dt.quarter", "dt.month", "dt.day", "dt.hour"),
    *("dt.dayofweek", "dt.dayofyear", "dt.days"),
)


def unknown_part(call: dict[str, Any]) -> str | None:
    """What, if anything, a stored call of a known transform has that is not allowed."""
    name, given = call["name"], call["arguments"][1:]
    if name in CASTS:  # `str` would look up a codec that the file names.
        return f"a call of `{name}`"
    if name == ".astype" and not (len(given) == 1 and _named_type(given[0]) in CASTS):
        return f"a type other than {', '.join(CASTS)}"
    return next((f"the option `{key}`" for key, _ in call["options"] if key not in OPTIONS), None)


def _named_type(node: dict[str, Any]) -> Any:
    return {"reference": node.get("name"), "constant": node.get("value")}.get(node["kind"])


def _method(name: str, column: Any, /, *arguments: Any, **options: Any) -> Any:
    return attrgetter(name)(column)(*arguments, **options)


# A name that starts with a dot belongs to the column that is its first argument.
TRANSFORMS: dict[str, Callable[..., Any]] = {
    **{name: FUNCTIONS[name] for name in _FORMULA},
    **{function.__name__: function for function in (abs, round, pow, float, int, bool, str)},
    **{f"np.{name}": getattr(np, name) for name in _NUMPY},
    "pd.cut": pd.cut,
    **{f".{name}": partial(_method, name) for name in _METHODS},
    **{f".{name}": attrgetter(name) for name in _ATTRIBUTES},
}
