"""A PLINK fileset (.bed, .bim and .fam) as a matrix of allele counts, read on demand."""

import csv
import importlib
import mmap
import os
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from widefit._design.inputs.table import AbsentColumns, listing
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError, warn

_MAGIC = b"\x6c\x1b"
_HEADER = 3
_CHROMOSOMES = {"X": "23", "Y": "24", "XY": "25", "MT": "26", "M": "26"}
_END = "\0"  # Stands for the end of a line among a file's words.
_PROBED = 1000  # SNPs whose last byte is inspected.


@dataclass(frozen=True, eq=False)
class Snps:
    """What identifies SNPs across filesets. A name is the identifier, unless that is `vague`."""

    names: list[Hashable]
    identifiers: Array
    vague: Array
    chromosomes: Array
    base_pairs: Array
    alleles: Array

    def take(self, at: Array) -> "Snps":
        """These SNPs, by position."""
        arrays = self.identifiers, self.vague, self.chromosomes, self.base_pairs, self.alleles
        return Snps([self.names[j] for j in at.tolist()], *(values[at] for values in arrays))

    def find(self, wanted: "Snps") -> Array:
        """The position of each wanted SNP, or -1: by its name, or else by its place and alleles."""
        found = pd.Index(self.names, dtype=object).get_indexer(pd.Index(wanted.names, dtype=object))
        lost = np.flatnonzero(found < 0)
        near = np.isin(self.base_pairs, wanted.base_pairs[lost])
        near |= self.vague & pd.Index(self.identifiers).isin(wanted.identifiers[lost])
        known = defaultdict(list)
        for k in np.flatnonzero(near).tolist():
            known[self.chromosomes[k], self.base_pairs[k]].append(k)
            known[self.identifiers[k]].append(k)
        for j in lost.tolist():
            place = wanted.chromosomes[j], wanted.base_pairs[j]
            keys = [place] if wanted.base_pairs[j] > 0 else []
            keys += [] if wanted.vague[j] else [wanted.identifiers[j]]
            for key in keys:
                own, pair = self.alleles[known[key]], wanted.alleles[[j]]
                alike = np.flatnonzero(_agree(own, pair) | _agree(own[:, ::-1], pair))
                if len(alike) == 1:
                    found[j] = known[key][alike[0]]
                    break
        return found


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Copies of allele 1 (the .bim's fifth field), as a matrix of subjects by SNPs.

    It holds no open file, so it can be sent to workers. `positions` are the SNPs' places in the
    file, and `flipped` marks those that count allele 2, to agree with another fileset.
    """

    path: Path
    stored: int
    subjects: pd.Index
    snps: Snps
    positions: Array
    flipped: Array

    absent: ClassVar[int] = -127
    dtype: ClassVar[np.dtype[Any]] = np.dtype(np.int8)
    ndim: ClassVar[int] = 2
    snp_suffix: ClassVar[str] = ".bim"  # Of the file that lists the SNPs.

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.subjects), len(self.positions)

    @property
    def names(self) -> list[Hashable]:
        return self.snps.names

    @property
    def is_packed(self) -> bool:
        """Whether `bits` may be used as they are."""
        return not self.flipped.any()

    def bits(self) -> Array:
        """The file as (SNPs, bytes), mapped for as long as the array lives."""
        _check_size(self.path, len(self.subjects), self.stored)
        return _mapped(self.path, len(self.subjects), self.stored)

    def __getitem__(self, key: tuple[slice, slice | Array]) -> Array:
        rows, columns = key
        _check_size(self.path, len(self.subjects), self.stored)
        open_bed = imported("bed-reader", "PLINK").open_bed
        bed = open_bed(self.path, len(self.subjects), self.stored, num_threads=1)
        block: Array = bed.read((rows, self.positions[columns]), dtype="int8")
        turned = np.flatnonzero(self.flipped[columns])
        calls = block[:, turned]
        block[:, turned] = np.where(calls == self.absent, calls, 2 - calls)
        return block

    def matched(self, wanted: Snps) -> "Genotypes":
        """These SNPs of another fileset, counting the first allele that it has for each."""
        found, bim = self.snps.find(wanted), self.path.with_suffix(self.snp_suffix).name
        if (found < 0).any():
            lacking = [wanted.names[j] for j in np.flatnonzero(found < 0).tolist()]
            raise AbsentColumns(
                f"{bim} lacks {len(lacking):,} of the SNPs that the fit needs: {listing(lacking)}."
            )
        own = self.snps.take(found)
        # PLINK puts the rarer allele first, so two filesets often disagree.
        flipped = ~_agree(own.alleles, wanted.alleles)
        for j in np.flatnonzero(flipped & ~_agree(own.alleles[:, ::-1], wanted.alleles)).tolist():
            raise DataError(
                f"The SNP {wanted.names[j]!r} has the alleles {'/'.join(own.alleles[j])} in {bim}, "
                f"but had {'/'.join(wanted.alleles[j])} in the fit. Put both filesets on the same "
                "strand and build."
            )
        moved = (own.chromosomes != wanted.chromosomes) | (own.base_pairs != wanted.base_pairs)
        moved = np.flatnonzero(moved & (own.base_pairs > 0) & (wanted.base_pairs > 0))
        if moved.size:
            warn(
                f"{bim} has {listing(wanted.names[j] for j in moved)} at another place than the "
                "fit had. They are matched by name, which is right if only the build differs."
            )
        return replace(
            self,
            snps=wanted,
            positions=self.positions[found],
            flipped=self.flipped[found] ^ flipped,
        )


def _agree(first: Array, second: Array) -> Array:
    """Whether pairs of alleles can be the same. "0" or "." is an allele that was never seen."""
    same = first == second
    unseen = (first == "0") | (first == ".") | (second == "0") | (second == ".")
    blank, other_blank = (((a == "0") | (a == ".")).all(axis=1) for a in (first, second))
    return blank | other_blank | ((same | unseen).all(axis=1) & (same & ~unseen).any(axis=1))


def imported(package: str, kind: str) -> Any:
    """The optional package that reads this `kind` of file."""
    try:
        return importlib.import_module(package.replace("-", "_"))
    except ImportError as error:
        raise ArgumentError(
            f"Reading a {kind} file needs the package {package}. Install widefit's extra `plink`: "
            "pip install 'widefit[plink]'."
        ) from error


def open_genotypes(location: str | os.PathLike[str], argument: str) -> Genotypes:
    """The fileset at the path of a .bed file, after checking that its three files agree."""
    if not os.fspath(location).endswith(".bed"):
        raise DataError(
            f"`{argument}` is {str(location)[:80]!r}, but the only path that widefit reads is that "
            "of a PLINK .bed or .pgen file. Load other files first, say with `pandas.read_csv`, "
            "`anndata.read_h5ad` or `numpy.load(path, mmap_mode='r')`."
        )
    path = Path(location).expanduser().absolute()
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
    fam, bim = _fields(path.with_suffix(".fam")), _fields(path.with_suffix(".bim"))
    n, p = len(fam[0]), len(bim[0])
    _check_size(path, n, p)
    _check_padding(path, n, p)
    subjects = subject_index(*fam[:2])
    snps = listed_snps(bim, path.with_suffix(".bim"))
    return Genotypes(path, p, subjects, snps, np.arange(p), np.zeros(p, dtype=bool))


def subject_index(families: list[str], subjects: list[str]) -> pd.Index:
    """The pairs of identifiers. Unlike `from_arrays`, this spends no time on sorting them."""
    codes, levels = zip(*(pd.factorize(_objects(v)) for v in (families, subjects)), strict=True)
    return pd.MultiIndex(levels, codes, names=["FID", "IID"], verify_integrity=False)


def _objects(words: list[str]) -> Array:
    return np.fromiter(words, object, len(words))


def _fields(path: Path) -> list[list[str]]:
    """The six columns of a .bim or .fam file."""
    text = path.read_bytes()
    if text.isascii():  # Splitting a regular file is several times quicker than parsing it.
        words = text.decode().replace("\n", f" {_END} ").split()
        lines = text.count(b"\n")
        if lines and len(words) == 7 * lines and words[6::7].count(_END) == lines:
            return [words[k::7] for k in range(6)]
    try:
        table = pd.read_csv(
            path, sep=r"\s+", header=None, dtype=object, na_filter=False, quoting=csv.QUOTE_NONE
        ).to_numpy()
    except ValueError as error:
        raise DataError(f"{path.name} is empty or damaged: {str(error).strip()}") from error
    # A .fam file may go on with further phenotypes.
    wrong = table.shape[1] < 6 or (table.shape[1] > 6 and path.suffix == ".bim")
    if wrong or (table[:, 5] == "").any():
        raise DataError(f"{path.name} is truncated or damaged: each line must have six fields.")
    return list(table[:, :6].T.tolist())


def listed_snps(bim: list[list[str]], path: Path) -> Snps:
    """The SNPs of the file at `path`, from its columns in the order of a .bim file.

    A name that is "." or is repeated gives way to place and alleles.
    """
    chromosomes, identifiers, _, places, *alleles = bim
    names, vague = list[Hashable](identifiers), np.zeros(len(identifiers), dtype=bool)
    if len({*identifiers, "."}) <= len(identifiers):
        written = pd.Series(identifiers, dtype=object)
        vague = (written.duplicated(keep=False) | (written == ".")).to_numpy()
        for j in np.flatnonzero(vague).tolist():
            names[j] = ":".join([chromosomes[j], places[j], *sorted(own[j] for own in alleles)])
        if (repeated := pd.Series(names, dtype=object).duplicated()).any():
            twice = listing(names[j] for j in np.flatnonzero(repeated))
            raise DataError(
                f"{path.name} lists {twice} more than once. "
                "Give each SNP its own name, or use `plink2 --rm-dup`."
            )
    bare = {name: name.upper().removeprefix("CHR") for name in set(chromosomes)}
    usual = {name: _CHROMOSOMES.get(own, own) for name, own in bare.items()}
    if any(name != own for name, own in usual.items()):
        chromosomes = [usual[name] for name in chromosomes]
    try:
        base_pairs = np.fromiter(map(float, places), np.float64, len(places))
    except ValueError:
        base_pairs = np.zeros(len(places))  # PLINK's own code for an unknown place.
    pairs = np.column_stack([_objects(own) for own in alleles])
    return Snps(names, _objects(identifiers), vague, _objects(chromosomes), base_pairs, pairs)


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
