"""The speed and memory of srp and sda, whole tuning included, beside ElasticNetCV."""

import warnings
from functools import partial

import numpy as np
from common import main, peak_bytes, seconds, show
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV

import widefit as wf


def peer() -> None:
    data = wf.simulate.srp(4).data
    x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    ratios = np.arange(1, 10) / 10
    warnings.simplefilter("ignore", ConvergenceWarning)
    net = ElasticNetCV(l1_ratio=ratios, alphas=10, cv=10)
    slow = seconds(partial(net.fit, x, y), repeats=1, warm=False)
    paper = {"tau": [0.01, 0.05, 0.1, 0.5, 1, 5, 10, 50, 100, 500], "lam": ratios}
    rows = [["ElasticNetCV, 9 ratios x 10 alphas x 10 folds", slow, 1]]
    for name, grid in (("default grid", {}), ("the paper's 10 x 9 grid", paper)):
        time = seconds(partial(wf.srp, "y ~ .", data, **grid))
        rows.append([f"srp, {name}, 10 splits", time, slow / time])
    show("Example 4, 100 x 5,000", ["fit", "seconds", "times faster"], rows)


def classes() -> None:
    unit = seconds(partial(wf.srp, "y ~ .", wf.simulate.srp(4).data))
    rows = [["srp, Example 4, 100 x 5,000", unit, 1]]
    for number in (1, 2, 3, 4):
        time = seconds(partial(wf.sda, "y ~ .", wf.simulate.sda(number).data))
        rows.append([f"sda, Simulation {number}, 150 x 500", time, time / unit])
    show("sda beside srp", ["fit", "seconds", "times srp's"], rows)


def growth() -> None:
    rows = []
    for fit, simulate in (
        (wf.srp, partial(wf.simulate.srp, 4)),
        (wf.sda, partial(wf.simulate.sda, 1)),
    ):
        small, large = (simulate(n=100, p=p).data for p in (5000, 55_000))
        short = seconds(partial(fit, "y ~ .", small))
        long = seconds(partial(fit, "y ~ .", large), repeats=2, warm=False)
        memory = peak_bytes(partial(fit, "y ~ .", large)) / (8 * 100 * 55_000)
        rows.append([fit.__name__, short, long, long / short, memory])
    headers = ["fit", "seconds at 5,000", "at 55,000", "ratio", "peak memory / data"]
    show("100 rows, from 5,000 to 55,000 features", headers, rows)


if __name__ == "__main__":
    main(peer, classes, growth)
