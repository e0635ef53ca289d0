"""A formula's terms. formulaic parses; terms expand here, where `.` is cheap and size checked."""

import ast
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, Token

from widefit._design.formula.names import ALIAS, DOT, Scope, alias_names, restore
from widefit._design.inputs.table import Table
from widefit._errors import FormulaError, TooLargeError

Atom = int | str  # A column's position, or Python code over aliases.
Term = Atom | tuple[Atom, ...]
_Terms = dict[Any, Term]  # Keyed so that a:b and b:a are one term.

_MOST_PRODUCTS = 200_000
_NO_INTERCEPT = "widefit always fits an intercept. Remove `- 1` or `0` from the formula."


@dataclass(frozen=True, eq=False)
class Formula:
    """`terms` are in order of degree. `named` are the columns that the user spelled out."""

    responses: list[Atom]
    terms: list[Term]
    offsets: list[str]
    named: frozenset[int]
    scope: Scope
    strata: tuple[Atom, ...] = ()

    def without(self, columns: set[int]) -> "Formula":
        """The formula less every term that has one of these columns."""
        read = ([k for atom in _atoms(term) for k in columns_in(atom)] for term in self.terms)
        return replace(self, terms=list(compress(self.terms, map(columns.isdisjoint, read))))

    def computed_from(self) -> set[int]:
        """The columns that serve as anything but a term of their own."""
        terms = [*(t for t in self.terms if type(t) is not int), *self.responses, *self.offsets]
        return {k for t in (*terms, *self.strata) for atom in _atoms(t) for k in columns_in(atom)}

    def renumbered(self, moved: dict[int, int]) -> "Formula":
        """The formula for a table in which some columns have `moved` to other positions."""

        def new(term: Any) -> Any:
            if isinstance(term, int):
                return moved.get(term, term)
            if isinstance(term, str):
                return ALIAS.sub(lambda match: f"_wf{new(int(match[1]))}_", term)
            return type(term)(map(new, term))

        parts = ("responses", "terms", "offsets", "named", "strata")
        return replace(self, **{part: new(getattr(self, part)) for part in parts})


class _Operators(DefaultOperatorResolver):
    """As in R, `%in%` binds more loosely than `:` and more tightly than `*`."""

    @property
    def operators(self) -> list[Operator]:
        operators = super().operators
        binding = {operator.symbol: operator.precedence for operator in operators}
        for operator in operators:
            if operator.symbol == "in":
                operator.precedence = (binding["*"] + binding[":"]) / 2
        return operators


def columns_in(atom: Atom) -> list[int]:
    """The positions of the columns that an atom reads."""
    if isinstance(atom, int):
        return [atom]
    return list(dict.fromkeys(int(position) for position in ALIAS.findall(atom)))


def parse(
    text: str, table: Table, variables: Mapping[str, Any], features: Iterable[int]
) -> Formula:
    """Read a formula against a table's columns, of which `.` may stand for the `features`."""
    if "~" not in text:
        raise FormulaError(
            f"`formula` must be text such as 'y ~ .'; got {text[:60]!r}. "
            "Give arrays by name, as `x=` and `y=`."
        )
    code, scope = alias_names(text, table, variables)
    try:
        tree: Any = DefaultFormulaParser(_Operators(), include_intercept=False).get_ast(code)
    except (FormulaicError, SyntaxError) as error:
        reason = restore(str(error).splitlines()[0], table)
        raise FormulaError(f"The formula {text[:200]!r} cannot be read: {reason}") from None
    if isinstance(tree, Token) or tree.operator.symbol != "~":
        raise FormulaError(f"The formula {text[:200]!r} needs one `~` outside any brackets.")
    *left, right = tree.args
    responses = list(_Expansion(table, None).of(left[0]).values()) if left else []
    atoms = [term for term in responses if not isinstance(term, tuple)]
    if len(atoms) < len(responses):
        raise FormulaError("The response cannot be an interaction. For a product write `I(a * b)`.")
    used = {position for atom in atoms for position in columns_in(atom)}
    offsets, stratifiers = (_calls(right, function) for function in ("offset", "strata"))
    # An exposure or a stratum is not also a feature, unless the user names it as one.
    hidden = used.union(*map(columns_in, offsets + stratifiers))
    terms = _Expansion(table, [k for k in features if k not in hidden]).of(right)
    offsets = [code for code in offsets if terms.pop(code, None) is not None]
    stratifiers = [code for code in stratifiers if terms.pop(code, None) is not None]
    strata = tuple(dict.fromkeys(atom for code in stratifiers for atom in _arguments(code)))
    for atom in atoms:
        if atom in terms:
            name = restore(atom, table) if isinstance(atom, str) else table.labels[atom]
            raise FormulaError(f"The response {name!r} is also on the right of `~`. Remove it.")
    simple: list[Term] = [term for term in terms.values() if type(term) is not tuple]
    products = sorted((term for term in terms.values() if type(term) is tuple), key=len)
    for function in ("offset", "strata"):
        if any(_is_call(atom, function) for product in products for atom in product):
            raise FormulaError(f"`{function}(...)` cannot be part of an interaction.")
    if not terms:
        raise FormulaError(f"The formula {text[:200]!r} leaves no features. Name at least one.")
    named = frozenset(columns_in(code))
    return Formula(atoms, [*simple, *products], offsets, named, scope, strata)


def _is_call(atom: Atom, function: str) -> bool:
    return isinstance(atom, str) and atom.startswith(f"{function}(")


def _calls(tree: Any, function: str) -> list[str]:
    """The terms that call this function, spelled as `_Expansion` spells them."""
    tokens = (token.token for token in _tokens(tree) if _is_call(token.token, function))
    return list(dict.fromkeys(ast.unparse(ast.parse(code, mode="eval")) for code in tokens))


def _arguments(code: str) -> list[Atom]:
    """The columns or expressions inside `strata(...)`."""
    call = ast.parse(code, mode="eval").body
    parts = [ast.unparse(node) for node in getattr(call, "args", ())]
    whole = isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.keywords
    if not whole or not all(map(ALIAS.search, parts)):
        raise FormulaError("`strata(...)` takes only columns, as in `strata(centre, sex)`.")
    return [int(match[1]) if (match := ALIAS.fullmatch(part)) else part for part in parts]


def _tokens(tree: Any) -> Iterator[Token]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Token):
            yield node
        else:
            waiting.extend(reversed(node.args))


def _atoms(term: Term) -> tuple[Atom, ...]:
    return term if isinstance(term, tuple) else (term,)


def _check_size(count: float) -> None:
    if count > _MOST_PRODUCTS:
        raise TooLargeError(
            f"The formula expands to about {count:,.0f} interactions; the limit is "
            f"{_MOST_PRODUCTS:,}. Lower the power or cross fewer variables. For binary "
            "variables, `patternsearch` searches interactions without building them."
        )


def _cross(left: _Terms, right: _Terms) -> _Terms:
    crossed: _Terms = {}
    for a in left.values():
        for b in right.values():
            atoms = tuple(dict.fromkeys(_atoms(a) + _atoms(b)))
            if len(atoms) == 1:
                crossed.setdefault(atoms[0], atoms[0])
            else:
                crossed.setdefault(frozenset(atoms), atoms)
    return crossed


def _merged(terms: _Terms) -> _Terms:
    """The one term that has all the variables of these."""
    return {0: tuple(dict.fromkeys(atom for term in terms.values() for atom in _atoms(term)))}


class _Expansion:
    """Wilkinson's operators, on formulaic's syntax tree."""

    def __init__(self, table: Table, dot: list[int] | None) -> None:
        self.table, self.dot = table, dot

    def of(self, node: Any) -> _Terms:
        # A long sum is a deep tree, so walk its spine in a loop.
        spine = []
        while not isinstance(node, Token) and len(node.args) == 2:
            spine.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        terms = self._leaf(node)
        spine.reverse()
        for at, (symbol, other) in enumerate(spine):
            if symbol == "*":  # Refuse a*b*c*... before building its first half.
                run = next((k for k, (s, _) in enumerate(spine[at:]) if s != "*"), len(spine) - at)
                _check_size((len(terms) + 1) * 2.0 ** min(run, 200) - len(terms) - run - 1)
            terms = self._combine(terms, symbol, other)
        return terms

    def _leaf(self, node: Any) -> _Terms:
        if not isinstance(node, Token):
            if node.operator.symbol == "+":
                return self.of(node.args[0])
            if getattr(node.args[0], "token", "") == "1":
                raise FormulaError(_NO_INTERCEPT)
            raise FormulaError(f"The formula has nothing before {node.operator.symbol!r}.")
        code = node.token
        if code == DOT:
            if self.dot is None:
                raise FormulaError("`.` cannot be the response. Name the response's column.")
            return dict(zip(self.dot, self.dot, strict=True))
        if match := ALIAS.fullmatch(code):
            return {int(match[1]): int(match[1])}
        if code == "1":
            return {}
        if not ALIAS.search(code):
            raise FormulaError(
                f"The term {code!r} uses no column of the data. Write a name that is a number in "
                "backticks, and arithmetic inside `I(...)`."
            )
        code = ast.unparse(ast.parse(code, mode="eval"))
        return {code: code}

    def _combine(self, terms: _Terms, symbol: str, node: Any) -> _Terms:
        if symbol in ("**", "^"):
            return self._power(terms, getattr(node, "token", ""))
        if symbol == "-" and getattr(node, "token", "") == "1":
            raise FormulaError(_NO_INTERCEPT)
        other = self.of(node)
        if symbol == "-":
            for key in other:
                terms.pop(key, None)
            return terms
        if symbol == "in":
            return _cross(terms, _merged(other))
        if symbol == "/":
            other = _cross(_merged(terms), other)
        elif symbol in (":", "*"):
            _check_size(len(terms) * len(other))
            crossed = _cross(terms, other)
            if symbol == ":":
                return crossed
            other = other | crossed
        elif symbol != "+":
            raise FormulaError(f"widefit's formulas have no operator {symbol!r}.")
        for key, term in other.items():
            terms.setdefault(key, term)
        return terms

    def _power(self, terms: _Terms, exponent: str) -> _Terms:
        if not exponent.isdigit() or int(exponent) < 1:
            raise FormulaError("A power in a formula must be a whole number, as in `(a + b)**2`.")
        if len(terms) == 1 and int(exponent) > 1:
            raise FormulaError(
                "A power of one term is that term itself. For its square write `I(x**2)`."
            )
        power = min(int(exponent), len(terms))
        _check_size(sum(math.comb(len(terms), k) for k in range(2, min(power, 30) + 1)))
        result, newest = dict(terms), terms
        for _ in range(power - 1):
            newest = {k: t for k, t in _cross(newest, terms).items() if k not in result}
            result.update(newest)
        return result
