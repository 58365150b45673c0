"""Coupled recurrences: indexed lets and params that use the entries of later ones.

The first of them waits until the last is declared. Each then makes its entries in its own order, and pauses
whenever another has to catch up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.semantics.evaluator import Evaluator, Scope
from ddlang.language.semantics.symbols import AlreadyReported
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Value

#: Makes one entry, given its key and the values of the indices.
Formula = Callable[[Key, Scope], Value]


class Statements:
    """A file's statements and syntax errors in turn. Only a name that is unknown makes it read ahead."""

    def __init__(self, parsed: Iterator[s.Statement | ModelError]) -> None:
        self._rest = parsed
        self._declarations: dict[str, s.Statement] | None = None

    def __iter__(self) -> Iterator[s.Statement | ModelError]:
        while (statement := next(self._rest, None)) is not None:
            yield statement

    def declaration_of(self, name: str) -> s.Statement | None:
        """The statement ahead that gives an indexed let or param this name, or may have meant to."""
        if self._declarations is None:
            ahead = list(self._rest)
            kinds = s.Let | s.Param | s.Unreadable
            self._rest = iter(ahead)
            self._declarations = {one.name: one for one in reversed(ahead) if isinstance(one, kinds)}
        found = self._declarations.get(name)
        return found if found and (found.loops or isinstance(found, s.Unreadable)) else None


@dataclass(slots=True)
class _Sequence:
    loops: s.Loops | None
    keys: Sequence[Key]
    formula: Formula
    is_running: bool = False


class Recurrences:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        #: Those that are used and not yet declared, by name.
        self.awaited: dict[str, Symbol] = {}
        self._waiting: dict[Symbol, _Sequence] = {}
        self._depth = 0

    def expect(self, statement: s.Statement) -> Symbol:
        """The symbol that a statement ahead will declare."""
        if statement.name not in self.awaited:
            symbol = Symbol("let", statement.name, statement.position, {}, None)
            if isinstance(statement, s.Unreadable):
                symbol.failed = True
                return symbol
            symbol.is_waiting = True
            self.awaited[statement.name] = symbol
        return self.awaited[statement.name]

    def join(
        self, statement: s.Statement, symbol: Symbol, keys: Sequence[Key], formula: Formula, depth: int
    ) -> None:
        """Once none is awaited, all get their entries."""
        symbol.is_waiting = True
        self._waiting[symbol] = _Sequence(statement.loops, keys, formula)
        # Each may be paused inside the one before it.
        self._depth += depth + 1
        if self._depth > limits.NESTING:
            raise limits.too_deep(statement.position, "Couple fewer lets.")
        if self.awaited:
            return
        self._evaluator.catch_up = self._catch_up
        for one in self._waiting:
            self._catch_up(one, None)
        self._release(has_failed=False)

    def give_up(self) -> None:
        """One of them has an error."""
        self._release(has_failed=True)

    def _release(self, has_failed: bool) -> None:
        for symbol in (*self._waiting, *self.awaited.values()):
            symbol.is_waiting, symbol.failed = False, has_failed
        self.awaited, self._waiting, self._depth, self._evaluator.catch_up = {}, {}, 0, None

    def _catch_up(self, symbol: Symbol, wanted: Key | None) -> None:
        """Make entries up to the wanted one, unless that would take the one that is being made."""
        if symbol.failed:
            raise AlreadyReported
        if (sequence := self._waiting.get(symbol)) is None or sequence.is_running:
            return
        entries, evaluator, scope = symbol.entries, self._evaluator, Scope()
        rest = (sequence.keys[k] for k in range(len(entries), len(sequence.keys)))
        sequence.is_running = True
        try:
            # An entry must be defined even if a branch of a choice is the first to ask for it.
            with evaluator.once(), evaluator.arithmetic.everywhere():
                for key in evaluator.each(sequence.loops, rest, scope):
                    entries[key] = sequence.formula(key, scope)
                    if key == wanted:
                        break
        finally:
            sequence.is_running = False
