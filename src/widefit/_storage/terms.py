"""A formula's Python expression as a tree of known transforms. No code is ever stored."""

import ast
import os
import re
from typing import Any

import numpy as np

from widefit._design.formula.expression import Expression
from widefit._design.formula.names import ALIAS
from widefit._design.formula.transforms import FUNCTIONS
from widefit._errors import ArgumentError
from widefit._storage.fields import Node, unsavable
from widefit._storage.values import write_value
from widefit._storage.vocabulary import (
    BINARY,
    COMPARISONS,
    LEARNED,
    TRANSFORMS,
    UNARY,
    unknown_part,
)

_OPERATORS: dict[type, str] = {
    kind: name for table in (BINARY, COMPARISONS, UNARY) for name, kind in table.items()
}
_MARK = re.compile(r"\w+\(_wf_mark\((\d+),")  # How `Expression` numbers a transform's state.
_MOST_CONSTANTS = 25  # Enough for knots and cut points. A longer list may describe the rows.
# The arguments that bear on a factor's values. Its levels and contrasts are stored with it.
_LABELLING = {"C": ("data",), "hashed": ("data", "levels")}


def write_term(expression: Expression, supplied: dict[str, Any]) -> Node:
    """The expression's tree. The user's objects, which stay out of it, are added to `supplied`."""
    writer = _TermWriter(expression, supplied)
    return writer.node(writer.root)


class _TermWriter:
    def __init__(self, expression: Expression, supplied: dict[str, Any]) -> None:
        self.expression, self.supplied = expression, supplied
        self.root = ast.parse(expression.code, mode="eval").body
        self.numbers = {call: k for k, call in enumerate(_calls(self.root), 1)}
        marks = ((_MARK.match(key), state) for key, state in expression.state.items())
        self.states = {int(mark[1]): state for mark, state in marks if mark}

    def node(self, code: ast.expr) -> Node:
        if isinstance(code, ast.Name) and (alias := ALIAS.fullmatch(code.id)):
            return {"kind": "column", "position": int(alias[1])}
        if isinstance(code, ast.Call):
            return self.call(code)
        if _is_reference(code):
            return self.reference(code)
        try:
            return _constant(ast.literal_eval(code))
        except ValueError:
            return self.compound(code)

    def compound(self, code: ast.expr) -> Node:
        match code:
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return self.operator(op, left, right)
            case ast.UnaryOp(sign, operand):
                return self.operator(sign, operand)
            case ast.List(items) | ast.Tuple(items):
                return {"kind": "list", "arguments": [self.node(item) for item in items]}
            case ast.Attribute():
                name, owner = self.member(code)
                return self.transform(name, [owner], [])
        raise self.refusal("uses Python beyond arithmetic and calls")

    def operator(self, op: ast.AST, *operands: ast.expr) -> Node:
        if type(op) not in _OPERATORS:
            raise self.refusal("uses an operator that cannot be stored")
        arguments = [self.node(operand) for operand in operands]
        return {"kind": "operator", "name": _OPERATORS[type(op)], "arguments": arguments}

    def call(self, code: ast.Call) -> Node:
        number = self.numbers[code]
        if number in self.expression.summaries:  # As `x.median()`, which keeps its training value.
            if not _is_small(self.expression.summaries[number]):
                raise self.refusal("keeps a table or a long list of training values")
            return _constant(self.expression.summaries[number])
        if not _is_reference(code.func):
            return self.method_call(code)
        function, arguments, options = self.value(code.func), code.args, code.keywords
        name = _known_name(function)
        learns = getattr(function, "__is_stateful_transform__", False)
        learned = self.learned(name, number) if learns else {}
        if name is None:
            name = self.supply(code.func, function)
            return {"kind": "function", "name": name, **self.inputs(arguments, options)}
        if wanted := _LABELLING.get(name):
            arguments, options = arguments[: len(wanted)], [o for o in options if o.arg in wanted]
        return self.transform(name, arguments, options) | learned

    def method_call(self, code: ast.Call) -> Node:
        # pandas' `apply` would call any method that a file named. Of one function, it is `map`.
        if getattr(code.func, "attr", "") == "apply" and len(code.args) == 1 and not code.keywords:
            assert isinstance(code.func, ast.Attribute)
            if _is_reference(code.args[0]):
                code.func.attr = "map"
        name, owner = self.member(code.func)
        return self.transform(name, [owner, *code.args], code.keywords)

    def transform(self, name: str, arguments: list[ast.expr], options: list[ast.keyword]) -> Node:
        node = {"kind": "transform", "name": name, **self.inputs(arguments, options)}
        if part := unknown_part(node):
            raise self.refusal(f"uses {part}")
        return node

    def member(self, code: ast.expr) -> tuple[str, ast.expr]:
        """The name of a column's method or attribute, as ".dt.year"; and the column."""
        name = ""
        while isinstance(code, ast.Attribute) and name not in TRANSFORMS:
            name, code = f".{code.attr}{name}", code.value
        if name not in TRANSFORMS:
            raise self.refusal(f"uses `{name or 'a call'}`, which is not a known transform")
        return name, code

    def inputs(self, arguments: list[ast.expr], options: list[ast.keyword]) -> Node:
        if any(option.arg is None for option in options):
            raise self.refusal("unpacks its arguments")
        return {
            "arguments": [self.node(argument) for argument in arguments],
            "options": [[option.arg, self.node(option.value)] for option in options],
        }

    def learned(self, name: str | None, number: int) -> Node:
        state = self.states.get(number)
        if name is None or state is None or not _keeps_only(state, LEARNED[name]):
            raise self.refusal("learns something that the format has no place for")
        return {"learned": write_value(state)}

    def reference(self, code: ast.expr) -> Node:
        """One of the caller's variables: stored if it is a plain constant, else asked for again."""
        value = self.value(code)
        name = _known_name(value)
        if name is not None and name not in LEARNED:
            return {"kind": "reference", "name": name}
        if _is_small(value):
            return _constant(value)
        return {"kind": "object", "name": self.supply(code, value)}

    def value(self, code: ast.expr) -> Any:
        """What a name in the user's own formula stood for at the fit."""
        return eval(ast.unparse(code), {**FUNCTIONS, **self.expression.scope})

    def supply(self, code: ast.expr, value: Any) -> str:
        name = ast.unparse(code)
        self.supplied[name] = value
        return name

    def refusal(self, reason: str) -> ArgumentError:
        return unsavable(
            f"the term {self.expression.name} {reason}. Make it a column of the data, or move it "
            "into a named function of your own, which you then hand to `load`."
        )


def _calls(code: ast.AST) -> list[ast.Call]:
    """The calls in the order that `Expression` numbers them: inner ones first."""
    if isinstance(code, ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
        return []
    inner = [call for child in ast.iter_child_nodes(code) for call in _calls(child)]
    return [*inner, code] if isinstance(code, ast.Call) else inner


def _is_reference(code: ast.expr) -> bool:
    """Whether this only names an object, as `cut`, `np.abs` or `limits['age']` do."""
    if isinstance(code, ast.Subscript):
        plain = isinstance(code.slice, ast.Constant) or _is_reference(code.slice)
        return plain and _is_reference(code.value)
    if isinstance(code, ast.Attribute):
        return _is_reference(code.value)
    return isinstance(code, ast.Name) and not ALIAS.fullmatch(code.id)


def _known_name(function: Any) -> str | None:
    return next((name for name, known in TRANSFORMS.items() if known is function), None)


def _constant(value: Any) -> Node:
    return {"kind": "constant", "value": write_value(value)}


def _is_small(value: Any) -> bool:
    """Whether this is a value or a short list of them, and no path on this machine."""
    if isinstance(value, dict):
        items = [*value, *value.values()]
    elif isinstance(value, np.ndarray):
        items = list(value.flat[: _MOST_CONSTANTS + 1])
    else:
        items = list(value) if isinstance(value, list | tuple | set) else [value]
    if len(items) > _MOST_CONSTANTS or any(
        np.iterable(v) and not isinstance(v, str) for v in items
    ):
        return False
    try:
        write_value(value)
    except ArgumentError:
        return False
    return not any(isinstance(item, str) and os.path.isabs(item) for item in items)


def _keeps_only(state: dict[Any, Any], allowed: set[str]) -> bool:
    """A transform of several columns, as `scale(bs(x))`, has a state for each column's number."""
    return all(
        key in allowed if isinstance(key, str) else _keeps_only(value, allowed)
        for key, value in state.items()
    )
