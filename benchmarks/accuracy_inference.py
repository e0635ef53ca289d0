"""Whether the sets of `signals()` and the intervals of `confirm()` hold what they claim.

Effects are planted in real feature matrices. The environment may set RUNS and FIRST_SEED.
"""

import os
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from common import DATA, main, show
from scipy.special import expit

import widefit as wf

RUNS = int(os.environ.get("RUNS", 100))
INTERVALS = 10 * RUNS
FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))
# Each matrix's rows, and the share of the variance that the planted effects explain.
MATRICES = {"dbcd": (295, 0.5), "mice_bmi": (800, 0.3), "wheat": (599, 0.3)}
QUICK = {"tune": "ebic", "iterate": False}  # Where the fit is only a start for the search.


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


def planted_runs(
    x: np.ndarray, kind: str, effects: int, share: float, **options: Any
) -> Iterator[tuple]:
    """For each run: the planted names, the `sis` fit, and its signals."""
    varied = np.flatnonzero(x.std(axis=0) > 0)
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        rng = np.random.default_rng(seed)
        planted = rng.choice(varied, effects, replace=False)
        signal = x[:, planted] / x[:, planted].std(axis=0) @ rng.choice([-1.0, 1.0], effects)
        signal = (signal - signal.mean()) / (signal.std() or 1.0)
        fit = wf.sis(x=x, y=respond(kind, signal, share, rng), family=kind, **options)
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
            exact = planted & set(fit.selected)
            counts.append([len(inside), len(exact), len(fit.selected), not found.reliable])
        means = np.mean(counts, axis=0)
        rows.append([name, kind, len(right), np.mean(right), np.median(sizes), *means])
    headers = ["features", "response", "sets", "hold a planted feature", "median size"]
    headers += ["planted in a set", "planted that sis selects", "of", "runs that warn"]
    show(f"95% sets of five planted effects, {RUNS} runs", headers, rows)


def noise() -> None:
    """No effect at all."""
    cases = [(name, "gaussian") for name in MATRICES]
    cases += [("mice_bmi", kind) for kind in ("binomial", "cox")]
    rows = []
    for name, kind in cases:
        if (x := features(name)) is not None:
            runs = [
                (bool(s.sets), not s.reliable) for *_, s in planted_runs(x, kind, 0, 0.0, **QUICK)
            ]
            rows.append([name, kind, *np.mean(runs, axis=0)])
    show(f"Pure noise, {RUNS} runs", ["features", "response", "runs with a set", "that warn"], rows)


def dense() -> None:
    """300 small effects, which explain half of the variance."""
    rows = []
    for name in MATRICES:
        if (x := features(name)) is None:
            continue
        runs = []
        for planted, _, found in planted_runs(x, "gaussian", 300, 0.5, **QUICK):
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


def weak_study(kind: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Rows with weak effects: of 6 in 100 correlated features, or of 3 patterns of 8 factors."""
    if kind == "patterns":
        x = (rng.random((n, 8)) < 0.5) * 1.0
        link = -1 + 0.45 * (x[:, 0] + x[:, 1] * x[:, 2] + x[:, 3] * x[:, 4] * x[:, 5])
    else:
        x = rng.standard_normal((100, n)).T
        x[:, 1:] = (x[:, 1:] + x[:, :-1]) / np.sqrt(2)
        link = x[:, :60:10].sum(axis=1) * (0.2 if kind == "binomial" else 0.1)
    data = pd.DataFrame(x).add_prefix("x")
    if kind == "cox":
        death, loss = rng.exponential(np.exp(-link)), rng.exponential(3.0, n)
        return data.assign(time=np.minimum(death, loss), event=death <= loss)
    if kind == "gaussian":  # The variance is not constant, so the usual errors would not do.
        return data.assign(y=link + rng.standard_normal(n) * np.sqrt((1 + x[:, 0] ** 2) / 2))
    return data.assign(y=rng.logistic(size=n) < link)


def true_coefficients(kind: str, population: pd.DataFrame, terms: list[str]) -> np.ndarray:
    """Those of the model with just these terms, by Newton's method on very many rows."""
    x = np.column_stack([population[term.split(":")].to_numpy().prod(axis=1) for term in terms])
    if kind != "cox":
        x, y = np.column_stack([x, np.ones(len(x))]), population["y"].to_numpy(float)
    beta = np.zeros(x.shape[1])
    for _ in range(1 if kind == "gaussian" else 5):
        if kind == "cox":  # The rows are in order of falling time.
            risk, event = np.exp(x @ beta), population["event"].to_numpy()
            total = np.cumsum(risk)
            means = (np.cumsum(risk[:, None] * x, axis=0) / total[:, None])[event]
            expected = risk * np.cumsum((event / total)[::-1])[::-1]
            score, hessian = (event - expected) @ x, x.T * expected @ x - means.T @ means
        else:
            mean = x @ beta if kind == "gaussian" else expit(x @ beta)
            variance = 1.0 if kind == "gaussian" else mean * (1 - mean)
            score, hessian = (y - mean) @ x, x.T * variance @ x
        beta += np.linalg.solve(hessian, score)
    return beta[: len(terms)]


def coverage(kind: str) -> list[Any]:
    """The share of the intervals of each kind that cover."""
    rng, n = np.random.default_rng(FIRST_SEED), 800 if kind == "patterns" else 300
    population = weak_study(kind, 100_000, rng)
    if kind == "cox":
        population = population.sort_values("time", ascending=False)
    truth = cache(lambda *terms: true_coefficients(kind, population, list(terms)))
    covered: dict[str, list[bool]] = {"refit": [], "split": [], "new": []}

    def record(name: str, terms: list[str], limits: Any) -> None:
        if terms and len(covered[name]) < INTERVALS:
            low, high = np.asarray(limits)[-len(terms) :].T
            covered[name] += list((low <= truth(*terms)) & (truth(*terms) <= high))

    while min(map(len, covered.values())) < INTERVALS:
        data = weak_study(kind, n, rng)
        if kind == "patterns":
            fit = wf.patternsearch("y ~ .", data, order=3)
        else:
            formula = "Surv(time, event) ~ ." if kind == "cox" else "y ~ ."
            fit = wf.sis(formula, data, tune="bic", size=5)
        half = fit.confirm()
        record("split", half.selected, half.table[["low", "high"]])
        if fit.selected and len(covered["new"]) < INTERVALS:
            record("refit", fit.selected, fit.refit().conf_int())
            record(
                "new", fit.selected, fit.confirm(weak_study(kind, n, rng)).table[["low", "high"]]
            )
    return [np.mean(values[:INTERVALS]) for values in covered.values()]


def intervals() -> None:
    """Whether 95% intervals cover the selected model's true coefficients."""
    rows = [[f"sis, {kind}", *coverage(kind)] for kind in ("gaussian", "binomial", "cox")]
    rows.append(["patternsearch", *coverage("patterns")])
    headers = ["method", "refit()", "confirm()", "confirm(newdata)"]
    show(f"Coverage of {INTERVALS:,} intervals at a weak signal", headers, rows)


if __name__ == "__main__":
    main(sets, noise, dense, hidden, intervals)
