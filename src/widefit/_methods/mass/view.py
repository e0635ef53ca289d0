"""What the summary and the plots of `mass` read."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._methods.mass.model import MassModel
from widefit._methods.mass.procedure import FOLDS, MassProcedure
from widefit._report import wording
from widefit._report.summary import count_of
from widefit._report.view import View


class MassView(View[MassProcedure, MassModel]):
    title = "Multivariate adaptive stochastic search"

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The coefficients of the link on the original features, after `"Intercept"`.

        A Series, or a column for each class if there are more than two. In the nonlinear form
        they are the straight part of each curve. Classifiers other than "logistic" have no
        coefficients, so theirs are the `directions`, with the intercepts that centre the scores.
        """
        model = self.model
        if model.by_estimators:
            values = model.projection.coefficients()
            return pd.DataFrame(values, self.term_index(), self.components())
        straight = model.space.straight(model.ridge)
        return self.coefficients(straight.coefficients())

    @property
    def importance(self) -> pd.Series:
        """How far the link moves for a standard deviation of each feature; largest first.

        It is the root mean square over the training rows, and over the classes if there are more
        than two. The link is that of the averaged ridge fits, whichever classifier predicts.
        Covariates are not ranked.
        """
        index = pd.Index(self.names(self.model.features), dtype=object, name="term")
        values = pd.Series(self.model.importance, index, name="importance", copy=True)
        return values.sort_values(ascending=False, kind="stable")

    @property
    def tuning(self) -> pd.DataFrame:
        """Each number of `components` tried, and which was `chosen`.

        With `components="cv"` there are also the held-out loss `cv` (the Brier score or the squared
        error, as a share of that without features) and its standard error `cv_se`.
        """
        chosen = self.model.directions.shape[1]
        table = pd.DataFrame(self.model.tuning or {"components": np.array([chosen])}, copy=True)
        return table.assign(chosen=table["components"] == chosen)

    def figures(self) -> dict[str, Any]:
        traces = self.model.traces
        return {
            "components": self.model.directions.shape[1],
            "searches": len(traces),
            "sparsity": float(np.mean([trace.sparsity[-1] for trace in traces])),
            **wording.tuning_figures(self.tuning, "cv"),
            "converged": self.model.converged,
        }

    def statistic(self) -> str:
        best = ", at the best number of components" if self.model.tuning else ""
        return (
            f"the share of the {self.loss_name()} of {self.baseline()} that is removed on "
            f"held-out rows, in {FOLDS} folds that share the searches{best}"
        )

    def stability_note(self) -> str:
        count = len(self.model.leading) - len(self.model.space.covariates)
        return (
            "The averaged searches give nearly every feature some weight, so a feature counts as "
            f"selected when it is among the {count} most important."
        )

    def warnings(self) -> list[str]:
        text = "The classifier did not converge. Give an estimator with a larger `max_iter`."
        return [] if self.model.converged else [text]

    def loss_name(self) -> str:
        return "Brier score" if self.model.n_classes else "squared error"

    def baseline(self) -> str:
        return (
            "the covariates' fit" if len(self.model.space.covariates) else "a constant prediction"
        )

    def link_name(self) -> str:
        return "log odds" if self.model.n_classes else "fitted mean"

    def selection(self) -> list[tuple[str, str]]:
        top = ", ".join(str(name) for name in self.importance.index[:8])
        return [("Selected", count_of(len(self.model.terms), "term")), ("Most important", top)]
