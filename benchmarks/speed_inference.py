"""The time of `signals()`, beside that of a cross-validated `sis` on the same data."""

import numpy as np
from common import main, seconds, show

import widefit as wf


def signals() -> None:
    """800 x 10,000, with five effects among features that are correlated in runs of ten."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((800, 1000)).repeat(10, axis=1) + rng.normal(0, 0.3, (800, 10_000))
    link = 0.3 * x[:, 5::2000].sum(axis=1)
    responses = {
        "gaussian": link + rng.standard_normal(800),
        "binomial": link > rng.standard_normal(800),
        "poisson": rng.poisson(np.exp(link)),
        "cox": wf.Surv(rng.exponential(np.exp(-link)), rng.random(800) < 0.7),
    }
    rows = []
    for family, y in responses.items():
        fit = wf.sis(x=x, y=y, family=family, tune="cv")
        ours, peer = seconds(fit.signals), seconds(fit.update, repeats=1, warm=False)
        rows.append([family, ours, peer, ours / peer])
    show("Seconds at 800 x 10,000", ["family", "signals()", "sis(tune='cv')", "ratio"], rows)


if __name__ == "__main__":
    main(signals)
