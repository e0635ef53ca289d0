"""Every default on the thirty real sets, beside R's glmnet. Name defaults to run only those."""

import sys
import warnings

import pandas as pd
from common import show
from joblib import Parallel, delayed
from real_sets import DEFAULTS, TASKS, RealSet, catalogue

PEERS = ["lasso", "enet", "ridge"]


def scored(method: str, name: str, task: str) -> tuple[str, str, float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return method, name, *RealSet.read(name, task).score(DEFAULTS[method][0])


def report(sets: pd.DataFrame, methods: list[str]) -> None:
    runs = Parallel(-1)(
        delayed(scored)(method, name, task)
        for method in methods
        for name, task in sets["task"].items()
        if task in DEFAULTS[method][1]
    )
    found = pd.DataFrame(runs, columns=["method", "name", "skill", "size"])
    skills, sizes = (
        found.pivot(index="name", columns="method", values=v) for v in ("skill", "size")
    )
    table = sets[["task", *PEERS]].join(skills[methods])
    show(
        "Skill on each set", ["set", *table], table.round(3).astype(object).fillna("").itertuples()
    )
    means = table.groupby("task").mean().reindex(TASKS).T.round(3)
    medians = sizes.join(sets["lasso_size"].rename("lasso")).groupby(sets["task"]).median().T
    behind = skills.rsub(sets["lasso"], axis=0).max().round(3).rename("most behind the lasso")
    summary = means.join(medians.add_prefix("median size: ")).join(behind).astype(object).fillna("")
    show("Mean skill", ["method", *summary], summary.itertuples())


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(DEFAULTS):
        sys.exit(f"No default named {', '.join(unknown)}; choose from {', '.join(DEFAULTS)}.")
    if (listed := catalogue()) is not None:
        report(listed, sys.argv[1:] or list(DEFAULTS))
