"""Where work runs: joblib's workers, one BLAS thread each, and a progress bar."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_QUIET_SECONDS = 2.0


class _BlasLimit:
    """Counts its holders, as the limit is process-wide and threads enter in any order."""

    lock = threading.Lock()
    holders = 0
    limiter: Any = None


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded first)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: rounding then does not depend on the number of workers."""
    with _BlasLimit.lock:
        if _BlasLimit.holders == 0:
            _BlasLimit.limiter = _controller().limit(limits=1, user_api="blas")
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if _BlasLimit.holders == 0:
                _BlasLimit.limiter.restore_original_limits()


def _task(function: Callable[[T], R], item: T) -> R:
    with one_blas_thread():
        return function(item)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@dataclass(frozen=True)
class Runner:
    """Maps a function over items. Results keep the items' order for any `n_jobs`."""

    n_jobs: int | None = 1
    progress: bool | str = False

    def map(
        self, function: Callable[[T], R], items: Iterable[T], label: str, *, threads: bool = False
    ) -> list[R]:
        """All results. `threads` suits work that frees the GIL and shares large arrays."""
        items = list(items)
        return list(self.stream(function, items, len(items), label, threads=threads))

    def stream(
        self,
        function: Callable[[T], R],
        items: Iterable[T],
        total: int,
        label: str,
        *,
        threads: bool = False,
    ) -> Iterator[R]:
        """The results one by one, in order. Without `threads`, items are drawn as needed."""
        with one_blas_thread():
            if total <= 1 or self._is_serial():
                yield from self.track(map(function, items), label, total)
                return
            from joblib import Parallel, delayed, effective_n_jobs

            if threads:  # joblib looks for results every 10 ms, which is long beside such tasks.
                workers = ThreadPoolExecutor(
                    min(effective_n_jobs(self.n_jobs), os.cpu_count() or 1)
                )
                try:
                    yield from self.track(workers.map(function, items), label, total)
                finally:
                    workers.shutdown(cancel_futures=True)
                return
            # Copy-on-write maps are writable, so kernels need no second, read-only signature.
            pool = Parallel(self.n_jobs, return_as="generator", mmap_mode="c")
            results = pool(delayed(_task)(function, item) for item in items)
            try:
                yield from self.track(results, label, total)
            finally:
                results.close()

    def track(self, steps: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
        """`steps`, with a progress bar if one is wanted."""
        if self.progress is False:
            return steps
        automatic = self.progress == "auto"
        if automatic and not (getattr(sys.stderr, "isatty", bool)() or _in_notebook()):
            return steps
        # The plain bar works in notebooks too, and needs no widgets.
        from tqdm import tqdm

        delay = _QUIET_SECONDS if automatic else 0
        return tqdm(steps, desc=label, total=total, delay=delay, leave=False)

    def _is_serial(self) -> bool:
        # Without joblib imported, the user cannot have configured a backend.
        if self.n_jobs == 1 or (self.n_jobs is None and "joblib" not in sys.modules):
            return True
        from joblib import effective_n_jobs

        return bool(effective_n_jobs(self.n_jobs) == 1)


SERIAL = Runner()
