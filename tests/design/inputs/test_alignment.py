"""A formula, `data` and `x` together give the fit that one table of both gives."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from bed_reader import to_bed

import widefit as wf

N, P = 80, 30
NAMES = [f"x{j + 1}" for j in range(P)]
QUICK = {"tune": "bic", "iterate": False, "size": 4}
pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def memory_map(x, path):
    np.save(path.with_suffix(".npy"), x)
    return np.load(path.with_suffix(".npy"), mmap_mode="r")


def plink(x, path, **fields):
    alleles = {"allele_1": ["A"] * P, "allele_2": ["G"] * P}
    to_bed(path.with_suffix(".bed"), x, properties={"sid": NAMES} | alleles | fields)
    return path.with_suffix(".bed")


KINDS = {
    "array": lambda x, _: x,
    "frame": lambda x, _: pd.DataFrame(x, columns=NAMES),
    "sparse": lambda x, _: scipy.sparse.csr_array(x),
    "memory map": memory_map,
    "dask": lambda x, _: da.from_array(x, chunks=(N, 16)),
    "plink": plink,
}


def study(seed=0):
    rng = np.random.default_rng(seed)
    x = rng.binomial(2, 0.4, (N, P)).astype(float)
    data = pd.DataFrame({"age": rng.normal(50, 9, N), "site": rng.choice(list("abc"), N)})
    data["y"] = 2 * x[:, 3] - 2 * x[:, 20] + data["age"] / 9 + rng.normal(size=N)
    data["unused"] = data["y"]
    return data, x


def one_table(data, x):
    return pd.concat([data.drop(columns="unused"), pd.DataFrame(x, data.index, NAMES)], axis=1)


def assert_same(fit, peer):
    assert fit._design.names == peer._design.names
    pd.testing.assert_series_equal(fit.coef, peer.coef, rtol=1e-7)
    pd.testing.assert_series_equal(fit.fitted, peer.fitted, rtol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_x_fits_predicts_and_tunes_as_one_table(kind, tmp_path):
    (data, x), (new, new_x) = study(), study(1)
    data.loc[3, "y"] = data.loc[7, "age"] = new.loc[5, "age"] = np.nan
    given, new_given = KINDS[kind](x, tmp_path / "a"), KINDS[kind](new_x, tmp_path / "b")
    fit = wf.sis("y ~ site + . - x2 + log(age)", data, x=given, keep=["site", "log(age)"], **QUICK)
    spelled = f"y ~ site + {' + '.join(NAMES)} - x2 + log(age)"
    peer = wf.sis(spelled, one_table(data, x), keep=["site", "log(age)"], **QUICK)
    assert_same(fit, peer)
    assert fit.nobs == N - 2 and {"x4", "x21"} < set(fit.selected)
    predicted = pickle.loads(pickle.dumps(fit)).predict(new, x=new_given)
    pd.testing.assert_series_equal(predicted, peer.predict(one_table(new, new_x)), rtol=1e-7)
    assert predicted.isna().sum() == 1
    tuned = fit.update(validation=(new, new_given), tune="auto")
    assert_same(tuned, peer.update(validation=one_table(new, new_x), tune="auto"))
    assert "site[T.b]" not in fit.update(". ~ . - site", keep=()).coef


@pytest.mark.parametrize("kind", ["array", "plink"])
def test_medians_are_learned_inside_each_fold(kind, tmp_path):
    data, x = study()
    x[np.random.default_rng(2).random(x.shape) < 0.2] = data.loc[:9, "age"] = np.nan
    options = {"keep": "scale(age)", "missing": "median", **QUICK}
    given = KINDS[kind](x, tmp_path / "a")
    fit = wf.sis("y ~ . + scale(age)", data, x=given, **options)
    peer = wf.sis("y ~ . - site - age + scale(age)", one_table(data, x), **options)
    assert_same(fit, peer)
    np.testing.assert_allclose(fit.predict(data, x=given), fit.fitted)
    ours, theirs = (wf.cross_validate(f, folds=2).predictions for f in (fit, peer))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)


def test_columns_of_x_may_be_the_response_or_be_transformed():
    data, x = study()
    fit = wf.srp("x4 ~ . + y + x21:age", data, x=x, tau=1, lam=0.1)
    peer = wf.srp("x4 ~ . - age - site + x21:age", one_table(data, x), tau=1, lam=0.1)
    pd.testing.assert_series_equal(fit.coef.sort_index(), peer.coef.sort_index(), rtol=1e-6)
    np.testing.assert_allclose(fit.predict(data, x=x), peer.fitted, rtol=1e-6)
    compared = wf.compare({"a": fit, "b": fit.update(lam=0.5)}, newdata=study(1))
    assert "80 new rows" in str(compared)


def test_a_fileset_imputes_calls_while_a_missing_covariate_drops_its_row(tmp_path):
    data, x = study()
    x[:30, 3] = data.loc[0, "age"] = np.nan
    bed = plink(x, tmp_path / "a")
    fit = wf.sis("y ~ . + age + x21:age", data, x=bed, keep=["age", "x21:age"], **QUICK)
    assert fit.nobs == N - 1 and "x4" in fit.selected
    swapped = plink(2 - x, tmp_path / "b", allele_1=["G"] * P, allele_2=["A"] * P)
    np.testing.assert_allclose(fit.predict(data, x=swapped), [np.nan, *fit.fitted])


def test_plinks_codes_and_order_of_subjects_are_checked(tmp_path):
    data, x = study()
    data["IID"] = [f"s{k}" for k in range(N)]
    data["case"] = np.append(-9, 1 + (data["y"] > data["y"].median())[1:])
    bed = plink(x, tmp_path / "a", iid=data["IID"].tolist())
    with pytest.warns(wf.WidefitWarning, match="missing phenotype"):
        assert wf.sis("case ~ .", data, x=bed, **QUICK).family == "binomial"
    for shuffled in (data[::-1].reset_index(drop=True), data.set_index("IID")[::-1]):
        with pytest.raises(wf.DataError, match="different orders"):
            wf.sis("y ~ .", shuffled, x=bed)


def test_what_does_not_match_is_refused():
    data, x = study()
    frame = pd.DataFrame(x, columns=NAMES)
    with pytest.raises(wf.DataError, match="80 rows but `x` has 79"):
        wf.sis("y ~ .", data, x=x[1:])
    with pytest.raises(wf.DataError, match="different orders"):
        wf.sis("y ~ .", data, x=frame[::-1])
    for features in (x, frame):
        with pytest.raises(wf.DataError, match="'x3' is both"):
            wf.sis("y ~ .", data.assign(x3=1.0), x=features)
    fit = wf.sis("y ~ . + age", data, x=x, keep="age", **QUICK)
    assert 'sis("y ~ . + age", data, x=...' in repr(fit)
    with pytest.raises(wf.DataError, match=r"predict\(newdata, x=\.\.\.\)"):
        fit.predict(data)
    with pytest.raises(wf.DataError, match="lacks 'age'"):
        fit.predict(x=x)
    with pytest.raises(wf.DataError, match="29 columns"):
        fit.predict(data, x=x[:, 1:])
    with pytest.raises(wf.DataError, match="not both"):
        wf.sis(x=x, y=data["y"], **QUICK).predict(data, x=x)


def test_a_sparse_x_stays_sparse():
    rng = np.random.default_rng(0)
    x = scipy.sparse.random_array((2000, 10_000), density=0.001, format="csc", random_state=rng)
    data = pd.DataFrame({"age": rng.normal(size=2000), "y": rng.normal(size=2000)})
    wf.sis("y ~ . + age", data, x=x[:, :50], keep="age", **QUICK)  # Compiles.
    tracemalloc.start()
    wf.sis("y ~ . - x1 + age", data, x=x, keep="age", **QUICK).predict(data, x=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 10_000 / 2


def test_a_dense_method_fills_new_gaps_with_the_medians_of_a_matrix():
    data, x = study()
    x = x + 10
    x[:5, 3] = np.nan
    fit = wf.srp(x=x, y=data["y"], tau=1, lam=0.1, missing="median")
    np.testing.assert_allclose(fit.predict(x), fit.fitted)
