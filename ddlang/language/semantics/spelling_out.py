"""Spells out the trace of a Python function in a model's own expressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ddlang.errors import Position
from ddlang.language import limits
from ddlang.language.semantics.piecewise import built_in
from ddlang.language.values import Rational, Value, whole_if_possible
from ddlang.model.graph import Alias, Expression
from ddlang.model.problem import Relation, Row
from ddlang.tracing.conditions import Branch, Condition, Test, branches_of
from ddlang.tracing.factoring import factored
from ddlang.tracing.terms import Failure, Op, Part, Term, parts_of
from ddlang.tracing.trace import Trace

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator


def decimal(number: float) -> Rational:
    """A float means the decimal that Python prints for it."""
    return number if isinstance(number, int) else whole_if_possible(Fraction(repr(float(number))))


class _Circle(Exception):
    """Whether an operation is needed turns on a test of its own result."""


class Spelling:
    """An operation must be defined only where some result needs it. Elsewhere it gets harmless operands."""

    def __init__(
        self, evaluator: Evaluator, trace: Trace, inputs: Sequence[Value], position: Position
    ) -> None:
        self._evaluator, self._arithmetic, self._position = evaluator, evaluator.arithmetic, position
        self._trace, self._logic, self._inputs = trace, trace.terms.logic, inputs
        self._values: dict[Part, Value] = {}
        self._needs: dict[Term | Test, Condition] = {}
        self._uses: dict[Part, int] = {}
        #: After a _Circle, each operation is done wherever it can be, and a condition says where it must be.
        self._is_total = False
        self._find_needs()

    def results(self, rows: list[Row] | None = None) -> list[Value]:
        """Points at which the function has no value become infeasible, by `rows` if these are given."""
        trace, valid = self._trace, self._trace.valid
        try:
            if any(not isinstance(where, bool) for where in self._needs.values()):
                self._walk([*trace.results, *trace.demands, *branches_of(valid)], lambda part: 0, {})
        except _Circle:
            self._is_total = True
            partial = [part for part in trace.order if isinstance(part, Term) and part.is_partial]
            fails = [
                self._logic.both(self._needs.get(x, False), trace.terms.outside(x, True)) for x in partial
            ]
            valid = self._logic.without(valid, self._logic.any(fails))
        results = [self._value(term) for term in trace.results]
        self._evaluator.set_aside += [x for x in map(self._value, trace.demands) if isinstance(x, Expression)]
        self._require(valid, rows)
        limits.require_room(self._arithmetic.graph, self._position)
        return results

    def _require(self, valid: Condition, rows: list[Row] | None) -> None:
        trace, arithmetic, position = self._trace, self._arithmetic, self._position
        name = f"where {trace.subject.title} has a value"
        while rows is not None and isinstance(valid, Branch) and valid.yes is False:
            left, right = (arithmetic.expression(self._value(x), position) for x in parts_of(valid.test))
            relation: Relation = "==" if valid.test.is_equation else "<="
            rows.append(Row(f"{name} {len(rows) + 1}", left, relation, right, valid.test.position))
            valid = valid.no
        if valid is not True:
            truth = self._value(valid)
            if rows is None:
                guard = arithmetic.call(built_in("sqrt"), [arithmetic.subtract(truth, 1, position)], position)
                guard.alias = Alias(trace.subject.title, "the points at which it has a value")
                self._evaluator.set_aside.append(guard)
            else:
                sides = arithmetic.expression(truth, position), arithmetic.expression(1, position)
                rows.append(Row(name, sides[0], ">=", sides[1], position))

    def _find_needs(self) -> None:
        trace, logic = self._trace, self._logic
        self._consult(trace.valid, True)
        for term, where in [*((term, trace.valid) for term in trace.results), *trace.demands.items()]:
            self._need(term, where)
        for where in set(trace.demands.values()):
            self._consult(where, True)
        for part in reversed(trace.order):
            where = self._needs.get(part, False)
            if where is not False and logic.without(trace.valid, where) is False:
                where = self._needs[part] = True
            if isinstance(part, Term) and part.op is Op.CHOICE:
                self._consult(part.payload, where)
                self._need(part.operands[0], where, part.payload)
                self._need(part.operands[1], where, logic.opposite(part.payload))
            else:
                for operand in parts_of(part):
                    assert isinstance(operand, Term)
                    self._need(operand, where)

    def _need(self, term: Term, where: Condition, also: Condition = True) -> None:
        self._uses[term] = self._uses.get(term, 0) + 1
        if term.is_fallible:
            self._needs[term] = self._logic.either(
                self._needs.get(term, False), self._logic.both(where, also)
            )

    def _consult(self, condition: Condition, where: Condition) -> None:
        """A test is needed where those before it leave the condition open."""
        branches, logic = branches_of(condition), self._logic
        reached: dict[Condition, Condition] = {condition: where}
        for branch in branches if where is not False and branches and branches[-1].test.rank[0] else ():
            here, holds = reached[branch], logic.branch(branch.test)
            self._needs[branch.test] = logic.either(self._needs.get(branch.test, False), here)
            for side, way in ((branch.yes, logic.both(here, holds)), (branch.no, logic.without(here, holds))):
                if isinstance(side, Branch):
                    reached[side] = logic.either(reached.get(side, False), way)

    def _value(self, root: Part | bool) -> Value:
        if isinstance(root, bool):
            return int(root)
        if root not in self._values:
            self._walk([root], self._made, self._values)
        return self._values[root]

    def _walk(self, pending: list[Part], make: Callable[[Part], Value], values: dict[Part, Value]) -> None:
        """Each part is made after those that it rests on. Nothing recurses, so any depth is fine."""
        begun = set[Part]()
        while pending:
            if (part := pending[-1]) in values:
                pending.pop()
            elif not (missing := [other for other in self._rests_on(part) if other not in values]):
                values[part] = make(part)
            elif part in begun:
                raise _Circle
            else:
                begun.add(part)
                pending += reversed(missing)

    def _gate(self, term: Term) -> Condition:
        """Where its operation gets its true operands."""
        if term.op in (Op.ADD, Op.NEGATE, Op.CHOICE) or not term.is_fallible:
            return True
        if self._is_total:
            return self._logic.opposite(self._trace.terms.failure(term, Failure.ANY))
        return self._needs.get(term, False)

    def _rests_on(self, part: Part) -> Sequence[Part]:
        if not isinstance(part, Term):
            return parts_of(part)
        if part.op is Op.ADD:
            return self._summands(part)
        gate = self._gate(part)
        return [] if gate is False else parts_of(part) if gate is True else [gate, *parts_of(part)]

    def _summands(self, total: Term) -> list[Term]:
        """A running sum becomes one long one."""
        found, pending = [], list(reversed(total.operands))
        while pending:
            if (term := pending.pop()).op is Op.ADD and self._uses.get(term) == 1:
                pending += reversed(term.operands)
            else:
                found.append(term)
        return found

    def _made(self, part: Part) -> Value:
        if isinstance(part, Branch):
            return self._truth(part)
        position, known = part.position or self._position, self._values
        if isinstance(part, Test):
            relation = "!=" if part.is_equation else ">"
            return self._evaluator.choices.comparison(known[part.left], relation, known[part.right], position)
        if (gate := self._value(self._gate(part))) == 0:
            return 1
        with self._arithmetic.only_if(gate, position):
            return self._operation(part, position)

    def _operation(self, term: Term, position: Position) -> Value:
        arithmetic = self._arithmetic
        if term.op is Op.ADD:
            return self._sum(self._summands(term), position)
        operands: list[Any] = [self._values[x] for x in term.operands]
        match term.op:
            case Op.NUMBER:
                return decimal(term.payload)
            case Op.INPUT:
                return self._inputs[term.payload]  # type: ignore[no-any-return]
            case Op.NEGATE:
                return arithmetic.negate(operands[0], position)
            case Op.MULTIPLY:
                return arithmetic.multiply(operands[0], operands[1], position)
            case Op.DIVIDE:
                return arithmetic.divide(operands[0], operands[1], position)
            case Op.POWER:
                return arithmetic.power(operands[0], operands[1], position)
            case Op.CALL:
                return arithmetic.call(term.payload, operands, position)
        truth = self._values[term.payload]
        if not isinstance(truth, Expression) or operands == [1, 0]:
            return truth if operands == [1, 0] else operands[not truth]
        chosen, otherwise = (arithmetic.expression(x, position) for x in operands)
        return self._evaluator.choices.between(truth, chosen, otherwise, position)

    def _sum(self, summands: list[Term], position: Position) -> Value:
        arithmetic, values = self._arithmetic, self._values
        is_gated = any(
            term.is_fallible and (self._is_total or self._needs.get(term) is not True) for term in summands
        )
        if is_gated or (found := factored(summands)) is None:
            return arithmetic.add([values[term] for term in summands], position)
        (state, cofactors, others), parts = found, []
        for sign, factors, divisors in cofactors:
            part: Value = sign
            for factor in factors:
                part = arithmetic.multiply(part, values[factor], position)
            for divisor in divisors:
                part = arithmetic.divide(part, values[divisor], position)
            parts.append(part)
        product = arithmetic.multiply(values[state], arithmetic.add(parts, position), position)
        return arithmetic.add([*(values[term] for term in others), product], position)

    def _truth(self, branch: Branch) -> Value:
        arithmetic, position = self._arithmetic, branch.test.position or self._position
        holds, yes, no = self._values[branch.test], self._value(branch.yes), self._value(branch.no)

        def opposite(truth: Value) -> Value:
            return arithmetic.opposite(truth, position)

        def both(one: Value, other: Value) -> Value:
            if not (isinstance(one, Expression) and isinstance(other, Expression)):
                return 0 if 0 in (one, other) else other if one == 1 else one
            return arithmetic.graph.product(one, other, position)

        if 0 in (yes, no):
            return both(holds, yes) if no == 0 else both(opposite(holds), no)
        if 1 in (yes, no):
            return opposite(both(opposite(holds), opposite(no)) if yes == 1 else both(holds, opposite(yes)))
        return arithmetic.add([both(holds, yes), both(opposite(holds), no)], position)
