"""Names, labels and constants as JSON, each coming back in its own type."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from widefit._storage.fields import Node, one_of, unknown, unsavable

_ZONE = r"(?!dateutil)[A-Za-z][\w+:/-]*"  # pandas takes "dateutil/..." for the path of a file.
TIME_TYPE = re.compile(rf"(datetime|timedelta)64\[(s|ms|us|ns)(, {_ZONE})?\]")


def write_value(value: Any) -> Any:
    """A value as JSON: itself, or an object with its `type`."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value]).iloc[0]
    elif isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    # A subclass, such as an enumeration, would come back as something else.
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is list:
        return write_values(value)
    if type(value) not in _WRITERS:
        raise unsavable(
            f"it has a name, label or constant of the type {type(value).__name__}. Use text or "
            "numbers there, and fit again."
        )
    name, write = _WRITERS[type(value)]
    return {"type": name, "value": write(value)}


def write_values(values: Iterable[Any]) -> list[Any]:
    """Each value as JSON."""
    return [write_value(value) for value in values]


def read_value(stored: Any) -> Any:
    """The inverse of `write_value`."""
    if isinstance(stored, list):
        return read_values(stored)
    if not isinstance(stored, dict):
        return stored
    return _READERS[one_of(stored, "type", _READERS, "type of value")](stored["value"])


def read_values(stored: list[Any]) -> list[Any]:
    """The inverse of `write_values`."""
    return [read_value(item) for item in stored]


def _write_time(time: datetime.datetime) -> Node:
    zone = str(time.tzinfo) if time.tzinfo else ""
    return {"iso": time.isoformat(), "zone": zone if re.fullmatch(_ZONE, zone) else None}


def _read_time(node: Node) -> pd.Timestamp:
    time, zone = pd.Timestamp(node["iso"]), node["zone"]
    if zone is not None and not re.fullmatch(_ZONE, zone):
        raise unknown("time zone", zone)
    return time if zone is None else time.tz_convert(zone)


def _write_array(values: np.ndarray) -> list[Any]:
    return write_values(values if values.dtype.kind in "mM" else values.tolist())


_WRITERS: dict[type, tuple[str, Callable[[Any], Any]]] = {
    float: ("float", repr),
    tuple: ("tuple", write_values),
    set: ("set", lambda items: write_values(sorted(items, key=repr))),
    np.ndarray: ("array", _write_array),
    dict: ("mapping", lambda mapping: [write_values(pair) for pair in mapping.items()]),
    bytes: ("bytes", bytes.hex),
    Decimal: ("decimal", str),
    datetime.date: ("date", datetime.date.isoformat),
    datetime.datetime: ("time", _write_time),
    pd.Timestamp: ("time", _write_time),
    datetime.timedelta: ("duration", lambda span: pd.Timedelta(span).value),
    pd.Timedelta: ("duration", lambda span: span.value),
    pd.Interval: ("interval", lambda bin: write_values([bin.left, bin.right, bin.closed])),
    type(pd.NA): ("missing", lambda _: None),
}
_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": lambda items: tuple(read_values(items)),
    "set": lambda items: set(read_values(items)),
    "array": lambda items: np.array(read_values(items)),
    "mapping": lambda pairs: dict(read_values(pairs)),
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "time": _read_time,
    "duration": pd.Timedelta,
    "interval": lambda parts: pd.Interval(*read_values(parts)),
    "missing": lambda _: pd.NA,
}
