"""One or several PLINK filesets as a matrix of allele counts, read on demand."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from widefit._design.inputs.pgen import PgenFile, open_pgen
from widefit._design.inputs.plink import NO_CALL, BedFile, Fileset, open_bed
from widefit._design.inputs.variants import Match, Snps
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Subjects by SNPs. `positions` are the SNPs' places in the `files`, laid end to end.

    `flipped` marks those that count allele 2, to agree with another fileset.
    """

    files: tuple[BedFile, ...]
    subjects: pd.Index
    snps: Snps
    positions: Array
    flipped: Array

    ndim: ClassVar[int] = 2

    @classmethod
    def of(cls, filesets: Sequence[Fileset], subjects: pd.Index) -> "Genotypes":
        """Filesets whose rows are these subjects."""
        files = tuple(own.file for own in filesets)
        columns = [
            list(chain(*parts)) for parts in zip(*(own.variants for own in filesets), strict=True)
        ]
        snps = Snps.listed(columns, _lists(files), all(isinstance(f, PgenFile) for f in files))
        return cls(files, subjects, snps, np.arange(p := len(snps.names)), np.zeros(p, dtype=bool))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.subjects), len(self.positions)

    @property
    def names(self) -> list[Hashable]:
        return self.snps.names

    @property
    def absent(self) -> int | None:
        """The code for a missing call; None among dosages, which have NaN."""
        return None if any(file.has_dosages for file in self.files) else NO_CALL

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int8 if self.absent else np.float32)

    @property
    def is_packed(self) -> bool:
        """Whether the files' bits may be used as they are."""
        first = self.files[0]
        return not self.flipped.any() and all(
            type(file) is BedFile and file.n == first.n and np.array_equal(file.rows, first.rows)  # type: ignore[arg-type]
            for file in self.files
        )

    def __getitem__(self, key: tuple[slice, slice | Array]) -> Array:
        rows, columns = key
        positions, parts = self.positions[columns], []
        for file in self.files:
            if (at := np.flatnonzero((positions >= 0) & (positions < file.p))).size:
                own = file.read(positions[at])
                own = own if file.rows is None else own.T.take(file.rows, axis=1).T
                parts.append(
                    (
                        at,
                        own
                        if own.dtype == self.dtype
                        else np.where(own == NO_CALL, np.float32("nan"), own),
                    )
                )
            positions = positions - file.p
        block = (
            parts.pop()[1]
            if len(parts) == 1
            else np.empty((self.shape[0], len(positions)), self.dtype, "F")
        )
        for at, own in parts:
            block[:, at] = own
        turned = np.flatnonzero(self.flipped[columns])
        calls = block[:, turned]
        block[:, turned] = np.where(calls == NO_CALL, calls, 2 - calls)
        return block[rows]

    def match(self, wanted: Snps) -> Match:
        """Where the SNPs of another fileset are among these."""
        return self.snps.match(wanted, _lists(self.files))

    def counting(self, match: Match, at: Array) -> "Genotypes":
        """These of the wanted SNPs, counting the alleles that the other fileset counted."""
        found, flipped = match.counting(at)
        snps, flipped = match.wanted.take(at), self.flipped[found] ^ flipped
        return replace(self, snps=snps, positions=self.positions[found], flipped=flipped)


def _lists(files: Sequence[BedFile]) -> str:
    """Where the SNPs are listed."""
    first, last = (file.path.with_suffix(file.snp_suffix).name for file in (files[0], files[-1]))
    return first if len(files) == 1 else f"{first} to {last}"


def paths_in(x: Any) -> list[Path]:
    """The paths that `x` names, if it is one path or a list of filesets."""
    if isinstance(x, str | os.PathLike):
        return [Path(x).expanduser().absolute()]
    return [paths_in(own)[0] for own in x] if is_fileset(x) else []


def is_fileset(x: Any) -> bool:
    """Whether `x` is the path of a PLINK fileset, or a list of such."""
    paths = x if isinstance(x, list | tuple) and x else [x]
    return all(
        isinstance(p, str | os.PathLike) and os.fspath(p).endswith((".bed", ".pgen")) for p in paths
    )


def open_filesets(x: Any, argument: str) -> list[Fileset]:
    if not is_fileset(x):
        raise DataError(
            f"`{argument}` is {str(x)[:80]!r}, but the only path that widefit reads is that "
            "of a PLINK .bed or .pgen file. Load other files first, say with `pandas.read_csv`, "
            "`anndata.read_h5ad` or `numpy.load(path, mmap_mode='r')`."
        )
    opened: list[Fileset] = []
    for path in paths_in(x):
        opened.append(open_bed(path, *opened[-1:]) if path.suffix == ".bed" else open_pgen(path))
    return opened


def open_genotypes(x: Any, argument: str) -> Genotypes:
    """Filesets that must list the same subjects in the same order."""
    first, *others = open_filesets(x, argument)
    for other in others:
        if not other.subjects.equals(first.subjects):
            raise DataError(
                f"{first.file.path.name} and {other.file.path.name} list other subjects, or list "
                f"them in another order ({first.file.n:,} and {other.file.n:,}). `align=True` "
                "keeps those that all share."
            )
    return Genotypes.of([first, *others], first.subjects)
