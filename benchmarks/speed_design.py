"""The costs around a fit: building the design, importing, and compiling on first use."""

import io
import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from common import main, seconds, show

import widefit as wf
from widefit._design.call import Call

FIRST_CALLS = {
    "sis": "wf.sis('tumor ~ .', khan)",
    "srp": "wf.srp('G0001 ~ . - tumor', khan)",
    "sda": "wf.sda('tumor ~ .', khan)",
    "mass": "wf.mass('tumor ~ .', khan)",
    "patternsearch": "wf.patternsearch('y ~ .', patterns)",
    "rank_features": "wf.rank_features('tumor ~ .', khan)",
}


def design_of(
    formula: str,
    data: Any,
    x: None = None,
    y: None = None,
    missing: str = "drop",
    seed: int = 0,
    n_jobs: None = None,
    progress: bool = False,
) -> Any:
    """All that a method does before it fits."""
    return Call.of(design_of, locals()).design("auto")


def design() -> None:
    made = wf.simulate.sis(n=72, p=7129).data
    frames = {
        "one block": made,
        "from read_csv": pd.read_csv(io.StringIO(made.to_csv(index=False))),
    }
    rows = []
    for name, data in frames.items():
        theirs, ours, fit = (
            formulaic.model_matrix("y ~ .", data),
            design_of("y ~ .", data),
            wf.sis("y ~ .", data),
        )
        assert np.array_equal(theirs.rhs.to_numpy()[:, 1:], ours.sample.x)
        peer = seconds(partial(formulaic.model_matrix, "y ~ .", data), repeats=1, warm=False)
        build, predict = (
            seconds(partial(*call, data), 7) for call in ((design_of, "y ~ ."), (fit.predict,))
        )
        rows.append([name, build, predict, peer, peer / build, peer / predict])
    headers = [
        "frame",
        "design (s)",
        "predict (s)",
        "formulaic (s)",
        "ratio (target 100)",
        "for predict",
    ]
    show("`y ~ .` on 72 x 7,129, with equal values", headers, rows)


def width() -> None:
    rows = []
    for p in (30_000, 100_000, 300_000):
        taken = seconds(partial(design_of, "y ~ .", wf.simulate.sis(n=72, p=p).data))
        rows.append([f"{p:,}", taken, 1e6 * taken / p])
    show("The design by width, at 72 rows", ["columns", "seconds", "microseconds a column"], rows)


def fresh_seconds(setup: str, code: str, **environment: str) -> float:
    """The time of `code` in a new interpreter."""
    script = (
        f"import time\n{setup}\nt = time.perf_counter()\n{code}\nprint(time.perf_counter() - t)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return float(done.stdout)


def imports() -> None:
    codes = ("import pandas", "import widefit", "import widefit; widefit.sis")
    times = [min(fresh_seconds("", code) for _ in range(3)) for code in codes]
    rows = [
        [f"`{code}`", taken, taken / times[0]] for code, taken in zip(codes, times, strict=True)
    ]
    show("Importing", ["statement", "seconds", "over pandas (at most 3)"], rows)


def first_calls() -> None:
    setup = (
        "import widefit as wf; khan = wf.datasets.khan(split=True)[0]; "
        "patterns = wf.simulate.patternsearch(1).data"
    )
    rows = []
    for name, code in FIRST_CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            rows.append([name, *(fresh_seconds(setup, code, NUMBA_CACHE_DIR=cache) for _ in "12")])
    show("The first call in a process", ["method", "after installing (s)", "ever after (s)"], rows)


if __name__ == "__main__":
    main(design, width, imports, first_calls)
