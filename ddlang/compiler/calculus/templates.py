"""A compiled term as an expression again, with the numbers that vary between like terms taken out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import Scalar, sign_of
from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.numerics.tape import CONSTANT, LINEAR, POWER, PRODUCT, QUOTIENT, SAME

# Small numbers decide how a derivative factors, so they are part of a shape.
_LARGEST_KEPT = 12


class Template:
    """The variables of `expression` are the term's inputs and then its `constants`.

    Where a node can be computed in two ways, `choose` picks one.
    """

    def __init__(self, term: Node, inputs: Sequence[Node], choose: Callable[[Node, Node], Node]) -> None:
        self.input_count = len(inputs)
        self.constants: list[Scalar] = []
        self._graph = Graph()
        self._exact: dict[Fraction, Expression] = {}
        made = {node: self._graph.variable(k) for k, node in enumerate(inputs)}
        for node in nodes_under([term], set(inputs)):
            if node not in made:
                is_twofold = node.operation == SAME
                operands = [made[operand] for operand in node.operands]
                made[node] = made[choose(*node.operands)] if is_twofold else self._make(node, operands)
        self.expression = made[term]

    def shape(self) -> tuple[Any, ...]:
        """Equal for terms that differ only in their inputs and `constants`."""
        numbers = {part: k for k, part in enumerate(reachable([self.expression]))}
        parts = [(p.operator, p.payload, *(numbers[operand] for operand in p.operands)) for p in numbers]
        return self.input_count, *parts

    def constant_values(self) -> list[Affine]:
        return [Affine(None, constant) for constant in self.constants]

    def _make(self, node: Node, operands: list[Expression]) -> Expression:
        graph = self._graph
        if node.operation == CONSTANT:
            return self._multiple(node.payload)
        if node.operation == LINEAR:
            coefficients, constant = node.payload
            terms = [self._multiple(*pair) for pair in zip(coefficients, operands, strict=True)]
            return graph.sum(terms if constant == 0 else [*terms, self._multiple(constant)])
        if node.operation in (PRODUCT, QUOTIENT, POWER):
            join = {PRODUCT: graph.product, QUOTIENT: graph.quotient, POWER: graph.power}[node.operation]
            return join(operands[0], operands[1])
        if node.payload == -1:
            return graph.quotient(graph.number(1), operands[0])
        if isinstance(node.payload, Fraction):
            return graph.power(operands[0], graph.number(node.payload))
        return graph.call(node.payload, operands)

    def _multiple(self, factor: Scalar, operand: Expression | None = None) -> Expression:
        if sign_of(factor) < 0:
            return self._graph.negate(self._multiple(-factor, operand))
        if operand is None:
            return self._number(factor)
        if operand.operator is Operator.QUOTIENT and operand.operands[0] is self._graph.number(1):
            return self._graph.quotient(self._number(factor), operand.operands[1])
        return operand if factor == 1 else self._graph.product(self._number(factor), operand)

    def _number(self, value: Scalar) -> Expression:
        if isinstance(value, Fraction):
            if max(value.numerator, value.denominator) <= _LARGEST_KEPT:
                return self._graph.number(value)
            if value in self._exact:
                return self._exact[value]
        symbol = self._graph.variable(self.input_count + len(self.constants))
        self.constants.append(value)
        # Equal enclosures may stand for different numbers.
        if isinstance(value, Fraction):
            self._exact[value] = symbol
        return symbol
