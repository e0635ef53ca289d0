"""The whole of `rank_features` on arrays: rank, cut, and classify."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.class_scores import from_probabilities, from_scores
from widefit._core.classifiers import Predictor
from widefit._core.runner import Runner
from widefit._core.sample import Evidence, Prediction, Sample
from widefit._core.splits import fold_numbers
from widefit._methods.ranking import centroid, scrambled, sizes
from widefit._methods.ranking.centroid import Centroids
from widefit._methods.ranking.scan import Fits, rank

RULES = ("threshold", "changepoint", "blocks")


@dataclass(frozen=True, eq=False)
class RankingModel:
    """The best-ranked features, and a classifier on them: `linear` scores or an `estimator`.

    The rule asked for `wanted` features, before any limit. `scrambled` losses and the sizes
    `tried` are there if the rule needed them. `training` is the prediction for the training rows,
    and `inner_error` the centroid's error on the folds that scaled its scores.
    """

    fits: Fits
    support: Array
    wanted: int
    linear: Centroids | None
    estimator: Predictor | None
    training: Prediction
    inner_error: float | None
    scrambled: Array | None
    tried: dict[int, tuple[float, float]]

    @property
    def terms(self) -> list[int]:
        return self.support.tolist()  # type: ignore[no-any-return]

    def predict(self, x: Array, offset: Array | None = None) -> Prediction:
        if self.linear is None:
            assert self.estimator is not None
            return from_probabilities(self.estimator.predict(x))
        return from_scores(self.linear.level + self.partial_scores(x, slice(None)))

    def partial_scores(self, x: Array, part: slice | Array) -> Array:
        """What the columns `part` of the support add to the class scores."""
        assert self.linear is not None
        return (x - self.linear.center[part]) @ self.linear.weights[part]


@dataclass(frozen=True, eq=False)
class Ranking:
    """The procedure. `evidence` reports the strength of the features `watched`."""

    cut: str | int | float = "threshold"
    alpha: float = 0.2
    limit: int | None = None
    classifier: Any = "centroid"
    standardize: bool = True
    watched: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @property
    def by_centroid(self) -> bool:
        return isinstance(self.classifier, str) and self.classifier == "centroid"

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> RankingModel:
        scrambling, tuning, classifying = rng.spawn(3)
        folds = fold_numbers(sample, sizes.FOLDS, classifying) if self.by_centroid else None
        fits = rank(sample, folds, runner)
        varying, losses, tried = len(fits.order), None, {}
        most = min(varying, self.limit or varying)
        if not isinstance(self.cut, str):
            share = isinstance(self.cut, float)
            wanted = math.ceil(self.cut * sample.shape[1] - 1e-9) if share else int(self.cut)
        elif not varying:
            wanted = 0
        elif self.cut == "blocks":
            curve = self.curve(sample, tuning, runner)
            wanted, tried = sizes.search_blocks(curve, most), curve.tried
        else:
            losses = scrambled.scrambled_losses(sample, fits, self.alpha, scrambling, runner)
            wanted = self._read_off(fits, losses)
        support, linear, estimator, error = fits.order[: min(wanted, most)], None, None, None
        if not support.size:
            with np.errstate(divide="ignore"):
                level = np.log(sizes.class_shares(sample))
            linear = Centroids(np.empty(0), np.empty((0, sample.n_classes)), level)
            training = from_scores(np.tile(level, (len(sample.y), 1)))
        elif folds is not None:
            linear, training, error = self._centroids(sample, fits, support, folds, runner)
        else:
            estimator = sizes.fit_estimator(self.classifier, sample, support, classifying)
            training = from_probabilities(estimator.predict(sample.columns.take(support)))
        return RankingModel(
            fits, support, wanted, linear, estimator, training, error, losses, tried
        )

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The excess of small p-values. Neither the cut nor the classifier bears on it."""
        fits = rank(sample)
        deviance = fits.deviance(fits.loss)
        strengths = dict(zip(self.watched.tolist(), deviance[self.watched].tolist(), strict=True))
        return Evidence(scrambled.berk_jones(fits), strengths, float(deviance.max()))

    def curve(self, sample: Sample, rng: Rng, runner: Runner) -> sizes.Curve:
        """The folds on which model sizes are compared."""
        return sizes.Curve.of(sample, self.classifier, self.standardize, rng, runner)

    def _read_off(self, fits: Fits, losses: Array) -> int:
        if self.cut == "changepoint":
            return int(np.round(scrambled.change_statistic(fits, losses), 9).argmax()) + 1
        bar = fits.graded(np.array(scrambled.threshold(losses, self.alpha)))
        return int(np.count_nonzero(fits.graded(fits.loss[fits.order]) < bar))

    def _centroids(
        self, sample: Sample, fits: Fits, support: Array, folds: Array, runner: Runner
    ) -> tuple[Centroids, Prediction, float | None]:
        """The centroids, scaled by how well those of folds score the rows that they did not see.

        Each fold picks its own features, by the score statistics that the one pass gave.
        """
        every, size = np.arange(len(folds)), len(support)
        numbers = [k for k in np.unique(folds) if (folds != k).any()]
        splits = [(every, every), *((every[folds != k], every[folds == k]) for k in numbers)]
        orders = [support, *(_largest(fits.fold_scores[k], size) for k in numbers)]
        scores, found = centroid.cross_scores(
            sample, splits, orders, np.array([size]), self.standardize, runner
        )
        held = np.concatenate([every[:0], *(test for _, test in splits[1:])])
        unseen = np.concatenate(scores)[len(every) :, 0]
        factor = centroid.multiplier(unseen, sample.y[held]) or 1 / size
        scaled = Centroids(found.center, factor * found.weights, factor * found.level)
        error = float(np.mean(unseen.argmax(axis=1) != sample.y[held])) if held.size else None
        return scaled, from_scores(factor * scores[0][:, 0]), error


def _largest(values: Array, count: int) -> Array:
    """The positions of the `count` largest values; the earliest, where they tie."""
    bar = np.partition(values, -count)[-count]
    return np.concatenate([np.flatnonzero(values > bar), np.flatnonzero(values == bar)])[:count]
