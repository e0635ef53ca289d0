"""The results of `srp`, `sda`, `spca`, `spls` and `scca`."""

from typing import Any, ClassVar

import pandas as pd

from widefit._errors import ArgumentError
from widefit._methods.projection import plots, report
from widefit._methods.projection.components import ComponentModel, Components
from widefit._methods.projection.discriminant import Discriminant, DiscriminantModel
from widefit._methods.projection.regression import Regression, RegressionModel
from widefit._methods.projection.view import (
    ComponentView,
    M,
    P,
    ProjectionView,
    SCCAView,
    SDAView,
    SPCAView,
    SPLSView,
    SRPView,
)
from widefit._report.fitted import fitted, scores
from widefit._results.base import from_view
from widefit._results.confirm import Confirmable
from widefit._results.fit import Fit

_TAU = property(lambda fit: fit._model.tau, doc="The weight of the penalty, as chosen or given.")


class ProjectionFit(Fit[P, M]):
    """A fit by the projection solver."""

    _view: ProjectionView[P, M]

    scores = from_view(ProjectionView.scores)
    tuning = from_view(ProjectionView.tuning)

    @property
    def lam(self) -> float:
        """The share of the squared l1 norm in the penalty, as chosen or given."""
        return self._model.lam


class SRPFit(ProjectionFit[Regression, RegressionModel], Confirmable[Regression, RegressionModel]):
    """The result of `srp`. Its plots are `"coefficients"`, `"tuning"` and `"fitted"`."""

    _viewed = SRPView
    _report = report.regression
    _drawn = plots.coefficients, plots.tuning, fitted
    tau = _TAU


class SDAFit(ProjectionFit[Discriminant, DiscriminantModel]):
    """The result of `sda`.

    Its plots are `"scores"`, `"coefficients"`, `"tuning"` and `"fitted"`.
    """

    _view: SDAView
    _viewed = SDAView
    _report = report.discriminant
    _drawn = scores, plots.coefficients, plots.tuning, fitted
    tau = _TAU

    coef = from_view(SDAView.coef)

    @property
    def centroids(self) -> pd.DataFrame:
        """Each class's mean score. Without covariates, a row goes to the nearest one's class."""
        view = self._view
        return pd.DataFrame(
            view.model.centroids, view.response.classes, view.components(), copy=True
        )

    @property
    def within_correlation(self) -> pd.DataFrame:
        """The components' pooled correlations within classes, on the rows used."""
        return self._view.correlation(self._model.within)

    @property
    def between_correlation(self) -> pd.DataFrame:
        """The correlations of the components' class means, weighted by class size."""
        return self._view.correlation(self._model.between)


class ComponentFit(ProjectionFit[Components, ComponentModel]):
    """What the results of `spca`, `spls` and `scca` share."""

    _view: ComponentView
    _report = report.components
    _drawn: ClassVar[tuple[Any, ...]] = plots.loadings, scores, plots.tuning

    coef = from_view(ComponentView.coef)
    loadings = from_view(ComponentView.loadings)
    explained = from_view(ComponentView.explained)


class SPCAFit(ComponentFit):
    """The result of `spca`. Its plots are `"loadings"`, `"scores"` and `"tuning"`."""

    _viewed = SPCAView

    def predict(
        self, newdata: Any = None, type: str = "scores", *, x: Any = None, **options: Any
    ) -> pd.DataFrame:
        """The scores, one row for each row given. With no response there is no other `type`."""
        return super().predict(newdata, type, x=x, **options)

    @property
    def residuals(self) -> pd.DataFrame:
        """Not available, as there is no response."""
        raise ArgumentError(
            "`spca` has no response, and so no residuals. `explained` gives the share of variance "
            "that the components leave."
        )


class TwoBlockFit(ComponentFit):
    """What the results of `spls` and `scca` share."""

    _drawn = *ComponentFit._drawn, plots.y_loadings, plots.pair, plots.fitted

    y_loadings = from_view(ComponentView.y_loadings)
    y_scores = from_view(ComponentView.y_scores)

    @property
    def response_coef(self) -> pd.DataFrame:
        """The regression behind `predict`: a column for each response, in the user's units."""
        values = self._predictor.linear.coefficients()
        columns = pd.Index(self._design.response.names, dtype=object, name="response")
        return pd.DataFrame(values, self._view.term_index(), columns)


class SPLSFit(TwoBlockFit):
    """The result of `spls`.

    Its plots are `"loadings"`, `"y_loadings"`, `"scores"`, `"pair"`, `"fitted"` and `"tuning"`.
    """

    _viewed = SPLSView


class SCCAFit(TwoBlockFit):
    """The result of `scca`. It has the plots of `SPLSFit`."""

    _viewed = SCCAView
    tau = _TAU
