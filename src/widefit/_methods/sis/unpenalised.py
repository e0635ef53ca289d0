"""The statsmodels counterpart of each family."""

import warnings
from typing import TYPE_CHECKING, Any

import pandas as pd

from widefit._core.losses import Huber
from widefit._errors import ArgumentError, warn
from widefit._results.refit import regressors, with_caveat

if TYPE_CHECKING:
    from widefit._methods.sis.result import SISFit

_SEPARATED = (
    "The selected terms separate the response, so the unpenalised estimates do not exist. These "
    "are where the iterations stopped; do not report them or their standard errors."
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
    sample = fit._design.sample
    x = regressors(sample.columns.take(fit._model.support), fit.selected, fit._design.index)
    x.columns = x.columns.map(str)
    if not fit._separates():
        return with_caveat(_fit(fit, x, False))
    warn(_SEPARATED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would repeat that at every iteration.
        return with_caveat(_fit(fit, x, True), _SEPARATED)


def _fit(fit: "SISFit", x: pd.DataFrame, separated: bool) -> Any:
    import statsmodels.api as sm

    sample, response, loss = fit._design.sample, fit._design.response, fit._model.loss
    if fit.family == "cox":
        time = pd.Series(sample.y[:, 0], x.index, name=str(response.name))
        model = sm.PHReg(time, x.iloc[:, 1:], status=sample.y[:, 1], ties=fit._settings.ties)
        return model.fit(method="bfgs", disp=False) if separated else model.fit()
    y = pd.Series(sample.y, x.index, name=str(response.name))
    if fit.family == "multinomial":
        labels = pd.Categorical.from_codes(sample.y, response.levels.map(str).tolist())
        model = sm.MNLogit(pd.Series(labels, x.index, name=y.name), x)
        return model.fit(method="bfgs" if separated else "newton", maxiter=100, disp=False)
    if fit.family in ("binomial", "poisson"):
        family = sm.families.Binomial() if fit.family == "binomial" else sm.families.Poisson()
        return sm.GLM(y, x, family, offset=sample.offset).fit(maxiter=25 if separated else 100)
    if isinstance(loss, Huber):
        model = sm.RLM(y, x, sm.robust.norms.HuberT())
        return model.fit(start_scale=loss.spread * loss.unit, update_scale=False, maxiter=500)
    return sm.QuantReg(y, x).fit(max_iter=5000) if fit.family == "lad" else sm.OLS(y, x).fit()
