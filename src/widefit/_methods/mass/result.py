"""The result of `mass`."""

import numpy as np
import pandas as pd

from widefit._methods.mass import plots, report
from widefit._methods.mass.model import MassModel
from widefit._methods.mass.procedure import MassProcedure
from widefit._methods.mass.view import MassView
from widefit._report.fitted import scores_by_class, training_rows
from widefit._results.base import from_view
from widefit._results.fit import Fit, Plots


class MassFit(Fit[MassProcedure, MassModel]):
    """The result of `mass`. It adds `directions`, `scores`, `importance` and `trace`.

    The kinds of `plot` are "trace" (the default), "importance", "scores", "tuning" and "fitted";
    also "curves" in the nonlinear form.
    """

    _view: MassView
    _viewed = MassView
    _report = report.blocks

    coef = from_view(MassView.coef)
    importance = from_view(MassView.importance)
    scores = from_view(MassView.scores)
    tuning = from_view(MassView.tuning)

    @property
    def directions(self) -> pd.DataFrame:
        """The directions of the search with the least deviance, on the original features.

        The centred features times these are `predict(type="scores")`. In the nonlinear form they
        are the straight part of each direction.
        """
        values = self._model.projection.slopes
        return pd.DataFrame(values, self._view.term_index(intercept=False), self._view.components())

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

    def _plots(self) -> Plots:
        kinds: Plots = {
            "trace": plots.trace,
            "importance": plots.importance,
            "scores": scores_by_class if self._model.n_classes else plots.numeric_scores,
            "tuning": plots.tuning,
            "fitted": training_rows,
        }
        if self._procedure.curvature:
            kinds["curves"] = plots.curves
        return kinds
