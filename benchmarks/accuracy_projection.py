"""The test error of srp and sda, beside Qi, Luo, Carroll and Zhao (2015) and an elastic net."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from common import main, show
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV, enet_path

import widefit as wf

warnings.simplefilter("ignore", ConvergenceWarning)


def _mean(values: Sequence[float] | np.ndarray, digits: int = 2) -> str:
    """The mean and its standard error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ({error:.{digits}f})"


def _arrays(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return data.drop(columns="y").to_numpy(), data["y"].to_numpy()


def _net_on_validation(train: pd.DataFrame, validation: pd.DataFrame, test: pd.DataFrame) -> float:
    (x, y), (x_held, y_held), (x_test, y_test) = map(_arrays, (train, validation, test))
    center, mean = x.mean(axis=0), y.mean()
    paths = [
        enet_path(x - center, y - mean, l1_ratio=ratio, eps=1e-4, alphas=40, max_iter=5000)[1]
        for ratio in (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
    ]
    coef = np.hstack(paths)
    best = np.argmin(np.sum(((x_held - center) @ coef + mean - y_held[:, None]) ** 2, axis=0))
    return float(np.mean(((x_test - center) @ coef[:, best] + mean - y_test) ** 2))


def _net_on_folds(train: pd.DataFrame, test: pd.DataFrame, eps: float) -> float:
    net = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9], alphas=15, eps=eps, cv=10, tol=1e-3)
    x_test, y_test = _arrays(test)
    return float(np.mean((net.fit(*_arrays(train)).predict(x_test) - y_test) ** 2))


def _squared_error(train: pd.DataFrame, test: pd.DataFrame, **arguments: object) -> float:
    return float(np.mean((wf.srp("y ~ .", train, **arguments).predict(test) - test["y"]) ** 2))


def examples() -> None:
    """Examples 1 and 3: 50 rows to fit, 50 to tune on and 400 to test."""
    rows = []
    for example, variance, paper in ((1, 1, (2.05, 2.69)), (1, 10, (20, 24.3)), (3, 1, (7.55, 12))):
        ours, net = [], []
        for seed in range(100):
            sim = wf.simulate.srp(example, sigma=variance**0.5, seed=seed)
            more = sim.draw(450, seed)
            ours.append(_squared_error(sim.data, more[50:], validation=more[:50]))
            net.append(_net_on_validation(sim.data, more[:50], more[50:]))
        rows.append([example, variance, _mean(ours), _mean(net), *paper])
    headers = ["example", "noise variance", "srp", "elastic net", "paper: srp", "paper: net"]
    show("Test MSE (standard error), 100 data sets of 50 x 100", headers, rows)


def hidden() -> None:
    """Examples 4 and 5."""
    rows = []
    for example, paper in ((4, (2.65, 3.23)), (5, (2.64, 3.16))):
        ours, net = [], []
        for seed in range(40):
            sim = wf.simulate.srp(example, seed=seed)
            test = sim.draw(500, seed)
            ours.append(_squared_error(sim.data, test, seed=seed))
            net.append(_net_on_folds(sim.data, test, eps=0.05))
        rows.append([example, _mean(ours), _mean(net), *paper])
    headers = ["example", "srp", "elastic net", "paper: srp", "paper: net"]
    show("Test MSE (standard error), 40 data sets of 100 x 5,000", headers, rows)


def _percent_wrong(name: str, train: pd.DataFrame, test: pd.DataFrame, **given: object) -> float:
    return 100 * float(np.mean(wf.sda(f"{name} ~ .", train, **given).predict(test) != test[name]))


def simulations() -> None:
    """Simulations 1 to 4: 150 rows to fit and 1,350 to test."""
    paper = {
        "both": (1.15, 1.31, 0.38, 1.28),
        "within": (3.40, 6.39, 2.0, 2.63),
        "between": (1.06, 1.44, 0.35, 1.20),
    }
    rows = []
    for number in (1, 2, 3, 4):
        errors: dict[str, list[float]] = {variant: [] for variant in paper}
        for seed in range(100):
            sim = wf.simulate.sda(number, seed=seed)
            test = sim.draw(1350, seed)
            for variant, found in errors.items():
                if variant == "both" or seed < 30:
                    given = {"uncorrelated": variant, "seed": seed}
                    found.append(_percent_wrong("y", sim.data, test, **given))
        rows.append([number, *(c for v in paper for c in (_mean(errors[v]), paper[v][number - 1]))])
    headers = ["simulation", *(name for variant in paper for name in (variant, "paper"))]
    show(
        "Test error in % (standard error); 100 data sets for both, 30 for the others", headers, rows
    )


def digits() -> None:
    data, errors = wf.datasets.digits(), []
    for seed in range(20):
        mixed = data.sample(frac=1, random_state=seed)
        errors.append(_percent_wrong("digit", mixed[:450], mixed[450:], seed=seed))
    title = "Digits, test error in % (standard error), 20 splits of 450 and 1,550 rows"
    show(title, ["sda", "paper"], [[_mean(errors), 1.74]])


def khan() -> None:
    train, test = wf.datasets.khan(split=True)
    fits = [wf.sda("tumor ~ .", train, seed=seed) for seed in range(10)]
    wrong = [int((fit.predict(test) != test["tumor"]).sum()) for fit in fits]
    genes = [len(fit.selected) for fit in fits]
    rows = [
        ["wrong of 20", wrong[0], min(wrong), max(wrong)],
        ["genes", genes[0], min(genes), max(genes)],
    ]
    show("Khan, the study's split", ["", "default seed", "least of 10 seeds", "most"], rows)


if __name__ == "__main__":
    main(examples, hidden, simulations, digits, khan)
