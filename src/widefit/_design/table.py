"""The user's table: any frame as pandas, its names, and its numbers as one block."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import near_matches
from widefit._engine.arrays import Array
from widefit._engine.columns import is_dask
from widefit._errors import DataError

_CHUNK_CELLS = 2**20
_MANY_BLOCKS = 200
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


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
    if isinstance(data, pd.DataFrame | Mapping | Table):
        return True
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return _is_foreign(data) and hasattr(data, "schema")


def _to_pandas(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if is_frame(data) and isinstance(data, np.ndarray):
        data = {name: data[name] for name in data.dtype.names or ()}
    if isinstance(data, Mapping):
        return _from_columns(data, argument)
    if not is_frame(data) or not hasattr(data, "to_pandas"):
        raise DataError(
            f"`{argument}` must be a pandas, polars or pyarrow table; got {type(data).__name__}. "
            "Read a file with pandas first, or give arrays as `x=` and `y=`."
        )
    try:
        frame = data.to_pandas()
    except ImportError:  # polars without pyarrow
        frame = pd.DataFrame({column.name: column.to_numpy() for column in data})
    declared = _declared_levels(data)
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if name in declared:
            frame.isetitem(position, pd.Categorical(frame[name], dtype=declared[name] or dtype))
        elif isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(position, _arrow_levels(frame.iloc[:, position]))
    return frame


def _from_columns(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    indexes = [values.index for values in data.values() if isinstance(values, pd.Series)]
    # pandas aligns Series by label, and would then set the other columns beside them by position.
    if len(indexes) < len(data) and not all(index.equals(indexes[0]) for index in indexes):
        raise DataError(
            f"`{argument}` has Series with different row labels beside columns with none. Give "
            "every column the same labels."
        )
    try:
        return pd.DataFrame({k: as_series(v) if _is_foreign(v) else v for k, v in data.items()})
    except (TypeError, ValueError) as error:
        raise DataError(f"`{argument}` cannot be read as a table: {error}.") from error


def _is_foreign(data: Any) -> bool:
    return type(data).__module__.split(".")[0] in ("polars", "pyarrow")


def _declared_levels(data: Any) -> dict[Hashable, pd.CategoricalDtype | None]:
    """The Enums of a polars table; the columns of an Arrow table that were pandas categories."""
    if hasattr(data.schema, "pandas_metadata"):
        columns = (data.schema.pandas_metadata or {}).get("columns", [])
        return {c["name"]: None for c in columns if c["pandas_type"] == "categorical"}
    enums = ((name, dtype) for name, dtype in data.schema.items() if type(dtype).__name__ == "Enum")
    return {name: pd.CategoricalDtype(list(dtype.categories), True) for name, dtype in enums}


def _arrow_levels(values: pd.Series) -> pd.Series:
    """Arrow lists unordered levels as it met them, which would move the reference level."""
    ordered, levels = values.cat.ordered, values.cat.categories
    return values if ordered else values.cat.reorder_categories(levels.sort_values())


def as_series(values: Any, argument: str = "y") -> pd.Series:
    """One column in any container as a Series, with its name, its levels and its gaps."""
    if isinstance(values, pd.Series):
        return values
    if _is_foreign(values) and hasattr(values, "to_frame"):
        return _to_pandas(values.to_frame(), argument).iloc[:, 0].rename(values.name or None)
    if _is_foreign(values) and hasattr(values, "type"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    try:
        # A list goes to pandas as it is: NumPy would turn the NaN among labels into text.
        own = isinstance(values, list | tuple | pd.Index | pd.api.extensions.ExtensionArray)
        array = values if own else np.asanyarray(values.compute() if is_dask(values) else values)
        if not own and array.ndim != 1:
            raise ValueError(f"its shape is {array.shape}")
        if np.ma.isMA(array):
            return pd.Series(array.data).astype(object).mask(np.ma.getmaskarray(array))
        return pd.Series(array, name=getattr(values, "name", None) if own else None, copy=True)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(f"`{argument}` must have one value for each row: {error}.") from error


def is_logical(values: Any) -> bool:
    """Whether a column holds only True, False and gaps."""
    if getattr(values, "dtype", None) == np.object_:
        return bool(pd.api.types.infer_dtype(values, skipna=True) == "boolean")
    return hasattr(values, "dtype") and values.dtype.kind == "b"


def normalize(values: pd.Series) -> pd.Series:
    """One form for each kind of column, on a fresh index: float64, category, object or dates."""
    values = values.reset_index(drop=True)
    arrow = getattr(values.dtype, "pyarrow_dtype", None)
    if arrow is not None and (values.dtype.kind in "mM" or hasattr(arrow, "ordered")):
        values = values.array.__arrow_array__().to_pandas(date_as_object=False).rename(values.name)
        values = _arrow_levels(values) if hasattr(arrow, "ordered") else values
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mMc":
        return values
    if dtype.kind not in "biuf":
        values = values.astype(object)
        values = values.where(values.notna(), np.nan)
        if pd.api.types.infer_dtype(values, skipna=True) not in _NUMBER_KINDS:
            return values
    try:
        return pd.Series(values.to_numpy(dtype=np.float64, na_value=np.nan), name=values.name)
    except OverflowError:
        raise DataError(
            f"{values.name!r} has a number too large for a float. Correct it."
        ) from None


class Table:
    """A frame with unique column names, addressed by position. An `owned` one is a private copy."""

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
        frame = _to_pandas(data, argument)
        if not snapshot:
            return cls(frame, argument)
        # Copy-on-write is not enough, as a frame can share its memory with the user's array.
        own = gathered(frame, fewest=1)
        own = frame.copy() if own is frame else own
        own.index, own.columns = frame.index.copy(deep=True), frame.columns.copy(deep=True)
        return cls(own, argument, owned=True)

    def __len__(self) -> int:
        return len(self.frame)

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
        width = max(_CHUNK_CELLS // max(len(self), 1), 1)
        for start in range(0, len(targets), width):
            chunk = targets[start : start + width]
            out[:, _run(chunk)] = _floats(frame.iloc[:, _run(positions[chunk])])
        return out, ~typed

    def locate(self, labels: Sequence[Hashable]) -> Array:
        """The positions of columns that a fitted model needs."""
        found = np.array([self.position.get(str(label), -1) for label in labels], dtype=np.intp)
        if (found < 0).any():
            absent = [label for label, k in zip(labels, found, strict=True) if k < 0]
            raise DataError(
                f"`{self.argument}` lacks {listing(absent)}, which the model needs."
                + self.hint(absent[0])
            )
        return found

    def hint(self, name: Hashable) -> str:
        """What may lie behind an unknown name: a misread file, or a slip."""
        names = list(self.position)[:50]
        padded = [n for n in self.position if n != name and n.strip() == str(name)]
        if padded:
            return f" {padded[0]!r} is: remove the spaces with `frame.columns.str.strip()`."
        if name in self.frame.index.names:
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
