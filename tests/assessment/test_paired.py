from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import widefit as wf
from widefit._assessment.paired import influences
from widefit._engine.inference.measures import Asked
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.predictor import Prediction
from widefit._engine.model.sample import Sample


def scored(kind, n=40):
    """A weighted sample and a prediction, both with ties."""
    rng = np.random.default_rng(0)
    sample = Sample(Columns(np.empty((n, 0))), rng.normal(size=n), kind, weights=rng.gamma(3, 1, n))
    if kind == "numeric":
        return sample, Prediction(rng.normal(size=n))
    if kind == "classes":
        prob = rng.integers(1, 4, (n, 3)) * 1.0
        prob /= prob.sum(axis=1, keepdims=True)
        return replace(sample, y=rng.integers(0, 3, n)), Prediction(prob.argmax(axis=1), prob)
    entry, risk = rng.integers(0, 4, n), rng.integers(0, 6, n) * 1.0
    y = np.column_stack([entry + rng.integers(1, 6, n), rng.random(n) < 0.7])
    return replace(sample, y=y, entry=entry, strata=np.arange(n) % 2), Prediction(risk, None, risk)


@pytest.mark.parametrize("kind", ["numeric", "classes", "survival"])
def test_a_rows_influence_is_the_derivative_in_its_log_weight(kind):
    sample, prediction = scored(kind)
    base, found = sample.outcome.measures(prediction), influences(sample, prediction, Asked())
    nudged = pd.DataFrame(
        replace(sample, weights=sample.weights * (1 + step)).outcome.measures(prediction)
        for step in 1e-6 * np.eye(len(sample.y))
    )
    for name, value in base.items():
        np.testing.assert_allclose(found[name], (nudged[name] - value) / 1e-6, atol=1e-7)


def kept(formula, data, **options):
    terms = [term for term in formula.split("~")[1].replace("+", " ").split() if len(term) == 1]
    return wf.sis(formula, data, keep=terms, tune="bic", **options)


def test_the_error_of_a_weighted_clustered_difference_equals_statsmodels(table):
    data = table.assign(who=np.arange(60) // 3)
    train, new = data[:30], data[30:]
    study = {"weights": "pos", "groups": "who"}
    fits = {"a": kept("y ~ a", train, **study), "ab": kept("y ~ a + b", train, **study)}
    result = wf.compare(fits, new)
    gaps = (new.y - fits["a"].predict(new)).abs() - (new.y - fits["ab"].predict(new)).abs()
    mean = sm.WLS(gaps, np.ones(30), new.pos).fit(cov_type="cluster", cov_kwds={"groups": new.who})
    row = result.differences.set_index(["measure", "fit"]).loc["mae", "a"]
    assert row["best"] == "ab"
    assert [row["difference"], row["se"]] == pytest.approx([mean.params.item(), mean.bse.item()])
    assert (
        result.table["difference"].tolist()
        == (result.table.rmse - result.table.rmse.min()).tolist()
    )
    assert result.table.loc["ab", "difference_se"] == 0
    assert "30 new rows of 10 subjects, weighted" in str(result)
    by_value = wf.compare(fits, new.drop(columns="who"), groups=new.who.to_numpy())
    assert by_value.differences.equals(result.differences)


def test_cross_validated_differences_are_paired_by_row(table):
    data = table.assign(y=table.y > 1)
    fits = {"a": kept("y ~ a", data), "b": kept("y ~ b", data)}
    outs = [wf.cross_validate(fit, repeats=2, seed=0).predictions for fit in fits.values()]
    one, two = ((out.observed != out.predicted).groupby(level=0).mean() for out in outs)
    result = wf.compare(fits, repeats=2)
    assert result.table["difference"].max() == pytest.approx(abs((one - two).mean()))
    assert result.table["difference_se"].max() == pytest.approx((one - two).sem())
    areas = result.differences.query("measure == 'auc'")
    assert areas["difference"].min() == pytest.approx(-np.ptp(result.table["auc"]))


def test_new_rows_are_scored_within_their_strata_and_risk_sets():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(120, 2)), columns=["a", "b"]).assign(s=np.arange(120) % 2)
    data["entry"], data["event"] = rng.random(120), rng.random(120) < 0.8
    data["time"] = data.entry + rng.exponential(np.exp(-data.a - 2 * data.s))
    train, new = data[:60], data[60:]
    fits = {v: kept(f"Surv(entry, time, event) ~ {v} + strata(s)", train) for v in "ab"}
    rows = list(new.assign(risk=fits["a"].predict(new)).itertuples())
    pairs = [
        i.risk > j.risk
        for i in rows
        for j in rows
        if i.event and i.s == j.s and j.entry < i.time < j.time
    ]
    result = wf.compare(fits, new).table
    assert result.loc["a", "concordance"] == pytest.approx(np.mean(pairs))
    assert result.loc["b", "difference"] < 0 < result.loc["b", "difference_se"]
    assert np.isfinite(wf.compare(fits).table["difference_se"]).all()


def test_fits_with_other_weights_or_groups_are_scored_alike(table):
    plain = kept("y ~ a + b", table)
    weighted = plain.update(weights="pos", groups=np.arange(60) // 3)
    with pytest.warns(wf.WidefitWarning, match="scored with those of 'weighted'"):
        result = wf.compare({"plain": plain, "weighted": weighted})
    out = wf.cross_validate(plain, groups=np.arange(60) // 3).predictions
    expected = np.average((out.observed - out.predicted).abs(), weights=table.pos)
    assert result.table.loc["plain", "mae"] == pytest.approx(expected)
