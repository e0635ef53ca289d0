"""Tables and columns of any library as pandas, and the one form that each kind of column takes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from widefit._engine.matrix.chunked import is_dask
from widefit._errors import DataError

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def has_columns(data: Any) -> bool:
    """Whether `data` is a table with named columns."""
    if isinstance(data, pd.DataFrame | Mapping):
        return True
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):  # Records, as JSON gives them.
        return bool(data) and all(isinstance(row, Mapping) and is_row(row) for row in data)
    return _is_foreign(data) and hasattr(data, "schema")


def is_row(data: Any) -> bool:
    """Whether `data` is a record or a list of single values."""
    if isinstance(data, Mapping | list | tuple):
        values = data.values() if isinstance(data, Mapping) else data
        return len(values) > 0 and all(map(pd.api.types.is_scalar, values))
    return isinstance(data, np.ndarray) and data.ndim == 1 and data.dtype.names is None


def to_pandas(data: Any, argument: str) -> pd.DataFrame:
    """A table of any library as a DataFrame, with its declared levels."""
    if isinstance(data, pd.DataFrame):
        return data
    if has_columns(data) and isinstance(data, np.ndarray):
        data = {name: data[name] for name in data.dtype.names or ()}
    if has_columns(data) and isinstance(data, list | tuple):
        return pd.DataFrame(list(data))
    if isinstance(data, Mapping):
        return _from_columns(data, argument)
    if not has_columns(data) or not hasattr(data, "to_pandas"):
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
        return to_pandas(values.to_frame(), argument).iloc[:, 0].rename(values.name or None)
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
