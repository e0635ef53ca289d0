"""What the fits of one linear predictor under a family's loss share: `sis` and `blend`."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from widefit._design.reader import new_data
from widefit._engine.families import Family, Loss
from widefit._engine.families.family import LossModel
from widefit._engine.inference.baseline import Baseline
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array
from widefit._errors import ArgumentError
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import format_number
from widefit._results.confirm import Confirmable
from widefit._results.fit import P
from widefit._results.signals import HasSignals

L = TypeVar("L", bound=LossModel)


def curve_times(baseline: Baseline, times: Any) -> Array:
    """The user's `times` for survival curves; by default, every event time."""
    wanted = np.unique(baseline.times) if times is None else np.atleast_1d(times)
    if wanted.dtype.kind not in "iuf" or wanted.ndim != 1 or not (wanted >= 0).all():
        raise ArgumentError(f"`times` must be numbers of at least 0; got {times!r}.")
    return wanted


class FamilyFit(Confirmable[P, L], HasSignals):
    """A linear model for numbers, counts, classes or survival."""

    @property
    def family(self) -> str:
        """The family that was fitted."""
        return self._model.family.name

    @property
    def _family(self) -> Family:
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
        if self._family.response != "survival":
            return super().residuals
        loss = self._model.loss
        gradient = loss.evaluate(self._log_hazards(), 0.0)[1][0]
        return pd.Series(-gradient / loss.weights, self._design.index, name="residual")

    def survival(self, newdata: Any = None, times: Any = None, *, x: Any = None) -> pd.DataFrame:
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
        x : table or matrix, optional
            As for `predict`.
        """
        if self._family.response != "survival":
            raise ArgumentError(f"Survival curves need the Cox family; this fit is {self.family}.")
        wanted = curve_times(self._baseline, times)
        link, given = self.predict(newdata, type="link", x=x), new_data(self._reader, newdata, x)
        strata = self._design.sample.strata
        if strata is None:
            strata = np.zeros(len(link), dtype=np.intp)
        elif given is not None:
            strata = self._reader.stratum_codes(given)
        curves = self._baseline.survival(link.to_numpy(), strata, wanted)
        return pd.DataFrame(curves, link.index, pd.Index(wanted, name="time"))

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline.of(self._design.sample, self._model.loss, self._log_hazards())

    def _refit_loss(self, model: Any, sample: Sample) -> Loss:
        loss: Loss = model.loss
        return loss.on(sample)

    def _no_refit(self) -> str:
        if self._family.refit:
            return ""
        return (
            f"statsmodels has no {self.family} loss to refit. For standard errors, fit the "
            "binomial or multinomial family."
        )

    def _inference_note(self) -> str:
        """For a summary: where to turn for what may be published."""
        uses = ["The terms were selected on these rows, so no standard errors are shown."]
        if not self._no_refit():
            uses.append("confirm() gives valid intervals and p-values.")
        if self._design.sample.n_classes <= 2:
            uses.append("signals() says which other features could carry the same effects.")
        return " ".join([*uses, "scramble_test() and stability() also allow for the selection."])

    def _signal_loss(self, sample: Sample) -> Loss:
        if sample.kind == "classes":
            return super()._signal_loss(sample)
        return self._model.loss.for_search(sample)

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
        if (ratio := self._family.ratio) and coef.ndim == 1:
            with np.errstate(over="ignore"):
                table[ratio] = np.append([np.nan] * first, np.exp(coef.iloc[first:]))
        table.insert(0, "term", table.index, allow_duplicates=True)
        return table

    def _by_effect(self, table: pd.DataFrame) -> pd.DataFrame:
        """That table with any intercept first, and then the largest effects."""
        first = int(self._model.loss.intercept)
        order = first + np.argsort(-self._model.importance, kind="stable")
        return table.iloc[np.append(np.arange(first), order)]

    def _family_fact(self) -> tuple[str, str]:
        text = self.family + self._model.loss.describe(format_number)
        return "Family", text + ", with an offset" * (self._design.sample.offset is not None)

    def _dispersion(self) -> float:
        """Pearson's ratio, for counts."""
        sample, mean = self._design.sample, np.maximum(self.predict().to_numpy(), TINY)
        squares = sample.unit_weights @ ((sample.y - mean) ** 2 / mean)
        return float(squares / max(self.nobs - len(self.coef), 1))

    def _plot_fitted(self, ax: Axes | None) -> Axes:
        """The training rows: observed against fitted, scores by class, or survival curves."""
        if self._family.response != "survival":
            return super()._plot_fitted(ax)
        ax, curves, title = plots.axes(ax), self.survival(), "Fitted survival curves"
        order, times = np.argsort(self._log_hazards()[0]), np.append(0, curves.columns)
        if (strata := self._design.sample.strata) is not None:
            order = order[strata[order] == np.bincount(strata).argmax()]
            title += ", in the largest stratum"
        shares, handles = (0.1, 0.5, 0.9) if self.selected else (0.5,), []
        for share, color in zip(shares, (plots.BLUE, plots.GREY, plots.RED), strict=False):
            curve = np.append(1, curves.iloc[order[int(share * len(order))]])
            handles += ax.step(times, curve, where="post", color=color)
        plots.legend(ax, handles, [f"{share:.0%}" for share in shares], "Percentile of risk")
        ax.set_ylim(0, 1.02)
        return plots.finish(ax, title, "Time", "Probability of surviving")
