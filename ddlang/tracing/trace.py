"""Traces one function, or says at the user's own line why it cannot be traced."""

from __future__ import annotations

import functools
import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

import numpy as np

from ddlang.errors import ModelError, Position
from ddlang.functions import catalog
from ddlang.functions.registry import Registry
from ddlang.tracing import chance
from ddlang.tracing.arrays import array_of, each, settled_items
from ddlang.tracing.calling import Own, call, followed, holds
from ddlang.tracing.complexes import is_complex
from ddlang.tracing.conditions import Condition, Test
from ddlang.tracing.heap import Aliased, Place
from ddlang.tracing.instructions import STEPS
from ddlang.tracing.machine import DeadEnd, Machine
from ddlang.tracing.objects import by_own_method
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.spans import Span
from ddlang.tracing.streams import Stream
from ddlang.tracing.symbols import Symbol, is_number, is_numpy, kind_of, lift
from ddlang.tracing.terms import Op, Term, Terms, reachable


@dataclass(frozen=True)
class Subject:
    """A function, and how it is called."""

    function: Any
    #: Makes its arguments from an array of the inputs, which are symbols while it is traced.
    arrange: Callable[[Any], Sequence[Any]]
    #: The range of each input.
    spans: Sequence[Span]
    name: str = ""

    @property
    def title(self) -> str:
        name = self.name or getattr(_innermost(self.function), "__name__", type(self.function).__name__)
        return "this function" if name == "<lambda>" else str(name)

    @property
    def position(self) -> Position | None:
        code = getattr(_innermost(self.function), "__code__", None)
        return code and catalog.position_in(code.co_filename, code.co_firstlineno)

    def refusal(
        self, reason: str, position: Position | None = None, hint: str = "", culprit: Any = None
    ) -> ModelError:
        hint = hint or _black_box_hint(culprit, _innermost(self.function))
        return ModelError(f"cannot trace {self.title}: {reason}", position or self.position, hint)


@dataclass(frozen=True)
class Trace:
    subject: Subject
    #: The numbers that it returns, flattened.
    results: list[Term]
    #: Where it returns finite numbers, as far as its branches tell.
    valid: Condition
    #: Terms that must be defined where a condition holds, though no result may rest on them there.
    demands: dict[Term, Condition]
    terms: Terms
    #: Whether some branch returns inf, and whether one returns -inf.
    infinities: tuple[bool, bool]
    #: Whether a declared domain leaves out points at which the function may have a value all the same.
    has_domain: bool
    #: Every test that it has made.
    tests: list[Condition]

    @functools.cached_property
    def order(self) -> list[Term | Test]:
        return reachable([*self.results, self.valid, *self.demands, *self.demands.values()])


def _innermost(function: Any) -> Any:
    while (inner := getattr(function, "func", None) or getattr(function, "__wrapped__", None)) is not None:
        function = inner
    method = getattr(type(function), "__call__", None)  # noqa: B004
    return method if isinstance(method, FunctionType) else function


def _black_box_hint(culprit: Any, function: Any) -> str:
    name = getattr(function, "__name__", "")
    try:
        signature = str(inspect.signature(function))
    except (TypeError, ValueError):
        signature = "(x)"
    lines = [
        "To use it as a black box, declare a fact that bounds it, such as its steepest slope L:",
        "    @ddlang.function(lipschitz=L)",
        f"    def {name if name.isidentifier() else 'f'}{signature}: ...",
        "Other such facts are monotone=, curvature=, hessian_bound= and bounds=.",
    ]
    if culprit is not None:
        lines.append(
            "A helper that holds only this call can be declared instead, and the rest is then traced."
        )
    return "\n".join(lines)


def trace(subject: Subject, registry: Registry, deadline: float = math.inf) -> Trace:
    """Past the deadline, it raises Overdue."""
    numpy_raises = "raise" in (np.geterr()["divide"], np.geterr()["invalid"]) or any(
        action == "error" and issubclass(RuntimeWarning, kind) for action, _, kind, *_ in warnings.filters
    )

    def traced(may_copy: bool) -> Trace:
        machine = Machine(STEPS, registry, deadline, may_copy)
        machine.numpy_raises = numpy_raises
        machine.tape.by_own_method = functools.partial(by_own_method, machine)
        return _Tracer(subject, machine).trace()

    try:
        with np.errstate(all="ignore"):
            try:
                return traced(may_copy=True)
            except Aliased:
                return traced(may_copy=False)
    except Untraceable as refusal:
        reason = refusal.reason or "it needs the value of a number that depends on the arguments"
        raise subject.refusal(reason, refusal.position, refusal.hint, refusal.culprit) from refusal.__cause__


class _Tracer:
    def __init__(self, subject: Subject, machine: Machine) -> None:
        self._subject, self._machine, self._tape = subject, machine, machine.tape

    def trace(self) -> Trace:
        """Whatever the function changes is put back."""
        heap = self._tape.heap
        origin = heap.keep()
        try:
            first = self._run()
            self._refuse_state(first)
            checks = functools.partial(self._refuse_memory, first), self._refuse_drift
            for check in checks if origin.saved else ():
                before = heap.keep()
                try:
                    check()
                except Untraceable as refusal:
                    # If a later call cannot be traced for another reason, the samples are the only test.
                    if refusal.hint.startswith(chance.SAME_EACH_TIME):
                        raise
                    heap.restore(before)
            return first
        finally:
            heap.restore(origin)

    def _run(self, earlier: list[Term] | None = None) -> Trace:
        machine, tape, subject = self._machine, self._tape, self._subject
        tape.gate, tape.demands, machine.seeded = True, {}, {}
        given = earlier or [tape.input(k, span) for k, span in enumerate(subject.spans)]
        inputs = array_of(tape, [Symbol(tape, term) for term in given])
        try:
            arguments = [subject.function, Own(subject.arrange, inputs), Own(self._flattened)]
            results = [lift(tape, x) for x in call(machine, _drive, arguments, {})]
        except DeadEnd:
            assert machine.failure
            error, position = machine.failure
            reason = (
                f"it raises {type(error).__name__}: {error}" if error.args != (None,) else "it returns None"
            )
            refusal = Untraceable(reason, "Fix the function, or its bounds.")
            refusal.position = position
            raise refusal from error
        logic = tape.logic
        up, down, nan = (logic.both(tape.gate, logic.any(x.extremes[k] for x in results)) for k in range(3))
        valid = logic.without(tape.gate, logic.any([up, down, nan]))
        demands = {term: self._unless_nan(term, gate) for term, gate in tape.demands.items()}
        infinities = up is not False, down is not False
        terms = [x.term for x in results]
        for term in reachable(terms):
            if isinstance(term, Term) and term.is_partial:
                tape.outside(term, with_poles=False)  # The comparison looks on both sides of each test.
        return Trace(subject, terms, valid, demands, tape, infinities, machine.has_domain, tape.tests())

    def _flattened(self, result: Any) -> tuple[Any, ...]:
        self._tape.position = None
        if result is None:
            raise Raises(ValueError(None))
        if isinstance(result, list | tuple):
            return tuple(x for part in settled_items(self._tape, result) for x in self._flattened(part))
        if isinstance(result, str | dict | set | Stream) or is_complex(result):
            what = (
                "complex number"
                if is_complex(result)
                else type(result).__name__.replace("Stream", "generator")
            )
            raise Untraceable(f"it returns a {what}", "Return a real number, or a list or an array of them.")
        return tuple(array_of(self._tape, result, "f").cells.flat)

    def _unless_nan(self, term: Term, gate: Condition) -> Condition:
        """`math` passes NaN on without a word."""
        return self._tape.logic.without(gate, self._tape.logic.any(map(self._tape.failure, term.operands)))

    def _refuse_state(self, found: Trace) -> None:
        for part in found.order:
            if isinstance(part, Term) and part.op is Op.STATE:
                refusal = Untraceable(
                    f"it keeps state that matters: its value depends on {part.payload[0]}",
                    chance.SAME_EACH_TIME,
                )
                refusal.position = part.position
                raise refusal

    def _refuse_memory(self, first: Trace) -> None:
        """Run it on other arguments, and then on its own again. A cache misses, and changes nothing."""
        tape = self._tape
        earlier = [tape.state("the arguments of an earlier call", span) for span in self._subject.spans]
        tape.earlier = set(earlier)
        self._run(earlier)
        # What a cache holds changes the form of the trace.
        may_hit = self._machine.has_look_ups or any(
            isinstance(x, Test) and x.is_equation for x in first.order
        )
        for end in [tape.heap.keep(), *self._machine.other_ends]:
            tape.heap.restore(end)
            self._refuse_state(again := self._run())
            if not may_hit and (again.results, again.valid) != (first.results, first.valid):
                reason = "it keeps state that matters: a later call computes something else than the first"
                raise Untraceable(reason, chance.SAME_EACH_TIME)

    def _refuse_drift(self) -> None:
        """Run it again to see what keeps changing, and then with all of that unknown."""
        tape, heap = self._tape, self._tape.heap
        before = heap.keep()
        self._run()
        heap.drop(before)
        for key, (place, contents) in before.saved.items():
            tape.position = heap.writers.get(key)
            heap.write(place, self._drifted(place, contents, place.read()))
        self._refuse_state(self._run())

    def _drifted(self, place: Place, old: Any, new: Any) -> Any:
        tape = self._tape
        what = place.name or f"a {'variable' if isinstance(place.owner, CellType) else 'container'}"
        reason = f"{what}, which changes from call to call"
        if is_number(old) and is_number(new):
            a, b = lift(tape, old), lift(tape, new)
            is_steady = (a.term, a.extremes) == (b.term, b.extremes)
            return new if is_steady else Symbol(tape, tape.state(reason), kind_of(new), is_numpy(new))
        if place.name is not None or isinstance(place.owner, CellType):
            return new
        if isinstance(new, np.ndarray):
            return each(functools.partial(self._drifted, Place(None, what)), old, new)
        if len(old) != len(new):
            self._machine.growing[id(place.owner)] = tape.state(reason)
        elif isinstance(new, list):
            return [self._drifted(Place(None, what), a, b) for a, b in zip(old, new, strict=True)]
        # A key with a symbol has no hash outside its path.
        if isinstance(new, dict) and not holds(list(new)):
            return {key: self._drifted(Place(None, what), old.get(key), value) for key, value in new.items()}
        return new


@followed
def _drive(function: Any, arguments: Callable[[], Sequence[Any]], flattened: Callable[[Any], Any]) -> Any:
    """In a frame of its own, paths that return a number and an array of one can still be merged."""
    return flattened(function(*arguments()))
