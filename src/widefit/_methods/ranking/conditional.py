"""Each feature's logistic fit beside covariates, or under row weights.

One pass of products gives every feature's score test. Exact fits follow for as many of the leaders
as a fixed amount of work allows, which on most tables is all of them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from widefit._engine.families import likelihood
from widefit._engine.matrix.columns import BLOCK_CELLS, Columns
from widefit._engine.matrix.scaling import reciprocal, standardize, variance_of
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import Runner
from widefit._engine.screening.conditional import BaseModel, SingleFits
from widefit._methods.ranking.fits import Fits, FoldClasses, Null, odds_ratio

TOLERANCE = 2e-8  # On the mean loss. It leaves slopes right to four digits.
# Work is counted as fits times rows times coefficients. All features are fitted if that takes a few
# seconds. Otherwise the leaders get a fraction of a second.
_ALL_WORK, _LEADERS_WORK = 2**28, 2**25
_FEWEST_LEADERS = 100


class ConditionalFitter:
    """The fit on the covariates alone, to which features are added one at a time."""

    def __init__(self, sample: Sample, folds: Array | None = None) -> None:
        self.n = len(sample.y)
        self.strata = strata = FoldClasses(sample.y, folds, sample.unit_weights)
        loss = likelihood(replace(sample, y=strata.y, n_classes=strata.classes))
        self.base = BaseModel(loss, standardize(sample.columns.take(sample.keep))[0].T)
        self.basis = loss.by_class
        self.null, self._cells = self.base.total / self.n, max(BLOCK_CELLS, 8 * self.n)

    def affordable(self, count: int) -> int:
        """How many of so many features get an exact fit."""
        work = self.n * (len(self.base.z) + 1) * self.base.loss.outputs
        if count * work <= _ALL_WORK:
            return count
        return min(max(_LEADERS_WORK // work, _FEWEST_LEADERS), count)

    def losses(self, exact: bool, columns: Columns) -> Array:
        """The loss of each column: `exact`, or else as its score statistic implies."""
        return np.concatenate(columns.map(partial(self._losses, exact), cells=self._cells))

    def _losses(self, exact: bool, block: Array, span: slice) -> Array:
        if exact:
            return np.minimum(self.base.single_fits(TOLERANCE, block).total / self.n, self.null)
        return self._implied(self.base.scores(standardize(block)[0].T)[0])

    def rank(self, sample: Sample, runner: Runner) -> Fits:
        """The fits of all features."""
        statistic, slopes, novelty, fold_scores = self._score_tests(sample, runner)
        varies = novelty > 0
        loss, separates = self._implied(statistic), np.zeros_like(varies)
        candidates = np.flatnonzero(varies)
        waiting = np.argsort(-statistic[candidates], kind="stable")
        leaders = np.sort(candidates[waiting[: self.affordable(len(candidates))]])
        parts = sample.columns.pick(leaders).map(self._block_fits, runner, self._cells)
        for span, fits, apart in parts:
            at = leaders[span]
            loss[at] = np.minimum(fits.total / self.n, self.null)
            slopes[at] = fits.slope @ self.basis.T
            separates[at] = apart | ((fits.total == 0) & (self.null > 0))
        exact = ~varies
        exact[leaders] = True
        return Fits(
            base=Null.of(sample, self.null, self.base.gradient / sample.unit_weights),
            stalled=sum(int(fits.stalled.sum()) for _, fits, _ in parts),
            loss=loss,
            slope=odds_ratio(slopes),
            score=statistic / self.n,
            constant=~varies,
            separates=separates,
            fold_scores=fold_scores,
            exact=exact,
            novelty=novelty,
        )

    def _implied(self, statistic: Array) -> Array:
        return np.clip(self.null - statistic / (2 * self.n), 0.0, self.null)

    def _block_fits(self, block: Array, span: slice) -> tuple[slice, SingleFits, Array]:
        return span, self.base.single_fits(TOLERANCE, block), self.strata.separated_by(block)

    def _information(self, block: Array, span: slice) -> Array:
        x = self.base.centring.residuals(np.asarray(block.T, dtype=np.float64))
        return self.base.loss.diagonal(self.base.metric, x)

    def _score_tests(self, sample: Sample, runner: Runner) -> tuple[Array, Array, Array, Array]:
        """Each feature's statistic, its Newton step by class, its novelty; fold scores."""
        base, strata, q = self.base, self.strata, self.base.loss.outputs
        vectors = np.vstack([base.probes, strata.indicators if strata.folds else strata.weights])
        weights = np.vstack([base.loss.blocks(base.metric), strata.weights])
        origin, crossed, squares = sample.columns.moments(vectors, weights, runner)
        products, sums = np.split(crossed, [len(base.probes)], axis=1)
        whole = squares[:, :-1].reshape(-1, q, q)
        if base.loss.partial:  # The rows of a matched set are not independent.
            whole = np.concatenate(sample.columns.map(self._information, runner, self._cells))
        statistic, step, _, left = base.steps(products, whole)
        variance = variance_of(sums.sum(axis=1) / self.n, squares[:, -1] / self.n, origin)
        novelty = left * reciprocal(variance)
        novelty[sample.keep] = 0.0
        statistic, step = np.maximum(statistic, 0.0) * (novelty > 0), -step * (novelty > 0)[:, None]
        between = strata.between(sums)[1:] if strata.folds else np.empty((0, len(origin)))
        fold_scores = (between * reciprocal(variance)).astype(np.float32)
        return statistic, step @ self.basis.T, novelty, fold_scores
