"""What `save` stores of terms, labels and classifiers, what it refuses, and how it fails."""

import datetime
import enum
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats  # noqa: F401 (a formula uses it)
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

import widefit as wf
from widefit._design.formula.transforms import FUNCTIONS
from widefit._storage import archive, vocabulary

KNOTS, LIMITS, LEVEL, PLACE = [2.0, 3.0], {"a": 0.5}, "v", os.path.abspath("weights.csv")
BY_VALUE = {k: k % 3 for k in range(-50, 50)}


def halve(values, *unused):
    return values / 2


def fit_of(term, data):
    return wf.srp(f"y ~ {term}", data, tau=1.0, lam=0.0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.wf"


def text_of(path):
    with zipfile.ZipFile(path) as file:
        return file.read("model.json").decode()


@pytest.mark.parametrize(
    "term",
    [
        "bs(pos, knots=KNOTS) + I(a > LIMITS['a']) + I(g == LEVEL) + I(b * np.pi)",
        "scale(bs(pos, df=4)) + scale(poly(a, 2)) + poly(b, 2, raw=True)",
        "I(scale(a) * scale(a) + scale(b, center=False))",
        "cr(a, df=3, constraints='center')",
        "I((a - a.mean()) / np.std(a)) + I(b.clip(b.quantile(0.1), 1))",
        "bs(pos, knots=np.quantile(pos, [0.3, 0.6])) + bs(a, knots=[a.median()])",
        "C(g, Treatment('w')):a + C(pos > 3, levels=[True, False])",
        "I(g.map({'u': 1, 'v': 5, 'w': 2})) + I(g.str.upper() == 'U')",
        "np.where(a > 0, b, -1) + I((a > 0).astype(float)) + I(pos.apply(sqrt)) + abs(c)",
        "C(pd.cut(pos, [0, 2, 3.5, 9])) + I((a > 0) + (b > 0)) + log(pos, 2) + I(a^2)",
    ],
)
def test_known_terms_need_nothing_at_loading(term, table, path):
    fit = fit_of(term, table[:45])
    assert len(fit.selected) == len(fit._design.names)
    fit.save(path)
    found = wf.load(path).predict(table[45:])
    pd.testing.assert_series_equal(found, fit.predict(table[45:]), check_exact=True)


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("scale(halve(a))", ["halve"]),
        ("stats.norm.cdf(a, scale=2)", ["stats.norm.cdf"]),
        ("I(a.round().map(BY_VALUE))", ["BY_VALUE"]),
        ("halve(a, PLACE)", ["PLACE", "halve"]),
    ],
)
def test_the_users_objects_are_asked_for_and_not_stored(term, names, table, path):
    fit = fit_of(term, table)
    fit.save(path)
    assert archive.read(path)["supplied"] == names
    assert "weights.csv" not in text_of(path) and '"mapping","value":[[-50' not in text_of(path)
    with pytest.raises(wf.ArgumentError, match=f"uses '{names[0]}'.*functions="):
        wf.load(path)
    model = wf.load(path, functions={name: eval(name) for name in names})
    pd.testing.assert_series_equal(model.predict(table), fit.predict(table))


def test_a_function_that_hides_a_transform_is_the_users(table, path):
    sqrt = halve  # noqa: F841
    wf.srp("y ~ sqrt(pos)", table, tau=1.0, lam=0.0).save(path)
    with pytest.raises(wf.ArgumentError, match="uses 'sqrt'"):
        wf.load(path)


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("I(a.rank())", "depends on the other rows"),
        ("I(a.mul(2))", r"uses `\.mul`"),
        ("I(a.map(lambda _: _ + 1))", "Python beyond arithmetic"),
        ("I(a.astype('float16'))", "a type other than"),
        ("np.interp(a, np.unique(a.round(1)), np.unique(a.round(1)))", "list of training values"),
        ("a:hashed(who, levels=3)", "could name the rows"),
    ],
)
def test_other_terms_are_refused_at_saving(term, reason, table, path):
    _ = None
    table["who"] = pd.Categorical([f"patient{k}" for k in range(len(table))])
    fit = wf.srp(f"y ~ {term}", table, tau=1.0, lam=0.0)
    with pytest.raises(wf.ArgumentError, match=f"cannot be saved.*{reason}"):
        fit.save(path)
    assert not path.exists()


def test_the_manual_lists_what_a_term_may_use():
    page = (Path(__file__).parents[2] / "docs/format.md").read_text("utf-8")
    names = [name.removeprefix("np.").lstrip(".") for name in vocabulary.TRANSFORMS]
    assert [name for name in (*names, *vocabulary.OPTIONS) if f"`{name}`" not in page] == []


def test_every_function_of_a_formula_is_a_known_transform():
    contrasts = {"contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"}  # Stored as matrices.
    known = list(vocabulary.TRANSFORMS.values())
    others = {name for name, value in FUNCTIONS.items() if not any(value is k for k in known)}
    assert others == contrasts | {"np", "lag", "strata"}


@pytest.mark.parametrize(
    "labels",
    [
        [False, True],
        [0.5, 2.0],
        [3, 10],
        ["é\n", '"'],
        pd.Categorical(["b", "a"], ["b", "z", "a"], ordered=True),
        pd.cut([1, 3], [0, 2, 4]),
        pd.array([1, 2], "Int64"),
        pd.to_datetime(["2020-01-01", "2021-06-01"]).tz_localize("Europe/Paris"),
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
    ],
    ids=lambda labels: type(labels[0]).__name__,
)
def test_classes_come_back_in_their_own_type(labels, table, path):
    table["y"] = pd.Series(labels).take((table["y"] > 1).astype(int)).set_axis(table.index)
    fit = wf.rank_features("y ~ a + b", table, cut=2)
    fit.save(path)
    table.loc[0, "a"] = np.nan
    pd.testing.assert_series_equal(wf.load(path).predict(table), fit.predict(table))


def test_labels_that_would_change_their_type_are_refused(table, path):
    kinds = enum.Enum("Kind", "low high")
    table["y"] = [kinds.high if y > 1 else kinds.low for y in table["y"]]
    with pytest.raises(wf.ArgumentError, match="of the type Kind"):
        wf.rank_features("y ~ a + b", table, cut=2).save(path)


@pytest.mark.parametrize("classifier", ["logistic", "forest", LogisticRegression(C=0.1)])
def test_classifiers_are_stored_as_arrays(classifier, table, path):
    # The categories' order is not the sorted one that scikit-learn uses.
    table["y"] = pd.qcut(table["y"], 3, labels=["low", "mid", "high"])
    fit = wf.rank_features("y ~ .", table[:45], cut=4, classifier=classifier)
    fit.save(path)
    found, expected = (m.predict(table[45:], "prob") for m in (wf.load(path), fit))
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("left", "classifier", "reason"),
    [
        ("I(y > 1)", "svm", "SVC, and its support vectors"),
        ("I(y > 1)", "knn", "holds the training rows"),
        ("y", "forest", "responses of single training rows"),
        ("I(y > 1)", GradientBoostingClassifier(n_estimators=2), "only a pickle"),
    ],
)
def test_other_classifiers_are_refused(left, classifier, reason, table, path):
    quick = {"components": 1, "iterations": 5, "searches": 1}
    fit = wf.mass(f"{left} ~ a + b", table, classifier=classifier, **quick)
    with pytest.raises(wf.ArgumentError, match=reason):
        fit.save(path)


def test_the_call_shows_no_rows_values(table, path):
    weights = [7, 8] * 4
    fit = wf.srp("y ~ a", table[:8], tau=1.0, lam=0.0, weights=weights)
    fit.save(path)
    assert str(weights) in repr(fit) and str(weights) not in text_of(path)
    assert "weights=..." in repr(wf.load(path))


def test_a_long_summary_table_still_counts_its_rows(path):
    x = np.random.default_rng(0).normal(size=(20, 1200))
    fit = wf.rank_features(x=x, y=np.arange(20) % 2, cut=5)
    fit.save(path)
    assert str(wf.load(path).summary()) == str(fit.summary())
    assert "and 200 more rows" in wf.load(path).summary().to_text(max_rows=5000)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_whole(step, table, path, monkeypatch):
    def fail(*arguments):
        raise OSError("No space left on device")

    fit_of("a", table).save(path)
    old = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        fit_of("b", table).save(path)
    assert path.read_bytes() == old and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="It needs links and permissions.")
def test_saving_over_a_file_keeps_its_permissions_and_links(table, path):
    path.touch(0o600)
    link = path.with_name("latest.wf")
    link.symlink_to(path)
    fit_of("b", table).save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert wf.load(path).selected == ["b"]


def test_bad_paths_are_refused(table, tmp_path):
    fit = fit_of("a", table)
    for path, reason in ((tmp_path, "folder"), (tmp_path / "no/a.wf", "not exist"), (3, "name")):
        with pytest.raises(wf.ArgumentError, match=reason):
            fit.save(path)
