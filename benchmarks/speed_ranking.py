"""rank_features beside a loop over statsmodels, on genotypes, and as the width grows."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import main, peak_bytes, seconds, show

import widefit as wf

SUBJECTS, SNPS = 3606, 300_900


def logit_loop(x: np.ndarray, y: np.ndarray) -> None:
    from statsmodels.api import Logit

    regressors = np.ones((len(y), 2))
    for column in x.T:
        regressors[:, 1] = column
        _ = Logit(y, regressors).fit(disp=0).llf


def statsmodels() -> None:
    """The whole fit from a formula, against the bare marginal fits."""
    data = wf.simulate.rank_features(n=400).data
    x, y = data.iloc[:, 1:].to_numpy(), data["y"].to_numpy()
    logit_loop(x[:, :10], y)
    peer, rows = seconds(partial(logit_loop, x, y), 1, warm=False), []
    for cut in (100, 2000, "auto", "threshold", "changepoint", "blocks"):
        ours = seconds(partial(wf.rank_features, "y ~ .", data, cut=cut), 5)
        rows.append((cut, ours, peer, peer / ours))
    show("400 x 10,000", ["cut", "widefit, s", "statsmodels.Logit loop, s", "ratio"], rows)


def _genotypes(p: int, order: str) -> tuple[np.ndarray, np.ndarray]:
    """Minor allele frequencies from 0.05 to 0.5, and the class sizes of the paper's SNP study."""
    rng = np.random.default_rng(0)
    x = np.empty((SUBJECTS, p), dtype=np.int8, order=order)
    for start in range(0, p, 5000):
        part = x[:, start : start + 5000]
        bar = rng.integers(13, 128, part.shape[1], dtype=np.uint8)
        size = (2, *part.shape) if order == "C" else (2, *part.shape[::-1])
        draws = rng.bit_generator.random_raw(-(-2 * part.size // 8)).view(np.uint8)
        draws = draws[: 2 * part.size].reshape(size)
        copies = ((draws if order == "C" else draws.transpose(0, 2, 1)) < bar).view(np.int8)
        part[:] = copies[0] + copies[1]
    return x, rng.permutation(np.arange(SUBJECTS) < 1618)


def genotypes() -> None:
    """The size of the paper's SNP study, as bytes in memory."""
    rows = []
    for order in "CF":
        x, y = _genotypes(SNPS, order)
        peer = seconds(partial(x.sum, axis=0), 2, warm=False)
        wf.rank_features(x=x[:, :100], y=y)
        for cut in (1000, "threshold"):
            fit = partial(wf.rank_features, x=x, y=y, cut=cut)
            ours = seconds(fit, 2 if cut == 1000 else 1, warm=False)
            rows.append((order, cut, ours, peer, ours / peer, peak_bytes(fit) / 1e9))
    headers = ["order", "cut", "widefit, s", "x.sum(axis=0), s", "ratio", "GB beyond the data"]
    show(f"{SUBJECTS:,} x {SNPS:,} int8", headers, rows)


def width() -> None:
    """Ten times the features."""
    rng, rows = np.random.default_rng(0), []
    kinds = {
        "float64, 400 rows": (rng.standard_normal((400, 100_000)), np.arange(400) % 2),
        f"int8, {SUBJECTS:,} rows": _genotypes(SNPS, "C"),
    }
    for kind, (x, y) in kinds.items():
        narrow = x[:, : x.shape[1] // 10].copy()
        times = [seconds(partial(wf.rank_features, x=a, y=y, cut=100)) for a in (narrow, x)]
        rows.append((kind, narrow.shape[1], *times, times[1] / times[0]))
    show("Growth with width", ["data", "p", "at p, s", "at 10 p, s", "ratio"], rows)


def plink() -> None:
    """The same study from a .bed file with one call in 200 missing, beside reading the file."""
    from bed_reader import open_bed, to_bed

    x, y = _genotypes(SNPS, "F")
    x.T.reshape(-1)[np.random.default_rng(1).integers(x.size, size=x.size // 200)] = -127
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.bed"
        to_bed(path, x)
        wf.rank_features(x=np.maximum(x[:, :100], 0), y=y)
        del x
        peer = seconds(lambda: open_bed(path, num_threads=1).read(dtype="int8"), 1, warm=False)
        fit = partial(wf.rank_features, x=path, y=y, cut=1000)
        ours = seconds(fit, 1, warm=False)
        row = (ours, peer, ours / peer, peak_bytes(fit) / 1e9)
    headers = ["widefit, s", "bed-reader's read alone, s", "ratio", "GB"]
    show(f"{SUBJECTS:,} x {SNPS:,} PLINK file, cut=1000", headers, [row])


if __name__ == "__main__":
    main(statsmodels, genotypes, width, plink)
