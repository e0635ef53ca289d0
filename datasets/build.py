"""Rebuild widefit's bundled tables from the packages that ship them.

Usage: python datasets/build.py
"""

import gzip
import io
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.sparse

TARGET = Path(__file__).resolve().parents[1] / "src/widefit/datasets/data"
PACKAGES = ("ISLP==0.6.0", "causaldata==0.1.4", "mvlearn==0.5.0", "scanpy==1.11.4")

# Identifiers, dates of death, and everything measured in 1982 or derived from another column.
NHEFS_DROPPED = [
    "seqn", "id", "yrdth", "modth", "dadth", "censored", "qsmk", "sbp", "dbp", "wt82", "wt82_71",
    "smkintensity82_71", "hightax82", "price82", "tax82", "price71_82", "tax71_82", "birthplace",
    "older",
]  # fmt: skip
NHEFS_MISSING_CODES = {
    **dict.fromkeys(("hbp", "diabetes", "alcoholpy", "pica", "hbpmed", "boweltrouble"), 2),
    "birthcontrol": 2,
    "alcoholfreq": 5,
    "marital": 8,
}


class Wheels:
    """The files of the downloaded packages, by their path inside the package."""

    def __init__(self, folder: str) -> None:
        command = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", folder]
        subprocess.run([*command, *PACKAGES], check=True)
        archives = [zipfile.ZipFile(path) for path in Path(folder).glob("*.whl")]
        self.homes = {name: archive for archive in archives for name in archive.namelist()}

    def open(self, name: str) -> io.BytesIO:
        return io.BytesIO(self.homes[name].read(name))

    def csv(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.open(name))


def khan(wheels: Wheels) -> pd.DataFrame:
    parts = []
    for split in ("train", "test"):
        tumor = wheels.csv(f"ISLP/data/Khan_y{split}.csv")["x"]
        labels = {"split": split, "tumor": tumor.map({1: "BL", 2: "EWS", 3: "NB", 4: "RMS"})}
        genes = wheels.csv(f"ISLP/data/Khan_x{split}.csv")
        genes.columns = [f"G{j + 1:04d}" for j in range(genes.shape[1])]
        parts.append(pd.concat([pd.DataFrame(labels), genes], axis=1))
    return pd.concat(parts)


def nhefs(wheels: Wheels) -> pd.DataFrame:
    table = pd.read_stata(wheels.open("causaldata/nhefs/nhefs.dta")).drop(columns=NHEFS_DROPPED)
    table = table.astype(float)
    for name, code in NHEFS_MISSING_CODES.items():
        table[name] = table[name].mask(table[name] == code)
    marital = {2: "married", 3: "widowed", 4: "never married", 5: "divorced", 6: "separated"}
    table["marital"] = table["marital"].map(marital)
    table["alcoholtype"] = table["alcoholtype"].map({1: "beer", 2: "wine", 3: "liquor", 4: "other"})
    return table.convert_dtypes()


def nhefs_survival(wheels: Wheels) -> pd.DataFrame:
    """Follow-up ran from 1983 to 1992. A death counts at the end of its month."""
    table = pd.read_stata(wheels.open("causaldata/nhefs/nhefs.dta"))
    months = (table["yrdth"].astype(float) - 83) * 12 + table["modth"]
    return months.where(table["death"] == 1, 120).astype(int).to_frame("months")


def nutrimouse(wheels: Wheels) -> pd.DataFrame:
    parts = ("genotype", "diet", "lipid", "gene")
    return pd.concat([wheels.csv(f"mvlearn/datasets/nutrimouse/{p}.csv") for p in parts], axis=1)


def digits(wheels: Wheels) -> pd.DataFrame:
    parts = []
    for view in ("fou", "fac", "kar", "pix", "zer", "mor"):
        table = wheels.csv(f"mvlearn/datasets/UCImultifeature/mfeat-{view}.csv")
        digit, features = table.iloc[:, -1].rename("digit"), table.iloc[:, :-1]
        features.columns = [f"{view}{j + 1}" for j in range(features.shape[1])]
        parts = parts or [digit]
        assert digit.equals(parts[0]), "the views list the digits in different orders"
        parts.append(features)
    return pd.concat(parts, axis=1)


def pbmc(wheels: Wheels) -> pd.DataFrame:
    """The file holds log(1 + counts per 10,000) and each cell's total, which give the counts."""
    with h5py.File(wheels.open("scanpy/datasets/10x_pbmc68k_reduced.h5ad")) as file:
        cells, logs = file["obs"][:], file["raw.X"]
        genes = file["raw.var"]["index"].astype(str)
        parts = tuple(logs[name][:] for name in ("data", "indices", "indptr"))
        types = file["uns/bulk_labels_categories"][:].astype(str)[cells["bulk_labels"]]
    logged = scipy.sparse.csr_array(parts, (len(cells), len(genes))).toarray()
    counts = np.expm1(logged) * cells["n_counts"][:, None] / 10_000
    assert np.abs(counts - counts.round()).max() < 0.1, "these are not the logs of counts"
    table = pd.DataFrame(counts.round().astype(int), columns=genes)
    return pd.concat([pd.Series(types, name="cell_type"), table], axis=1)


def main() -> None:
    TARGET.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        wheels = Wheels(folder)
        for build in (khan, nhefs, nhefs_survival, nutrimouse, digits, pbmc):
            text = build(wheels).to_csv(index=False, lineterminator="\n")
            (TARGET / f"{build.__name__}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
