"""The container: a zip of one JSON document and the arrays that it refers to."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, TooLargeError, WidefitError
from widefit._storage.fields import Node, damaged, field, require, unknown

FORMAT, VERSION = "widefit-model", 1
_DOCUMENT = "model.json"
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_NPY = (1, 0)
# An archive may unpack to _ALLOWANCE bytes plus _EXPANSION times its size, and never to more than
# _LARGEST. So the memory that loading takes is in proportion to the file.
_ALLOWANCE, _EXPANSION, _LARGEST = 2**24, 20, 2**31
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError)


def pack(document: Node) -> bytes:
    """The archive of a document. The same document always gives the same members."""
    arrays: dict[str, bytes] = {}

    def reference(values: Any) -> Node:
        name, buffer = f"arrays/{len(arrays)}.npy", io.BytesIO()
        portable = values.astype(_DTYPES[values.dtype.kind], copy=False)
        np.lib.format.write_array(buffer, portable, _NPY, allow_pickle=False)
        arrays[name] = buffer.getvalue()
        return {"npy": name}

    stamped = {"format": FORMAT, "version": VERSION, "requires": [], **document}
    text = json.dumps(stamped, default=reference, allow_nan=False, separators=(",", ":"))
    members = {_DOCUMENT: text.encode("ascii"), **arrays}
    unpacked = sum(map(len, members.values()))
    if unpacked > _LARGEST:
        raise TooLargeError(
            f"This model takes {unpacked:,} bytes, and a saved one may take {_LARGEST:,}. "
            "Fit one with fewer features."
        )
    content = _zipped(members, zipfile.ZIP_DEFLATED)
    # What compresses so well would be refused at loading.
    return content if unpacked <= _limit(len(content)) else _zipped(members, zipfile.ZIP_STORED)


def _zipped(members: dict[str, bytes], compression: int) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)  # It bears no date.
    return buffer.getvalue()


def _limit(size: int) -> int:
    return min(_ALLOWANCE + _EXPANSION * size, _LARGEST)


def read(path: Path) -> Node:
    """The document in a file."""
    if not path.is_file():
        raise DataError(f"There is no file {path}. Give the path of a model from `fit.save()`.")
    with path.open("rb") as file:
        return unpack(file)


def unpack(file: BinaryIO) -> Node:
    """The document of an archive, with each array in the place of its reference."""
    if file.read(2) != b"PK":
        raise _foreign()
    size = file.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            _check_members(archive, size)
            document = json.loads(_member(archive, _DOCUMENT))
            _check_version(document)
            resolved: Node = _with_arrays(document, archive, set(archive.namelist()))
            return resolved
    except WidefitError:
        raise
    except (*_ZIP_FAULTS, ValueError, SyntaxError, TypeError) as error:
        raise damaged(f"it is truncated or corrupt ({error})") from error


def _foreign() -> DataError:
    return DataError(
        "This file is not a saved widefit model. `load` reads only what `fit.save()` wrote, and "
        "never a pickle."
    )


def _check_members(archive: zipfile.ZipFile, size: int) -> None:
    members, names = archive.infolist(), archive.namelist()
    unpacked = sum(member.file_size for member in members)
    if unpacked > _limit(size):
        raise TooLargeError(
            f"This file of {size:,} bytes would unpack to {unpacked:,}, which is too large for a "
            "model that `fit.save()` wrote. It was not opened."
        )
    if _DOCUMENT not in names:
        raise _foreign()
    require(len(set(names)) == len(names), "two of its members share a name")
    # Python bounds the output of no other kind of compression.
    bounded = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(all(m.compress_type in bounded for m in members), "its compression is not deflate")


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign()
    version = field(document, "version", int)
    if version > VERSION:
        raise DataError(
            f"This model was saved in format version {version}, and this widefit reads up to "
            f"version {VERSION}. Upgrade widefit to load it."
        )
    require(version >= 1, f"there is no format version {version}")
    for addition in field(document, "requires", list):
        raise unknown("addition", addition)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the declared size is ever decompressed, even if that is a lie."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _with_arrays(value: Any, archive: zipfile.ZipFile, unread: set[str]) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, archive, unread) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() != {"npy"}:
        return {key: _with_arrays(item, archive, unread) for key, item in value.items()}
    name = field(value, "npy", str)
    require(name in unread, f"the array {name[:60]!r} is absent, or is used twice")
    unread.remove(name)
    return _array(_member(archive, name))


def _array(content: bytes) -> Array:
    """NumPy allocates whatever a header claims, so the claim is checked first."""
    buffer = io.BytesIO(content)
    require(np.lib.format.read_magic(buffer) == _NPY, "an array is not of .npy version 1.0")
    shape, _, dtype = np.lib.format.read_array_header_1_0(buffer)
    require(dtype.str in _DTYPES.values(), f"an array holds {dtype.name}, which is not allowed")
    claimed = math.prod(shape) * dtype.itemsize
    require(claimed == len(content) - buffer.tell(), "an array's header misstates its size")
    buffer.seek(0)
    values: Array = np.lib.format.read_array(buffer, allow_pickle=False)
    return values
