"""Several assays of the same patients: every way to give them, and what a fit says of them."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import widefit as wf

N = 100
FIXED = {"tune": "bic", "iterate": False, "preprocess": {"rna": "log"}, "missing": "median"}
pytestmark = pytest.mark.filterwarnings(
    "error::widefit.WidefitWarning", "ignore:Training medians were imputed"
)


def study(seed=0, n=N, genes=40):
    """The response follows all clinical columns and one gene, and no protein."""
    rng, index = np.random.default_rng(seed), [f"p{i}" for i in range(n)]
    logs, clinical = rng.normal(size=(n, genes)), rng.normal(size=(n, 6))
    values = {"clinical": clinical, "rna": np.exp(2 * logs), "protein": rng.normal(size=(n, 10))}
    x = {k: pd.DataFrame(v, index).add_prefix(k[0]) for k, v in values.items()}
    y = clinical.sum(axis=1) / 2 + logs[:, 0] + rng.normal(size=n)
    return x, pd.Series(y, index, name="y")


def joined(x):
    return pd.concat(x.values(), axis=1)


def as_mudata(mudata, x, y):
    with mudata.set_options(pull_on_update=False):
        data = mudata.MuData({k: anndata.AnnData(v.dropna()) for k, v in x.items()})
    data.obs["y"] = y
    return data


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_every_way_to_give_blocks_agrees(tmp_path):
    (x, y), new = study(), study(1, 8)[0]
    x["rna"].iloc[:7], new["rna"].iloc[0] = np.nan, np.nan
    listed = {name: list(block) for name, block in x.items()}
    labels = [name for name in x for _ in x[name]]
    table = joined(x).assign(y=y)

    def mixed(x):
        return x | {"rna": scipy.sparse.csr_array(x["rna"]), "protein": x["protein"].to_numpy()}

    fit = wf.sis(x=x, y=y, **FIXED)
    wanted = fit.predict(new)
    assert "r0" in fit.selected
    assert wanted.notna().all()
    assert "7 rows without rna" in str(fit.summary())
    for other, rows in (
        (fit, joined(new)),
        (wf.sis("y ~ .", table, blocks=listed, **FIXED), joined(new)),
        (wf.sis("y ~ .", table, blocks=labels, **FIXED), joined(new)),
        (wf.sis("y ~ .", table, blocks=pd.Series(labels, list(joined(x))), **FIXED), joined(new)),
        (wf.sis("y ~ .", y.to_frame(), x=x, **FIXED), dict(reversed(new.items()))),
        (wf.sis(x=joined(x).to_numpy(), y=y, blocks=labels, **FIXED), joined(new).to_numpy()),
        (wf.sis(x=mixed(x), y=y, **FIXED), dict(reversed(mixed(new).items()))),
    ):
        other.save(tmp_path / "model.wf")
        for model in (other, wf.load(tmp_path / "model.wf")):
            np.testing.assert_allclose(model.predict(rows), wanted, atol=1e-8)
            pd.testing.assert_frame_equal(model.blocks, fit.blocks, check_index_type=False)
        assert "7 rows without rna" in repr(other)


def test_a_mudata_is_its_blocks(mudata, tmp_path):
    (x, y), new = study(), study(1, 8)[0]
    x["rna"].iloc[:7], new["rna"].iloc[0] = np.nan, np.nan
    fit, data = wf.sis(x=x, y=y, **FIXED), as_mudata(mudata, x, y)
    for other in (wf.sis("y ~ .", data, **FIXED), wf.sis(x=data, y=y, **FIXED)):
        other.save(tmp_path / "model.wf")
        for model in (other, wf.load(tmp_path / "model.wf")):
            found = model.predict(as_mudata(mudata, new, 0))
            np.testing.assert_allclose(found, fit.predict(new), atol=1e-8)
            pd.testing.assert_frame_equal(model.blocks, fit.blocks, check_index_type=False)
        assert "7 rows without rna" in repr(other)


def test_a_shared_name_takes_its_blocks_and_a_panel_finds_it():
    x, y = study()
    x["protein"] = x["protein"].rename(columns={"p0": "r0"})
    fit = wf.sis(x=x, y=y, **FIXED)
    assert "rna:r0" in fit.selected
    needed = {k: v.loc[:, [f"{k}:{name}" in fit.selected for name in v]] for k, v in x.items()}
    np.testing.assert_allclose(fit.predict({k: v for k, v in needed.items() if v.size}), fit.fitted)


def test_the_shares_are_those_of_each_blocks_part():
    x, y = study()
    fit = wf.blend(x=x, y=y, preprocess="none")
    parts = np.array([np.var(block @ fit.coef[list(block)]) for block in x.values()])
    np.testing.assert_allclose(fit.blocks["share"], parts / parts.sum())
    assert fit.blocks["features"].to_dict() == {"clinical": 6, "rna": 40, "protein": 10}


def test_blend_does_not_drown_a_small_block():
    errors = []
    for seed in range(5):
        (x, y), (new, z) = study(seed, 60, 1000), study(seed + 9, 300, 1000)
        fits = (wf.blend(x=given, y=y, preprocess="rank") for given in (x, joined(x)))
        errors.append([np.mean((fit.predict(joined(new)) - z) ** 2) for fit in fits])
    with_blocks, without = np.mean(errors, axis=0)
    assert with_blocks < 0.9 * without


@pytest.mark.parametrize("kind", [lambda x: x, np.array])
def test_compare_blocks_is_the_comparison_of_those_fits(kind):
    x, y = study()
    x["protein"].iloc[:5, 0] = np.nan
    with pytest.warns(wf.WidefitWarning, match="Dropped 5"):
        fit = wf.sis(x={k: kind(v) for k, v in x.items()}, y=y, **FIXED | {"missing": "drop"})
    found = wf.compare_blocks(fit)
    alone = wf.sis(x=x["rna"][5:], y=y[5:], **FIXED | {"preprocess": "log"})
    wanted = wf.cross_validate(alone).metrics.loc["rmse", "mean"]
    assert found.table.loc["rna alone", "rmse"] == pytest.approx(wanted)
    assert len(found.table) == 7
    assert (found.added["gain"] > 2 * found.added["se"]).tolist() == [True, True, False]
    assert "clinical, rna" in str(found.summary())
    assert [tick.get_text() for tick in found.plot().get_yticklabels()] == list(x)


@pytest.mark.parametrize("method", ["sis", "blend"])
def test_compare_blocks_asks_what_an_assay_adds_to_kept_terms(method):
    x, y = study()
    data = x["clinical"].assign(y=y > 0, id=np.arange(N) // 2, site=["a", "b", "c", "d"] * 25)
    kept = [*x["clinical"], "site"]
    fit = getattr(wf, method)(
        f"y ~ . + {' + '.join(kept)}",
        data,
        x=np.log(x["rna"].to_numpy()),
        blocks={"clinical": kept, "rna": slice(None)},
        keep=kept,
        groups="id",
    )
    found = wf.compare_blocks(fit, folds=3)
    assert found.table.loc["without rna", "n_selected"] == 9
    assert found.added.loc["clinical", "gain"] == 0


def test_unlisted_features_are_a_block_and_terms_follow_their_columns():
    x, y = study()
    data = joined(x).assign(y=y)
    fit = wf.blend(
        "y ~ c0 + c1 + c2 + log(r0) + poly(r1, 2)", data, blocks={"rna": list(x["rna"])}, keep="c2"
    )
    assert fit.blocks["features"].to_dict() == {"rna": 3, "other": 2}
    assert wf.compare_blocks(fit, folds=2).table.loc["without rna", "n_selected"] == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {"blocks": ["a", "b"]}, "2 labels for 56 features"),
        (lambda x: {"blocks": "rna"}, "a label for each feature"),
        (lambda x: {"blocks": [None] * 56}, "missing label"),
        (lambda x: {"blocks": {"a": ["r00"]}}, "lists 'r00'.*Did you mean"),
        (lambda x: {"blocks": {"a": ["r0"], "b": ["r0"]}}, "in both 'a' and 'b'"),
        (lambda x: {"x": x | {"rna": x["rna"][1:]}}, "'rna' has 99.*reindex"),
        (lambda x: {"x": x | {"rna": x["rna"][::-1]}}, "'clinical' and 'rna'.*different orders"),
        (lambda x: {"x": {"a": x["rna"].assign(g="u"), "b": np.ones((N, 2))}}, "only numbers"),
    ],
)
def test_bad_blocks(change, message):
    x, y = study()
    with pytest.raises(wf.WidefitError, match=message):
        wf.sis(**{"x": x, "y": y} | change(x))


def test_unnamed_blocks_keep_their_widths_and_one_block_has_no_comparison():
    x, y = study()
    a, b = x["clinical"].to_numpy(), x["protein"].to_numpy()
    with pytest.raises(wf.DataError, match=r"newdata\['a'\]` has 10 columns"):
        wf.sis(x={"a": a, "b": b}, y=y).predict({"a": b, "b": b})
    with pytest.raises(wf.ArgumentError, match="one block"):
        wf.compare_blocks(wf.sis(x=a, y=y))
