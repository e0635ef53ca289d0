"""The names in a formula: columns become safe aliases, and the rest come from the caller."""

import builtins
import keyword
import re
import sys
from collections import ChainMap
from collections.abc import Hashable, Mapping
from typing import Any

from widefit._design.formula.transforms import FUNCTIONS
from widefit._design.inputs.table import Table
from widefit._errors import PACKAGE, FormulaError, warn

DOT = "_wfdot_"
ALIAS = re.compile(r"_wf(\d+)_")

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`
    | Q\(\s*(?P<mark>["'])(?P<q>.*?)(?P=mark)\s*\)
    | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*
    | (?P<within>%in%)
    | (?P<attribute>(?<=[)\]`])(?:\.[^\W\d]\w*)+)
    | (?P<name>[^\W\d]\w*(?:\.\w+)*)
    | (?P<symbol>[.^()\[\]{}])""",
    re.VERBOSE,
)
_AFTER = re.compile(r"\s*(\(|=(?!=))?")


class Scope(dict[str, Any]):
    """The caller's objects that a formula uses. Lambdas and modules pickle too."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _load_scope, (cloudpickle.dumps(dict(self)),)


def _load_scope(stored: bytes) -> Scope:
    import cloudpickle

    return Scope(cloudpickle.loads(stored))


def _frozen(value: Any) -> Any:
    """A copy that later edits do not reach. That of a function holds the variables it reads."""
    import cloudpickle

    try:
        return cloudpickle.loads(cloudpickle.dumps(value))
    except Exception:  # Whatever cannot be pickled, as an open file, can only be shared.
        return value


def caller_variables() -> Mapping[str, Any]:
    """The variables of the nearest calling frame outside widefit."""
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def written(label: Hashable) -> str:
    """A column's name as a formula would have it."""
    name = str(label)
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def in_formula(table: Table, label: Hashable) -> str | None:
    """`written`, or None for a column of `x=`, which no formula can name."""
    return None if table.argument == "x" else written(label)


def restore(code: str, table: Table) -> str:
    """Aliased code as the user would write it."""
    text = ALIAS.sub(lambda match: written(table.labels[int(match[1])]), code)
    return text.replace(DOT, ".")


def alias_names(formula: str, table: Table, variables: Mapping[str, Any]) -> tuple[str, Scope]:
    """The formula with columns as aliases, so that no name is ever run as code; and its scope."""
    scope = Scope()
    in_code = [False]  # For each open bracket, whether it lies inside a Python expression.

    def unknown(name: str) -> FormulaError:
        holder = next(
            (
                c
                for c in table.position
                if name in c and c in formula and c.strip() != written(c.strip())
            ),
            None,
        )
        hint = f" Write `{holder}` in backticks." if holder else table.hint(name)
        return FormulaError(f"The formula names {name!r}, which is not in the data.{hint}")

    def column(name: str) -> str:
        if name not in table.position:
            raise unknown(name)
        return f"_wf{table.position[name]}_"

    def outside(name: str, called: bool) -> str:
        head = name.split(".")[0]
        known = head in FUNCTIONS or hasattr(builtins, head)
        # A caller's `scale = 2` or `C = 1.0` must not hide the function of that name.
        if head in variables and not (known and called and not callable(variables[head])):
            value = variables[head]
            shape = getattr(value, "shape", None)  # Of the module `np`, this is a function.
            if isinstance(shape, tuple) and shape[:1] == (len(table),):
                raise FormulaError(
                    f"The formula takes a value for each row from the variable {head!r}, which "
                    "could not follow the rows into folds or new data. Make it a column."
                )
            scope[head] = _frozen(value)
        elif called and not known:
            raise FormulaError(f"The formula calls {name!r}, which is not defined.")
        elif not (known or keyword.iskeyword(head)):
            raise unknown(name)
        return name

    def symbol(text: str, start: int) -> str:
        if text in "([{":
            before = formula[:start].rstrip()[-1:]
            in_code.append(in_code[-1] or text != "(" or before.isalnum() or before == "_")
        elif text in ")]}" and len(in_code) > 1:
            in_code.pop()
        elif text == "." and not in_code[-1]:
            return DOT
        return "**" if text == "^" else text  # R's power; Python's would be exclusive or.

    def substitute(match: re.Match[str]) -> str:
        if match["quoted"] is not None or match["q"] is not None:
            return column(match["q"] or match["quoted"] or "")
        if match["within"] and in_code[-1]:
            raise FormulaError("Inside a call, write `g.isin(['a', 'b'])` in place of `%in%`.")
        if match["symbol"]:
            return symbol(match["symbol"], match.start())
        name = match["name"]
        if name is None:
            return match[0]
        following = _AFTER.match(formula, match.end())
        after = following[1] if following else None
        if in_code[-1] and (after == "=" or keyword.iskeyword(name)):
            return name
        if name in table.position and after != "(":
            return column(name)
        owner = name
        while "." in owner:
            owner = owner.rpartition(".")[0]
            if owner in table.position and (in_code[-1] or after == "("):
                return column(owner) + name[len(owner) :]
        if after != "(" and not in_code[-1]:
            raise unknown(name)
        return outside(name, after == "(")

    return _TOKEN.sub(substitute, formula), scope


def revised(old: str, new: str) -> str:
    """The formula for `update`. After a left side of `.`, each `.` is the old side, as in R."""
    left, _, right = new.partition("~")
    old_left, _, old_right = old.partition("~")

    def with_dot(side: str, meaning: str) -> str:
        return _TOKEN.sub(lambda match: meaning if match["symbol"] == "." else match[0], side)

    if left.strip() == ".":
        return f"{old_left.strip()} ~ {with_dot(right.strip(), f'({old_right.strip()})')}".strip()
    if (
        with_dot(right, "") != right
        and right.strip() != "."
        and with_dot(old_right, "") == old_right
    ):
        warn(f"In {new!r}, `.` means all the columns. For the old terms, write '. ~{right}'.")
    return new
