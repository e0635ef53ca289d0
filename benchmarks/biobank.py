"""Three methods on a .bed of 50,000 x 500,000 with planted effects, and what more workers gain.

The file takes 6 GB in build/, or in the folder `WIDEFIT_SCRATCH`. Memory is read from /proc.
"""

import re
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import genotypes
import joblib
from common import main, show

import widefit as wf

ROWS, SNPS = 50_000, 500_000
FITS = {
    "rank_features(cut=100)": partial(wf.rank_features, cut=100),
    "rank_features": wf.rank_features,
    "sis": wf.sis,
    "blend(size=25)": partial(wf.blend, size=25),
}
HEADERS = [
    "call",
    "cores",
    "wall (s)",
    "CPU (s)",
    "peak GB beyond the file",
    "selected",
    "of 20 planted",
]


def own_bytes() -> int:
    """This process's resident memory, less the pages of files."""
    return 1024 * int(re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measured(work: Callable[[], Any]) -> tuple[Any, float, float, float]:
    """The result, the wall and CPU seconds, and the peak of `own_bytes` in GB."""
    done, seen = threading.Event(), [own_bytes()]

    def watch() -> None:
        while not done.wait(0.05):
            seen.append(own_bytes())

    threading.Thread(target=watch, daemon=True).start()
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    done.set()
    return result, time.perf_counter() - wall, time.process_time() - cpu, max(seen) / 1e9


def arguments(name: str = "biobank", n: int = ROWS, p: int = SNPS) -> dict[str, Any]:
    path, subjects = genotypes.simulated(name, n, p)
    return {"x": path, "y": subjects["case"].to_numpy()}


def run(name: str, cores: int) -> None:
    FITS[name](**arguments("small", 400, 200))  # Any compiling is not timed.
    fit, *costs = measured(partial(FITS[name], **arguments(), n_jobs=cores))
    found = genotypes.planted_among(fit.selected, SNPS)
    show(f"{ROWS:,} x {SNPS:,}", HEADERS, [[f"`{name}`", cores, *costs, len(fit.selected), found]])


def rank_features() -> None:
    run("rank_features(cut=100)", 1)
    run("rank_features", 1)


def sis() -> None:
    run("sis", 1)


def blend() -> None:
    run("blend(size=25)", 1)


def two_cores() -> None:
    for name in FITS:
        run(name, 2)


def cluster() -> None:
    """A cluster shares out whole refits, each of which reads the file for itself."""
    from dask.distributed import Client

    fit = FITS["rank_features(cut=100)"](**arguments())
    alone = measured(partial(fit.stability, 4, n_jobs=1))[1]
    client = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with client, joblib.parallel_config(backend="dask"):
        shared = measured(partial(fit.stability, 4, n_jobs=-1))[1]
    headers = ["one process (s)", "two Dask workers, with their start (s)", "gain"]
    show("`stability(4)` of `rank_features`", headers, [[alone, shared, alone / shared]])


if __name__ == "__main__":
    main(rank_features, sis, blend, two_cores, cluster)
