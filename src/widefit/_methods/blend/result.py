"""The result of `blend`."""

from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.table import some_of
from widefit._methods.blend import plots, report
from widefit._methods.blend.procedure import LEADING, MEMBERS, SETTINGS, Blend, BlendModel
from widefit._report.summary import count_of
from widefit._results.family import FamilyFit
from widefit._results.fit import Plots


class BlendFit(FamilyFit[Blend, BlendModel]):
    """One linear model, averaged by `blend` from sparse and dense members.

    The kinds of `plot` are "coefficients" (the default), "members", "tuning" and "fitted".
    """

    _title = "Blend of sparse and dense linear models"
    _report = report.blocks

    @property
    def members(self) -> pd.DataFrame:
        """Each member's `weight`, and its mean held-out `loss` at its best `lam`.

        `gain` is how far it lowers the held-out deviance, from that with no features.
        """
        members, best = self._model.members, self.tuning.query("best")
        return pd.DataFrame(
            {
                "weight": members.weights.copy(),
                "loss": best["cv"].to_numpy(),
                "gain": members.gains,
                "lam": best["lam"].to_numpy(),
            },
            pd.Index(MEMBERS, name="member"),
        )

    @property
    def importance(self) -> pd.Series:
        """How far a standard deviation of each term moves the linear predictor; largest first."""
        values = pd.Series(self._model.importance, self._term_index(False), name="importance")
        return values.sort_values(ascending=False, kind="stable")

    @property
    def tuning(self) -> pd.DataFrame:
        """Each `member`'s mean held-out loss `cv` at each `lam`.

        `lam` is a share of the features' total variance for a ridge, and of the largest lambda for
        the elastic net. `best` marks each member's own, and `chosen` the heaviest member's.
        """
        members, steps = self._model.members, SETTINGS.shape[1]
        best = np.arange(steps) == members.points[:, None]
        heaviest = np.arange(len(MEMBERS)) == members.weights.argmax()
        return pd.DataFrame(
            {
                "member": np.repeat(MEMBERS, steps),
                "lam": SETTINGS.flatten(),
                "cv": members.losses.flatten(),
                "best": best.ravel(),
                "chosen": (best & heaviest[:, None]).ravel(),
            }
        )

    def _no_refit(self) -> str:
        if self._procedure.size is not None:
            return super()._no_refit()
        return (
            "A blend without `size` gives nearly every feature some weight, and only its shrinkage "
            "makes that possible, so it has no unpenalised counterpart. Ask for a short model "
            "first, as with `fit.update(size=10)`."
        )

    def _selection(self) -> list[tuple[str, str]]:
        total, names = len(self._model.support), list(map(str, self.importance.index[:8]))
        text = f"{count_of(total, 'term')}, led by {some_of(names, total)}" if total else "nothing"
        return [("Signal", report.verdict(self._model)[0]), ("Selected", text)]

    def _figures(self) -> dict[str, Any]:
        members = self._model.members
        return {
            "family": self.family,
            "signal": report.verdict(self._model)[0],
            "tune": "cv",
            "criterion": float(self.tuning.query("chosen")["cv"].iloc[0]),
            "blend_cv": members.blend_loss,
            "null_cv": members.null_loss,
        }

    def _statistic(self) -> str:
        return "the fall in held-out deviance that the features bring to the best member"

    def _stability_note(self) -> str:
        if len(self._model.leading) == len(self._model.support):
            return ""
        return (
            "The blend gives every feature some weight, so a feature counts as selected when it is "
            f"among the {LEADING} most important."
        )

    def _plots(self) -> Plots:
        return {
            "coefficients": plots.coefficients,
            "members": plots.members,
            "tuning": plots.tuning,
            "fitted": FamilyFit._plot_fitted,
        }
