"""The view of one linear predictor under a family's loss, as `sis` and `blend` fit it."""

from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from widefit._engine.families.family import LossModel
from widefit._engine.inference.baseline import Baseline
from widefit._engine.runtime.arrays import TINY, Array
from widefit._report.summary import format_number
from widefit._report.view import P, View

L = TypeVar("L", bound=LossModel)

_OVERDISPERSED = 1.5


class FamilyView(View[P, L]):
    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The penalised coefficients on the user's scale, after `"Intercept"` (Cox has none).

        With several classes there is a column for each, and each row sums to zero.
        """
        values = self.model.predictor.linear.coefficients()
        return self.coefficients(values, self.model.loss.intercept)

    @property
    def family(self) -> str:
        """The family that was fitted."""
        return self.model.family.name

    def effects(self) -> pd.Series | pd.DataFrame:
        """The selected terms' coefficients, per standard deviation of the term."""
        return self.coef.iloc[int(self.model.loss.intercept) :].mul(self.model.spread, axis=0)

    def coefficient_table(self) -> pd.DataFrame:
        """For a summary: each term, its coefficients, and any ratio that they are the log of."""
        coef, first = self.coef, int(self.model.loss.intercept)
        table = coef.to_frame() if isinstance(coef, pd.Series) else coef
        if (ratio := self.model.family.ratio) and coef.ndim == 1:
            with np.errstate(over="ignore"):
                table[ratio] = np.append([np.nan] * first, np.exp(coef.iloc[first:]))
        table.insert(0, "term", table.index, allow_duplicates=True)
        return table

    def by_effect(self, table: pd.DataFrame) -> pd.DataFrame:
        """That table with any intercept first, and then the largest effects."""
        first = int(self.model.loss.intercept)
        order = first + np.argsort(-self.model.importance, kind="stable")
        return table.iloc[np.append(np.arange(first), order)]

    def family_fact(self) -> tuple[str, str]:
        text = self.family + self.model.loss.describe(format_number)
        return "Family", text + ", with an offset" * (self.sample.offset is not None)

    def family_notes(self) -> list[str]:
        """Any cutpoints, and any family that would suit the response better."""
        sample, levels, cuts = (
            self.sample,
            self.response.levels,
            self.model.predictor.link.cutpoints,
        )
        if cuts:
            between = (
                f"{format_number(c)} ({a}|{b})"
                for c, a, b in zip(cuts, levels, levels[1:], strict=False)
            )
            return [
                f"The cutpoints are {', '.join(between)}. An odds ratio is that of a higher class "
                "against a lower one, and is taken to be the same at every cutpoint."
            ]
        if getattr(levels, "ordered", False) and sample.outputs > 1:
            return [
                "The classes have an order, which this family ignores. family='ordinal' uses it."
            ]
        if self.family != "poisson":
            return []
        mean, terms = np.maximum(self.fitted().to_numpy(), TINY), len(self.coef)
        free = self.nobs - (terms if 2 * terms < self.nobs else 1)  # So many are shrunk far.
        ratio = sample.unit_weights @ ((sample.y - mean) ** 2 / mean) / free
        return [
            f"The counts are overdispersed (Pearson's ratio is {ratio:.3g}), so the Poisson "
            "likelihood overstates the evidence. Prefer family='negbin'."
        ] * bool(ratio > _OVERDISPERSED)

    def inference_note(self) -> str:
        """For a summary: where to turn for what may be published."""
        uses = ["The terms were selected on these rows, so no standard errors are shown."]
        if not self.no_refit():
            uses.append("confirm() gives valid intervals and p-values.")
        if self.sample.outputs == 1:
            uses.append("signals() says which other features could carry the same effects.")
        return " ".join([*uses, "scramble_test() and stability() also allow for the selection."])

    def log_hazards(self) -> Array:
        return np.atleast_2d(np.asarray(self.training.link))

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline.of(self.sample, self.model.loss, self.log_hazards())

    def no_refit(self) -> str:
        """Why the model has no unpenalised counterpart; empty if it has one."""
        if self.model.family.refit:
            return ""
        return (
            f"statsmodels has no {self.family} loss to refit. For standard errors, fit the "
            "binomial or multinomial family."
        )
