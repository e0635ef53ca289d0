"""Which rows a scramble may exchange, given the study's design; and the scrambled sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from widefit._assessment.realigned import Realigned
from widefit._engine.families import likelihood
from widefit._engine.folds.splits import permutation
from widefit._engine.inference.matching import matched_blocks
from widefit._engine.inference.score_test import ScoreTest
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._errors import ArgumentError

Level = Literal["rows", "within subjects", "specimens", "reversals", "subjects"]

_REPLICATED = 0.75  # If this share of the specimens have several rows, they move whole.


@dataclass(frozen=True, eq=False)
class Exchange:
    """Units, which are rows, specimens or whole subjects, trade places within their `blocks`.

    A specimen is the rows of one subject that share a response. It stays in its subject,
    unless that has no other.
    The response moves with all that belongs to it: covariates, offset, weight and entry time.
    """

    level: Level
    blocks: Array  # For each unit.
    strata: int  # How many the user and a Cox model have between them.
    matched: bool  # Whether the blocks are finer than the design's own.
    turns: bool  # Whether the features are realigned to the covariates.
    subjects: "_Subjects | None"
    residuals: Array | None  # If given, a block's rows stay, or reverse their order in these.

    @classmethod
    def of(cls, sample: Sample, strata: Array) -> "Exchange":
        """The exchange that suits this sample, within the user's `strata`."""
        strata = strata if sample.strata is None else _cells(strata, sample.strata)
        level, subjects = _level(sample, strata)
        if subjects is not None:
            units, cells = subjects.codes, subjects.strata
        else:
            units = np.arange(len(strata))
            cells = strata if level == "rows" else _cells(strata, sample.groups)
        if _cells(cells[units], sample.y).max() == cells.max():
            within = "of the `strata`" if level in ("rows", "subjects") else "subject and stratum"
            raise ArgumentError(
                f"The response is constant within each {within}, so no scramble could change it. "
                "Use broader strata."
            )
        residuals = (
            ScoreTest.of(sample, likelihood(sample)).scores[0] if level == "reversals" else None
        )
        blocks = matched_blocks(sample, units, cells) if residuals is None else cells
        matched = bool(blocks.max() > cells.max())
        # Features that are all 0 or 1 stay so, as a pattern search needs.
        turns = bool(len(sample.keep)) and not _all_features(sample, lambda x: (x == 0) | (x == 1))
        return cls(
            level,
            blocks if matched else cells,
            int(strata.max()) + 1,
            matched,
            turns,
            subjects,
            residuals,
        )

    def scrambled(self, sample: Sample, rng: Rng) -> Sample:
        """The sample after one random exchange."""
        order = permutation(self.blocks, rng)
        if self.residuals is not None:
            subjects = _cells(sample.groups)  # All of a subject's strata turn together.
            turned = rng.choice([-1, 1], subjects.max() + 1)[subjects]
            ranks = np.argsort(np.lexsort((order, self.residuals)))
            order[np.lexsort((ranks, self.blocks))] = np.lexsort((ranks * turned, self.blocks))
        if self.subjects is not None:
            order = self.subjects.rows(order, rng)
        covariates = sample.columns.take(sample.keep)
        if self.subjects is not None and self.subjects.features_move:
            moved = replace(sample, columns=sample.columns.subset(order))
        else:
            moved, covariates = sample.scrambled(order), covariates[order]
        if np.array_equal(moved.columns.take(sample.keep), covariates):
            return moved
        source = Realigned.of(moved.columns, sample.keep, covariates, self.turns)
        return replace(moved, columns=Columns(source))


@dataclass(frozen=True, eq=False)
class _Subjects:
    """Subjects or specimens that move whole. One of another size has its rows repeated, or cut.

    That loses nothing of a side that is constant within subjects, so that side is the one to move.
    """

    codes: Array  # For each row.
    strata: Array  # For each subject.
    listed: Array  # The rows, by subject and then by stratum.
    shuffled: Array  # Rows with the same code also trade places.
    features_move: bool

    @classmethod
    def of(cls, codes: Array, strata: Array, varies: Array, features_move: bool) -> "_Subjects":
        listed = np.lexsort((strata, codes))
        # A subject that spans strata can only trade with one that has as many rows in each.
        spans = np.split(strata[listed], np.cumsum(np.bincount(codes))[:-1])
        kinds: dict[bytes, int] = {}
        own = [kinds.setdefault((s if np.ptp(s) else s[:1]).tobytes(), len(kinds)) for s in spans]
        alone = np.where(varies[codes], -1, np.arange(len(codes)))
        return cls(codes, np.array(own), listed, _cells(codes, strata, alone), features_move)

    def rows(self, donors: Array, rng: Rng) -> Array:
        """For each row, the row that it draws from its subject's donor."""
        sizes, subject = np.bincount(self.codes), self.codes[self.listed]
        starts, donor = np.cumsum(sizes) - sizes, donors[subject]
        place = (np.arange(len(subject)) - starts[subject]) % sizes[donor]
        order = np.empty_like(self.listed)
        order[self.listed] = self.listed[starts[donor] + place]
        return permutation(self.shuffled, rng)[order]


def _level(sample: Sample, strata: Array) -> tuple[Level, _Subjects | None]:
    """Rows move within subjects if most subjects' responses vary, and some feature does too."""
    if sample.groups is None:
        return "rows", None
    _, first, codes = np.unique(sample.groups, return_index=True, return_inverse=True)
    if len(first) == len(codes):
        return "rows", None
    responses = _cells(sample.y)
    varies = np.bincount(codes, responses != responses[first[codes]]) > 0
    fixed_features = bool(varies.any()) and _all_features(sample, lambda x: x == x[first[codes]])
    if varies.any() and not fixed_features:
        clustered = (
            sample.kind != "matrix" and ScoreTest.of(sample, likelihood(sample)).has_specimens
        )
        specimens = _cells(codes, strata, responses)
        sizes = np.bincount(specimens)[np.unique(specimens[varies[codes]])]
        if clustered and np.mean(sizes > 1) >= _REPLICATED:
            cells = _cells(strata, np.where(varies[codes], codes, -1))
            return "specimens", _Subjects.of(specimens, cells, np.ones(len(codes), bool), True)
        if varies.mean() >= 0.5:
            return "reversals" if clustered else "within subjects", None
    return "subjects", _Subjects.of(codes, strata, varies, fixed_features)


def _cells(*columns: Array | None) -> Array:
    """A code for each row, from 0, which is the same where all these columns are."""
    table = np.column_stack([column for column in columns if column is not None])
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _all_features(sample: Sample, holds: Callable[[Array], Array]) -> bool:
    """Whether this holds throughout each feature that is neither a covariate nor constant."""
    exempt = np.isin(np.arange(sample.shape[1]), sample.keep)
    return all(
        np.all(holds(block).all(axis=0) | exempt[span] | (block == block[0]).all(axis=0))
        for span, block in sample.columns.blocks()
    )
