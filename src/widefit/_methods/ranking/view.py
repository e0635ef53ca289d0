"""What the summary and the plots of a ranking read."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import count
from widefit._engine.adapters.classifiers import FittedEstimator, describe_classifier
from widefit._engine.model.predictor import contrasts
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import one_blas_thread
from widefit._methods.ranking import pvalues, scrambled
from widefit._methods.ranking.procedure import Ranking, RankingModel
from widefit._report import wording
from widefit._report.view import View
from widefit._report.wording import tuning_figures

_DECIDING: dict[Any, str] = {
    "auto": "cv_brier",
    "threshold": "threshold",
    "changepoint": "statistic",
    "blocks": "cv_brier",
}
_UNIFORM = 10_000  # Evenly spaced p-values, which stand for those of noise.
_TITLES = {"ridge": "ranked ridge", "centroid": "nearest centroid"}


class RankingView(View[Ranking, RankingModel]):
    title = "Feature ranking"

    @property
    def ranking(self) -> pd.DataFrame:
        """Every feature, best first, with constants last. Covariates are not ranked.

        `loss` is the mean loss of the logistic fit on the feature and any covariates (equation
        2.3). `slope` is its log odds ratio per unit; of several classes, the largest between two.
        `pvalue` is from the chi-square likelihood ratio test; or from a score test, where few rows
        or subjects make that one too small. `qvalue` is Benjamini and Hochberg's adjustment of it
        over the features that vary.

        On large data with covariates or weights, a further column marks the leaders as `exact`.
        The others have a score test, and the loss and the slope that it implies.
        """
        fits = self.model.fits
        constant = np.setdiff1d(np.flatnonzero(fits.constant), self.sample.keep)
        order, varying = np.append(fits.order, constant), len(fits.order)
        pvalue, qvalue = fits.tail(self.statistics[order]), np.ones(len(order))
        qvalue[:varying] = pvalues.qvalues(pvalue[:varying])
        return pd.DataFrame(
            {
                "loss": fits.loss[order],
                "slope": fits.slope[order],
                "pvalue": pvalue,
                "qvalue": qvalue,
                **({} if fits.exact.all() else {"exact": fits.exact[order]}),
            },
            pd.Index(self.names(order), dtype=object, name="feature", tupleize_cols=False),
        )

    @property
    def share(self) -> float:
        """The estimated share of influential features, among those that vary (section 1.2).

        It is the excess of small p-values over scrambled labels. Weak features mostly look like
        noise, so it understates their number; and correlated features can show an excess by
        chance, which `scramble_test` tells from a real one.
        """
        return self.excess()[0]

    def excess(self) -> tuple[float, float]:
        """The largest excess of p-values below a level, and that level."""
        fits = self.model.fits
        if self.sample.groups is None or not len(fits.order):
            return scrambled.excess_share(fits, self.null_losses)
        found = np.sort(self.compared()[0])
        excess = np.arange(1, len(found) + 1) / len(found) - found
        return float(excess.max()), float(found[excess.argmax()])

    def compared(self) -> tuple[Array, Array]:
        """The p-values of the features that vary, and some of noise that are like them.

        Scrambles of rows do not mimic repeated subjects, so there noise is taken to be uniform.
        """
        fits = self.model.fits
        if self.sample.groups is None:
            return fits.pvalue(fits.loss[fits.order]), fits.pvalue(self.null_losses)
        return fits.tail(self.statistics[fits.order]), np.linspace(0, 1, _UNIFORM)

    @cached_property
    def statistics(self) -> Array:
        """Each feature's chi-square statistic. It is left until it is asked for."""
        self.design.check_unchanged()
        with one_blas_thread():
            return pvalues.statistics(self.sample, self.model.fits, self.call.runner)

    @property
    def inflation(self) -> float:
        """The genomic inflation factor: the median test statistic over that of its chi-square.

        If most features are useless, a value well above 1 points to a missing covariate.
        """
        from scipy.special import chdtri

        fits = self.model.fits
        if not len(fits.order):
            return np.nan
        median = np.median(self.statistics[fits.order])
        return float(median / chdtri(fits.base.classes - 1, 0.5))

    @property
    def separating(self) -> list[Any]:
        """The features that alone set some classes apart, so that no finite `slope` is best."""
        fits = self.model.fits
        return self.names(fits.order[fits.separates[fits.order]])

    def error_curve(self, sizes: Iterable[int] | None = None) -> pd.DataFrame:
        sample, procedure = self.sample, self.procedure
        p = sample.shape[1] - len(sample.keep)
        if sizes is None:
            most = min(len(self.model.fits.order) or 1, procedure.most_features(sample))
            sizes = [*np.geomspace(1, most, 20).round().astype(int), self.model.size or 1]
        wanted = [count("sizes", k, 1, p) for k in (sizes if np.iterable(sizes) else [sizes])]
        self.design.check_unchanged()
        with one_blas_thread():
            curve = procedure.curve(sample, self.model.fits, self.streams()[1], self.call.runner)
            curve.measure(wanted)
        return _curve_table(curve.tried)

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The classifier's log odds on the user's scale, with a column for each of several classes.

        That is for "ridge", "centroid" and "logistic". Other classifiers have no coefficients, so
        this is then each selected feature's `slope` in `ranking`, in a Series named "marginal
        slope". A covariate has none.
        """
        model, output = self.model, self.model.predictor.output
        if not isinstance(output, FittedEstimator):
            values = model.predictor.linear.coefficients()
            return self.coefficients(values, self.sample.kind != "matched")
        if self.procedure.classifier == "logistic":
            values = output.linear_form().coefficients()
            return self.coefficients(contrasts(values) if values.shape[1] > 1 else values)
        slopes = model.fits.slope[model.support]
        slopes[: len(self.sample.keep)] = np.nan
        return pd.Series(slopes, self.term_index(False), name="marginal slope")

    @property
    def tuning(self) -> pd.DataFrame:
        """The model `size`s that the rule weighed, and which was `chosen`.

        "threshold" has one row, with `alpha` and the `threshold` on the loss. "changepoint" has
        each size's `statistic`, and "blocks" has `cv_error` and `cv_brier` for the sizes tried.
        So has "auto", with the loss of each size's last feature as `threshold`, and its p-value as
        `alpha`.
        """
        model, procedure = self.model, self.procedure
        size = model.size
        if model.tried:
            table = _curve_table(model.tried)
            if procedure.cut == "auto":
                last = model.fits.loss[model.fits.order[table["size"] - 1]]
                table = table.assign(alpha=model.fits.pvalue(last), threshold=last)
        elif procedure.cut == "changepoint" and size:
            statistic = scrambled.change_statistic(model.fits, self.null_losses)
            table = pd.DataFrame({"size": np.arange(len(statistic)) + 1, "statistic": statistic})
        elif procedure.cut in ("auto", "threshold"):
            cutoff = scrambled.threshold(self.null_losses, procedure.alpha)
            table = pd.DataFrame({"size": [size], "alpha": procedure.alpha, "threshold": cutoff})
        else:
            table = pd.DataFrame({"size": [size]})
        return table.assign(chosen=table["size"] == size)

    @cached_property
    def null_losses(self) -> Array:
        """The scrambled losses. Rules that do without them leave them until they are asked for."""
        model, procedure = self.model, self.procedure
        if model.scrambled is not None:
            return model.scrambled
        self.design.check_unchanged()
        sample, runner = self.sample, self.call.runner
        count = scrambled.draw_count(model.fits, procedure.alpha)
        if procedure.cut == "auto":
            count = scrambled.affordable_count(count, sample)
        with one_blas_thread():
            return scrambled.scrambled_losses(sample, model.fits, count, self.streams()[0], runner)

    def streams(self) -> list[np.random.Generator]:
        """The streams for scrambles and folds, as the procedure spawned them."""
        return np.random.default_rng(self.call.seed).spawn(2)

    def classifier_name(self) -> str:
        procedure = self.procedure
        return (
            _TITLES[procedure.own] if procedure.own else describe_classifier(procedure.classifier)
        )

    def warnings(self) -> list[str]:
        """What did not converge."""
        notes = wording.stalled_notes(self.model.fits.stalled)
        if not getattr(self.model.predictor.output, "converged", True):
            notes.append("The classifier has not converged. Give one with a higher `max_iter`.")
        return notes

    def figures(self) -> dict[str, Any]:
        return {
            "cut": self.procedure.cut,
            "classifier": self.classifier_name(),
            "share": self.share,
            **tuning_figures(self.tuning, _DECIDING.get(self.procedure.cut)),
            "converged": not self.warnings(),
        }

    def statistic(self) -> str:
        return "the strongest feature or the excess of small p-values, whichever stands out more"


def _curve_table(tried: dict[int, tuple[float, float]]) -> pd.DataFrame:
    rows = [(size, *tried[size]) for size in sorted(tried)]
    return pd.DataFrame(rows, columns=["size", "cv_error", "cv_brier"])
