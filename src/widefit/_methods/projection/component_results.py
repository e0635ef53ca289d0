"""The results of `spca`, `spls` and `scca`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from widefit._errors import ArgumentError
from widefit._methods.projection.components import (
    KEPT_SHARE,
    SPARED_ERROR,
    ComponentModel,
    Components,
    Weights,
)
from widefit._methods.projection.result import ProjectionFit
from widefit._results import plots, wording
from widefit._results.summary import Block, Facts, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ComponentFit(ProjectionFit[Components, ComponentModel]):
    """What the results of `spca`, `spls` and `scca` share."""

    _held: ClassVar[str]

    @property
    def coef(self) -> pd.DataFrame:
        """The weights that turn the features, in the user's units, into scores."""
        values = np.vstack([self._model.x.intercept, self._model.x.coef])
        return pd.DataFrame(values, self._term_index(), self._components())

    @property
    def loadings(self) -> pd.DataFrame:
        """The selected features' weights, of unit length, after any standardising."""
        values = self._model.x.loadings
        return pd.DataFrame(values, self._term_index(False), self._components(), copy=True)

    @property
    def explained(self) -> pd.DataFrame:
        """For each component, its `n_terms` and what it explains of the rows used.

        A share of variance counts only what the earlier components left, so shares add up.
        """
        terms = np.count_nonzero(self._model.x.loadings, axis=0)
        return pd.DataFrame({"n_terms": terms, **self._model.explained}, self._components())

    def _report(self) -> list[Block]:
        model, settings = self._model, self._procedure
        kind = (
            "orthogonal loadings" if settings.constraint == "orthogonal" else "uncorrelated scores"
        )
        scale = "standardised" if settings.standardize else "centred but not scaled"
        facts = [
            ("Components", f"{kind}; columns {scale}"),
            self._tuning_fact(),
        ]
        if not np.isnan(model.held):
            facts.append(self._held_fact(self._held, f"{model.held:.3f}"))
        if self._training.response is not None:
            facts.append(self._training_fact())
        table = self.explained.rename(columns={"n_terms": "terms"})
        table.index = pd.RangeIndex(1, len(table) + 1, name="component")
        return [
            Table("Components on the training rows", table.reset_index()),
            *self._loading_tables(),
            Facts(facts),
            *self._caveats(),
        ]

    def _loading_tables(self) -> list[Block]:
        caption = wording.selected_caption("Loadings", len(self._model.support), "largest first")
        return [self._weights_table(caption, self.loadings, self._model.x.loadings)]

    def _figures(self) -> dict[str, Any]:
        return {"components": self._model.x.coef.shape[1], **super()._figures()}

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "loadings": ComponentFit._plot_loadings,
            "scores": type(self)._plot_scores,
            "tuning": ComponentFit._plot_tuning,
        }

    def _plot_loadings(self, ax: "Axes | None") -> "Axes":
        return self._plot_weights(self.loadings, ax, "Loadings", "Loading")

    def _plot_scores(self, ax: "Axes | None") -> "Axes":
        scores = self.scores
        if scores.shape[1] == 1:
            return _scatter(np.arange(self.nobs) + 1, scores.iloc[:, 0], "Row", "component 1", ax)
        return _scatter(scores.iloc[:, 0], scores.iloc[:, 1], "component 1", "component 2", ax)


class SPCAFit(ComponentFit):
    """The result of `spca`. Its plots are `"loadings"`, `"scores"` and `"tuning"`."""

    _title = "Sparse principal components"
    _criterion = ("share", "Held-out share of variance")
    _held = "share"
    _rule = f", as the sparsest with {KEPT_SHARE:.0%} of the best one's variance"

    def predict(self, newdata: Any = None, type: str = "scores") -> pd.DataFrame:
        """The scores, one row for each row given. With no response there is no other `type`."""
        return super().predict(newdata, type)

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
        names = [self._design.response.names[j] for j in self._y.support]
        index = pd.Index(names, dtype=object, name="response")
        return pd.DataFrame(self._y.loadings, index, self._components(), copy=True)

    @property
    def y_scores(self) -> pd.DataFrame:
        """The projections of the responses, on the rows used."""
        scores = self._y.scores(self._design.sample.y[:, self._y.support])
        return pd.DataFrame(scores, self._design.index, self._score_names(scores.shape[1]))

    @property
    def response_coef(self) -> pd.DataFrame:
        """The regression behind `predict`: a column for each response, in the user's units."""
        model = self._model
        values = np.vstack([model.x.intercept, model.x.coef]) @ model.slopes
        values[0] += model.means
        columns = pd.Index(self._design.response.names, dtype=object, name="response")
        return pd.DataFrame(values, self._term_index(), columns)

    @property
    def _y(self) -> Weights:
        assert self._model.y is not None
        return self._model.y

    def _loading_tables(self) -> list[Block]:
        tables = super()._loading_tables()
        if len(self._design.response.names) > 1:
            tables.append(
                self._weights_table("Response loadings", self.y_loadings, self._y.loadings)
            )
        return tables

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            **super()._plots(),
            "y_loadings": TwoBlockFit._plot_y_loadings,
            "pair": TwoBlockFit._plot_pair,
            "fitted": TwoBlockFit._plot_fitted,
        }

    def _plot_y_loadings(self, ax: "Axes | None") -> "Axes":
        ax = self._plot_weights(self.y_loadings, ax, "Response loadings", "Loading")
        ax.set_ylabel("Response")
        return ax

    def _plot_pair(self, ax: "Axes | None") -> "Axes":
        x, y = self.scores.iloc[:, 0], self.y_scores.iloc[:, 0]
        return _scatter(x, y, "component 1 of the features", "component 1 of the responses", ax)

    def _plot_fitted(self, ax: "Axes | None") -> "Axes":
        y, fitted = self._design.sample.y, self.predict().to_numpy()
        name = self._design.response.names[0]
        if y.shape[1] > 1:
            mean, spread = y.mean(axis=0), y.std(axis=0, ddof=1)
            y, fitted, name = (y - mean) / spread, (fitted - mean) / spread, "responses, in SDs"
        return plots.observed_against_fitted(y.ravel(), fitted.ravel(), name, ax)


class SPLSFit(TwoBlockFit):
    """The result of `spls`.

    Its plots are `"loadings"`, `"y_loadings"`, `"scores"`, `"pair"`, `"fitted"` and `"tuning"`.
    """

    _title = "Sparse partial least squares"
    _criterion = ("r_squared", "Held-out R squared")
    _held = "R squared"
    _rule = f", as the sparsest within {SPARED_ERROR:.0%} of the least error"

    def _statistic(self) -> str:
        return "held-out R squared at the chosen lam"


class SCCAFit(TwoBlockFit):
    """The result of `scca`. It has the plots of `SPLSFit`."""

    _title = "Sparse canonical correlation analysis"
    _criterion = ("correlation", "Mean held-out correlation")
    _held = "correlation"

    @property
    def tau(self) -> float:
        """The weight of the penalty, as chosen or given."""
        return self._model.tau

    def _statistic(self) -> str:
        return "mean held-out correlation of the pairs at the best grid point"


def _scatter(x: Any, y: Any, x_label: str, y_label: str, ax: "Axes | None") -> "Axes":
    ax = plots.axes(ax, 5.2, 4.8)
    ax.scatter(x, y, s=20, color=plots.BLUE, alpha=0.8, linewidths=0)
    return plots.finish(ax, "Training rows", x_label, y_label)
