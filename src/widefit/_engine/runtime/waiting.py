"""Long steps that still show signs of life, and still yield to Ctrl-C."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from widefit._engine.runtime.blas import one_blas_thread

T = TypeVar("T")

_LONG_WORK = 1e9  # Multiplications. A thread costs nothing beside so many.
_TICK = 0.5  # Seconds.


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Ctrl-C while a kernel hands back an array reaches Python as a SystemError. Undo that."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def interruptible(work: float, function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, which is compiled, frees the GIL, and takes about so much `work`.

    Python sees Ctrl-C only between such calls. So a long one runs in a thread while this one waits.
    If the wait is interrupted, the call runs on unheeded, so it must write to nothing that lasts.
    """
    if work < _LONG_WORK or threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    outcome = Future[T]()

    def run() -> None:
        try:
            with one_blas_thread():
                result = function(*arguments)
            outcome.set_result(result)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():  # On Windows, a wait without a limit ignores Ctrl-C.
        wait([outcome], _TICK)
    return outcome.result()


def with_bar(steps: Iterable[T], label: str, total: int | None, delay: float) -> Iterator[T]:
    """`steps`, with a progress bar that appears after `delay` seconds, even within a step."""
    # The plain bar works in notebooks too, and needs no widgets.
    from tqdm import tqdm

    ended = threading.Event()
    with tqdm(desc=label, total=total, delay=delay, leave=False, miniters=0, smoothing=0) as bar:

        def tick() -> None:
            while not ended.wait(_TICK):
                bar.update(0)

        (clock := threading.Thread(target=tick, daemon=True)).start()
        try:
            for step in steps:
                yield step
                bar.update()
        finally:
            ended.set()
            clock.join()
