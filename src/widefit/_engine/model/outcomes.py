"""What follows from the kind of a response: how it is split, counted and measured."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from widefit._engine.model.metrics import auc, concordance
from widefit._engine.model.predictor import Prediction
from widefit._engine.runtime.arrays import EPSILON, Array

if TYPE_CHECKING:
    from widefit._engine.model.sample import Sample


@dataclass(frozen=True)
class Outcome:
    """The response of a sample, if it is one or several numbers; and the base of the others."""

    sample: "Sample"

    @property
    def codes(self) -> Array | None:
        """What splits keep in proportion, if anything."""
        return None

    @property
    def events(self) -> Array | None:
        """Which rows end in an event, if some are censored."""
        return None

    def capacity(self) -> dict[str, int]:
        """Limits on the terms whose errors can be measured, by what sets each."""
        return {}

    def row_losses(self, prediction: Prediction) -> dict[str, Array]:
        """Each row's loss under each measure that is a mean over rows; squared, for the RMSE."""
        errors = np.abs(self.sample.y - prediction.response).reshape(len(self.sample.y), -1)
        return {"rmse": np.mean(errors**2, axis=1), "mae": errors.mean(axis=1)}

    def measures(self, prediction: Prediction) -> dict[str, float]:
        """The weighted measures, the main one first. NaN if one is undefined."""
        losses = {} if prediction.response is None else self.row_losses(prediction)
        means = {k: float(np.average(losses[k], weights=self.sample.weights)) for k in losses}
        return {name: mean**0.5 if name == "rmse" else mean for name, mean in means.items()}

    def baseline(self) -> tuple[str, float]:
        """The main measure in words, and its value for the best prediction without features."""
        y, offset = self.sample.y, self.sample.offset
        offset = np.zeros(y.shape) if offset is None else offset
        mean = offset + np.average(y - offset, axis=0, weights=self.sample.weights)
        return "an RMSE of", self.measures(Prediction(mean))["rmse"]


class _Counts(Outcome):
    def baseline(self) -> tuple[str, float]:
        sample, exposure = self.sample, np.exp(self.sample.offsets - self.sample.offsets.max())
        rate = sample.unit_weights @ sample.y / (sample.unit_weights @ exposure)
        return "an RMSE of", self.measures(Prediction(rate * exposure))["rmse"]


class _Labels(Outcome):
    @property
    def codes(self) -> Array:
        # Numbered by first appearance, so that renaming the classes leaves the splits alone.
        _, first, codes = np.unique(self.sample.y, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[codes]

    def capacity(self) -> dict[str, int]:
        counts = np.bincount(self.sample.y, minlength=self.sample.n_classes)
        return {
            "rows of one class": int(counts.sum()) if counts.all() else -1,
            "rows outside the largest class": int(counts.sum() - counts.max()) - 1,
        }

    def row_losses(self, prediction: Prediction) -> dict[str, Array]:
        y, prob = self.sample.y, prediction.prob
        losses = {"error": 1.0 * (np.asarray(prediction.response) != y)}
        if prob is not None:
            losses["log_loss"] = -np.log(np.maximum(prob[np.arange(len(y)), y], EPSILON))
        return losses

    def measures(self, prediction: Prediction) -> dict[str, float]:
        y, prob, means = self.sample.y, prediction.prob, super().measures(prediction)
        if prob is None or not means:
            return means
        area = float(np.mean([auc(y == k, prob[:, k], self.sample.weights) for k in np.unique(y)]))
        return {"error": means["error"], "auc": area, "log_loss": means["log_loss"]}

    def baseline(self) -> tuple[str, float]:
        sizes = np.bincount(self.sample.y, self.sample.unit_weights)
        return "an error of", 1 - sizes.max() / len(self.sample.y)


class _Stages(_Labels):
    """The ranked probability score is the mean squared error of the cumulative probabilities."""

    def row_losses(self, prediction: Prediction) -> dict[str, Array]:
        below = np.cumsum(np.asarray(prediction.prob), axis=1)[:, :-1]
        errors = below - (self.sample.y[:, None] <= np.arange(below.shape[1]))
        return {"rps": np.mean(errors**2, axis=1), **super().row_losses(prediction)}

    def measures(self, prediction: Prediction) -> dict[str, float]:
        score = np.average(self.row_losses(prediction)["rps"], weights=self.sample.weights)
        return {"rps": float(score), **super().measures(prediction)}

    def baseline(self) -> tuple[str, float]:
        below = np.cumsum(
            np.bincount(self.sample.y, self.sample.unit_weights, self.sample.n_classes)
        )[:-1] / len(self.sample.y)
        return "a ranked probability score of", float(np.mean(below * (1 - below)))


class _Survival(Outcome):
    @property
    def events(self) -> Array:
        return self.sample.y[:, 1].astype(np.intp)

    codes = events

    def capacity(self) -> dict[str, int]:
        return {"events": int(self.events.sum()) - 1}

    def measures(self, prediction: Prediction) -> dict[str, float]:
        return {"concordance": concordance(self.sample, np.asarray(prediction.link))}

    def baseline(self) -> tuple[str, float]:
        return "a concordance of", 0.5


class _Matched(_Survival):
    """Cases are compared with the controls of their set, as events are with those at risk."""

    @property
    def events(self) -> Array:
        return self.sample.y

    codes = events


# By a sample's form, or else its kind.
OUTCOMES = {
    "classes": _Labels,
    "counts": _Counts,
    "ordered": _Stages,
    "survival": _Survival,
    "matched": _Matched,
}
