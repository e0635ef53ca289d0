"""Python expressions in a formula, with whatever they learned from the training rows."""

import ast
import copy
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.utils.stateful_transforms import stateful_eval

from widefit._design.formula.names import Scope
from widefit._design.formula.transforms import FUNCTIONS, Labelled
from widefit._design.inputs.containers import is_logical, normalize
from widefit._design.inputs.survival import Surv
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import FormulaError, WidefitError

_ABOUT_GAPS = {"isna", "isnull", "notna", "notnull", "isnan", "fillna"}

Sources = dict[int, pd.Series]  # Normalised columns, by position in the training table.


def _counted(value: Any) -> Any:
    """Tests as 0 and 1. NumPy's sum of two tests is their logical or."""
    return value.astype(np.float64) if getattr(value, "dtype", None) == np.bool_ else value


def _logical(value: Any) -> Any:
    """A column of 0 and 1 as tests, which `&`, `|` and `~` need."""
    binary = getattr(value, "dtype", None) == np.float64 and np.isin(value, (0, 1)).all()
    return value.astype(bool) if binary else value


_HELPERS = {"_wf_counted": _counted, "_wf_logical": _logical, "_wf_mark": lambda _, value: value}


def _passed(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Rewrite(ast.NodeTransformer):
    """Gives operators R's meaning, and passes the result of each call through `_wf_hold`."""

    count = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "attr", getattr(node.func, "id", "")) in _ABOUT_GAPS:
            raise ValueError("a term never sees missing values, so make this a column of the data")
        self.generic_visit(node)
        self.count += 1
        function = FUNCTIONS.get(getattr(node.func, "id", ""))
        if node.args and getattr(function, "__is_stateful_transform__", False):
            # formulaic keys a state by the call's text, and gives none to a call that is repeated.
            node.args[0] = _passed("_wf_mark", ast.Constant(self.count), node.args[0])
        return _passed("_wf_hold", ast.Constant(self.count), node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        cast = "_wf_logical" if isinstance(node.op, ast.BitAnd | ast.BitOr) else "_wf_counted"
        return ast.BinOp(_passed(cast, node.left), node.op, _passed(cast, node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        cast = "_wf_logical" if isinstance(node.op, ast.Invert) else "_wf_counted"
        return ast.UnaryOp(node.op, _passed(cast, node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for side in (node.left, *node.comparators):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                raise ValueError("& and | bind before a comparison, so write `(a > 1) & (b > 2)`")
        return self.generic_visit(node)

    def visit_Lambda(self, node: ast.AST) -> ast.AST:
        return node  # Its calls run once for each value.

    visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_SetComp = visit_Lambda


@dataclass(frozen=True, eq=False)
class Expression:
    """Code over aliased columns.

    `state` is what `scale()`, `bs()` and the like learned. `summaries` are results such as
    `x.median()`: new rows must be cut at the training median, not at their own. A `logical`
    expression gives True and False.
    """

    code: str
    name: str
    scope: Scope
    state: dict[str, Any] = field(default_factory=dict)
    summaries: dict[int, Any] = field(default_factory=dict)
    logical: bool = False

    def learn(self, sources: Sources) -> tuple["Expression", Any]:
        """A copy that has learned from these rows, and its value on them."""
        fresh = replace(self, state={}, summaries={})
        value, logical = fresh._run(sources, fresh.state, learning=True)
        return replace(fresh, logical=logical), value

    def apply(self, sources: Sources) -> Any:
        """The value on other rows: a Series, a DataFrame, `Labelled` or `Surv`."""
        return self._run(sources, copy.deepcopy(self.state), learning=False)[0]

    def apply_by_row(self, sources: Sources, role: str) -> Any:
        """`apply`, provided that a row's value means there what it meant on the training rows."""
        whole = self.apply(sources)
        order = np.argsort(next(iter(sources.values())).rank().to_numpy(), kind="stable")
        for rows in filter(len, np.array_split(order, 2)):
            some = {k: values.iloc[rows].reset_index(drop=True) for k, values in sources.items()}
            if not _same(_as_array(self.apply(some)), _as_array(whole)[rows]):
                raise FormulaError(
                    f"The {role} {self.name} gives a row a value that depends on the other rows, "
                    "so it cannot be computed for new rows. Make it a column of the data."
                )
        return whole

    def _run(self, sources: Sources, state: dict[str, Any], learning: bool) -> tuple[Any, bool]:
        n = len(next(iter(sources.values())))

        def hold(number: int, value: Any) -> Any:
            listed = isinstance(value, np.ndarray | pd.Series) and np.shape(value)[:1] != (n,)
            if learning and (np.isscalar(value) or isinstance(value, date | timedelta) or listed):
                self.summaries[number] = value
            return self.summaries.get(number, value)

        columns = {f"_wf{position}_": values.copy() for position, values in sources.items()}
        names = {**FUNCTIONS, **_HELPERS, **self.scope, **columns, "_wf_hold": hold}
        try:
            code = ast.unparse(_Rewrite().visit(ast.parse(self.code, mode="eval")))
            # The values are checked afterwards, with a message that names the term.
            with np.errstate(all="ignore"):
                value = stateful_eval(code, names, None, state, ModelSpec(formula=[]))
            return _shaped(value, n), is_logical(value)
        except WidefitError:
            raise
        except Exception as error:
            raise FormulaError(
                f"The term {self.name} cannot be computed: {type(error).__name__}: {error}"
            ) from error


def _as_array(value: Any) -> Array:
    return np.asarray(value._frame if isinstance(value, Surv) else getattr(value, "values", value))


def _same(one: Array, two: Array) -> bool:
    if one.dtype.kind == two.dtype.kind == "f":
        return np.allclose(one, two, TIED, 0, equal_nan=True)
    return bool(pd.Series(one).equals(pd.Series(two)))


def _shaped(value: Any, n: int) -> Any:
    if isinstance(value, Labelled | Surv):
        return value
    fields = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = pd.DataFrame({k: v for k, v in value.items() if not str(k).startswith("__")})
    if np.ndim(value) not in (1, 2) or len(value) != n:
        raise ValueError("it must give one value for each row")
    if isinstance(value, pd.Series | pd.DataFrame) and value.index.dtype.kind == "i":
        shuffled = np.array_equal(np.sort(value.index), np.arange(n))
        value = value.sort_index() if shuffled else value  # As `groupby` can leave the rows.
    if np.ndim(value) == 1:
        return normalize(pd.Series(value))
    if not isinstance(value, pd.DataFrame):
        value = pd.DataFrame(np.asarray(value), columns=fields)
    return value.astype(np.float64).reset_index(drop=True)
