"""The limit of one BLAS thread, for fits that may start and end in any threads, in any order."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Shared:
    """The holders of the limit, and what to restore to process-wide libraries after the last."""

    lock = threading.Lock()
    holders = 0
    before: tuple[tuple[Any, int], ...] = ()


def _renew_lock() -> None:
    """A forked worker would wait for ever on a lock that another thread held at the fork."""
    _Shared.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _set(library: Any, threads: int) -> int:
    """Set a library's number of threads, and return what it was."""
    before = library.num_threads
    if before != threads:
        # threadpoolctl lets one thread own OpenBLAS, and silently ignores all others.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(threads)
        release(force=True)
    return int(before)


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The BLAS libraries whose limit is process-wide, and those with one for each thread."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    by_thread = [library for library in libraries if _is_by_thread(library)]
    return [library for library in libraries if library not in by_thread], by_thread


def _is_by_thread(library: Any) -> bool:
    """That depends on the library, its build and threadpoolctl's version, so it is tried."""
    if getattr(library, "threading_layer", None) == "pthreads":
        return False
    here = library.num_threads
    with ThreadPoolExecutor(1) as other:
        there = other.submit(_set, library, 1 if here > 1 else 2).result()
        unmoved = library.num_threads == here
        other.submit(_set, library, there).result()
    return bool(unmoved)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: rounding then does not depend on the number of workers."""
    with _Shared.lock:
        process_wide, by_thread = _libraries()
        if _Shared.holders == 0:
            _Shared.before = tuple((library, _set(library, 1)) for library in process_wide)
        own = tuple((library, _set(library, 1)) for library in by_thread)
        _Shared.holders += 1
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.holders -= 1
            for library, threads in own + (() if _Shared.holders else _Shared.before):
                _set(library, threads)
