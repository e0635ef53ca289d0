"""A PLINK 1 fileset (.bed, .bim and .fam), and what it shares with those of PLINK 2."""

import codecs
import csv
import importlib
import io
import mmap
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.inputs.variants import objects
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError, warn

NO_CALL = -127  # bed-reader's code.

_MAGIC = b"\x6c\x1b"
_HEADER = 3
_END = "\0"  # Stands for the end of a line among a file's words.
_PROBED = 1000  # SNPs whose last byte is inspected.


@dataclass(frozen=True, eq=False)
class BedFile:
    """`n` subjects by `p` SNPs, of which some `rows` are used. It holds no open file."""

    path: Path
    n: int
    p: int
    rows: Array | None = None
    has_dosages: bool = False

    snp_suffix: ClassVar[str] = ".bim"  # Of the file that lists the SNPs.

    def bits(self) -> Array:
        """The file as (SNPs, bytes), mapped for as long as the array lives."""
        _check_size(self.path, self.n, self.p)
        return _mapped(self.path, self.n, self.p)

    def read(self, positions: Array) -> Array:
        """Copies of allele 1 (the .bim's fifth field), for all the subjects."""
        _check_size(self.path, self.n, self.p)
        bed = imported("bed-reader", "PLINK").open_bed(self.path, self.n, self.p, num_threads=1)
        return np.asarray(bed.read((slice(None), positions), dtype="int8"))


class Fileset(NamedTuple):
    """`variants` are the columns that `Snps.listed` takes."""

    file: BedFile
    subjects: pd.Index
    variants: list[list[str]]


def imported(package: str, kind: str) -> Any:
    """The optional package that reads this `kind` of file."""
    try:
        return importlib.import_module(package.replace("-", "_"))
    except ImportError as error:
        raise ArgumentError(
            f"Reading a {kind} file needs the package {package}. Install widefit's extra `plink`: "
            "pip install 'widefit[plink]'."
        ) from error


def open_bed(path: Path, beside: Fileset | None = None) -> Fileset:
    """The fileset of a .bed file, after checking that its three files agree.

    A .fam file that repeats that of the fileset `beside` it is not parsed again.
    """
    imported("bed-reader", "PLINK")
    for part in (path, path.with_suffix(".bim"), path.with_suffix(".fam")):
        if not part.is_file():
            raise DataError(
                f"There is no file {part}. A PLINK fileset is a .bed, a .bim and a .fam file of "
                "one name, in one folder."
            )
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) == _HEADER and header != _MAGIC + b"\x01":
        fault = "is stored by subject" if header[:2] == _MAGIC else "is not a PLINK 1 binary file"
        raise DataError(f"{path.name} {fault}. Write it again with `plink --make-bed`.")
    fam, listed = path.with_suffix(".fam"), path.with_suffix(".bim")
    alike = (
        beside
        and beside.file.path.suffix == ".bed"
        and fam.read_bytes() == beside.file.path.with_suffix(".fam").read_bytes()
    )
    subjects, bim = (
        beside.subjects if beside and alike else subject_index(*_fields(fam)[:2]),
        _fields(listed),
    )
    n, p = len(subjects), len(bim[0])
    _check_size(path, n, p)
    _check_padding(path, n, p)
    return Fileset(BedFile(path, n, p), subjects, [*bim[:2], *bim[-3:]])


def subject_index(families: list[str], subjects: list[str]) -> pd.Index:
    """The pairs of identifiers. Unlike `from_arrays`, this spends no time on sorting them."""
    codes, levels = zip(*(pd.factorize(objects(v)) for v in (families, subjects)), strict=True)
    return pd.MultiIndex(levels, codes, names=["FID", "IID"], verify_integrity=False)


def encoding_of(text: bytes) -> str:
    """UTF-8, or else the code page in which Windows saves Western text. PLINK reads any bytes."""
    for name in ("utf-8-sig", "cp1252"):
        try:
            codecs.decode(text, name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def parsed(text: bytes, **options: Any) -> pd.DataFrame:
    """The fields of a file, as they are written."""
    options |= {"dtype": object, "na_filter": False, "quoting": csv.QUOTE_NONE, "header": None}
    return pd.read_csv(io.BytesIO(text), sep=r"\s+", encoding=encoding_of(text), **options)


def _fields(path: Path) -> list[list[str]]:
    """The six columns of a .bim or .fam file; five, if a .bim has no centimorgans."""
    text = path.read_bytes()
    if text.isascii():  # Splitting a regular file is several times quicker than parsing it.
        words = text.decode().replace("\n", f" {_END} ").split()
        lines = text.count(b"\n")
        if lines and len(words) == 7 * lines and words[6::7].count(_END) == lines:
            return [words[k::7] for k in range(6)]
    try:
        table = parsed(text).to_numpy()
    except ValueError as error:
        raise DataError(f"{path.name} is empty or damaged: {str(error).strip()}") from error
    # A .fam file may go on with further phenotypes.
    sound = table.shape[1] in (5, 6) if path.suffix == ".bim" else table.shape[1] >= 6
    if not sound or (table[:, :6] == "").any():
        raise DataError(f"{path.name} is truncated or damaged: each line must have six fields.")
    return list(table[:, :6].T.tolist())


def _check_size(path: Path, n: int, p: int) -> None:
    expected = _HEADER + -(-n // 4) * p
    try:
        size = path.stat().st_size
    except OSError as error:
        raise DataError(
            f"{path} is read in place, and is gone. Restore it, or fit again."
        ) from error
    if size != expected:
        fault = "is truncated, or does not match" if size < expected else "does not match"
        raise DataError(
            f"{path.name} {fault} its .fam and .bim files: it has {size:,} bytes, but {n:,} "
            f"subjects and {p:,} SNPs need {expected:,}. Copy or write all three files again."
        )


def _mapped(path: Path, n: int, p: int) -> Array:
    with path.open("rb") as file:
        whole = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return np.frombuffer(whole, np.uint8, offset=_HEADER).reshape(p, -(-n // 4))


def _check_padding(path: Path, n: int, p: int) -> None:
    """Four subjects share a byte, so a .fam that is a line or two out still fits the size."""
    probed = np.array(_mapped(path, n, p)[:: max(p // _PROBED, 1), [0, -1]])
    slot = 2 * ((n - 1) % 4)
    if n % 4 and np.ptp(probed[:, 1] >> (slot + 2)):
        raise DataError(
            f"{path.name} does not match its .fam file: it holds genotypes beyond the {n:,} "
            "subjects listed there. Copy or write all three files again."
        )
    if not (probed[:, 1] >> slot).any() and np.count_nonzero(probed[:, 0] & 3) >= 50:
        warn(
            f"The last subject in {path.name} has two copies of allele 1 at every SNP checked, "
            "as padding would. The .fam file may list more subjects than the .bed holds."
        )
