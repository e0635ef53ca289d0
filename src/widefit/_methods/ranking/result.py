"""The result of `rank_features`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from widefit._arguments import choice, count
from widefit._core.arrays import Array
from widefit._core.class_scores import from_scores
from widefit._core.classifiers import describe_classifier
from widefit._core.metrics import auc
from widefit._core.runner import one_blas_thread
from widefit._core.sample import Prediction
from widefit._design import arrays
from widefit._design.call import Call
from widefit._design.design import Design
from widefit._design.table import is_frame
from widefit._errors import ArgumentError
from widefit._methods.ranking import plots, report, scrambled
from widefit._methods.ranking.procedure import Ranking, RankingModel
from widefit._methods.ranking.sizes import MOST_DENSE_CELLS
from widefit._results.fit import Fit
from widefit._results.plots import fitted
from widefit._results.summary import Block
from widefit._results.wording import tuning_figures

_PREDICTED_CELLS = 2**22
_DECIDING: dict[Any, str] = {
    "threshold": "threshold",
    "changepoint": "statistic",
    "blocks": "cv_brier",
}


class Misrankings(NamedTuple):
    """Of the `pairs` of an influential and a useless feature, the `count` in the wrong order.

    A tie counts half. `auc` is 1 - count / pairs (equation 3.10): 0.5 for a random ranking.
    """

    count: float  # type: ignore[assignment]
    pairs: int
    auc: float


class RankingFit(Fit[Ranking, RankingModel]):
    """A ranking of the features, and a classifier on the best. `selected` lists them best first.

    The kinds of `plot` are "losses" (the default: observed against scrambled), "pvalues",
    "tuning" (the error against model size), "ranking" (the best features) and "fitted".
    """

    _title = "Feature ranking"

    @classmethod
    def _run(cls, call: Call, design: Design, procedure: Ranking) -> Self:
        # The model brings its own fitted values, as its features may not fit in memory together.
        with one_blas_thread():
            model = procedure.fit(design.sample, np.random.default_rng(call.seed), call.runner)
        fit, watching = cls(), replace(procedure, watched=model.support)
        vars(fit).update(
            _call=call, _design=design, _procedure=watching, _model=model, _training=model.training
        )
        return fit

    @property
    def ranking(self) -> pd.DataFrame:
        """Every feature, best first, with constants last.

        `loss` is the mean loss of the logistic fit on the feature alone (equation 2.3). `slope`
        is its log odds ratio per unit; with more than two classes, the largest between any two.
        `pvalue` is from the chi-square likelihood ratio test, and `qvalue` is Benjamini and
        Hochberg's adjustment of it over the features that vary.
        """
        fits = self._model.fits
        order, varying = np.append(fits.order, np.flatnonzero(fits.constant)), len(fits.order)
        pvalue, qvalue = fits.pvalue(fits.loss[order]), np.ones(len(order))
        stepped = pvalue[:varying] * varying / np.arange(1, varying + 1)
        qvalue[:varying] = np.minimum(np.minimum.accumulate(stepped[::-1])[::-1], 1.0)
        return pd.DataFrame(
            {
                "loss": fits.loss[order],
                "slope": fits.slope[order],
                "pvalue": pvalue,
                "qvalue": qvalue,
            },
            pd.Index(self._names(order), dtype=object, name="feature", tupleize_cols=False),
        )

    @property
    def share(self) -> float:
        """The estimated share of influential features, among those that vary (section 1.2).

        It is the excess of small p-values over scrambled labels. Weak features mostly look like
        noise, so it understates their number; and correlated features can show an excess by
        chance, which `scramble_test` tells from a real one.
        """
        return scrambled.excess_share(self._model.fits, self._scrambled)[0]

    @property
    def separating(self) -> list[Any]:
        """The features that alone set some classes apart, so that no finite `slope` is best."""
        fits = self._model.fits
        return self._names(fits.order[fits.separates[fits.order]])

    def misrankings(self, truth: Iterable[Any]) -> Misrankings:
        """How well the ranking puts known influential features before the rest.

        Parameters
        ----------
        truth : list of names, or a boolean for each feature
            The influential features, such as a simulation's `truth`.

        Returns
        -------
        Misrankings
            The `count` of pairs in the wrong order, the number of `pairs`, and the `auc`.
        """
        fits, p = self._model.fits, len(self._design.names)
        given = [truth] if isinstance(truth, str) or not np.iterable(truth) else list(truth)
        if given and all(isinstance(value, bool | np.bool_) for value in given):
            if isinstance(truth, pd.Series) and not isinstance(truth.index, pd.RangeIndex):
                return self.misrankings(truth.index[np.array(given)])
            if len(given) != p:
                raise ArgumentError(f"`truth` has {len(given):,} booleans for {p:,} features.")
            real = np.array(given)
        else:
            real = np.isin(np.arange(p), self._design.positions(given, "truth"))
        pairs = int(real.sum()) * int((~real).sum())
        if not pairs:
            raise ArgumentError("`truth` must hold some of the features, but not all of them.")
        area = auc(real, -fits.graded(fits.loss))
        return Misrankings(round(2 * (1 - area) * pairs) / 2, pairs, area)

    def error_curve(self, sizes: Iterable[int] | None = None) -> pd.DataFrame:
        """The five-fold cross-validated error of the classifier on each number of features.

        Each fold ranks the features anew. The least of these errors is optimistic for the size
        that attains it: `cross_validate` assesses a size that the data chose.

        Parameters
        ----------
        sizes : list of int, optional
            By default about twenty, from one feature to all.

        Returns
        -------
        DataFrame
            `size`, `cv_error`, and `cv_brier`, the mean squared error of the probabilities.
        """
        sample, procedure = self._design.sample, self._procedure
        n, p = sample.shape
        if sizes is None:
            most = max(len(self._model.fits.order), 1)
            most = most if procedure.by_centroid else min(most, MOST_DENSE_CELLS // n)
            sizes = [*np.geomspace(1, most, 20).round().astype(int), len(self._model.support) or 1]
        wanted = [count("sizes", k, 1, p) for k in (sizes if np.iterable(sizes) else [sizes])]
        self._design.check_unchanged()
        with one_blas_thread():
            curve = procedure.curve(sample, self._streams()[1], self._call.runner)
            curve.measure(wanted)
        return _curve_table(curve.tried)

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The classifier's log odds on the user's scale, with a column for each of several classes.

        That is for "centroid" and "logistic". Other classifiers have no coefficients, so this is
        then each selected feature's `slope` in `ranking`, in a Series named "marginal slope".
        """
        model = self._model
        if model.linear is not None:
            weights = model.linear.weights
            values = np.vstack([model.linear.level - model.linear.center @ weights, weights])
        elif model.estimator is not None and self._procedure.classifier == "logistic":
            values = np.vstack(model.estimator.linear_form())
        else:
            slopes = model.fits.slope[model.support]
            return pd.Series(slopes, self._term_index(False), name="marginal slope")
        if values.shape[1] > 2:
            values = values - values.mean(axis=1, keepdims=True)
            return pd.DataFrame(values, self._term_index(), self._class_index())
        odds = values[:, 1] - values[:, 0] if values.shape[1] == 2 else values[:, 0]
        return pd.Series(odds, self._term_index(), name="estimate")

    @property
    def tuning(self) -> pd.DataFrame:
        """The model `size`s that the rule weighed, and which was `chosen`.

        "threshold" has one row, with `alpha` and the `threshold` on the loss. "changepoint" has
        each size's `statistic`, and "blocks" has `cv_error` and `cv_brier` for the sizes tried.
        """
        model, procedure = self._model, self._procedure
        size = len(model.support)
        if model.tried:
            table = _curve_table(model.tried)
        elif procedure.cut == "changepoint" and size:
            statistic = scrambled.change_statistic(model.fits, self._scrambled)
            table = pd.DataFrame({"size": np.arange(len(statistic)) + 1, "statistic": statistic})
        elif procedure.cut == "threshold":
            bar = scrambled.threshold(self._scrambled, procedure.alpha)
            table = pd.DataFrame({"size": [size], "alpha": procedure.alpha, "threshold": bar})
        else:
            table = pd.DataFrame({"size": [size]})
        return table.assign(chosen=table["size"] == size)

    def predict(self, newdata: Any = None, type: str = "response") -> pd.Series | pd.DataFrame:
        """Predictions, one row for each row given and on its index.

        Parameters
        ----------
        newdata : table, matrix or PLINK path, optional
            Of any kind that `x` may be. By default, the training rows.
        type : {"response", "prob", "link"}
            The class; a column of probabilities for each class; or the log odds.

        Returns
        -------
        Series or DataFrame
            A row that lacks a used feature is missing, unless the fit imputes.
        """
        model, design = self._model, self._design
        by_blocks = isinstance(design, arrays.ArrayDesign) and not is_frame(newdata)
        if newdata is None or model.linear is None or not by_blocks or type == "scores":
            return super().predict(newdata, type)
        choice("type", type, ("response", "prob", "link"))
        source = arrays.open_matrix(newdata, "newdata")
        index = design.new_rows(source, model.support[:0]).index
        scores = np.tile(model.linear.level, (len(index), 1))
        stored, width = np.argsort(model.support), max(_PREDICTED_CELLS // max(len(index), 1), 1)
        for start in range(0, len(stored), width):
            part = stored[start : start + width]
            scores += model.partial_scores(design.new_rows(source, model.support[part]).x, part)
        lacking = np.isnan(scores).any(axis=1)
        values = getattr(from_scores(np.where(lacking[:, None], 0.0, scores)), type)
        values[lacking] = -1 if type == "response" else np.nan
        return self._labelled(Prediction(**{type: values}), type, index)

    @cached_property
    def _scrambled(self) -> Array:
        """The scrambled losses. Rules that do without them leave them until they are asked for."""
        model, alpha = self._model, self._procedure.alpha
        if model.scrambled is not None:
            return model.scrambled
        self._design.check_unchanged()
        sample, runner = self._design.sample, self._call.runner
        with one_blas_thread():
            return scrambled.scrambled_losses(sample, model.fits, alpha, self._streams()[0], runner)

    def _streams(self) -> list[np.random.Generator]:
        """The streams for scrambles and folds, as the procedure spawned them."""
        return np.random.default_rng(self.seed).spawn(2)

    def _classifier_name(self) -> str:
        procedure = self._procedure
        return (
            "nearest centroid"
            if procedure.by_centroid
            else describe_classifier(procedure.classifier)
        )

    def _figures(self) -> dict[str, Any]:
        return {
            "cut": self._procedure.cut,
            "classifier": self._classifier_name(),
            "share": self.share,
            **tuning_figures(self.tuning, _DECIDING.get(self._procedure.cut)),
            "converged": not report.convergence_notes(self._model),
        }

    def _report(self) -> list[Block]:
        return report.blocks(self)

    def _statistic(self) -> str:
        return "excess of small marginal p-values (Berk-Jones), over all features"

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "losses": plots.losses,
            "pvalues": plots.pvalues,
            "tuning": plots.tuning,
            "ranking": plots.ranking,
            "fitted": fitted,
        }


def _curve_table(tried: dict[int, tuple[float, float]]) -> pd.DataFrame:
    rows = [(size, *tried[size]) for size in sorted(tried)]
    return pd.DataFrame(rows, columns=["size", "cv_error", "cv_brier"])
