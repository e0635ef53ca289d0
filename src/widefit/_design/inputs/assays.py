"""Several assays of the same rows as one table or matrix: a dict of them, or a MuData."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.features import Matrix
from widefit._design.inputs.rows import check_rows
from widefit._design.inputs.table import Assays, Table, is_frame, listing
from widefit._engine.matrix.joined import Parts
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

_IN_ORDER = (
    "Give all blocks one index, as with `.reindex(patients)`. That leaves gaps for a patient who "
    "lacks an assay, which `missing='median'` fills. `align=True` keeps only the patients of all "
    "blocks."
)


def is_assays(x: Any) -> bool:
    """Whether `x` is a dict of tables or matrices, and not a dict of columns."""
    return isinstance(x, Mapping) and any(len(getattr(v, "shape", ())) == 2 for v in x.values())


def side_by_side(given: Mapping[Hashable, Any], layer: str | None) -> Table | Matrix:
    """Columns keep their names, unless they have none or two blocks share one: "block:name"."""
    blocks = {name: _opened(name, x) for name, x in given.items()}
    index = _shared_rows(blocks)
    own = {k: x.labels if isinstance(x, Table) else x.column_names for k, x in blocks.items()}
    widths = {str(k): len(own[k]) for k, x in blocks.items() if getattr(x, "names", ()) is None}
    repeats = Counter(str(name) for names in own.values() for name in names)
    prefixed = bool(repeats) and max(repeats.values()) > 1
    names: list[Hashable] = []
    aliases = {}
    for block, name in ((k, label) for k in own for label in own[k]):
        aliases[f"{block}:{name}"] = len(names)
        if repeats[str(name)] == 1 and str(block) not in widths:
            aliases[str(name)] = len(names)
        names.append(f"{block}:{name}" if prefixed or str(block) in widths else name)
    assays = Assays([block for block in own for _ in own[block]], aliases, widths)
    if all(isinstance(x, Table) for x in blocks.values()):
        frames = [x.frame.reset_index(drop=True) for x in blocks.values() if isinstance(x, Table)]
        frame = pd.concat(frames, axis=1).set_axis(pd.Index(names, dtype=object), axis=1)
        return Table.of(frame.set_axis(index), "x", snapshot=True).of_assays(assays)
    parts = tuple(columns_of(_source(name, x)) for name, x in blocks.items())
    return Matrix(Parts(parts), names, index, layer, assays)


def _opened(name: Hashable, x: Any) -> Table | Matrix:
    argument = f"x[{name!r}]"
    if is_frame(x):
        return Table.of(x, argument)
    matrix = Matrix.opened(x, argument)
    if matrix.snps:
        raise ArgumentError(
            f"`{argument}` is a fileset, which cannot be one of several matrices. Give it as `x` "
            "alone, with the other columns in `data`, and name them in `blocks`."
        )
    return matrix.snapshot()


def _shared_rows(blocks: dict[Hashable, Table | Matrix]) -> pd.Index | None:
    """The rows' labels, if any block has some."""
    sizes = {k: len(x) if isinstance(x, Table) else x.shape[0] for k, x in blocks.items()}
    if len(set(sizes.values())) > 1:
        counts = ", ".join(f"{name!r} has {size:,}" for name, size in sizes.items())
        raise DataError(f"The blocks of `x` must have the same rows, but {counts}. {_IN_ORDER}")
    labels = {k: x.frame.index if isinstance(x, Table) else x.labels for k, x in blocks.items()}
    first = next((name for name, own in labels.items() if own is not None), next(iter(labels)))
    for name, own in labels.items():
        check_rows(labels[first], own, f"The blocks {first!r} and {name!r} of `x`", _IN_ORDER)
    return labels[first]


def _source(name: Hashable, x: Table | Matrix) -> Any:
    if isinstance(x, Matrix):
        return x.source
    if not x.is_number.all():
        others = [x.labels[k] for k in np.flatnonzero(~x.is_number)]
        raise DataError(
            f"Beside matrices, `x[{name!r}]` must hold only numbers, but {listing(others)} does "
            "not. Give that table as `data`, with a formula; or give every block as a table."
        )
    return x.numbers(np.arange(len(x.labels)))[0]


def on_rows(x: Matrix, index: pd.Index) -> Matrix:
    """A matrix with these labelled rows, which are gaps where it lacks them."""
    if x.labels is None or x.labels.equals(index):
        return x
    if not x.labels.is_unique:
        raise DataError("An assay repeats a row's name. Call `obs_names_make_unique()` first.")
    rows: Array = x.labels.get_indexer(index)
    if hasattr(x.source, "tocsc"):
        from scipy.sparse import vstack

        values = vstack([x.source, np.full((1, x.shape[1]), np.nan, np.float32)], "csr")[rows]
    else:
        values = np.where(rows[:, None] < 0, np.nan, columns_of(x.source).read(slice(None))[rows])
    return Matrix(values, x.names, index, x.layer)
