"""Every kind of `x=` gives the fit that a DataFrame gives."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from bed_reader import to_bed

import widefit as wf

NAMES = [f"x{j + 1}" for j in range(120)]


def memory_map(x, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", x)
    return np.load(path, mmap_mode="r")


def plink(x, folder):
    to_bed(path := folder / f"{len(list(folder.iterdir()))}.bed", x, properties={"sid": NAMES})
    return path


WITH_GAPS = {
    "float32": lambda x, _: x.astype(np.float32, order="F"),
    "memory map": memory_map,
    "masked": lambda x, _: np.ma.masked_invalid(x),
    "csr": lambda x, _: scipy.sparse.csr_matrix(x),
    "dask": lambda x, _: da.from_array(x, chunks=(-1, 50)),
    "plink": plink,
}
KINDS = WITH_GAPS | {
    "int8": lambda x, _: x.astype(np.int8),
    "int8 map": lambda x, folder: memory_map(x.astype(np.int8, order="F"), folder),
    "coo": lambda x, _: scipy.sparse.coo_array(x.astype(np.uint8)),
    "lists": lambda x, _: x.tolist(),
}
METHODS = {"sis": {"tune": "bic", "size": 4}, "rank_features": {}}


def study(n=80, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    y = np.arange(n) % 2
    x = rng.binomial(2, 0.29 + 0.35 * np.outer(y, np.arange(120) % 50 == 7)).astype(float)
    x[:, 20], x[:, 90] = 1, x[:, 30]
    x[rng.random(x.shape) < gaps] = np.nan
    return x, y


def table(x):
    return pd.DataFrame(x, columns=NAMES)


def assert_alike(fit, peer, new, frame):
    assert fit.selected == peer.selected and "x8" in fit.selected
    pd.testing.assert_series_equal(fit.coef, peer.coef, rtol=1e-6)
    expected = peer.predict(frame, "prob")
    for one, data in (
        (fit, new),
        (fit, frame),
        (peer, new),
        (pickle.loads(pickle.dumps(fit)), new),
    ):
        pd.testing.assert_frame_equal(one.predict(data, "prob"), expected, rtol=1e-6)
    np.testing.assert_allclose(fit.scramble_test(2).null, peer.scramble_test(2).null, rtol=1e-6)
    if hasattr(fit, "ranking"):
        pd.testing.assert_frame_equal(fit.ranking, peer.ranking)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_kinds_agree_with_a_frame(method, kind, tmp_path):
    (x, y), new = study(), study(10, seed=1)[0]
    fit, peer = (
        getattr(wf, method)(x=given, y=y, **METHODS[method])
        for given in (KINDS[kind](x, tmp_path), table(x))
    )
    assert_alike(fit, peer, KINDS[kind](new, tmp_path), table(new))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", WITH_GAPS)
def test_imputation_agrees_with_a_frame(method, kind, tmp_path):
    (x, y), new = study(gaps=0.02), study(10, seed=1, gaps=0.3)[0]
    y = np.where(np.arange(80) == 3, np.nan, y)
    with pytest.warns(wf.WidefitWarning, match="Dropped 1 of 80"):
        fit, peer = (
            getattr(wf, method)(x=given, y=y, missing="median", **METHODS[method])
            for given in (KINDS[kind](x, tmp_path), table(x))
        )
    assert f"{np.isnan(np.delete(x, 3, axis=0)).sum()} missing" in repr(fit)
    assert_alike(fit, peer, KINDS[kind](new, tmp_path), table(new))
    pd.testing.assert_series_equal(fit.stability(2).frequency, peer.stability(2).frequency)


@pytest.mark.parametrize("kind", WITH_GAPS)
def test_validation_agrees_with_a_frame(kind, tmp_path):
    (x, y), (new, labels) = study(gaps=0.01), study(40, seed=1, gaps=0.1)
    fit, peer = (
        wf.sis(x=make(x), y=y, validation=(make(new), labels), missing="median", size=5)
        for make in (lambda a: KINDS[kind](a, tmp_path), table)
    )
    pd.testing.assert_frame_equal(fit.tuning, peer.tuning, rtol=1e-6)
    pd.testing.assert_series_equal(fit.stability(2).frequency, peer.stability(2).frequency)


def test_a_fold_learns_its_own_medians():
    x = np.tile(np.arange(12.0)[:, None], 2)
    x[0, 0] = x[11, 1] = np.nan
    design = wf.rank_features(x=x, y=np.arange(12) % 2, missing="median")._design
    sample, rest = design.split(np.arange(6), np.arange(6, 12))
    assert sample.x[0, 0] == 3 and rest.take(np.array([1]))[-1, 0] == 2.5


def test_a_dask_array_is_screened_on_the_cluster():
    from distributed import Client, LocalCluster, get_task_stream

    def guarded(chunk):
        import distributed

        distributed.get_worker()  # Raises anywhere but on a worker.
        return chunk

    x, y = study(gaps=0.01)
    x[:, 100:] += np.random.default_rng(0).normal(size=(80, 20))
    chunks = da.from_array(x, chunks=(-1, 30)).map_blocks(guarded, meta=x[:0, :0])
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
        get_task_stream() as stream,
    ):
        chunks = chunks.persist()
        for method, settings in METHODS.items():
            fit, peer = (
                getattr(wf, method)(x=given, y=y, missing="median", **settings)
                for given in (chunks, table(x))
            )
            pd.testing.assert_series_equal(fit.coef, peer.coef, rtol=1e-6)
            assert fit.predict(chunks).equals(peer.fitted)
    assert len({task["worker"] for task in stream.data if "on_chunk" in str(task["key"])}) == 2


def test_a_dask_array_of_unknown_height():
    x, y = study()
    chunks = da.from_array(x, chunks=(30, 50))
    some = chunks[chunks[:, 0] < 2]
    fit = wf.rank_features(x=some, y=y[x[:, 0] < 2], cut=3)
    assert fit.nobs == (x[:, 0] < 2).sum() and np.isnan(some.shape[0])


def test_bytes_are_never_held_as_floats():
    x, y = (
        np.random.default_rng(0).integers(3, size=(1000, 40_000), dtype=np.int8),
        np.arange(1000) % 2,
    )
    wf.rank_features(x=x[:, :50], y=y, cut=5)
    tracemalloc.start()
    fit = wf.rank_features(x=x, y=y, cut=1.0)
    predicted = fit.predict(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert predicted.equals(fit.fitted) and peak < 4 * x.size


def test_an_edit_to_a_matrix_read_in_place_is_noticed(tmp_path):
    x, y = study()
    stored = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", x.dtype, x.shape)
    stored[:] = x
    fit = wf.rank_features(x=stored, y=y)
    stored *= 2
    with pytest.raises(wf.DataError, match="has changed"):
        fit.scramble_test(2)


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_shapes_are_refused(kind, tmp_path):
    x, y = study()
    with pytest.raises(wf.DataError, match="`x` has 80 rows but `y` has 79"):
        wf.rank_features(x=KINDS[kind](x, tmp_path), y=y[1:])
    with pytest.raises(wf.DataError, match="120 columns, but `x` had 119"):
        wf.rank_features(x=x[:, 1:], y=y, cut=3).predict(KINDS[kind](x, tmp_path))


@pytest.mark.parametrize("kind", ["float32", "memory map", "csr", "dask"])
def test_infinity_is_named(kind, tmp_path):
    x, y = study()
    x[5, 77] = -np.inf
    with pytest.raises(wf.DataError, match="'x78' has an infinite"):
        wf.rank_features(x=KINDS[kind](x, tmp_path), y=y)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(8), "must be a matrix"),
        (scipy.sparse.coo_array(np.ones(8)), "must be a matrix"),
        (np.ones((8, 2), dtype=complex), "real numbers"),
        ([[1, 2], [3]], "rectangular"),
        ("table.csv", "PLINK .bed"),
    ],
)
def test_what_is_no_matrix_is_refused(x, message):
    with pytest.raises(wf.DataError, match=message):
        wf.rank_features(x=x, y=np.arange(8) % 2)


def test_bed_readers_code_for_a_missing_call_is_pointed_out():
    x, y = study(gaps=0.01)
    with pytest.warns(wf.WidefitWarning, match="-127"):
        wf.rank_features(x=np.nan_to_num(x, nan=-127).astype(np.int8), y=y, cut=3)
