"""The result of `mass`: its tables and its summary."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from widefit._core.arrays import Array
from widefit._core.classifiers import describe_classifier
from widefit._methods.mass import plots
from widefit._methods.mass.model import MassModel
from widefit._methods.mass.procedure import FOLDS, MassProcedure
from widefit._results import wording
from widefit._results.fit import Fit
from widefit._results.plots import fitted
from widefit._results.summary import Block, Facts, Note, Summary, Table, count_of


class MassFit(Fit[MassProcedure, MassModel]):
    """The result of `mass`. It adds `directions`, `scores`, `importance` and `trace`.

    The kinds of `plot` are "trace" (the default), "importance", "scores", "tuning" and "fitted";
    also "curves" in the nonlinear form.
    """

    _title = "Multivariate adaptive stochastic search"

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The coefficients of the link on the original features, after `"Intercept"`.

        A Series, or a column for each class if there are more than two. In the nonlinear form
        they are the straight part of each curve. Classifiers other than "logistic" have no
        coefficients, so theirs are the `directions`, with the intercepts that centre the scores.
        """
        model = self._model
        if model.predictors:
            names = pd.Index(self._score_names(model.directions.shape[1]), name="component")
            return pd.DataFrame(self._on_features(model.directions, 0), self._term_index(), names)
        values = self._on_features(model.weights, model.intercept)
        if model.n_classes > 2:
            return pd.DataFrame(values, self._term_index(), self._class_index())
        return pd.Series(values[:, 0], self._term_index(), name="estimate")

    @property
    def directions(self) -> pd.DataFrame:
        """The directions of the search with the least deviance, on the original features.

        The centred features times these are `predict(type="scores")`. In the nonlinear form they
        are the straight part of each direction.
        """
        values = self._on_features(self._model.directions, 0)[1:]
        names = pd.Index(self._score_names(values.shape[1]), name="component")
        return pd.DataFrame(values, self._term_index(intercept=False), names)

    @property
    def scores(self) -> pd.DataFrame:
        """The projections of the rows used."""
        return self.predict(type="scores")

    @property
    def importance(self) -> pd.Series:
        """How far the link moves for a standard deviation of each feature; largest first.

        It is the root mean square over the training rows, and over the classes if there are more
        than two. The link is that of the averaged ridge fits, whichever classifier predicts.
        """
        index = self._term_index(intercept=False)
        values = pd.Series(self._model.importance, index, name="importance", copy=True)
        return values.sort_values(ascending=False, kind="stable")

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

    @property
    def tuning(self) -> pd.DataFrame:
        """Each number of `components` tried, and which was `chosen`.

        With `components="cv"` there are also the held-out loss `cv` (the Brier score or the squared
        error, as a share of a constant prediction's) and its standard error `cv_se`.
        """
        tuning, chosen = self._model.tuning, self._model.directions.shape[1]
        if tuning is None:
            return pd.DataFrame({"components": [chosen], "chosen": [True]})
        return pd.DataFrame(
            {
                "components": tuning.components,
                "cv": tuning.loss,
                "cv_se": tuning.error,
                "chosen": tuning.components == chosen,
            }
        )

    def _on_features(self, weights: Array, intercept: Array | float) -> Array:
        """Intercepts, and under them the slopes of the selected features."""
        model = self._model
        slopes = model.space.slopes(weights)
        return np.vstack([intercept - model.space.reduction.center @ slopes, slopes[model.used]])

    def _figures(self) -> dict[str, Any]:
        traces = self._model.traces
        return {
            "components": self._model.directions.shape[1],
            "searches": len(traces),
            "sparsity": float(np.mean([trace.sparsity[-1] for trace in traces])),
            **wording.tuning_figures(self.tuning, "cv"),
            "converged": self._model.converged,
        }

    def _plots(self) -> dict[str, Callable[..., Any]]:
        kinds: dict[str, Callable[..., Any]] = {
            "trace": plots.trace,
            "importance": plots.importance,
            "scores": MassFit._plot_scores if self._model.n_classes else plots.numeric_scores,
            "tuning": plots.tuning,
            "fitted": fitted,
        }
        if self._procedure.curvature:
            kinds["curves"] = plots.curves
        return kinds

    def _statistic(self) -> str:
        best = ", at the best number of components" if self._model.tuning else ""
        return (
            f"the share of the {self._loss_name()} of a constant prediction that is removed on "
            f"held-out rows, in {FOLDS} folds that share the searches{best}"
        )

    def _stability_note(self) -> str:
        return (
            "The averaged searches give nearly every feature some weight, so a feature counts as "
            f"selected when it is among the {len(self._model.leading)} most important."
        )

    def _loss_name(self) -> str:
        return "Brier score" if self._model.n_classes else "squared error"

    def _link_name(self) -> str:
        return "log odds" if self._model.n_classes else "fitted mean"

    def _brief(self) -> Summary:
        top = ", ".join(str(name) for name in self.importance.index[:8])
        facts = [
            *self._header(),
            ("Selected", count_of(len(self._model.terms), "term")),
            ("Most important", top),
        ]
        return Summary(self._title, [Facts(facts)])

    def _report(self) -> list[Block]:
        caption = wording.selected_caption("Importance", len(self._model.terms), "largest first")
        blocks: list[Block] = [Table(caption, self._feature_table(), rows=15)]
        if self._model.tuning is not None:
            table = self.tuning.rename(columns={"cv": "loss", "cv_se": "se"})
            table["chosen"] = np.where(table["chosen"], "yes", "")
            caption = f"Held-out {self._loss_name()}, as a share of a constant prediction's"
            blocks.append(Table(caption, table))
        return [*blocks, Facts(self._search_facts()), *map(Note, self._notes())]

    def _search_facts(self) -> list[tuple[str, str]]:
        procedure, model = self._procedure, self._model
        size = model.space.reduction.size
        reduction = {
            None: "none",
            "sis": f"SIS, to the {count_of(size, 'feature')} most related to the response",
            "pca": f"PCA, to the first {count_of(size, 'principal component')}",
            "pca-sis": f"PCA-SIS, to the {count_of(size, 'principal component')} most related to "
            "the response",
        }[procedure.reduce]
        form = f"splines of curvature {procedure.curvature:g}" if procedure.curvature else "linear"
        chosen = ", chosen by cross-validation" if model.tuning else ""
        searches = count_of(procedure.searches, "search", "searches")
        averaged = ", averaged" if procedure.searches > 1 else ""
        rule = "adaptive, from 0.50"
        if procedure.sparsity is not None:
            rule = f"drawn at {procedure.sparsity:g}"
        first, last = np.mean([trace.deviance[[0, -1]] for trace in model.traces], axis=0)
        return [
            ("Reduction", reduction + ("; features standardised" if procedure.standardize else "")),
            ("Directions", f"{model.directions.shape[1]}, {form}{chosen}"),
            ("Search", f"{searches} of {count_of(procedure.iterations, 'iteration')}{averaged}"),
            ("Sparsity", f"{self._figures()['sparsity']:.2f} at the end; {rule}"),
            ("Training deviance", f"{last:.3f} of the null at the end, from {first:.3f}"),
            (
                "Classifier" if model.n_classes else "Regression",
                describe_classifier(procedure.classifier, numeric=not model.n_classes),
            ),
            self._training_fact(),
        ]

    def _feature_table(self) -> pd.DataFrame:
        model = self._model
        table = pd.DataFrame(
            {"term": pd.Series(self.selected, dtype=object), "importance": model.importance}
        )
        if not model.predictors:
            values = self._on_features(model.weights, model.intercept)[1:]
            if model.n_classes <= 2:
                table["slope" if self._procedure.curvature else "estimate"] = values[:, 0]
            elif not self._procedure.curvature:
                table["favours"] = [str(c) for c in self._class_index()[values.argmax(axis=1)]]
        if model.space.reduction.loadings is None:
            slopes = np.vstack([t.directions[:, :: model.space.terms] for t in model.traces])
            shares = np.mean(slopes != 0, axis=0)[model.used]
            table["in directions"] = [f"{share:.0%}" for share in shares]
        return table.sort_values("importance", ascending=False, kind="stable")

    def _notes(self) -> list[str]:
        model = self._model
        meaning = (
            f"Importance is the typical change in the {self._link_name()} for one standard "
            "deviation of a feature"
        )
        if model.predictors:
            ridge = describe_classifier("logistic", numeric=not model.n_classes)
            meaning += f", in a {ridge} on the same directions"
        notes = [f"{meaning}. It is a description, not a test: see scramble_test()."]
        if model.space.reduction.loadings is not None:
            notes.append(
                "Each principal component mixes all the features, so all are in the model, and the "
                'sparsity counts components. For a short list of features use reduce="sis".'
            )
        notes += wording.separation_notes(self)
        if not model.converged:
            notes.append("The classifier has not converged, so its predictions are inexact.")
        return notes
