"""The methods give the same thing the same name, and have no public member by accident."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import widefit as wf

DOCS = Path(__file__).parents[2] / "docs"
SEARCH = {"components": "cv", "iterations": 10, "searches": 1}
# The manual's page, the response, and the arguments.
CALLS = {
    "sis": ("sis", "three", {}),
    "srp": ("srp", "numeric", {"splits": 2}),
    "sda": ("sda", "three", {"splits": 2}),
    "spca": ("components", None, {"splits": 2}),
    "spls": ("components", "numeric", {"splits": 2, "components": 1}),
    "scca": ("components", "numeric", {"splits": 2, "components": 1}),
    "mass": ("mass", "three", SEARCH),
    "patternsearch": ("patternsearch", "two", {}),
    "rank_features": ("ranking", "three", {"cut": "blocks"}),
}


def run(method, **changes):
    _, response, options = CALLS[method]
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, (150, 5)) * 1.0
    score = 3 * x[:, 0] + 2 * x[:, 1] + rng.normal(size=150)
    ys = {"numeric": score, "two": score > 2.5, "three": np.digitize(score, [1.5, 3.5]).astype(str)}
    y = {"y": ys[response]} if response else {}
    return getattr(wf, method)(x=pd.DataFrame(x), **y, **options | changes)


@pytest.fixture(scope="module", params=list(CALLS))
def fit(request):
    return run(request.param)


def test_glance_points_at_the_tuning_table(fit):
    figures = fit.glance().iloc[0]
    assert fit.tuning.query("chosen")[figures["tune"]].item() == figures["criterion"]
    assert figures["converged"]


def test_the_shared_plot_kinds(fit):
    assert "tuning" in fit._plots()
    assert ("fitted" in fit._plots()) == (fit._design.sample.kind != "none")


def test_members_and_plot_kinds_are_in_the_manual(fit):
    page = (DOCS / f"{CALLS[fit.glance().at[0, 'method']][0]}.md").read_text(encoding="utf-8")
    own = [name for name in dir(fit) if not name.startswith("_") and not hasattr(wf.Fit, name)]
    assert [name for name in own if f"`{name}" not in page] == []
    assert all(getattr(type(fit), name).__doc__ for name in own)
    page += (DOCS / "data.md").read_text(encoding="utf-8")
    assert [kind for kind in fit._plots() if f'"{kind}"' not in page] == []


@pytest.mark.parametrize(
    ("method", "changes"),
    [("sda", {}), ("mass", {}), ("mass", {"classifier": "knn"}), ("rank_features", {})],
)
def test_the_link_of_several_classes_sums_to_zero_and_gives_the_probabilities(method, changes):
    fit = run(method, **changes)
    link = fit.predict(type="link").to_numpy()
    np.testing.assert_allclose(link.sum(axis=1), 0, atol=1e-6)
    odds = np.exp(link)
    np.testing.assert_allclose(odds / odds.sum(1)[:, None], fit.predict(type="prob"), atol=1e-12)


@pytest.mark.parametrize("method", ["srp", "patternsearch"])
def test_a_refit_prints_columns_named_by_integers(method):
    assert "not adjusted for selection" in str(run(method).refit().summary())


@pytest.mark.parametrize(("method", "options"), [("sis", {}), ("srp", {"standardize": True})])
def test_a_refit_refuses_columns_that_statsmodels_would_drop(table, method, options):
    fit = getattr(wf, method)("y ~ a + b", table.assign(a=1e9 * table.a + 1.7e12), **options)
    with pytest.raises(wf.ArgumentError, match="Rescale"):
        fit.refit()
