"""The user's table: its names, and its numbers as one block."""

import copy
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._design.inputs.containers import has_columns, normalize, to_pandas
from widefit._engine.runtime.arrays import Array, runs
from widefit._errors import DataError

_CHUNK_CELLS = 2**20
_MANY_BLOCKS = 200


def listing(names: Iterable[Any], most: int = 5) -> str:
    """A few names in quotes, with a count of the rest."""
    names = list(names)
    return some_of([repr(plain(name)) for name in names[:most]], len(names))


def some_of(shown: list[str], total: int, separator: str = ", ") -> str:
    """The first few of `total` things, with a count of the rest."""
    rest = total - len(shown)
    return separator.join(shown) + (f" and {rest:,} more" if rest else "")


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that the user would write."""
    return value.item() if isinstance(value, np.generic) else value


def default_names(p: int) -> list[Any]:
    """`x1` to `xp`, for columns without names."""
    return [f"x{j}" for j in range(1, p + 1)]


def is_frame(data: Any) -> bool:
    """Whether `data` is a table with named columns."""
    return isinstance(data, Table) or has_columns(data)


class AbsentColumns(DataError):
    """New data lack the columns with these `names`."""

    names: Collection[Hashable] = ()


def locate(
    position: dict[str, int], names: Sequence[Any], argument: str, hint: Any = None
) -> Array:
    """The positions of columns that a fitted model needs. `hint` explains an absent name."""
    if absent := [name for name in names if str(name) not in position]:
        why = hint(absent[0]) if hint else near_matches(absent[0], position)
        error = AbsentColumns(f"`{argument}` lacks {listing(absent)}, which the model needs.{why}")
        error.names = set(absent)
        raise error
    return np.array([position[str(name)] for name in names], dtype=np.intp)


class Assays(NamedTuple):
    """Of columns that came from several matrices: each one's `block`, and other names for them.

    `widths` are those of the blocks whose columns have no names.
    """

    block: list[Hashable]
    aliases: dict[str, int]
    widths: dict[str, int]


class Table:
    """A frame with unique column names, addressed by position. An `owned` one is a private copy."""

    assays: Assays | None = None

    def __init__(self, frame: pd.DataFrame, argument: str, owned: bool = False) -> None:
        self.frame, self.argument, self.owned = frame, argument, owned
        if frame.columns.nlevels > 1:
            raise DataError(
                f"`{argument}` has {frame.columns.nlevels} levels of column names. Flatten them, "
                "say with `frame.columns = frame.columns.map('_'.join)`."
            )
        self.labels: list[Hashable] = frame.columns.tolist()
        self.position = dict(zip(map(str, self.labels), range(len(self.labels)), strict=True))
        if len(self.position) < len(self.labels):
            repeated = [name for name, k in Counter(map(str, self.labels)).items() if k > 1]
            raise DataError(
                f"`{argument}` has repeated column names: {listing(repeated)}. Rename or drop them."
            )

    @classmethod
    def of(cls, data: Any, argument: str, snapshot: bool = False) -> "Table":
        """`data` as a table. A snapshot does not follow later edits to the user's frame."""
        if isinstance(data, Table):
            return data
        frame = to_pandas(data, argument)
        _check_flat(frame, argument)
        if not snapshot:
            return cls(frame, argument)
        # Copy-on-write is not enough, as a frame can share its memory with the user's array.
        own = gathered(frame, fewest=1)
        own = frame.copy() if own is frame else own
        own.index, own.columns = frame.index.copy(deep=True), frame.columns.copy(deep=True)
        return cls(own, argument, owned=True)

    def __len__(self) -> int:
        return len(self.frame)

    def of_assays(self, assays: Assays) -> "Table":
        """This table, which now knows where its columns came from."""
        self.assays, self.position = assays, assays.aliases | self.position
        return self

    def naming(self, more: list[Hashable]) -> "Table":
        """A table that also has these names, for a formula to use. Their values cannot be read."""
        named, places = copy.copy(self), range(len(self.labels), len(self.labels) + len(more))
        named.labels = self.labels + more
        named.position = self.position | dict(zip(map(str, more), places, strict=True))
        return named

    @property
    def numbered(self) -> bool:
        """Whether the columns have only the numbers that pandas gives to those of an array."""
        return self.labels == list(range(len(self.labels)))

    @cached_property
    def is_number(self) -> Array:
        """For each column, whether its type is a real number or a boolean."""
        return _is_number(self.frame)

    @cached_property
    def _one_type(self) -> bool:
        """Whether all numeric columns are float64, so that pandas can give them without a copy."""
        return set(self.frame.dtypes.to_numpy()[self.is_number]) == {np.dtype(np.float64)}

    def raw(self, position: int) -> pd.Series:
        """A column as the user has it."""
        return self.frame.iloc[:, position]

    def column(self, position: int) -> pd.Series:
        """A column in normal form."""
        return normalize(self.raw(position))

    def numbers(self, positions: Array) -> tuple[Array, Array]:
        """These columns as float64, stored by column; and which of them it left unfilled, as their
        type is not numeric. If the table is `owned` it may be a view: never write to it."""
        frame = self.frame
        if len(positions) < len(self.labels) / 10:
            frame, positions = frame.iloc[:, positions], np.arange(len(positions))
        if not self.owned:
            frame = gathered(frame)
        typed = (self.is_number if frame is self.frame else _is_number(frame))[positions]
        if self.owned and typed.all() and (isinstance(_run(positions), slice) or self._one_type):
            whole = np.asfortranarray(_floats(frame.iloc[:, _run(positions)]))
            try:
                whole.flags.writeable = True  # A read-only array would make kernels compile twice.
            except ValueError:  # The memory is Arrow's.
                whole = whole.copy(order="F")
            return whole, ~typed
        out, targets = np.empty((len(self), len(positions)), order="F"), np.flatnonzero(typed)
        for span in runs(len(targets), _CHUNK_CELLS // max(len(self), 1)):
            chunk = targets[span]
            out[:, _run(chunk)] = _floats(frame.iloc[:, _run(positions[chunk])])
        return out, ~typed

    def locate(self, labels: Sequence[Hashable]) -> Array:
        """The positions of columns that a fitted model needs."""
        return locate(self.position, labels, self.argument, self.hint)

    def hint(self, name: Hashable) -> str:
        """What may lie behind an unknown name: a misread file, or a slip."""
        names = list(self.position)[:50]
        padded = [n for n in self.position if n != name and n.strip() == str(name)]
        if padded:
            return f" {padded[0]!r} is: remove the spaces with `frame.columns.str.strip()`."
        if isinstance(name, str | int) and name in self.frame.index.names:
            return " It is in the index; use `reset_index()` to make it a column."
        if any("\x00" in n or n.startswith(("ÿþ", "þÿ", "ï»¿", "\ufeff")) for n in names):
            return " The names hold stray bytes: read the file again with its own `encoding=`."
        for separator in ";\t|, ":
            fused = any(str(name) in n.replace('"', "").split(separator) for n in names)
            if fused and (separator != " " or len(names) == 1):
                return (
                    f" One column name holds it beside {separator!r}: the file was probably read "
                    f"with the wrong separator. Read it again with `sep={separator!r}`."
                )
        top = self.frame.iloc[:10, :50].reset_index(allow_duplicates=True).to_numpy(dtype=object)
        if any(isinstance(cell, str) and cell.strip() == str(name) for cell in top.ravel()):
            return (
                " It appears among the values: the file probably has lines above its header "
                "(read it again with `skiprows=`), or its features are in rows (transpose it)."
            )
        return near_matches(name, self.position)


def _check_flat(frame: pd.DataFrame, argument: str) -> None:
    """pandas lets an array of three dimensions, or of no columns, be assigned to one column.

    Nearly every public way to look at such a frame fails, so this reads its private layout.
    """
    n = len(frame)
    for block in getattr(getattr(frame, "_mgr", None), "blocks", ()):
        if type(block.values) is np.ndarray and block.values.shape != (len(block.mgr_locs), n):
            raise DataError(
                f"The column {frame.columns[block.mgr_locs.as_array[0]]!r} of `{argument}` does "
                "not have one value for each row. Assign each feature to a column of its own."
            )


def gathered(frame: pd.DataFrame, fewest: int = _MANY_BLOCKS) -> pd.DataFrame:
    """A copy with one block for each type, unless the frame has under `fewest` blocks.

    pandas 3 reads a file into a block for each column, and every public way through such a frame
    costs some 30 microseconds a column. Should its private layout change, this does nothing.
    """
    try:
        from pandas.api.internals import create_dataframe_from_blocks

        manager = frame._mgr
        arrays = [block.values for block in manager.blocks]
        owners, places = manager.blknos, manager.blklocs
    except (ImportError, AttributeError):
        return frame
    if len(arrays) < fewest:
        return frame
    kinds: dict[Any, list[int]] = defaultdict(list)
    for k, array in enumerate(arrays):
        kinds[array.dtype if type(array) is np.ndarray else k].append(k)
    order = np.lexsort((places, owners))
    starts = np.searchsorted(owners[order], np.arange(len(arrays) + 1))
    blocks = []
    for kind, members in kinds.items():
        if isinstance(kind, np.dtype):
            given = order[np.isin(owners[order], members)]
            blocks.append(_merged([arrays[k] for k in members], given))
        else:
            blocks.append((arrays[kind].copy(), order[starts[kind] : starts[kind + 1]]))
    return create_dataframe_from_blocks(blocks, frame.index, frame.columns)


def _merged(arrays: list[Array], positions: Array) -> tuple[Array, Array]:
    """Blocks of the columns at `positions` as one, stored by column and in the frame's order."""
    values = np.empty((len(positions), arrays[0].shape[1]), arrays[0].dtype)
    rising = np.sort(positions)
    if np.array_equal(positions, rising):
        return np.concatenate(arrays, out=values), rising
    places = np.split(np.searchsorted(rising, positions), np.cumsum(list(map(len, arrays))))
    for array, own in zip(arrays, places, strict=False):
        values[own] = array
    return values, rising


def _is_number(frame: pd.DataFrame) -> Array:
    dtypes = frame.dtypes.to_numpy()
    return np.array([dtype.kind in "biuf" for dtype in dtypes], dtype=bool)


def _floats(frame: pd.DataFrame) -> Array:
    try:
        return frame.to_numpy(dtype=np.float64)
    except (TypeError, ValueError):  # A nullable column that holds NA.
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _run(positions: Array) -> slice | Array:
    """Consecutive positions as a slice, which pandas and NumPy take without a copy."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
