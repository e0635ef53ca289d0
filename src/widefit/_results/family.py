"""What the fits of one linear predictor under a family's loss share: `sis` and `blend`."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from widefit._engine.arrays import TINY, Array
from widefit._engine.losses import Absolute, Cox, Huber, Loss
from widefit._engine.losses.base import LossModel
from widefit._engine.sample import Sample
from widefit._errors import ArgumentError
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import format_number
from widefit._results.fit import Fit, P
from widefit._results.signals import HasSignals

L = TypeVar("L", bound=LossModel)

_RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio", "cox": "hazard ratio"}


class FamilyFit(Fit[P, L], HasSignals):
    """A linear model for numbers, counts, classes or survival."""

    @property
    def family(self) -> str:
        """The family that was fitted."""
        return self._model.family

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The penalised coefficients on the user's scale, after `"Intercept"` (Cox has none).

        With several classes there is a column for each, and each row sums to zero.
        """
        return self._coefficients(self._predictor.linear.coefficients(), self._model.loss.intercept)

    @property
    def residuals(self) -> pd.Series | pd.DataFrame:
        """As for any fit; for the Cox family, martingale residuals."""
        if self.family != "cox":
            return super().residuals
        loss = self._model.loss
        gradient = loss.evaluate(self._log_hazards(), 0.0)[1][0]
        return pd.Series(-gradient / loss.weights, self._design.index, name="residual")

    def survival(self, newdata: Any = None, times: Any = None) -> pd.DataFrame:
        """Survival curves of a Cox fit: a row for each row given, and a column for each time.

        Parameters
        ----------
        newdata : table or matrix, optional
            By default, the training rows.
        times : number or list, optional
            By default, every event time. After the last follow-up time the curve is unknown,
            and missing.
        """
        loss = self._model.loss
        if not isinstance(loss, Cox):
            raise ArgumentError(f"Survival curves need the Cox family; this fit is {self.family}.")
        followed = self._design.sample.y[:, 0]
        steps, log_hazard = loss.log_hazard(self._log_hazards(), followed, np.ones(self.nobs, bool))
        wanted = steps if times is None else np.atleast_1d(times)
        if wanted.dtype.kind not in "iuf" or wanted.ndim != 1 or not (wanted >= 0).all():
            raise ArgumentError(f"`times` must be numbers of at least 0; got {times!r}.")
        at = np.append(-np.inf, log_hazard)[np.searchsorted(steps, wanted, side="right")]
        at[wanted > followed.max()] = np.nan
        link = self.predict(newdata, type="link")
        with np.errstate(over="ignore"):
            curves = np.exp(-np.exp(link.to_numpy()[:, None] + at))
        return pd.DataFrame(curves, link.index, pd.Index(wanted, name="time"))

    def _signal_loss(self, sample: Sample) -> Loss:
        if sample.kind == "classes":
            return super()._signal_loss(sample)
        loss = self._model.loss
        # The model's own bend suits its residuals, and would clip most of the response.
        return Huber(sample) if isinstance(loss, Absolute | Huber) else loss

    def _signal_starts(self) -> list[Array]:
        return [self._model.support[np.argsort(-self._model.importance, kind="stable")]]

    def _log_hazards(self) -> Array:
        return np.atleast_2d(np.asarray(self._training.link))

    def _effects(self) -> pd.Series | pd.DataFrame:
        """The selected terms' coefficients, per standard deviation of the term."""
        return self.coef.iloc[int(self._model.loss.intercept) :].mul(self._model.spread, axis=0)

    def _coefficient_table(self) -> pd.DataFrame:
        """For a summary: each term, its coefficients, and any ratio that they are the log of."""
        coef, first = self.coef, int(self._model.loss.intercept)
        table = coef.to_frame() if isinstance(coef, pd.Series) else coef
        if self.family in _RATIOS:
            with np.errstate(over="ignore"):
                table[_RATIOS[self.family]] = np.append([np.nan] * first, np.exp(coef.iloc[first:]))
        table.insert(0, "term", table.index, allow_duplicates=True)
        return table

    def _by_effect(self, table: pd.DataFrame) -> pd.DataFrame:
        """That table with any intercept first, and then the largest effects."""
        first = int(self._model.loss.intercept)
        order = first + np.argsort(-self._model.importance, kind="stable")
        return table.iloc[np.append(np.arange(first), order)]

    def _family_fact(self) -> tuple[str, str]:
        loss, text = self._model.loss, self.family
        if isinstance(loss, Huber):
            text += f", bending at 1.345 times the scale {format_number(loss.spread * loss.unit)}"
        elif isinstance(loss, Cox):
            text += f", with {'Efron' if loss.efron else 'Breslow'}'s rule for ties"
        elif loss.outputs > 1:
            text += "; each term's coefficients sum to zero over the classes"
        return "Family", text + ", with an offset" * (self._design.sample.offset is not None)

    def _dispersion(self) -> float:
        """Pearson's ratio, for counts."""
        sample, mean = self._design.sample, np.maximum(self.predict().to_numpy(), TINY)
        squares = sample.unit_weights @ ((sample.y - mean) ** 2 / mean)
        return float(squares / max(self.nobs - len(self.coef), 1))

    def _plot_fitted(self, ax: Axes | None) -> Axes:
        """The training rows: observed against fitted, scores by class, or survival curves."""
        if self.family != "cox":
            return super()._plot_fitted(ax)
        ax, curves = plots.axes(ax), self.survival()
        order, times = np.argsort(self._log_hazards()[0]), np.append(0, curves.columns)
        shares, handles = (0.1, 0.5, 0.9) if self.selected else (0.5,), []
        for share, color in zip(shares, (plots.BLUE, plots.GREY, plots.RED), strict=False):
            curve = np.append(1, curves.iloc[order[int(share * len(order))]])
            handles += ax.step(times, curve, where="post", color=color)
        plots.legend(ax, handles, [f"{share:.0%}" for share in shares], "Percentile of risk")
        ax.set_ylim(0, 1.02)
        return plots.finish(ax, "Fitted survival curves", "Time", "Probability of surviving")
