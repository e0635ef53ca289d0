"""Filesets by chromosome, a table of other subjects, a new cohort and a file of weights."""

import os
import shutil
import subprocess
import sys
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from bed_reader import to_bed
from numpy.testing import assert_allclose

import widefit as wf
from widefit._design.inputs.genotypes import open_genotypes

N, P, QUICK = 150, 600, {"tune": "ebic"}
RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, RNG.uniform(0.05, 0.5, P), (N, P)).astype(np.int8)
IDS = np.array([f"s{i}" for i in range(N)])
AGE = RNG.normal(55, 6, N).round()
Y = CALLS[:, [5, 300, 599]] @ [1.5, -1.5, 1.5] + AGE / 10 + RNG.normal(size=N) / 2
CALLS[RNG.random(CALLS.shape) < 0.02] = -127
TABLE = pd.DataFrame({"FID": "f", "IID": IDS, "y": Y, "age": AGE, "w": RNG.uniform(1, 2, N)})
PARTS = slice(0, 290), slice(290, 301), slice(301, P)


def bed(path, rows=slice(None), snps=slice(None), alleles="AG", calls=CALLS, **more):
    at, subjects = np.arange(P)[snps], IDS[rows]
    properties = {"fid": ["f"] * len(subjects), "iid": subjects, "sid": [f"rs{j}" for j in at]}
    properties |= {"chromosome": (at // 290 + 1).astype(str), "bp_position": 100 + at}
    properties |= {f"allele_{k + 1}": [alleles[k]] * len(at) for k in range(2)}
    to_bed(path, np.ascontiguousarray(calls[rows][:, snps]), properties=properties | more)
    return path


def pgen(path, values, variants):
    pgenlib = pytest.importorskip("pgenlib")
    dosages = values.dtype.kind == "f"
    with pgenlib.PgenWriter(os.fsencode(path), *values.shape, False, dosage_present=dosages) as out:
        write = out.append_dosages_batch if dosages else out.append_biallelic_batch
        write(np.ascontiguousarray(values.T, np.float32 if dosages else np.int8))
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{i}\n" for i in range(len(values))))
    path.with_suffix(".pvar").write_text("#CHROM POS ID REF ALT\n" + "\n".join(variants) + "\n")
    return path


@pytest.mark.parametrize("method", [wf.sis, wf.blend, wf.rank_features])
def test_a_list_of_filesets_is_the_merged_file(method, tmp_path):
    paths = [bed(tmp_path / f"{k}.bed", snps=part) for k, part in enumerate(PARTS)]
    whole, y = bed(tmp_path / "all.bed"), np.median(Y) < Y
    fit, merged = method(x=paths, y=y), method(x=whole, y=y)
    assert open_genotypes(paths, "x").is_packed
    pd.testing.assert_frame_equal(fit.tidy(), merged.tidy(), check_exact=True)
    assert_allclose(merged.predict(paths[::-1], "link"), fit.predict(whole, "link"))
    assert_allclose(
        fit.predict([paths[0], bed(tmp_path / "b.bed", snps=slice(290, P))], "link"),
        fit.predict(type="link"),
    )


@pytest.mark.parametrize("method", [wf.sis, wf.blend])
def test_a_table_of_other_subjects_is_matched_and_stays_packed(method, tmp_path):
    paths = [bed(tmp_path / f"{k}.bed", slice(130), part) for k, part in enumerate(PARTS)]
    table, study = TABLE[10:].sample(frac=1, random_state=0), {"keep": "age", "weights": "w"}
    with pytest.raises(wf.DataError, match="align=True"):
        method("y ~ . + age", table, x=paths, **study)
    with pytest.warns(
        wf.WidefitWarning, match="`data` lost 20 of 140, each part of `x` lost 10 of 130"
    ):
        fit = method("y ~ . + age", table, x=paths, align=True, **study)
    shared = table[table.index < 130]
    right = method("y ~ . + age", shared, x=bed(tmp_path / "r.bed", shared.index), **study)
    assert fit._design.block.matrix.source.is_packed and "lost 20 of 140" in str(fit.summary())
    pd.testing.assert_series_equal(fit.fitted, right.fitted, atol=1e-5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.WidefitWarning)
        assert_allclose(
            fit.update(weights=table["w"].to_numpy()).coef["age"], fit.coef["age"], 0.05
        )
        new = bed(tmp_path / "new.bed", slice(130, N))
        wanted = fit.predict(TABLE[130:], x=new)
        assert_allclose(fit.predict(table, x=new, align=True)[wanted.index], wanted)
        assert fit.validate(table, new, align=True).metrics["estimate"]["r2"] > 0.2
        assert wf.cross_validate(fit, 2).metrics["mean"]["r2"] > 0.2


def test_filesets_of_other_subjects_need_align(tmp_path):
    rows = np.arange(N)[::-1][5:]
    paths = [bed(tmp_path / "a.bed", snps=slice(290)), bed(tmp_path / "b.bed", rows, slice(290, P))]
    with pytest.raises(wf.DataError, match=r"a\.bed and b\.bed list other subjects"):
        wf.sis(x=paths, y=Y)
    with pytest.warns(wf.WidefitWarning, match=r"a\.bed lost 5 of 150"):
        fit = wf.sis(x=paths, y=pd.Series(Y, IDS), align=True, **QUICK)
    assert list(fit.fitted.index) == list(IDS[:-5])
    assert_allclose(fit.coef, wf.sis(x=bed(tmp_path / "c.bed", slice(145)), y=Y[:-5], **QUICK).coef)


def test_the_counted_allele_and_plinks_score(tmp_path):
    path = bed(tmp_path / "a.bed")
    fit = wf.blend("y ~ . + age", TABLE, x=path, keep="age", size=30)
    snp = fit.tidy().set_index("term").loc["rs300"]
    assert list(snp[["chromosome", "position", "counted_allele", "other_allele"]]) == [
        "2",
        400,
        "A",
        "G",
    ]
    fit.save(tmp_path / "model.wf")
    pd.testing.assert_frame_equal(wf.load(tmp_path / "model.wf").tidy(), fit.tidy())
    with pytest.warns(wf.WidefitWarning, match="Add the effects of 'age'"):
        wf.load(tmp_path / "model.wf").to_plink(file := tmp_path / "weights.txt")
    weights = pd.read_csv(file, sep="\t")
    calls = CALLS[:, weights["#ID"].str[2:].astype(int)]
    wanted = fit.fitted - fit.coef["Intercept"] - fit.coef["age"] * AGE
    assert_allclose(
        np.where(calls < 0, 2 * weights["ALT_FREQS"], calls) @ weights["WEIGHT"], wanted, atol=1e-9
    )
    if shutil.which("plink2"):
        score = ["--score", file, "header", "cols=+scoresums", "--read-freq", file]
        subprocess.run(
            ["plink2", "--bfile", tmp_path / "a", *score, "--out", tmp_path / "a"], check=True
        )
        assert_allclose(
            pd.read_csv(tmp_path / "a.sscore", sep="\t")["SCORE1_SUM"], wanted, atol=1e-4
        )


def test_a_model_that_plink_cannot_score_is_refused(tmp_path):
    path = bed(tmp_path / "a.bed")
    for fit, message in (
        (wf.sis("y ~ age", TABLE), "needs a fit to a PLINK fileset"),
        (
            wf.sis("y ~ . + rs5:age", TABLE, x=path, keep="rs5:age", missing="median"),
            "crosses 'rs5'",
        ),
        (wf.sis(x=bed(tmp_path / "b.bed", sid=["."] * P), y=Y), "set-all-var-ids"),
    ):
        with pytest.raises(wf.ArgumentError, match=message):
            fit.to_plink(tmp_path / "weights.txt")


@pytest.mark.parametrize(("alleles", "swapped"), [("TC", False), ("CT", True)])
@pytest.mark.parametrize("names", [{}, {"sid": ["."] * P}])
def test_a_strand_flip_is_recoded_and_counted_once(alleles, swapped, names, tmp_path):
    fit = wf.sis(x=bed(tmp_path / "a.bed"), y=Y, **QUICK)
    calls = np.where(swapped & (CALLS >= 0), 2 - CALLS, CALLS).astype(np.int8)
    with pytest.warns(wf.WidefitWarning) as said:
        found = fit.predict(bed(tmp_path / "b.bed", alleles=alleles, calls=calls, **names))
    assert sum(f"Recoded {len(fit.selected)} of" in str(w.message) for w in said) == 1
    assert_allclose(found, fit.fitted)


@pytest.mark.filterwarnings("error::widefit.WidefitWarning")
def test_an_insertion_is_not_its_deletion_and_a_further_allele_is_no_flip(tmp_path):
    calls, both = CALLS[:, [5, 6, 300]].clip(0), ["1 50 . A AT", "1 50 . AT A", "1 90 rs2 C T"]
    y = calls @ [2, 0, 2] + Y / 10
    fit = wf.sis(x=pgen(tmp_path / "a.pgen", calls[:, ::2], both[::2]), y=y, **QUICK)
    fit.save(tmp_path / "model.wf")
    for model in (fit, wf.load(tmp_path / "model.wf")):
        with pytest.raises(wf.DataError, match="lacks 1 of the SNPs"):
            model.predict(pgen(tmp_path / "b.pgen", calls[:, 1:], both[1:]))
    deletion = wf.sis(x=pgen(tmp_path / "c.pgen", calls[:, ::2], both[1:]), y=y, **QUICK)
    assert_allclose(
        deletion.predict(pgen(tmp_path / "d.pgen", calls[:, [1, 0, 2]], both)), fit.fitted
    )
    assert_allclose(
        fit.predict(pgen(tmp_path / "e.pgen", calls, [*both[:2], "1 90 rs2 C T,G"])), fit.fitted
    )
    with pytest.raises(wf.DataError, match="further ALT"):
        fit.predict(pgen(tmp_path / "f.pgen", calls, [*both[:2], "1 90 rs2 T C,G"]))
    fit = wf.sis(
        x=bed(tmp_path / "g.bed", alleles=["A", "AT"], calls=CALLS.clip(0), sid=["."] * P),
        y=Y,
        **QUICK,
    )
    with pytest.warns(wf.WidefitWarning, match="deletions in place of insertions"):
        fit.predict(
            bed(tmp_path / "h.bed", alleles=["AT", "A"], calls=CALLS.clip(0), sid=["."] * P)
        )


def test_chromosome_23_is_x_only_where_it_can_be(tmp_path):
    def unnamed(name, chromosomes):
        places = {"chromosome": chromosomes, "bp_position": [7, 7], "sid": [".", "."]}
        return bed(tmp_path / name, snps=[5, 300], calls=CALLS.clip(0), **places)

    fit = wf.sis(x=unnamed("a.bed", ["1", "23"]), y=Y, **QUICK)
    assert_allclose(fit.predict(unnamed("human.bed", ["chr1", "chrX"])), fit.fitted)
    cow = wf.sis(x=unnamed("cow.bed", ["23", "X"]), y=Y, **QUICK)
    assert cow.tidy()["chromosome"].dropna().tolist() == ["23", "X"]
    assert_allclose(cow.predict(unnamed("cow2.bed", ["chr23", "chrX"])), cow.fitted)


@pytest.mark.parametrize("at", [3, 65_540])
def test_one_dosage_anywhere_in_a_file_is_seen(at, tmp_path):
    values = np.ones((4, 66_000))
    values[0, at] = 0.25
    path = pgen(tmp_path / "a.pgen", values, [f"1 {j + 1} rs{j} A G" for j in range(66_000)])
    assert open_genotypes(path, "x")[:, np.array([at])][0, 0] == 0.25


def test_ordinary_variations_of_the_files_are_read(tmp_path):
    path = bed(tmp_path / "a.bed")
    wanted = wf.sis(x=path, y=Y, **QUICK).tidy()
    path.with_suffix(".bim").write_text(
        "".join(f"{j // 290 + 1} rs{j} {100 + j} A G\n" for j in range(P))
    )
    for encoding in ("cp1252", "utf-8-sig"):
        path.with_suffix(".fam").write_bytes(
            "".join(f"Région {s} 0 0 0 -9\r\n" for s in IDS).encode(encoding)
        )
        fit = wf.sis("y ~ .", TABLE.assign(FID="Région")[::-1], x=path, align=True, **QUICK)
        pd.testing.assert_frame_equal(fit.tidy(), wanted, atol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ . + age", "y ~ . + I(age**2)", "I(age > 50) ~ ."])
def test_minus_nine_draws_a_warning_wherever_it_is_used(formula, tmp_path):
    path, coded = bed(tmp_path / "a.bed"), TABLE.assign(age=np.r_[-9, AGE[1:]])
    with pytest.warns(wf.WidefitWarning, match="-9 is read as a value in 'age'"):
        wf.sis(formula, coded, x=path, **QUICK)
    with pytest.warns(wf.WidefitWarning, match="-9 is read as a value in 'age'"):
        wf.sis("y ~ . + age", TABLE, x=path, keep="age", **QUICK).predict(coded, x=path)


@pytest.mark.parametrize(
    "container", [da.from_array, pd.DataFrame, scipy.sparse.csc_array, np.float64]
)
def test_a_missing_call_is_never_a_silent_number(container):
    with pytest.warns(wf.WidefitWarning, match="-127"):
        wf.sis(x=container(CALLS), y=Y, **QUICK)
    with pytest.warns(wf.WidefitWarning, match="-127"):
        wf.sis(x=CALLS.clip(0), y=Y, **QUICK).predict(container(CALLS))


def test_a_pgen_on_windows_names_the_way_on(tmp_path, monkeypatch):
    from widefit._design.inputs import pgen as reader

    monkeypatch.setattr(reader, "find_spec", lambda name: None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(wf.ArgumentError, match="not built for Windows"):
        reader.open_pgen(tmp_path / "a.pgen")
