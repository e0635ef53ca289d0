"""The result of `sis`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import Runner
from widefit._methods.sis import plots, report
from widefit._methods.sis.procedure import SIS, SISModel
from widefit._methods.sis.rounds import best_of
from widefit._methods.sis.view import SISView
from widefit._report.fitted import training_rows
from widefit._results.base import from_view
from widefit._results.family import FamilyFit
from widefit._results.fit import Plots


class SISFit(FamilyFit[SIS, SISModel]):
    """A model selected by `sis`.

    The kinds of `plot` are "coefficients" (the default), "utilities", "path", "tuning",
    "rounds", and "fitted": observed against fitted, scores by class, or survival by risk.
    """

    _view: SISView
    _viewed = SISView
    _report = report.blocks

    tuning = from_view(SISView.tuning)

    @property
    def utilities(self) -> pd.Series:
        """Each feature's marginal utility: the least mean loss with it alone. Lower is better.

        On large data only the leaders' may be exact. The summary then says so.
        """
        index = pd.Index(self._design.names, dtype=object, name="feature")
        return pd.Series(self._model.marginal.utility, index, name="utility", copy=True)

    @property
    def screened(self) -> list[Any]:
        """The features that screening passed to the penalty, in any round."""
        stages = [self._model.stage, *(one.stage for one in self._model.rounds)]
        return self._view.names(np.unique(np.concatenate([s.candidates.features for s in stages])))

    @property
    def path(self) -> pd.DataFrame:
        """The path that holds the final model: its candidates' coefficients at each lambda.

        With several classes the columns are pairs of term and class.
        """
        stage = self._model.stage
        order = np.argsort(stage.candidates.features)
        slopes = self._view.shown(stage.unscaled(stage.path.betas)[:, order])
        columns = pd.Index(
            self._view.names(stage.candidates.features[order]), dtype=object, name="term"
        )
        if stage.loss.outputs > 1:
            columns = pd.MultiIndex.from_product([columns, self._view.class_index()])
        index = pd.Index(self._view.lambdas(stage.path), name="lam")
        return pd.DataFrame(slopes.reshape(len(index), len(columns)), index, columns)

    @property
    def rounds(self) -> pd.DataFrame:
        """For each round: who was `recruited`, who `entered` and `left` the set, and its `size`."""
        rows, before = [], np.empty(0, dtype=np.intp)
        for number, one in enumerate(self._model.rounds, 1):
            rows.append(
                {
                    "round": number,
                    "recruited": self._view.names(one.recruits),
                    "entered": self._view.names(np.setdiff1d(one.members, before)),
                    "left": self._view.names(np.setdiff1d(before, one.members)),
                    "size": len(one.members),
                }
            )
            before = one.members
        return pd.DataFrame(rows)

    def _signal_starts(self) -> list[Array]:
        if not self._model.is_larger:
            return super()._signal_starts()
        best, point = best_of(self._model.rounds)
        return [*super()._signal_starts(), best.stage.members(point)]

    def _reselect(self, sample: Sample, rng: Rng, runner: Runner) -> SISModel:
        """The larger model serves only prediction, so the criterion's short one takes its place."""
        model = self._procedure.fit(sample, rng, runner)
        if model.is_larger:
            return SIS(replace(self._view.settings, tune="ebic")).fit(sample, rng, runner)
        return model

    def _plots(self) -> Plots:
        kinds: Plots = {
            "coefficients": plots.coefficients,
            "utilities": plots.utilities,
            "path": plots.path,
            "tuning": plots.tuning,
            "rounds": plots.rounds,
            "fitted": training_rows,
        }
        if self._design.sample.kind == "survival":
            kinds["survival"] = training_rows
        return kinds
