"""What the symbols of one trace share: its terms, its heap, and the path that is running."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ddlang.tracing.conditions import Condition
from ddlang.tracing.heap import Heap, Place
from ddlang.tracing.terms import Term, Terms


class Tape(Terms):
    def __init__(self, fork: Callable[[Condition], None], is_catching: Callable[[], bool]) -> None:
        """`fork` has the instruction at hand run again later, where a condition holds."""
        super().__init__()
        self.heap = Heap()
        #: Where the running path is taken.
        self.gate: Condition = True
        #: Terms that raise where they are undefined, each with where it is computed.
        self.demands: dict[Term, Condition] = {}
        #: Whether an `except` clause waits around the instruction at hand.
        self.is_catching = is_catching
        #: The stand-in of an array that has been written to, and any other value as it is.
        self.current: Callable[[Any], Any] = lambda value: value
        #: Is told of each operation of NumPy's that may give NaN or meet a pole.
        self.numpy_may_fail: Callable[[], None] = lambda: None
        #: Calls a special method of the user's own class, or gives NotImplemented if the object has none.
        self.by_own_method: Callable[..., Any] = lambda *_: NotImplemented
        #: Stands for this visit to the instruction at hand. It stays the same when that is run again.
        self.visit = object()
        #: By id, the objects that have been merged with another. What stands for both is neither of them.
        self.merged: dict[int, Any] = {}
        self._fork = fork

    def __deepcopy__(self, _: Any) -> Tape:
        return self

    def decide(self, condition: Condition) -> bool:
        """If the path does not settle the condition, it splits, and this side assumes that it holds."""
        if isinstance(condition, bool):
            return condition
        holds = self.logic.both(self.gate, condition)
        if holds is not False and holds is not self.gate:
            self._fork(self.logic.without(self.gate, condition))
            self.gate = holds
        return holds is not False

    def touch(self, owner: Any, name: str | None = None) -> None:
        self.heap.touch(Place(owner, name), self.position)
