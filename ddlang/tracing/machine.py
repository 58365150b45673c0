"""Runs bytecode down every path at once.

A path that meets an undecided condition splits: one side goes on, and the other waits to run the same
instruction again. The path that is furthest behind always runs next, so paths meet where their branches do.
"""

from __future__ import annotations

import inspect
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NoReturn

from ddlang.errors import ModelError, Position
from ddlang.functions.registry import Registry
from ddlang.tracing import bytecode
from ddlang.tracing.arrays import Maybe, Shadows
from ddlang.tracing.bytecode import Instruction, Routine
from ddlang.tracing.conditions import Condition
from ddlang.tracing.heap import UNSET, Version
from ddlang.tracing.merging import Merger, Unlike, are_apart
from ddlang.tracing.refusals import NUMPY_ERRORS_HINT, Raises, Untraceable
from ddlang.tracing.streams import Stream
from ddlang.tracing.tape import Tape
from ddlang.tracing.terms import Term

_FOLDER = os.path.dirname(__file__)
_MOST_DEPTH = 200
#: Paths at one instruction that cannot be merged.
_MOST_PATHS = 128
#: Those at the end of the function, after each of which it is run again.
_MOST_ENDS = 16
#: Rounds of a `while` loop whose end depends on the arguments.
_MOST_ROUNDS = 250
_MOST_STEPS = 100_000_000
_STEPS_BETWEEN_CHECKS = 4096
#: An exception of these kinds says that a point is outside the function's domain. Any other is a bug.
_DOMAIN_ERRORS = (ArithmeticError, ValueError, LookupError, UnboundLocalError, StopIteration)


class DeadEnd(BaseException):
    """The running path has no value, as when each path through a call raises what nothing catches."""


class Overdue(BaseException):
    pass


@dataclass(slots=True, eq=False)
class Path:
    place: int
    stack: list[Any]
    locals: dict[str, Any]
    #: The order in which paths run. One that has jumped back waits at the end of its loop.
    rank: float = 0
    gate: Condition = True
    version: Version | None = None
    #: Set if it is to run an instruction again, which it must do before it merges.
    visit: object | None = None
    error: Raises | None = None


@dataclass(slots=True, eq=False)
class Frame:
    function: FunctionType
    routine: Routine
    path: Path
    #: Where it was called. Code that `is_own` is the tracer's, and counts as being there.
    position: Position | None
    is_own: bool
    waiting: dict[float, list[Path]] = field(default_factory=dict)
    finished: list[Path] = field(default_factory=list)
    #: For a generator: its items, and whether an exception becomes one of them.
    yielded: list[Any] = field(default_factory=list)
    defers: bool = False
    #: The instruction at hand, with the stack as it found it. One that may change objects keeps those too.
    place: int = 0
    stack: list[Any] = field(default_factory=list)
    version: Version | None = None
    #: For each `while` loop, where its last round ran, and how often that has changed.
    rounds: dict[int, tuple[Condition, int]] = field(default_factory=dict)


Step = Callable[["Machine", Path, Instruction], None]


class Machine:
    def __init__(
        self,
        steps: dict[str, Step],
        registry: Registry,
        deadline: float,
        may_copy: bool,
    ) -> None:
        """For `may_copy`, see Merger."""
        self.tape = Tape(self._fork, self._is_catching)
        self.shadows = Shadows(self.tape)
        self.tape.current = self.shadows.current
        self.tape.numpy_may_fail = self._refuse_caught_numpy_error
        #: Whether NumPy is set to raise, by `seterr` or by a filter of warnings.
        self.numpy_raises = False
        self.registry, self.declared = registry, registry.by_code()
        self.frames: list[Frame] = []
        #: The first exception that left a path without a value.
        self.failure: tuple[BaseException, Position | None] | None = None
        #: By id, the lists that grow from call to call, each with the unknown part of its length.
        self.growing: dict[int, Term] = {}
        #: By id, the random generators that the function has made from a seed, each with where it did.
        self.seeded: dict[int, Any] = {}
        #: Whether a declared domain has left points out, and whether a dict has a key with a symbol.
        self.has_domain = self.has_keys = False
        #: Whether it has looked up a key that depends on the arguments, as in a cache.
        self.has_look_ups = False
        #: The exceptions that a handler has taken, by id, for the place that they came from.
        self.caught: dict[int, Raises] = {}
        #: The objects as the last run left them on the paths that did not merge with the running one.
        self.other_ends: list[Version] = []
        self._steps, self._deadline, self._may_copy, self._count = steps, deadline, may_copy, 0

    def call(self, function: FunctionType, variables: dict[str, Any]) -> Any:
        if not function.__code__.co_flags & inspect.CO_GENERATOR:
            return self._run(function, variables)
        return Stream(self.tape, lambda may_stop: self._generate(function, variables.copy(), may_stop))

    def _generate(self, function: FunctionType, variables: dict[str, Any], may_stop: bool) -> list[Any]:
        """A generator runs to its end when it is first read."""
        heap = self.tape.heap
        self.keep_objects()
        before, items = heap.keep(), heap.born([])
        try:
            self._run(function, variables, items, defers=may_stop)
        finally:
            heap.drop(before)
        if may_stop and before.saved:
            raise Untraceable(
                "it may read only a part of a generator that changes things", "Make a list of it."
            )
        return items  # type: ignore[no-any-return]

    def _run(
        self, function: FunctionType, variables: dict[str, Any], yielded: Any = None, defers: bool = False
    ) -> Any:
        """The function's result. Where its paths cannot all be merged, the caller's own path splits."""
        tape, routine = self.tape, bytecode.read(function.__code__)
        if len(self.frames) >= _MOST_DEPTH:
            raise Untraceable("its depth of recursion depends on the arguments, or is too great")
        position, visit = tape.position, tape.visit
        frame = Frame(
            function, routine, Path(0, [], variables), position, routine.code.co_filename.startswith(_FOLDER)
        )
        frame.yielded, frame.defers = yielded, defers
        self.frames.append(frame)
        try:
            self._advance(frame)
            while frame.waiting:
                self._resume_next(frame)
                self._advance(frame)
            outcomes = self._merged(frame.finished, frozenset())
        except Untraceable as refusal:
            refusal.position = refusal.position or tape.position
            raise
        finally:
            self.frames.pop()
        tape.position, tape.visit = position, visit
        if not outcomes:
            raise DeadEnd
        if not self.frames:
            outcomes = [self._ended(outcomes)]
        if len(outcomes) > 1:
            self._fork(tape.logic.any(other.gate for other in outcomes[1:]))
        self._resume(outcomes[0])
        for other in outcomes[1:]:
            self._discard(other)
        if outcomes[0].error:
            raise outcomes[0].error
        return outcomes[0].stack[0]

    def _ended(self, outcomes: list[Path]) -> Path:
        """Join the results of the outermost call, even if its paths leave objects that cannot be merged."""
        (path, *others), logic = outcomes, self.tape.logic
        if any(len(other.stack[0]) != len(path.stack[0]) for other in others):
            raise Untraceable("its branches return different numbers of values", "Return the same from each.")
        if len(outcomes) > _MOST_ENDS:
            reason = f"its branches leave the objects outside it in over {_MOST_ENDS} different shapes"
            raise Untraceable(reason, "Leave out the cache or the record that it keeps.")
        for other in others:
            path.gate = logic.either(path.gate, other.gate)
            merger = Merger(self.tape, logic.given(other.gate, path.gate), self._may_copy)
            path.stack = [merger.value(other.stack[0], path.stack[0])]
        self.other_ends = [other.version for other in others if other.version]
        return path

    def end_path(self, error: Exception) -> NoReturn:
        self.failure = self.failure or (error, self.tape.position)
        raise DeadEnd

    def keep_objects(self) -> None:
        """For an instruction that may change objects before it splits."""
        frame = self.frames[-1]
        frame.version = frame.version or self.tape.heap.keep()

    def jump(self, path: Path, target: int) -> None:
        frame = self.frames[-1]
        path.place = path.rank = target
        if target <= frame.place:
            path.rank = frame.routine.loop_ends.get(target, frame.place) + 0.5
            if frame.routine.instructions[target].name != "FOR_ITER":
                self._count_round(frame, target)

    def _count_round(self, frame: Frame, loop: int) -> None:
        gate, rounds = frame.rounds.get(loop, (None, 0))
        frame.rounds[loop] = self.tape.gate, rounds + (gate is not self.tape.gate)
        if rounds > _MOST_ROUNDS:
            raise Untraceable(
                "the number of rounds of this loop depends on the arguments, and has no known limit"
            )

    def _advance(self, frame: Frame) -> None:
        """Run the frame's path until it ends, or another is no further on."""
        tape, steps, path, instructions = self.tape, self._steps, frame.path, frame.routine.instructions
        while path.place < len(instructions):
            if frame.waiting and path.visit is None and path.rank >= min(frame.waiting):
                return self._wait(frame.waiting.setdefault(path.rank, []), path)
            instruction, frame.place, frame.stack = instructions[path.place], path.place, path.stack.copy()
            tape.position = frame.position if frame.is_own else instruction.position
            tape.visit, path.visit = path.visit or object(), None
            path.place = path.rank = path.place + 1
            self._count_step()
            try:
                if instruction.name not in steps:
                    raise Untraceable(f"it uses a part of Python that is not traced ({instruction.name})")
                steps[instruction.name](self, path, instruction)
            except DeadEnd:
                return None
            except Raises as raised:
                if not self._handle(path, instruction, raised):
                    return None
            except (ModelError, MemoryError):
                raise
            except Exception as error:
                raise Untraceable(f"on symbols, this raises {type(error).__name__}: {error}") from error
            finally:
                if frame.version is not None:
                    tape.heap.drop(frame.version)
                    frame.version = None
        path.stack, path.locals = path.stack[-1:], {}
        return self._wait(frame.finished, path)

    def _count_step(self) -> None:
        self._count += 1
        if not self._count % _STEPS_BETWEEN_CHECKS and time.monotonic() > self._deadline:
            raise Overdue
        if self._count > _MOST_STEPS:
            raise Untraceable(f"it takes over {_MOST_STEPS:,} steps")

    def _handle(self, path: Path, instruction: Instruction, raised: Raises) -> bool:
        """Whether the path goes on."""
        if raised.position is None:
            raised.position, raised.is_meant = self.tape.position, instruction.name == "RAISE_VARARGS"
        if not self._is_catching():
            if not (raised.is_meant or isinstance(raised.error, _DOMAIN_ERRORS)):
                refusal = Untraceable(
                    f"it raises {type(raised.error).__name__}: {raised.error}", "Fix the function."
                )
                refusal.position = raised.position
                raise refusal from raised.error
            self.failure = self.failure or (raised.error, raised.position)
            return False
        frame = self.frames[-1]
        if handler := instruction.handler:
            path.stack = [*frame.stack[: handler.depth], *[0] * handler.takes_offset, raised.error]
            path.place = path.rank = handler.target
            self.caught[id(raised.error)] = raised
            return True
        path.place, path.stack = len(frame.routine.instructions), [None]
        if frame.defers:
            self.tape.touch(frame.yielded)
            frame.yielded.append(Maybe(True, raised))
        else:
            path.error = raised
        return True

    def _is_catching(self) -> bool:
        return any(
            f.defers or (f.routine.catches and f.routine.instructions[f.place].handler) for f in self.frames
        )

    def _refuse_caught_numpy_error(self) -> None:
        for frame in self.frames if self.numpy_raises else ():
            routine = frame.routine
            if routine.catches and routine.instructions[frame.place].handler and routine.catches_numpy:
                raise Untraceable("NumPy is set to raise errors, and it catches them", NUMPY_ERRORS_HINT)

    def _fork(self, gate: Condition) -> None:
        if not self.frames:
            raise Untraceable("it keeps an object whose keys depend on the arguments")
        frame = self.frames[-1]
        again = Path(frame.place, frame.stack.copy(), frame.path.locals.copy(), -math.inf, gate)
        again.version, again.visit = self.tape.heap.keep(frame.version), self.tape.visit
        frame.waiting.setdefault(again.rank, []).append(again)

    def _wait(self, queue: list[Path], path: Path) -> None:
        path.gate, path.version = self.tape.gate, self.tape.heap.keep()
        queue.append(path)

    def _resume(self, path: Path) -> None:
        assert path.version
        self.tape.heap.restore(path.version)
        self.tape.gate, path.version = path.gate, None

    def _discard(self, path: Path) -> None:
        assert path.version
        self.tape.heap.drop(path.version)

    def _resume_next(self, frame: Frame) -> None:
        rank = min(frame.waiting)
        queue = frame.waiting[rank]
        if rank > -math.inf and len(queue) > 1:
            queue[:] = self._merged(queue, frame.routine.instructions[queue[0].place].live)
        frame.path = queue.pop()
        # The rest of the queue has been tried against each other, and may run without another try.
        for other in queue:
            other.rank, other.visit = -math.inf, other.visit or object()
        frame.path.visit = frame.path.visit or object()
        del frame.waiting[rank]
        if queue:
            frame.waiting.setdefault(-math.inf, []).extend(queue)
        self._resume(frame.path)

    def _merged(self, paths: list[Path], live: frozenset[str]) -> list[Path]:
        """The last to come are merged first, which nests the choices as `elif` does."""
        kept: list[Path] = []
        for path in reversed(paths):
            if not any(self._absorbs(other, path, live) for other in kept):
                kept.append(path)
            if len(kept) > _MOST_PATHS:
                raise Untraceable(
                    f"over {_MOST_PATHS} of its paths hold things of different kinds or sizes here"
                )
        return kept

    def _absorbs(self, path: Path, other: Path, live: frozenset[str]) -> bool:
        if (path.place, len(path.stack)) != (other.place, len(other.stack)) or path.error or other.error:
            return False
        pairs = {name: (other.locals.get(name, UNSET), path.locals.get(name, UNSET)) for name in sorted(live)}
        self._count_step()
        if any(
            are_apart(*pair, self._may_copy)
            for pair in (*zip(other.stack, path.stack, strict=True), *pairs.values())
        ):
            return False
        tape, logic = self.tape, self.tape.logic
        self._resume(path)
        before, either = tape.heap.keep(), logic.either(path.gate, other.gate)
        merger = Merger(tape, logic.given(other.gate, either), self._may_copy)
        try:
            assert other.version
            merger.heap(other.version)
            stack = list(map(merger.value, other.stack, path.stack))
            variables = {name: merger.value(*pair) for name, pair in pairs.items()}
        except Unlike:
            tape.heap.restore(before)
            path.version = tape.heap.keep()
            return False
        tape.heap.drop(before)
        for copy, source in merger.copied:
            tape.heap.merged(copy, source)
        self._discard(other)
        path.stack, path.locals, path.gate, path.version = stack, variables, either, tape.heap.keep()
        return True
