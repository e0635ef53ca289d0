"""How the time of srp, sda, spls, mass and patternsearch grows, ten times past the usual size.

A step is flagged if it costs over twice what the job needs: time in proportion to the rows, the
features, the patterns, and one fewer than the classes.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import main, show

import widefit as wf

USUAL = {"n": 100, "p": 2000, "classes": 3, "rho": 0.0}
# The change, and the most that it should multiply the time by.
STEPS: dict[str, tuple[dict[str, Any], float]] = {
    "1,000 rows": ({"n": 1000}, 10),
    "20,000 features": ({"p": 20_000}, 10),
    "30 classes in 300 rows": ({"classes": 30, "n": 300}, 3 * 29 / 2),
    "correlation 0.95": ({"rho": 0.95}, 1),
    "200,000 x 50": ({"n": 200_000, "p": 50}, 50),
}


def _table(n: int, p: int, classes: int, rho: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features with a common factor; classes that shift twenty of them; and a number likewise."""
    rng = np.random.default_rng(0)
    codes = np.arange(n) % classes
    x = np.sqrt(1 - rho) * rng.normal(size=(n, p)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    x[:, :20] += 0.5 * rng.normal(size=(classes, 20))[codes]
    return (
        x,
        np.char.add("class ", codes.astype(str)),
        x[:, :20] @ np.resize([1, -1], 20) + rng.normal(size=n),
    )


def _seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _row(name: str, step: str, seconds: float, usual: float, needed: float) -> list[Any]:
    return [name, step, seconds, seconds / usual, "slow" * (seconds > 2 * needed * usual)]


def _sweep(method: Callable[..., Any], classes: bool) -> None:
    def run(**changes: Any) -> float:
        x, labels, numbers = _table(**USUAL | changes)
        return _seconds(partial(method, x=x, y=labels if classes else numbers))

    run()
    usual = run()
    rows = [_row(method.__name__, "100 x 2,000", usual, usual, 1)]
    for step, (changes, needed) in STEPS.items():
        if classes or "classes" not in changes:
            rows.append(_row(method.__name__, step, run(**changes), usual, needed))
    show(method.__name__, ["method", "table", "seconds", "times the usual", "flag"], rows)


def srp() -> None:
    _sweep(wf.srp, classes=False)


def spls() -> None:
    _sweep(wf.spls, classes=False)


def sda() -> None:
    _sweep(wf.sda, classes=True)


def mass() -> None:
    _sweep(wf.mass, classes=True)


def patternsearch() -> None:
    def run(n: int = 2000, p: int = 20, rho: float = 0.0, keep: bool = False) -> float:
        x, _, numbers = _table(n, max(p, 20), 2, rho)
        risks = (x[:, :p] > 0).astype(float)
        y = 2 * risks[:, 0] * risks[:, 1] + np.random.default_rng(1).logistic(size=n) > 1
        given = {"x": np.c_[numbers, risks], "keep": "x1"} if keep else {"x": risks}
        return _seconds(partial(wf.patternsearch, y=y, order=2, **given))

    run()
    usual = run()
    steps: dict[str, tuple[dict[str, Any], float]] = {
        "2,000 x 20, order 2": ({}, 1),
        "20,000 rows": ({"n": 20_000}, 10),
        "200 factors": ({"p": 200}, 100),
        "correlation 0.95": ({"rho": 0.95}, 1),
        "a continuous covariate": ({"keep": True}, 1),
    }
    rows = [
        _row("patternsearch", k, run(**given), usual, most) for k, (given, most) in steps.items()
    ]
    show("patternsearch", ["method", "table", "seconds", "times the usual", "flag"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wf.WidefitWarning)
    main(srp, spls, sda, mass, patternsearch)
