"""Conditions and if-then-else, in arithmetic. A condition is 1 where it holds, and 0 elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from ddlang.formats.building import Builder
from ddlang.language import limits
from ddlang.language.semantics.gates import never_fails
from ddlang.model.graph import Expression, Operator, reachable

#: Every built-in function is defined where all its arguments are one of these.
_HARMLESS = (Fraction(1), Fraction(1, 2), Fraction(0))


class Logic:
    """`operators` has, by code, the number of operands and what makes the expression of them."""

    def __init__(self, builder: Builder) -> None:
        self._builder = b = builder
        self.operators: dict[int, tuple[int, Callable[..., Expression]]] = {
            20: (2, lambda p, q: self._not(self._and(self._not(p), self._not(q)))),
            21: (2, self._and),
            22: (2, self._less),
            23: (2, lambda x, y: self._not(self._less(y, x))),
            24: (2, lambda x, y: self._not(b.call("nonzero", self._difference(x, y)))),
            28: (2, lambda x, y: self._not(self._less(x, y))),
            29: (2, lambda x, y: self._less(y, x)),
            30: (2, lambda x, y: b.call("nonzero", self._difference(x, y))),
            34: (1, self._not),
            35: (3, lambda p, x, y: b.sum(self._only_if(p, x), self._only_if(self._not(p), y))),
        }
        self._conditions: set[Expression] = set()
        #: Each variable that is compared with a number, and that number.
        self.thresholds: list[tuple[Expression, Fraction]] = []

    def _difference(self, x: Expression, y: Expression) -> Expression:
        for one, other in ((x, y), (y, x)):
            if one.operator is Operator.VARIABLE and other.operator is Operator.NUMBER:
                self.thresholds.append((one, other.payload))
        return self._builder.difference(x, y)

    def _less(self, x: Expression, y: Expression) -> Expression:
        b = self._builder
        return self._condition(b.call("relu", b.call("sign", self._difference(y, x))))

    def _condition(self, test: Expression) -> Expression:
        self._conditions.add(test)
        return test

    def _truth(self, value: Expression) -> Expression:
        """Any other number holds unless it is 0."""
        return value if value in self._conditions else self._builder.call("nonzero", value)

    def _not(self, test: Expression) -> Expression:
        b = self._builder
        return self._condition(b.difference(b.number(1), self._truth(test)))

    def _and(self, first: Expression, second: Expression) -> Expression:
        return self._condition(self._only_if(first, self._truth(second)))

    def _only_if(self, test: Expression, value: Expression) -> Expression:
        """The value where the test holds. Elsewhere it is 0, and need not be defined.

        There, each operation that could fail gets a harmless number in place of its operand.
        """
        b, test = self._builder, self._truth(test)
        made: dict[Expression, Expression] = {}
        for part in reachable([value]):
            operands = [made[operand] for operand in part.operands]
            for place, harmless in self._risks(part).items():
                instead = b.scaled(harmless, self._not(test))
                operands[place] = b.sum(b.product(test, operands[place]), instead)
            made[part] = b.graph.node(part.operator, tuple(operands), part.payload, part.position, part.doubt)
            limits.require_room(b.graph, b.position)
        return b.product(test, made[value])

    def _risks(self, part: Expression) -> dict[int, Fraction]:
        """The operands for which an operation may be undefined, each with a number for which it is not."""
        if not part.operands:
            return {}
        last, is_number = part.operands[-1].payload, part.operands[-1].operator is Operator.NUMBER
        if part.operator is Operator.QUOTIENT and not (is_number and last):
            return {1: Fraction(1)}
        if part.operator is Operator.POWER and not (is_number and last >= 0 and last.denominator == 1):
            return {0: Fraction(1)}
        if part.operator is not Operator.CALL or never_fails(part.payload):
            return {}
        count = len(part.operands)
        for harmless in _HARMLESS:
            if part.payload.is_defined_at([float(harmless)] * count):
                return dict.fromkeys(range(count), harmless)
        raise self._builder.error(f"{part.payload.name} is not supported inside if-then-else")
