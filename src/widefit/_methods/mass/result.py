"""The result of `mass`."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._methods.mass import plots, report
from widefit._methods.mass.model import MassModel
from widefit._methods.mass.procedure import FOLDS, MassProcedure
from widefit._report import wording
from widefit._report.summary import count_of
from widefit._results.fit import Fit, Plots


class MassFit(Fit[MassProcedure, MassModel]):
    """The result of `mass`. It adds `directions`, `scores`, `importance` and `trace`.

    The kinds of `plot` are "trace" (the default), "importance", "scores", "tuning" and "fitted";
    also "curves" in the nonlinear form.
    """

    _title = "Multivariate adaptive stochastic search"
    _report = report.blocks

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The coefficients of the link on the original features, after `"Intercept"`.

        A Series, or a column for each class if there are more than two. In the nonlinear form
        they are the straight part of each curve. Classifiers other than "logistic" have no
        coefficients, so theirs are the `directions`, with the intercepts that centre the scores.
        """
        model = self._model
        if model.by_estimators:
            values = model.projection.coefficients()
            return pd.DataFrame(values, self._term_index(), self._components())
        straight = model.space.straight(model.ridge)
        return self._coefficients(straight.coefficients())

    @property
    def directions(self) -> pd.DataFrame:
        """The directions of the search with the least deviance, on the original features.

        The centred features times these are `predict(type="scores")`. In the nonlinear form they
        are the straight part of each direction.
        """
        values = self._model.projection.slopes
        return pd.DataFrame(values, self._term_index(intercept=False), self._components())

    @property
    def scores(self) -> pd.DataFrame:
        """The projections of the rows used."""
        return self.predict(type="scores")

    @property
    def importance(self) -> pd.Series:
        """How far the link moves for a standard deviation of each feature; largest first.

        It is the root mean square over the training rows, and over the classes if there are more
        than two. The link is that of the averaged ridge fits, whichever classifier predicts.
        Covariates are not ranked.
        """
        index = pd.Index(self._names(self._model.features), dtype=object, name="term")
        values = pd.Series(self._model.importance, index, name="importance", copy=True)
        return values.sort_values(ascending=False, kind="stable")

    @property
    def trace(self) -> pd.DataFrame:
        """The `deviance` and `sparsity` of the kept directions, by `search` and `iteration`.

        The deviance is the share of the response's sum of squares that least squares on the
        directions leaves, on the training rows. The sparsity is their share of zeros.
        """
        traces, iterations = self._model.traces, self._procedure.iterations
        return pd.DataFrame(
            {
                "search": np.repeat(np.arange(1, len(traces) + 1), iterations),
                "iteration": np.tile(np.arange(1, iterations + 1), len(traces)),
                "deviance": np.concatenate([trace.deviance for trace in traces]),
                "sparsity": np.concatenate([trace.sparsity for trace in traces]),
            }
        )

    @property
    def tuning(self) -> pd.DataFrame:
        """Each number of `components` tried, and which was `chosen`.

        With `components="cv"` there are also the held-out loss `cv` (the Brier score or the squared
        error, as a share of that without features) and its standard error `cv_se`.
        """
        chosen = self._model.directions.shape[1]
        table = pd.DataFrame(self._model.tuning or {"components": np.array([chosen])}, copy=True)
        return table.assign(chosen=table["components"] == chosen)

    def _figures(self) -> dict[str, Any]:
        traces = self._model.traces
        return {
            "components": self._model.directions.shape[1],
            "searches": len(traces),
            "sparsity": float(np.mean([trace.sparsity[-1] for trace in traces])),
            **wording.tuning_figures(self.tuning, "cv"),
            "converged": self._model.converged,
        }

    def _plots(self) -> Plots:
        kinds: Plots = {
            "trace": plots.trace,
            "importance": plots.importance,
            "scores": MassFit._plot_scores if self._model.n_classes else plots.numeric_scores,
            "tuning": plots.tuning,
            "fitted": Fit._plot_fitted,
        }
        if self._procedure.curvature:
            kinds["curves"] = plots.curves
        return kinds

    def _statistic(self) -> str:
        best = ", at the best number of components" if self._model.tuning else ""
        return (
            f"the share of the {self._loss_name()} of {self._baseline()} that is removed on "
            f"held-out rows, in {FOLDS} folds that share the searches{best}"
        )

    def _stability_note(self) -> str:
        count = len(self._model.leading) - len(self._model.space.covariates)
        return (
            "The averaged searches give nearly every feature some weight, so a feature counts as "
            f"selected when it is among the {count} most important."
        )

    def _loss_name(self) -> str:
        return "Brier score" if self._model.n_classes else "squared error"

    def _baseline(self) -> str:
        return (
            "the covariates' fit" if len(self._model.space.covariates) else "a constant prediction"
        )

    def _link_name(self) -> str:
        return "log odds" if self._model.n_classes else "fitted mean"

    def _selection(self) -> list[tuple[str, str]]:
        top = ", ".join(str(name) for name in self.importance.index[:8])
        return [("Selected", count_of(len(self._model.terms), "term")), ("Most important", top)]
