"""Test errors of `mass` beside the paper's and tuned logistic regression.

Run `python benchmarks/accuracy_mass.py`, or name some parts: see `--help`.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import main, real_data, show
from scipy.special import expit
from sklearn.linear_model import LassoLarsCV, LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import widefit as wf

Pair = tuple[pd.DataFrame, pd.DataFrame]
REPLICATES = 20
# Name, the simulator's arguments, mass's arguments, and the paper's error with logistic regression.
SIMULATIONS: list[tuple[str, tuple[int, int], dict[str, Any], float]] = [
    ("I, curvature 5", (1, 1), {"components": 2, "curvature": 5}, 0.234),
    ("I, curvature 10", (1, 2), {"components": 2, "curvature": 10}, 0.302),
    ("II, scenario 1", (2, 1), {}, 0.130),
    ("II, scenario 2", (2, 2), {}, 0.184),
    ("III", (3, 1), {}, 0.271),
    ("IV", (4, 1), {}, 0.294),
    ("V, SIS", (5, 1), {"reduce": "sis"}, 0.124),
    ("V, PCA", (5, 1), {"reduce": "pca"}, 0.165),
    ("V, PCA-SIS", (5, 1), {"reduce": "pca-sis"}, 0.119),
]


def mass_error(train: pd.DataFrame, test: pd.DataFrame, **arguments: Any) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The standard deviation of")  # Simulation IV's outliers
        fit = wf.mass("y ~ .", train, **arguments)
    return float(np.mean(fit.predict(test) != test["y"]))


def logistic_error(train: pd.DataFrame, test: pd.DataFrame, l1: bool) -> float:
    """Standardised L1 or L2 logistic regression, its penalty chosen by five-fold log loss."""
    model = LogisticRegression(
        l1_ratio=float(l1), solver="liblinear", intercept_scaling=10, max_iter=1000, random_state=0
    )
    costs = np.logspace(-2, 2, 9) if l1 else np.logspace(-4, 2, 9)
    search = GridSearchCV(
        OneVsRestClassifier(model), {"estimator__C": costs}, scoring="neg_log_loss"
    )
    x, new = (table.drop(columns="y").to_numpy(float) for table in (train, test))
    fit = make_pipeline(StandardScaler(), search).fit(x, train["y"].to_numpy())
    return float(np.mean(fit.predict(new) != test["y"].to_numpy()))


def mean_of(errors: Iterable[float]) -> str:
    values = np.array(list(errors))
    return f"{values.mean():.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def draws(which: int, scenario: int, replicates: int) -> list[Pair]:
    sims = (wf.simulate.mass(which, scenario=scenario, seed=s) for s in range(replicates))
    return [(sim.data, sim.draw(1000, seed=s)) for s, sim in enumerate(sims)]


def ours(pairs: list[Pair], **arguments: Any) -> str:
    return mean_of(mass_error(*pair, seed=s, **arguments) for s, pair in enumerate(pairs))


def peers(pairs: list[Pair]) -> list[str]:
    return [mean_of(logistic_error(*pair, l1) for pair in pairs) for l1 in (True, False)]


def simulations() -> None:
    rows, known = [], {}
    for name, design, arguments, paper in SIMULATIONS:
        pairs = draws(*design, REPLICATES)
        if design not in known:
            known[design] = peers(pairs)
        errors = ours(pairs, **arguments), ours(pairs, searches=1, **arguments)
        rows.append([name, *errors, paper, *known[design]])
    headers = ["simulation", "mass", "one search", "paper", "L1 logistic", "L2 logistic"]
    show(f"Test error (standard error), {REPLICATES} replicates", headers, rows)


def precise() -> None:
    """Each replicate draws a new true model, so 20 of them leave a wide standard error."""
    rows = []
    for name, design, _, paper in (SIMULATIONS[2], SIMULATIONS[4]):
        pairs = draws(*design, 200)
        rows.append([name, ours(pairs), ours(pairs, components=10), paper])
    headers = ["simulation", "mass", "components=10", "paper"]
    show("Test error (standard error), 200 replicates", headers, rows)


def _wrong(pair: Pair, error: Callable[..., float]) -> float:
    return len(pair[1]) * float(np.mean([error(*pair, seed=s) for s in range(REPLICATES)]))


def _peer_rows(pair: Pair) -> list[list[Any]]:
    names = {"L1 logistic": True, "L2 logistic": False}
    return [[name, len(pair[1]) * logistic_error(*pair, l1)] for name, l1 in names.items()]


def golub() -> None:
    data = real_data("golub")
    if data is None:
        return
    is_train = data.pop("split") == "train"
    pair, rows = (data[is_train], data[~is_train]), []
    for reduce, paper in (("pca-sis", 0.004), ("pca", 0.056), ("sis", 0.176)):
        error = partial(mass_error, components=16, reduce=reduce)
        wrong = _wrong(pair, error), _wrong(pair, partial(error, searches=1))
        rows.append([f"mass, {reduce}", *wrong, 34 * paper])
    default = partial(mass_error, components=16)
    rows.append(["mass, pca-cv", _wrong(pair, default), _wrong(pair, partial(default, searches=1))])
    scaled = partial(mass_error, components=16, reduce="pca-sis", standardize=True)
    rows.append(["mass, pca-sis, standardised", _wrong(pair, scaled)])
    headers = ["method", "wrong of 34", "one search", "paper"]
    show(f"Golub, raw, 16 components, mean of {REPLICATES} seeds", headers, rows + _peer_rows(pair))


def khan() -> None:
    train, test = (part.rename(columns={"tumor": "y"}) for part in wf.datasets.khan(split=True))
    settings: dict[str, dict[str, Any]] = {
        "mass": {},
        'mass, reduce="sis"': {"reduce": "sis"},
        'mass, reduce="pca-sis"': {"reduce": "pca-sis"},
        'mass, "pca-sis", "cv"': {"reduce": "pca-sis", "components": "cv"},
    }
    rows = [[k, _wrong((train, test), partial(mass_error, **v))] for k, v in settings.items()]
    title = f"Khan, mean of {REPLICATES} seeds"
    show(title, ["method", "wrong of 20"], rows + _peer_rows((train, test)))


def quadratic() -> None:
    def draw(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, 10))
        log_odds = 2 * (x[:, 0] ** 2 - 1) - 1.5 * (x[:, 1] ** 2 - 1) + x[:, 2]
        return pd.DataFrame(x).add_prefix("x").assign(y=rng.random(n) < expit(log_odds))

    pairs = [(draw(200, r), draw(1000, r)) for r in map(np.random.default_rng, range(REPLICATES))]
    headers = ["linear", "curvature=5", "L1 logistic", "L2 logistic"]
    row = [ours(pairs), ours(pairs, curvature=5), *peers(pairs)]
    show(f"Quadratic truth, 200 x 10, {REPLICATES} replicates", headers, [row])


def riboflavin() -> None:
    data = real_data("riboflavin")
    if data is None:
        return
    x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    methods: dict[str, Callable[..., Any]] = {
        "mass": lambda x, y: wf.mass(x=x, y=y),
        'mass, reduce="pca-sis"': lambda x, y: wf.mass(x=x, y=y, reduce="pca-sis"),
        'mass, "pca-sis", "cv"': lambda x, y: wf.mass(x=x, y=y, reduce="pca-sis", components="cv"),
        "lasso": lambda x, y: make_pipeline(StandardScaler(), LassoLarsCV()).fit(x, y),
        "ridge": lambda x, y: make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 5))).fit(x, y),
    }
    splits = list(KFold(10, shuffle=True, random_state=0).split(x))
    rows = []
    for name, fit in methods.items():
        misses = [y[b] - np.asarray(fit(x[a], y[a]).predict(x[b])) for a, b in splits]
        rows.append([name, np.sqrt(np.mean(np.concatenate(misses) ** 2))])
    show(f"Riboflavin, ten folds; the response's SD is {y.std():.2f}", ["method", "RMSE"], rows)


if __name__ == "__main__":
    main(simulations, precise, golub, khan, quadratic, riboflavin)
