"""What holds for all five functions: their members, resampling, and awkward input."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import widefit as wf
from widefit._methods.projection import regression

NAMES = ["srp", "sda", "spca", "spls", "scca"]
SUPERVISED = ["srp", "sda", "spls", "scca"]


def run(name, n=30, p=12, signal=3.0, seed=0, constant=False, **arguments):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, p)), rng.normal(size=(n, 2))
    label = np.arange(n) % 2
    x[:, 0] += signal * label
    y += signal * x[:, :1]
    data = pd.DataFrame(x * (not constant)).add_prefix("a long $name_")
    response = {"srp": y[:, 0], "sda": label, "spls": y, "scca": y}
    given = {"y": response[name]} if name in response else {}
    return getattr(wf, name)(x=data, **given, **{"splits": 2, **arguments})


def quick(name):
    return {"lam": [0.05, 0.5], **({"tau": 1} if name in ("srp", "sda", "scca") else {})}


@pytest.mark.parametrize("name", NAMES)
def test_reports_and_plots(name):
    fit = pickle.loads(pickle.dumps(run(name)))
    assert "a long $name_0" in str(fit.summary()) and "Tuning" in fit.summary().to_html()
    assert fit.tuning["chosen"].sum() == 1 and fit.tuning["converged"].all()
    assert fit.tuning.query("chosen")["lam"].item() == fit.lam == fit.glance().at[0, "lam"]
    assert set(fit.tidy()["term"]) == {"Intercept", *fit.selected}
    for kind in fit._plots():
        ax = fit.plot(kind).figure.axes[0]
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
        plt.close(ax.figure)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "p"), [(6, 1), (6, 2), (10, 40)])
def test_tiny_data(name, n, p):
    fit = run(name, n, p, **({} if name == "srp" else {"components": 1}))
    assert np.isfinite(fit.predict(type="scores")).all(axis=None)
    assert "Tuning" in str(fit.summary())


@pytest.mark.parametrize("name", NAMES)
def test_constant_features_give_an_empty_fit_or_an_error(name):
    try:
        fit = run(name, constant=True)
    except wf.WidefitError as error:
        assert "constant" in str(error)
    else:
        assert fit.selected == [] and "No feature was selected" in str(fit.summary())
        assert fit.fitted.nunique() == 1
        for kind in fit._plots():
            plt.close(fit.plot(kind).figure)


@pytest.mark.parametrize("name", SUPERVISED)
def test_scramble_test_finds_the_signal_among_many_features(name):
    single = {"components": 1} if name == "scca" else {}
    test = run(name, p=100, **quick(name), **single).scramble_test(19)
    assert test.pvalue == 0.05
    assert test.terms.iloc[0].tolist()[::2] == ["a long $name_0", 0.05]
    assert (test.terms["pvalue"] <= 0.05).sum() <= 2
    sample = test._view.sample
    marginal = np.abs(np.corrcoef(sample.x[:, 0], sample.y.T)[0, 1:]).max()
    assert test.terms["strength"].iloc[0] == pytest.approx(marginal)


@pytest.mark.parametrize("name", NAMES)
def test_stability_ranks_the_real_feature_first(name):
    table = run(name, n=60, signal=5, **quick(name)).stability(5).tidy().set_index("term")
    assert table.at["a long $name_0", "frequency"] == 1


def test_workers_do_not_change_the_result():
    for name in NAMES:
        pd.testing.assert_frame_equal(
            run(name).tidy(), run(name, n_jobs=2).tidy(), check_exact=True
        )


@pytest.mark.parametrize("name", NAMES)
def test_arguments_out_of_range(name):
    bad = [("lam", 1), ("lam", -0.1), ("lam", []), ("splits", 0), ("standardize", "yes")]
    bad += [("tau", 0), ("tau", [1, np.nan])] * ("tau" in quick(name))
    bad += [("components", 0), ("components", 13), ("components", 1.5)] * (name != "srp")
    bad += [("uncorrelated", True)] * (name == "sda") + [("constraint", "none")] * (len(name) == 4)
    for argument, value in bad:
        with pytest.raises(wf.ArgumentError, match=f"`{argument}`"):
            run(name, **{argument: value})


def test_a_solver_that_fails_says_so(monkeypatch):
    exact = regression.solve
    monkeypatch.setattr(
        regression, "solve", lambda *a, **k: replace(exact(*a, **k), converged=False)
    )
    with pytest.warns(wf.WidefitWarning, match="did not converge"):
        fit = run("srp", **quick("srp"))
    assert "did not converge at 2 grid points" in str(fit.summary())


def test_rounding_error_is_not_taken_for_an_association():
    rng = np.random.default_rng(0)
    label = np.arange(30) % 3
    y = np.eye(3)[label, :2] * [0.3, 0.7]
    x = pd.DataFrame(rng.normal(size=(30, 8)))
    x = x - x.groupby(label).transform("mean") + 0.1
    assert wf.sda(x=x, y=label, splits=2).selected == []
    assert wf.srp(x=x, y=y[:, 0], splits=2, shrink=False).selected == []
    for function in (wf.spls, wf.scca):
        with pytest.raises(wf.ArgumentError, match="exactly uncorrelated"):
            function(x=x, y=y, splits=2)
