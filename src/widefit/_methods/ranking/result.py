"""The result of `rank_features`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._engine.model.metrics import auc
from widefit._engine.model.sample import Evidence
from widefit._errors import ArgumentError
from widefit._methods.ranking import plots, report, scrambled
from widefit._methods.ranking.procedure import Ranking, RankingModel
from widefit._methods.ranking.significance import RankingScrambleTest
from widefit._methods.ranking.view import RankingView
from widefit._report.fitted import training_rows
from widefit._results.base import from_view
from widefit._results.fit import Fit, Plots
from widefit._results.signals import HasSignals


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
        """Draw the scrambles now if they are cheap, or need a file that may be gone later."""
        count = scrambled.draw_count(self._model.fits, self._procedure.alpha)
        sample = self._design.sample
        if sample.columns.is_in_file or scrambled.affordable_count(count, sample) == count:
            _ = self._view.null_losses

    def _evidence(self) -> Evidence:
        fits = self._model.fits
        terms = fits.order[: self._model.size].tolist()
        strengths = dict(zip(terms, fits.deviance(fits.loss[terms]).tolist(), strict=True))
        return replace(super()._evidence(), strengths=strengths)

    def _plots(self) -> Plots:
        return {
            "losses": plots.losses,
            "pvalues": plots.pvalues,
            "tuning": plots.tuning,
            "ranking": plots.ranking,
            "fitted": training_rows,
        }
