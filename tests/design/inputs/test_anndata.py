"""An AnnData gives the fit that a DataFrame of its values gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import widefit as wf

anndata = pytest.importorskip("anndata")  # `make lowest` goes without it.

GENES = [f"G{j}" for j in range(24)] + ["HLA-A"]
QUICK = {"tune": "bic", "iterate": False, "size": 4, "keep": "depth"}
FORMULA = "score ~ . + depth"


def cells(seed=0, store=np.asarray):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(1.0, (70, len(GENES))).astype(np.float32)
    # Plain objects, as not every anndata writes pandas' newer type for text.
    index, genes = (pd.Index(v, dtype=object) for v in ([f"c{k}" for k in range(70)], GENES))
    obs = pd.DataFrame({"depth": rng.normal(size=70)}, index)
    obs["score"] = 2 * counts[:, 3] - counts[:, -1] + obs["depth"] + rng.normal(size=70) / 2
    layers = {"counts": store(counts)}
    return anndata.AnnData(store(np.log1p(counts)), obs, pd.DataFrame(index=genes), layers=layers)


def as_frame(data, layer=None):
    return pd.concat([data.to_df(layer), data.obs], axis=1)


@pytest.mark.parametrize("backed", [False, True])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_each_storage_fits_and_predicts_by_gene_name(store, backed, tmp_path):
    data, new = cells(store=store), cells(1, store)
    peer = wf.sis("score ~ .", as_frame(data), **QUICK)
    if backed:
        data.write_h5ad(tmp_path / "a.h5ad")
        data = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")
    fit = pickle.loads(pickle.dumps(wf.sis(FORMULA, data, **QUICK)))
    pd.testing.assert_series_equal(fit.coef, peer.coef, rtol=1e-7)
    np.testing.assert_allclose(fit.predict(data), peer.fitted)
    assert data.isbacked == backed and "HLA-A" in fit.selected
    held = fit._design.block.raw.source
    assert scipy.sparse.issparse(held) == (store is not np.asarray)
    assert not (backed and isinstance(held, np.ndarray))
    fewer = new[:, [gene for gene in GENES[::-1] if gene in fit.selected]]
    expected = peer.predict(as_frame(new))
    for given in (fit.predict(fewer), fit.predict(as_frame(new)), peer.predict(fewer)):
        pd.testing.assert_series_equal(given, expected, rtol=1e-7)
    with pytest.raises(wf.DataError, match="lacks 'HLA-A'"):
        fit.predict(new[:, :-1])


def test_a_layer_is_remembered_for_new_data():
    data, new = cells(), cells(1)
    fit = wf.sis(FORMULA, data, x="counts", **QUICK)
    peer = wf.sis("score ~ .", as_frame(data, "counts"), **QUICK)
    expected = peer.predict(as_frame(new, "counts"))
    np.testing.assert_allclose(fit.predict(new), expected)
    assert "x='counts'" in repr(fit)
    np.testing.assert_allclose(
        fit.update(data=new).coef, peer.update(data=as_frame(new, "counts")).coef
    )
    tuned = fit.update(validation=new, tune="auto")
    np.testing.assert_allclose(
        tuned.coef, peer.update(validation=as_frame(new, "counts"), tune="auto").coef
    )

    by_value = wf.sis(FORMULA, data, x=data.layers["counts"], **QUICK)
    np.testing.assert_allclose(by_value.predict(new, x="counts"), expected)
    with pytest.raises(wf.ArgumentError, match="cannot tell which"):
        by_value.predict(new)
    with pytest.raises(wf.ArgumentError, match="no layer 'count'; it has 'X', 'counts'"):
        wf.sis(FORMULA, data, x="count")
    with pytest.raises(wf.ArgumentError, match="Give the AnnData too"):
        fit.update(x="X")


def test_raw_genes_in_terms_and_an_anndata_as_x():
    data = cells()
    frame, data.raw = as_frame(data), data.copy()
    fit = wf.sis("G3 ~ . - G1 + score + depth", data[:, :5], x="raw", **QUICK)
    peer = wf.sis("G3 ~ . - G1", frame, **QUICK)
    pd.testing.assert_series_equal(fit.predict(data[:, :5]), peer.fitted, rtol=1e-7)
    options = QUICK | {"keep": ()}
    alone = wf.sis(x=data, y=data.obs["score"], **options)
    expected = wf.sis("score ~ . - depth", frame, **options).fitted
    pd.testing.assert_series_equal(alone.predict(data[:, ::-1]), expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Variable names")
def test_names_that_mean_two_things_are_refused():
    data = cells()
    data.obs["G2"] = 1.0
    with pytest.raises(wf.DataError, match="'G2' is both"):
        wf.sis(FORMULA, data)
    with pytest.raises(wf.DataError, match="var_names_make_unique"):
        wf.sis(FORMULA, cells()[:, [0, 1, 1]])
