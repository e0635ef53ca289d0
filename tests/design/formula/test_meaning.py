"""Names, types and missing codes mean the same everywhere, and later edits reach no fit."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from bed_reader import open_bed, to_bed

import widefit as wf

GRADES = ["low", "medium", "high"]


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(60, 8))


def signal(x):
    return 3 * x[:, 4] + np.cos(np.arange(len(x)))


def test_invented_names_are_not_matched_to_the_users(x):
    fit, frame = wf.sis(x=x, y=signal(x)), pd.DataFrame(x).add_prefix("x")
    ours = frame.set_axis([f"x{j + 1}" for j in range(8)], axis=1)
    for same in (frame, ours, ours.assign(y=0), frame.add_prefix("g")):
        np.testing.assert_allclose(fit.predict(same), fit.fitted)
    for unclear in (frame.assign(y=0), frame[["x5"]], ours.iloc[:, ::-1]):
        with pytest.raises(wf.DataError, match="have no names"):
            fit.predict(unclear)


def test_the_names_of_records_are_kept(x):
    frame = pd.DataFrame(x).add_prefix("g")
    fit = wf.sis(x=frame.to_records(index=False), y=signal(x))
    assert fit.selected == ["g4"]
    assert fit.predict(frame.iloc[:, ::-1].to_records(index=False)).equals(fit.fitted)


@pytest.mark.parametrize("method", ["sis", "srp", "sda", "rank_features", "mass", "spls"])
def test_numbers_as_names_print_in_full(method, x):
    frame = pd.DataFrame(x, columns=1100.125 + np.arange(8) / 4)
    y = signal(x) if method in ("sis", "srp", "spls") else np.where(signal(x) > 0, 1234.5, 0.5)
    options = {"mass": {"components": 1, "searches": 1, "iterations": 5}, "spls": {"components": 1}}
    text = str(getattr(wf, method)(x=frame, y=y, **options.get(method, {})).summary())
    assert any(line.lstrip().startswith("1101.125 ") for line in text.splitlines())


def test_an_estimator_keeps_and_checks_names_that_are_numbers(x):
    frame = pd.DataFrame(x, columns=900.5 + np.arange(8))
    model = wf.estimators.SISRegressor().fit(frame, signal(x))
    assert model.result_.selected == [904.5]
    np.testing.assert_array_equal(model.predict(x), model.predict(frame))
    for use in (model.predict, model.transform):
        with pytest.raises(wf.DataError, match="in that order"):
            use(frame.iloc[:, ::-1])


def test_a_snp_is_one_snp_in_every_fileset(tmp_path):
    g = np.random.default_rng(0).binomial(2, 0.4, (80, 4)).astype(np.int8)
    bim = pd.DataFrame(
        {"sid": ["rs1", "rs1", "rs2", "."], "chromosome": "X", "bp_position": [5, 5, 9, 12]}
    ).assign(allele_1=list("ACAT"), allele_2="G")

    def fileset(name, at, **changes):
        fields = bim.iloc[at].assign(**changes).to_dict("list")
        to_bed(path := tmp_path / f"{name}.bed", g[:, at].copy(), properties=fields)
        return path

    fit = wf.sis(x=fileset("all", [0, 1, 2, 3]), y=g @ [3, 0, 2, 1] + np.cos(np.arange(80)) / 9)
    assert len(fit.selected) == 3
    for new in (
        fileset("unique", [3, 2, 0]),
        fileset("renamed", [0, 2, 3], sid=["a", ".", "rs9"], chromosome="23"),
        fileset("repeated", [1, 2, 0, 3], sid=["rs2", "rs2", "rs1", "."], chromosome="chrX"),
    ):
        np.testing.assert_allclose(fit.predict(new), fit.fitted)
    with pytest.raises(wf.DataError, match="lacks 1 of the SNPs"):
        fit.predict(fileset("twin", [1, 2, 3]))
    with pytest.warns(wf.WidefitWarning, match="'rs2' at another place"):
        fit.predict(fileset("moved", [0, 2, 3], bp_position=[5, 10, 12]))
    with pytest.raises(wf.DataError, match="lacks 'g"):
        wf.sis(x=pd.DataFrame(g).add_prefix("g"), y=fit.fitted).predict(tmp_path / "all.bed")


@pytest.fixture
def graded(table):
    grade = pd.Categorical(GRADES * 20, GRADES, ordered=True)
    day = pd.date_range("2020-01-01", periods=60).as_unit("ns")
    data = table.assign(grade=grade, day=day, code=["1", "2", "x"] * 20)
    return data.assign(y=data.a + 5.0 * (data.grade >= "medium") + np.arange(60) / 3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"grade": str, "day": str}),
        lambda d: d.astype({"grade": str}).astype({"grade": "category", "day": "datetime64[s]"}),
        lambda d: d.assign(grade=d.grade.cat.reorder_categories(GRADES[::-1])),
        lambda d: d.astype(object),
        lambda d: pl.from_pandas(d.astype({"grade": str})),
        lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
@pytest.mark.parametrize("grade", ["I(grade >= 'medium')", "I(grade.cat.codes)"])
def test_a_term_means_on_new_rows_what_it_did_at_the_fit(graded, convert, grade):
    fit = wf.sis(f"y ~ a + {grade} + I(day.astype('int64') / 1e15)", graded)
    assert len(fit.selected) == 3
    np.testing.assert_allclose(fit.predict(convert(graded[2:6])), fit.fitted[2:6])
    left = wf.sis("I(grade >= 'medium') ~ a + y", graded, validation=convert(graded[1:]))
    assert left._design.sample.validation.y.tolist() == left._design.sample.y[1:].tolist()


def test_a_type_that_cannot_mean_the_same_is_refused(graded):
    fit = wf.sis("y ~ I(code == '1')", graded)
    with pytest.raises(wf.DataError, match="held text at the fit"):
        fit.predict(pd.DataFrame({"code": [1, 2]}))
    with pytest.raises(wf.DataError, match="has the level 'none'"):
        wf.sis("y ~ I(grade > 'low')", graded).predict(pd.DataFrame({"grade": ["none"]}))
    with pytest.raises(wf.DataError, match="held datetime"):
        wf.sis("y ~ I(day > '2020-02-01')", graded).predict(pd.DataFrame({"day": ["01/03/2020"]}))


def test_declared_levels_keep_their_order(x):
    levels = ["well", "ill"]
    y = pd.Categorical.from_codes((signal(x) > 0) * 1, levels)
    data = pd.DataFrame({"x": x[:, 4], "y": y})
    enum = pl.from_pandas(data.astype({"y": str})).cast({"y": pl.Enum(levels)})
    arrow = pa.Table.from_pandas(data.assign(y=y.as_ordered())).replace_schema_metadata()
    tables = (enum, arrow, pa.Table.from_pandas(data), arrow.to_pandas(types_mapper=pd.ArrowDtype))
    fits = [wf.sis("y ~ x", table, tune="bic") for table in tables]
    fits += [wf.sis(x=x, y=y, tune="bic") for y in (enum["y"], arrow["y"], pd.CategoricalIndex(y))]
    assert all(fit.predict(type="prob").columns.tolist() == levels for fit in fits)


def test_forms_of_a_survival_response(x):
    days, event = np.ceil(50 * np.exp(-signal(x) / 3)), np.arange(60) % 4 > 0
    fit = wf.sis(x=x, y=wf.Surv(days, event))
    for y in (
        np.rec.fromarrays([event, days], names="dead,days"),
        np.rec.fromarrays([days, event], names="days,dead"),
        wf.Surv(pd.to_timedelta(days, unit="D"), pl.Series(event)),
        wf.Surv(pa.array(days.astype("timedelta64[D]").astype("timedelta64[s]")), list(event)),
    ):
        other = fit.update(y=y)
        assert other.coef.equals(fit.coef) and (other._design.sample.y[:, 0] == days).all()


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(pos, pos / 2, a > 0)", "an entry at or after its exit"),
        ("Surv(pos)", "takes two columns"),
        ("Surv(a > 0, pos)", "time first"),
        ("Surv(day, a > 0)", "time elapsed"),
        ("Surv(pos, g)", "status == '[uvw]'"),
    ],
)
def test_a_faulty_surv_gets_its_own_advice(graded, left, message):
    with pytest.raises(wf.DataError, match=message):
        wf.sis(f"{left} ~ b", graded)


def test_masked_values_are_missing_on_every_route(x):
    y, gap = signal(x), np.arange(60) == 3
    hide = partial(np.ma.array, mask=gap)
    for masked in (hide(y), hide(y[:, None]), hide(y > 0), wf.Surv(hide(y**2), y > -3)):
        with pytest.warns(wf.WidefitWarning, match="Dropped 1 of 60"):
            fit = wf.sis(x=x, y=masked, tune="bic")
    holed = np.ma.array(x, mask=np.outer(gap, np.ones(8)))
    assert fit.predict(holed).isna().tolist() == gap.tolist()
    with pytest.raises(wf.DataError, match="missing values"):
        wf.sis(x=x, y=y).stability(1, groups=hide(np.arange(60)))
    model = wf.estimators.SISRegressor(missing="median").fit(x, y)
    np.testing.assert_array_equal(model.predict(holed), model.predict(holed.filled(np.nan)))


@pytest.fixture
def bed(tmp_path):
    g = np.random.default_rng(0).binomial(2, 0.4, (80, 9)).astype(np.int8)
    g[::9, 3] = -127
    status = 1 + (np.abs(g[:, 3]) % 126 + np.cos(np.arange(80)) > 1)
    status[:4], status[4:6] = -9, 0
    to_bed(path := tmp_path / "a.bed", g, properties={"pheno": status.astype(str)})
    return path, status


def test_plinks_codes_for_a_missing_phenotype(bed):
    path, status = bed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WidefitWarning)
        known = np.where(status > 0, status, np.nan)
        right = wf.sis(x=path, y=known, validation=(path, known))
        assert wf.compare({0: right}, (path, status)).table.equals(
            wf.compare({0: right}, (path, known)).table
        )
    for y in (status, np.maximum(status, 0), open_bed(path).pheno):
        with pytest.warns(wf.WidefitWarning, match="As in PLINK|Dropped 6"):
            fit = right.update(y=y, validation=(path, y))
        assert fit.family == "binomial" and fit.coef.equals(right.coef)
    with pytest.warns(wf.WidefitWarning, match="As in PLINK|Dropped 4"):
        assert wf.sis(x=path, y=np.where(status < 0, -9, np.linspace(0, 5, 80))).nobs == 76
    assert wf.sis(x=path, y=pd.Categorical(status), tune="bic").nobs == 80


def test_loaded_genotypes_equal_their_file(bed):
    path, status = bed
    y, loaded = status == 2, open_bed(path).read(dtype="int8")
    fit = wf.sis(x=path, y=y, tune="bic")
    with pytest.warns(wf.WidefitWarning, match="-127 is a missing call"):
        np.testing.assert_allclose(fit.update(x=loaded).coef, fit.coef)
        np.testing.assert_allclose(fit.predict(loaded, "link"), fit.predict(type="link"))


@pytest.mark.parametrize("empty", [np.nan, None, " ", pd.Categorical([None] * 60, ["u"])], ids=type)
@pytest.mark.parametrize("missing", ["drop", "median", "raise"])
def test_an_empty_column_is_left_out(table, empty, missing):
    data = table[["y", "a", "b"]]
    with pytest.warns(wf.WidefitWarning, match="Left out 'Unnamed: 3'"):
        fit = wf.sis("y ~ .^2", data.assign(**{"Unnamed: 3": empty}), missing=missing)
    assert fit.tuning.equals(wf.sis("y ~ .^2", data).tuning)


CUT = 0.0


def test_later_edits_reach_no_fit(x):
    global CUT

    def above(values):
        return values > CUT

    y, shift = pd.Categorical(signal(x) > 0), pd.Series({"by": 1.0})
    frame = pd.DataFrame(x, columns=list("abcdefgh"), copy=False)
    lists, masked, data = x.tolist(), np.ma.array(x), frame.assign(y=signal(x))
    options = {"missing": "median", "tune": "bic"}
    fits = [wf.sis(x=given, y=y, **options) for given in (frame, lists, masked)]
    fits += [wf.estimators.SISClassifier(**options).fit(frame, y).result_]
    fits += [wf.sis("y ~ above(e) + I(e + shift['by'])", data, **options)]
    new = frame.copy().mask(np.eye(60, 8, dtype=bool))

    def answers():
        return [
            (fit.predict(new, "link").tolist(), fit.update().coef.tolist(), fit.fitted.index.name)
            for fit in fits
        ]

    before = answers()
    x += 100
    CUT, shift["by"], y[:30], lists[0][4], frame.index.name = 1.0, 9.0, True, 99.0, "edited"
    fits[0].fitted.index.name = "edited"
    try:
        assert answers() == before
    finally:
        CUT = 0.0


@pytest.mark.parametrize("route", ["formula", "frame", "matrix"])
def test_a_reader_holds_no_training_rows(route):
    def size(n):
        x = np.random.default_rng(0).normal(size=(n, n // 10))
        data = pd.DataFrame(x).add_prefix("g").assign(k=["u", "v"] * (n // 2), y=9 * x[:, 0])
        if route == "formula":
            design = wf.sis("y ~ bs(g0, df=4) + k + .", data, missing="median", size=2)._design
        else:
            given = x if route == "matrix" else data.drop(columns="y")
            design = wf.sis(x=given, y=data.y, missing="median", size=2)._design
        return len(pickle.dumps(design.reader(np.arange(5))))

    assert size(600) <= size(100) + 20


def test_advice_suits_the_route(table):
    x = table[["a"]].assign(id=np.arange(60))
    with pytest.raises(wf.DataError, match="drop it from `x`, or keep it under another name"):
        wf.sis(x=x, y=table.y)
    data = table.assign(dose=["1", "2", "5"] * 20)
    with pytest.raises(wf.DataError, match=r"`\. - dose \+ C\(dose\)`"):
        wf.sis("y ~ .", data)
    assert "C(dose)[T.5]" in wf.sis("y ~ . - dose + C(dose)", data).utilities


@pytest.mark.parametrize(("rare", "advice"), [(2, "however many folds"), (3, "Raise `folds`")])
def test_more_folds_are_advised_only_if_they_help(x, rare, advice):
    fit = wf.sis(x=x[:12], y=np.arange(12) < rare, tune="bic")
    with pytest.raises(wf.DataError, match=advice):
        wf.cross_validate(fit, folds=2)
    if rare == 3:
        wf.cross_validate(fit, folds=3)
