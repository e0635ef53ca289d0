"""Large data and starting up, beside PLINK 2 and the first release, on one core.

The simulated fileset and the release are kept in build/, or in the folder `WIDEFIT_SCRATCH`.
"""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import genotypes
import numpy as np
import pandas as pd
from common import main, peak_bytes, seconds, show

import widefit as wf

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a191b4c"
REPEATS = 3  # The best of so many runs counts, for a fileset.
SHARE_WITH_COVARIATES = 10  # PLINK 2 is timed on one SNP in so many, as its time is linear in them.

SPARSE = """
x = scipy.sparse.random(5000, 99_995, 0.002, "csc", random_state=rng)
x = scipy.sparse.hstack([scipy.sparse.random(5000, 5, 0.1, random_state=rng), x], "csc")
number = x[:, :5] @ np.array([3.0, -3, 3, -3, 3]) + rng.normal(size=5000)
"""
TALL = """
x = rng.normal(size=(200_000, 50))
number = x[:, :5] @ np.array([1, -1, 0.5, -0.5, 0.2]) + rng.normal(size=200_000)
"""
FIT = """
import time, numpy as np, scipy.sparse, widefit as wf
rng = np.random.default_rng(0)
{data}
y = number > 0 if "{method}" in ("rank_features", "sda") else number
wf.{method}(x=x[:300, :50], y=y[:300])
wall, cpu = time.perf_counter(), time.process_time()
wf.{method}(x=x, y=y)
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
FIRST_FIT = """
import time
wall, cpu = time.perf_counter(), time.process_time()
import widefit as wf
wf.sis("y ~ .", wf.simulate.sis(3, "binomial", n=100).data)
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


def release() -> Path | None:
    """The first release's source, from this repository's history."""
    folder = genotypes.SCRATCH / RELEASE
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            print(f"Skipped: the commit {RELEASE} is not here.")
            return None
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder / "src"


def fresh(source: Path, script: str) -> tuple[float, float]:
    """The wall and CPU seconds that a script reports, in a new process that imports this source."""
    settings = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    settings.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=settings, capture_output=True, check=True)
    wall, cpu = map(float, done.stdout.split())
    return wall, cpu


def beside_release(title: str, data: str, targets: dict[str, int]) -> None:
    if (old := release()) is None:
        return
    rows = []
    for method, target in targets.items():
        script = FIT.format(data=data, method=method)
        (ours, our_cpu), (theirs, their_cpu) = fresh(ROOT / "src", script), fresh(old, script)
        rows.append([f"`{method}`", ours, theirs, theirs / ours, their_cpu / our_cpu, target])
    show(title, ["method", "now (s)", "release (s)", "ratio", "in CPU time", "target"], rows)


def sparse() -> None:
    beside_release("Sparse, 5,000 x 100,000", SPARSE, {"sis": 10, "rank_features": 10})


def tall() -> None:
    beside_release("Tall, 200,000 x 50", TALL, {"sis": 3, "rank_features": 3})


def tall_projections() -> None:
    beside_release("Tall, 200,000 x 50", TALL, {"srp": 3, "sda": 10})


def starting() -> None:
    if (old := release()) is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder) / name for name in ("now", "release")]
        for source, copy in zip((ROOT / "src", old), copies, strict=True):
            shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
            compileall.compile_dir(copy, quiet=1)  # As pip does.
        first, *later = ([fresh(copy, FIRST_FIT) for copy in copies] for _ in range(4))
    rows = []
    for name, (ours, theirs) in (
        ("after installing", first),
        ("later", map(min, zip(*later, strict=True))),
    ):
        rows.append([name, ours[0], theirs[0], ours[0] / theirs[0], ours[1] / theirs[1], 0.7])
    headers = ["process", "now (s)", "release (s)", "ratio", "in CPU time", "target"]
    show("The first `sis`, with all imports", headers, rows)


def plink_seconds(path: Path, *options: str) -> tuple[float, float]:
    """The wall and CPU seconds of `plink2 --glm`; NaN if it is absent."""
    if shutil.which("plink2") is None:
        print("Skipped PLINK 2: plink2 is not installed.")
        return float("nan"), float("nan")
    with tempfile.TemporaryDirectory() as folder:
        command = ["plink2", "--bfile", str(path.with_suffix("")), "--out", f"{folder}/out"]
        command += ["--threads", "1", "--memory", "2000", "--glm", *options]
        wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, capture_output=True, check=True)
        wall = time.perf_counter() - wall
        return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def beside_plink(title: str, peer: tuple[float, float], fits: dict) -> None:
    rows = []
    for name, (work, target) in fits.items():
        found, cpu = genotypes.planted_among(work().selected, 100_000), time.process_time()
        ours = seconds(work, REPEATS, warm=False)
        ratios = peer[0] / ours, REPEATS * peer[1] / (time.process_time() - cpu)
        rows.append([f"`{name}`", found, ours, peer[0], *ratios, target])
    headers = ["call", "planted SNPs of 20", "seconds", "PLINK 2 (s)", "ratio", "in CPU time"]
    show(title, [*headers, "target"], rows)


def fileset() -> None:
    path, subjects = genotypes.simulated("mid", 10_000, 100_000)
    y = subjects["case"].to_numpy()
    fits = {
        "rank_features(cut=100)": (lambda: wf.rank_features(x=path, y=y, cut=100), 30),
        "sis": (lambda: wf.sis(x=path, y=y), 4),
    }
    peer = min(plink_seconds(path, "allow-no-covars") for _ in range(REPEATS))
    beside_plink("A .bed of 10,000 x 100,000", peer, fits)


def chromosomes() -> None:
    path, subjects = genotypes.simulated("mid", 10_000, 100_000)
    y, rows = subjects["case"].to_numpy(), []
    lines, body = path.with_suffix(".bim").read_text().splitlines(True), path.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        parts, edges = (
            [Path(folder, f"{k}.bed") for k in range(22)],
            np.linspace(0, 100_000, 23, dtype=int),
        )
        for part, start, stop in zip(parts, edges, edges[1:], strict=False):
            part.write_bytes(body[:3] + body[3 + 2500 * start : 3 + 2500 * stop])
            part.with_suffix(".bim").write_text("".join(lines[start:stop]))
            shutil.copy(path.with_suffix(".fam"), part.with_suffix(".fam"))
        for name, fit in (
            ("rank_features(cut=100)", partial(wf.rank_features, cut=100)),
            ("sis", wf.sis),
        ):
            works = [partial(fit, x=x, y=y) for x in (parts, path)]
            costs = [[seconds(work, REPEATS), peak_bytes(work)] for work in works]
            rows.append([f"`{name}`", *np.divide(*costs)])
    show("22 filesets, over the merged one", ["call", "time", "memory"], rows)


def covariates() -> None:
    path, subjects = genotypes.simulated("mid", 10_000, 100_000)
    names = [f"c{k}" for k in range(1, genotypes.COVARIATES + 1)]
    with tempfile.TemporaryDirectory() as folder:
        table = pd.concat([subjects["IID"].rename("#FID"), subjects[["IID", *names]]], axis=1)
        table.to_csv(f"{folder}/covariates.txt", sep="\t", index=False)
        options = "--covar", f"{folder}/covariates.txt"
        some = "--thin-count", str(100_000 // SHARE_WITH_COVARIATES)
        wall, cpu = min(plink_seconds(path, "hide-covar", *options, *some) for _ in range(REPEATS))
    formula = "case ~ . + " + " + ".join(names)

    def work() -> wf.RankingFit:
        return wf.rank_features(formula, subjects, x=path, keep=names, cut=100)

    title = (
        f"The same with ten covariates (PLINK 2 is timed on 1/{SHARE_WITH_COVARIATES} of the SNPs)"
    )
    peer = SHARE_WITH_COVARIATES * wall, SHARE_WITH_COVARIATES * cpu
    beside_plink(title, peer, {"rank_features(cut=100)": (work, 50)})


if __name__ == "__main__":
    main(fileset, chromosomes, covariates, sparse, tall, tall_projections, starting)
