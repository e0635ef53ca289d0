"""patternsearch beside liblinear, its scrambles, and its cost on millions of patterns."""

import itertools
import sys
from functools import partial

import numpy as np
import scipy.sparse
from common import main, peak_bytes, seconds, show
from sklearn.linear_model import LogisticRegression

import widefit as wf


def liblinear_path(matrix: scipy.sparse.csr_matrix, y: np.ndarray, lams: np.ndarray) -> None:
    """One L1 fit for each lambda, at scikit-learn's default tolerance."""
    peer = LogisticRegression(solver="liblinear", random_state=0)
    peer.set_params(**({"l1_ratio": 1} if peer.l1_ratio == 0 else {"penalty": "l1"}))
    for lam in lams:
        peer.set_params(C=1 / (lam * len(y))).fit(matrix, y)


def liblinear() -> None:
    """The whole fit against step 1 alone on a ready-made matrix, over the same lambdas' range."""
    rows = []
    for seed in range(3):
        data = wf.simulate.patternsearch(1, 4000, 12, seed=seed).data
        x, y = data.iloc[:, 1:].to_numpy(bool), data["y"].to_numpy()
        patterns = (c for k in range(1, 13) for c in itertools.combinations(range(12), k))
        matrix = scipy.sparse.csr_matrix(np.array([x[:, c].all(axis=1) for c in patterns]).T)
        fit = partial(wf.patternsearch, "y ~ .", data)
        lams = np.geomspace(*fit().tuning["lam"].iloc[[0, -1]], 40)
        ours = seconds(fit, 10)
        peer = seconds(partial(liblinear_path, matrix.astype(float), y, lams), 2, warm=False)
        rows.append((seed, ours, peer, peer / ours))
    headers = ["seed", "widefit, s", "liblinear, s", "ratio"]
    show("4,000 rows, 12 factors, 4,095 patterns", headers, rows)


def scrambles() -> None:
    """The size of the paper's myopia study."""
    fit = wf.patternsearch("y ~ .", wf.simulate.patternsearch(1, 876).data)
    time = seconds(partial(fit.scramble_test, 600), 2, warm=False)
    show("600 scrambles, 876 rows, 7 factors", ["total, s", "each, ms"], [(time, time / 0.6)])


def large() -> None:
    """Planted patterns among millions, at 4,000 rows."""
    cases = [
        (20, 20, {"x1": 1.5, "x2:x9": 1.5, "x4:x12:x17": 2, "x3:x8:x11:x15:x20": 2.5}),
        (200, 3, {"x1": 1.5, "x20:x90": 1.5, "x40:x120:x200": 2}),
        (2000, 2, {"x1": 1.5, "x200:x900": 1.5, "x400:x2000": 2}),
    ]
    rows = []
    for p, order, planted in cases:
        small = wf.simulate.patternsearch(1, 100, p).data
        wf.patternsearch("y ~ .", small, order=order)  # Compiles what the large fit needs.
        sim = wf.simulate.patternsearch(1, 4000, p, patterns=planted)
        work = partial(wf.patternsearch, "y ~ .", sim.data, order=order)
        fit = work()
        found = len(set(fit.selected) & set(sim.truth))
        rows.append(
            (
                p,
                order,
                f"{fit.glance().loc[0, 'n_patterns']:,}",
                f"{found} of {len(sim.truth)}",
                len(fit.selected) - found,
                seconds(work, 1, warm=False),
                peak_bytes(work) / 1e6,
            )
        )
    headers = ["factors", "order", "patterns", "planted found", "false", "seconds", "peak MB"]
    show("Large searches, 4,000 rows", headers, rows)
    if sys.platform == "linux":  # tracemalloc does not see what compiled loops allocate.
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(f"\nPeak of the whole process: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main(liblinear, scrambles, large)
