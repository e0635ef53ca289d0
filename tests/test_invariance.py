"""However the same data are held, ordered or shared out, every method predicts the same."""

from contextlib import nullcontext

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import widefit as wf

N, P, DRAWS = 60, 6, 10
NAMES = [f"g{j}" for j in range(P)]

# The response, and settings. A method that draws random rows or columns depends on their order as
# it does on its seed, so each is also listed with the orders that must not matter to it.
METHODS = {
    "sis": ("numeric", {"tune": "bic"}, "rows columns"),
    "sis-classes": ("classes", {"tune": "bic"}, "rows columns"),
    "sis-cox": ("survival", {"tune": "bic"}, "rows columns"),
    "sis-tuned": ("numeric", {"tune": "cv", "folds": 2}, "columns"),
    "srp": ("numeric", {"tau": 0.5, "lam": 0.1, "shrink": False}, "rows columns"),
    "sda": ("classes", {"tau": 1, "lam": [0.1, 0.2], "splits": 2}, "columns"),
    "spca": (None, {"components": 1, "lam": 0.1}, "rows columns"),
    "spls": ("numeric", {"components": 1, "lam": 0.1}, "rows columns"),
    "scca": ("numeric", {"components": 1, "tau": 1, "lam": 0.1}, "rows columns"),
    "mass": ("classes", {"components": 2, "iterations": 10, "searches": 2}, ""),
    "patternsearch": ("classes", {"order": 2, "lam": 0.03}, "rows columns"),
    "rank_features": ("classes", {"cut": 3}, "columns"),
}


def mapped(x, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", x.T.copy())
    return np.load(path, mmap_mode="r").T


MATRICES = [
    lambda x, _: np.ascontiguousarray(x),
    lambda x, _: np.asfortranarray(x),
    lambda x, _: np.repeat(x[::-1], 2, axis=1)[::-1, ::2],
    lambda x, _: x.astype(x.dtype.newbyteorder()),
    lambda x, _: x.astype(object),
    lambda x, _: x.tolist(),
    lambda x, _: np.ma.array(x),
    lambda x, _: scipy.sparse.csr_array(x.astype(float)),
    lambda x, _: da.from_array(x, chunks=(25, 4)),
    mapped,
]
TABLES = [
    lambda d: d,
    lambda d: d.convert_dtypes(),
    lambda d: d.astype(object),
    lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    lambda d: pa.Table.from_pandas(d, preserve_index=False),
    lambda d: pl.from_pandas(d),
    lambda d: d.to_dict("list"),
    lambda d: d.to_records(index=False),
]
VECTORS = [np.array, list, lambda v: pl.Series(v.tolist()), lambda v: pa.array(v.tolist())]
DTYPES = ["float64", "float32", "float16", "int8", "uint16", "int64"]


def study(method, kind):
    rng = np.random.default_rng(0)
    x = rng.integers(2 if method == "patternsearch" else 9, size=(N + 8, P))
    score = (x[:N, 0] - x[:N, 3] / 2) / x.std() + rng.normal(size=N) / 2
    y = {"classes": np.where(score > np.median(score), "ill", "well"), "survival": np.exp(score)}
    return x[:N], y.get(kind, score), x[N:]


def answers(fit, new, kind):
    if kind is None or fit._view.training.link is None:
        return np.abs(fit.predict(new, "scores").to_numpy())  # A component has no sign.
    return fit.predict(new, "link").to_numpy()


@pytest.mark.parametrize("name", METHODS)
def test_the_same_data_in_any_form_give_the_same_predictions(name, tmp_path):
    (kind, settings, orders), method = METHODS[name], name.partition("-")[0]
    rng, (x, y, new) = np.random.default_rng(list(name.encode())), study(method, kind)

    def pick(options):
        return options[rng.integers(len(options))]

    def fit(x, y, **more):
        y = wf.Surv(y, np.ones(N)) if kind == "survival" else y
        return getattr(wf, method)(x=x, **({"y": y} if kind else {}), **settings, **more)

    def held(values, columns, named):
        values = values[:, columns].astype(pick(DTYPES))
        if not named:
            return pick(MATRICES)(values, tmp_path)
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        return pick(TABLES)(pd.DataFrame(values, columns=np.take(NAMES, columns)))

    expected = answers(fit(x.astype(float), y), new, kind)
    assert np.ptp(expected) > 0
    for draw in range(DRAWS):
        rows = rng.permutation(N) if "rows" in orders else np.arange(N)
        columns = rng.permutation(P) if "columns" in orders else np.arange(P)
        named, new_named = rng.random(2) < 0.5
        threads = joblib.parallel_config(backend="threading") if draw else nullcontext()
        with threads:
            other = fit(held(x[rows], columns, named), pick(VECTORS)(y[rows]), n_jobs=2 - draw % 2)
        columns = rng.permutation(P) if named and new_named else columns
        found = answers(other, held(new, columns, new_named), kind)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5, err_msg=f"draw {draw}")
