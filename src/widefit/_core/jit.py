"""The one way that widefit compiles a loop: cached, free of the GIL, and announced."""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}


class _Notice(event.Listener):
    """Tells the user, once, why the first call is slow. A cache hit raises no event."""

    told = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if self.told or not module.startswith("widefit."):
            return
        self.told = True
        if multiprocessing.parent_process() is None:
            print(
                "widefit: compiling for this machine. It takes a few seconds, and is kept for "
                "later runs.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: F) -> F:
    """Compile `function` with numba on its first call."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _VECTOR_MATH, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))
