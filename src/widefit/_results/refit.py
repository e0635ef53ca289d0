"""`refit()`: the unpenalised statsmodels fit on the selected terms, marked as not adjusted."""

import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design
from widefit._engine.families import Loss
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.inference.estimates import Estimates
from widefit._engine.inference.separation import separated
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array
from widefit._errors import ArgumentError, warn
from widefit._report import escaping

_SLACK = 1e-3  # By which statsmodels' summed loss may miss.
_KINKED_SLACK = 0.1  # QuantReg stops early.
_TOLERANCE = 1e-10  # Of statsmodels, where the engine cannot check it.

CAVEAT = (
    "The terms were selected on these same rows. Standard errors, intervals and p-values are not "
    "adjusted for selection, and overstate the evidence. confirm() gives valid ones."
)
INEXACT = (
    "statsmodels cannot fit the selected terms accurately, most likely because they or the "
    "response are very large, very small or far from zero. Rescale them, as with `scale(x)`. "
    "The fit's own coefficients are not affected."
)
_SEPARATED = (
    "The selected terms separate the response, so the unpenalised estimates do not exist. Any "
    "that are shown are where the iterations stopped; do not report them or their errors."
)
_ADDED = "Each separated term has one added row, of half an event, after the data."
_ADOPTED = "The standard errors are sandwich ones, and cluster-robust if there are groups."
_UNWEIGHTED = (
    "The estimates and their errors are weighted. statsmodels has no weights for this model, so "
    "its other figures, such as the likelihood and the baseline hazard, are not."
)


def refit(
    design: Design, family: Family, loss: Loss, values: Array, names: Sequence[Hashable]
) -> Any:
    """statsmodels' fit of `loss` on the terms with these `values` in the design's rows."""
    import statsmodels.api as sm

    assert family.refit is not None
    if not (loss.intercept or names):
        raise ArgumentError("No term was selected, and this family has no estimates without terms.")
    x, y, sample = regressors(values, names, design.index), _response(design, loss), design.sample
    if sample.weights is not None:
        sample = replace(sample, weights=sample.unit_weights)
    infinite = bool(names) and separated(sample, loss, values)
    notes = [_SEPARATED] * infinite
    if infinite:
        warn(_SEPARATED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The result is checked below, which says more.
        try:
            own = Estimates.of(sample, loss, values, ridge=1.0 * infinite)
            model = Unpenalised(y, x, sample, own.loss, own.coefficients, infinite)
            results = family.refit(sm, model)
            if _has_study(sample) and not family.refit_has_study:
                _adopt(results, own, model.covariance["cov_type"])
                notes += [_ADOPTED] + [_UNWEIGHTED] * (sample.weights is not None)
            sound = infinite or _agrees(own, results, x.to_numpy())
        except (ValueError, np.linalg.LinAlgError) as error:
            raise ArgumentError(_SEPARATED if infinite else INEXACT) from error
    if not sound:
        raise ArgumentError(INEXACT)
    return with_caveat(results, *notes)


def refit_with_half_events(
    design: Design, x: pd.DataFrame, rows: Array, *, weights: Array, start: Array
) -> Any:
    """A logistic refit on `x` and on further `rows` of half an event, which keep estimates finite.

    The design's rows have these `weights` beside them, and statsmodels begins at `start`.
    """
    import statsmodels.api as sm
    from statsmodels.tools.sm_exceptions import SpecificationWarning

    sample, added = design.sample, len(rows)
    x = pd.DataFrame(np.vstack([x, rows]), columns=x.columns)
    y = pd.Series(np.append(sample.y, np.full(added, 0.5)), name=str(design.response.name))
    if _has_study(sample):
        sample = replace(sample, weights=np.append(weights, np.ones(added)))
    if sample.groups is not None:
        alone = sample.groups.max() + 1 + np.arange(added)
        sample = replace(sample, groups=np.append(sample.groups, alone))
    with warnings.catch_warnings():
        # It doubts a sandwich with `var_weights`, but computes that for sampling weights.
        warnings.simplefilter("ignore", SpecificationWarning)
        model = Unpenalised(y, x, sample, None, start[:, None])
        return with_caveat(model.glm(sm, sm.families.Binomial(), tol=_TOLERANCE), _ADDED)


def _adopt(results: Any, own: Estimates, kind: str) -> None:
    """Give statsmodels' `results` the engine's coefficients and their sandwich covariance."""
    inner = getattr(results, "_results", results)
    by_class = np.arange(own.beta.size).reshape(own.beta.shape).ravel(order="F")
    covariance = own.covariance()[np.ix_(by_class, by_class)]
    further = np.ravel(inner.params)[own.beta.size :]  # Cutpoints, which get no errors.
    covariance = np.pad(covariance, (0, len(further)), constant_values=np.nan)
    inner.params = np.append(own.coefficients, further).reshape(np.shape(inner.params))
    inner._cache = {"bcov_scaled": covariance}  # Where a robust regression looks for it.
    inner.cov_params_default = covariance
    inner.cov_type = inner.covariance_type = kind


def _has_study(sample: Sample) -> bool:
    return sample.weights is not None or sample.groups is not None


def _response(design: Design, loss: Loss) -> pd.Series:
    y: Any = design.sample.y
    if loss.outputs > 1 or design.sample.form == "ordered":
        names = design.response.levels.map(str).tolist()
        y = pd.Categorical.from_codes(y, names, loss.outputs == 1)
    return pd.Series(y[:, 0] if y.ndim == 2 else y, design.index, name=str(design.response.name))


def _agrees(own: Estimates, results: Any, x: Array) -> bool:
    """Whether statsmodels reached the minimum. Its pseudo-inverses drop badly scaled columns."""
    loss, kinked = own.loss, len(own.loss.widths) > 1
    x = x[:, 1 - loss.intercept :]
    link = (x @ np.asarray(results.params)[: x.shape[1]].reshape(x.shape[1], -1)).T
    if loss.outputs > 1:
        link = loss.basis.T @ np.vstack([np.zeros(len(x)), link])
    total = loss.totals(((link - loss.center) / loss.unit)[None])[0]
    full = np.linalg.matrix_rank(x.T @ x if kinked else x) == x.shape[1]
    return bool(full and total <= own.total * (1 + TIED) + (_KINKED_SLACK if kinked else _SLACK))


def regressors(x: Array, names: Sequence[Hashable], index: pd.Index) -> pd.DataFrame:
    """The selected terms after a constant, if an unpenalised fit can tell them apart."""
    n, k = x.shape
    if k + 1 >= n or (k and np.linalg.matrix_rank(standardize(x)[0]) < k):
        raise ArgumentError(
            f"The {k:,} selected terms are too many or too collinear for an unpenalised fit to "
            f"{n:,} rows. Select fewer first."
        )
    design = np.column_stack([np.ones(n), x])
    if np.linalg.matrix_rank(design) <= k:  # Its pseudo-inverse would drop a column silently.
        raise ArgumentError(INEXACT)
    # statsmodels can print only names that are text.
    return pd.DataFrame(design, index, ["Intercept", *map(str, names)])


def _summary_with(results: Any, notes: list[str], /, *args: Any, **kwargs: Any) -> Any:
    """Stands in for a statsmodels result's `summary`, with the notes, and names that stay text."""
    make = partial(_noted, results, notes, *args, **kwargs)
    summary = make()
    summary.as_html = partial(_escaped, make, "as_html", escaping.html)
    summary.as_latex = partial(_escaped, make, "as_latex", escaping.latex)
    return summary


def _escaped(make: Callable[[], Any], kind: str, escape: Callable[[str], str], *args: Any) -> str:
    """statsmodels escapes no names, so marks stand in for them while it lays the tables out."""
    summary, texts = make(), []

    def mark(cell: Any) -> Any:
        if not isinstance(cell, str) or escape(cell) == cell:
            return cell
        texts.append(escape(cell))
        return f"WIDEFIT{len(texts) - 1}MARK"

    for k, table in enumerate(summary.tables):
        if isinstance(table, pd.DataFrame):
            summary.tables[k] = table.map(mark).rename(index=mark, columns=mark)
        else:
            for cell in chain(*table):
                cell.data = mark(cell.data)
    return re.sub(
        r"WIDEFIT(\d+)MARK", lambda found: texts[int(found[1])], getattr(summary, kind)(*args)
    )


def _noted(results: Any, notes: list[str], /, *args: Any, **kwargs: Any) -> Any:
    summary = type(results).summary(results, *args, **kwargs)
    for note in notes:
        if hasattr(summary, "add_text"):
            summary.add_text(note)
        else:
            summary.extra_txt = f"{summary.extra_txt or ''}\n{note}".strip()
    return summary


def with_caveat(results: Any, *more: str) -> Any:
    """`results`, whose `summary()` now ends with the caveat and any further notes."""
    inner = getattr(results, "_results", results)
    inner.summary = partial(_summary_with, inner, [CAVEAT, *more])  # A closure would not pickle.
    vars(results)["summary"] = inner.summary
    return results
