"""Paths that the user gives, and writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from widefit._errors import ArgumentError


def as_path(path: Any) -> Path:
    """The user's `path`, with `~` and links followed."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"`path` must be a file's name; got {type(path).__name__}.")
    return Path(path).expanduser().resolve()


def destination(path: Any) -> Path:
    """A path to write to, checked before any work is spent on it."""
    target = as_path(path)
    if target.exists() and not target.is_file():
        raise ArgumentError(f"`path` must name a file, but {target} is a folder or a device.")
    if not target.parent.is_dir():
        raise ArgumentError(f"The folder {target.parent} does not exist. Create it first.")
    return target


def write_whole(target: Path, content: bytes) -> None:
    """Write beside the target and then take its place, so that a failure leaves it as it was."""
    draft = target.with_name(f".widefit-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():  # A private file stays private.
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
