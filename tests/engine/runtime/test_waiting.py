"""Ctrl-C and progress bars within one long step."""

import ctypes
import io
import signal
import sys
import threading

import numba
import numpy as np
import pytest

from widefit._engine.runtime import waiting
from widefit._engine.runtime.runner import Runner

PATIENCE = 60  # Seconds. Only a failing test waits for so long.


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["one call", "threads"])
def test_an_interrupt_does_not_wait_for_a_long_call(how):
    released, ended = threading.Event(), []

    def call(first):
        try:
            if first:
                released.wait(0.1)
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(PATIENCE)
        finally:
            ended.append(first)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            if how == "threads":
                Runner(2).map(call, [True, False], "Calls", threads=True)
            else:
                waiting.interruptible(1e12, call, True)
        assert not ended
    finally:
        released.set()
        signal.signal(signal.SIGINT, before)


def test_a_long_call_gives_its_result_or_its_error():
    assert waiting.interruptible(1e12, divmod, 7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        waiting.interruptible(1e12, divmod, 7, 0)


def test_a_bar_appears_before_the_first_step_ends(monkeypatch):
    shown = threading.Event()

    class Screen(io.StringIO):
        def write(self, text):
            if "Slow" in text:
                shown.set()
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr(waiting, "_TICK", 0.01)
    assert [shown.wait(PATIENCE) for _ in waiting.with_bar([0], "Slow", 1, delay=0.2)] == [True]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_within_a_kernel_is_a_keyboard_interrupt():
    send = ctypes.CDLL(None)["raise"]
    send.argtypes, send.restype, number = [ctypes.c_int], ctypes.c_int, int(signal.SIGINT)

    @numba.njit
    def kernel(size):
        if size:
            send(number)
        return True, np.zeros((size, size))

    kernel(0)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Runner().map(kernel, [2], "Kernels")
    finally:
        signal.signal(signal.SIGINT, before)
