"""Names the call of a user's function that has not returned. Calls pay nothing for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic
from types import CodeType, FrameType
from typing import Any, NamedTuple, TypeVar

from ddlang.functions.facts import Function
from ddlang.functions.ledger import LEDGERS

Caller = TypeVar("Caller", bound=Callable[..., Any])

#: A call that has taken less than this was only under way by chance.
_SECONDS_TO_HANG = 0.3
#: If the looks stop for this long, the call has kept other threads from running.
_SECONDS_OF_STALL = 1.0
_CALLERS: dict[CodeType, tuple[str, str]] = {}


def calls_user(inputs: str, role: str = "evaluate") -> Callable[[Caller], Caller]:
    """Marks code that calls its local `function` on the numbers in the local of this name."""

    def mark(caller: Caller) -> Caller:
        _CALLERS[caller.__code__] = inputs, role
        return caller

    return mark


class _Call(NamedTuple):
    function: Function
    role: str
    inputs: Any
    #: Tells it from another call with the same numbers.
    serial: int

    def __str__(self) -> str:
        if self.role in ("bounds", "hessian_on"):
            return f"{self.role.replace('_on', '_bound')}{tuple(self.inputs)} of {self.function.name}"
        call = self.function.show_call([*map(_to_float, self.inputs)])
        return f"the derivative of {call}" if self.role == "derivative" else call


def _to_float(number: Any) -> float:
    """The arguments of `exact` may be beyond floats."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _under_way(frame: FrameType | None) -> _Call | None:
    for (function, role), ledger in list(LEDGERS.items()):
        if (inputs := ledger.under_way()) is not None:
            return _Call(function, role, inputs, ledger.count)
    while frame is not None:
        if frame.f_code in _CALLERS:
            (name, role), names = _CALLERS[frame.f_code], frame.f_locals
            if name in names and not names["function"].built_in:
                return _Call(names["function"], names.get("role", role), names[name], id(names[name]))
        frame = frame.f_back
    return None


class Hangs:
    """Call it again and again from another thread, with the innermost frame of the thread that may hang."""

    def __init__(self) -> None:
        self._call: _Call | None = None
        self._since = self._looked_at = monotonic()

    def __call__(self, frame: FrameType | None) -> str:
        call, before, now = _under_way(frame), self._call, monotonic()
        if call is None or before is None or (call.function, call.serial) != (before.function, before.serial):
            self._call = call
            self._since = self._looked_at if now > self._looked_at + _SECONDS_OF_STALL else now
        self._looked_at = now
        if call is not None and now >= self._since + _SECONDS_TO_HANG:
            return f"the call {call} had not returned after {now - self._since:.1f} s"
        return ""
