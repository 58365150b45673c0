"""Gets the watchdog's thread a turn when native code keeps the interpreter's lock and never returns.

A timer of the operating system sends a signal if that thread misses a look near the end of the run. Its
handler runs at once, inside the native code, and sleeps, which lets the lock go. That is not safe in general,
so it is only for a process that is about to end, and that would otherwise hang. It needs Linux.
"""

from __future__ import annotations

import ctypes
import math
import signal
import sys
import threading
import time
from typing import Any

SECONDS_OF_SILENCE, _SECONDS_OF_SLEEP = 0.3, 2.0
_SIGEV_THREAD_ID = 4
_HANDLER = ctypes.CFUNCTYPE(None, ctypes.c_int)(lambda _: time.sleep(_SECONDS_OF_SLEEP))


class _Event(ctypes.Structure):
    """`struct sigevent`, with room for its padding."""

    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("thread", ctypes.c_int * 16),
    )


class Stalls:
    def __init__(self) -> None:
        self._library: Any = None
        self._timer = ctypes.c_void_p()

    def open(self) -> None:
        """Called by the thread that may stall."""
        if sys.platform != "linux" or self._library is not None:
            return
        library, number = ctypes.PyDLL(None), signal.SIGRTMAX - 1
        if not hasattr(library, "timer_create"):
            library = ctypes.PyDLL("librt.so.1")
        event = _Event(None, number, _SIGEV_THREAD_ID, (threading.get_native_id(),))
        if library.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(self._timer)) == 0:
            library.signal(number, _HANDLER)
            self._library = library

    def expect_next_look(self, seconds_to_cut: float) -> None:
        if seconds_to_cut < 2**31:
            self._set(max(seconds_to_cut, SECONDS_OF_SILENCE))

    def close(self) -> None:
        library, self._library = self._library, None
        if library is not None:
            library.timer_delete(self._timer)

    def _set(self, seconds: float) -> None:
        if self._library is not None:
            part, whole = math.modf(seconds)
            times = (ctypes.c_long * 4)(0, 0, int(whole), int(part * 1e9))
            self._library.timer_settime(self._timer, 0, times, None)
