"""PLINK 2 filesets give the fit that a DataFrame of their values gives."""

import os

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import widefit as wf
from widefit._design.inputs.genotypes import open_genotypes
from widefit._engine.matrix.columns import Columns

pgenlib = pytest.importorskip("pgenlib")  # Windows has none.

N, P = 62, 20
SNPS = [f"rs{j}" for j in range(P)]
QUICK = {"tune": "bic", "iterate": False, "size": 3}


@pytest.fixture
def calls():
    rng = np.random.default_rng(0)
    return np.where(rng.random((N, P)) < 0.05, np.nan, rng.binomial(2, 0.4, (N, P)))


def response(x):
    return 3 * np.nan_to_num(x[:, 4]) + np.random.default_rng(1).normal(size=N)


def describe(path, ref, alt):
    lines = [f"1\t{j + 1}\t{name}\t{ref}\t{alt}\n" for j, name in enumerate(SNPS)]
    header = "##source=a test\n#CHROM\tPOS\tID\tREF\tALT\n"
    path.with_suffix(".pvar").write_text(header + "".join(lines))
    path.with_suffix(".psam").write_text("#IID\tSEX\n" + "".join(f"s{k}\t1\n" for k in range(N)))
    return path


def write(path, x, ref="G", alt="A"):
    dosed, values = bool((x % 1 > 0).any()), np.ascontiguousarray(np.nan_to_num(x.T, nan=-9))
    with pgenlib.PgenWriter(os.fsencode(path), N, P, False, dosage_present=dosed) as writer:
        if dosed:
            writer.append_dosages_batch(values)
        else:
            writer.append_biallelic_batch(values.astype(np.int8))
    return describe(path, ref, alt)


@pytest.mark.parametrize("scale", [1, 0.75])
def test_calls_and_dosages_fit_as_a_table_and_alleles_are_matched(calls, scale, tmp_path):
    x = calls * scale
    fit = wf.sis(x=write(tmp_path / "a.pgen", x), y=response(x), **QUICK)
    peer = wf.sis(x=pd.DataFrame(x, columns=SNPS), y=response(x), missing="median", **QUICK)
    pd.testing.assert_series_equal(fit.coef, peer.coef, rtol=1e-7)
    swapped = write(tmp_path / "b.pgen", 2 - x, ref="A", alt="G")
    np.testing.assert_allclose(fit.predict(swapped), peer.fitted)
    with pytest.raises(wf.DataError, match=r"alleles T/G in c\.pvar"):
        fit.predict(write(tmp_path / "c.pgen", x, alt="T"))


def test_a_fit_with_covariates_predicts_from_a_bed_file(calls, tmp_path):
    data = pd.DataFrame(
        {"y": response(calls), "age": np.arange(N) % 7}, [f"s{k}" for k in range(N)]
    )
    pgen = write(tmp_path / "a.pgen", calls)
    fit = wf.sis("y ~ . - rs0 + age", data, x=pgen, keep="age", **QUICK)
    fields = {"sid": SNPS, "iid": list(data.index), "allele_1": ["G"] * P, "allele_2": ["A"] * P}
    to_bed(tmp_path / "a.bed", 2 - calls, properties=fields)
    pd.testing.assert_series_equal(fit.predict(data, x=tmp_path / "a.bed"), fit.fitted)
    with pytest.raises(wf.DataError, match="different orders"):
        fit.predict(data[::-1], x=pgen)


def test_of_several_alt_alleles_the_first_is_counted(tmp_path):
    alleles = np.sort(np.random.default_rng(0).integers(0, 3, (P, N, 2), dtype=np.int32))
    path = tmp_path / "a.pgen"
    with pgenlib.PgenWriter(os.fsencode(path), N, P, False, allele_ct_limit=3) as writer:
        for pairs in alleles:
            writer.append_alleles(pairs.ravel(), allele_ct=3)
    source = open_genotypes(describe(path, "G", "A,T"), "x")
    np.testing.assert_array_equal(Columns(source).dense(), (alleles == 1).sum(axis=2).T)


@pytest.mark.parametrize("suffix", [".pgen", ".pvar", ".psam"])
def test_a_truncated_or_absent_file_is_named(calls, suffix, tmp_path):
    path = write(tmp_path / "a.pgen", calls)
    whole = (part := path.with_suffix(suffix)).read_bytes()
    part.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(wf.DataError, match="damaged"):
        wf.sis(x=path, y=response(calls))
    part.unlink()
    with pytest.raises(wf.DataError, match=f"no file .*{suffix}"):
        wf.sis(x=path, y=response(calls))
