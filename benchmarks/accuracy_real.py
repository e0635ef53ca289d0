"""Every default on the real sets, beside R's glmnet. Name defaults to run only those."""

import argparse
import warnings
from functools import partial

import pandas as pd
from common import show
from joblib import Parallel, delayed
from real_sets import DEFAULTS, TASKS, RealSet, catalogue

PEERS = {"real": ["lasso", "enet", "ridge"], "raw": ["enet_log", "enet", "ridge_log", "forest"]}


def scored(method: str, name: str, task: str, folder: str, steps: str) -> tuple:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = partial(DEFAULTS[method][0], preprocess=steps)
        return method, name, *RealSet.read(name, task, folder).score(fit)


def report(sets: pd.DataFrame, methods: list[str], folder: str, steps: str) -> None:
    runs = Parallel(-1)(
        delayed(scored)(method, name, task, folder, steps)
        for method in methods
        for name, task in sets["task"].items()
        if task in DEFAULTS[method][1]
    )
    found = pd.DataFrame(runs, columns=["method", "name", "skill", "size"])
    skills, sizes = (
        found.pivot(index="name", columns="method", values=v) for v in ("skill", "size")
    )
    table, peer = sets[["task", *PEERS[folder]]].join(skills[methods]), PEERS[folder][0]
    show(
        "Skill on each set", ["set", *table], table.round(3).astype(object).fillna("").itertuples()
    )
    means = table.groupby("task").mean().reindex(TASKS).T
    means["all"] = table.drop(columns="task").mean()
    behind = skills.rsub(sets[peer], axis=0)
    means[f"ahead of {peer}"], means["most behind it"] = -behind.mean(), behind.max()
    medians = sizes.groupby(sets["task"]).median().T.add_prefix("median size: ")
    summary = means.round(3).join(medians).astype(object).fillna("")
    show("Mean skill", ["method", *summary], summary.itertuples())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help=f"any of: {', '.join(DEFAULTS)}")
    parser.add_argument("--folder", choices=list(PEERS))
    parser.add_argument("--preprocess", help='by default "auto" for raw, and "none" for real')
    given = parser.parse_args()
    if unknown := set(given.methods) - set(DEFAULTS):
        parser.error(f"no default named {', '.join(unknown)}")
    for folder in [given.folder] if given.folder else PEERS:
        if (listed := catalogue(folder)) is not None:
            steps = given.preprocess or ("auto" if folder == "raw" else "none")
            report(listed, given.methods or list(DEFAULTS), folder, steps)
