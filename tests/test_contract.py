"""Every method is held to the same rules on results and on input."""

import pickle
import subprocess
import sys
import xml.etree.ElementTree as ET
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

import widefit as wf

STRONG, OTHER = "<i>A$1_%&|$", "HLA-B 900 nm"
N = 120


@dataclass
class Case:
    method: str
    response: str | None
    options: dict = field(default_factory=dict)

    def __call__(self, data=None, right=".", **options):
        data = self.data() if data is None else data
        formula = f"{'y' if self.response else ''} ~ {right}"
        return getattr(wf, self.method)(formula, data, **{**self.options, **options})

    def data(self):
        rng = np.random.default_rng(0)
        x = rng.integers(0, 2, (N, 6)) * 1.0
        if self.method != "patternsearch":
            x = (8 * x + rng.normal(size=(N, 6))).round() * [2, 1.5, 1, 1, 1, 1]
        data = pd.DataFrame(x, columns=[STRONG, OTHER, "class", "C", 7, "gène"])
        score = 3 * (x[:, 0] > x[:, 0].mean()) + 2 * (x[:, 1] > x[:, 1].mean()) + rng.normal(size=N)
        if self.response == "numeric":
            data["y"] = score
        elif self.response == "two":
            data["y"] = np.where(score > 2.5, "ill", "fit")
        elif self.response == "three":
            data["y"] = np.array(["_low", "$mid$", "high"])[np.digitize(score, [1.5, 3.5])]
        return data.set_axis([f"r{i % 50}" for i in range(N)])

    @property
    def predicts(self):
        return self.method not in ("spca", "scca")

    def answers(self, fit, data=None):
        kind = "response" if self.response == "numeric" else "prob"
        return fit.predict(data, type=kind if self.predicts else "scores")


MASS = {"components": 2, "iterations": 30, "searches": 2}
CASES = {
    "blend-numeric": Case("blend", "numeric"),
    "blend-two": Case("blend", "two", {"size": 3}),
    "blend-three": Case("blend", "three"),
    "sis-numeric": Case("sis", "numeric"),
    "sis-two": Case("sis", "two", {"size": 3}),
    "sis-three": Case("sis", "three", {"tune": "ebic"}),
    "srp": Case("srp", "numeric", {"splits": 2}),
    "sda": Case("sda", "three", {"splits": 2}),
    "spca": Case("spca", None),
    "spls": Case("spls", "numeric", {"components": 1}),
    "scca": Case("scca", "numeric", {"components": 1}),
    "mass-two": Case("mass", "two", MASS),
    "mass-numeric": Case("mass", "numeric", MASS),
    "patternsearch": Case("patternsearch", "two"),
    "rank_features-two": Case("rank_features", "two"),
    "rank_features-three": Case("rank_features", "three", {"cut": "blocks"}),
}


@pytest.fixture(params=CASES.values(), ids=list(CASES))
def case(request):
    return request.param


def test_a_saved_model_predicts_the_same(case, tmp_path):
    fit, new = case(), case.data()[::-1]
    fit.save(tmp_path / "model.wf")
    model = wf.load(tmp_path / "model.wf")
    assert case.answers(model, new).equals(case.answers(fit, new))
    assert model.selected == fit.selected and str(model.summary()) == str(fit.summary())


def test_members(case):
    data, fit = case.data(), case()
    assert isinstance(fit, wf.Fit)
    assert fit.nobs == N
    assert STRONG in fit.selected
    assert [term for term in fit.coef.index if term != "Intercept"] == fit.selected
    assert {"term", "estimate"} <= set(fit.tidy())
    assert len(fit.glance()) == 1
    assert isinstance(fit.tuning, pd.DataFrame)
    assert len(repr(fit).splitlines()) < 12
    assert f"{case.method}(" in repr(fit)
    pd.testing.assert_frame_equal(
        pd.DataFrame(case.answers(fit, data)), pd.DataFrame(case.answers(fit))
    )
    if case.predicts:
        assert fit.fitted.index.equals(data.index)
        assert fit.residuals.index.equals(data.index)
        assert "training" in str(fit.summary()).lower()
    if case.response in ("two", "three"):
        prob = fit.predict(type="prob")
        np.testing.assert_allclose(prob.sum(axis=1), 1)
        assert list(prob) == sorted(set(data.y))
        assert (prob.idxmax(axis=1) == fit.fitted).all()
        assert (fit.fitted == data.y).mean() > 0.55
    if case.response == "two":
        assert "event ill" in str(fit.summary())


def test_results_are_immutable_and_picklable(case):
    data = case.data()
    fit = case(data)
    before = fit.coef.copy()
    pd.testing.assert_frame_equal(data, case.data())
    with pytest.raises(AttributeError):
        fit.coef = None
    fit.selected.clear()
    edited = fit.coef
    edited.iloc[0] = 99
    data.iloc[:, :2] = 0.0
    restored = pickle.loads(pickle.dumps(fit))
    assert restored.coef.equals(before)
    assert restored.update().coef.equals(before)
    assert str(restored.summary()) == str(fit.summary())


def test_the_predictor_does_not_grow_with_the_rows(case):
    data = case.data()
    few, many = case(data), case(pd.concat([data] * 20))
    assert len(pickle.dumps(many._predictor)) < min(
        3 * len(pickle.dumps(few._predictor)), 8 * N * 3
    )


def test_names_stay_text(case):
    fit = case()
    for html in (fit.summary().to_html(), fit._repr_html_()):
        tree = ET.fromstring(html)
        assert STRONG in "".join(tree.itertext())
        assert tree.find(".//i") is None
    assert r"&lt;i&gt;A\$1\_%&amp;\|\$" in fit.summary().to_markdown()
    assert r"A\$1\_\%\&\textbar{}\$" in fit.summary().to_latex()


def test_every_plot_draws_with_labels(case, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show() was called"))
    fit = case()
    for kind in (None, *fit._plots()):
        drawn = fit.plot(kind)
        drawn.figure.draw_without_rendering()  # A name read as mathematics would fail here.
        assert any(ax.get_xlabel() and ax.get_ylabel() for ax in drawn.figure.axes)
        if isinstance(drawn, plt.Axes):
            own = plt.subplots()[1]
            assert fit.plot(kind, ax=own) is own
        plt.close("all")
    with pytest.raises(wf.ArgumentError, match="`kind` must be one of"):
        fit.plot("pie")


def test_resampling(case):
    fit = case()
    stable = fit.stability(4)
    assert stable.frequency[STRONG] >= 0.75
    assert stable.plot().patches
    if case.method == "spca":
        with pytest.raises(wf.WidefitError, match="response"):
            fit.scramble_test()
        return
    test = fit.scramble_test(9, strata=np.arange(N) % 2)
    assert (test.pvalue, len(test.null)) == (0.1, 9)
    assert {"term", "pvalue"} <= set(test.terms)
    assert "Statistic" in str(test.summary())
    test.plot().figure.draw_without_rendering()
    if case.predicts:
        assert np.isfinite(wf.cross_validate(fit, folds=2).metrics["mean"]).all()


def test_the_seed_alone_decides(case):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    fit = case(seed=3)
    assert case(seed=3, n_jobs=2).coef.equals(fit.coef)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    fresh = case(seed=None)
    assert case(seed=fresh.seed).coef.equals(fresh.coef)


def test_every_form_of_the_data_gives_the_same_fit(case):
    data = case.data().rename(columns=str)
    expected = case.answers(case(data)).to_numpy()
    for other in (
        data.astype({"class": "int8", "C": "float32", "7": "Int64"}),
        data.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas(data),
    ):
        np.testing.assert_allclose(case.answers(case(other), other), expected, atol=1e-9)
    x, y = data.iloc[:, :6].to_numpy(), {"y": data.y.to_numpy()} if case.response else {}
    bare = getattr(wf, case.method)(x=x, **y, **case.options)
    np.testing.assert_allclose(case.answers(bare, x), expected, atol=1e-9)


def test_missing_values(case):
    data = case.data()
    data.iloc[2, 0] = np.nan
    with pytest.warns(wf.WidefitWarning, match="Dropped 1 of"):
        fit = case(data)
    assert fit.nobs == N - 1
    gaps = pd.DataFrame(case.answers(fit, data.iloc[:, ::-1].assign(extra="?"))).isna().any(axis=1)
    assert np.flatnonzero(gaps).tolist() == [2]
    assert np.isfinite(case.answers(case(data, missing="median"), data).to_numpy()).all()


def test_new_rows_need_only_the_used_features(case):
    data = case.data().assign(flat=1.0)
    fit = case(data)
    used = [fit._design.names[j] for j in fit._model.support]
    assert "flat" not in used
    np.testing.assert_allclose(case.answers(fit, data[used]), case.answers(fit))
    with pytest.raises(wf.DataError, match="lacks"):
        case.answers(fit, data.drop(columns=STRONG))


def test_constant_and_duplicate_features(case):
    data = case.data()
    fit = case(data.assign(flat=0.1, twin=data[OTHER], once=np.eye(N)[0]))
    assert "flat" not in fit.selected
    assert np.isfinite(fit.coef.to_numpy()).all()
    assert "flat" not in fit.stability(3).frequency


def test_an_unseen_level(case):
    data = case.data()
    data[STRONG] = np.where(data[STRONG] > data[STRONG].mean(), "b", "a")
    fit = case(data, **({"lam": 0.0} if case.method == "spca" else {}))
    with pytest.raises(wf.DataError, match="the level 'z'"):
        case.answers(fit, data.assign(**{STRONG: "z"}))


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].response == "two"])
def test_separation(name):
    case = CASES[name]
    data = case.data()
    data["y"] = data[STRONG] > data[STRONG].mean()
    fit = case(data)
    assert np.isfinite(fit.coef.to_numpy()).all()
    assert (fit.fitted == data.y).mean() > 0.9  # A centroid cuts between means, not at the gap.
    assert "separat" in str(fit.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(bad=["1,5", "2"] * 60), "'bad' holds numbers read as text"),
        (lambda d: d.assign(bad=[f"S{i}" for i in range(N)]), "identifier"),
        (lambda d: d.assign(bad=pd.Timestamp("2020-01-01")), "dates"),
        (lambda d: d.assign(bad=np.inf), "'bad' has an infinite value"),
        (lambda d: d.assign(bad=[1.0] + [np.nan] * (N - 1)), "missing='median'"),
        (lambda d: d.rename(columns={"C": "class"}), "repeated column names"),
        (lambda d: d.head(3), "too few rows"),
    ],
)
def test_bad_input(case, change, message):
    with pytest.raises(wf.WidefitError, match=message):
        case(change(case.data()))


def test_bad_calls(case):
    with pytest.raises(wf.FormulaError, match="Did you mean 'gène'"):
        case(right="gene")
    with pytest.raises(wf.ArgumentError, match=r"has no argument `sed`.*'seed'"):
        case().update(sed=1)
    if case.response:
        with pytest.raises(wf.DataError, match="constant"):
            case(case.data().assign(y=1))


def test_the_public_names_exist_and_importing_is_light():
    for package in (wf, wf.datasets, wf.simulate, wf.estimators):
        assert all(getattr(package, name).__doc__ for name in package.__all__)
    assert {name for name in dir(wf) if not name.startswith("_")} == set(wf.__all__)
    script = (
        "import sys, widefit as wf; wf.sis('y ~ .', wf.simulate.sis(p=20).data).summary(); "
        "assert not {'statsmodels', 'sklearn', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
