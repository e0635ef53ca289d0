"""What two fits must share to be compared: their rows, and the names of their features."""

from collections.abc import Hashable, Sequence

import numpy as np

from widefit._design.builders.design import Design
from widefit._design.inputs.rows import check_rows
from widefit._errors import DataError


def check_same_rows(one: Design, two: Design, pair: str) -> None:
    """Refuse two designs that cannot share folds. `pair` names them, as "The fits 'a' and 'b'"."""
    remedy = "Fit both to the same complete rows in the same order, or give `newdata`."
    if not np.array_equal(one.rows, two.rows):
        raise DataError(
            f"{pair} used different rows ({len(one.rows):,} and {len(two.rows):,}), so they "
            f"cannot share folds. {remedy}"
        )
    first, second = (None if d.labels is None else d.labels[d.rows] for d in (one, two))
    check_rows(first, second, pair, remedy)


def shared_names(designs: Sequence[Design]) -> list[list[Hashable]]:
    """Each design's column names, such that one name means one feature in all of them.

    Beside a user's names, a matrix's columns take those of a design with the same values, or else
    names that cannot be mistaken for any.
    """
    named = [design for design in designs if design.named]

    def names(design: Design) -> list[Hashable]:
        if design.named or not named:
            return design.names
        twin = next((other for other in named if _same_columns(design, other)), None)
        return twin.names if twin else [f"{name} (of a matrix)" for name in design.names]

    return [names(design) for design in designs]


def _same_columns(one: Design, two: Design) -> bool:
    one, two = one.as_given, two.as_given
    if one.sample.shape != two.sample.shape:
        return False
    every = np.arange(one.sample.shape[1])
    blocks = np.array_split(every, len(every) * len(one.rows) // 2**22 + 1)
    return all(np.allclose(one.sample.columns.take(b), two.sample.columns.take(b)) for b in blocks)
