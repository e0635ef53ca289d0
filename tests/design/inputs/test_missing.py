import numpy as np
import pandas as pd
import pytest

import widefit as wf


@pytest.fixture
def holed(table):
    data = table.set_axis([0, 1, 2] * 20)
    data.iloc[[1, 2], data.columns.get_loc("a")] = np.nan
    data.iloc[[2, 7], data.columns.get_loc("g")] = None
    return data


def test_rows_are_dropped_by_position_with_a_count(holed):
    with pytest.warns(wf.WidefitWarning, match=r"Dropped 3 of 60 rows.*'a' \(2\)") as caught:
        fit = wf.sis("y ~ .", holed)
    assert caught[0].filename == __file__
    pd.testing.assert_series_equal(fit.fitted, wf.sis("y ~ .", holed.dropna()).fitted)
    assert fit.nobs == 57
    assert "3 rows dropped" in str(fit.summary())


def test_unused_columns_drop_nothing(holed):
    assert wf.sis("y ~ b + c", holed).nobs == 60


def test_a_cut_does_not_call_a_missing_value_false(holed):
    with pytest.warns(wf.WidefitWarning, match="Dropped 2"):
        fit = wf.sis("y ~ I(a > 0)", holed)
    assert np.flatnonzero(fit.predict(holed).isna()).tolist() == [1, 2]


def test_an_undefined_term_is_missing(table):
    with pytest.warns(wf.WidefitWarning, match=r"log\(pos - 1.3\)"):
        assert wf.sis("y ~ a + log(pos - 1.3)", table).nobs == (table.pos > 1.3).sum()
    with pytest.raises(wf.DataError, match="infinite"):
        wf.sis("y ~ log(pos - pos.min())", table)


def test_median_equals_filling_by_hand(holed):
    fills = {"a": holed["a"].median(), "g": holed["g"].mode()[0], "b": holed["b"].median()}
    fit = wf.sis("y ~ . + I(a**2)", holed, missing="median")
    by_hand = wf.sis("y ~ . + I(a**2)", holed.fillna(fills))
    np.testing.assert_allclose(fit.coef, by_hand.coef)
    new = holed.head(8).assign(b=np.nan)
    np.testing.assert_allclose(fit.predict(new), by_hand.predict(new.fillna(fills)))
    assert "4 missing values imputed" in str(fit.summary())


def test_a_missing_response_is_never_imputed(table):
    table.loc[4, "y"] = np.nan
    with pytest.warns(wf.WidefitWarning, match="Dropped 1"):
        assert wf.sis("y ~ .", table, missing="median").nobs == 59


def test_refusals(holed):
    with pytest.raises(wf.DataError, match=r"missing values in 'a' \(2\)"):
        wf.sis("y ~ .", holed, missing="raise")
    with pytest.raises(wf.DataError, match=r"lose 60 of.*'e' \(60\).*missing='median'"):
        wf.sis("y ~ . + e", holed.assign(e=np.nan))
    with pytest.warns(wf.WidefitWarning, match="'e'.*no values"):
        assert "e" not in wf.sis("y ~ .", holed.assign(e=np.nan), missing="median").selected


def test_new_rows(table, holed):
    fit = wf.sis("y ~ .", table)
    assert fit.selected == ["a", "b", "g[T.v]"]
    bare = table[["g", "b", "a"]].assign(extra="x")
    pd.testing.assert_series_equal(fit.predict(bare), fit.fitted)
    predicted = fit.predict(holed.assign(c=np.nan))
    assert predicted.index.equals(holed.index)
    assert np.flatnonzero(predicted.isna()).tolist() == [1, 2, 7]
    np.testing.assert_allclose(predicted.dropna(), fit.fitted.drop([1, 2, 7]))
    assert fit.predict(table.iloc[4]).item() == pytest.approx(fit.fitted[4])
    assert fit.predict(table.head(0)).empty
    assert fit.predict(table.head(2).assign(a=None, g=None)).isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g="z"), "'g' has the level 'z'"),
        (lambda d: d.drop(columns="b"), "lacks 'b'"),
        (lambda d: d.assign(a="1,5"), "'a' holds numbers read as text"),
        (lambda d: d.assign(a=-np.inf), "'a' has an infinite value"),
        (lambda d: d.to_numpy(), "must be a pandas"),
    ],
)
def test_faulty_new_rows(table, change, message):
    with pytest.raises(wf.DataError, match=message):
        wf.sis("y ~ .", table).predict(change(table))
