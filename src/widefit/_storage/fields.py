"""Checked access to the fields of a document, and the refusals of saving and loading."""

from collections.abc import Collection
from typing import Any

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

Node = dict[str, Any]  # A JSON object, whose values may also be NumPy arrays.
Shape = tuple[int | None, ...]  # None stands for any length.


def unsavable(reason: str) -> ArgumentError:
    """The error for a model that the format cannot hold."""
    return ArgumentError(f"This model cannot be saved: {reason}")


def damaged(reason: str) -> DataError:
    """The error for a file that breaks the format."""
    return DataError(f"The saved model is damaged: {reason}. Copy or save it again.")


def unknown(what: str, name: Any) -> DataError:
    """The error for a name that this release does not define."""
    return DataError(
        f"The saved model has the {what} {str(name)[:60]!r}, which this widefit does not know. "
        "If a later release saved it, upgrade widefit; otherwise the file was altered."
    )


def require(condition: Any, reason: str) -> None:
    """Refuse the file unless the condition holds."""
    if not condition:
        raise damaged(reason)


def field(node: Node, key: str, *types: type | None) -> Any:
    """A field of one of these JSON types. None among them lets it be null or absent."""
    value = node.get(key)
    require((None if value is None else type(value)) in types, f"{key!r} is absent or mistyped")
    return value


def one_of(node: Node, key: str, known: Collection[str], what: str) -> str:
    """A field that names one of the `known` things."""
    name: str = field(node, key, str)
    if name not in known:
        raise unknown(what, name)
    return name


def array(node: Node, key: str, shape: Shape, dtype: type = np.float64) -> Array:
    """An array of this shape and type."""
    values: Array = field(node, key, np.ndarray)
    fits = values.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, values.shape, strict=True)
    )
    require(fits and values.dtype == dtype, f"the array {key!r} has the wrong shape or type")
    return values


def optional_array(node: Node, key: str, shape: Shape) -> Array | None:
    """An array of numbers, or None if the field is null."""
    return None if node.get(key) is None else array(node, key, shape)


def positions(node: Node, key: str, limit: float = np.inf, count: int | None = None) -> Array:
    """A vector of whole numbers from 0 to below `limit`."""
    values = array(node, key, (count,), np.int64)
    require(((values >= 0) & (values < limit)).all(), f"{key!r} is out of range")
    return values


def rising(node: Node, key: str) -> Array:
    """`positions`, each above the one before."""
    values = positions(node, key)
    require((np.diff(values) > 0).all(), f"{key!r} is out of order")
    return values
