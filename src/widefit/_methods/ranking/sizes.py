"""Cross-validated error against model size, and the search over blocks of features."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from widefit._engine.adapters.classifiers import FittedEstimator, fit_classifier
from widefit._engine.folds.tuning import Fold, choose, k_folds
from widefit._engine.model.calibration import softmax
from widefit._engine.model.metrics import brier
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng, runs
from widefit._engine.runtime.runner import Runner
from widefit._errors import TooLargeError
from widefit._methods.ranking import centroid
from widefit._methods.ranking.scan import rank

FOLDS = 5
MOST_DENSE_CELLS = 2**27
_AHEAD = 4  # Steps without improvement before the search turns back.
_FILLS = 3  # Halvings of the step around the best size.
_TOGETHER = 8  # Sizes that share a pass over the data.


def fit_estimator(classifier: Any, sample: Sample, features: Array, rng: Rng) -> FittedEstimator:
    """A scikit-learn classifier on these columns, which it needs as one matrix of floats."""
    n = len(sample.y)
    if n * len(features) > MOST_DENSE_CELLS:
        raise TooLargeError(
            f"This classifier would hold {n:,} rows of {len(features):,} features in memory. Set "
            f"`limit` to at most {MOST_DENSE_CELLS // n:,}, or use `classifier='centroid'`."
        )
    x, study = sample.columns.take(features), {"weights": sample.weights, "groups": sample.groups}
    return fit_classifier(classifier, x, sample.y, sample.n_classes, rng, **study)


def _ranked(fold: Fold) -> tuple[Fold, Array]:
    return fold, rank(fold.training).order


def _held_out(classifier: Any, seed: int, task: tuple[int, tuple[Fold, Array]]) -> Array:
    size, (fold, order) = task
    features = np.append(fold.training.keep, order[:size])
    if not features.size:
        return np.tile(class_shares(fold.training), (len(fold.held_out.y), 1))
    fitted = fit_estimator(classifier, fold.training, features, np.random.default_rng(seed))
    return fitted(fold.held_out.columns.take(features))


def class_shares(sample: Sample) -> Array:
    """Each class's share of the rows."""
    return np.bincount(sample.y, sample.unit_weights, sample.n_classes) / len(sample.y)


class Curve:
    """The held-out (error, Brier score) at each size tried, on rows with these classes."""

    def __init__(self, y: Array, weights: Array) -> None:
        self.y, self.weights = y, weights
        self.tried: dict[int, tuple[float, float]] = {}

    def measure(self, sizes: Any) -> None:
        """Add these sizes to `tried`."""
        new = np.setdiff1d(np.asarray(sizes, dtype=np.intp), list(self.tried)).astype(np.intp)
        if not new.size:
            return
        for size, prob in zip(new.tolist(), self._probabilities(new), strict=True):
            losses = prob.argmax(axis=0) != self.y, brier(prob, self.y) / 2
            error, score = np.average(losses, axis=1, weights=self.weights).tolist()
            self.tried[size] = error, score

    def best(self) -> int:
        """The size with the least Brier score; the smallest, if several tie."""
        sizes = sorted(self.tried)
        return sizes[choose(np.array([self.tried[size][1] for size in sizes]), 1.0)[0]]

    def _probabilities(self, sizes: Array) -> list[Array]:
        """For each of these rising sizes, classes by held-out rows."""
        raise NotImplementedError


class RankedCurve(Curve):
    """For the centroid or a scikit-learn classifier, in folds that each rank the features anew."""

    def __init__(
        self, sample: Sample, classifier: Any, standardize: bool, rng: Rng, runner: Runner
    ) -> None:
        self.sample, self.classifier, self.standardize = sample, classifier, standardize
        self.folds = k_folds(sample, FOLDS, rng, runner).learned(_ranked, "Folds", True)
        self.seed = int(rng.integers(2**63))
        held = np.concatenate([test for _, test in self.folds.rows])
        super().__init__(sample.y[held], sample.unit_weights[held])

    def _probabilities(self, sizes: Array) -> list[Array]:
        if isinstance(self.classifier, str) and self.classifier == "centroid":
            batches = (sizes[k : k + _TOGETHER] for k in range(0, len(sizes), _TOGETHER))
            return [prob for batch in batches for prob in self._by_centroid(batch)]
        work, parts = partial(_held_out, self.classifier, self.seed), self.folds.parts
        found = self.folds.runner.map(work, list(product(sizes.tolist(), parts)), "Model sizes")
        return [np.concatenate(found[span]).T for span in runs(len(found), len(parts))]

    def _by_centroid(self, sizes: Array) -> list[Array]:
        folds, orders = self.folds, [order for _, order in self.folds.parts]
        parts, _ = centroid.cross_scores(
            self.sample, folds.rows, orders, sizes, self.standardize, folds.runner
        )
        scores = np.concatenate(parts).transpose(1, 2, 0)
        return [softmax(centroid.multiplier(s, self.y, self.weights) * s) for s in scores]


def search_ladder(curve: Curve, most: int) -> int:
    """The best of 1, 3, 10, 30, 100, ... and `most` features."""
    powers = 10 ** np.arange(len(str(most)))
    curve.measure(np.minimum([*powers, *(3 * powers), most], most))
    return curve.best()


def search_blocks(curve: Curve, most: int) -> int:
    """Stages 3c and 4: add blocks of n features while that helps, then back and fill.

    Each block helps less than the last, so later steps add several: about 40% more features.
    """
    block = len(curve.y)
    counts = np.round(np.sqrt(2) ** np.arange(2 * np.log2(max(most / block, 1)) + 2))
    ladder = np.unique(np.minimum(counts * block, most).astype(np.intp))
    reached, wanted = 0, _AHEAD + 1
    while reached < min(wanted, len(ladder)):
        curve.measure(ladder[reached:wanted])
        reached, wanted = wanted, int(np.searchsorted(ladder, curve.best())) + _AHEAD + 1
    if curve.best() <= 2 * block:  # A few strong features may do better than any whole block.
        curve.measure(ladder[0] >> np.arange(int(ladder[0]).bit_length()))
    for _ in range(_FILLS):
        sizes, best = sorted(curve.tried), curve.best()
        at = sizes.index(best)
        curve.measure([(best + other) // 2 for other in sizes[max(at - 1, 0) : at + 2]])
    return curve.best()
