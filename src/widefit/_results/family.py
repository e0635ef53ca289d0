"""What the fits of one linear predictor under a family's loss share: `sis` and `blend`."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.new_data import new_data
from widefit._engine.families import Family, Loss
from widefit._engine.inference.baseline import Baseline
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError
from widefit._report.family_view import FamilyView, L
from widefit._report.view import P
from widefit._results.base import Absent, from_view
from widefit._results.confirm import Confirmable
from widefit._results.fit import Fit
from widefit._results.signals import HasSignals


def survival_curves(
    fit: Fit[Any, Any],
    baseline: Baseline,
    stratified: bool,
    newdata: Any,
    times: Any,
    x: Any,
    absent: str,
) -> pd.DataFrame:
    """`survival`, for a Cox fit or its saved model."""
    wanted = np.unique(baseline.times) if times is None else np.atleast_1d(times)
    if wanted.dtype.kind not in "iuf" or wanted.ndim != 1 or not (wanted >= 0).all():
        raise ArgumentError(f"`times` must be numbers of at least 0; got {times!r}.")
    link, given = (
        fit.predict(newdata, "link", x=x, absent=absent),
        new_data(fit._reader, newdata, x),
    )
    if given is None:
        strata = fit._design.sample.stratum_codes
    elif stratified:
        strata = fit._reader.stratum_codes(given)
    else:
        strata = np.zeros(len(link), dtype=np.intp)
    curves = baseline.survival(link.to_numpy(), strata, wanted)
    return pd.DataFrame(curves, link.index, pd.Index(wanted, name="time"))


class FamilyFit(Confirmable[P, L], HasSignals):
    """A linear model for numbers, counts, classes or survival."""

    _view: FamilyView[P, L]

    family = from_view(FamilyView.family)
    coef = from_view(FamilyView.coef)

    @property
    def _family(self) -> Family:
        return self._model.family

    @property
    def cutpoints(self) -> pd.Series:
        """Of the ordinal family: the log odds of a class or a lower one, at a link of zero."""
        if not (cuts := self._predictor.link.cutpoints):
            raise Absent(f"Only the ordinal family has cutpoints; this fit is {self.family}.")
        names = [f"{a}|{b}" for a, b in pairwise(self._response.levels)]
        return pd.Series(cuts, pd.Index(names, name="between"), name="cutpoint")

    @property
    def dispersion(self) -> float:
        """Of the negative binomial family: a count's variance is mean + dispersion * mean^2."""
        if "dispersion" not in (figures := self._model.loss.figures()):
            raise Absent(f"Only the negbin family has a dispersion; this fit is {self.family}.")
        return figures["dispersion"]

    @property
    def residuals(self) -> pd.Series | pd.DataFrame:
        """As for any fit. For the Cox family they are martingale residuals, and for matched sets
        the case indicator less its probability within the set."""
        if self._family.response not in ("survival", "matched"):
            return super().residuals
        loss = self._model.loss
        gradient = loss.evaluate(self._view.log_hazards() - self._design.sample.offsets, 0.0)[1][0]
        return pd.Series(-gradient / loss.weights, self._design.index, name="residual")

    def survival(
        self, newdata: Any = None, times: Any = None, *, x: Any = None, absent: str = "raise"
    ) -> pd.DataFrame:
        """Survival curves of a Cox fit: a row for each row given, and a column for each time.

        Each row takes the baseline hazard of its stratum. Curves start at time 0, whatever a row's
        entry time.

        Parameters
        ----------
        newdata : table or matrix, optional
            By default, the training rows.
        times : number or list, optional
            By default, every event time. After a stratum's last follow-up time its curves are
            unknown, and missing.
        x, absent
            As for `predict`.
        """
        if self._family.response != "survival":
            raise ArgumentError(f"Survival curves need the Cox family; this fit is {self.family}.")
        stratified = self._design.sample.strata is not None
        return survival_curves(self, self._view.baseline, stratified, newdata, times, x, absent)

    def _refit_loss(self, model: Any, sample: Sample) -> Loss:
        loss: Loss = model.loss
        return loss.on(sample)

    def _signal_loss(self, sample: Sample) -> Loss:
        return self._model.loss.for_tests(sample)

    def _signal_starts(self) -> list[Array]:
        return [self._model.support[np.argsort(-self._model.importance, kind="stable")]]
