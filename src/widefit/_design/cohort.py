"""New rows for a fitted model, with a count of what they lack and of what lies far out of range."""

from dataclasses import replace
from typing import Any

import numpy as np

from widefit._design.inputs.table import AbsentColumns, listing
from widefit._design.new_data import raw_reader
from widefit._design.reader import NO_COLUMNS, PreprocessedReader, Reader, Rows
from widefit._engine.model.bases import ProductBasis
from widefit._engine.model.predictor import Affine, Prediction, Predictor
from widefit._engine.model.reference import Reference
from widefit._engine.runtime.arrays import Array

_NOTABLE = 0.05  # Of the model. Imputed values that carry less of it in every row bring no warning.
_CHECKED_ROWS = 1000
# The share of the model that may lie far out of range: in any cohort, and more in a single row.
_FAR_BY_CHANCE, _FAR_IN_ONE_ROW = 0.01, 0.6


def unknown_reference(predictor: Predictor) -> Reference:
    """For a saved model that has none."""
    columns, order = np.unique(predictor.columns, return_index=True)
    linear, unknown = predictor.output or predictor.scores, np.full(len(columns), np.nan)
    centres = (
        linear.center if isinstance(linear, Affine) and not predictor.basis else predictor.fills
    )
    mean = unknown if centres is None else centres[order]
    return Reference(columns, mean, unknown, unknown, NO_COLUMNS, NO_COLUMNS, np.empty((0, 2)))


def carried(share: float) -> str:
    """A share of the model, in words."""
    return (
        "an unknown share" if np.isnan(share) else "under 1%" if share < 0.005 else f"{share:.0%}"
    )


class Cohort:
    """With `fill`, absent features take their training centres.

    With `batches`, a new level of a kept factor counts as an average one. The counts are complete
    once the rows have been predicted.
    """

    def __init__(
        self,
        reader: Reader,
        predictor: Predictor,
        reference: Reference,
        data: Any,
        fill: bool,
        batches: bool,
    ) -> None:
        self.reader, self.predictor, self.reference = raw_reader(reader), predictor, reference
        self.raw = self.reader.rows(data, "newdata", reference.kept if batches else NO_COLUMNS)
        self.absent = self._lacking() if fill else NO_COLUMNS
        self.untotalled: set[int] = set()  # Absent columns that only a total needs.
        self.far = np.zeros(len(reference.watched))  # For each, the share of its values.
        self.gaps, self.imputed = 0, np.zeros(len(self.raw.index))  # The latter: of the model.
        self._fill, self.rows = fill, replace(self.raw, take=self._watched)
        if isinstance(reader, PreprocessedReader):
            rows = replace(self.rows, imputed=self.raw.imputed or fill)
            self.rows = replace(reader.treated(rows, "newdata"), imputed=self.raw.imputed)

    def predict(self) -> Prediction:
        try:
            return replace(self.rows, take=self._counted).predict(self.predictor)
        except AbsentColumns as error:
            if self._fill:
                raise
            self.absent = self._lacking()
            raise AbsentColumns(
                f"{error} {self._absent_text()}. On the original fit, `restrict(newdata)` fits "
                "again on the features that both cohorts have. Or give `absent='fill'`, to put "
                "training centres in their place, which predicts less well."
            ) from None

    def _lacking(self) -> Array:
        return self.reference.columns[self.raw.lacks(self.reference.columns)]

    def _watched(self, columns: Array) -> Array:
        """The raw values; missing, where a feature is absent and may be."""
        if self._fill and (lacking := self.raw.lacks(columns)).any():
            x = np.full((len(self.raw.index), len(columns)), np.nan, order="F")
            self.untotalled.update(np.setdiff1d(columns[lacking], self.absent).tolist())
            x[:, ~lacking] = self.raw.take(columns[~lacking])
        else:
            x = self.raw.take(columns)
        if (watched := self.reference.watched).size and x.size:
            at = np.searchsorted(watched, columns).clip(max=len(watched) - 1)
            own = np.flatnonzero(watched[at] == columns)
            values, (low, high) = (
                x[:: len(x) // _CHECKED_ROWS + 1, own],
                self.reference.limits[at[own]].T,
            )
            self.far[at[own]] = np.count_nonzero((values < low) | (values > high), 0) / len(values)
        return x

    def _counted(self, columns: Array) -> Array:
        x, reference = self.rows.take(columns), self.reference
        present: Any = slice(None)
        if self.absent.size:
            present = ~np.isin(columns, self.absent)
            centres = reference.mean[reference.places(columns)]
            # A pattern's factors must stay 0 or 1.
            binary = isinstance(self.predictor.basis, ProductBasis) & ~np.isin(
                columns, reference.kept
            )
            x = np.where(present, x, np.where(binary, centres.round(), centres))
        if self.rows.imputed:
            gaps = np.isnan(x[:, present])
            if self.raw.gaps:
                gaps |= self.raw.gaps(columns[present]) > 0
            if gaps.any():
                self.gaps += int(gaps.sum())
                shares = reference.share[reference.places(columns[present])]
                self.imputed += gaps @ np.nan_to_num(shares, nan=1 / len(reference.share))
        return x

    def _absent_text(self) -> str:
        count, share = (
            len(self.absent),
            self.reference.share[self.reference.places(self.absent)].sum(),
        )
        return (
            f"Of the model's {len(self.reference.columns):,} features, {count:,} "
            f"{'is' if count == 1 else 'are'} absent, with {carried(share)} of its summed effects"
        )

    def notices(self, trained: int, every_gap: bool = False) -> list[str]:
        """What the user must know of these rows, for a model of so many `trained` ones."""
        notes, reference = [], self.reference
        if self.absent.size:
            notes.append(
                f"{self._absent_text()}: {listing(self.reader.names_of(self.absent))}. Training "
                "centres stand in, so predictions are less accurate than any interval says. "
                "`restrict` on the original fit does better."
            )
        if self.untotalled:
            notes.append(
                f"`newdata` lacks {len(self.untotalled):,} of the features that make up a row's "
                "total or mean. Each is taken to have its usual share."
            )
        for batch in self.raw.batches:
            notes.append(
                f"{batch.name!r} has levels that the fit has not seen. Each counts as the average "
                "level."
            )
        if self.gaps and (every_gap or self.imputed.max() >= _NOTABLE):
            notes.append(
                f"Training medians were imputed for missing values of the model's features: "
                f"{self.gaps:,} in {np.count_nonzero(self.imputed):,} of {len(self.imputed):,} "
                f"rows. In a row they carry up to {carried(self.imputed.max())} of its summed "
                "effects."
            )
        if self.far.any():
            shares = reference.share[reference.places(reference.watched)]
            far = self.far @ shares / (shares.sum() or 1.0)
            if far > _FAR_BY_CHANCE + 2 / trained + _FAR_IN_ONE_ROW / np.sqrt(len(self.imputed)):
                worst = reference.watched[
                    np.argsort(-self.far * shares)[: np.count_nonzero(self.far)]
                ]
                notes.append(
                    f"{far:.0%} of the values of the model's leading features lie far outside "
                    f"their training range, as in {listing(self.reader.names_of(worst), 3)}. If "
                    "the new rows are on another scale, such as counts for logs, the predictions "
                    "mean nothing."
                )
        return notes


def relative_columns(reader: Reader) -> Array:
    """Those that are set against their row's total or mean, so that their own scale is free."""
    recipes = reader.treatment.recipes if isinstance(reader, PreprocessedReader) else ()
    return np.concatenate([NO_COLUMNS, *(own.columns for own in recipes if own.needs_whole_block)])


def absent_inputs(reader: Reader, rows: Rows, columns: Array) -> set[str]:
    """The names of the input columns for whose lack these design columns cannot be read."""
    inputs, lacks = raw_reader(reader).inputs(columns), rows.lacks(columns).tolist()
    names = [
        {str(name) for own, flag in zip(inputs, lacks, strict=True) if flag == side for name in own}
        for side in (True, False)
    ]
    return names[0] - names[1]
