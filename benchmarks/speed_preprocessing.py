"""What `preprocess="auto"` costs: time on the real sets, and memory on sparse counts."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse
from common import main, peak_bytes, seconds, show
from real_sets import DEFAULTS, RealSet, catalogue
from scipy.stats import gmean

import widefit as wf

_METHODS = ("blend", "sis", "sda", "srp", "rank_features", "mass")


def times() -> None:
    warnings.simplefilter("ignore")
    for folder in ("raw", "real"):
        if (sets := catalogue(folder)) is None:
            continue
        ratios: dict[str, dict[str, float]] = {method: {} for method in _METHODS}
        for name, task in sets["task"].items():
            arguments = RealSet.read(name, task, folder).training(0)
            for method in (method for method in _METHODS if task in DEFAULTS[method][1]):
                fit = partial(DEFAULTS[method][0], **arguments)
                auto, none = (
                    seconds(partial(fit, preprocess=p), 2, False) for p in ("auto", "none")
                )
                ratios[method][name] = auto / none
        table = pd.DataFrame(ratios)
        rows = [(k, gmean(own.dropna()), own.max(), own.idxmax()) for k, own in table.items()]
        show(f'{folder}: "auto" over "none"', ["method", "geometric mean", "worst", "on"], rows)


def cells(n: int = 50_000, p: int = 20_000, share: float = 0.05) -> tuple:
    """Skewed counts at uneven depths, and two types of cell that differ in 20 genes."""
    rng = np.random.default_rng(0)
    kind, depth, rows, values = rng.random(n) < 0.3, rng.lognormal(0, 0.5, n), [], []
    for j, rate in enumerate(rng.lognormal(np.log(share) - 0.5, 1, p)):
        mean = 1.08 * rate * depth / depth.mean() * (1 + kind * (j < 20))
        rows.append(np.flatnonzero(rng.random(n) < -np.expm1(-mean)).astype(np.int32))
        values.append((1 + rng.poisson(mean[rows[-1]] + 0.3)).astype(np.float32))
    edges = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return scipy.sparse.csc_array((np.concatenate(values), np.concatenate(rows), edges)), kind


def memory() -> None:
    (x, y), rows = cells(), []
    held = x.data.nbytes + x.indices.nbytes
    for method in (wf.sis, wf.blend):
        for steps in ("none", "auto"):
            start = time.perf_counter()
            peak = peak_bytes(partial(method, x=x, y=y, preprocess=steps))
            rows.append((method.__name__, steps, peak / held, time.perf_counter() - start))
    title = f"{x.shape[0]:,} x {x.shape[1]:,} counts, {x.nnz:,} nonzero, in {held / 1e6:,.0f} MB"
    show(title, ["method", "preprocess", "further memory, over the matrix's", "seconds"], rows)


if __name__ == "__main__":
    main(times, memory)
