"""Ordered stages, overdispersed counts and matched sets: exactness, recovery and prediction."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import main, show
from joblib import Parallel, delayed
from real_sets import RealSet, catalogue

import widefit as wf

RUNS, FAMILIES = int(os.environ.get("RUNS", 50)), ("ordinal", "negbin", "conditional")
_IN_R = {
    "ordinal": "MASS::polr(ordered(y) ~ {}, d, Hess = TRUE, control = list(reltol = 1e-14))",
    "negbin": "MASS::glm.nb(y ~ {}, d, control = glm.control(1e-12, 100))",
    "conditional": "clogit(y ~ {} + strata(pair), d)",
}


def exactness() -> None:
    if not shutil.which("Rscript"):
        return print("Skipped the peers: install R.")
    rows, terms = [], ["x1", "x2", "x3", "x4"]
    for family, call in _IN_R.items():
        sim = wf.simulate.sis(2, family, p=6)
        formula = sim.formula.replace(".", " + ".join(terms), 1)
        own = wf.sis(formula, sim.data, family=family, keep=terms).refit()
        with tempfile.TemporaryDirectory() as folder:
            codes = (
                pd.factorize(sim.data["y"], sort=True)[0] if family != "negbin" else sim.data["y"]
            )
            sim.data.assign(y=codes).to_csv(Path(folder, "d.csv"), index=False)
            script = (
                f'library(survival); d <- read.csv("d.csv"); m <- {call.format(" + ".join(terms))};'
                'k <- paste0("x", 1:4); options(digits = 12); cat(coef(m)[k], diag(vcov(m))[k]^0.5)'
            )
            said = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
            )
        peer = np.array(said.stdout.split(), float).reshape(2, -1)
        rows.append([family, *np.abs(peer - [own.params[terms], own.bse[terms]]).max(axis=1)])
    return show("The largest difference from R", ["family", "estimate", "standard error"], rows)


def _recovered(seed: int) -> list[list[float]]:
    found = []
    for family in ("binomial", *FAMILIES):
        sim = wf.simulate.sis(3, family, 400, seed=seed)
        start = time.process_time()
        selected = wf.sis(sim.formula, sim.data, family=family).selected
        found.append([set(sim.truth) <= set(selected), len(selected), time.process_time() - start])
    return found


def recovery() -> None:
    runs = np.array(Parallel(-1)(map(delayed(_recovered), range(RUNS))))
    sizes, times = np.median(runs[:, :, 1:], axis=0).T
    rows = zip(
        ("binomial", *FAMILIES), runs[:, :, 0].mean(axis=0), sizes, times / times[0], strict=True
    )
    show(f"Case 3 at 400 x 1,000, {RUNS} runs", ["family", "all five", "median size", "time"], rows)


def _ranked_scores(name: str, task: str, folder: str) -> list[object]:
    warnings.simplefilter("ignore")
    own = RealSet.read(name, task, folder)
    stages = own.y if task == "classes" else pd.qcut(own.y, 4, labels=False, duplicates="drop")
    own, found = replace(own, task="classes", y=stages), []
    below = stages[:, None] <= np.arange(stages.max())
    for method in (wf.blend, wf.sis):
        for family in ("ordinal", "multinomial"):
            errors = np.zeros(below.shape)
            for fold in np.unique(own.fold):
                given, held = own.training(fold), own.fold == fold
                given["y"] = given["y"].as_ordered()
                fit = method(
                    **given, family=family, preprocess="auto" if folder == "raw" else "none"
                )
                errors[held] = (
                    fit.predict(own.x[held], "prob").to_numpy().cumsum(1)[:, :-1] - below[held]
                )
            found.append(np.mean(errors**2))
    return [name, *found]


def stages() -> None:
    if (sets := catalogue()) is None:
        return
    chosen = [("yachida_stage", "classes", "raw"), ("he_infant_age", "numeric", "raw")]
    chosen += [(name, task, "real") for name, task in sets["task"].items() if task == "numeric"]
    rows = Parallel(-1)(delayed(_ranked_scores)(*own) for own in chosen)
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    show(
        "Ranked probability score",
        ["set", "blend: ordinal", "multinomial", "sis: ordinal", "multinomial"],
        rows,
    )


if __name__ == "__main__":
    main(exactness, recovery, stages)
