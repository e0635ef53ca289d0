"""Cross-validated error against model size, and the search over blocks of features."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.classifiers import Predictor, fit_classifier
from widefit._core.losses.calibration import softmax
from widefit._core.runner import Runner
from widefit._core.sample import Sample
from widefit._core.splits import Split, folds
from widefit._errors import TooLargeError
from widefit._methods.ranking import centroid
from widefit._methods.ranking.scan import rank

FOLDS = 5
MOST_DENSE_CELLS = 2**27
_AHEAD = 4  # Steps without improvement before the search turns back.
_FILLS = 3  # Halvings of the step around the best size.
_TOGETHER = 8  # Sizes that share a pass over the data.


def fit_estimator(classifier: Any, sample: Sample, features: Array, rng: Rng) -> Predictor:
    """A scikit-learn classifier on these features, which it needs as one matrix of floats."""
    n = len(sample.y)
    if n * len(features) > MOST_DENSE_CELLS:
        raise TooLargeError(
            f"This classifier would hold {n:,} rows of {len(features):,} features in memory. Set "
            f"`limit` to at most {MOST_DENSE_CELLS // n:,}, or use `classifier='centroid'`."
        )
    return fit_classifier(
        classifier, sample.columns.take(features), sample.y, sample.n_classes, rng
    )


def _held_out(classifier: Any, sample: Sample, seed: int, task: tuple[Split, Array]) -> Array:
    (train, test), features = task
    if not features.size:
        return np.tile(class_shares(sample.subset(train)), (len(test), 1))
    fitted = fit_estimator(classifier, sample.subset(train), features, np.random.default_rng(seed))
    return fitted.predict(sample.columns.subset(test).take(features))


def class_shares(sample: Sample) -> Array:
    """Each class's share of the rows."""
    return np.bincount(sample.y, minlength=sample.n_classes) / len(sample.y)


@dataclass(eq=False)
class Curve:
    """Folds, each with a ranking of its own, and the (error, Brier score) of the sizes tried."""

    sample: Sample
    classifier: Any
    standardize: bool
    splits: list[Split]
    orders: list[Array]
    seed: int
    runner: Runner
    tried: dict[int, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, sample: Sample, classifier: Any, standardize: bool, rng: Rng, runner: Runner
    ) -> "Curve":
        splits = [split for split in folds(sample, FOLDS, rng) if len(split[0])]
        orders = [rank(sample.subset(train), None, runner).order for train, _ in splits]
        return cls(
            sample, classifier, standardize, splits, orders, int(rng.integers(2**63)), runner
        )

    def measure(self, sizes: Any) -> None:
        """Add these sizes to `tried`."""
        new = np.setdiff1d(np.asarray(sizes, dtype=np.intp), list(self.tried)).astype(np.intp)
        y = self.sample.y[np.concatenate([test for _, test in self.splits])]
        truth = np.eye(self.sample.n_classes)[y]
        for start in range(0, len(new), _TOGETHER):
            some = new[start : start + _TOGETHER]
            for size, prob in zip(some, self._probabilities(some, y), strict=True):
                error = float(np.mean(prob.argmax(axis=1) != y))
                self.tried[int(size)] = error, float(((prob - truth) ** 2).sum(axis=1).mean() / 2)

    def best(self) -> int:
        """The size with the least Brier score; the smallest, if several tie."""
        return min(self.tried, key=lambda size: (round(self.tried[size][1], 9), size))

    def _probabilities(self, sizes: Array, y: Array) -> list[Array]:
        if isinstance(self.classifier, str) and self.classifier == "centroid":
            parts = centroid.cross_scores(
                self.sample, self.splits, self.orders, sizes, self.standardize, self.runner
            )[0]
            scores = np.concatenate(parts).transpose(1, 0, 2)
            return [softmax(((centroid.multiplier(s, y) or 1.0) * s).T).T for s in scores]
        pairs = list(zip(self.splits, self.orders, strict=True))
        tasks = [(split, order[:size]) for size in sizes for split, order in pairs]
        work = partial(_held_out, self.classifier, self.sample, self.seed)
        parts = self.runner.map(work, tasks, "Model sizes")
        return [np.concatenate(parts[a : a + len(pairs)]) for a in range(0, len(parts), len(pairs))]


def search_blocks(curve: Curve, most: int) -> int:
    """Stages 3c and 4: add blocks of n features while that helps, then back and fill.

    Each block helps less than the last, so later steps add several: about 40% more features.
    """
    block = len(curve.sample.y)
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
