"""Each default at ten times the usual rows, features or classes, and on near copies of features.

A time is flagged if it is over a second, and has grown twice as much as the job needs. Name
methods to run only those.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import seconds, show
from scipy.signal import lfilter

import widefit as wf

_SLACK, _NOTICED = 2.0, 1.0


class Shape(NamedTuple):
    rows: int = 100
    features: int = 2000
    classes: int = 2
    correlation: float = 0.3  # Of neighbouring features.


# Each change, and by what factor it makes the job grow. A ridge needs the products of all pairs of
# rows, and a classifier one fit for each class. Correlation costs iterations, but adds no data.
CHANGES = {
    "rows x 10": (Shape(rows=1000), 100.0),
    "features x 10": (Shape(features=20_000), 10.0),
    "20 classes": (Shape(classes=20), 19.0),
    "200,000 x 50": (Shape(rows=200_000, features=50), 50.0),
    "correlation 0.999": (Shape(correlation=0.999), 2.0),
}
METHODS: dict[str, tuple[Callable[..., Any], str]] = {
    "sis": (wf.sis, "classes"),
    "sis_numeric": (wf.sis, "numeric"),
    "sis_cox": (wf.sis, "survival"),
    "blend": (wf.blend, "classes"),
    "blend_numeric": (wf.blend, "numeric"),
    "blend_cox": (wf.blend, "survival"),
    "sda": (wf.sda, "classes"),
    "srp": (wf.srp, "numeric"),
    "spls": (wf.spls, "numeric"),
    "scca": (wf.scca, "blocks"),
    "mass": (wf.mass, "classes"),
    "rank_features": (wf.rank_features, "classes"),
    "patternsearch": (partial(wf.patternsearch, order=2), "factors"),
}


def draw(shape: Shape, kind: str) -> dict[str, Any]:
    """Ten features carry the signal. For "factors", a fiftieth of the features, cut at zero.

    For "blocks", there are a tenth as many responses as features, and five share the signal.
    """
    rng, rho = np.random.default_rng(0), shape.correlation
    noise = rng.normal(size=(shape.rows, shape.features))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    x = lfilter([1], [1, -rho], noise, axis=1)
    x = (x[:, : shape.features // 50] > 0) * 1.0 if kind == "factors" else x
    signal = x[:, :: x.shape[1] // 10].sum(axis=1)
    latent = signal / signal.std() + rng.normal(size=shape.rows) / 2
    if kind == "blocks":
        responses = rng.normal(size=(shape.rows, shape.features // 10))
        responses[:, :5] += latent[:, None]
        return {"x": x, "y": responses}
    if kind == "survival":
        return {"x": x, "y": wf.Surv(rng.exponential(np.exp(-latent)), rng.random(len(x)) < 0.7)}
    return {
        "x": x,
        "y": latent if kind == "numeric" else pd.qcut(latent, shape.classes).rename_categories(str),
    }


def sweep(name: str) -> list[Any]:
    method, kind = METHODS[name]
    row = [name, usual := seconds(partial(method, **draw(Shape(), kind)), 2)]
    for shape, needed in CHANGES.values():
        if (shape.classes > 2 and kind != "classes") or (
            kind == "factors" and shape.features <= 50
        ):
            row.append("")
            continue
        if kind == "factors" and shape.features > Shape().features:
            needed **= 2  # Every pair of factors is a pattern.
        taken = seconds(partial(method, **draw(shape, kind)), 1, warm=shape.classes > 2)
        flagged = taken > max(_SLACK * needed * usual, _NOTICED)
        row.append(f"{taken / usual:.1f}{' FLAGGED' * flagged}")
    return row


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(METHODS):
        sys.exit(f"No method named {', '.join(unknown)}; choose from {', '.join(METHODS)}.")
    warnings.simplefilter("ignore")
    headers = ["method", "seconds at 100 x 2,000", *CHANGES]
    show("Time over that at the usual size", headers, map(sweep, sys.argv[1:] or METHODS))
