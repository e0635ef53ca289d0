"""The one way that widefit compiles a loop: cached, free of the GIL, and announced."""

import hashlib
import inspect
import multiprocessing
import sys
import uuid
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_FINGERPRINTS: dict[str, str] = {}  # By module.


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


def kernel(function: F, allocates: bool = True) -> F:
    """Compile `function` with numba on its first call.

    Kernels that call it get their own copy. A shared one would be optimised anew with each caller,
    and its rounding would depend on which copy a process happened to load first.
    """
    flags = {"nogil": True, "forceinline": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    dispatcher = _cached(partial(numba.njit, **flags, **_OPTIONS), function)
    _name_files_uniquely(dispatcher)
    return cast(F, dispatcher)


def _name_files_uniquely(dispatcher: Any) -> None:
    """Give each compiled signature a cache file that no other process can choose.

    numba takes the first free number, without a lock. Two workers with a cold cache can take the
    same one for different signatures, and later runs would then load one in place of the other.
    """
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if files is not None and (name := getattr(files, "_data_name", None)):
        files._data_name = lambda _: name(uuid.uuid4().int >> 80)


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so is spared counting references to its arrays."""
    return kernel(function, allocates=False)


def part(function: F) -> F:
    """A piece of kernels that Python never calls, and that allocates nothing.

    Without wrappers and reference counts, it compiles in half the time of a `kernel`.
    """
    lean: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    _fingerprint(function)
    return cast(F, numba.njit(forceinline=True, **lean, **_OPTIONS)(function))


def inline(function: F) -> F:
    """A helper pasted into its callers, so that their loops vectorise or it compiles only once."""
    _fingerprint(function)
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def primitive(generator: Callable[..., Any]) -> Any:
    """An operation for kernels, written in LLVM's instructions. See numba's `intrinsic`."""
    _fingerprint(generator)
    return numba.extending.intrinsic(generator)


def callback(signature: str) -> Callable[[Callable[..., Any]], Callable[[], Any]]:
    """Turn a function into a getter of its compiled form, which kernels take as an argument.

    All callbacks of one signature share one compiled kernel, and each compiles when first used.
    """

    def decorate(function: Callable[..., Any]) -> Callable[[], Any]:
        @cache
        def compiled() -> Any:
            result = _cached(partial(numba.cfunc, signature, **_OPTIONS), function)
            result._numba_type_ = numba.typeof(result)  # Else each call spends 15 us on finding it.
            return result

        return compiled

    return decorate


def _fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the function's file, and of the files of compiled code that it imports."""
    module = sys.modules[function.__module__]
    if module.__name__ not in _FINGERPRINTS:
        imported = (
            value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
            for value in vars(module).values()
        )
        parts = sorted({_FINGERPRINTS[name] for name in imported if name in _FINGERPRINTS})
        source = Path(module.__file__ or "").read_bytes() + "".join(parts).encode()
        _FINGERPRINTS[module.__name__] = hashlib.sha256(source).hexdigest()[:8]
    return _FINGERPRINTS[module.__name__]


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # numba names its cache after the function, and notices changes in that one file only. After an
    # upgrade it could run stale code from another file, or fail on a type that no longer exists.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return compiler()(function)
