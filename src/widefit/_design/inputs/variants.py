"""What identifies a variant, and how those of a fit are found in another fileset."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from widefit._design.inputs.table import AbsentColumns, listing
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError

_IN_HUMANS = {"X": "23", "Y": "24", "XY": "25", "MT": "26"}  # PLINK's numbers.
_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
_UNSEEN = {"0", "."}
# How a pair of alleles relates to the fit's, closest first. An odd one counts the other allele.
_SAME, _SWAPPED, _OTHER_STRAND, _OTHER_STRAND_SWAPPED, _FURTHER, _UNRELATED, _ABSENT = range(7)


@dataclass(frozen=True, eq=False)
class Snps:
    """A name is the identifier, unless that is `vague`. `alleles` are the counted and the other.

    With `has_reference`, the other allele is REF, followed by any further ALT alleles.
    """

    names: list[Hashable]
    identifiers: Array
    vague: Array
    chromosomes: Array
    base_pairs: Array
    alleles: Array
    has_reference: bool = False

    @classmethod
    def listed(cls, bim: Sequence[list[str]], files: str, has_reference: bool) -> "Snps":
        """From a .bim file's chromosome, identifier, position and two alleles.

        An identifier that is "." or is repeated gives way to place and alleles.
        """
        chromosomes, identifiers, places, *alleles = bim
        names, vague = list[Hashable](identifiers), np.zeros(len(identifiers), dtype=bool)
        if len({*identifiers, "."}) <= len(identifiers):
            vague = _repeated(names) | (objects(identifiers) == ".")
            for j in np.flatnonzero(vague).tolist():
                names[j] = ":".join([chromosomes[j], places[j], *sorted(own[j] for own in alleles)])
            for j in np.flatnonzero(vague & _repeated(names)).tolist():
                if _is_indel([own[j] for own in alleles]):  # An insertion beside its deletion.
                    names[j] = ":".join([chromosomes[j], places[j], alleles[1][j], alleles[0][j]])
            if (repeated := np.flatnonzero(_repeated(names))).size:
                raise DataError(
                    f"{files} lists {listing(dict.fromkeys(names[j] for j in repeated))} more than "
                    "once. Give each SNP its own name, or use `plink2 --rm-dup`."
                )
        bare = {name: name.upper().removeprefix("CHR") for name in set(chromosomes)}
        bare = {name: "MT" if own == "M" else own for name, own in bare.items()}
        if any(name != own for name, own in bare.items()):
            chromosomes = [bare[name] for name in chromosomes]
        try:
            base_pairs = np.fromiter(map(float, places), np.float64, len(places))
        except ValueError:
            base_pairs = np.zeros(len(places))  # PLINK's own code for an unknown place.
        pairs = np.column_stack([objects(own) for own in alleles])
        return cls(
            names,
            objects(identifiers),
            vague,
            objects(chromosomes),
            base_pairs,
            pairs,
            has_reference,
        )

    def take(self, at: Array) -> "Snps":
        """These SNPs, by position."""
        arrays = self.identifiers, self.vague, self.chromosomes, self.base_pairs, self.alleles
        names = [self.names[j] for j in at.tolist()]
        return replace(Snps(names, *(own[at] for own in arrays)), has_reference=self.has_reference)  # type: ignore[arg-type]

    def table(self) -> pd.DataFrame:
        """Each SNP's place and alleles, by name."""
        columns = {
            "chromosome": self.chromosomes,
            "position": np.where(self.base_pairs > 0, self.base_pairs, np.nan),
            "counted_allele": self.alleles[:, 0],
            "other_allele": self.alleles[:, 1],
        }
        return pd.DataFrame(columns, pd.Index(self.names, dtype=object))

    def match(self, wanted: "Snps", file: str) -> "Match":
        """Find each wanted SNP: by its name, or else by its place and alleles."""
        found = pd.Index(self.names, dtype=object).get_indexer(pd.Index(wanted.names, dtype=object))
        relations = np.where(found < 0, _ABSENT, _SAME)
        for j in np.flatnonzero((found >= 0) & (self.alleles[found] != wanted.alleles).any(axis=1)):
            relations[j] = _relation(self.alleles[found[j]], wanted.alleles[j])
        # A name that was made of place and alleles says no more than they do.
        lost = np.flatnonzero((found < 0) | (wanted.vague & (relations == _SWAPPED)))
        found[lost], relations[lost] = self._by_place(wanted.take(lost))
        unsure = [
            j for j in lost.tolist() if relations[j] == _SWAPPED and _is_indel(wanted.alleles[j])
        ]
        unsure = [
            j
            for j in unsure
            if wanted.identifiers[j] != self.identifiers[found[j]] or wanted.vague[j]
        ]
        if self.has_reference and wanted.has_reference:
            found[unsure], relations[unsure], unsure = -1, _ABSENT, []
        return Match(self, wanted, file, found, relations, unsure)

    def _by_place(self, wanted: "Snps") -> tuple[Array, Array]:
        found, relations = np.full(len(wanted.names), -1), np.full(len(wanted.names), _ABSENT)
        if not found.size:
            return found, relations
        near = np.isin(self.base_pairs, wanted.base_pairs)
        near |= self.vague & pd.Index(self.identifiers).isin(wanted.identifiers)
        chromosomes, known = set(self.chromosomes), defaultdict(list)
        # Where 23 lies beside X, or the numbers go on past 26, it is a chromosome of its own.
        apart = "27" in chromosomes or any({*pair} <= chromosomes for pair in _IN_HUMANS.items())
        alias = {} if apart else _IN_HUMANS
        for k in np.flatnonzero(near).tolist():
            known[alias.get(self.chromosomes[k], self.chromosomes[k]), self.base_pairs[k]].append(k)
            known[self.identifiers[k]].append(k)
        for j, chromosome in enumerate(wanted.chromosomes):
            place = alias.get(chromosome, chromosome), wanted.base_pairs[j]
            keys = [place] * bool(place[1] > 0) + [wanted.identifiers[j]] * (not wanted.vague[j])
            for key in keys:
                own = [_relation(self.alleles[k], wanted.alleles[j]) for k in known[key]]
                if (best := min(own, default=_ABSENT)) < _UNRELATED and own.count(best) == 1:
                    found[j], relations[j] = known[key][own.index(best)], best
                    break
        return found, relations


class Match(NamedTuple):
    """Where a `file` has the `wanted` SNPs among its `own`, or -1, and how the alleles relate.

    The `unsure` ones may be a deletion in place of an insertion, or the reverse.
    """

    own: Snps
    wanted: Snps
    file: str
    found: Array
    relations: Array
    unsure: list[int]

    def counting(self, at: Array) -> tuple[Array, Array]:
        """For these of the wanted SNPs: their positions, and whether the other allele counts."""
        names, relations = self.wanted.names, self.relations[at]
        if lacking := [names[j] for j in at[relations == _ABSENT].tolist()]:
            raise AbsentColumns(
                f"{self.file} lacks {len(lacking):,} of the SNPs that the fit needs: "
                f"{listing(lacking)}."
            )
        for j in at[relations >= _FURTHER].tolist():
            remedy = "It is another variant. Check that both filesets are of one build."
            if self.relations[j] == _FURTHER:
                remedy = (
                    "One has a further ALT allele. Split such variants, as with `bcftools norm "
                    "-m-`."
                )
            raise DataError(
                f"The SNP {names[j]!r} has the alleles {'/'.join(self.own.alleles[self.found[j]])} "
                f"in {self.file}, but had {'/'.join(self.wanted.alleles[j])} in the fit. {remedy}"
            )
        return self.found[at], relations % 2 == 1

    def notices(self) -> list[str]:
        """What the user must know of the SNPs that were found."""
        own, wanted, at = self.own, self.wanted, np.flatnonzero(self.relations < _FURTHER)

        def named(which: Sequence[int] | Array) -> str:
            return listing(wanted.names[j] for j in which)

        places = own.base_pairs[self.found[at]], wanted.base_pairs[at]
        chromosomes = own.chromosomes[self.found[at]], wanted.chromosomes[at]
        moved, notes = places[0] != places[1], []
        for j in np.flatnonzero(chromosomes[0] != chromosomes[1]):
            moved[j] |= len({_IN_HUMANS.get(side[j], side[j]) for side in chromosomes}) > 1
        if (moved := at[moved & (np.minimum(*places) > 0)]).size:
            notes.append(
                f"{self.file} has {named(moved)} at another place than the fit had. They are "
                "matched by name, which is right if only the build differs."
            )
        if (turned := at[self.relations[at] >= _OTHER_STRAND]).size:
            blind = [
                j
                for j in at.tolist()
                if _COMPLEMENT.get(wanted.alleles[j, 0]) == wanted.alleles[j, 1]
            ]
            notes.append(
                f"Recoded {len(turned):,} of the fit's SNPs, which {self.file} has on the other "
                f"strand: {named(turned)}."
                + f" A/T and C/G SNPs show no flip, and are read as they stand: {named(blind)}."
                * bool(blind)
            )
        if self.unsure:
            notes.append(
                f"{self.file} has the alleles of {named(self.unsure)} in the other order. They are "
                "taken for the same variants, but may be deletions in place of insertions, or the "
                "reverse. Identifiers that both filesets share would settle it."
            )
        return notes


def _relation(own: Array, wanted: Array) -> int:
    """PLINK puts the rarer allele first, so two filesets often disagree on the order."""
    mine, theirs = (",".join(pair).upper().split(",") for pair in (own, wanted))
    if max(len(mine), len(theirs)) > 2:  # The copies of one allele are not those of "all others".
        if mine[0] == theirs[0] and not {*mine[1:]}.isdisjoint(theirs[1:]):
            return _SAME
        return _FURTHER if len({*mine} & {*theirs}) > 1 else _UNRELATED
    if _UNSEEN.issuperset(mine) or _UNSEEN.issuperset(theirs):
        return _SAME
    for relation, pair in enumerate([mine, mine[::-1]]):
        seen = [a == b for a, b in zip(pair, theirs, strict=True) if _UNSEEN.isdisjoint((a, b))]
        if seen and all(seen):
            return relation
    turned = [_COMPLEMENT.get(allele) for allele in mine]
    return {tuple(turned): _OTHER_STRAND, tuple(turned[::-1]): _OTHER_STRAND_SWAPPED}.get(
        tuple(theirs), _UNRELATED
    )


def _is_indel(pair: Sequence[str] | Array) -> bool:
    short, long = sorted(pair, key=len)
    return short != long and long.startswith(short) and "," not in long


def _repeated(names: list[Hashable]) -> Array:
    return np.asarray(pd.Series(names, dtype=object).duplicated(keep=False))


def objects(words: list[str]) -> Array:
    return np.fromiter(words, object, len(words))
