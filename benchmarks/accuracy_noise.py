"""False findings and power, over a grid of features, responses and designs.

Each response meets each design once, and the feature matrices take turns. Every claim is checked in
every cell. The environment may set RUNS and FIRST_SEED, and CELLS to a pattern of their names.
"""

import os
import re
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import main, show
from joblib import Parallel, delayed
from noise_studies import DESIGNS, MATRICES, RESPONSES, Study, features
from scipy.stats import binom

import widefit as wf

RUNS, FIRST_SEED = int(os.environ.get("RUNS", 40)), int(os.environ.get("FIRST_SEED", 0))
FEATURES, SCRAMBLES, LEVEL = 200, 19, 0.05
# Each claim's stated rate of error, and how far it may be exceeded.
STATED = {
    "p": (LEVEL, 1.5),
    "q": (LEVEL, 1.5),
    "set": (LEVEL, 1.5),
    "dense": (0.02, 1.5),
    "EBIC": (0.1, 1),
    "verdict": (LEVEL, 1.5),
    "scramble": (LEVEL, 1.5),
    "terms": (LEVEL, 1.5),
    "confirm": (LEVEL, 1.5),
    "wrong set": (LEVEL, 1.5),
}
_SIMULATION_ERROR = 0.001  # A cell fails if a rate at its limit would so seldom give its count.


def cells() -> list[tuple[str, str, str]]:
    names = list(MATRICES)
    grid = product(enumerate(RESPONSES), enumerate(DESIGNS))
    every = [(names[(i + j) % len(names)], y, design) for (i, y), (j, design) in grid]
    return [cell for cell in every if re.search(os.environ.get("CELLS", ""), "/".join(cell))]


def draw(cell: tuple[str, str, str], seed: int, z: float = 0.0) -> Study:
    rng = np.random.default_rng([seed, *"".join(cell).encode()])
    return Study.draw(features(cell[0]), cell[1], cell[2], FEATURES, z, rng)


def on_noise(cell: tuple[str, str, str], seed: int) -> dict[str, float]:
    """Whether each claim errs in one study with no effect."""
    study = draw(cell, seed)
    short, blend = study.fit(wf.sis, tune="ebic", seed=seed), study.fit(wf.blend, size=3, seed=seed)
    signals = short.signals()
    found = {
        "set": bool(signals.sets) and signals.reliable,
        "dense": not signals.reliable,
        "EBIC": bool(study.among(short.selected)),
        "verdict": blend.glance()["signal"].iloc[0] != "faint",
    }
    if study.has_classes:
        ranking = study.fit(wf.rank_features, cut=1).ranking
        found |= {"p": np.mean(ranking["pvalue"] < LEVEL), "q": ranking["qvalue"].min() < LEVEL}
    # A blend of counts takes no feature from noise, and would leave nothing to confirm.
    chosen = (
        blend
        if study.among(blend.selected)
        else study.fit(wf.sis, tune="aic", iterate=False, size=3)
    )
    try:
        table = chosen.confirm(study.confirming()).table.set_index("term")
        found["confirm"] = np.mean(table.loc[study.among(table.index), "pvalue"].dropna() < LEVEL)
    except wf.DataError:
        found["confirm"] = np.nan
    return found


def scrambled(cell: tuple[str, str, str], seed: int) -> dict[str, float]:
    fit = draw(cell, seed).fit(wf.sis, tune="bic", iterate=False, size=1)
    test = fit.scramble_test(SCRAMBLES, seed=seed)
    return {"scramble": test.pvalue <= LEVEL, "terms": (test.terms["pvalue"] <= LEVEL).any()}


def with_effect(cell: tuple[str, str, str], seed: int) -> dict[str, float]:
    """Whether each claim finds one planted effect, beside an exact test if there is one."""
    study = draw(cell, seed, z=6.0)
    short = study.fit(wf.sis, tune="ebic", seed=seed)
    signals = short.signals()
    right = [study.planted in one for one in signals.sets]
    found = {"EBIC": bool(study.standing_in(short.selected)), "set": any(right)}
    found["wrong set"] = signals.reliable and not all(right)
    found["permutation"] = study.permutation_finds(LEVEL, np.random.default_rng(seed))
    if study.has_classes:
        found["q"] = study.fit(wf.rank_features, cut=1).ranking["qvalue"][study.planted] < LEVEL
    return found


def squared_errors(methods: list[str], cell: tuple[str, str, str], seed: int) -> dict[str, float]:
    """Each default's squared error on new rows of noise, and that with no features."""
    study = draw(cell, seed)
    found = {}
    for name in study.methods(methods):
        found[name], found[f"{name} alone"] = study.errors(getattr(wf, name), seed)
    return found


def _quietly(work: Any, cell: tuple[str, str, str]) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = [work(cell, seed) for seed in range(FIRST_SEED, FIRST_SEED + RUNS)]
    return pd.DataFrame(runs, dtype=float)


def over_cells(work: Any, chosen: list[tuple[str, str, str]]) -> pd.DataFrame:
    """The mean over the runs, for each cell."""
    found = Parallel(-1)(delayed(_quietly)(work, cell) for cell in chosen)
    index = pd.MultiIndex.from_tuples(chosen, names=["features", "response", "design"])
    return pd.DataFrame([runs.mean() for runs in found], index)


def report(title: str, table: pd.DataFrame) -> None:
    show(f"{title}, {RUNS} runs", [*table.index.names, *table], table.round(3).reset_index().values)
    for level in table.index.names:
        means = table.groupby(level, sort=False).mean().round(3)
        show(f"The mean by {level}", [level, *means], means.itertuples())
    show("Over all cells", ["", *table], table.agg(["mean", "max"]).round(3).itertuples())


def failures(table: pd.DataFrame) -> None:
    rows = []
    for claim in table:
        limit = np.prod(STATED[claim])
        beyond = binom.sf(np.round(table[claim] * RUNS) - 1, RUNS, limit) < _SIMULATION_ERROR
        rows.append([claim, limit, beyond.sum(), "; ".join(map("/".join, table.index[beyond]))])
    show("Cells beyond simulation error", ["claim", "limit", "cells", "which"], rows)


def findings() -> None:
    report("Errors on pure noise", table := over_cells(on_noise, cells()))
    failures(table)


def scrambles() -> None:
    report("Scramble tests on pure noise", table := over_cells(scrambled, cells()))
    failures(table)


def power() -> None:
    report("Power", table := over_cells(with_effect, cells()))
    failures(table[["wrong set"]])


def predictions() -> None:
    methods = os.environ.get("METHODS", "sis blend srp sda rank_features mass").split()
    chosen = [cell for cell in cells() if not cell[1].endswith(("events", "stages", "sets"))]
    table = over_cells(partial(squared_errors, methods), chosen)
    ratios = {name: table[name] / table[f"{name} alone"] for name in methods if name in table}
    report("Squared error over that with no features", pd.DataFrame(ratios))


if __name__ == "__main__":
    main(findings, scrambles, power, predictions)
