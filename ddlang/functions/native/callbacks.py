"""Python's side of a gate, and the failures that happen there while a kernel runs."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable
from typing import Any

from ddlang.errors import ModelError
from ddlang.functions import calls
from ddlang.functions.calls import Role
from ddlang.functions.facts import Function
from ddlang.limits.deadline import OutOfTime, has_deadline, stop_if_late

#: By thread: the first thing that went wrong in a callback, and in which function.
_FAILURES: dict[int, tuple[Function, BaseException]] = {}


def _has_failed() -> bool:
    """On this thread. Running out of time counts no longer once the run that it cut short has ended."""
    failure = _FAILURES.get(threading.get_ident())
    if failure and isinstance(failure[1], OutOfTime) and not has_deadline():
        forget_failures()
        return False
    return failure is not None


def raise_failures(functions: Iterable[Function]) -> None:
    """Raise what went wrong in these functions' callbacks on this thread: a ModelError, or Ctrl-C."""
    if _FAILURES and _has_failed():
        function, fault = _FAILURES.pop(threading.get_ident())
        if function in functions or not isinstance(fault, ModelError):
            raise fault


def forget_failures() -> None:
    """After a run that was cut short, so that the next on this thread starts afresh."""
    _FAILURES.pop(threading.get_ident(), None)


class Callback:
    """Fills `out` from `given`. After a failure it leaves the gate's NaN there, until that is raised."""

    def __init__(self, function: Function, role: Role) -> None:
        _watch_callbacks()
        self.function = function
        self._role = role
        self._count = role.sizes(function)[0]
        self._is_value = role is Role.VALUE
        is_plain = not role.takes_box and not function.has_holes
        #: Strictly between these, a point needs no closer look at the domain.
        self._ends = [
            (k, a.lower, a.upper if is_plain else a.lower) for k, a in enumerate(function.arguments)
        ]

    def run(self, given: Any, out: Any) -> None:
        if _FAILURES and _has_failed():
            return
        try:
            stop_if_late()
            inputs = given[: self._count]
            for k, lower, upper in self._ends:
                if not lower < inputs[k] < upper:
                    results = calls.call(self.function, self._role, inputs)
                    break
            else:
                if self._is_value:
                    out[0] = calls.value_at(self.function, inputs)
                    return
                results = calls.gradient_at(self.function, inputs)
            for k, result in enumerate(results):
                out[k] = result
        except BaseException as fault:
            _FAILURES[threading.get_ident()] = self.function, fault


def _watch_callbacks() -> None:
    """Ctrl-C during a kernel strikes as the next callback starts, before its `try`, and ctypes drops it."""
    previous = sys.unraisablehook
    if getattr(previous, "__module__", None) == __name__:
        return

    def keep_or_pass_on(event: Any) -> None:
        frame = event.exc_traceback and event.exc_traceback.tb_frame
        if frame and frame.f_code is Callback.run.__code__:
            _FAILURES[threading.get_ident()] = frame.f_locals["self"].function, event.exc_value
        else:
            previous(event)

    sys.unraisablehook = keep_or_pass_on
