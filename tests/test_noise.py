"""A quick slice of `benchmarks/accuracy_noise.py`, on bundled counts and on rare variants."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import widefit as wf

pytestmark = pytest.mark.filterwarnings("ignore::widefit.WidefitWarning")

CELLS = [
    ("counts", "log-normal", "plain"),
    ("variants", "3% cases", "covariates"),
    ("counts", "overdispersed", "tied weights"),
    ("counts", "even classes", "paired"),
    ("variants", "outlier", "subjects"),
    ("counts", "few events", "strata"),
    ("variants", "stages", "weights"),
    ("counts", "negative binomial", "subjects"),
    ("counts", "matched sets", "covariates"),
]


@pytest.fixture(scope="module")
def draw():
    sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
    studies = importlib.import_module("noise_studies")
    sys.path.pop(0)
    matrices = {
        "counts": wf.datasets.pbmc().iloc[:, 1:].to_numpy(),
        "variants": studies.rare_variants(np.random.default_rng(0), 600, 400),
    }
    return lambda cell, seed, z=0.0: studies.Study.draw(
        matrices[cell[0]], *cell[1:], 150, z, np.random.default_rng(seed)
    )


@pytest.mark.parametrize("cell", CELLS, ids="/".join)
def test_noise_gives_few_findings(draw, cell):
    errors = []
    for seed in range(8):
        study = draw(cell, seed)
        fit = study.fit(wf.sis, tune="ebic")
        found = fit.signals()
        errors.append([bool(study.among(fit.selected)), bool(found.sets) and found.reliable, False])
        if study.has_classes:
            errors[-1][2] = study.fit(wf.rank_features, cut=1).ranking["qvalue"].min() < 0.05
    assert np.sum(errors, axis=0).max() <= 2


@pytest.mark.parametrize("cell", [CELLS[0], ("variants", "normal", "subjects")], ids="/".join)
def test_a_planted_effect_is_still_found(draw, cell):
    studies = [draw(cell, seed, z=7.0) for seed in range(6)]
    assert sum(s.planted in s.fit(wf.sis, tune="ebic").selected for s in studies) >= 4


def test_the_summaries_say_what_was_withheld():
    rng = np.random.default_rng(0)
    x, y = pd.DataFrame(rng.normal(size=(150, 40))).add_prefix("g"), rng.normal(size=150)
    x["once"], y[0] = np.arange(150) == 0, 20
    fit = wf.sis(x=x, y=y + 2 * x["g3"], tune="ebic")
    assert fit.selected == ["g3"] and fit.signals().sets == [["g3"]]
    assert "EBIC would take 'once'" in str(fit.summary())
    assert "No set is given for 'once'" in str(fit.signals().summary())
    assert wf.sis(x=x, y=y + 2 * x["g3"], tune="bic").selected[-1] == "once"


@pytest.mark.parametrize(("noise", "moved"), [(0, "whole specimens"), (0.1, "reversed")])
def test_scrambles_keep_specimens_whole(noise, moved):
    rng, specimen, pvalues = np.random.default_rng(1), np.arange(240) // 10, []
    for _ in range(5):
        x = rng.normal(size=(24, 30))[specimen] + rng.normal(size=(240, 30))
        y = specimen % 2 + noise * rng.normal(size=240)
        options = {"groups": specimen // 2, "tune": "bic", "iterate": False, "size": 1}
        test = wf.sis(x=x, y=y, **options).scramble_test(19)
        pvalues.append(test.pvalue)
    assert np.median(pvalues) > 0.15 and moved in " ".join(str(test.summary()).split())
    x[:, 0] += 4 * y
    assert wf.sis(x=x, y=y, **options).scramble_test(19).pvalue == 0.05


def test_scrambles_turn_the_matched_sets_of_a_subject_together(draw):
    studies = [draw(("counts", "matched sets", "paired"), seed) for seed in range(5)]
    fits = [study.fit(wf.sis, tune="bic", iterate=False, size=1) for study in studies]
    assert np.median([fit.scramble_test(9).pvalue for fit in fits]) > 0.15


def test_clustered_errors_are_bell_and_mccaffreys():
    rng, who = np.random.default_rng(2), np.arange(12).repeat(np.arange(12) % 4 + 2)

    def cohort(first):
        table = pd.DataFrame({"a": rng.normal(size=12)[who], "b": rng.normal(size=len(who))})
        return table.assign(id=who + first, y=rng.normal(size=12)[who] + rng.normal(size=len(who)))

    new = cohort(100)
    found = wf.sis("y ~ a + b", cohort(0), groups="id", keep=["a", "b"]).confirm(new).table
    x = np.column_stack([np.ones(len(who)), new["a"], new["b"]])
    solve = np.linalg.pinv(x)
    rest = np.eye(len(who)) - x @ solve
    for j, row in enumerate(found.itertuples(), 1):
        parts = []
        for rows in (who == k for k in range(12)):
            values, vectors = np.linalg.eigh(rest[rows][:, rows])
            parts.append(solve[j, rows] @ (vectors / values**0.5 @ vectors.T) @ rest[rows])
        error, spread = np.linalg.norm(parts @ new["y"].to_numpy()), np.inner(parts, parts)
        freedom = np.trace(spread) ** 2 / np.sum(spread**2)
        assert row.std_error == pytest.approx(error)
        assert row.high - row.estimate == pytest.approx(stats.t.ppf(0.975, freedom) * error)


@pytest.mark.parametrize("known_by", ["name", "features"])
def test_training_patients_that_were_normalised_anew_cannot_confirm(known_by):
    rng = np.random.default_rng(3)
    x = pd.DataFrame(rng.lognormal(size=(120, 80)), [f"P{i}" for i in range(120)]).add_prefix("g")
    y = x["g0"] > rng.lognormal(size=120)
    fit, again = wf.blend("y ~ .", x.assign(y=y), size=3), np.log(x).assign(y=y)
    again = again[[*fit.selected, "y"]] if known_by == "name" else again[::-2].reset_index()
    with pytest.raises(wf.DataError, match="repeats the training rows"):
        fit.confirm(again)
    others = pd.DataFrame(rng.lognormal(size=x.shape), x.index, x.columns)
    assert len(fit.confirm(others.assign(y=rng.random(120) < 0.5)).table) == 3
