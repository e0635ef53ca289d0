"""The real data sets, their folds and their measure of skill.

Under `WIDEFIT_DATA`, `real/` has thirty that were mostly normalised before they were published, and
`raw/` has sixteen as the assays delivered them. Each `.npz` holds `x`, a `fold` for each row, and
either `y` or `time` and `event`. A raw one may add each row's `group`, and each column's `block`
among `block_names`. `peers.csv` gives each set's task, and the skill of `cv.glmnet`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import DATA

import widefit as wf

TASKS = ("classes", "numeric", "survival")
PREDICTED = {"classes": "prob", "numeric": "response", "survival": "link"}

# Each default, and the tasks that it takes.
DEFAULTS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "blend": (wf.blend, TASKS),
    "sis": (wf.sis, TASKS),
    "blend25": (partial(wf.blend, size=25), TASKS),
    "blend10": (partial(wf.blend, size=10), TASKS),
    "sda": (wf.sda, ("classes",)),
    "srp": (wf.srp, ("numeric",)),
    "rank_features": (wf.rank_features, ("classes",)),
    "mass": (wf.mass, ("classes", "numeric")),
}


def catalogue(folder: str = "real") -> pd.DataFrame | None:
    """A row for each set; None, after saying so, if the sets are absent."""
    path = DATA / folder / "peers.csv"
    if not path.exists():
        print(f"Skipped the real sets: set WIDEFIT_DATA to a folder that holds {folder}/peers.csv.")
        return None
    return pd.read_csv(path, index_col="name")


@dataclass(frozen=True)
class RealSet:
    """`y` holds class codes, numbers, or columns of time and event."""

    task: str
    x: np.ndarray
    y: np.ndarray
    fold: np.ndarray
    groups: np.ndarray | None
    settings: dict[str, Any]

    @classmethod
    def read(cls, name: str, task: str, folder: str = "real") -> "RealSet":
        with np.load(DATA / folder / f"{name}.npz") as file:
            y = np.c_[file["time"], file["event"]] if task == "survival" else file["y"]
            y = y.astype(int if task == "classes" else float)
            settings: dict[str, Any] = {"missing": "median"} if folder == "raw" else {}
            if "block" in file:
                settings["blocks"] = file["block_names"][file["block"]]
            return cls(task, file["x"], y, file["fold"], file.get("group"), settings)

    def training(self, fold: int) -> dict[str, Any]:
        """The arguments of a fit without one fold."""
        x, y = self.x[self.fold != fold], self.y[self.fold != fold]
        study = {} if self.groups is None else {"groups": self.groups[self.fold != fold]}
        if self.task != "numeric":
            y = wf.Surv(*y.T) if self.task == "survival" else pd.Categorical(y)
        return {"x": x, "y": y, **study, **self.settings}

    def score(self, method: Callable[..., Any]) -> tuple[float, float]:
        """The skill of the predictions for each fold from the others, and the median model size."""
        truths, predictions, sizes = [], [], []
        for fold in np.unique(self.fold):
            fit, held = method(**self.training(fold)), self.fold == fold
            predictions.append(fit.predict(self.x[held], type=PREDICTED[self.task]).to_numpy())
            truths.append(self.y[held])
            sizes.append(len(fit.selected))
        return skill(self.task, truths, predictions), float(np.median(sizes))


def skill(task: str, truths: list[np.ndarray], predictions: list[np.ndarray]) -> float:
    """The share of squared error that is explained; for survival, the folds' mean concordance."""
    if task == "survival":
        return float(np.mean(list(map(_concordance, truths, predictions))))
    y, predicted = np.concatenate(truths), np.concatenate(predictions)
    if task == "classes":
        y = np.eye(predicted.shape[1])[y]
    return float(1 - np.sum((y - predicted) ** 2) / np.sum((y - y.mean(axis=0)) ** 2))


def _concordance(y: np.ndarray, risk: np.ndarray) -> float:
    time, event = y.T
    counted = (time[:, None] < time) & (event[:, None] > 0)
    return float(np.mean((np.sign(risk[:, None] - risk)[counted] + 1) / 2))
