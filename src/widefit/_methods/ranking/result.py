"""The result of `rank_features`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._arguments import count
from widefit._engine.adapters.classifiers import FittedEstimator, describe_classifier
from widefit._engine.model.metrics import auc
from widefit._engine.model.predictor import contrasts
from widefit._engine.model.sample import Evidence
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import one_blas_thread
from widefit._errors import ArgumentError
from widefit._methods.ranking import plots, report, scrambled
from widefit._methods.ranking.procedure import Ranking, RankingModel
from widefit._methods.ranking.significance import RankingScrambleTest
from widefit._report.wording import tuning_figures
from widefit._results.fit import Fit, Plots
from widefit._results.signals import HasSignals

_DECIDING: dict[Any, str] = {
    "auto": "cv_brier",
    "threshold": "threshold",
    "changepoint": "statistic",
    "blocks": "cv_brier",
}
_TITLES = {"ridge": "ranked ridge", "centroid": "nearest centroid"}


class Misrankings(NamedTuple):
    """Of the `pairs` of an influential and a useless feature, the `count` in the wrong order.

    A tie counts half. `auc` is 1 - count / pairs (equation 3.10): 0.5 for a random ranking.
    """

    count: float  # type: ignore[assignment]
    pairs: int
    auc: float


class RankingFit(Fit[Ranking, RankingModel], HasSignals):
    """A ranking of the features, and a classifier on the best. `selected` lists them best first.

    The kinds of `plot` are "losses" (the default: observed against scrambled), "pvalues",
    "tuning" (the error against model size), "ranking" (the best features) and "fitted".
    """

    _title = "Feature ranking"
    _report = report.blocks
    _scramble_result = RankingScrambleTest

    @property
    def ranking(self) -> pd.DataFrame:
        """Every feature, best first, with constants last. Covariates are not ranked.

        `loss` is the mean loss of the logistic fit on the feature and any covariates (equation
        2.3). `slope` is its log odds ratio per unit; of several classes, the largest between two.
        `pvalue` is from the chi-square likelihood ratio test, and `qvalue` is Benjamini and
        Hochberg's adjustment of it over the features that vary.

        On large data with covariates or weights, a further column marks the leaders as `exact`.
        The others have a score test, and the loss and the slope that it implies.
        """
        fits = self._model.fits
        constant = np.setdiff1d(np.flatnonzero(fits.constant), self._design.sample.keep)
        order, varying = np.append(fits.order, constant), len(fits.order)
        pvalue, qvalue = fits.pvalue(fits.loss[order]), np.ones(len(order))
        stepped = pvalue[:varying] * varying / np.arange(1, varying + 1)
        qvalue[:varying] = np.minimum(np.minimum.accumulate(stepped[::-1])[::-1], 1.0)
        return pd.DataFrame(
            {
                "loss": fits.loss[order],
                "slope": fits.slope[order],
                "pvalue": pvalue,
                "qvalue": qvalue,
                **({} if fits.exact.all() else {"exact": fits.exact[order]}),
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
    def inflation(self) -> float:
        """The genomic inflation factor: the median test statistic over that of its chi-square.

        If most features are useless, a value well above 1 points to a missing covariate.
        """
        from scipy.special import chdtri

        fits = self._model.fits
        if not len(fits.order):
            return np.nan
        median = np.median(fits.deviance(fits.loss[fits.order]))
        return float(median / chdtri(fits.base.classes - 1, 0.5))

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
        real, loss = (np.delete(v, self._design.sample.keep) for v in (real, fits.loss))
        pairs = int(real.sum()) * int((~real).sum())
        if not pairs:
            raise ArgumentError("`truth` must hold some of the features, but not all of them.")
        area = auc(real, -fits.graded(loss))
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
        p = sample.shape[1] - len(sample.keep)
        if sizes is None:
            most = min(len(self._model.fits.order) or 1, procedure.most_features(sample))
            sizes = [*np.geomspace(1, most, 20).round().astype(int), self._model.size or 1]
        wanted = [count("sizes", k, 1, p) for k in (sizes if np.iterable(sizes) else [sizes])]
        self._design.check_unchanged()
        with one_blas_thread():
            curve = procedure.curve(sample, self._streams()[1], self._call.runner)
            curve.measure(wanted)
        return _curve_table(curve.tried)

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The classifier's log odds on the user's scale, with a column for each of several classes.

        That is for "ridge", "centroid" and "logistic". Other classifiers have no coefficients, so
        this is then each selected feature's `slope` in `ranking`, in a Series named "marginal
        slope". A covariate has none.
        """
        model, output = self._model, self._predictor.output
        if not isinstance(output, FittedEstimator):
            return super().coef
        if self._procedure.classifier == "logistic":
            values = output.linear_form().coefficients()
            return self._coefficients(contrasts(values) if values.shape[1] > 1 else values)
        slopes = model.fits.slope[model.support]
        slopes[: len(self._design.sample.keep)] = np.nan
        return pd.Series(slopes, self._term_index(False), name="marginal slope")

    @property
    def tuning(self) -> pd.DataFrame:
        """The model `size`s that the rule weighed, and which was `chosen`.

        "threshold" has one row, with `alpha` and the `threshold` on the loss. "changepoint" has
        each size's `statistic`, and "blocks" has `cv_error` and `cv_brier` for the sizes tried.
        So has "auto", with the loss of each size's last feature as `threshold`, and its p-value as
        `alpha`.
        """
        model, procedure = self._model, self._procedure
        size = model.size
        if model.tried:
            table = _curve_table(model.tried)
            if procedure.cut == "auto":
                last = model.fits.loss[model.fits.order[table["size"] - 1]]
                table = table.assign(alpha=model.fits.pvalue(last), threshold=last)
        elif procedure.cut == "changepoint" and size:
            statistic = scrambled.change_statistic(model.fits, self._scrambled)
            table = pd.DataFrame({"size": np.arange(len(statistic)) + 1, "statistic": statistic})
        elif procedure.cut in ("auto", "threshold"):
            cutoff = scrambled.threshold(self._scrambled, procedure.alpha)
            table = pd.DataFrame({"size": [size], "alpha": procedure.alpha, "threshold": cutoff})
        else:
            table = pd.DataFrame({"size": [size]})
        return table.assign(chosen=table["size"] == size)

    @cached_property
    def _scrambled(self) -> Array:
        """The scrambled losses. Rules that do without them leave them until they are asked for."""
        model, procedure = self._model, self._procedure
        if model.scrambled is not None:
            return model.scrambled
        self._design.check_unchanged()
        sample, runner = self._design.sample, self._call.runner
        count = scrambled.draw_count(model.fits, procedure.alpha)
        if procedure.cut == "auto":
            count = scrambled.affordable_count(count, sample)
        with one_blas_thread():
            return scrambled.scrambled_losses(sample, model.fits, count, self._streams()[0], runner)

    def _secure_summary(self) -> None:
        """Draw the scrambles now if they are cheap, or need a file that may be gone later."""
        count = scrambled.draw_count(self._model.fits, self._procedure.alpha)
        sample = self._design.sample
        if sample.columns.is_in_file or scrambled.affordable_count(count, sample) == count:
            _ = self._scrambled

    def _streams(self) -> list[np.random.Generator]:
        """The streams for scrambles and folds, as the procedure spawned them."""
        return np.random.default_rng(self.seed).spawn(2)

    def _classifier_name(self) -> str:
        procedure = self._procedure
        return (
            _TITLES[procedure.own] if procedure.own else describe_classifier(procedure.classifier)
        )

    def _figures(self) -> dict[str, Any]:
        return {
            "cut": self._procedure.cut,
            "classifier": self._classifier_name(),
            "share": self.share,
            **tuning_figures(self.tuning, _DECIDING.get(self._procedure.cut)),
            "converged": not report.convergence_notes(self._model),
        }

    def _evidence(self) -> Evidence:
        fits = self._model.fits
        terms = fits.order[: self._model.size].tolist()
        strengths = dict(zip(terms, fits.deviance(fits.loss[terms]).tolist(), strict=True))
        return replace(super()._evidence(), strengths=strengths)

    def _statistic(self) -> str:
        return "the strongest feature or the excess of small p-values, whichever stands out more"

    def _plots(self) -> Plots:
        return {
            "losses": plots.losses,
            "pvalues": plots.pvalues,
            "tuning": plots.tuning,
            "ranking": plots.ranking,
            "fitted": Fit._plot_fitted,
        }


def _curve_table(tried: dict[int, tuple[float, float]]) -> pd.DataFrame:
    rows = [(size, *tried[size]) for size in sorted(tried)]
    return pd.DataFrame(rows, columns=["size", "cv_error", "cv_brier"])
