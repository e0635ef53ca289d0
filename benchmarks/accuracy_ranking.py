"""rank_features beside the figures of Hall, Jin and Miller (2014)."""

import warnings

import numpy as np
import pandas as pd
from common import main, real_data, show
from scipy.stats import norm, rankdata
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline

import widefit as wf

RHOS = (-0.99, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 0.99)
# At n = 100: the means of Table 1, its standard deviations, and the same for Table 2.
TABLES = (
    (0.706, 0.715, 0.718, 0.706, 0.711, 0.707, 0.713, 0.718, 0.708),
    (0.039, 0.012, 0.011, 0.012, 0.012, 0.015, 0.017, 0.025, 0.107),
    (0.713, 0.713, 0.711, 0.713, 0.714, 0.710, 0.714, 0.711, 0.712),
    (0.032, 0.014, 0.015, 0.015, 0.015, 0.016, 0.016, 0.016, 0.053),
)
STUDIES = {"leukemia": "golub", "colon": "alon_colon", "prostate": "singh_prostate_6033"}
SHARES = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.375, 0.5, 0.75, 1.0)
TABLE_4 = {
    ("leukemia", "SVM"): (34.72, 34.61, 6.86, 1.89, 1.67, 1.58, 1.67, 1.64, 1.61, 1.58, 1.53, 1.61),
    ("leukemia", "forest"): (4.58, 3.78, 3.36, 2.97, 2.58, 2.5, 2.22, 2.36, 2.11, 2.22, 2.36, 2.31),
    ("colon", "RDA"): (14.29, 13, 13.13, 13.1, 13.26, 13.19, 13.16, 12.9, 12.87, 13, 12.97, 13),
    ("colon", "forest"): (
        16.58, 15.71, 15.77, 15.74, 15.16, 14.94, 14.94, 15.03, 15.52, 15.58, 16.13, 16.32,
    ),
    ("prostate", "PAM"): (8.82, 8.37, 7.84, 7.16, 7.29, 7.02, 7.1, 7.06, 6.82, 6.82, 7.02, 7.04),
    ("prostate", "forest"): (8, 7.67, 7.73, 8.2, 8.55, 8.9, 9.14, 9.49, 9.67, 9.9, 9.8, 10.24),
}  # fmt: skip
SPLITS = 20


def section53() -> None:
    """The mean of 10 runs, each with 1,000 test rows."""
    paper = {"threshold": (2159, 16.8), "changepoint": (1760, 16.2), "blocks": (39, 32.5)}
    paper |= {50: (), "auto": ()}
    found, aucs = {cut: [] for cut in paper}, []
    for seed in range(10):
        sim = wf.simulate.rank_features("5.3", seed=seed)
        test = sim.draw(1000, seed)
        for cut, runs in found.items():
            fit = wf.rank_features("y ~ .", sim.data, cut=cut)
            runs.append((len(fit.selected), 100 * (fit.predict(test) != test["y"]).mean()))
        aucs.append(fit.misrankings(sim.truth).auc)
    rows = [
        (cut, *np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1)[1], *paper[cut])
        for cut, runs in found.items()
    ]
    headers = ["cut", "features", "error, %", "sd", "paper: features", "paper: error, %"]
    show(f"Section 5.3: AUC {np.mean(aucs):.3f} (paper 0.626)", headers, rows)


def _auc(rho: float, grouped: bool, seed: int) -> float:
    sim = wf.simulate.rank_features("5.2", rho=rho, grouped=grouped, seed=seed)
    return wf.rank_features("y ~ .", sim.data, cut=1).misrankings(sim.truth).auc


def tables() -> None:
    """100 runs for each cell, and 400 where the features are nearly copies."""
    rows = []
    for rho, paper in zip(RHOS, np.transpose(TABLES), strict=True):
        row, runs = [rho], 400 if abs(rho) > 0.9 else 100
        for grouped, (mean, sd) in zip((True, False), paper.reshape(2, 2), strict=True):
            aucs = [_auc(rho, grouped, seed) for seed in range(runs)]
            row += [f"{np.mean(aucs):.3f} ({np.std(aucs, ddof=1):.3f})", f"{mean:.3f} ({sd:.3f})"]
        rows.append(row)
    headers = ["rho", "grouped", "Table 1", "scattered", "Table 2"]
    show("Mean AUC (sd) at n = 100", headers, rows)


def _study(name: str, prepared: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """If `prepared`, raw intensities are clipped and logged, and each array is standardised."""
    data = real_data(STUDIES[name])
    if data is None:
        return None
    x = data.drop(columns=["y", "split"], errors="ignore").to_numpy(float)
    if prepared and name != "prostate":
        x = np.log10(np.clip(x, 100, 16_000) if name == "leukemia" else x)
        x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    return x, pd.factorize(data["y"])[0]


def _wilcoxon_share(x: np.ndarray, y: np.ndarray) -> float:
    """The paper's own recipe: rank sum tests, beside those of 50 scrambles."""
    rng, n, ones = np.random.default_rng(0), len(y), y.sum()
    labels = np.array([y, *(rng.permutation(y) for _ in range(50))])
    z = (labels @ rankdata(x, axis=0) - ones * (n + 1) / 2) / np.sqrt(
        ones * (n - ones) * (n + 1) / 12
    )
    pvalues = 2 * norm.sf(np.abs(z))
    return max(np.mean(pvalues[0] <= t) - np.mean(pvalues[1:] <= t) for t in np.arange(100) / 100)


def shares() -> None:
    """Section 1.2, on the data as they come."""
    rows = []
    for name, paper in (("colon", 16), ("leukemia", 30), ("prostate", 8.5)):
        if study := _study(name, prepared=False):
            share = wf.rank_features(x=study[0], y=study[1], cut=1).share
            rows.append((name, 100 * share, 100 * _wilcoxon_share(*study), paper))
    show("Influential features, %", ["data", "fit.share", "by Wilcoxon tests", "paper"], rows)


def _error(x: np.ndarray, y: np.ndarray, **settings: object) -> float:
    splits = StratifiedShuffleSplit(SPLITS, test_size=1 / 3, random_state=0).split(x, y)
    wrong = [wf.rank_features(x=x[a], y=y[a], **settings).predict(x[b]) != y[b] for a, b in splits]
    return 100 * float(np.mean(wrong))


def table4() -> None:
    """Test error over random splits into two thirds and one third. It takes some minutes."""
    classifiers = {
        "SVM": "svm",
        "forest": "forest",
        "RDA": make_pipeline(PCA(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)),
        "PAM": GridSearchCV(NearestCentroid(), {"shrink_threshold": [None, 1, 2, 3]}, cv=3),
    }
    columns, defaults = {}, []
    warnings.filterwarnings("ignore", module="sklearn")
    for name in STUDIES:
        if study := _study(name, prepared=True):
            for kind in (kind for own, kind in TABLE_4 if own == name):
                columns[f"{name}, {kind}"] = [
                    f"{_error(*study, cut=share, classifier=classifiers[kind]):.1f} ({paper:.1f})"
                    for share, paper in zip(SHARES, TABLE_4[name, kind], strict=True)
                ]
            rules = ("threshold", "changepoint", "blocks")
            defaults.append((name, *(round(_error(*study, cut=cut), 1) for cut in rules)))
    rows = zip(SHARES, *columns.values(), strict=True)
    show(f"Table 4: test error, %, over {SPLITS} splits (the paper's)", ["share", *columns], rows)
    show(
        "The centroid on the same splits", ["data", "threshold", "changepoint", "blocks"], defaults
    )


if __name__ == "__main__":
    main(section53, tables, shares, table4)
