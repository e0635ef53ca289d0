"""What kind of values a block of columns holds. None of this looks at the response."""

from typing import Literal, NamedTuple

import numpy as np

from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.entries import Entries
from widefit._engine.runtime.arrays import TINY, Array, end_to_end, evenly

Values = Literal["counts", "positive", "signed"]

_FEWEST_COUNTS = 30  # Fewer columns of whole numbers are more likely a questionnaire than an assay.
_LARGEST_LEVEL = 2  # Of a genotype or a copy number.
_SOME = 0.05  # A share of the columns that is no accident.
# A column is no rare count if Poisson's law expects so many rows above its largest value.
_EXPECTED_ABOVE = 4.0
_VERY_SKEWED, _WIDE_RANGE = 2.0, 10.0
_PROBED_COLUMNS, _PROBED_ROWS = 128, 1000


class _Statistics(NamedTuple):
    """For each column. `levels` says that it has two values at most, or those of genotypes."""

    known: Array
    least: Array
    most: Array
    mean: Array
    spread: Array
    skewness: Array
    whole: Array
    levels: Array

    @classmethod
    def of(cls, entries: Entries) -> "_Statistics":
        x, known = entries.values, entries.known()
        unlisted = entries.n - np.diff(entries.edges)
        zero = np.where(unlisted, 0.0, np.nan)
        least, most = (f(entries.reduced(f, x, np.nan), zero) for f in (np.fmin, np.fmax))
        whole = entries.reduced(np.add, x > np.floor(x)) == 0
        inner = entries.reduced(np.add, (x > entries.each(least)) & (x < entries.each(most)))
        two = (inner == 0) & ~((least < zero) & (zero < most))
        unit = np.nan_to_num(np.maximum(most, -least)) + TINY  # So that no cube overflows.
        x = np.nan_to_num(x / entries.each(unit), copy=False)
        first, second, third = (
            entries.reduced(np.add, power) / np.maximum(known, 1) for power in (x, x * x, x * x * x)
        )
        spread = np.sqrt(np.maximum(second - first**2, 0.0))
        skewness = (third - 3 * first * spread**2 - first**3) / (spread**3 + TINY)
        levels = two | (whole & (unit <= _LARGEST_LEVEL))
        return cls(known, least, most, first * unit, spread * unit, skewness, whole, levels)


class Profile(NamedTuple):
    """The `columns` that are measurements, and no indicators or genotypes.

    If those are counts, the `assay` leaves out any that are unlike the rest, as an age is.
    `skewness` is the median, and `wide` says that most columns span a factor of ten.
    """

    columns: Array
    assay: Array
    values: Values
    skewness: float
    wide: bool

    @classmethod
    def of(cls, x: Columns, columns: Array) -> "Profile":
        """Of these rising columns, which may have gaps."""
        if not columns.size:
            return cls(columns, columns, "signed", 0.0, False)
        own = end_to_end([_Statistics.of(run) for run in x.entries(columns)])
        # Zero and one fraction make no indicator, but something that was seldom detected.
        measured = ~own.levels | (~own.whole & (own.least == 0))
        whole = own.whole & (own.least >= 0)
        if not measured.any():
            return cls.of(x, columns[:0])
        skewness = float(np.median(own.skewness[measured]))
        wide = bool(np.mean((own.most > _WIDE_RANGE * own.least)[measured]) > 0.5)
        values: Values = "signed" if (own.least[measured] < 0).any() else "positive"
        counts = whole & measured
        enough = counts.sum() >= max(_FEWEST_COUNTS, measured.sum() / 2)
        if np.sum(counts & (own.least == 0)) > _SOME * np.sum(own.levels):
            measured |= whole & _may_be_rare(own)
        assay = measured
        if enough and (own.least[counts] == 0).any():
            # Every count varies with its row's depth, so none varies far less than the others.
            variation = own.spread / (own.mean + TINY)
            steady = variation < np.quantile(variation[counts], _SOME) / 2
            values, assay = "counts", measured & whole & ~(steady & counts)
        return cls(columns[measured], columns[assay], values, skewness, wide)

    @classmethod
    def probed(cls, x: Columns, columns: Array) -> "Profile":
        """From a few of the columns and rows."""
        some = x.pick(columns[evenly(len(columns), _PROBED_COLUMNS)])
        return cls.of(some.subset(evenly(x.shape[0], _PROBED_ROWS)), np.arange(some.shape[1]))

    @property
    def looks_raw(self) -> bool:
        """Whether the values seem not to have been normalised."""
        skewed = self.values == "positive" and self.skewness > _VERY_SKEWED
        return self.wide and (skewed or self.values == "counts")


def _may_be_rare(own: _Statistics) -> Array:
    """Which columns of small whole numbers could be counts of something rare."""
    from scipy.special import pdtrc

    return own.known * pdtrc(own.most, own.mean) < _EXPECTED_ABOVE
