"""Import a package's public names on first use, so that `import widefit` stays quick."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def exporter(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__`. `homes` maps each name to the module that holds it, or is it."""

    def getter(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(homes[name], package)
        value = module if homes[name] == f".{name}" else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return getter
