"""Reads a long sum over data as one term and a table, without expanding it row by row."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ddlang.errors import ModelError, Position
from ddlang.functions.facts import Function
from ddlang.language.semantics.arrays import Array
from ddlang.language.semantics.evaluator import Evaluator, Scope
from ddlang.language.semantics.sets import SET_FUNCTIONS
from ddlang.language.semantics.symbols import Definition
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Value
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.model.table_values import TableSum
from ddlang.model.tables import Column, Irregular, Table

#: A shorter sum is expanded in a fraction of a second.
LONG_TABLE = 1000
#: Conditions on the data may take a sum apart into this many tables.
_MOST_CASES = 16


class _Cases(Exception):
    """A condition holds in some rows only."""

    def __init__(self, truths: list[bool]) -> None:
        self.truths = truths


def with_tables(node: s.Node, plain: Evaluator, problem: Problem) -> Expression | None:
    """The expression with a call for each long sum. None if it has none, or if anything in it is unusual.

    The ordinary expansion then finds what is wrong, if anything is.
    """
    tabulator = _Tabulator(plain, problem)
    try:
        value = tabulator.expression(node, {})
        tabulator.require_all_used(value)
    except (Irregular, ModelError):
        return None
    return value if tabulator.has_tables else None


class _Tabulator(Evaluator):
    """Within a long sum, whatever differs from row to row is a column, which it treats like a variable."""

    def __init__(self, plain: Evaluator, problem: Problem) -> None:
        super().__init__(Problem(problem.graph), str)
        self.arithmetic, self._plain, self._graph = plain.arithmetic, plain, problem.graph
        self.has_tables = False
        self._size = 0
        self._columns: dict[Expression, Sequence[Any]] = {}
        self._known: dict[tuple[Any, ...], Value] = {}

    def require_all_used(self, value: Expression) -> None:
        """An argument that a def ignores must be defined all the same. Only the expansion sees to that."""
        used = set(reachable([value]))
        if any(node.operands and node not in used for node in self.set_aside):
            raise Irregular

    def _call(self, node: s.Call, scope: Scope) -> Value:
        target = node.target
        is_outer_sum = target is None and node.name == "sum" and len(node.arguments) == 1 and not self._size
        if is_outer_sum and node.loops and len(keys := self.keys(node.loops, scope)) >= LONG_TABLE:
            return self._long_sum(node, node.loops, keys, scope)
        is_built_in = isinstance(target, Function) and target.built_in
        is_of_language = target is None and node.name in ("sum", "prod", *SET_FUNCTIONS)
        if not (
            is_built_in
            or is_of_language
            or (isinstance(target, Definition) and not (target.arrays and node.loops))
        ):
            raise Irregular
        return super()._call(node, scope)

    def _long_sum(self, node: s.Call, loops: s.Loops, keys: list[Key], scope: Scope) -> Value:
        if any(len(binder.names) != binder.width for binder in loops.binders):
            raise Irregular
        names = [name.text for binder in loops.binders for name in binder.names]
        outer, calls, pending = (self.set_aside, self._known), list[Value](), [keys]
        while pending:
            keys = pending.pop()
            self._size, self._columns, self._known, self.set_aside = len(keys), {}, {}, []
            indices = dict(zip(names, map(self._column, zip(*keys, strict=True)), strict=True))
            try:
                calls.append(self._table(self.expression(node.arguments[0], scope | indices), node.position))
            except _Cases as cases:
                pairs = list(zip(keys, cases.truths, strict=True))
                pending += [[key for key, truth in pairs if truth == wanted] for wanted in (False, True)]
            if len(calls) + len(pending) > _MOST_CASES:
                raise Irregular
        self._size, self._columns, (self.set_aside, self._known), self.has_tables = 0, {}, outer, True
        return self.arithmetic.add(calls, node.position)

    def _table(self, term: Expression, position: Position) -> Value:
        self.require_all_used(term)
        leaves = [node for node in reachable([term]) if node.operator is Operator.VARIABLE]
        columns = [Column((), ())] * len(self._columns)
        for leaf in filter(self._columns.__contains__, leaves):
            if not set(map(type, numbers := self._columns[leaf])) <= {int, Fraction}:
                raise Irregular
            columns[-1 - leaf.payload] = Column(numbers, list(map(self.arithmetic.doubt, numbers)))
        # A call needs an argument, even if the term has only data.
        variables = [leaf for leaf in leaves if leaf.payload >= 0] or [self._graph.variable(0)]
        function = TableSum.of(Table(term, columns, self._size), [variable.payload for variable in variables])
        return self._graph.call(function, variables, position)

    def _column(self, values: Sequence[Any]) -> Expression:
        self._columns[leaf := self._graph.variable(-1 - len(self._columns))] = values
        return leaf

    def _scopes(self, scope: Scope) -> Any:
        """The scope of each row in turn. What is computed from columns is of no use in it."""
        columns = [(name, self._columns[value]) for name, value in scope.items() if value in self._columns]
        own = {name: value for name, value in scope.items() if not isinstance(value, Expression)}
        for row in range(self._size):
            own.update((name, column[row]) for name, column in columns)
            yield own

    def _subscript(self, node: s.Subscript, scope: Scope) -> Value:
        indices = [self.value(index, scope) for index in node.indices]
        if not (self._size and any(isinstance(index, Expression) for index in indices)):
            return super()._subscript(node, scope)
        array = Array(node.symbol) if node.symbol else scope[node.name]
        if (key := (array, *indices)) not in self._known:
            parts = [self._columns.get(index) or [index] * self._size for index in (*array.prefix, *indices)]  # type: ignore[arg-type]
            values = list(map(array.symbol.entries.get, zip(*parts, strict=True)))
            if any(value is None for value in values):
                values = self._row_by_row(self._plain.value, node, scope)
            self._known[key] = self._column(values)
        return self._known[key]

    def _row_by_row(self, rule: Any, node: s.Node, scope: Scope) -> list[Any]:
        try:
            return [rule(node, own) for own in self._scopes(scope)]
        except KeyError:
            raise Irregular from None

    def _choice(self, node: s.Choice, scope: Scope) -> Value:
        try:
            truths = [self.holds(node.condition, scope)]
        except ModelError:
            truths = self._row_by_row(self._plain.holds, node.condition, scope)
        if len(set(truths)) != 1:
            raise _Cases(truths) if truths else Irregular
        return self.value(node.chosen if truths[0] else node.otherwise, scope)

    def _expand(
        self, definition: Definition, arguments: Sequence[Value | Array], position: Position
    ) -> Value:
        """The def's own memory is left to the ordinary expansion."""
        if (key := (id(definition), *arguments)) not in self._known:
            assert definition.body is not None
            self.spend(definition.size, position)
            self.set_aside += [argument for argument in arguments if isinstance(argument, Expression)]
            self._known[key] = self.value(
                definition.body, dict(zip(definition.arguments, arguments, strict=True))
            )
        return self._known[key]
