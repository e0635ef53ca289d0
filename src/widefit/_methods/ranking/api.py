"""The public function `rank_features`, and its result."""

import numbers
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._arguments import count, documented, flag, number
from widefit._design.call import Call
from widefit._engine.adapters.classifiers import NAMES, check_classifier
from widefit._engine.model.metrics import auc
from widefit._engine.model.sample import Evidence
from widefit._errors import ArgumentError
from widefit._methods.ranking import plots, report, scrambled
from widefit._methods.ranking.procedure import OWN_CLASSIFIERS, RULES, Ranking, RankingModel
from widefit._methods.ranking.scrambled import SMALLEST_ALPHA
from widefit._methods.ranking.significance import RankingScrambleTest
from widefit._methods.ranking.view import RankingView
from widefit._report.fitted import fitted
from widefit._results.base import from_view
from widefit._results.fit import Fit
from widefit._results.signals import HasSignals

_PAPERS_ALPHA = 0.2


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

    _view: RankingView
    _viewed = RankingView
    _report = report.blocks
    _drawn = plots.losses, plots.pvalues, plots.tuning, plots.ranking, fitted
    _scramble_result = RankingScrambleTest

    ranking = from_view(RankingView.ranking)
    share = from_view(RankingView.share)
    inflation = from_view(RankingView.inflation)
    separating = from_view(RankingView.separating)
    coef = from_view(RankingView.coef)
    tuning = from_view(RankingView.tuning)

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
        return self._view.error_curve(sizes)

    def _secure_summary(self) -> None:
        """Do now what the summary needs, if it is cheap or reads a file that may be gone later."""
        sample = self._design.sample
        if sample.columns.is_in_file and sample.groups is None:
            _ = self._view.statistics
        count = scrambled.draw_count(self._model.fits, self._procedure.alpha)
        cheap = scrambled.affordable_count(count, sample) == count
        if self._procedure.cut == "auto" and (sample.columns.is_in_file or cheap):
            _ = self._view.null_losses

    def _evidence(self) -> Evidence:
        fits = self._model.fits
        terms = fits.order[: self._model.size].tolist()
        strengths = dict(zip(terms, fits.deviance(fits.loss[terms]).tolist(), strict=True))
        return replace(super()._evidence(), strengths=strengths)


@documented
def rank_features(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    cut: str | int | float = "auto",
    alpha: float | None = None,
    limit: int | None = None,
    classifier: Any = "auto",
    standardize: bool = True,
    keep: Hashable | Iterable[Hashable] = (),
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> RankingFit:
    """Rank features by their marginal logistic loss, keep the best, and classify on them.

    The method of Hall, Jin and Miller (2014) suits classes that differ a little in each of
    hundreds or thousands of features.

    Parameters
    ----------
    {data}
    cut : {"auto", "threshold", "changepoint", "blocks"}, int or float
        How many features to keep, beside `keep`. "auto" takes the best of 1, 3, 10, 30, ... in
        cross-validation. The paper's rules keep those whose loss is below the `alpha` quantile of
        scrambled losses; those before the change in the ratio of observed to scrambled losses; or
        blocks of n while that helps. Or give a number, or a share between 0 and 1.
    alpha : float, optional
        The share of useless features that "threshold" lets through; by default 0.2. Giving it
        turns "auto" into "threshold".
    limit : int, optional
        The most features to keep, whatever `cut` says (the paper's q).
    classifier : {"auto", "ridge", "centroid", "svm", "forest", "logistic", "knn"} or a classifier
        "ridge" is tuned, and shrinks the weaker features most. "auto" takes it for the automatic
        cut and beside covariates, and otherwise the paper's "centroid". Any scikit-learn
        classifier will do too.
    standardize : bool
        Whether the centroid's distances are in each feature's standard deviation within the
        classes, or in its own units as in the paper. Other classifiers get standardised features.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> fit = wf.rank_features("tumor ~ .", train, cut=50)
    >>> fit.ranking.shape
    (2308, 4)
    >>> bool((fit.predict(test) == test["tumor"]).mean() >= 0.9)
    True
    """
    call = Call.of(rank_features, locals())
    cut = _checked_cut(cut)
    cut = "threshold" if cut == "auto" and alpha is not None else cut
    alpha = number("alpha", _PAPERS_ALPHA if alpha is None else alpha, SMALLEST_ALPHA, 1, "[)")
    limit = None if limit is None else count("limit", limit)
    standardize = flag("standardize", standardize)
    design = call.design("classes", streamed=True)
    covariates = len(design.sample.keep)
    ranked = design.sample.shape[1] - covariates
    if not ranked:
        raise ArgumentError("`keep` names every term, which leaves no feature to rank.")
    if isinstance(cut, int):
        count("cut", cut, 1, ranked, "the number of features")
    names = ("auto", *OWN_CLASSIFIERS, *NAMES)
    classifier = check_classifier(classifier, names=names, labels=design.response.levels)
    matched = design.sample.kind == "matched"
    if isinstance(classifier, str) and classifier == "auto":
        by_ridge = matched or (standardize and (cut == "auto" or covariates))
        classifier = "ridge" if by_ridge else "centroid"
    procedure = Ranking(cut, alpha, limit, classifier, standardize)
    if matched and procedure.own != "ridge":
        raise ArgumentError(
            "Matched sets need `classifier='ridge'`, a conditional logistic regression. Any other "
            "classifier would compare rows of different sets."
        )
    if not standardize and procedure.own != "centroid":
        raise ArgumentError("`standardize=False` works only with `classifier='centroid'`.")
    fit = RankingFit._run(call, design, procedure)
    fit._secure_summary()
    return fit


def _checked_cut(cut: Any) -> str | int | float:
    if isinstance(cut, str):
        if cut in RULES:
            return cut
    elif isinstance(cut, numbers.Real) and not isinstance(cut, bool):
        if isinstance(cut, numbers.Integral) and int(cut) >= 1:
            return int(cut)
        if 0 < float(cut) <= 1:
            return float(cut)
    raise ArgumentError(
        f"`cut` must be one of {', '.join(map(repr, RULES))}, a whole number of features, or a "
        f"share of them above 0 and up to 1.0; got {cut!r}."
    )
