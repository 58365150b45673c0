"""Arrays as arguments: an indexed name, a row of one such as `heads[p]`, or the values of a loop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ddlang.errors import ModelError, Position
from ddlang.language.semantics.symbols import where
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Value, entry_name
from ddlang.model.graph import Expression

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope


@dataclass(frozen=True, slots=True)
class Array:
    """The entries of a symbol whose keys start with `prefix`."""

    symbol: Symbol
    prefix: Key = ()

    @property
    def name(self) -> str:
        return entry_name(self.symbol.name, self.prefix)


class Arrays:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        #: By a symbol, its size so far, and the length of a prefix.
        self._rows: dict[tuple[Symbol, int, int], dict[Key, dict[Key, Value]]] = {}

    def named(self, node: s.Node, scope: Scope) -> Array:
        assert isinstance(node, s.Name | s.Subscript)
        whole: Array = Array(node.symbol) if node.symbol else scope[node.name]
        if isinstance(node, s.Name):
            return whole
        return Array(whole.symbol, whole.prefix + self._evaluator.key(node.indices, scope))

    def looped(self, name: str, body: s.Node, loops: s.Loops, scope: Scope) -> Array:
        """Its keys are those of the loop. `name` is for messages."""
        evaluator, inner = self._evaluator, dict(scope)
        with evaluator.once():
            keys = evaluator.each(loops, evaluator.keys(loops, scope), inner)
            entries = {key: evaluator.value(body, inner) for key in keys}
        evaluator.set_aside += [value for value in entries.values() if isinstance(value, Expression)]
        return Array(Symbol("array", name, loops.position, entries, None))

    def entries(self, array: Array, position: Position, scope: Scope) -> dict[Key, Value]:
        """By the rest of their keys, in order."""
        symbol, length = array.symbol, len(array.prefix)
        if not length:
            return symbol.entries
        if (rows := self._rows.get(kind := (symbol, len(symbol.entries), length))) is None:
            self._evaluator.spend(len(symbol.entries), position)
            rows = self._rows[kind] = {}
            for key, value in symbol.entries.items():
                rows.setdefault(key[:length], {})[key[length:]] = value
        if array.prefix not in rows:
            hint = f"{symbol.name} is declared at {symbol.position}."
            raise ModelError(f"there is no {array.name}{where(scope)}", position, hint)
        return rows[array.prefix]
