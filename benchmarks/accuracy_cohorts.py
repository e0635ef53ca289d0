"""A model on new rows: its intervals, absent features, and a real second cohort.

The environment may set FOLDS, the number of each set's five folds that are held out in turn.
"""

import os
import warnings
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import main, seconds, show
from joblib import Parallel, delayed
from real_sets import PREDICTED, RealSet, catalogue, skill

import widefit as wf

FOLDS, LEVEL, ABSENT = int(os.environ.get("FOLDS", 5)), 0.9, 0.3


def _covered(name: str, task: str, folder: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    own, steps = RealSet.read(name, task, folder), "auto" if folder == "raw" else "none"
    hits, widths = [], []
    for fold in np.unique(own.fold)[:FOLDS]:
        given, x, y = own.training(fold), own.x[own.fold == fold], own.y[own.fold == fold]
        found = wf.blend(**given, preprocess=steps).predict(x, level=LEVEL)
        if task == "classes":
            hits += [found.iloc[k].get(label, False) for k, label in enumerate(y)]
            continue
        hits += list((found["low"] <= y) & (y <= found["high"]))
        if own.groups is None:
            widths.append([(found["high"] - found["low"]).mean(), _cv_plus(given, steps, x)])
    ratio = np.divide(*np.mean(widths, axis=0)) if widths else np.nan
    return {"folder": folder, "task": task, "coverage": np.mean(hits), "width over CV+": ratio}


def _cv_plus(given: dict[str, Any], steps: str, new: np.ndarray) -> float:
    from mapie.regression import CrossConformalRegressor
    from sklearn.model_selection import KFold

    settings = {key: value for key, value in given.items() if key not in ("x", "y")}
    estimator = wf.estimators.BlendRegressor(preprocess=steps, **settings)
    peer = CrossConformalRegressor(estimator, LEVEL, cv=KFold(10, shuffle=True, random_state=0))
    return float(
        np.diff(
            peer.fit_conformalize(given["x"], given["y"]).predict_interval(new)[1], axis=1
        ).mean()
    )


def _over(work: Any, folders: tuple[str, ...], tasks: tuple[str, ...]) -> pd.DataFrame:
    listed = [(folder, sets) for folder in folders if (sets := catalogue(folder)) is not None]
    chosen = [
        (k, task, folder)
        for folder, sets in listed
        for k, task in sets["task"].items()
        if task in tasks
    ]
    return pd.DataFrame(Parallel(-1)(delayed(work)(*own) for own in chosen))


def intervals() -> None:
    if len(table := _over(_covered, ("raw", "real"), ("classes", "numeric"))):
        means = table.groupby(["folder", "task"]).mean()
        rows = [*means.reset_index().values, ["all", "", *table[list(means)].mean()]]
        show(f"`blend` at a level of {LEVEL}, {FOLDS} folds", ["folder", "task", *means], rows)


def _without(name: str, task: str, folder: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    own, truths, found = RealSet.read(name, task, folder), [], []
    x = pd.DataFrame(own.x).add_prefix("g")
    shared = x.columns[np.random.default_rng(0).random(x.shape[1]) >= ABSENT]
    for fold in np.unique(own.fold)[:FOLDS]:
        fit, new = wf.blend(**own.training(fold) | {"x": x[own.fold != fold]}), x[own.fold == fold]
        ways = {
            "all features": fit.predict(new, PREDICTED[task]),
            "restrict": fit.restrict(new[shared]).predict(new[shared], PREDICTED[task]),
            "fill": fit.predict(new[shared], PREDICTED[task], absent="fill"),
        }
        truths.append(own.y[own.fold == fold])
        found.append(ways)
    return {way: skill(task, truths, [one[way].to_numpy() for one in found]) for way in found[0]}


def absent() -> None:
    if len(table := _over(_without, ("real",), tuple(PREDICTED))):
        show(f"Mean skill of `blend`, with {ABSENT:.0%} absent", list(table), [list(table.mean())])


def second_cohort() -> None:
    if catalogue() is None:
        return
    old, new = (RealSet.read(name, "survival") for name in ("chop", "rchop"))
    fit = wf.blend(x=old.x, y=wf.Surv(*old.y.T))
    print(fit.validate(x=new.x, y=wf.Surv(*new.y.T)).summary())


def range_check() -> None:
    rows = []
    for n, p, size in ((1, 2000, 10), (100, 2000, 10), (100, 2000, None), (10_000, 2000, None)):
        sim = wf.simulate.sis(2, n=200, p=p)
        predict = partial(wf.blend("y ~ .", sim.data, size=size).predict, sim.draw(n))
        checked = seconds(predict, 40)
        with patch("widefit._design.cohort.Cohort._watched", lambda self, at: self.raw.take(at)):
            rows.append([n, size or p, checked / seconds(predict, 40)])
    show("The time of `predict`, over that without its check", ["rows", "features", "ratio"], rows)


if __name__ == "__main__":
    main(intervals, absent, second_cohort, range_check)
