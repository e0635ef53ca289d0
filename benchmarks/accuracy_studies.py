"""Whether the methods and the scramble test hold with covariates, offsets, subjects and weights."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from accuracy_sis import repeated
from common import DATA, main, show
from scipy.stats import chi2

import widefit as wf

ROWS, FEATURES, SCRAMBLES = 100, 20, 19
Study = dict[str, Any]


def covariate(rng: np.random.Generator, z: float = 0.0) -> Study:
    """Age explains 90% of the response's variance, and half of each feature's."""
    age, own = rng.normal(size=ROWS), rng.normal(size=(ROWS, FEATURES))
    y = 3 * age + z / np.sqrt(ROWS) * own[:, 0] + rng.normal(size=ROWS)
    return {"x": np.column_stack([age, age[:, None] + own]), "y": y, "keep": "x1"}


def covariate_of_counts(rng: np.random.Generator, z: float = 0.0) -> Study:
    """The same features, and counts whose rate rises e-fold with each deviation of age."""
    study = covariate(rng)
    age, first = study["x"][:, :2].T
    rate, own = np.exp(1.5 + age), first - age
    y = rng.poisson(rate * np.exp(z * own / np.sqrt(rate @ own**2)))
    return study | {"y": y, "family": "poisson"}


def covariate_of_classes(rng: np.random.Generator, z: float = 0.0) -> Study:
    """Twice the rows, and log odds that rise by 1.5 with each deviation of age."""
    age, own = rng.normal(size=2 * ROWS), rng.normal(size=(2 * ROWS, FEATURES))
    # This slope gives the likelihood ratio a root of about z, near 6.
    y = rng.logistic(size=2 * ROWS) < 1.5 * age + 0.21 * z * own[:, 0]
    return {"x": np.column_stack([age, age[:, None] + own]), "y": y, "keep": "x1"}


def ancestry(rng: np.random.Generator, z: float = 0.0) -> Study:
    """Three covariates, each of which drives the response and 200 features."""
    axes, own = rng.normal(size=(ROWS, 3)), rng.normal(size=(ROWS, 200))
    x = np.column_stack([axes, own + axes @ rng.normal(size=(3, 200))])
    y = axes.sum(axis=1) + z / np.sqrt(ROWS) * own[:, 0] + rng.normal(size=ROWS)
    return {"x": x, "y": y, "keep": ["x1", "x2", "x3"]}


def exposures(rng: np.random.Generator, z: float = 0.0) -> Study:
    """Overdispersed counts, and features whose variance grows with the exposure. No effect."""
    exposure = np.exp(1.2 * rng.normal(size=ROWS))
    data = pd.DataFrame(rng.normal(size=(ROWS, FEATURES)) * np.sqrt(exposure)[:, None])
    y = rng.poisson(5 * exposure * rng.gamma(2, 0.5, ROWS))
    data = data.add_prefix("x").assign(y=y, t=exposure)
    return {"formula": "y ~ . - t + offset(log(t))", "data": data, "family": "poisson"}


def subjects(rng: np.random.Generator, z: float = 0.0) -> Study:
    """40 subjects of one to six similar rows, with one response each."""
    who = np.repeat(np.arange(40), rng.integers(1, 7, 40))
    own = rng.normal(size=(40, FEATURES))
    x = own[who] + rng.normal(size=(len(who), FEATURES)) / 3
    return {"x": x, "y": (z / np.sqrt(40) * own[:, 0] + rng.normal(size=40))[who], "groups": who}


def visits(rng: np.random.Generator, z: float = 0.0) -> Study:
    """25 subjects of four rows, whose response and features each have a level of their own."""
    who, own = np.arange(ROWS) // 4, rng.normal(size=(ROWS, FEATURES))
    x = rng.normal(size=(25, FEATURES))[who] / 2 + own
    y = rng.normal(size=25)[who] / 2 + z / np.sqrt(75) * own[:, 0] + rng.normal(size=ROWS)
    return {"x": x, "y": y, "groups": who}


def weights(rng: np.random.Generator, z: float = 0.0) -> Study:
    """Log-normal weights, and features whose variance grows with the weight."""
    w = np.exp(rng.normal(size=ROWS))
    x = rng.normal(size=(ROWS, FEATURES)) * np.sqrt(w)[:, None]
    slope = z * np.linalg.norm(w * x[:, 0]) / (w @ x[:, 0] ** 2)
    return {"x": x, "y": slope * x[:, 0] + rng.normal(size=ROWS), "weights": w}


STUDIES = {
    "a covariate, numbers": covariate,
    "a covariate, counts": covariate_of_counts,
    "a covariate, classes": covariate_of_classes,
    "an offset, overdispersed counts": exposures,
    "subjects with one response": subjects,
    "subjects with a response at each visit": visits,
    "weights": weights,
}
METHODS: dict[str, dict[str, Any]] = {
    "sis": {},
    "blend": {},
    "srp": {"splits": 3},
    "spls": {"splits": 3, "components": 1},
    "sda": {"splits": 3},
    "mass": {"iterations": 20, "searches": 1},
    "patternsearch": {"order": 1},
    "rank_features": {},
}
FOR_NUMBERS = ("srp", "spls")


def pvalue(seed: int, study: Callable[..., Study], z: float) -> float:
    with warnings.catch_warnings(action="ignore", category=wf.WidefitWarning):
        fit = wf.sis(**study(np.random.default_rng(seed), z), tune="ebic", seed=seed)
    return fit.scramble_test(SCRAMBLES).pvalue


def scrambles() -> None:
    rows = []
    for name, study in STUDIES.items():
        level = 100 * np.mean(repeated(pvalue, study, 0.0, runs=200) <= 0.05)
        found = None if study is exposures else repeated(pvalue, study, 6.0, runs=50)
        rows.append([name, level, None if found is None else 100 * np.mean(found <= 0.05)])
    headers = ["design", "of 200 nulls, %", "of 50 effects of z = 6, %"]
    show("Scramble tests of sis that reject at 5%", headers, rows)


def suited(method: str, study: Study) -> Study:
    """The study with a response of two classes, and 0/1 features, where the method needs them."""
    x, y, kept = study["x"], study["y"], len(study.get("keep", ()))
    if method == "patternsearch":
        x = np.hstack([x[:, :kept], x[:, kept:] > 0])
    return study | {"x": x, "y": y if method in FOR_NUMBERS else y > 0}


def fitted(method: str, study: Study, seed: int, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=wf.WidefitWarning):
        return getattr(wf, method)(**suited(method, study), seed=seed, **options)


def beats_four(seed: int, method: str, study: Callable[..., Study], z: float) -> bool:
    fit = fitted(method, study(np.random.default_rng(seed), z), seed, **METHODS[method])
    return fit.scramble_test(4).pvalue == 1 / 5


def every_method() -> None:
    studies, rows = (ancestry, subjects, weights), []
    for method in METHODS:
        nulls = [repeated(beats_four, method, study, 0.0, runs=30).mean() for study in studies]
        effects = [repeated(beats_four, method, study, 15.0, runs=4) for study in studies]
        rows.append([method, *100 * np.round([*nulls, np.mean(effects)], 2)])
    headers = ["method", *(f"{s.__name__}, of 30 nulls" for s in studies), "of 12 strong effects"]
    show("How often the real data beat four scrambles, %. Chance is 20", headers, rows)


def near_copies(rng: np.random.Generator, count: int) -> Study:
    """Four nearly equal rows of noise for each subject."""
    who = np.arange(4 * count) // 4
    x = rng.normal(size=(count, 200))[who] + rng.normal(size=(len(who), 200)) / 10
    return {"x": x, "y": rng.permutation(np.linspace(-1, 1, count))[who], "groups": who}


def copied_errors(seed: int, method: str, grouped: bool) -> tuple[float, float]:
    """The tuning score and the squared error on new subjects, each over that of guessing."""
    rng = np.random.default_rng(seed)
    study, new = near_copies(rng, 30), suited(method, near_copies(rng, 250))
    options = {"sis": {"tune": "cv"}, "mass": {**METHODS["mass"], "components": "cv"}}
    options["patternsearch"] = METHODS["patternsearch"]
    given = study if grouped else study | {"groups": None}
    fit = fitted(method, given, seed, **options.get(method, {}))
    rule, score = fit.glance().loc[0, ["tune", "criterion"]]
    guess = {"mse": study["y"].var(), "brier": 0.5, "cv_brier": 0.25}.get(rule, np.log(2))
    claimed = 1 - score if rule == "r_squared" else score / (1 if method == "mass" else guess)
    if method in FOR_NUMBERS:
        return claimed, np.mean((np.ravel(fit.predict(new["x"])) - new["y"]) ** 2) / new["y"].var()
    return claimed, np.mean((fit.predict(new["x"], type="prob")[True] - new["y"]) ** 2) / 0.25


def copies() -> None:
    rows = []
    for method in METHODS:
        means = (repeated(copied_errors, method, on, runs=10).mean(axis=0) for on in (True, False))
        rows.append([method, *np.round(np.concatenate(list(means)), 2)])
    headers = ["method", "tuning score", "new subjects", "tuning, no groups", "new, no groups"]
    show("Four near-copies of 30 subjects of noise. Guessing scores 1", headers, rows)


def planted(seed: int, snps: np.ndarray, populations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A trait with a level for each population, and three of the standardised `snps`."""
    rng = np.random.default_rng(seed)
    chosen = rng.choice(snps.shape[1], 3, replace=False)
    odds = rng.normal(size=populations.max() + 1)[populations] + 0.7 * snps[:, chosen].sum(axis=1)
    return rng.logistic(size=len(odds)) < odds, chosen


def hapmap() -> None:
    from bed_reader import open_bed

    path = DATA / "files/hapmap3.bed"
    if not path.exists():
        print("Skipped HapMap: set WIDEFIT_DATA to a folder that holds files/hapmap3.bed.")
        return
    with open_bed(path) as bed:
        snps, names, ids = bed.read(), bed.sid, bed.iid
    snps = np.nan_to_num((snps - np.nanmean(snps, axis=0)) / np.nanstd(snps, axis=0))
    axes = [f"PC{k + 1}" for k in range(10)]
    table = pd.DataFrame(np.linalg.eigh(snps @ snps.T)[1][:, :-11:-1], columns=axes)
    people = pd.read_csv(path.with_suffix(".populations.txt"), sep="\t").set_index("IID")
    populations = pd.factorize(people.loc[ids, "population"])[0]
    adjusted, rows = f"case ~ . + {' + '.join(axes)}", []
    for seed in range(3):
        table["case"], chosen = planted(seed, snps, populations)
        row, shared = [seed], {"data": table, "x": path, "missing": "median"}
        for formula, keep in (("case ~ .", ()), (adjusted, axes)):
            ranking = wf.rank_features(formula, cut=10, keep=keep, **shared).ranking
            others = ranking["pvalue"].drop(names[chosen])
            selected = set(wf.sis(formula, keep=keep, **shared).selected) - set(axes)
            row += [chi2.isf(others.median(), 1) / chi2.median(1)]
            row += [f"{len(selected & set(names[chosen]))} of {len(selected)}"]
        rows.append(row)
    headers = ["trait", "inflation", "planted, of selected", "with 10 PCs", "planted, of selected"]
    show("HapMap 3: the other SNPs' inflation, and what sis selects", headers, rows)


if __name__ == "__main__":
    main(scrambles, every_method, copies, hapmap)
