"""Holds a run to its limits on time and memory, whatever it is doing when they are reached.

A run normally sees its limit and ends itself. If it does not, a thread takes the answer that it stands by,
and then raises `Overrun` in it, at any line. That tears its state, and a user's code may swallow the
exception and return a wrong value. So nothing that the run computes from then on is believed or saved.
"""

from __future__ import annotations

import ctypes
import gc
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from types import FrameType
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from ddlang.limits.stalls import SECONDS_OF_SILENCE, Stalls

Answer = TypeVar("Answer")

#: Imports and machine code are no part of a model's time, up to these seconds past the limit. A run with a
#: very short limit may always take the second number, or it would not get as far as the model.
_START_UP, _LEAST_SECONDS = 0.2, 2.3
#: Seconds past the limit at which the run is cut short, and the least that it may take in all.
_GRACE, _LEAST_TO_CUT = 0.9, 2.5
#: A run with leeway takes short steps, and is cut short this long after that has passed.
_GRACE_AFTER_LEEWAY = 0.25
#: Start-up counts up to these seconds. A cold or busy machine takes longer, and must still reach the model.
_USUAL_START_UP = 1.7
_LOADERS = ("importlib", "lark.load_grammar", "lark.parsers.lalr_analysis", "lark.parsers.grammar_analysis")
#: Over the memory limit, a search has this long to stop and save itself, unless it grows by this share more.
_MEMORY_GRACE, _MEMORY_MARGIN = 1.0, 0.03
_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_TRIES, _SECONDS_TO_LAST_RESORT = 0.02, 0.15, 0.25
#: A full collection of a large model takes seconds, in which no thread runs. None starts this near the end.
_SECONDS_WITHOUT_COLLECTING = 3.0
#: An import or a compilation that is cut short can leave a library unusable, so it gets this much longer.
_SECONDS_FOR_LIBRARIES, _LIBRARIES = 1.0, ("importlib", "numba", "llvmlite")
#: Only a real signal ends a sleep or a wait. Nothing else uses SIGURG, and Windows wakes only for SIGINT.
_SIGNAL = getattr(signal, "SIGURG", signal.SIGINT)

#: While it is not 0, the loops of users' compiled functions give up, and leave their call to Python.
GIVE_UP = ctypes.c_int64()
_GIVE_UP_LOCK = threading.Lock()
_CURRENT: ContextVar[Watchdog[Any] | None] = ContextVar("watchdog", default=None)


class Overrun(BaseException):
    """Only `Watchdog.guard` may catch it for good."""


class Cut(NamedTuple):
    """Why a run is cut short."""

    status: Literal["time_limit", "interrupted"]
    reason: str
    seconds: float
    #: Words about a call of a user's function that has not returned, or "".
    hang: str

    def message(self, detail: str = "") -> str:
        return "; ".join(filter(None, [self.reason + detail, self.hang]))


def memory_reason(limit: float, used: float) -> str:
    return f"stopped at the memory limit of {limit / 1e6:,.0f} MB ({used / 1e6:,.0f} MB in use)"


class Watchdog(Generic[Answer]):
    """Its time runs from `spent` seconds before it is made.

    `standing` gives the answer so far. It is called from another thread, between any two lines of the run.
    `hang` is asked about the run's innermost frame, from time to time. `last_resort` gets the answer if the
    run is in native code that does not return, and must end the process.
    """

    def __init__(
        self,
        time_limit: float | None,
        memory_limit: float | None,
        standing: Callable[[Cut], Answer],
        hang: Callable[[FrameType | None], str] = lambda _: "",
        last_resort: Callable[[Answer], object] | None = None,
        spent: float = 0.0,
    ) -> None:
        self.standing, self._hang, self._last_resort = standing, hang, last_resort
        self._time_limit = math.inf if time_limit is None else time_limit
        self._memory_limit = math.inf if memory_limit is None else memory_limit
        #: The processes of local workers, whose memory counts too.
        self.workers: Callable[[], list[int]] = list
        #: Whether the run looks at its memory itself, and has a checkpoint to write when it stops.
        self.is_searching = False
        #: Further seconds of start-up that are not counted, for a run that will be quick to end.
        self.leeway = 0.0
        #: Once this is set, the answer is the one that was taken before.
        self.has_struck = False
        self._start, self._over_memory_since = monotonic() - spent, math.inf
        self._start_up = 0.0
        self._count_start_up(spent)
        self._answer: list[Answer] = []
        self._is_armed = self._is_signalled = self._is_stopping_loops = self._has_stopped_collecting = False
        self._shields, self._due_since, self._tried_at = 0, math.inf, -math.inf
        self._lock, self._done = threading.Lock(), threading.Event()
        self._stalls = Stalls()

    @property
    def seconds_left(self) -> float:
        """Until the run should begin to stop."""
        return self._start + max(self._time_limit + _START_UP + self.leeway, _LEAST_SECONDS) - monotonic()

    @property
    def seconds_to_cut(self) -> float:
        grace = max(_GRACE, _START_UP + self.leeway + _GRACE_AFTER_LEEWAY)
        return self._start + max(self._time_limit + grace, _LEAST_TO_CUT) - monotonic()

    def guard(self, work: Callable[[], Answer]) -> Answer:
        """What the work returns, or what it stood by when it was cut short."""
        if self._time_limit == self._memory_limit == math.inf:
            return work()
        with self._watching():
            try:
                try:
                    self._is_armed = True
                    self._answer.append(work())
                finally:
                    self._disarm()
            except BaseException as fault:
                self._disarm()
                if not self.has_struck or isinstance(fault, KeyboardInterrupt):
                    raise
                # Its frames hold all that was built, which can take seconds to free.
                self._remains: BaseException | None = fault
        if self.has_struck and self._over_memory_since < math.inf and self._last_resort is None:
            # The program goes on, and its next run needs the room.
            self._remains, self.standing = None, lambda _: self._answer[0]
            gc.collect()
        return self._answer[0 if self.has_struck else -1]

    def _disarm(self) -> None:
        with self._lock:
            self._is_armed = False

    @contextmanager
    def _watching(self) -> Iterator[None]:
        self._target, self._previous = threading.get_ident(), None
        if threading.current_thread() is threading.main_thread():
            self._previous = signal.signal(_SIGNAL, self._on_signal) or signal.SIG_DFL
        token, thread = _CURRENT.set(self), threading.Thread(target=self._watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._done.set()
            thread.join()
            _CURRENT.reset(token)
            if self._previous is not None:
                signal.signal(_SIGNAL, self._previous)

    def _watch(self) -> None:
        pause = _SECONDS_BETWEEN_LOOKS * (5 if self._memory_limit == math.inf else 1)
        looked_at = monotonic()
        try:
            while not self._done.wait(min(pause, max(_SECONDS_BETWEEN_LOOKS, self.seconds_to_cut))):
                looked_at, before = monotonic(), looked_at
                if not self._shields and _is_starting_up(sys._current_frames().get(self._target)):
                    self._count_start_up(looked_at - before)
                self._stalls.expect_next_look(self.seconds_to_cut)
                if self.seconds_left < _SECONDS_WITHOUT_COLLECTING and gc.isenabled():
                    self._has_stopped_collecting = True
                    gc.disable()
                if (cut := self._cut()) is not None and not self._shields:
                    self._end(cut, was_stalled=looked_at > before + SECONDS_OF_SILENCE)
        finally:
            self._stalls.close()
            if self._has_stopped_collecting and self._last_resort is None:
                gc.enable()
            with _GIVE_UP_LOCK:
                GIVE_UP.value -= self._is_stopping_loops

    def _count_start_up(self, seconds: float) -> None:
        self._start_up += seconds
        self._start += min(seconds, max(0.0, self._start_up - _USUAL_START_UP))

    def _cut(self) -> Cut | None:
        now, hang = monotonic(), self._hang(sys._current_frames().get(self._target))
        if self.seconds_to_cut <= 0:
            reason = f"stopped at the time limit of {self._time_limit:g} s"
            return Cut("time_limit", reason, now - self._start, hang)
        used = 0 if self._memory_limit == math.inf else resident_bytes(self.workers())
        if used <= self._memory_limit and not self.has_struck:
            self._over_memory_since = math.inf
            return None
        if self._over_memory_since == math.inf:
            self._over_memory_since, self._most = now, used + _MEMORY_MARGIN * self._memory_limit
        if self.is_searching and now < self._over_memory_since + _MEMORY_GRACE and used <= self._most:
            return None
        return Cut("interrupted", memory_reason(self._memory_limit, used), now - self._start, hang)

    def _end(self, cut: Cut, was_stalled: bool) -> None:
        if not self._answer:
            try:
                answer = self.standing(cut)
            except RuntimeError:  # The run changed a dict while it was read.
                return
            with self._lock:
                if not self._is_armed:
                    return
                self._answer.append(answer)
            self._due_since = monotonic()
        with self._lock:
            if not self._is_armed or self._shields:
                return
            if self._last_resort and (was_stalled or monotonic() > self._due_since + _SECONDS_TO_LAST_RESORT):
                self._last_resort(self._answer[0])
            if monotonic() >= self._tried_at + _SECONDS_BETWEEN_TRIES:
                self._tried_at = monotonic()
                self._strike()

    def _strike(self) -> None:
        if self._previous is not None:
            self._is_signalled = True
            if sys.platform == "win32":
                signal.raise_signal(_SIGNAL)
            else:
                signal.pthread_kill(self._target, _SIGNAL)
        elif self._may_raise_in(sys._current_frames().get(self._target)):
            self.has_struck = True
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._target), ctypes.py_object(Overrun)
            )
        with _GIVE_UP_LOCK:
            GIVE_UP.value += not self._is_stopping_loops
            self._is_stopping_loops = True

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        is_ours, self._is_signalled = self._is_signalled, False
        if not is_ours and callable(self._previous):
            self._previous(number, frame)
        if is_ours and self._is_armed and not self._shields and self._may_raise_in(frame):
            self.has_struck = True
            raise Overrun

    def _may_raise_in(self, frame: FrameType | None) -> bool:
        if monotonic() > self._due_since + _SECONDS_FOR_LIBRARIES:
            return True
        while frame is not None and frame.f_code is not Watchdog.guard.__code__:
            if str(frame.f_globals.get("__name__")).startswith(_LIBRARIES):
                return False
            frame = frame.f_back
        return True


def _is_starting_up(frame: FrameType | None) -> bool:
    """Whether it is importing for us, or building the parser. A user's file is part of the model."""
    names = []
    while frame is not None and frame.f_code is not Watchdog.guard.__code__:
        names.append(str(frame.f_globals.get("__name__")))
        frame = frame.f_back
    for name in reversed(names):
        if name.startswith(_LOADERS):
            return True
        if name == "ddlang.functions.registry" or not name.startswith(
            ("ddlang.", "lark", "numpy", "contextlib")
        ):
            return False
    return False


def resident_bytes(workers: Sequence[int] = ()) -> int:
    """Of this process and those."""
    import psutil

    total = 0
    for number in (None, *workers):
        with suppress(psutil.Error):
            total += psutil.Process(number).memory_info().rss
    return total


def current() -> Watchdog[Any] | None:
    return _CURRENT.get()


def seconds_left() -> float:
    return math.inf if (watchdog := current()) is None else watchdog.seconds_left


def is_about_to_cut() -> bool:
    """Whether work that the answer can do without should be given up now."""
    return (watchdog := current()) is not None and watchdog.seconds_to_cut < _SECONDS_BETWEEN_TRIES


def put_off(seconds: float) -> None:
    if (watchdog := current()) is not None:
        watchdog._start += seconds


def expect_users_code() -> None:
    """It may hang in a way that keeps the watchdog's thread from running."""
    if (watchdog := current()) is not None and watchdog._last_resort is not None:
        watchdog._stalls.open()
        watchdog._stalls.expect_next_look(watchdog.seconds_to_cut)


def stop_if_struck() -> None:
    """For what must not go on after an `Overrun` that someone swallowed."""
    if (watchdog := current()) is not None and watchdog.has_struck:
        raise Overrun


@contextmanager
def shielded() -> Iterator[None]:
    """For work that must be finished. The time limit is put off by as long as it takes."""
    if (watchdog := current()) is None:
        yield
        return
    began = monotonic()
    with watchdog._lock:
        watchdog._shields += 1
    try:
        yield
    finally:
        put_off(monotonic() - began)
        watchdog._due_since += monotonic() - began
        watchdog._shields -= 1
