"""What the summaries and the plots of the five projection fits read."""

from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError
from widefit._methods.projection.components import (
    KEPT_SHARE,
    SPARED_ERROR,
    ComponentModel,
    Components,
)
from widefit._methods.projection.discriminant import Discriminant, DiscriminantModel
from widefit._methods.projection.procedure import ProjectionModel
from widefit._methods.projection.regression import Regression, RegressionModel
from widefit._report import wording
from widefit._report.summary import count_of
from widefit._report.view import View

P = TypeVar("P", bound=Regression | Discriminant | Components)
M = TypeVar("M", bound=ProjectionModel)

_UNCONVERGED = (
    "The solver did not converge, so the coefficients are approximate. Raise `tau` or `lam`, or "
    "put the features on one scale with `standardize=True`."
)
_CONSTANT_SCORE = 1e-16  # A variance, in units of the within-class one.


class ProjectionView(View[P, M]):
    criterion: ClassVar[tuple[str, str]]  # The column that tuning compares, and its label.
    rule: ClassVar[str] = ""  # How the choice is made, if not simply as the best.

    @property
    def tuning(self) -> pd.DataFrame:
        """A row for each grid point: its held-out figures, the mean number of terms that it used
        (`n_terms`), whether it `converged` on every split, and whether it was `chosen`."""
        return pd.DataFrame(self.model.tuning, copy=True)

    @property
    def n_components(self) -> int:
        return len(self.components())

    @property
    def n_covariates(self) -> int:
        return len(self.sample.keep)

    def warnings(self) -> list[str]:
        return [] if self.model.converged else [_UNCONVERGED]

    def beyond(self, statistic: str) -> str:
        return statistic + ", against the covariates alone" * bool(self.n_covariates)

    def score_coefficients(self) -> pd.DataFrame:
        assert self.model.predictor.scores is not None
        values = self.model.predictor.scores.coefficients()
        return pd.DataFrame(values, self.term_index(), self.components())

    def effects(self: "ProjectionView[Any, Any]") -> Any:
        """The coefficients of `srp` or `sda`, per standard deviation of their terms."""
        return self.coef.iloc[1:].mul(self.model.spread, axis=0)

    def figures(self) -> dict[str, Any]:
        model = self.model
        return {
            **({} if self.sample.kind == "numeric" else {"components": self.n_components}),
            **({"tau": model.tau} if "tau" in model.tuning else {}),
            "lam": model.lam,
            **wording.tuning_figures(self.tuning, self.criterion[0]),
            "converged": model.converged,
        }


class SRPView(ProjectionView[Regression, RegressionModel]):
    title = "Sparse regression by projection"
    criterion = ("mse", "Held-out mean squared error")

    def figures(self) -> dict[str, Any]:
        return {"length": self.model.length, **super().figures()}

    def statistic(self) -> str:
        return self.beyond("held-out R squared at the best grid point")


class SDAView(ProjectionView[Discriminant, DiscriminantModel]):
    title = "Sparse discriminant analysis"
    criterion = ("brier", "Held-out Brier score")

    @property
    def coef(self) -> pd.DataFrame:
        """A column for each component, in the user's units; scores have within-class variance 1."""
        return self.score_coefficients()

    def warnings(self) -> list[str]:
        """Also where the features were too few or too alike for what was asked."""
        model, sample, notes = self.model, self.sample, super().warnings()
        found = self.n_components
        if model.relaxed:
            notes.append(
                f"The features are too few for both constraints after "
                f"{count_of(found - model.relaxed, 'component')}, so the rest are uncorrelated "
                "between classes only. uncorrelated='between' asks for no more than that."
            )
        expected = self.procedure.components or min(
            sample.n_classes - 1, sample.shape[1] - len(sample.keep)
        )
        if 0 < found < expected:
            notes.append(
                f"The class means span only {count_of(found, 'component')} for "
                f"{sample.n_classes} classes. Set components={found} to accept that."
            )
        return notes

    def correlation(self, covariance: Array) -> pd.DataFrame:
        variance = np.diag(covariance)
        spread = np.sqrt(np.where(variance > _CONSTANT_SCORE, variance, np.inf))
        values = covariance / spread / spread[:, None]
        np.fill_diagonal(values, 1.0)
        return pd.DataFrame(values, self.components(), self.components())

    def statistic(self) -> str:
        return self.beyond(
            "held-out Brier skill (0 is no gain, 1 is perfect) at the best grid point"
        )


class ComponentView(ProjectionView[Components, ComponentModel]):
    held: ClassVar[str]  # What the summary calls the held-out figure.

    @property
    def coef(self) -> pd.DataFrame:
        """The weights that turn the features, in the user's units, into scores."""
        return self.score_coefficients()

    @property
    def loadings(self) -> pd.DataFrame:
        """The selected features' weights, of unit length, after any standardising."""
        values = self.model.x.loadings
        index = pd.Index(self.names(self.model.x.support), dtype=object, name="term")
        return pd.DataFrame(values, index, self.components(), copy=True)

    @property
    def explained(self) -> pd.DataFrame:
        """For each component, its `n_terms` and what it explains of the rows used.

        A share of variance counts only what the earlier components left, so shares add up.
        """
        terms = np.count_nonzero(self.model.x.loadings, axis=0)
        return pd.DataFrame({"n_terms": terms, **self.model.explained}, self.components())

    @property
    def y_loadings(self) -> pd.DataFrame:
        """The responses' weights, of unit length, after any standardising."""
        y = self.model.y
        assert y is not None
        names = [self.response.names[j] for j in y.support]
        index = pd.Index(names, dtype=object, name="response")
        return pd.DataFrame(y.loadings, index, self.components(), copy=True)

    @property
    def y_scores(self) -> pd.DataFrame:
        """The projections of the responses, on the rows used."""
        y, to_scores, sample = self.model.y, self.model.y_scores, self.sample
        assert y is not None and to_scores is not None
        scores = to_scores(np.hstack([sample.columns.take(sample.keep), sample.y[:, y.support]]))
        return pd.DataFrame(scores, self.design.index, self.components().rename(None))


class SPCAView(ComponentView):
    title = "Sparse principal components"
    criterion = ("share", "Held-out share of variance")
    held = "share"
    rule = f", as the sparsest with {KEPT_SHARE:.0%} of the best one's variance"

    def figures(self) -> dict[str, Any]:
        return {**super().figures(), "training_share": self.model.explained["share"].sum()}

    def statistic(self) -> str:
        raise ArgumentError(
            "`spca` has no scramble test: there is no response to permute, and reordering the rows "
            "changes nothing. Use `stability()` to see which features are chosen reliably."
        )


class SPLSView(ComponentView):
    title = "Sparse partial least squares"
    criterion = ("r_squared", "Held-out R squared")
    held = "R squared"
    rule = f", as the sparsest within {SPARED_ERROR:.0%} of the least error"

    def statistic(self) -> str:
        return self.beyond("held-out R squared at the chosen lam")


class SCCAView(ComponentView):
    title = "Sparse canonical correlation analysis"
    criterion = ("correlation", "Mean held-out correlation")
    held = "correlation"

    def statistic(self) -> str:
        return "mean held-out correlation of the pairs at the best grid point"
