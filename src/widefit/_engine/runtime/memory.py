"""Refuse at once what would not fit in memory, rather than be killed for it later."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from widefit._errors import TooLargeError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@cache
def capacity() -> float:
    """The bytes of this machine's memory, or of its container's; infinite if that is unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_floats(count: int, what: str, remedy: str) -> None:
    """Refuse `what`, if it would hold more floats than there is room for."""
    if 8 * count > capacity():
        raise TooLargeError(
            f"{what} would take {8 * count / 1e9:,.1f} GB, and this machine has "
            f"{capacity() / 1e9:,.1f} GB of memory. {remedy}"
        )
