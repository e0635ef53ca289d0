"""What the summary and the plots of `sis` read."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.families.calculus import STALLED
from widefit._engine.inference.separation import separated
from widefit._engine.runtime.arrays import Array
from widefit._engine.solvers import path as paths
from widefit._methods.sis.crossval import RATIOS
from widefit._methods.sis.larger import LAMBDAS, Larger
from widefit._methods.sis.procedure import SIS, SISModel
from widefit._methods.sis.settings import Settings
from widefit._report import wording
from widefit._report.family_view import FamilyView


class SISView(FamilyView[SIS, SISModel]):
    title = "Sure independence screening"

    @property
    def settings(self) -> Settings:
        return self.procedure.settings

    @property
    def tuning(self) -> pd.DataFrame:
        """Every model that was tried, its score, and whether it was `chosen`.

        The rows are each `round` and `lam`; or, under cross-validation, each `size`, `alpha`
        and `lam_ratio` (lambda as a share of its largest value). "auto" has both sets of columns:
        its larger models form a last round, which has a held-out loss `cv` and no criterion.
        """
        model, grid = self.model, self.model.grid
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
                    "lam": self.lambdas(one.stage.path),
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
            parts.append(self.larger_rows(model.contest.larger))
        return pd.concat(parts, ignore_index=True).reindex(columns=columns)

    def larger_rows(self, larger: Larger) -> pd.DataFrame:
        model = self.model
        shape, kept = larger.losses.shape, len(self.sample.keep)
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

    def shown(self, coefficients: Array) -> Array:
        """Coefficients (..., outputs) in the response's units; by class if there are several."""
        loss = self.model.loss
        return loss.unit * coefficients @ loss.basis.T

    def lambdas(self, path: paths.Path) -> Array:
        if self.model.is_larger and path is self.model.stage.path:
            return path.lambdas.copy()  # They are shares, and have no units.
        return path.lambdas * path.problem.loss.unit ** (path.problem.loss.degree - 1)

    def separates(self) -> bool:
        """Whether an unpenalised fit on the selected terms would have infinite coefficients."""
        x = self.sample.columns.take(self.model.support)
        return bool(x.size) and separated(self.sample, self.model.loss, x)

    def convergence_notes(self) -> list[str]:
        model, notes = self.model, []
        if model.state == STALLED:
            notes.append("The penalised fit has not converged, so its coefficients are inexact.")
        elif STALLED in model.stage.path.states[model.point + 1 : model.point + 2]:
            notes.append(
                "The fit at the next lambda has not converged, and might have been better."
            )
        return notes + wording.stalled_notes(model.marginal.stalled)

    def warnings(self) -> list[str]:
        model, notes = self.model, self.convergence_notes()
        if len(model.support) == model.stage.candidates.kept:
            share = np.unique(self.sample.y, return_counts=True)[1].max() / self.nobs
            if share > model.family.most_tied:
                notes.append(
                    f"{share:.0%} of the responses are the same, and then the best {self.family} "
                    "fit is often a constant even where features matter. Try another family."
                )
        return notes

    def figures(self) -> dict[str, Any]:
        model, loss = self.model, self.model.loss
        figures = {
            "family": self.family,
            "penalty": self.settings.penalty,
            "alpha": model.stage.path.problem.alpha,
            "lam": self.lambdas(model.stage.path)[model.point],
            "rounds": len(model.rounds),
            **wording.tuning_figures(self.tuning, "cv" if model.is_larger else model.rule),
            "converged": not self.convergence_notes(),
        }
        return figures | loss.figures()

    def statistic(self) -> str:
        rule = self.model.rule
        measure = {"cv": "cross-validated loss", "validation": "validation loss"}.get(rule)
        base = "the kept terms alone" if len(self.sample.keep) else "no features"
        measure = "EBIC or held-out deviance" if self.model.contest else measure
        return f"fall in {measure or rule.upper()}, from {base} to the best model with more"
