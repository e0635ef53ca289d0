"""How well `sis` selects and predicts: the paper's designs, pure noise, and the harder families."""

from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.api as sm
from common import main, show
from joblib import Parallel, delayed

import widefit as wf

RUNS = 100


def repeated(run: Callable[..., Any], *arguments: Any, runs: int = RUNS) -> np.ndarray:
    """`run(seed, *arguments)` for the seeds 0, 1, ..., on all cores."""
    return np.array(Parallel(-1)(delayed(run)(seed, *arguments) for seed in range(runs)), float)


def recovery(seed: int, design: dict[str, Any], options: dict[str, Any]) -> tuple[bool, int, float]:
    """Whether every true feature is kept, the model's size, and any test error."""
    sim = wf.simulate.sis(**design, seed=seed)
    fit, error = wf.sis(sim.formula, sim.data, **options), np.nan
    if design["family"] == "multinomial":
        test = sim.draw(4000, seed)
        error = np.mean(fit.predict(test) != test["y"])
    return set(sim.truth) <= set(fit.selected), len(fit.selected), error


def recovery_row(design: dict[str, Any], **options: Any) -> list[Any]:
    found, size, error = repeated(recovery, design, options).T
    return [f"{found.mean():.0%}", np.median(size), error.mean()][: 2 if np.isnan(error[0]) else 3]


def exactness() -> None:
    rows = []
    for family in ("gaussian", "binomial", "poisson", "multinomial"):
        data = wf.simulate.sis(2, family, 400, 200).data
        ours, y = wf.sis("y ~ .", data, family=family, tune="ebic").utilities, data["y"].to_numpy()
        gaps = []
        for name in ours.index:
            x = sm.add_constant(data[name].to_numpy())
            if family == "gaussian":
                theirs = sm.OLS(y, x).fit().ssr / len(y)
            elif family == "poisson":
                mean = sm.GLM(y, x, sm.families.Poisson()).fit(tol=1e-12).mu
                theirs = np.mean(mean - y * np.log(mean))
            else:
                theirs = -sm.MNLogit(y, x).fit(disp=0).llf / len(y)
            gaps.append(abs(ours[name] - theirs))
        rows.append([family, f"{max(gaps):.0e}"])
    show("Utilities beside statsmodels, 400 x 200", ["family", "largest difference"], rows)


def case3() -> None:
    rows = [
        [family, *recovery_row({"case": 3, "family": family}, family=family, **options)]
        for family, options in (
            ("gaussian", {"size": 35}),
            ("binomial", {}),
            ("poisson", {}),
            ("cox", {}),
        )
    ]
    show(f"Case 3, p = 1,000, {RUNS} runs", ["family", "all five kept", "median size"], rows)


def case3_wide() -> None:
    found, size, _ = repeated(
        recovery, {"case": 3, "family": "binomial", "p": 20_000}, {}, runs=60
    ).T
    row = [f"{found.mean():.0%}", np.median(size), f"{np.mean(size >= 9):.0%}"]
    headers = ["all five kept", "median size", "nine or more features"]
    show("Binomial Case 3, 400 x 20,000, 60 runs", headers, [row])


def on_noise(seed: int, family: str) -> tuple[bool, float]:
    """Whether `sis` selects nothing, and the skill of `blend` beside the training rows' mean."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(600, 1000)), rng.normal(size=600)
    if family == "cox":
        return not wf.sis(
            x=x[:100], y=wf.Surv(np.exp(y[:100]), x[100, :100] < 0.5)
        ).selected, np.nan
    y = y if family == "gaussian" else (y > 0) * 1.0
    kind = "link" if family == "gaussian" else "prob"
    guess = np.reshape(wf.blend(x=x[:100], y=y[:100]).predict(x[100:], type=kind), (500, -1))[:, -1]
    skill = 1 - np.mean((y[100:] - guess) ** 2) / np.mean((y[100:] - y[:100].mean()) ** 2)
    return not wf.sis(x=x[:100], y=y[:100]).selected, skill


def noise() -> None:
    rows = [[f, *repeated(on_noise, f).mean(axis=0)] for f in ("gaussian", "binomial", "cox")]
    headers = ["family", "sis selects nothing", "skill of blend"]
    show(f"Pure noise, 100 x 1,000, {RUNS} runs", headers, rows)


def outliers() -> None:
    design = {"case": 3, "family": "gaussian", "n": 200, "outliers": 0.1}
    rows = [[f, *recovery_row(design, family=f)] for f in ("gaussian", "lad", "huber")]
    title = f"Case 3, 200 x 1,000, 10% gross outliers, {RUNS} runs"
    show(title, ["family", "all five kept", "median size"], rows)


def four_classes() -> None:
    rows = [
        [
            family,
            tune,
            *recovery_row({"case": 2, "family": "multinomial"}, family=family, tune=tune),
        ]
        for family in ("hinge", "multinomial")
        for tune in ("auto", "ebic")
    ]
    headers = ["family", "tune", "all five kept", "median size", "test error"]
    show(f"Four classes, Case 2, 400 x 1,000, {RUNS} runs", headers, rows)


def khan() -> None:
    train, test = wf.datasets.khan(split=True)
    fits = [wf.sis("tumor ~ .", train, seed=seed) for seed in range(10)]
    wrong = [int((fit.predict(test) != test["tumor"]).sum()) for fit in fits]
    show(
        "Khan",
        ["wrong of 20, seed 0", "genes", "seeds 0 to 9"],
        [[wrong[0], len(fits[0].selected), wrong]],
    )


if __name__ == "__main__":
    main(exactness, case3, case3_wide, noise, outliers, four_classes, khan)
