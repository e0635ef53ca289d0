"""A stored term, made computable again.

The code that results holds only operators and names that are made up here. Each name is bound to
a constant, a known transform or one of the user's objects, so no text of the file is ever run.
"""

import ast
import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from widefit._design.formula.expression import Expression
from widefit._design.formula.names import Scope
from widefit._storage.fields import Node, damaged, field, one_of, require
from widefit._storage.values import read_value
from widefit._storage.vocabulary import (
    BINARY,
    COMPARISONS,
    LEARNED,
    TRANSFORMS,
    UNARY,
    unknown_part,
)

_KINDS = ("column", "constant", "list", "operator", "transform", "reference", "function", "object")


def read_term(
    node: Node, name: str, columns: Collection[int], supplied: Mapping[str, Any]
) -> Expression:
    """The expression of a tree that may read these `columns`."""
    reader = _TermReader(columns, supplied)
    return Expression(ast.unparse(reader.code(node)), name, reader.scope)


@dataclass(frozen=True, eq=False)
class _Step:
    """A function whose last arguments go by the names `options`, with what it `learned`."""

    function: Callable[..., Any]
    options: list[str]
    learned: dict[Any, Any] | None

    def __call__(self, *values: Any) -> Any:
        split = len(values) - len(self.options)
        options = dict(zip(self.options, values[split:], strict=True))
        if self.learned is None:
            return self.function(*values[:split], **options)
        state = copy.deepcopy(self.learned)
        result = self.function(*values[:split], **options, _state=state)
        # Whatever a transform does not find in its state, it learns from the rows in hand.
        require(state.keys() == self.learned.keys(), "a transform lacks what it learned")
        return result


class _TermReader:
    def __init__(self, columns: Collection[int], supplied: Mapping[str, Any]) -> None:
        self.columns, self.supplied, self.scope = columns, supplied, Scope()

    def code(self, node: Node) -> ast.expr:
        kind = one_of(node, "kind", _KINDS, "kind of term")
        if kind == "column":
            position = field(node, "position", int)
            require(position in self.columns, "a term reads a column that it does not list")
            return ast.Name(f"_wf{position}_")
        if kind == "constant":
            return self.bound(read_value(node["value"]))
        if kind in ("reference", "object"):
            return self.bound(self.named(node))
        if kind in ("transform", "function"):
            return self.call(node)
        arguments = [self.code(argument) for argument in field(node, "arguments", list)]
        return ast.List(arguments) if kind == "list" else _operation(node, arguments)

    def named(self, node: Node) -> Any:
        if node["kind"] in ("function", "object"):
            return self.supplied[node["name"]]
        name = one_of(node, "name", TRANSFORMS, "transform")
        # Passed to another function, `.astype` would escape the check of its argument.
        require(node["kind"] == "transform" or name[0] != ".", f"{name} has no column")
        return TRANSFORMS[name]

    def call(self, node: Node) -> ast.expr:
        function, learned = self.named(node), None
        options = dict(field(node, "options", list))
        if node["kind"] == "transform":
            if part := unknown_part(node):
                raise damaged(f"a term uses {part}")
            learned = dict(read_value(node["learned"])) if node["name"] in LEARNED else None
        arguments = [*field(node, "arguments", list), *options.values()]
        step = self.bound(_Step(function, list(options), learned))
        return ast.Call(step, [self.code(argument) for argument in arguments], [])

    def bound(self, value: Any) -> ast.expr:
        name = f"_wf_part{len(self.scope)}"
        self.scope[name] = value
        return ast.Name(name)


def _operation(node: Node, operands: list[ast.expr]) -> ast.expr:
    name = one_of(node, "name", [*UNARY, *BINARY, *COMPARISONS], "operator")
    require(len(operands) == (1 if name in UNARY else 2), f"{name} has the wrong operands")
    if name in UNARY:
        return ast.UnaryOp(UNARY[name](), operands[0])
    if name in BINARY:
        return ast.BinOp(operands[0], BINARY[name](), operands[1])
    return ast.Compare(operands[0], [COMPARISONS[name]()], operands[1:])
