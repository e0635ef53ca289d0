"""How well `sis` selects and predicts: the paper's designs, real data, and the harder families."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import main, real_data, show
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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


def split_errors(seed: int, data: pd.DataFrame) -> tuple[float, float, float, int]:
    train, test = train_test_split(data, test_size=1 / 3, stratify=data["y"], random_state=seed)
    fit = wf.sis("y ~ .", train)
    x, new = train.drop(columns="y").to_numpy(), test.drop(columns="y").to_numpy()
    model = make_pipeline(
        StandardScaler(), LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0)
    )
    grid, peers = {"logisticregression__C": np.geomspace(0.03, 100, 12)}, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        search = GridSearchCV(model, grid, scoring=["neg_log_loss", "accuracy"], refit=False)
        results = search.fit(x, train["y"]).cv_results_
        for score in ("neg_log_loss", "accuracy"):
            model.set_params(**results["params"][np.argmax(results[f"mean_test_{score}"])])
            peers.append(np.mean(model.fit(x, train["y"]).predict(new) != test["y"]))
    return np.mean(fit.predict(test) != test["y"]), peers[0], peers[1], len(fit.selected)


def real() -> None:
    rows = []
    for name in ("golub", "alon_colon", "singh_prostate_6033"):
        data = real_data(name)
        if data is not None:
            found = repeated(split_errors, data.drop(columns="split", errors="ignore"), runs=50)
            rows.append([name, *(100 * found[:, :3].mean(axis=0)).round(1), np.median(found[:, 3])])
    headers = ["data", "sis", "lasso by log loss", "lasso by accuracy", "median size of sis"]
    show("Test error (%) over 50 splits of 2/3 to 1/3", headers, rows)
    train, test = wf.datasets.khan(split=True)
    fits = [wf.sis("tumor ~ .", train, seed=seed) for seed in range(10)]
    wrong = [int((fit.predict(test) != test["tumor"]).sum()) for fit in fits]
    show(
        "Khan",
        ["wrong of 20, seed 0", "genes", "seeds 0 to 9"],
        [[wrong[0], len(fits[0].selected), wrong]],
    )


if __name__ == "__main__":
    main(exactness, case3, outliers, four_classes, real)
