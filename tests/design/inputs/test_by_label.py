"""`align=True` beside rows that were put in order by hand; and inputs that need a guess."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import widefit as wf

pytestmark = pytest.mark.filterwarnings("ignore:Matched")

RNG, QUICK = np.random.default_rng(0), {"tune": "bic", "iterate": False}
X = pd.DataFrame(
    RNG.gamma(2, size=(80, 12)), pd.Index([f"p{i}" for i in range(80)], object, name="id")
).add_prefix("g")
TABLE = pd.DataFrame({"y": X.g1 - X.g8 + RNG.normal(size=80) / 2, "w": RNG.uniform(1, 3, 80)})
SOME = TABLE[10:].sample(frac=1, random_state=0)
SHARED = SOME[SOME.index.isin(X.index[:70])]


def annotated(x, kind=np.asarray):
    genes = pd.DataFrame(index=x.columns.astype(object))
    return anndata.AnnData(kind(x.to_numpy()), pd.DataFrame(index=x.index), genes)


CONTAINERS = {
    "frame": lambda x: x,
    "dense": annotated,
    "sparse": lambda x: annotated(x, scipy.sparse.csr_matrix),
    "dask": lambda x: annotated(x, da.from_array),
    "dict": lambda x: {"a": x.iloc[::-1, :6], "b": annotated(X.iloc[:, 6:])},
    "mudata": lambda x: {"a": annotated(x.iloc[:, :6]), "b": annotated(X.iloc[:, 6:])},
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_is_matched(kind, request):
    x, right = (
        CONTAINERS[kind](X[:70]),
        wf.sis(x=X.loc[SHARED.index], y=SHARED.y, weights=SHARED.w, **QUICK),
    )
    x = request.getfixturevalue("mudata").MuData(x) if kind == "mudata" else x
    for fit in (
        wf.sis(x=x, y=SOME.y, weights=TABLE.w[10:], align=True, **QUICK),
        wf.sis("y ~ .", SOME, x=x, weights="w", align=True, **QUICK),
    ):
        pd.testing.assert_series_equal(fit.fitted, right.fitted)
        assert "lost 10 of 70" in str(fit.summary())
        assert_allclose(fit.update(seed=1).coef, right.coef)


def test_survival_a_column_of_labels_and_new_rows_are_matched():
    def surv(table):
        return wf.Surv(np.exp(-table.y), table.w > 1.3, strata=table.w > 2)

    right = wf.sis(x=X.loc[SHARED.index], y=surv(SHARED), **QUICK)
    assert_allclose(wf.sis(x=X[:70], y=surv(SOME), align=True, **QUICK).coef, right.coef)
    fit = wf.sis("y ~ .", SOME.reset_index(), x=X[:40], align=True, **QUICK)
    assert_allclose(fit.coef, wf.sis(x=X[10:40], y=TABLE.y[10:40], **QUICK).coef, atol=1e-6)
    fit = wf.sis(x=X[:40], y=TABLE.y, align=True, validation=(X[40:], SOME.y), iterate=False)
    wanted = fit.validate(x=X[40:], y=TABLE.y[40:]).metrics["estimate"]
    assert_allclose(fit.validate((X[40:], SOME.y), align=True).metrics["estimate"], wanted)
    fit = wf.sis(x=X[:40], y=TABLE.y[:40], **QUICK)
    assert_allclose(
        fit.confirm(x=X[40:], y=SOME.y, align=True).table["estimate"],
        fit.confirm(x=X[40:], y=TABLE.y[40:]).table["estimate"],
    )


def test_labels_that_a_file_turned_into_numbers_are_matched():
    x, y = X.set_axis([f"{i + 1:03}" for i in range(80)]), TABLE.y.set_axis(range(1, 81))
    assert_allclose(
        wf.sis(x=x, y=y[::-1], align=True, **QUICK).coef,
        wf.sis(x=X, y=TABLE.y, **QUICK).coef,
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X, pd.concat([SOME.y, SOME.y[:1]]), "`y` repeats the row label"),
        (X.to_numpy(), SOME.y, "`x` has none"),
        (X, SOME.y.to_numpy(), "`y` has none"),
        (X.rename(index=lambda k: k[1:]), SOME.y.reset_index(drop=True), "only count from zero"),
        (X.reset_index(drop=True), SOME.y.reset_index(drop=True), "only count from zero"),
        (X, SOME.y.add_prefix("q"), "No row has a label that is on all sides"),
        (X, SOME.y.rename({"p20": None}), "have no label"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(x, y, message):
    with pytest.raises(wf.DataError, match=message):
        wf.sis(x=x, y=y, align=True)


def test_a_matrix_takes_the_gene_names_of_the_part_that_it_came_from():
    cells = annotated(X)
    cells.obs["y"], cells.raw = TABLE.y, cells
    cells = cells[:, ::-1].copy()
    for x in (cells.raw.X, cells.X):
        assert {"g1", "g8"} <= set(wf.sis("y ~ .", cells, x=x, **QUICK).selected)
    with pytest.raises(wf.DataError, match="could follow either"):
        wf.sis("y ~ .", cells, x=np.log(cells.X))


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_records_are_rows_however_many(rows):
    fit = wf.sis("y ~ .", X.assign(y=TABLE.y))
    assert_allclose(fit.predict(X[:rows].to_dict("records")), fit.fitted[:rows])
