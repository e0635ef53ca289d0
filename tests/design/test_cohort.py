"""A new cohort that lacks features, has gaps, lies on another scale, or has batches of its own."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from bed_reader import to_bed

import widefit as wf


def cohort(n, seed, batches="ab"):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(np.log1p(rng.negative_binomial(2, 0.05, (n, 30)))).add_prefix("g")
    data["batch"] = rng.choice(list(batches), n)
    signal = 3 * data.g0 + data.g1 + 2 * (data.batch == batches[0])
    return data.assign(y=signal + rng.normal(size=n))


OLD, NEW = cohort(200, 0), cohort(100, 1)


@pytest.fixture(scope="module")
def fit():
    return wf.sis("y ~ .", OLD, keep="batch", tune="ebic", missing="median")


def test_the_refusal_counts_the_absent_and_names_both_ways_on(fit):
    effects = (
        fit.coef[1:] * OLD.assign(b=OLD.batch == "b")[["g0", "g1", "b"]].std(ddof=0).to_numpy()
    ).abs()
    with pytest.raises(
        wf.DataError, match=f"1 is absent, with {effects['g1'] / effects.sum():.0%}"
    ) as caught:
        fit.predict(NEW.drop(columns="g1"))
    assert "restrict(newdata)" in str(caught.value) and "absent='fill'" in str(caught.value)


def test_filling_puts_in_the_training_mean_also_when_loaded(fit, tmp_path):
    fit.save(tmp_path / "model.wf")
    for model in (fit, wf.load(tmp_path / "model.wf")):
        with pytest.warns(wf.WidefitWarning, match="1 is absent"):
            filled = model.predict(NEW.drop(columns="g1"), absent="fill")
        np.testing.assert_allclose(filled, fit.predict(NEW.assign(g1=OLD.g1.mean())))


@pytest.mark.parametrize("method", [wf.sis, wf.blend, wf.srp, wf.mass])
def test_restricting_is_fitting_without_those_columns(method):
    absent, options = ["g1", "g7"], {"keep": "batch", "preprocess": "rank"}
    restricted = method("y ~ .", OLD, **options).restrict(NEW.drop(columns=[*absent, "y"]))
    plain = method("y ~ .", OLD.drop(columns=absent), **options)
    np.testing.assert_allclose(restricted.predict(NEW.drop(columns=absent)), plain.predict(NEW))
    assert "without 2 of its features" in " ".join(str(restricted).split())
    assert "g1" not in restricted.update(seed=1, blocks={"first": ["g0"]}).selected


def test_terms_totals_and_filesets_can_be_restricted_and_filled(tmp_path):
    crossed = wf.blend("y ~ g0 + g1:g2 + g2 + g3:g1", OLD)
    assert set(crossed.restrict(NEW.drop(columns="g1")).selected) == {"g0", "g2"}
    shares = wf.blend("y ~ . - batch", OLD, preprocess="total", size=2)
    with pytest.warns(wf.WidefitWarning, match="total"):
        filled = shares.predict(NEW.drop(columns="g29"), absent="fill")
    assert np.corrcoef(filled, shares.predict(NEW))[0, 1] > 0.99
    calls, names = np.random.default_rng(0).binomial(2, 0.3, (200, 9)), [f"rs{j}" for j in range(9)]
    to_bed(tmp_path / "old.bed", calls, properties={"sid": names})
    to_bed(tmp_path / "new.bed", calls[:, 1:], properties={"sid": names[1:]})
    genetic = wf.sis(x=tmp_path / "old.bed", y=OLD.g0 + calls[:, 0] + calls[:, 1], tune="ebic")
    with pytest.raises(wf.DataError, match="1 is absent"):
        genetic.predict(tmp_path / "new.bed")
    assert genetic.restrict(tmp_path / "new.bed").selected == ["rs1"]


def test_restricting_refuses_to_lose_a_covariate_or_everything(fit):
    with pytest.raises(wf.DataError, match="of `keep`"):
        fit.restrict(NEW.drop(columns="batch"))
    with pytest.raises(wf.DataError, match="none of the fit's features"):
        fit.restrict(NEW.add_prefix("other_"))


def test_imputed_gaps_are_counted_also_inside_terms(fit):
    holed = NEW.assign(g0=NEW.g0.mask(NEW.index < 7), batch=NEW.batch.mask(NEW.index < 2))
    with pytest.warns(wf.WidefitWarning, match="9 in 7 of 100 rows"):
        fit.predict(holed)
    with pytest.warns(wf.WidefitWarning, match="imputed for 9 missing values"):
        assert "imputed" in str(fit.confirm(holed).summary())


@pytest.mark.parametrize("preprocess", ["none", "rank"])
def test_counts_for_a_model_of_logs_draw_a_warning_and_ordinary_rows_none(preprocess):
    fit = wf.blend("y ~ . - batch", OLD, preprocess=preprocess)
    for rows in (NEW, NEW[:1]):
        with pytest.warns(wf.WidefitWarning, match="far outside"):
            fit.predict(np.expm1(rows.iloc[:, :30]))
    counts = wf.datasets.pbmc().iloc[:, 1:]
    raw = wf.blend(x=counts.iloc[:100, 1:], y=counts.iloc[:100].sum(axis=1), preprocess=preprocess)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict(cohort(2000, 2))
        for rows in [counts[100:], *(counts[k : k + 1] for k in range(100, 160))]:
            raw.predict(rows)


def test_a_cohort_confirms_beside_its_own_batches(fit):
    new = cohort(150, 3, "xyz")
    found = fit.confirm(new).table.set_index("term")
    peer = smf.ols("y ~ g0 + g1 + batch", new).fit(cov_type="HC2")
    np.testing.assert_allclose(found.loc[["g0", "g1"], "estimate"], peer.params[["g0", "g1"]])
    np.testing.assert_allclose(found.loc[["g0", "g1"], "std_error"], peer.bse[["g0", "g1"]])
    with pytest.raises(wf.DataError, match="has not seen"):
        fit.predict(new)


@pytest.mark.parametrize("beside", [False, True])
def test_a_held_out_sites_error_does_not_depend_on_its_name(beside):
    data, errors = cohort(240, 4, "abcd"), []
    for table in (data, data.replace({"batch": {"a": "z"}})):
        given = (
            {"data": table[["y", "batch"]], "x": table.iloc[:, :30].to_numpy()}
            if beside
            else {"data": table}
        )
        fit = wf.sis("y ~ . + batch", **given, keep="batch", tune="ebic")
        errors.append(wf.cross_validate(fit, folds="batch").metrics.loc["rmse", "mean"])
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)
