"""Prediction intervals and sets."""

import numpy as np
import pandas as pd
import pytest

import widefit as wf


def cohort(n, seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.gamma(4, 0.5, (n, 25))).add_prefix("g")
    signal = x.g0 - x.g1
    responses = {
        "number": signal + rng.lognormal(size=n),
        "count": pd.Series(rng.negative_binomial(3, 3 / (3 + 9 * np.exp(signal / 2)))),
        "class": pd.cut(signal + rng.normal(size=n), [-99, -1, 1, 99], labels=list("abc")),
    }
    return x, responses


(X, Y), (NEW, TRUTH) = cohort(300, 0), cohort(3000, 1)


@pytest.mark.parametrize(
    ("method", "kind", "options"),
    [
        (wf.sis, "number", {}),
        (wf.srp, "number", {"lam": 0.5, "splits": 2}),
        (wf.blend, "count", {"family": "poisson"}),
        (wf.rank_features, "class", {}),
        (wf.sda, "class", {"lam": 0.2, "splits": 2}),
    ],
)
def test_they_cover_and_a_loaded_model_gives_the_same(method, kind, options, tmp_path):
    fit, truth = method(x=X, y=Y[kind], **options), TRUTH[kind]
    found = fit.predict(NEW, level=0.8)
    if kind == "class":
        covered = found.to_numpy()[np.arange(len(truth)), truth.cat.codes]
    else:
        covered = (found["low"] <= truth) & (truth <= found["high"])
        np.testing.assert_array_equal(found["estimate"], fit.predict(NEW))
    assert 0.75 < covered.mean() < 0.86
    fit.save(tmp_path / "model.wf", intervals=True)
    pd.testing.assert_frame_equal(wf.load(tmp_path / "model.wf").predict(NEW, level=0.8), found)


def test_copies_of_a_subject_do_not_narrow_them():
    rng, rows = np.random.default_rng(2), np.arange(30).repeat(4)
    x, y = rng.normal(size=(30, 80))[rows], rng.normal(size=30)[rows]
    fit = wf.blend(x=x, y=y, groups=rows)
    assert np.ptp(fit.predict(x[:1], level=0.9).to_numpy()) > 2.5 * y.std()
    with pytest.raises(wf.ArgumentError, match=r"highest level that it supports is 0\.96"):
        fit.predict(x, level=0.99)


def test_they_are_computed_once(monkeypatch):
    fit = wf.sis(x=X, y=Y["class"], tune="ebic")
    narrow = fit.predict(NEW, level=0.5)
    monkeypatch.delattr("widefit._assessment.intervals.run_folds")
    holed = fit.predict(NEW.assign(g0=NEW.g0.mask(NEW.index == 0)), level=0.95)
    assert holed.iloc[0].isna().all() and (holed[1:] >= narrow[1:]).all(axis=None)


def test_each_of_several_responses_has_its_own():
    y = pd.DataFrame({"small": Y["number"], "large": 100 * Y["number"] + X.g2})
    found = wf.spls(x=X, y=y, lam=0.3, components=1, splits=2).predict(NEW, level=0.9)
    widths = found.xs("high", axis=1, level=1) - found.xs("low", axis=1, level=1)
    assert widths["large"].mean() == pytest.approx(100 * widths["small"].mean(), rel=0.1)


def test_what_has_none_says_so(tmp_path):
    cox = wf.sis(x=X, y=wf.Surv(np.exp(Y["number"] / 9), X.g3 > 1), tune="ebic")
    with pytest.raises(wf.ArgumentError, match="survival"):
        cox.predict(NEW, level=0.9)
    wf.sis(x=X, y=Y["number"]).save(tmp_path / "model.wf")
    with pytest.raises(wf.ArgumentError, match="intervals=True"):
        wf.load(tmp_path / "model.wf").predict(NEW, level=0.9)
