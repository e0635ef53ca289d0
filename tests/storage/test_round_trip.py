"""A loaded model answers as its fit did: in another process, and in every later release."""

import dataclasses
import inspect
import json
import pickle
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import widefit as wf
from widefit._storage import archive

HERE = Path(__file__).parent
cases = SimpleNamespace(**runpy.run_path(str(HERE / "cases.py")))
STORED = sorted(HERE.glob("format_*/*.wf"))
ELSEWHERE = """
import json, pathlib, runpy, sys
import widefit as wf
cases, folder = runpy.run_path(sys.argv[1]), pathlib.Path(sys.argv[2])
models = {p.stem: wf.load(p, functions=cases["FUNCTIONS"]) for p in folder.glob("*.wf")}
print(json.dumps({name: cases["answers"](model, name, folder) for name, model in models.items()}))
"""


# A field that is new here needs its writer, its reader, a line in docs/format.md and a file in
# tests/storage.
COVERED = {
    "TableReader": "encoding width numbered strata features",
    "MatrixReader": "columns names places width missing snps named layer widths",
    "JoinedReader": "terms block layout",
    "PreprocessedReader": "raw treatment names",
    "Treatment": "recipes",
    "Recipe": "steps",
    "Step": "kind columns table",
    "Layout": "start width",
    "Snps": "names identifiers vague chromosomes base_pairs alleles has_reference",
    "Strata": "names terms variables levels",
    "Encoding": "columns names plain products factors variables offsets impute",
    "Product": "start width atoms reduced",
    "Factor": "name sources expression reduced full levels rowwise",
    "Coding": "names matrix",
    "Variable": "label dtype categories ordered coded fill",
    "Expression": "code name scope state summaries logical",  # `logical` only chose the coding.
    "Response": "name kind levels names form",
    "Predictor": "columns output link scores basis fills",
    "Baseline": "times log_hazards starts followed",
    "Link": "kind multiplier cutpoints",
    "Affine": "center slopes level",
    "Average": "members",
    "FittedEstimator": "estimator center scale n_classes y_center y_scale present",
    "ProductBasis": "patterns names covariates",
    "SplineBasis": "covariates used center scale loadings splines",
    "NaturalSplines": "center scale low width knots mixing",
}
_NOT_ENTERED = ("scope", "estimator", "names", "levels", "categories", "label", "name", "fill")


def parts(value):
    """Every dataclass within a reader or a predictor. The user's own objects are not entered."""
    if dataclasses.is_dataclass(value):
        yield value
        value = [
            getattr(value, f.name) for f in dataclasses.fields(value) if f.name not in _NOT_ENTERED
        ]
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts(item)


def assert_alike(found, expected):
    assert found.keys() == expected.keys()
    assert found["selected"] == expected["selected"]
    for key in found.keys() - {"selected"}:
        one, two = found[key], expected[key]
        assert (one["index"], one["columns"]) == (two["index"], two["columns"])
        for row, wanted in zip(one["cells"], two["cells"], strict=True):
            near = [pytest.approx(v, 1e-12, 1e-12) if type(v) is float else v for v in wanted]
            assert row == near, key


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    fits = {name: cases.fitted(name, folder) for name in cases.CASES}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.wf", intervals=name == cases.WITH_INTERVALS)
    return folder, fits


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_stored_files_answer_as_they_always_did(path, tmp_path):
    model = wf.load(path, functions=cases.FUNCTIONS)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert_alike(cases.answers(model, path.stem, tmp_path), expected)
    assert f"{model.nobs} rows" in str(model.summary())


def test_every_method_and_case_has_a_stored_file():
    assert {path.stem for path in STORED} == set(cases.CASES)
    functions = filter(inspect.isfunction, (getattr(wf, name) for name in wf.__all__))
    methods = {f.__name__ for f in functions if "formula" in inspect.signature(f).parameters}
    assert {archive.read(path)["about"]["method"] for path in STORED} == methods


def test_another_process_predicts_the_same(saved):
    folder, fits = saved
    command = [sys.executable, "-c", ELSEWHERE, HERE / "cases.py", folder]
    found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    for name, fit in fits.items():
        assert_alike(found[name], cases.answers(fit, name, folder))


def test_types_labels_and_summaries_survive(saved):
    folder, fits = saved
    for name, fit in fits.items():
        model = wf.load(folder / f"{name}.wf", functions=cases.FUNCTIONS)
        new = cases.new_rows(name, folder)
        for get in (
            *(lambda m: m.coef, lambda m: m.tuning, lambda m: m.tidy(), lambda m: m.glance()),
            lambda m, new=new: m.predict(**new),
        ):
            assert type(get(model)) is type(get(fit))
            pd.testing.assert_frame_equal(pd.DataFrame(get(model)), pd.DataFrame(get(fit)))
        assert model.summary().to_text(500) == fit.summary().to_text(500)
        assert repr(model).startswith(repr(fit))
        assert (model.nobs, model.seed) == (fit.nobs, fit.seed)
    pd.testing.assert_frame_equal(wf.load(folder / "spls.wf").loadings, fits["spls"].loadings)


def test_a_loaded_model_saves_and_pickles_again(saved, tmp_path):
    folder, fits = saved
    for name in ("terms", "sis-strata", "mass-curved", "ranking-forest"):
        model = wf.load(folder / f"{name}.wf", functions=cases.FUNCTIONS)
        model = pickle.loads(pickle.dumps(model))
        assert_alike(cases.answers(model, name, folder), cases.answers(fits[name], name, folder))
        model.save(tmp_path / "again.wf")
        assert (tmp_path / "again.wf").read_bytes() == (folder / f"{name}.wf").read_bytes()


def test_the_format_covers_every_field(saved):
    holders = [(f._reader, f._predictor, f._response) for f in saved[1].values()]
    found = {
        type(part).__name__: {field.name for field in dataclasses.fields(part)}
        for part in parts([holders, saved[1]["sis-cox"]._view.baseline])
    }
    assert found == {name: set(fields.split()) for name, fields in COVERED.items()}


def test_no_rows_labels_or_paths_are_inside(saved):
    folder, fits = saved
    for name, fit in fits.items():
        with zipfile.ZipFile(folder / f"{name}.wf") as file:
            text = file.read("model.json").decode()
            arrays = [np.load(file.open(n)) for n in file.namelist() if n.endswith(".npy")]
        assert not any(word in text for word in ("patient", "private", str(folder), "_wf"))
        values = np.concatenate([array.ravel() for array in arrays])
        columns = [cases.training()[k] for k in ("a", "b", "pos", "y")]
        columns.append(fit.predict(type=fit._predictor.types[-1]).to_numpy().ravel())
        for column in (c for c in columns if len(np.unique(c)) > cases.N / 2):
            # A median, a knot or the end of a range is one row's value.
            assert np.isin(column, values).sum() <= 3, name


def test_the_khan_model_is_small(tmp_path):
    train, test = wf.datasets.khan(split=True)
    fit = wf.sis("tumor ~ .", train)
    fit.save(tmp_path / "khan.wf")
    assert (tmp_path / "khan.wf").stat().st_size < 100_000
    found = wf.load(tmp_path / "khan.wf").predict(test, "prob")
    pd.testing.assert_frame_equal(found, fit.predict(test, "prob"), check_exact=True)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("srp", lambda d: d.drop(columns="a")),
        ("srp", lambda d: d.assign(g="new")),
        ("srp", lambda d: d.assign(a="1,5")),
        ("srp", lambda d: d.assign(a=np.inf)),
        ("terms", lambda d: d.assign(day=3)),
        ("patternsearch", lambda d: d.assign(flag=2)),
        ("matrix", lambda d: np.ones((3, 4))),
        ("beside", lambda d: d),
    ],
)
def test_new_data_get_the_same_checks(saved, name, change):
    folder, fits = saved
    messages = []
    for model in (fits[name], wf.load(folder / f"{name}.wf", functions=cases.FUNCTIONS)):
        with pytest.raises(wf.DataError) as caught:
            model.predict(change(cases.training()))
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    "use",
    [
        *("m.fitted", "m.residuals", "m.predict()", "m.survival()", "m.plot()", "m.refit()"),
        *("m.update(seed=1)", "m.scramble_test()", "m.stability()", "m.signals()", "m.confirm()"),
        *("m.report(folder / 'r.html')", "wf.cross_validate(m)", "wf.compare({'m': m})"),
    ],
)
def test_members_that_need_the_rows_say_so(use, tmp_path):
    model = wf.load(HERE / "format_1/sis-cox.wf")
    with pytest.raises(wf.ArgumentError, match="training rows"):
        eval(use, {"m": model, "wf": wf, "folder": tmp_path})
