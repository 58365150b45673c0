"""Ctrl-C during a solve, and a time limit on code that never looks at a clock."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_TRIES = 0.5


class Interruption:
    """Ctrl-C sets `stop`, so that a running search ends with its best point and bound.

    Until `searching` is set there is nothing to lose, and reading or compiling may take long, so Ctrl-C
    then abandons the work at once with KeyboardInterrupt. So does a second Ctrl-C.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()
        self.searching = False
        #: Whether it was `limited_to` that abandoned the work, and not the user.
        self.expired = False
        self._abandoned = False
        self._limit_lifted = threading.Event()

    @contextmanager
    def handling(self) -> Iterator[None]:
        """Take over Ctrl-C, which only the main thread receives."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGINT, self._on_ctrl_c)
        try:
            yield
        except Exception:
            if not self._abandoned:
                raise
        finally:
            self._limit_lifted.set()
            signal.signal(signal.SIGINT, previous)
        # A library may turn the KeyboardInterrupt into another error, or swallow it and go on wrongly.
        if self._abandoned:
            raise KeyboardInterrupt

    @contextmanager
    def limited_to(self, seconds: float) -> Iterator[None]:
        """Within `handling`, press Ctrl-C after this long. Nothing else stops a user's file or function."""
        timer = threading.Thread(target=self._press_after, args=(seconds,), daemon=True)
        if seconds < threading.TIMEOUT_MAX and threading.current_thread() is threading.main_thread():
            timer.start()
        try:
            yield
        finally:
            self._limit_lifted.set()
            if timer.is_alive():
                timer.join()
        if self.expired or self._abandoned:
            raise KeyboardInterrupt

    def _press_after(self, seconds: float) -> None:
        if self._limit_lifted.wait(seconds):
            return
        self.expired = not self._abandoned
        # Only a real signal ends a sleep or a wait for a child process.
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        # A bare `except` swallows it, and os.system ignores it.
        while not self._limit_lifted.wait(_SECONDS_BETWEEN_TRIES):
            _thread.interrupt_main()

    def _on_ctrl_c(self, *_: object) -> None:
        self._abandoned = self.stop.is_set() or not self.searching
        self.stop.set()
        if self._abandoned:
            raise KeyboardInterrupt
