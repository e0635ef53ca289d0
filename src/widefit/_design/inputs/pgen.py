"""A PLINK 2 fileset (.pgen, .pvar and .psam) as a matrix of allele counts, read on demand."""

import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from widefit._design.inputs.plink import Genotypes, Snps, imported, listed_snps, subject_index
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError

_MISSING = -9  # pgenlib's code, for calls and dosages alike.
_PROBED = 1000  # Variants that are searched for dosages.


@dataclass(frozen=True, eq=False)
class Calls(Genotypes):
    """Copies of the first ALT allele, which `plink2 --make-bed` would make allele 1.

    `offsets` are pgenlib's running count of alleles, which it needs if a variant has over two.
    """

    offsets: Array | None

    snp_suffix: ClassVar[str] = ".pvar"

    @property
    def is_packed(self) -> bool:
        return False

    def __getitem__(self, key: tuple[slice, slice | Array]) -> Array:
        rows, columns = key
        positions = self.positions[columns].astype(np.uint32)
        block = np.empty((len(positions), len(self.subjects)), dtype=self.dtype)
        with self._opened() as reader:
            read = reader.read_dosages_list if self.absent is None else reader.read_list
            read(positions, block)
        gaps, turned = block == _MISSING, self.flipped[columns]
        block[turned] = 2 - block[turned]
        block[gaps] = np.nan if self.absent is None else self.absent
        return block.T[rows]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        reader = imported("pgenlib", ".pgen").PgenReader
        counts = {"raw_sample_ct": len(self.subjects), "variant_ct": self.stored}
        try:
            with reader(os.fsencode(self.path), **counts, allele_idx_offsets=self.offsets) as own:
                yield own
        except RuntimeError as error:
            raise DataError(
                f"{self.path.name} is gone or damaged, or does not match its .psam and .pvar "
                f"files ({len(self.subjects):,} subjects, {self.stored:,} variants). pgenlib says: "
                f"{str(error).strip()} Copy or write all three files again."
            ) from error


@dataclass(frozen=True, eq=False)
class Dosages(Calls):
    """The expected copies of that allele, as imputation gives them; NaN where they are unknown."""

    absent: ClassVar[Any] = None
    dtype: ClassVar[np.dtype[Any]] = np.dtype(np.float32)


def open_pgen(location: str | os.PathLike[str]) -> Calls:
    """The fileset at the path of a .pgen file: its dosages if it has any, and else its calls."""
    path = Path(location).expanduser().absolute()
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
    subjects, (snps, offsets) = _subjects(psam), _variants(pvar)
    p = len(snps.names)
    parts = path, p, subjects, snps, np.arange(p), np.zeros(p, dtype=bool), offsets
    probed = Dosages(*parts)[:, :: max(p // _PROBED, 1)]
    return Dosages(*parts) if (probed % 1 > 0).any() else Calls(*parts)


def _fields(path: Path, needed: list[str], headless: list[str]) -> pd.DataFrame:
    """The `needed` fields of a file, and any FID. With no header it has the `headless` ones."""
    names, skipped = headless, 0
    try:
        with path.open(encoding="utf-8") as file:
            while (line := file.readline()).startswith("#"):
                names, skipped = names if line.startswith("##") else line[1:].split(), skipped + 1
        if lacking := [name for name in needed if name not in names]:
            raise ValueError(f"it has no column {lacking[0]}")
        places = [k for k, name in enumerate(names) if name in (*needed, "FID")]
        options = {"dtype": object, "na_filter": False, "quoting": csv.QUOTE_NONE}
        table = pd.read_csv(
            path, sep=r"\s+", header=None, skiprows=skipped, usecols=places, **options
        )
        if (table == "").any(axis=None):
            raise ValueError("a line has too few fields")
    except ValueError as error:
        raise DataError(f"{path.name} is empty or damaged: {str(error).strip()}.") from error
    return table.set_axis([names[k] for k in places], axis=1)


def _subjects(psam: Path) -> pd.Index:
    table = _fields(psam, ["IID"], ["FID", "IID"])
    families = table["FID"] if "FID" in table else ["0"] * len(table)  # As PLINK fills it in.
    return subject_index(list(families), list(table["IID"]))


def _variants(pvar: Path) -> tuple[Snps, Array | None]:
    """The variants as those of a .bim file, and the `offsets` of their alleles."""
    bim = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
    table = _fields(pvar, [name for name in bim if name != "CM"], bim).reindex(columns=bim)
    fields, extra = table.to_numpy(dtype=object, copy=True), table["ALT"].str.count(",").to_numpy()
    # Further alleles count as one with REF, so that no other fileset's pair is taken for theirs.
    for j in np.flatnonzero(extra):
        fields[j, 4], others = fields[j, 4].split(",", 1)
        fields[j, 5] += f",{others}"
    offsets = np.append(0, np.cumsum(extra + 2)).astype(np.uintp) if extra.any() else None
    return listed_snps(fields.T.tolist(), pvar), offsets
