"""The statsmodels counterpart of each family."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._engine import newton
from widefit._engine.arrays import TIED, Array
from widefit._engine.losses import Huber, Multinomial
from widefit._engine.scaling import standardize
from widefit._errors import ArgumentError, warn
from widefit._results.refit import INEXACT, regressors, with_caveat

if TYPE_CHECKING:
    from widefit._methods.sis.result import SISFit

_SLACK, _LAD_SLACK = 1e-3, 0.1  # By which statsmodels' summed loss may miss. QuantReg stops early.
_SEPARATED = (
    "The selected terms separate the response, so the unpenalised estimates do not exist. Any "
    "that are shown are where the iterations stopped; do not report them or their errors."
)


def refit(fit: "SISFit") -> Any:
    """See `SISFit.refit`."""
    if fit.family in ("hinge", "exponential"):
        raise ArgumentError(
            f"statsmodels has no {fit.family} loss to refit. For standard errors, fit the "
            "binomial or multinomial family."
        )
    if fit.family == "cox" and not fit.selected:
        raise ArgumentError("No term was selected, and a Cox model without terms has no estimates.")
    fit._design.check_unchanged()
    sample = fit._design.sample
    x = regressors(sample.columns.take(fit._model.support), fit.selected, fit._design.index)
    separated = fit._separates()
    if separated:
        warn(_SEPARATED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The result is checked below, which says more.
        try:
            start, least = _own_estimates(fit, x.to_numpy(), separated)
            results = _fit(fit, x, start, separated)
            sound = separated or _agrees(fit, results, x.to_numpy(), least)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise ArgumentError(_SEPARATED if separated else INEXACT) from error
    if not sound:
        raise ArgumentError(INEXACT)
    return with_caveat(results, *[_SEPARATED] * separated)


def _own_estimates(fit: "SISFit", x: Array, separated: bool) -> tuple[Array, float]:
    """The unpenalised coefficients for `x`, as statsmodels holds them, and their summed loss."""
    loss = fit._model.loss
    z, mean, scale = standardize(x[:, 1:])
    found = newton.fit(loss, newton.with_intercept(loss, z.T), ridge=1.0 * separated)
    slopes = fit._shown(found.beta[loss.intercept :]) / scale[:, None]
    constant = loss.center + fit._shown(found.beta[: loss.intercept]) - mean @ slopes
    values = np.vstack([constant, slopes])
    return values if loss.outputs == 1 else values[:, 1:] - values[:, :1], found.total


def _agrees(fit: "SISFit", results: Any, x: Array, least: float) -> bool:
    """Whether statsmodels reached the minimum. Its pseudo-inverses drop badly scaled columns."""
    loss = fit._model.loss
    x = x[:, 1 - loss.intercept :]
    link = (x @ np.asarray(results.params).reshape(x.shape[1], -1)).T
    if isinstance(loss, Multinomial):
        link = loss.basis.T @ np.vstack([np.zeros(len(x)), link])
    total = loss.totals(((link - loss.center) / loss.unit)[None])[0]
    rank = np.linalg.matrix_rank(x.T @ x if fit.family == "lad" else x)
    slack = _LAD_SLACK if fit.family == "lad" else _SLACK
    return bool(rank == x.shape[1] and total <= least * (1 + TIED) + slack)


def _fit(fit: "SISFit", x: pd.DataFrame, start: Array, separated: bool) -> Any:
    import statsmodels.api as sm

    sample, response, loss = fit._design.sample, fit._design.response, fit._model.loss
    # Undamped Newton steps from zero can run off, so statsmodels starts at the answer.
    search: dict[str, Any] = {
        "start_params": start.ravel(order="F"),
        "method": "bfgs" if separated else "newton",
    }
    search |= {"maxiter": 5 if separated else 100, "disp": False}
    if fit.family == "cox":
        time = pd.Series(sample.y[:, 0], x.index, name=str(response.name))
        model = sm.PHReg(time, x.iloc[:, 1:], status=sample.y[:, 1], ties=fit._settings.ties)
        return model.fit(**search)
    y = pd.Series(sample.y, x.index, name=str(response.name))
    if fit.family == "multinomial":
        labels = pd.Categorical.from_codes(sample.y, response.levels.map(str).tolist())
        return sm.MNLogit(pd.Series(labels, x.index, name=y.name), x).fit(**search)
    if fit.family in ("binomial", "poisson"):
        family = sm.families.Binomial() if fit.family == "binomial" else sm.families.Poisson()
        model = sm.GLM(y, x, family, offset=sample.offset)
        return model.fit(start[:, 0], maxiter=search["maxiter"])
    if isinstance(loss, Huber):
        model = sm.RLM(y, x, sm.robust.norms.HuberT())
        scale = loss.spread * loss.unit
        return model.fit(start_params=start[:, 0], start_scale=scale, update_scale=False)
    return sm.QuantReg(y, x).fit(max_iter=5000) if fit.family == "lad" else sm.OLS(y, x).fit()
