"""`srp` and its result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import flag
from widefit._core.arrays import Rng
from widefit._design.call import Call
from widefit._methods.projection.arguments import lams, split_count, taus, warn_unless
from widefit._methods.projection.regression import Regression, RegressionModel
from widefit._methods.projection.result import ProjectionFit
from widefit._results import plots, wording
from widefit._results.refit import regressors, with_caveat
from widefit._results.summary import Block, Facts, Note, Table, format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SRPFit(ProjectionFit[Regression, RegressionModel]):
    """The result of `srp`. Its plots are `"coefficients"`, `"tuning"` and `"fitted"`."""

    _title = "Sparse regression by projection"
    _criterion = ("mse", "Held-out mean squared error")

    @property
    def tau(self) -> float:
        """The weight of the penalty, as chosen or given."""
        return self._model.tau

    @property
    def coef(self) -> pd.Series:
        """The intercept and the selected terms' coefficients, in the user's units."""
        values = np.r_[self._model.intercept, self._model.coef]
        return pd.Series(values, self._term_index(), name="estimate")

    def refit(self) -> Any:
        """Least squares on the selected terms, by statsmodels; not adjusted for the selection."""
        from statsmodels.regression.linear_model import OLS

        design = self._design
        design.check_unchanged()
        x = regressors(design.sample.columns.take(self._model.support), self.selected, design.index)
        y = pd.Series(design.sample.y, design.index, name=design.response.name)
        return with_caveat(OLS(y, x).fit())

    def _report(self) -> list[Block]:
        model = self._model
        held = (
            f"{format_number(np.sqrt(model.held_error))}, against "
            f"{format_number(np.sqrt(model.held_null))} for the mean; optimistic, as those rows "
            "set the length"
        )
        facts = [self._tuning_fact()]
        if self._procedure.shrink:
            facts.append(("Length", f"{model.length:.3g} times that of the projection"))
        facts += [("Held-out RMSE", held), self._training_fact()]
        if not len(model.support):
            empty = Note(
                "No feature was selected: no direction predicted the held-out rows, so every "
                f"prediction is the mean, {format_number(model.intercept)}."
            )
            return [Facts(facts), empty, *self._caveats()]
        effects = model.coef * model.spread
        table = self.tidy().assign(**{"per SD": np.append(np.nan, effects)})
        order = np.append(0, 1 + np.argsort(-np.abs(effects), kind="stable"))
        caption = wording.selected_caption("Coefficients", len(effects), wording.BY_EFFECT)
        return [Table(caption, table.iloc[order], rows=16), Facts(facts), *self._caveats()]

    def _figures(self) -> dict[str, Any]:
        return {"length": self._model.length, **super()._figures()}

    def _statistic(self) -> str:
        return "held-out R squared at the best grid point"

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "coefficients": SRPFit._plot_coef,
            "tuning": SRPFit._plot_tuning,
            "fitted": plots.fitted,
        }

    def _plot_coef(self, ax: "Axes | None") -> "Axes":
        effects = self.coef.iloc[1:] * self._model.spread
        return plots.dot_plot(effects, ax, "Selected terms", wording.PER_SD)


def srp(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    tau: Any = None,
    lam: Any = None,
    splits: int = 10,
    validation: Any = None,
    standardize: bool = False,
    shrink: bool = True,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SRPFit:
    """Sparse regression by projection (Qi, Luo, Carroll and Zhao, 2015).

    The direction is that of the b that minimises |y - Xb|^2 + tau N(b), where
    N(b) = (1 - lam) |b|_2^2 + lam |b|_1^2. The length is then found by projecting y on Xb, so the
    penalty selects features without shrinking the fit.

    Parameters
    ----------
    formula, data : str, table
        A numeric response and its features, as `"y ~ ."`.
    x, y : arrays or tables
        In place of `formula` and `data`.
    tau : number or list, optional
        The weight of the penalty, above 0, in the units of X'X. A list is the grid. By default the
        grid follows the scale of X, and grows if the best point is at an end.
    lam : number or list, optional
        From 0 (ridge's direction) to below 1 (the sparsest). By default, 0.02 to 0.9.
    splits : int
        The number of random splits, each holding out a third of the rows.
    validation : table or (x, y), optional
        Rows to tune on, in place of splits. They are not fitted.
    standardize : bool
        Scale the features to a standard deviation of one. Use it when their units differ.
    shrink : bool
        Multiply the coefficients by the factor that best predicts the held-out rows, also when
        `tau` and `lam` are given. False is the paper's estimate.
    missing : {"drop", "median", "raise"}
    seed : int, Generator or None
    n_jobs : int, optional
        Workers for the splits. The result does not depend on it.
    progress : bool or "auto"

    Returns
    -------
    SRPFit

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.srp(1)
    >>> fit = wf.srp("y ~ .", sim.data, validation=sim.draw(50))
    >>> set(sim.truth) <= set(fit.selected)
    True
    """
    call = Call.of(srp, locals())
    procedure = Regression(
        tau=taus(tau),
        lam=lams(lam),
        splits=split_count(splits),
        standardize=flag("standardize", standardize),
        shrink=flag("shrink", shrink),
    )
    fit = SRPFit._run(call, call.design("numeric"), procedure)
    warn_unless(fit._model.converged)
    return fit
