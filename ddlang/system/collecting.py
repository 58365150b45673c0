"""Keep the garbage collector away from a large model while it is built. It would find nothing to free."""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Set where the process ends with its one solve, so that what has been built need never be looked at again.
IS_LAST_SOLVE = ContextVar("is_last_solve", default=False)
#: Fewer new objects than this take no time to look through.
_MANY = 200_000


class _Pause:
    """Threads may pause at once, and the last to finish puts the collector back as it was."""

    def __init__(self) -> None:
        self._lock, self._count, self._was_on = threading.Lock(), 0, False

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._was_on = self._was_on if self._count else gc.isenabled()
            self._count += 1
            gc.disable()
        try:
            yield
        finally:
            if IS_LAST_SOLVE.get() and gc.get_count()[0] > _MANY:
                gc.freeze()
            with self._lock:
                self._count -= 1
                if self._was_on and not self._count:
                    gc.enable()


without_collecting = _Pause()
