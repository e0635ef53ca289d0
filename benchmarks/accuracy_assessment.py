"""Whether cross-validation and the scramble test are honest on noise, and alert on real data."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from accuracy_sis import repeated
from common import main, show
from scipy.stats import chisquare

import widefit as wf

NULL_SETS = 200
SMALL_MASS = {"iterations": 50, "searches": 2}
# For each case: the method, the kind of response, and any further arguments.
CASES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "sis, gaussian": ("sis", "numeric", {}),
    "sis, binomial": ("sis", "two", {}),
    "sis, binomial (ebic)": ("sis", "two", {"tune": "ebic"}),
    "sis, multinomial": ("sis", "three", {"tune": "ebic"}),
    "sis, poisson": ("sis", "counts", {"family": "poisson"}),
    "sis, hinge": ("sis", "two", {"family": "hinge", "tune": "ebic"}),
    "sis, exponential": ("sis", "two", {"family": "exponential", "tune": "ebic"}),
    "sis, lad": ("sis", "numeric", {"family": "lad"}),
    "sis, huber": ("sis", "numeric", {"family": "huber"}),
    "sis, cox": ("sis", "survival", {}),
    "srp": ("srp", "numeric", {"splits": 3}),
    "sda": ("sda", "two", {"splits": 3}),
    "spls": ("spls", "numeric", {"components": 1}),
    "scca": ("scca", "numeric", {"components": 1}),
    "mass": ("mass", "two", SMALL_MASS),
    "patternsearch": ("patternsearch", "two", {}),
    "rank_features": ("rank_features", "two", {}),
}
RISKS = "death ~ I(age > 50) + sex + race + I(smokeyrs > 25) + I(school < 9) + bronch + asthma"


def noise_response(kind: str, n: int, rng: np.random.Generator) -> Any:
    if kind == "survival":
        return wf.Surv(rng.exponential(size=n), rng.random(n) < 0.7)
    if kind in ("two", "three"):
        return pd.Categorical(np.arange(n) % (2 if kind == "two" else 3))
    return rng.poisson(3, n) if kind == "counts" else rng.normal(size=n)


def null_pvalues(seed: int, name: str) -> tuple[float, float]:
    method, kind, options = CASES[name]
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, (300, 6)) if method == "patternsearch" else rng.normal(size=(40, 100))
    fit = getattr(wf, method)(x=x, y=noise_response(kind, len(x), rng), seed=seed, **options)
    test = fit.scramble_test(19)
    return test.pvalue, min(test.terms["pvalue"], default=1.0)


def calibration() -> None:
    rows = []
    for name in CASES:
        whole, term = repeated(null_pvalues, name, runs=NULL_SETS).T
        fifths = np.bincount((np.round(whole * 20).astype(int) - 1) // 4, minlength=5)
        rows.append(
            [
                name,
                100 * np.mean(whole <= 0.05),
                chisquare(fifths).pvalue,
                100 * np.mean(term <= 0.05),
            ]
        )
    headers = ["method", "rejects at 5%, %", "p-value of uniformity", "any term at 5%, %"]
    show(f"Scramble tests on {NULL_SETS} sets of pure noise", headers, rows)


def noise_errors(seed: int, method: str) -> tuple[float, float]:
    """The cross-validated error of the whole procedure, and after choosing features on all rows."""
    x, y = np.random.default_rng(seed).normal(size=(60, 5000)), np.arange(60) % 2
    options: dict[str, Any] = {}
    if method == "patternsearch":
        x, options = (x > 0) * 1.0, {"order": 1}
    gaps = np.abs(x[y == 1].mean(axis=0) - x[y == 0].mean(axis=0)) / x.std(axis=0)
    leaked = x[:, np.argsort(-gaps)[:50]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WidefitWarning)
        fits = [getattr(wf, method)(x=part, y=y, seed=seed, **options) for part in (x, leaked)]
    honest, leaky = (wf.cross_validate(fit).metrics.loc["error", "mean"] for fit in fits)
    return honest, leaky


def leakage() -> None:
    rows = []
    for method in ("sis", "sda", "mass", "patternsearch", "rank_features"):
        errors = repeated(noise_errors, method, runs=20)
        rows.append(
            [method, errors[:, 0].mean(), errors[:, 0].std(ddof=1) / 20**0.5, errors[:, 1].mean()]
        )
    headers = ["method", "`cross_validate`", "standard error", "best 50 chosen on all rows first"]
    show("Cross-validated error on pure noise, 60 x 5,000, 20 sets", headers, rows)


def power() -> None:
    khan, nhefs, rows = wf.datasets.khan(split=True)[0], wf.datasets.nhefs(), []
    for method in ("sis", "sda", "mass", "rank_features", "patternsearch"):
        function = getattr(wf, method)
        options = {"standardize": True, **SMALL_MASS} if method == "mass" else {}
        fits = [
            None if method == "patternsearch" else function("tumor ~ .", khan, **options),
            function(RISKS, nhefs, **options),
        ]
        rows.append(
            [method, *("" if f is None else f.scramble_test(n_jobs=-1).pvalue for f in fits)]
        )
    show(
        "Scramble p-values on real data; 0.01 is the smallest possible",
        ["method", "Khan", "NHEFS"],
        rows,
    )


if __name__ == "__main__":
    main(calibration, leakage, power)
