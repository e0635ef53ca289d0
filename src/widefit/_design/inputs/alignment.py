"""A table and `x` side by side: the checks that they belong together, and one table of both."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import pandas as pd

from widefit._design.inputs.anndata import separated
from widefit._design.inputs.assays import is_assays
from widefit._design.inputs.containers import is_row
from widefit._design.inputs.features import MAIN_LAYER, Matrix
from widefit._design.inputs.genotypes import is_fileset
from widefit._design.inputs.rows import BY_LABEL, check_rows
from widefit._design.inputs.table import Table, is_frame, listing
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError


def as_table(data: Any, argument: str) -> Table:
    """A Series is one row, as `frame.iloc[0]` gives it."""
    return Table.of(data.to_frame().T if isinstance(data, pd.Series) else data, argument)


def as_features(
    x: Any, argument: str, used: Array | None = None, layer: str | None = MAIN_LAYER
) -> Table | Matrix:
    """New features of any kind, of which perhaps only some columns will be `used`."""
    x = separated(None, x, layer)[1]
    if isinstance(x, pd.Series) or is_frame(x):
        return as_table(x, argument)
    return Matrix.opened(x, argument, used)


def is_pair(data: Any) -> bool:
    """Whether `data` is `(table, x)`, in which None may stand for the table."""
    if not isinstance(data, tuple | list) or len(data) != 2 or is_fileset(data):
        return False
    return is_fileset(data[0]) or not all(map(is_row, data))


class Parted(NamedTuple):
    """A table and any `x` beside it, whose rows are known to match."""

    table: Table
    x: Table | Matrix | None


def as_pair(data: Any) -> tuple[Any, Any]:
    """New data for a formula as `(data, x)`, either of which may be None."""
    if is_pair(data):
        return data[0], data[1]
    return (None, data) if is_fileset(data) or is_assays(data) else (data, None)


def parted(data: Any, argument: str, layer: str | None) -> Parted:
    """New data for a formula: a table, an AnnData, a fileset or a pair."""
    if isinstance(data, Parted):
        return data
    table, x = separated(*as_pair(data), layer)
    if x is None:
        return Parted(as_table(table, argument), None)
    features = as_features(x, "x")
    if table is None:
        index = features.frame.index if isinstance(features, Table) else features.index
        return Parted(Table(pd.DataFrame(index=index), argument), features)
    table = as_table(table, argument)
    check_same_subjects(table, features)
    return Parted(table, features)


def check_same_subjects(table: Table, x: Table | Matrix) -> None:
    """Refuse a table and an `x` whose rows do not match."""
    own, name = table.frame.index, table.argument
    n, labels = (len(x), x.frame.index) if isinstance(x, Table) else (x.shape[0], x.labels)
    if n != len(table):
        raise DataError(
            f"`{name}` has {len(table):,} rows but `x` has {n:,}. They must match, with a row for "
            "each subject and a column of `x` for each feature. " + BY_LABEL
        )
    remedy = f"Put `{name}` in order with `.loc[x.index]`, or give both one index if it is right."
    if isinstance(x, Matrix) and x.snps:
        remedy = f"Put `{name}` in the order of the fileset's subjects."
        if labels is x.source.subjects and (listed := listed_subjects(table)) is not None:
            own = listed.get_level_values(-1)
    check_rows(own, labels, f"`{name}` and `x`", f"{remedy} {BY_LABEL}")


def listed_subjects(table: Table) -> pd.Index | None:
    """PLINK's own files of phenotypes and covariates list the subjects in a column or two."""
    found = [
        next(
            (
                table.raw(table.position[k])
                for k in (name, f"#{name}", name.lower())
                if k in table.position
            ),
            None,
        )
        for name in ("FID", "IID")
    ]
    if found[1] is None:
        return None
    return pd.Index(found[1]) if found[0] is None else pd.MultiIndex.from_arrays(found)


def check_distinct(table: Table, names: Iterable[Hashable]) -> None:
    """Refuse names of the columns of `x` that the table has too."""
    if shared := [name for name in names if str(name) in table.position]:
        raise DataError(
            f"{listing(shared)} is both a column of `{table.argument}` (of `obs`, in an AnnData) "
            "and a feature of `x`. Drop or rename one of the two."
        )


def widened(table: Table, more: pd.DataFrame) -> Table:
    """The table with more columns, whose rows are in the same order."""
    check_distinct(table, more.columns)
    parts = [frame.reset_index(drop=True) for frame in (table.frame, more)]
    return Table(pd.concat(parts, axis=1).set_axis(table.frame.index), table.argument, table.owned)
