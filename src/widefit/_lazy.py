"""Import a package's public names on first use, so that `import widefit` stays quick."""

import gc
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_FROZEN_BY_PYTHON = 1000  # Some versions start with a few hundred frozen objects.


@contextmanager
def no_collection() -> Iterator[None]:
    """Pause the garbage collector, which searches in vain through what imports and numba make."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if gc.get_freeze_count() < _FROZEN_BY_PYTHON:  # Else the user has frozen some.
                gc.freeze()  # These two move the new objects among the old, without a search.
                gc.unfreeze()
            gc.enable()


def exporter(
    package: str, homes: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` lists what each module holds, or is."""
    where = {name: module for module, names in homes.items() for name in names}

    def getter(name: str) -> Any:
        if name not in where:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with no_collection():
            module = importlib.import_module(where[name], package)
        value = module if where[name] == f".{name}" else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return getter, lambda: sorted({*vars(sys.modules[package]), *where})
