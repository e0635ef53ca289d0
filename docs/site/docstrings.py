"""Prepare docstrings for the reference, so that it says what `help()` says."""

import inspect
import re
from typing import Any

import griffe


class AsInHelp(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if "from_view(" in str(getattr(obj, "value", "")):
            obj.docstring = griffe.Docstring(inspect.getdoc(griffe.dynamic_import(obj.path)))
            obj.value, obj.labels = None, {"property"}
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if "{shared}" in text or "{study}" in text:  # These are filled in on import.
            text = inspect.getdoc(griffe.dynamic_import(obj.path))
        # griffe would take the first of several choices for the default.
        text = re.sub(r"(?m)^([\w, ]+ : )\{(.*?)\}", r"\1one of \2", text)
        # It would repeat the entry of `x, y` for each name, unless the space is a no-break one.
        obj.docstring.value = re.sub(
            r"(?m)^\w+(, \w+)+(?= : |$)", lambda names: names[0].replace(" ", "\xa0"), text
        )
