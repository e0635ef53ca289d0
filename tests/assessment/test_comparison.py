import numpy as np
import pytest

import widefit as wf


@pytest.fixture
def fits(table):
    return {"all": wf.sis("y ~ .", table), "a_&_<c>": wf.sis("y ~ a + c", table, keep="c", seed=5)}


def test_the_same_folds_whatever_the_fits_seeds(fits):
    result = wf.compare(fits)
    for name, fit in fits.items():
        assert (
            result.table.loc[name, "rmse"] == wf.cross_validate(fit, seed=0).metrics["mean"]["rmse"]
        )
    assert result.overlap.to_numpy().tolist() == [[3, 1], [1, 2]]
    assert result.features.index[0] == "a"
    assert r"a\_\&\_\textless{}c\textgreater{}" in result.to_latex()
    assert "a_&amp;_&lt;c&gt;" in result.to_html()
    assert r"a\_&amp;\_&lt;c&gt;" in result.to_markdown()
    assert [t.get_text() for t in result.plot().get_yticklabels()] == list(fits)


def test_new_rows_are_the_same_for_every_fit(fits, table):
    new = table.assign(y=table.y + 1).drop(columns=["d", "e"])
    new.loc[0, "c"] = new.loc[1, "y"] = np.nan
    with pytest.warns(wf.WidefitWarning, match="58 new rows; 2 more"):
        result = wf.compare(fits, new)
    for name, fit in fits.items():
        expected = np.sqrt(np.mean((new.y - fit.predict(new))[2:] ** 2))
        assert result.table.loc[name, "rmse"] == pytest.approx(expected)


def test_new_rows_as_a_pair(table):
    x, y = table[["a", "b"]].to_numpy(), table.y > 1
    fit = wf.sis(x=x, y=y, tune="bic")
    with pytest.warns(wf.WidefitWarning, match="fitted on the rows of `newdata`"):
        assert wf.compare({"f": fit}, (x, y)).table["error"].item() == np.mean(fit.fitted != y)


def test_fits_that_do_not_compare(fits, table):
    for other, message in [
        (wf.sis("y ~ .", table[1:]), "different rows"),
        (wf.sis("I(2 * y) ~ .", table), "different responses"),
        (wf.sis("I(y > 0) ~ .", table, tune="bic"), "different responses"),
        ("text", "must be the result"),
    ]:
        with pytest.raises(wf.WidefitError, match=message):
            wf.compare({**fits, "other": other})
    with pytest.raises(wf.ArgumentError, match="dict of named fits"):
        wf.compare(list(fits.values()))
