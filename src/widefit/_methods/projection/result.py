"""The results of `srp`, `sda`, `spca`, `spls` and `scca`."""

from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError
from widefit._methods.projection import plots, report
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
from widefit._results.confirm import Confirmable
from widefit._results.fit import Fit, Plots

P = TypeVar("P", bound=Regression | Discriminant | Components)
M = TypeVar("M", bound=ProjectionModel)

_CONSTANT_SCORE = 1e-16  # A variance, in units of the within-class one.
_TAU = property(lambda fit: fit._model.tau, doc="The weight of the penalty, as chosen or given.")


class ProjectionFit(Fit[P, M]):
    """A fit by the projection solver."""

    _criterion: ClassVar[tuple[str, str]]  # The column that tuning compares, and its label.
    _rule: ClassVar[str] = ""  # How the choice is made, if not simply as the best.

    @property
    def lam(self) -> float:
        """The share of the squared l1 norm in the penalty, as chosen or given."""
        return self._model.lam

    @property
    def tuning(self) -> pd.DataFrame:
        """A row for each grid point: its held-out figures, the mean number of terms that it used
        (`n_terms`), whether it `converged` on every split, and whether it was `chosen`."""
        return pd.DataFrame(self._model.tuning, copy=True)

    @property
    def scores(self) -> pd.DataFrame:
        """The projections of the rows used."""
        return self.predict(type="scores")

    @property
    def _n_components(self) -> int:
        return len(self._components())

    @property
    def _n_covariates(self) -> int:
        return len(self._design.sample.keep)

    def _beyond(self, statistic: str) -> str:
        return statistic + ", against the covariates alone" * bool(self._n_covariates)

    def _score_coefficients(self) -> pd.DataFrame:
        assert self._predictor.scores is not None
        values = self._predictor.scores.coefficients()
        return pd.DataFrame(values, self._term_index(), self._components())

    def _effects(self: "ProjectionFit[Any, Any]") -> Any:
        """The coefficients of `srp` or `sda`, per standard deviation of their terms."""
        return self.coef.iloc[1:].mul(self._model.spread, axis=0)

    def _figures(self) -> dict[str, Any]:
        model = self._model
        return {
            **({"tau": model.tau} if "tau" in model.tuning else {}),
            "lam": model.lam,
            **wording.tuning_figures(self.tuning, self._criterion[0]),
            "converged": model.converged,
        }


class SRPFit(ProjectionFit[Regression, RegressionModel], Confirmable[Regression, RegressionModel]):
    """The result of `srp`. Its plots are `"coefficients"`, `"tuning"` and `"fitted"`."""

    _title = "Sparse regression by projection"
    _report = report.regression
    _criterion = ("mse", "Held-out mean squared error")
    tau = _TAU

    def _figures(self) -> dict[str, Any]:
        return {"length": self._model.length, **super()._figures()}

    def _statistic(self) -> str:
        return self._beyond("held-out R squared at the best grid point")

    def _plots(self) -> Plots:
        return {"coefficients": plots.slopes, "tuning": plots.tuning, "fitted": Fit._plot_fitted}


class SDAFit(ProjectionFit[Discriminant, DiscriminantModel]):
    """The result of `sda`.

    Its plots are `"scores"`, `"coefficients"`, `"tuning"` and `"fitted"`.
    """

    _title = "Sparse discriminant analysis"
    _report = report.discriminant
    _criterion = ("brier", "Held-out Brier score")
    tau = _TAU

    @property
    def coef(self) -> pd.DataFrame:
        """A column for each component, in the user's units; scores have within-class variance 1."""
        return self._score_coefficients()

    @property
    def centroids(self) -> pd.DataFrame:
        """Each class's mean score. Without covariates, a row goes to the nearest one's class."""
        model = self._model
        return pd.DataFrame(model.centroids, self._class_index(), self._components(), copy=True)

    @property
    def within_correlation(self) -> pd.DataFrame:
        """The components' pooled correlations within classes, on the rows used."""
        return self._correlation(self._model.within)

    @property
    def between_correlation(self) -> pd.DataFrame:
        """The correlations of the components' class means, weighted by class size."""
        return self._correlation(self._model.between)

    def _correlation(self, covariance: Array) -> pd.DataFrame:
        variance = np.diag(covariance)
        spread = np.sqrt(np.where(variance > _CONSTANT_SCORE, variance, np.inf))
        values = covariance / spread / spread[:, None]
        np.fill_diagonal(values, 1.0)
        return pd.DataFrame(values, self._components(), self._components())

    def _figures(self) -> dict[str, Any]:
        return {"components": self._n_components, **super()._figures()}

    def _statistic(self) -> str:
        return self._beyond(
            "held-out Brier skill (0 is no gain, 1 is perfect) at the best grid point"
        )

    def _plots(self) -> Plots:
        return {
            "scores": SDAFit._plot_scores,
            "coefficients": plots.coefficients,
            "tuning": plots.tuning,
            "fitted": Fit._plot_fitted,
        }


class ComponentFit(ProjectionFit[Components, ComponentModel]):
    """What the results of `spca`, `spls` and `scca` share."""

    _held: ClassVar[str]
    _report = report.components

    @property
    def coef(self) -> pd.DataFrame:
        """The weights that turn the features, in the user's units, into scores."""
        return self._score_coefficients()

    @property
    def loadings(self) -> pd.DataFrame:
        """The selected features' weights, of unit length, after any standardising."""
        values = self._model.x.loadings
        index = pd.Index(self._names(self._model.x.support), dtype=object, name="term")
        return pd.DataFrame(values, index, self._components(), copy=True)

    @property
    def explained(self) -> pd.DataFrame:
        """For each component, its `n_terms` and what it explains of the rows used.

        A share of variance counts only what the earlier components left, so shares add up.
        """
        terms = np.count_nonzero(self._model.x.loadings, axis=0)
        return pd.DataFrame({"n_terms": terms, **self._model.explained}, self._components())

    def _response_loadings(self) -> pd.DataFrame:
        y = self._model.y
        assert y is not None
        names = [self._design.response.names[j] for j in y.support]
        index = pd.Index(names, dtype=object, name="response")
        return pd.DataFrame(y.loadings, index, self._components(), copy=True)

    def _figures(self) -> dict[str, Any]:
        return {"components": self._n_components, **super()._figures()}

    def _plots(self) -> Plots:
        return {"loadings": plots.loadings, "scores": plots.scores, "tuning": plots.tuning}


class SPCAFit(ComponentFit):
    """The result of `spca`. Its plots are `"loadings"`, `"scores"` and `"tuning"`."""

    _title = "Sparse principal components"
    _criterion = ("share", "Held-out share of variance")
    _held = "share"
    _rule = f", as the sparsest with {KEPT_SHARE:.0%} of the best one's variance"

    def predict(self, newdata: Any = None, type: str = "scores", *, x: Any = None) -> pd.DataFrame:
        """The scores, one row for each row given. With no response there is no other `type`."""
        return super().predict(newdata, type, x=x)

    @property
    def residuals(self) -> pd.DataFrame:
        """Not available, as there is no response."""
        raise ArgumentError(
            "`spca` has no response, and so no residuals. `explained` gives the share of variance "
            "that the components leave."
        )

    def _figures(self) -> dict[str, Any]:
        return {**super()._figures(), "training_share": self._model.explained["share"].sum()}

    def _statistic(self) -> str:
        raise ArgumentError(
            "`spca` has no scramble test: there is no response to permute, and reordering the rows "
            "changes nothing. Use `stability()` to see which features are chosen reliably."
        )


class TwoBlockFit(ComponentFit):
    """What the results of `spls` and `scca` share."""

    @property
    def y_loadings(self) -> pd.DataFrame:
        """The responses' weights, of unit length, after any standardising."""
        return self._response_loadings()

    @property
    def y_scores(self) -> pd.DataFrame:
        """The projections of the responses, on the rows used."""
        y, to_scores, sample = self._model.y, self._model.y_scores, self._design.sample
        assert y is not None and to_scores is not None
        scores = to_scores(np.hstack([sample.columns.take(sample.keep), sample.y[:, y.support]]))
        return pd.DataFrame(scores, self._design.index, self._components().rename(None))

    @property
    def response_coef(self) -> pd.DataFrame:
        """The regression behind `predict`: a column for each response, in the user's units."""
        values = self._predictor.linear.coefficients()
        columns = pd.Index(self._design.response.names, dtype=object, name="response")
        return pd.DataFrame(values, self._term_index(), columns)

    def _plots(self) -> Plots:
        return {
            **super()._plots(),
            "y_loadings": plots.y_loadings,
            "pair": plots.pair,
            "fitted": plots.fitted,
        }


class SPLSFit(TwoBlockFit):
    """The result of `spls`.

    Its plots are `"loadings"`, `"y_loadings"`, `"scores"`, `"pair"`, `"fitted"` and `"tuning"`.
    """

    _title = "Sparse partial least squares"
    _criterion = ("r_squared", "Held-out R squared")
    _held = "R squared"
    _rule = f", as the sparsest within {SPARED_ERROR:.0%} of the least error"

    def _statistic(self) -> str:
        return self._beyond("held-out R squared at the chosen lam")


class SCCAFit(TwoBlockFit):
    """The result of `scca`. It has the plots of `SPLSFit`."""

    _title = "Sparse canonical correlation analysis"
    _criterion = ("correlation", "Mean held-out correlation")
    _held = "correlation"
    tau = _TAU

    def _statistic(self) -> str:
        return "mean held-out correlation of the pairs at the best grid point"
