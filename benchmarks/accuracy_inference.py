"""Whether the sets of `signals()` and the intervals of `confirm()` hold what they claim.

Effects are planted in real feature matrices. The environment may set RUNS and FIRST_SEED.
"""

import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import DATA, main, show

import widefit as wf

RUNS = int(os.environ.get("RUNS", 100))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))
# Each matrix's rows, and the share of the variance that the planted effects explain.
MATRICES = {"dbcd": (295, 0.5), "mice_bmi": (800, 0.3), "wheat": (599, 0.3)}


def features(name: str) -> np.ndarray | None:
    path = DATA / "real" / f"{name}.npz"
    if not path.exists():
        print(f"Skipped {name}: set WIDEFIT_DATA to a folder that holds real/{path.name}.")
        return None
    return np.asfortranarray(np.load(path)["x"][: MATRICES[name][0]], dtype=float)


def respond(kind: str, signal: np.ndarray, share: float, rng: np.random.Generator) -> Any:
    """A response of which a standardised signal explains this share, on a latent scale."""
    n, ratio = len(signal), np.sqrt(share / (1 - share))
    if kind == "poisson":
        return rng.poisson(np.exp(ratio * signal))
    if kind == "cox":  # A log exponential time has the standard deviation pi / sqrt(6).
        death = rng.exponential(np.exp(-ratio * np.pi / np.sqrt(6) * signal))
        loss = rng.exponential(3.0, n)
        return wf.Surv(np.minimum(death, loss), death <= loss)
    latent = ratio * signal + rng.standard_normal(n)
    return latent if kind == "gaussian" else latent > 0


def planted_runs(x: np.ndarray, kind: str, effects: int, share: float) -> Iterator[tuple]:
    """For each run: the planted names, the `sis` fit, and its signals."""
    varied = np.flatnonzero(x.std(axis=0) > 0)
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        rng = np.random.default_rng(seed)
        planted = rng.choice(varied, effects, replace=False)
        signal = x[:, planted] / x[:, planted].std(axis=0) @ rng.choice([-1.0, 1.0], effects)
        signal = (signal - signal.mean()) / (signal.std() or 1.0)
        fit = wf.sis(x=x, y=respond(kind, signal, share, rng), family=kind, tune="ebic")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wf.WidefitWarning)
            found = fit.signals()
        yield set(found.probabilities.index[planted]), fit, found


def sets() -> None:
    """Five planted effects."""
    cases = [(name, "gaussian") for name in MATRICES]
    cases += [("mice_bmi", kind) for kind in ("binomial", "cox", "poisson")]
    rows = []
    for name, kind in cases:
        if (x := features(name)) is None:
            continue
        right, sizes, counts = [], [], []
        for planted, fit, found in planted_runs(x, kind, 5, MATRICES[name][1]):
            right += [bool(planted & set(one)) for one in found.sets]
            sizes += map(len, found.sets)
            inside = planted & set(found.table["feature"])
            counts.append([len(inside), len(planted & set(fit.selected)), not found.reliable])
        means = np.mean(counts, axis=0)
        rows.append([name, kind, len(right), np.mean(right), np.median(sizes), *means])
    headers = ["features", "response", "sets", "hold a planted feature", "median size"]
    headers += ["planted in a set", "planted and selected by sis", "runs that warn"]
    show(f"95% sets of five planted effects, {RUNS} runs", headers, rows)


def noise() -> None:
    """No effect at all."""
    cases = [(name, "gaussian") for name in MATRICES]
    cases += [("mice_bmi", kind) for kind in ("binomial", "cox")]
    rows = []
    for name, kind in cases:
        if (x := features(name)) is not None:
            runs = [(bool(s.sets), not s.reliable) for *_, s in planted_runs(x, kind, 0, 0.0)]
            rows.append([name, kind, *np.mean(runs, axis=0)])
    show(f"Pure noise, {RUNS} runs", ["features", "response", "runs with a set", "that warn"], rows)


def dense() -> None:
    """300 small effects, which explain half of the variance."""
    rows = []
    for name in MATRICES:
        if (x := features(name)) is None:
            continue
        runs = []
        for planted, _, found in planted_runs(x, "gaussian", 300, 0.5):
            right, total = sum(bool(planted & set(one)) for one in found.sets), len(found.sets)
            safe = right >= 0.9 * total or not found.reliable
            runs.append([total, right, not found.reliable, safe])
        rows.append([name, *np.mean(runs, axis=0)])
    headers = ["features", "sets", "that are right", "runs that warn", "warn, or 90% are right"]
    show(f"300 small effects, {RUNS} runs", headers, rows)


def hidden() -> None:
    """Case 3 of Fan, Samworth and Wu, in which x4 is independent of the response."""
    rows = []
    for family in ("gaussian", "binomial", "poisson", "cox"):
        runs = []
        for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
            case = wf.simulate.sis(case=3, family=family, seed=seed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", wf.WidefitWarning)
                found = wf.sis(case.formula, case.data, family=family).signals()
            right = sum(bool(set(case.truth) & set(one)) for one in found.sets)
            runs.append([any("x4" in one for one in found.sets), len(found.sets), right])
        rows.append([family, *np.mean(runs, axis=0)])
    show(f"Case 3, {RUNS} runs", ["family", "x4 has a set", "sets", "that are right"], rows)


if __name__ == "__main__":
    main(sets, noise, dense, hidden)
