"""Give the reference each function's docstring as `help()` shows it."""

import inspect
from typing import Any

import griffe


class FilledDocstrings(griffe.Extension):
    """The source has only a placeholder for the arguments that methods share."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and func.parent.is_module and "{" in func.docstring.value:
            func.docstring.value = inspect.getdoc(griffe.dynamic_import(func.path))
