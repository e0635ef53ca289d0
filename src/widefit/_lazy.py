"""Import a package's public names on first use, so that `import widefit` stays quick."""

import ast
import gc
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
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


def exporter(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for what it imports under `if TYPE_CHECKING`."""
    nodes = ast.walk(ast.parse(Path(str(sys.modules[package].__file__)).read_bytes()))
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    where = {own.name: str(node.module) for node in imports for own in node.names if not own.asname}

    def getter(name: str) -> Any:
        if name not in where:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        is_module = where[name] == package
        with no_collection():
            module = importlib.import_module(f"{package}.{name}" if is_module else where[name])
        value = module if is_module else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return getter, lambda: sorted({*vars(sys.modules[package]), *where})
