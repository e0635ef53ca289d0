"""Credible sets, against enumeration and planted effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats

import widefit as wf


def linked(n=400, blocks=40, seed=0):
    """Features that correlate by 0.97 in runs of five."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, blocks)).repeat(5, axis=1) + 0.17 * rng.normal(size=(n, 5 * blocks))
    return pd.DataFrame(x).add_prefix("g"), rng


def text(result):
    return " ".join(str(result.summary()).split())


def assert_finds(found, *planted):
    assert len(found.sets) == len(planted)
    assert all(any(name in one for one in found.sets) for name in planted)


def test_one_effect_has_the_probabilities_of_enumeration():
    x, rng = linked(60, 4)
    y = (0.5 * x.g7 + rng.normal(size=60)).to_numpy()
    centring = np.linalg.svd(np.ones((1, 60)))[2][1:]
    z = centring @ (x / x.std()).to_numpy()

    def densities(logs):
        noise, prior = np.exp(logs)
        shapes = (noise * np.eye(59) + prior * np.outer(one, one) for one in z.T)
        return np.array([stats.multivariate_normal.logpdf(centring @ y, cov=c) for c in shapes])

    best = optimize.minimize(lambda logs: -special.logsumexp(densities(logs)), [0.0, 0.0]).x
    expected = special.softmax(densities(best))
    found = wf.sis(x=x, y=y).signals(0.9, effects=1)
    assert_allclose(found.probabilities, expected, atol=1e-4)
    order = np.argsort(-expected)
    members = x.columns[order[: np.searchsorted(np.cumsum(expected[order]), 0.9) + 1]].tolist()
    assert found.sets == [members]
    assert len(members) > 1
    assert_allclose(found.table["min_correlation"], x[members].corr().min(axis=None))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox", "lad", "hinge"])
def test_each_planted_effect_gets_a_set(family):
    x, rng = linked()
    link = x.g7 - x.g101
    kinds = {
        "binomial": link > rng.logistic(size=400),
        "poisson": rng.poisson(np.exp(link)),
        "cox": wf.Surv(rng.exponential(np.exp(-link)), rng.random(400) < 0.7),
    }
    y = kinds.get(family.replace("hinge", "binomial"), link + 2 * rng.normal(size=400))
    fit = wf.sis(x=x, y=y, family=family, tune="ebic")
    found = fit.signals()
    assert_finds(found, "g7", "g101")
    assert found.reliable
    assert set(found.table["selected"]) <= set(fit.selected)
    assert (found.table.groupby("set")["probability"].sum() >= 0.95).all()
    assert "signals()" in text(fit)


def test_a_set_holds_every_copy_and_members_beyond_the_pool():
    x, rng = linked(100, 4)
    copies = np.column_stack([x, np.tile(x[["g0"]], 450), np.ones(100)])
    found = wf.sis(x=copies, y=3 * x.g0 + 0.1 * rng.normal(size=100), tune="ebic").signals()
    assert [len(one) for one in found.sets] == [451]
    assert_allclose(found.table["probability"], 1 / 451)


@pytest.mark.parametrize("method", [wf.sis, wf.blend])
def test_a_hidden_feature_gets_a_set(method):
    data = wf.simulate.sis(case=3, seed=1002).data  # Here sis itself can miss x4.
    assert_finds(method("y ~ .", data).signals(), "x1", "x2", "x3", "x4", "x5")


def test_noise_has_no_set():
    x, rng = linked()
    found = wf.sis(x=x, y=rng.normal(size=400), tune="aic", size=2).signals()
    assert found.sets == []
    assert found.table.empty
    assert "in no set" in text(found)
    found.plot()


def test_covariates_and_strata_are_taken_out():
    x, rng = linked()
    site = rng.integers(3, size=400)
    x["g50"] += 3 * site
    data = x.assign(site=site, y=2 * site + x.g7 + rng.normal(size=400))
    assert_finds(wf.sis("y ~ .", data, keep="site").signals(), "g7")
    data["g7"] += 10 * site  # Within sites it is what it was.
    data["y"] = rng.exponential(np.exp(-2 * site - x.g7))
    found = wf.sis("Surv(y, event) ~ . + strata(site)", data.assign(event=1)).signals()
    assert_finds(found, "g7")


def test_weights_decide_which_rows_count():
    x, rng = linked()
    first = np.arange(400) < 200
    y = np.where(first, x.g7, x.g101) + rng.normal(size=400)
    weighted = wf.sis(x=x, y=y, weights=np.where(first, 5, 1e-9)).signals()
    assert_finds(weighted, "g7")
    alone = wf.sis(x=x[first], y=y[first]).signals()
    assert_allclose(weighted.probabilities, alone.probabilities, atol=0.01)


def test_the_kind_of_matrix_and_its_units_change_nothing():
    x, rng = linked(200, 10)
    x, y = x.to_numpy().clip(min=0), x.g7 + rng.normal(size=200)
    plain = wf.sis(x=x, y=y).signals()
    for other in (sparse.csr_matrix(x), 1e3 * x + 1e8, 1e-9 * x):
        found = wf.sis(x=other, y=1e5 * y).signals()
        assert_allclose(found.probabilities, plain.probabilities, atol=1e-5)
    assert pickle.loads(pickle.dumps(plain)).sets == plain.sets
    assert len(plain.plot().get_legend().get_texts()) == len(plain.sets) == 1


def test_a_dense_signal_warns():
    x, rng = linked()
    y = x.to_numpy() @ rng.normal(size=200) / 14 + rng.normal(size=400)
    with pytest.warns(wf.WidefitWarning, match="dense"):
        found = wf.sis(x=x, y=y, tune="ebic").signals()
    assert not found.reliable
    assert "unreliable" in text(found)


def test_repeated_subjects_count_once():
    x, rng = linked(100)
    y, rows = x.g7 + rng.normal(size=100), np.arange(100).repeat(4)
    found = wf.sis(x=x.to_numpy()[rows], y=y.to_numpy()[rows], groups=rows).signals()
    assert found.reliable
    assert_allclose(found.probabilities, wf.sis(x=x, y=y).signals().probabilities, atol=0.02)


def test_bad_requests_are_refused():
    x, rng = linked(60, 2)
    with pytest.raises(wf.ArgumentError, match="two classes"):
        wf.sis(x=x, y=rng.choice(list("abc"), 60)).signals()
    with pytest.raises(wf.ArgumentError, match="`level`"):
        wf.sis(x=x, y=x.g0 + rng.normal(size=60)).signals(95)


def test_a_fileset_beside_a_table_is_drawn_along_the_genome(tmp_path):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.3, (300, 40)).astype(float)
    data = pd.DataFrame({"age": rng.normal(size=300)})
    data["y"] = data.age + calls[:, 25] + rng.normal(size=300)
    calls[rng.random(calls.shape) < 0.02] = np.nan
    places = {"chromosome": ["1"] * 20 + ["2"] * 20, "bp_position": [*range(1, 21)] * 2}
    to_bed(tmp_path / "study.bed", calls, {**places, "sid": [f"rs{j}" for j in range(40)]})
    found = wf.sis("y ~ age + .", data, x=tmp_path / "study.bed", keep="age").signals()
    assert found.sets == [["rs25"]]
    ax = found.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2"]
    assert_allclose(ax.collections[-1].get_offsets(), [[26e-6, 1]])
