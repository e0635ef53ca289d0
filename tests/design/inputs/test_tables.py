import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import widefit as wf


def same(one, two):
    assert one.selected == two.selected
    np.testing.assert_allclose(one.coef, two.coef, rtol=1e-9)


@pytest.fixture
def typed(table):
    whole = (table["a"] * 10).round()
    return table.assign(a=whole, flag=(table["c"] > 0) * 1.0, y=table.y + 3 * (table["c"] > 0))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"a": "int8", "flag": bool, "g": "category"}),
        lambda d: d.astype({"a": "float32", "g": "string"}),
        lambda d: d.astype({"a": "Int64", "flag": "boolean", "b": "Float64"}),
        lambda d: d.astype(object),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: pl.from_pandas(d),
        lambda d: pl.from_pandas(d).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda d: pa.Table.from_pandas(d),
        lambda d: d.to_dict("list"),
        lambda d: d.set_axis([3, 1, 1] * 20),
        lambda d: d.set_axis(pd.MultiIndex.from_product([range(30), list("ba")])),
    ],
)
def test_every_kind_of_table_gives_the_same_fit(typed, convert):
    plain, data = wf.sis("y ~ . + a:g", typed), convert(typed)
    fit = wf.sis("y ~ . + a:g", data)
    assert {"a", "g[T.v]", "flag"} <= set(fit.selected)
    same(fit, plain)
    np.testing.assert_allclose(fit.predict(data), plain.fitted)
    if isinstance(data, pd.DataFrame):
        assert fit.fitted.index.equals(data.index)


def test_a_fragmented_frame_equals_a_whole_one():
    data = wf.simulate.sis(n=40, p=300).data.round(3)
    data = data.assign(x7=(data.x7 * 9).astype(int), x9=data.x9 > 0, x8=data.x8.astype("Float64"))
    data.insert(50, "g", ["a", "b"] * 20)
    read = pd.read_csv(io.StringIO(data.to_csv(index=False))).astype({"x8": "Float64"})
    fit = wf.sis("y ~ .", read)
    np.testing.assert_array_equal(fit._design.sample.x, wf.sis("y ~ .", data)._design.sample.x)
    every = np.arange(len(fit._design.names))
    np.testing.assert_array_equal(fit._design.reader().rows(read).take(every), fit._design.sample.x)


@pytest.mark.parametrize("width", [8, 300])
@pytest.mark.parametrize("missing", ["drop", "median"])
def test_the_frame_is_not_changed_and_later_edits_do_not_reach_the_fit(width, missing):
    data = pd.read_csv(io.StringIO(wf.simulate.sis(n=60, p=width).data.to_csv(index=False)))
    data.loc[3, "x1"] = np.nan
    before = data.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WidefitWarning)
        fit = wf.sis("y ~ .", data, missing=missing)
        pd.testing.assert_frame_equal(data, before)
        data.iloc[:, 1:4] = 0.0
        same(fit.update(), fit)
        assert fit.update(missing="drop").nobs == 59


def test_x_and_y_equal_the_formula(table):
    fit = wf.sis("y ~ .", table)
    same(wf.sis(x=table.drop(columns="y"), y=table["y"]), fit)
    numbers = table[list("abcde")]
    bare = wf.sis(x=numbers.to_numpy(), y=table["y"].tolist())
    named = wf.sis(x=numbers, y=table["y"])
    assert (bare.selected, named.selected) == (["x1", "x2"], ["a", "b"])
    np.testing.assert_allclose(bare.predict(numbers), named.predict(numbers.to_numpy()))


def test_faulty_x_and_y(table):
    x = table.drop(columns="y")
    with pytest.raises(wf.DataError, match="60 rows but `y` has 59"):
        wf.sis(x=x, y=table["y"][1:])
    with pytest.raises(wf.DataError, match="different orders"):
        wf.sis(x=x, y=table["y"].sort_values())
    with pytest.raises(wf.DataError, match="holds the response"):
        wf.sis(x=table, y=table["y"])
    with pytest.raises(wf.FormulaError, match="`x=` and `y=`"):
        wf.sis(x, table["y"])
    with pytest.raises(wf.ArgumentError, match="not a mixture"):
        wf.sis("y ~ .", table, y=table["y"])
    with pytest.raises(wf.DataError, match="pandas, polars or pyarrow"):
        wf.sis("y ~ .", "table.csv")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", "2,5"] * 30, "'bad' holds numbers read as text, such as '1,5'"),
        (["0.5"] * 59 + ["<0.01"], "such as '<0.01'"),
        ([*map(str, range(59)), " "], "such as ' '"),
        ([1.5] * 59 + ["n/a"], "such as 'n/a'"),
        (["12%", "15%"] * 30, "such as '12%'"),
        (["u", "v", " "] * 20, "blank value"),
        ([f"S{i}" for i in range(60)], "60 different labels.*'S0'.*`- bad`"),
        (pd.Categorical([f"S{i}" for i in range(60)]), "identifier"),
        (pd.date_range("2020-01-01", periods=60), "dates.*2020-01-01"),
        (["2020-01-05", "2021-03-01"] * 30, "dates.*2020-01-05"),
        (["05.01.2020", "01.03.2021"] * 30, "dates"),
        ([np.inf] + [0.0] * 59, "'bad' has an infinite value"),
        ([1e200] + [0.0] * 59, "too large"),
        ([[1, 2]] * 60, "neither numbers nor labels"),
        ([1j] * 60, "complex"),
    ],
)
def test_faulty_columns_are_named(table, values, message):
    with pytest.raises(wf.DataError, match=message):
        wf.sis("y ~ .", table.assign(bad=values))
    same(wf.sis("y ~ . - bad", table.assign(bad=values)), wf.sis("y ~ .", table))


@pytest.mark.parametrize("name", ["id", "patient_id", "SampleID", "Unnamed: 0"])
def test_a_numeric_identifier_must_be_named(table, name):
    data = table.assign(**{name: np.arange(60)})
    with pytest.raises(wf.DataError, match="looks like an identifier"):
        wf.sis("y ~ .", data)
    assert name in wf.sis(f"y ~ . + `{name}`", data).utilities
    assert "BID" in wf.sis("y ~ .", table.assign(BID=np.arange(60))).utilities


def test_repeated_names(table):
    with pytest.raises(wf.DataError, match="repeated column names: 'a'"):
        wf.sis("y ~ .", table.rename(columns={"b": "a"}))


def test_labels_that_look_alike(table):
    with pytest.warns(wf.WidefitWarning, match="'U ' and 'u'"):
        wf.sis("y ~ .", table.assign(g=table["g"].replace("w", "U ")))
    with pytest.warns(wf.WidefitWarning, match="'Yes' and 'yes'"):
        wf.sis("y ~ a", table.assign(y=["no", "yes", "Yes"] * 20))


@pytest.mark.parametrize(
    ("written", "read", "message"),
    [
        ({"sep": ";"}, {}, "sep=';'"),
        ({"sep": "\t"}, {}, r"sep='\\t'"),
        ({"sep": ";", "decimal": ","}, {"sep": ";"}, "decimal="),
        ({"header": False}, {}, "not in the data"),
    ],
)
def test_a_misread_file_is_explained(table, written, read, message):
    data = pd.read_csv(io.StringIO(table.to_csv(index=False, **written)), **read)
    with pytest.raises(wf.WidefitError, match=message):
        wf.sis("y ~ .", data)


def test_stray_spaces_units_and_encodings_are_explained(table):
    with pytest.raises(wf.FormulaError, match="'y ' is: remove the spaces"):
        wf.sis("y ~ .", table.rename(columns={"y": "y "}))
    header, *rows = table[["y", "a"]].to_csv(index=False).splitlines()
    with pytest.raises(wf.DataError, match="'a' holds numbers read as text, such as 'mg'"):
        wf.sis("y ~ .", pd.read_csv(io.StringIO("\n".join([header, ",mg", *rows]))))
    with pytest.warns(wf.WidefitWarning, match="differ only by"):
        wf.sis("y ~ .", table.assign(g=["Z\u00fcrich", "Zu\u0308rich"] * 30))


def test_a_title_above_the_header_is_explained(table):
    data = pd.read_csv(io.StringIO("My study\n" + table.to_csv(index=False)))
    with pytest.raises(wf.FormulaError, match="skiprows"):
        wf.sis("y ~ .", data)


@pytest.mark.parametrize("shape", [(60, 2, 2), (60, 0)])
def test_a_column_that_is_not_flat_is_named(table, shape):
    try:
        table["m"] = np.zeros(shape)
    except ValueError:
        pytest.skip("This pandas refuses such a column itself.")
    with pytest.raises(wf.DataError, match="'m' of `data` does not have one value for each row"):
        wf.sis("y ~ .", table)
