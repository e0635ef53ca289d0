"""Speed and memory of `mass`. Run `python benchmarks/speed_mass.py [search] [cores] [memory]`."""

import warnings
from functools import partial

import numpy as np
from common import main, peak_bytes, seconds, show
from sklearn.linear_model import LogisticRegression, lars_path

import widefit as wf

ROWS, FEATURES, COMPONENTS, ITERATIONS = 150, 60, 30, 500


def table(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p))
    return x, (x[:, :10].sum(axis=1) + rng.logistic(size=n) > 0).astype(int)


def search_on_lars_path(x: np.ndarray, y: np.ndarray) -> LogisticRegression:
    """The same search in vectorised NumPy, with scikit-learn's LAR."""
    rng = np.random.default_rng(0)
    x, target = x - x.mean(axis=0), y - y.mean()
    kept, sparsity = np.empty((FEATURES, 0)), 0.5
    for size in np.linspace(ROWS // 2, 2 * COMPONENTS, ITERATIONS).round().astype(int):
        shape = (FEATURES, size - kept.shape[1])
        zeros = rng.beta(5, 5 * (1 - sparsity) / sparsity, shape[1])
        new = rng.standard_normal(shape) * (rng.random(shape) >= zeros)
        empty = np.flatnonzero(~new.any(axis=0))
        new[rng.integers(FEATURES, size=len(empty)), empty] = 1.0
        pool = np.hstack([kept, new / np.linalg.norm(new, axis=0)])
        z = x @ pool
        z /= np.linalg.norm(z, axis=0)
        active = lars_path(z, target, method="lar", max_iter=COMPONENTS, return_path=False)[1]
        kept = pool[:, list(dict.fromkeys([*active, *range(COMPONENTS)]))[:COMPONENTS]]
        sparsity = float(np.clip(np.mean(kept == 0), 0.01, 0.99))
    z = x @ kept
    return LogisticRegression().fit(z / z.std(axis=0), y)


def search() -> None:
    x, y = table(ROWS, FEATURES)
    ours = seconds(partial(wf.mass, x=x, y=y, components=COMPONENTS, searches=1), repeats=9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # lars_path complains of nearly collinear directions.
        peer = seconds(partial(search_on_lars_path, x, y))
    title = f"One search, {ROWS} x {FEATURES}, {COMPONENTS} components, {ITERATIONS} iterations"
    show(title, ["mass (s)", "on lars_path (s)", "ratio"], [[ours, peer, peer / ours]])


def cores() -> None:
    x, y = table(ROWS, FEATURES)
    fit = partial(wf.mass, x=x, y=y, components=COMPONENTS, searches=10)
    fit(n_jobs=2)
    # In turn, so that a drift in the machine's speed falls on both alike.
    times = [[seconds(partial(fit, n_jobs=n), 1, warm=False) for n in (1, 2)] for _ in range(21)]
    one, two = np.median(times, axis=0)
    headers = ["one core (s)", "two cores (s)", "ratio"]
    show("Ten such searches, median of 21", headers, [[one, two, one / two]])


def memory() -> None:
    x, y = table(200, 12_000)
    rows = []
    for reduce in ("pca-sis", "pca", "sis"):
        fit = partial(wf.mass, x=x, y=y, reduce=reduce)
        rows.append([reduce, seconds(fit), peak_bytes(fit) / 1e6])
    title = (
        f"A whole fit at 200 x 12,000. The data are {x.nbytes / 1e6:.0f} MB; a features by "
        f"features matrix would be {8 * x.shape[1] ** 2 / 1e6:,.0f} MB"
    )
    show(title, ["reduce", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    main(search, cores, memory)
