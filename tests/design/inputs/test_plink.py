"""PLINK filesets: names, alleles, missing calls, and files that do not agree."""

import sys

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import widefit as wf
from widefit._design.inputs.genotypes import open_genotypes
from widefit._engine.matrix.columns import Columns

N, P = 62, 150
Y = np.arange(N) % 2
SNPS = np.array([f"rs{j}" for j in range(P)])


@pytest.fixture
def calls():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.3 + 0.5 * np.outer(Y, np.arange(P) == 4)).astype(float)
    return np.where(rng.random(x.shape) < 0.05, np.nan, x)


def write(path, x, **fields):
    x, p = np.ascontiguousarray(x), x.shape[1]
    to_bed(
        path, x, properties={"sid": SNPS[:p], "allele_1": ["A"] * p, "allele_2": ["G"] * p} | fields
    )
    return path


@pytest.fixture
def bed(calls, tmp_path):
    return write(tmp_path / "study.v1.bed", calls)


def test_bytes_are_decoded_as_the_format_says(tmp_path):
    (tmp_path / "a.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b11_10_01_00, 0b10]))
    (tmp_path / "a.bim").write_text("1 NA 0 100 A G\n")
    (tmp_path / "a.fam").write_text("".join(f"f {i} 0 0 1 -9\n" for i in range(5)))
    source = open_genotypes(tmp_path / "a.bed", "x")
    np.testing.assert_array_equal(Columns(source).dense()[:, 0], [2, np.nan, 1, 0, 1])
    assert source.names == ["NA"]


def test_missing_calls_are_imputed_by_default(bed, calls):
    fit = wf.rank_features(x=str(bed), y=Y)
    peer = wf.rank_features(x=pd.DataFrame(calls, columns=SNPS), y=Y, missing="median")
    assert fit.nobs == N and fit.selected[0] == "rs4"
    pd.testing.assert_frame_equal(fit.ranking, peer.ranking)
    pd.testing.assert_series_equal(fit.predict(bed, "link"), fit.predict(type="link"))
    with pytest.raises(wf.DataError, match="missing values in 'rs"):
        fit.update(missing="raise")


def test_a_relative_path_survives_a_change_of_folder(bed, monkeypatch):
    monkeypatch.chdir(bed.parent)
    fit = wf.rank_features(x=bed.name, y=Y, cut=3)
    monkeypatch.chdir(bed.parent.parent)
    assert fit.update(cut=1).selected == ["rs4"]


@pytest.mark.parametrize("method", ["sis", "rank_features"])
def test_new_snps_are_matched_by_name_and_allele(method, bed, calls, tmp_path):
    fit = getattr(wf, method)(x=bed, y=Y)
    used = np.flatnonzero(np.isin(SNPS, fit.selected))[::-1]
    turned = used % 2 == 0
    new = write(
        tmp_path / "new.bed",
        np.where(turned, 2 - calls[:, used], calls[:, used]),
        sid=SNPS[used],
        allele_1=np.where(turned, "G", "0"),
        allele_2=np.where(turned, "A", "G"),
    )
    pd.testing.assert_series_equal(fit.predict(new, "link"), fit.predict(type="link"))
    with pytest.raises(wf.DataError, match=r"lacks .* 'rs\d"):
        fit.predict(write(tmp_path / "few.bed", calls[:, :4]))
    with pytest.raises(wf.DataError, match=r"alleles T/G in strand\.bim, but had A/G"):
        fit.predict(write(tmp_path / "strand.bed", calls, allele_1=["T"] * P))


def test_snps_without_a_name_of_their_own_are_named_by_place(calls, tmp_path):
    fields = {"sid": [".", "rs1", "rs1", "rs3"], "chromosome": ["7"] * 4}
    bed = write(tmp_path / "a.bed", calls[:, :4], bp_position=[5, 6, 7, 8], **fields)
    assert open_genotypes(bed, "x").names == ["7:5:A:G", "7:6:A:G", "7:7:A:G", "rs3"]
    with pytest.raises(wf.DataError, match="more than once"):
        open_genotypes(write(bed, calls[:, :4], bp_position=[5, 6, 6, 8], **fields), "x")


@pytest.mark.parametrize("subjects", [[f"s{i}" for i in range(N)], list(range(100, 100 + N))])
def test_y_in_another_order_than_the_fam_is_refused(subjects, calls, tmp_path):
    bed, y = write(tmp_path / "a.bed", calls, iid=list(map(str, subjects))), pd.Series(Y, subjects)
    assert wf.rank_features(x=bed, y=y, cut=1).selected == ["rs4"]
    with pytest.raises(wf.DataError, match="different orders"):
        wf.rank_features(x=bed, y=y[::-1])


def lines(count):
    return lambda data: b"".join((2 * data.splitlines(keepends=True))[:count])


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda data: data[:-1], "is truncated"),
        (".bed", lambda data: b"", "is truncated"),
        (".bed", lambda data: b"PK" + data[2:], "not a PLINK"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "stored by subject"),
        (".bim", lines(P - 1), "does not match"),
        (".bim", lambda data: data[:-6], "six fields"),
        (".bim", lambda data: b"", "empty or damaged"),
        (".fam", lines(N + 10), "does not match"),
        (".fam", lines(N - 1), "beyond the 61 subjects"),
    ],
)
def test_damaged_files_are_refused(bed, suffix, damage, message):
    path = bed.with_suffix(suffix)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(wf.DataError, match=message):
        wf.rank_features(x=bed, y=Y)


def test_a_surplus_line_in_the_fam_is_pointed_out(bed):
    fam = bed.with_suffix(".fam")
    fam.write_bytes(lines(N + 1)(fam.read_bytes()))
    with pytest.warns(wf.WidefitWarning, match="more subjects"):
        open_genotypes(bed, "x")


@pytest.mark.parametrize("suffix", [".bed", ".bim", ".fam"])
def test_an_absent_file_is_named(bed, suffix):
    bed.with_suffix(suffix).unlink()
    with pytest.raises(wf.DataError, match=f"no file .*v1{suffix}"):
        wf.sis(x=bed, y=Y)


def test_a_fit_outlives_its_file(bed, calls, tmp_path):
    fit, new = wf.rank_features(x=bed, y=Y), write(tmp_path / "new.bed", calls)
    bed.unlink()
    assert "rs4" in str(fit.summary())
    assert fit.predict(new).equals(fit.fitted)
    with pytest.raises(wf.DataError, match="is gone"):
        fit.scramble_test(2)


def test_the_missing_extra_is_named(bed, monkeypatch):
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(wf.WidefitError, match=r"widefit\[plink\]"):
        wf.rank_features(x=bed, y=Y)
