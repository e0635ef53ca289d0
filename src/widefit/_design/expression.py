"""Python expressions in a formula, with whatever they learned from the training rows."""

import ast
import copy
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from widefit._design.names import Scope
from widefit._design.response import Surv
from widefit._design.table import normalize
from widefit._errors import FormulaError, WidefitError

Sources = dict[int, pd.Series]  # Normalised columns, by position in the training table.


@dataclass(frozen=True, eq=False)
class Labelled:
    """Values that `C()` declared to be labels."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None


def _labelled(data: Any, contrasts: Any = None, *, levels: Any = None) -> Labelled:
    values = normalize(pd.Series(getattr(data, "__wrapped__", data)))
    return Labelled(values, contrasts, None if levels is None else list(levels))


# As in R, a spline extends beyond the training range; held-out rows often lie there.
_spline: Any = partial(TRANSFORMS["bs"], extrapolation="extend")
_spline.__is_stateful_transform__ = True

_FUNCTIONS = {
    **TRANSFORMS,
    "bs": _spline,
    "C": _labelled,
    "factor": _labelled,
    "Surv": Surv,
    "offset": TRANSFORMS["I"],
    "sqrt": np.sqrt,
    "log1p": np.log1p,
}


class _WrapCalls(ast.NodeTransformer):
    """Passes the result of each call through `_wf_hold`."""

    count = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.count += 1
        return ast.Call(ast.Name("_wf_hold", ast.Load()), [ast.Constant(self.count), node], [])

    def visit_Lambda(self, node: ast.AST) -> ast.AST:
        return node  # Its calls run once for each value.

    visit_ListComp = visit_GeneratorExp = visit_DictComp = visit_SetComp = visit_Lambda


@dataclass(frozen=True, eq=False)
class Expression:
    """Code over aliased columns.

    `state` is what `scale()`, `bs()` and the like learned. `summaries` are results such as
    `x.median()`: new rows must be cut at the training median, not at their own.
    """

    code: str
    name: str
    scope: Scope
    state: dict[str, Any] = field(default_factory=dict)
    summaries: dict[int, Any] = field(default_factory=dict)

    def learn(self, sources: Sources) -> tuple["Expression", Any]:
        """A copy that has learned from these rows, and its value on them."""
        fresh = replace(self, state={}, summaries={})
        return fresh, fresh._run(sources, fresh.state, learning=True)

    def apply(self, sources: Sources) -> Any:
        """The value on other rows: a Series, a DataFrame, `Labelled` or `Surv`."""
        return self._run(sources, copy.deepcopy(self.state), learning=False)

    def _run(self, sources: Sources, state: dict[str, Any], learning: bool) -> Any:
        n = len(next(iter(sources.values())))

        def hold(number: int, value: Any) -> Any:
            listed = isinstance(value, np.ndarray | pd.Series) and np.shape(value)[:1] != (n,)
            if learning and (np.isscalar(value) or listed):
                self.summaries[number] = value
            return self.summaries.get(number, value)

        columns = {f"_wf{position}_": values.copy() for position, values in sources.items()}
        names = {**_FUNCTIONS, **self.scope, **columns, "_wf_hold": hold}
        code = ast.unparse(_WrapCalls().visit(ast.parse(self.code, mode="eval")))
        try:
            # The values are checked afterwards, with a message that names the term.
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                value = stateful_eval(code, names, None, state, ModelSpec(formula=[]))
            return _shaped(value, n)
        except WidefitError:
            raise
        except Exception as error:
            raise FormulaError(
                f"The term {self.name} cannot be computed: {type(error).__name__}: {error}"
            ) from error


def _shaped(value: Any, n: int) -> Any:
    if isinstance(value, Labelled | Surv):
        return value
    fields = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = pd.DataFrame({k: v for k, v in value.items() if not str(k).startswith("__")})
    if np.ndim(value) not in (1, 2) or len(value) != n:
        raise ValueError("it must give one value for each row")
    if np.ndim(value) == 1:
        return normalize(pd.Series(value))
    if not isinstance(value, pd.DataFrame):
        value = pd.DataFrame(np.asarray(value), columns=fields)
    return value.astype(np.float64).reset_index(drop=True)
