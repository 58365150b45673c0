"""Bound free variables by orders of growth, where intervals give inf - inf on every far box.

Suppose that the largest of them has the size T, beyond some radius. Ranges whose ends are powers of T are
passed up and down the tape, from its limits and the cutoff. If that always ends in a contradiction, none of
them passes the radius. So x^3 + y^4 <= 1 and x^2 <= y give y = O(T^(3/4)), x = O(T^(3/8)), and neither is T.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.calculus.orders import (
    NO_CAP,
    UNIT,
    ZERO_CAP,
    Beyond,
    Cap,
    Span,
    constant_span,
    inverse,
    raised,
    tighter,
)
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.ir.scalars import Scalar, float_above, float_below
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import LINEAR, PRODUCT, QUOTIENT, SAME, UNARY
from ddlang.tuning import prices

NAME = "orders of growth"
#: Each is tried only if the one before it holds.
_RADII = 1e9, 1e6, 1e4, 1e2
_MOST_ROUNDS = 8
#: Variables times operands. One case of a larger model would take longer than an engine's turn.
_LARGEST = 5000
#: An exponent with more digits may have been rounded.
_LONGEST_EXPONENT = 1000
#: The work of one operand in one pass.
_STEP = 8 * prices.FRACTION


def _span_of(number: Scalar) -> Span:
    return constant_span(float_below(number), float_above(number))


def _exponent_of(node: Node) -> Fraction | None:
    exponent = node.payload if node.operation == UNARY else None
    is_plain = type(exponent) is Fraction and max(map(abs, exponent.as_integer_ratio())) <= _LONGEST_EXPONENT
    return exponent if is_plain else None


class _FarRegion:
    """The points of a box at which one variable is T or -T, and none of the others is larger."""

    def __init__(self, bounder: Bounder, box: Matrix, radius: float) -> None:
        self._bounder, self._beyond = bounder, Beyond(radius)
        self._spans = [constant_span(lower, upper) for lower, upper in box.tolist()]
        self._has_moved = self.is_empty = False

    def restrict(self, index: int, span: Span) -> None:
        old = self._spans[index]
        below, above = self._spans[index] = tighter(old[0], span[0]), tighter(old[1], span[1])
        self.is_empty |= any(
            self._beyond.plus(*pair).factor < 0 for pair in ((old[0], span[1]), (span[0], old[1]), span)
        )
        self._has_moved |= (below, above) != old

    def propagate(self) -> int:
        """It returns the number of passes."""
        inner = range(self._bounder.count, len(self._spans))
        for passes in range(2 * _MOST_ROUNDS):
            if passes % 2 == 0:
                self._has_moved = False
            for index in reversed(inner) if passes % 2 else inner:
                node, places = self._bounder.nodes[index], self._bounder.operands_of(index)
                spans = [self._spans[place] for place in places]
                if passes % 2:
                    for place, span in zip(
                        places, self._operands(node, self._spans[index], spans), strict=False
                    ):
                        self.restrict(place, span)
                else:
                    for span in self._values(node, spans):
                        self.restrict(index, span)
            if self.is_empty or (passes % 2 and not self._has_moved):
                break
        return passes + 1

    def _add(self, first: Span, second: Span) -> Span:
        return self._beyond.plus(first[0], second[0]), self._beyond.plus(first[1], second[1])

    def _partial_sums(self, node: Node, spans: list[Span]) -> tuple[list[Span], list[Span]]:
        """Of a sum's constant and terms, and the terms themselves."""
        weights, constant = node.payload
        terms = [self._beyond.product(_span_of(c), span) for c, span in zip(weights, spans, strict=True)]
        return list(accumulate(terms, self._add, initial=_span_of(constant))), terms

    def _values(self, node: Node, spans: list[Span]) -> Iterator[Span]:
        """What is known of a node from its operands. Any other function keeps its range in the box."""
        beyond = self._beyond
        if node.operation == LINEAR:
            yield self._partial_sums(node, spans)[0][-1]
        elif node.operation == SAME:
            yield from spans
        elif node.operation in (PRODUCT, QUOTIENT):
            yield beyond.product(*spans) if node.operation == PRODUCT else beyond.quotient(*spans)
        elif exponent := _exponent_of(node):
            below, above = beyond.size(spans[0]) if exponent % 2 == 0 else spans[0]
            power = raised(below, abs(exponent)), raised(above, abs(exponent))
            yield power if exponent > 0 else inverse(power)
        elif node.calls("abs"):
            yield beyond.size(spans[0])
        elif node.calls("log"):
            yield beyond.logarithm(inverse(spans[0])[1]), beyond.logarithm(spans[0][1])

    def _operands(self, node: Node, value: Span, spans: list[Span]) -> Iterator[Span]:
        """What is known of each operand from the node."""
        beyond = self._beyond
        if node.operation == LINEAR:
            before, terms = self._partial_sums(node, spans)
            after = list(accumulate(reversed(terms), self._add, initial=(ZERO_CAP, ZERO_CAP)))[-2::-1]
            for weight, *others in zip(node.payload[0], before, after, strict=False):
                yield beyond.quotient(self._add(value, self._add(*others)[::-1]), _span_of(weight))
        elif node.operation == SAME:
            yield from [value] * len(spans)
        elif node.operation == PRODUCT:
            yield from (beyond.quotient(value, other) for other in reversed(spans))
        elif node.operation == QUOTIENT:
            yield beyond.product(value, spans[1])
            yield beyond.quotient(spans[0], value)
        elif exponent := _exponent_of(node):
            below, above = value if exponent > 0 else inverse(value)
            root = raised(below, 1 / abs(exponent)), raised(above, 1 / abs(exponent))
            yield beyond.of_size(root, spans[0]) if exponent % 2 == 0 else root
        elif node.calls("abs"):
            yield beyond.of_size(value, spans[0])
        elif node.calls("exp"):
            yield NO_CAP, beyond.logarithm(value[1])


def bound_free_variables(bounder: Bounder, box: Matrix, clock: Clock) -> bool:
    """Give finite ranges to all the variables under nonlinear operations, or to none."""
    curved = set(nodes_under(node for node in bounder.nodes if node.operands and node.operation != LINEAR))
    free = [j for j in range(bounder.count) if bounder.nodes[j] in curved and np.isinf(box[j]).any()]
    if not free or len(free) * len(bounder.tape.operands) > _LARGEST:
        return False

    def is_refuted(leader: int, side: int, radius: float) -> bool:
        region, size = _FarRegion(bounder, box, radius), Cap(1.0, UNIT)
        for j in free:
            region.restrict(j, (size, size))
        region.restrict(leader, (Cap(-1.0, UNIT), size) if side else (size, Cap(-1.0, UNIT)))
        if not region.is_empty:
            clock.charge(_STEP * len(bounder.tape.operands) * region.propagate())
        return region.is_empty

    proven = math.inf
    for radius in _RADII:
        if not all(not clock.is_up and is_refuted(j, side, radius) for j in free for side in range(2)):
            break
        proven = radius
    box[free, 0], box[free, 1] = np.maximum(box[free, 0], -proven), np.minimum(box[free, 1], proven)
    return proven < math.inf
