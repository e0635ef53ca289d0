"""Models that between them use every part of the format, and new rows for each.

`python tests/storage/cases.py FOLDER` saves those that the folder lacks, each with its answers.
Stored answers are for the rows made here, so the features and the new rows must never change.
"""

import json
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge

import widefit as wf

N, NEW = 90, 12
TYPES = ("response", "prob", "link", "scores")
WITH_INTERVALS = "sis-negbin"
QUICK = {"tune": "bic", "iterate": False}
MASS = {"components": 2, "iterations": 10, "searches": 2}
GRID = {"tau": 1.0, "lam": 0.1}
RIGHT = "a + b + `HLA-A` + g + bs(pos, df=4) + log(pos):C(grade, contr.sum)"
FEATURES = ["a", "b", "c", "HLA-A", 7]
TERMS = (
    "scale(a) + center(b) + standardize(c) + poly(pos, 2) + cr(a, df=3) + cc(b, df=3)"
    " + I(c > c.median()) + I((a > cut) & ~flag) + I(-pos // 2) + np.abs(c) + I(grade >= 'mid')"
    " + I(g.isin(['u', 'w'])) + I(day.dt.month) + hashed(g, levels=5) + bump(b, by=2) + flag:a"
    " + C(pd.cut(pos, [0, 2, 5])) + I(day > start) + I(g.map({'u': 1, 'v': 4, 'w': 9}) * c)"
)
cut, start = 0.25, pd.Timestamp("2020-05-01")


def bump(values, by):
    return np.exp(-by * values**2)


FUNCTIONS = {"bump": bump}


@cache
def _table():
    # RandomState's stream is frozen, so every release of NumPy makes the same rows.
    rng, n = np.random.RandomState(0), N + NEW
    data = pd.DataFrame(rng.normal(size=(n, 5)), [f"patient{k:03}" for k in range(n)], FEATURES)
    data["pos"], data["flag"] = rng.uniform(1, 5, n), rng.rand(n) < 0.5
    data["g"] = rng.choice(["u", "v", "w"], n)
    data["grade"] = pd.Categorical.from_codes(rng.randint(3, size=n), ["low", "mid", "high"], True)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.randint(300, size=n), "D")
    signal = 1.5 * data["a"] - data["b"] + (data["g"] == "v") + np.sin(2 * data["pos"])
    data["y"] = signal + rng.normal(size=n) / 2
    data["y2"] = data["c"] + rng.normal(size=n) / 2
    data["two"] = np.where(signal + rng.normal(size=n) > 0, "ill", "fit")
    data["three"] = pd.cut(data["y"], [-99, -0.7, 1, 99], labels=["<low>", "mid", "$high$"])
    data["count"] = rng.poisson(np.exp(signal / 3) * data["pos"])
    data["time"], data["event"] = rng.exponential(np.exp(-signal / 2)), rng.rand(n) < 0.7
    data["risk"] = rng.rand(n) < 0.1 + 0.8 * ((data["a"] > 0) & data["flag"])
    data.loc[data.index[[3, N + 1]], "b"] = np.nan
    data.loc[data.index[[5, N + 2]], "g"] = None
    return data


def training():
    return _table().iloc[:N].copy()


def fileset(folder, rows, swapped=False):
    """The features as genotypes. PLINK may count the other allele in another fileset."""
    from bed_reader import to_bed

    calls = np.ascontiguousarray(_table()[FEATURES].iloc[rows].clip(-1, 1).round() + 1)
    first, second = "GA" if swapped else "AG"
    snps = {"sid": [f"rs{j}" for j in range(5)], "allele_1": [first] * 5, "allele_2": [second] * 5}
    path = Path(folder) / f"private{int(swapped)}.bed"
    to_bed(path, 2 - calls if swapped else calls, properties=snps)
    return path


def annotated(data):
    import anndata

    index = pd.Index(data.index, dtype=object)
    genes = pd.DataFrame(index=pd.Index(list(map(str, FEATURES)), dtype=object))
    counts = data[FEATURES].fillna(0).to_numpy()
    obs = data[["y", "pos"]].set_axis(index)
    return anndata.AnnData(0 * counts, obs, genes, layers={"counts": counts})


def assays(data):
    """Three blocks of skewed values, of which the first has zeros and no names."""
    raw = np.exp(2 * data[FEATURES])
    return {"rna": raw.round().to_numpy(), "protein": raw[["b", "c"]], "age": data[["pos"]] ** 3}


def new_rows(name, folder):
    """The arguments of `predict` for a case."""
    new = _table().iloc[N:].copy()
    if name == "snps":
        return {"newdata": fileset(folder, slice(N, None), swapped=True)}
    if name == "anndata":
        return {"newdata": annotated(new)[:, ::-1]}
    if name == "preprocessed":
        return {"newdata": assays(new)}
    if name == "beside":
        return {"newdata": new[["pos", "g"]], "x": new[FEATURES].to_numpy()}
    return {"newdata": new[FEATURES].to_numpy() if name in ("matrix", "frame") else new}


def _formula(method, formula, **options):
    return lambda data, _: getattr(wf, method)(formula, data, missing="median", **options)


CASES = {
    **{
        f"sis-{family}": _formula("sis", f"{left} ~ {RIGHT}", family=family, **QUICK)
        for family, left in [
            *((family, "y") for family in ("gaussian", "huber", "lad")),
            *((family, "two") for family in ("binomial", "hinge", "exponential")),
            ("multinomial", "three"),
            ("cox", "Surv(time, event)"),
        ]
    },
    "sis-poisson": _formula("sis", "count ~ a + g + offset(log(pos))", family="poisson", **QUICK),
    "sis-negbin": _formula("sis", "count ~ a + g + offset(log(pos))", family="negbin", **QUICK),
    "sis-ordinal": _formula("sis", f"three ~ {RIGHT}", family="ordinal", **QUICK),
    "sis-matched": _formula("sis", "two ~ a + b + offset(c / 9) + strata(day.dt.month)", **QUICK),
    "sis-strata": _formula("sis", "Surv(time, event) ~ a + b + strata(g, pos > 3)", **QUICK),
    "sis-nothing": _formula("sis", "y ~ c + `7`", **QUICK),
    "blend": _formula("blend", f"three ~ {RIGHT}"),
    "srp": _formula("srp", f"y ~ {RIGHT}", **GRID),
    "sda": _formula("sda", f"three ~ {RIGHT}", **GRID),
    "spca": _formula("spca", "~ a + b + c + g", lam=0.1),
    "spls": _formula("spls", f"y + y2 ~ c + {RIGHT}", lam=0.1),
    "scca": _formula("scca", f"y + y2 ~ c + {RIGHT}", **GRID),
    "mass": _formula("mass", f"two ~ {RIGHT}", **MASS),
    "mass-curved": _formula("mass", "y ~ a + b + pos + g", curvature=1, keep="g", **MASS),
    "mass-curved-pca": _formula("mass", "two ~ a + b + pos", curvature=1, reduce="pca", **MASS),
    "mass-average": lambda data, _: wf.mass("y ~ a + b + c", data, classifier=Ridge(), **MASS),
    "patternsearch": _formula("patternsearch", "risk ~ I(a > 0) + flag + g + pos", keep="pos"),
    "ranking": _formula("rank_features", f"three ~ {RIGHT}"),
    "ranking-logistic": _formula("rank_features", f"two ~ {RIGHT}", classifier="logistic", cut=4),
    "ranking-forest": lambda data, _: wf.rank_features(
        "three ~ a + b + c",
        data,
        classifier=RandomForestClassifier(3, max_depth=4),
        cut=3,
    ),
    "terms": _formula("srp", f"y ~ {TERMS}", tau=1.0, lam=0.0),
    "frame": lambda data, _: wf.sis(x=data[FEATURES], y=data["y"], **QUICK),
    "matrix": lambda data, _: wf.sis(x=data[FEATURES].to_numpy(), y=data["risk"], **QUICK),
    "beside": lambda data, _: wf.sis(
        "y ~ g + . + log(pos) + I(x1**2)",
        data[["y", "g", "pos"]],
        x=data[FEATURES].to_numpy(),
        keep=["g", "log(pos)", "I(x1 ** 2)"],
        **QUICK,
    ),
    "preprocessed": lambda data, _: wf.blend(
        x=assays(data),
        y=data["y"],
        preprocess={"rna": ("total", "rank"), "protein": "clr", "age": "log"},
        missing="median",
    ),
    "anndata": lambda data, _: wf.sis("y ~ . + pos", annotated(data), x="counts", **QUICK),
    "snps": lambda data, folder: wf.sis(
        x=fileset(folder, slice(N)), y=data["y"].to_numpy(), **QUICK
    ),
}


def fitted(name, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WidefitWarning)
        return CASES[name](training(), folder)


def answers(model, name, folder):
    """All that a model predicts and tabulates, as plain lists."""
    given, found = new_rows(name, folder), {}
    for kind in TYPES:
        try:
            found[kind] = model.predict(type=kind, **given)
        except wf.ArgumentError:
            continue
    if model.glance().get("family", [""])[0] == "cox":
        found["survival"] = model.survival(times=[0, 0.1, 0.5, 2, 1e3], **given)
    if name == WITH_INTERVALS:
        found["interval"] = model.predict(level=0.8, **given)
    found |= {"coef": model.coef, "tidy": model.tidy(), "glance": model.glance()}
    plain = {key: _plain(pd.DataFrame(table)) for key, table in found.items()}
    return plain | {"selected": model.selected}


def _plain(frame):
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return {"index": frame.index.tolist(), "columns": frame.columns.tolist(), "cells": cells}


if __name__ == "__main__":
    for name in CASES:
        path = Path(sys.argv[1]) / f"{name}.wf"
        if not path.exists():
            with tempfile.TemporaryDirectory() as folder:
                fit = fitted(name, folder)
                fit.save(path, intervals=name == WITH_INTERVALS)
                path.with_suffix(".json").write_text(json.dumps(answers(fit, name, folder)) + "\n")
