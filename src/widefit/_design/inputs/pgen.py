"""A PLINK 2 fileset (.pgen, .pvar and .psam)."""

import io
import os
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from widefit._design.inputs.plink import NO_CALL, BedFile, Fileset, imported, parsed, subject_index
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

_MISSING = -9  # pgenlib's code, for calls and dosages alike.
_HEADER, _BLOCK = 12, 2**16  # Bytes before the index, and the variants in each of its blocks.
_CALLS_ONLY, _INDEXED = (0x01, 0x02), (0x10, 0x11)  # Storage modes.
_DOSAGE_BITS = 0x60  # Of a variant's record type.


@dataclass(frozen=True, eq=False)
class PgenFile(BedFile):
    """`offsets` are pgenlib's running count of alleles, for a variant with over two."""

    offsets: Array | None = None

    snp_suffix: ClassVar[str] = ".pvar"

    def read(self, positions: Array) -> Array:
        """Copies of the first ALT allele, which `plink2 --make-bed` would make allele 1."""
        reader = imported("pgenlib", ".pgen").PgenReader
        block = np.empty((len(positions), self.n), np.float32 if self.has_dosages else np.int8)
        counts = {"raw_sample_ct": self.n, "variant_ct": self.p, "allele_idx_offsets": self.offsets}
        try:
            with reader(os.fsencode(self.path), **counts) as own:
                read = own.read_dosages_list if self.has_dosages else own.read_list
                read(positions.astype(np.uint32), block)
        except RuntimeError as error:
            raise DataError(
                f"{self.path.name} is gone or damaged, or does not match its .psam and .pvar "
                f"files ({self.n:,} subjects, {self.p:,} variants). pgenlib says: "
                f"{str(error).strip()} Copy or write all three files again."
            ) from error
        block[block == _MISSING] = np.nan if self.has_dosages else NO_CALL
        return block.T


def open_pgen(path: Path) -> Fileset:
    """The fileset of a .pgen file: its dosages if it has any, and else its calls."""
    if sys.platform == "win32" and not find_spec("pgenlib"):
        raise ArgumentError(
            "A .pgen file needs the package pgenlib, which is not built for Windows. Convert it "
            "with `plink2 --make-bed`, which keeps the calls but not the dosages, or use WSL."
        )
    pvar, psam = path.with_suffix(".pvar"), path.with_suffix(".psam")
    for part in (path, pvar, psam):
        if not part.is_file():
            packed = Path(f"{part}.zst").is_file()
            raise DataError(
                f"There is no file {part}. A PLINK 2 fileset is a .pgen, a .pvar and a .psam file "
                "of one name, in one folder."
                + " Unpack it with `plink2 --zst-decompress`."
                * packed
            )
    subjects, (variants, offsets) = _subjects(psam), _variants(pvar)
    file = PgenFile(
        path, len(subjects), p := len(variants[0]), None, _has_dosages(path, p), offsets
    )
    file.read(np.array([p - 1]))  # So that files which disagree are refused at once.
    return Fileset(file, subjects, variants)


def _has_dosages(path: Path, p: int) -> bool:
    """From the index of record types. Where that cannot be read, dosages are the safe guess."""
    with path.open("rb") as file:
        header = file.read(_HEADER).ljust(_HEADER)
        mode, layout = header[2], header[11]
        if mode not in _INDEXED or layout & 8:
            return mode not in _CALLS_ONLY
        if not layout & 4:  # Record types of four bits have no room for a dosage.
            return False
        # After a block's types come each record's length, number of alleles and, perhaps, flag.
        rest = _BLOCK * (1 + (layout & 3) + (layout >> 4 & 3)) + _BLOCK // 8 * (layout >> 6 == 3)
        file.seek(8 * -(-p // _BLOCK), os.SEEK_CUR)
        for start in range(0, p, _BLOCK):
            if (np.frombuffer(file.read(min(_BLOCK, p - start)), np.uint8) & _DOSAGE_BITS).any():
                return True
            file.seek(rest, os.SEEK_CUR)
    return False


def _fields(path: Path, needed: list[str]) -> pd.DataFrame:
    """The `needed` fields of a file, and any FID. With no header it is laid out as in PLINK 1."""
    text, names, skipped = path.read_bytes().removeprefix(b"\xef\xbb\xbf"), None, 0
    lines = io.BytesIO(text)
    while (line := lines.readline()).startswith(b"#"):
        names = names if line.startswith(b"##") else line[1:].decode("latin-1").split()
        skipped += 1
    if names is None:
        bim = ["CHROM", "ID", *["CM"] * (len(line.split()) != 5), "POS", "ALT", "REF"]
        names = bim if path.suffix == ".pvar" else ["FID", "IID"]
    try:
        if lacking := [name for name in needed if name not in names]:
            raise ValueError(f"it has no column {lacking[0]}")
        places = [k for k, name in enumerate(names) if name in (*needed, "FID")]
        table = parsed(text, skiprows=skipped, usecols=places)
        if (table == "").any(axis=None):
            raise ValueError("a line has too few fields")
    except ValueError as error:
        raise DataError(f"{path.name} is empty or damaged: {str(error).strip()}.") from error
    return table.set_axis([names[k] for k in places], axis=1)


def _subjects(psam: Path) -> pd.Index:
    table = _fields(psam, ["IID"])
    families = table["FID"] if "FID" in table else ["0"] * len(table)  # As PLINK fills it in.
    return subject_index(list(families), list(table["IID"]))


def _variants(pvar: Path) -> tuple[list[list[str]], Array | None]:
    """The variants' columns, and the `offsets` of their alleles."""
    table = _fields(pvar, bim := ["CHROM", "ID", "POS", "ALT", "REF"])[bim]
    fields, extra = table.to_numpy(dtype=object, copy=True), table["ALT"].str.count(",").to_numpy()
    for j in np.flatnonzero(extra):  # Further alleles count as one with REF.
        fields[j, 3], others = fields[j, 3].split(",", 1)
        fields[j, 4] += f",{others}"
    offsets = np.append(0, np.cumsum(extra + 2)).astype(np.uintp) if extra.any() else None
    return list(fields.T.tolist()), offsets
