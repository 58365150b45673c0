"""Ctrl-C during a solve."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interruption:
    """Ctrl-C sets `stop`, so that a running search ends with its best point and bound.

    Until `searching` is set there is nothing to lose, and reading or compiling may take long, so Ctrl-C
    then abandons the work at once with KeyboardInterrupt. So does a second Ctrl-C.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()
        self.searching = False
        self._abandoned = False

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
            signal.signal(signal.SIGINT, previous)
        # A library may turn the KeyboardInterrupt into another error, or swallow it and go on wrongly.
        if self._abandoned:
            raise KeyboardInterrupt

    def _on_ctrl_c(self, *_: object) -> None:
        self._abandoned = self.stop.is_set() or not self.searching
        self.stop.set()
        if self._abandoned:
            raise KeyboardInterrupt
