"""The result of `sis`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.families.calculus import STALLED
from widefit._engine.inference.separation import separated
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import Runner
from widefit._engine.solvers import path as paths
from widefit._methods.sis import plots, report
from widefit._methods.sis.crossval import RATIOS
from widefit._methods.sis.larger import LAMBDAS, Larger
from widefit._methods.sis.procedure import SIS, SISModel
from widefit._methods.sis.rounds import best_of
from widefit._methods.sis.settings import Settings
from widefit._report import wording
from widefit._results.family import FamilyFit
from widefit._results.fit import Plots


class SISFit(FamilyFit[SIS, SISModel]):
    """A model selected by `sis`.

    The kinds of `plot` are "coefficients" (the default), "utilities", "path", "tuning",
    "rounds", and "fitted": observed against fitted, scores by class, or survival by risk.
    """

    _title = "Sure independence screening"
    _report = report.blocks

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
        return self._names(np.unique(np.concatenate([s.candidates.features for s in stages])))

    @property
    def path(self) -> pd.DataFrame:
        """The path that holds the final model: its candidates' coefficients at each lambda.

        With several classes the columns are pairs of term and class.
        """
        stage = self._model.stage
        order = np.argsort(stage.candidates.features)
        slopes = self._shown(stage.unscaled(stage.path.betas)[:, order])
        columns = pd.Index(self._names(stage.candidates.features[order]), dtype=object, name="term")
        if stage.loss.outputs > 1:
            columns = pd.MultiIndex.from_product([columns, self._class_index()])
        index = pd.Index(self._lambdas(stage.path), name="lam")
        return pd.DataFrame(slopes.reshape(len(index), len(columns)), index, columns)

    @property
    def rounds(self) -> pd.DataFrame:
        """For each round: who was `recruited`, who `entered` and `left` the set, and its `size`."""
        rows, before = [], np.empty(0, dtype=np.intp)
        for number, one in enumerate(self._model.rounds, 1):
            rows.append(
                {
                    "round": number,
                    "recruited": self._names(one.recruits),
                    "entered": self._names(np.setdiff1d(one.members, before)),
                    "left": self._names(np.setdiff1d(before, one.members)),
                    "size": len(one.members),
                }
            )
            before = one.members
        return pd.DataFrame(rows)

    @property
    def tuning(self) -> pd.DataFrame:
        """Every model that was tried, its score, and whether it was `chosen`.

        The rows are each `round` and `lam`; or, under cross-validation, each `size`, `alpha`
        and `lam_ratio` (lambda as a share of its largest value). "auto" has both sets of columns:
        its larger models form a last round, which has a held-out loss `cv` and no criterion.
        """
        model, grid = self._model, self._model.grid
        if grid is not None:
            table = pd.MultiIndex.from_product(
                [grid.sizes, grid.alphas, RATIOS], names=["size", "alpha", "lam_ratio"]
            ).to_frame(index=False)
            chosen = table.index == np.ravel_multi_index(grid.choice, grid.mean.shape)
            table = table.assign(cv=grid.mean.ravel(), cv_se=grid.error.ravel(), chosen=chosen)
            return table[np.isfinite(table["cv"]) | chosen].reset_index(drop=True)
        parts = [
            pd.DataFrame(
                {
                    "round": number,
                    "lam": self._lambdas(one.stage.path),
                    "n_terms": one.stage.sizes + one.stage.candidates.kept,
                    "deviance": one.deviance,
                    model.rule: one.criterion,
                    "chosen": (np.arange(len(one.deviance)) == model.point)
                    & (one.stage is model.stage),
                }
            )
            for number, one in enumerate(model.rounds, 1)
        ]
        if model.contest is None:
            return pd.concat(parts, ignore_index=True)
        columns = [*parts[0].columns[:-1], "size", "alpha", "lam_ratio", "cv", "cv_se", "chosen"]
        if model.contest.larger:
            parts.append(self._larger_rows(model.contest.larger))
        return pd.concat(parts, ignore_index=True).reindex(columns=columns)

    def _larger_rows(self, larger: Larger) -> pd.DataFrame:
        model = self._model
        shape, kept = larger.losses.shape, len(self._design.sample.keep)
        sizes = np.repeat([len(ridge.features) for ridge in larger.ridges], shape[1])
        chosen = np.arange(len(sizes)) == np.ravel_multi_index(larger.choice, shape)
        table = {
            "round": len(model.rounds) + 1,
            "lam": np.tile(LAMBDAS, shape[0]),
            "n_terms": sizes + kept,
            "size": sizes,
            "alpha": 0.0,
            "lam_ratio": np.tile(LAMBDAS / LAMBDAS[0], shape[0]),
            "cv": larger.losses.ravel(),
            "cv_se": larger.errors.ravel(),
            "chosen": chosen & model.is_larger,
        }
        return pd.DataFrame(table)

    @property
    def _settings(self) -> Settings:
        return self._procedure.settings

    def _signal_starts(self) -> list[Array]:
        if not self._model.is_larger:
            return super()._signal_starts()
        number, point = best_of(self._model.rounds)
        return [*super()._signal_starts(), self._model.rounds[number].stage.members(point)]

    def _reselect(self, sample: Sample, rng: Rng, runner: Runner) -> SISModel:
        """The larger model serves only prediction, so the criterion's short one takes its place."""
        model = self._procedure.fit(sample, rng, runner)
        if model.is_larger:
            return SIS(replace(self._settings, tune="ebic")).fit(sample, rng, runner)
        return model

    def _shown(self, coefficients: Array) -> Array:
        """Coefficients (..., outputs) in the response's units; by class if there are several."""
        loss = self._model.loss
        return loss.unit * coefficients @ loss.basis.T

    def _lambdas(self, path: paths.Path) -> Array:
        if self._model.is_larger and path is self._model.stage.path:
            return path.lambdas.copy()  # They are shares, and have no units.
        return path.lambdas * path.problem.loss.unit ** (path.problem.loss.degree - 1)

    def _separates(self) -> bool:
        """Whether an unpenalised fit on the selected terms would have infinite coefficients."""
        sample, support = self._design.sample, self._model.support
        return bool(support.size) and separated(
            sample, self._model.loss, sample.columns.take(support)
        )

    def _convergence_notes(self) -> list[str]:
        model, notes = self._model, []
        if model.state == STALLED:
            notes.append("The penalised fit has not converged, so its coefficients are inexact.")
        elif STALLED in model.stage.path.states[model.point + 1 : model.point + 2]:
            notes.append(
                "The fit at the next lambda has not converged, and might have been better."
            )
        return notes + wording.stalled_notes(model.marginal.stalled)

    def _warnings(self) -> list[str]:
        model, notes = self._model, self._convergence_notes()
        if len(model.support) == model.stage.candidates.kept:
            share = np.unique(self._design.sample.y, return_counts=True)[1].max() / self.nobs
            if share > model.family.most_tied:
                notes.append(
                    f"{share:.0%} of the responses are the same, and then the best {self.family} "
                    "fit is often a constant even where features matter. Try another family."
                )
        return notes

    def _figures(self) -> dict[str, Any]:
        model, loss = self._model, self._model.loss
        figures = {
            "family": self.family,
            "penalty": self._settings.penalty,
            "alpha": model.stage.path.problem.alpha,
            "lam": self._lambdas(model.stage.path)[model.point],
            "rounds": len(model.rounds),
            **wording.tuning_figures(self.tuning, "cv" if model.is_larger else model.rule),
            "converged": not self._convergence_notes(),
        }
        return figures | loss.figures()

    def _statistic(self) -> str:
        rule = self._model.rule
        measure = {"cv": "cross-validated loss", "validation": "validation loss"}.get(rule)
        base = "the kept terms alone" if len(self._design.sample.keep) else "no features"
        measure = "EBIC or held-out deviance" if self._model.contest else measure
        return f"fall in {measure or rule.upper()}, from {base} to the best model with more"

    def _plots(self) -> Plots:
        kinds: Plots = {
            "coefficients": plots.coefficients,
            "utilities": plots.utilities,
            "path": plots.path,
            "tuning": plots.tuning,
            "rounds": plots.rounds,
            "fitted": FamilyFit._plot_fitted,
        }
        return kinds | (
            {"survival": kinds["fitted"]} if self._design.sample.kind == "survival" else {}
        )
