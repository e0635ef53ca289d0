"""The statsmodels counterpart of each family, with the standard errors that the study calls for.

statsmodels has weights only for least squares and GLMs. For the other families its result is given
the engine's estimates and their sandwich covariance.
"""

from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.families import Binomial, Cox, Gaussian, Huber, Loss, Multinomial, Poisson
from widefit._engine.inference.estimates import Estimates
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._results.sandwich import covariance_options

_MOST_STEPS, _STEPS_IF_SEPARATED, _MOST_LAD_STEPS = 100, 5, 5000


def is_native(loss: Loss) -> bool:
    """Whether statsmodels itself handles weights and subjects under this loss."""
    return isinstance(loss, Gaussian | Binomial | Poisson)


def glm(y: pd.Series, x: pd.DataFrame, sample: Sample, start: Array, **options: Any) -> Any:
    """The logistic or Poisson fit, with the sample's offset, weights and subjects."""
    import statsmodels.api as sm

    family = sm.families.Binomial() if sample.kind == "classes" else sm.families.Poisson()
    model = sm.GLM(y, x, family, offset=sample.offset, var_weights=sample.weights)
    return model.fit(start, **options, **covariance_options(sample))


def counterpart(own: Estimates, y: pd.Series, x: pd.DataFrame, separated: bool) -> Any:
    """statsmodels' fit of the model that `own` estimates. `x` begins with a constant."""
    import statsmodels.api as sm

    sample, loss, start = own.sample, own.loss, own.coefficients
    steps = _STEPS_IF_SEPARATED if separated else _MOST_STEPS
    if isinstance(loss, Gaussian):
        model = sm.OLS(y, x) if sample.weights is None else sm.WLS(y, x, sample.weights)
        return model.fit(**covariance_options(sample))
    if isinstance(loss, Binomial | Poisson):
        return glm(y, x, sample, start[:, 0], maxiter=steps)
    # Undamped Newton steps from zero can run off, so statsmodels starts at the answer.
    search = {"start_params": start.ravel(order="F"), "maxiter": steps, "disp": False}
    search["method"] = "bfgs" if separated else "newton"
    if isinstance(loss, Cox):
        # statsmodels has a row at risk at the moment of its entry, and R and widefit just after.
        entry = None if sample.entry is None else np.nextafter(sample.entry, np.inf)
        ties = "efron" if loss.efron else "breslow"
        model = sm.PHReg(y, x.iloc[:, 1:], sample.y[:, 1], entry, sample.strata, ties=ties)
        return model.fit(**search)
    if isinstance(loss, Multinomial):
        return sm.MNLogit(y, x).fit(**search)
    if isinstance(loss, Huber):
        model, scale = sm.RLM(y, x, sm.robust.norms.HuberT()), loss.spread * loss.unit
        return model.fit(start_params=start[:, 0], start_scale=scale, update_scale=False)
    return sm.QuantReg(y, x).fit(max_iter=_MOST_LAD_STEPS)


def adopt(results: Any, own: Estimates) -> None:
    """Give statsmodels' `results` the engine's coefficients and their sandwich covariance."""
    inner = getattr(results, "_results", results)
    by_class = np.arange(own.beta.size).reshape(own.beta.shape).ravel(order="F")
    covariance = own.covariance()[np.ix_(by_class, by_class)]
    inner.params = own.coefficients.reshape(np.shape(inner.params))
    inner._cache = {}
    if isinstance(own.loss, Huber):
        inner._cache["bcov_scaled"] = covariance
    inner.cov_params_default = covariance
    inner.cov_type = inner.covariance_type = covariance_options(own.sample)["cov_type"]
