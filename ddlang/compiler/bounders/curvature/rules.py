"""Composition rules for power convexity, after Borell, and Brascamp and Lieb.

A node f >= 0 is convex of index p if f^p/p is convex in its inputs, where log(f) stands in for p = 0, and
likewise concave. Index 1 is plain convexity. A lower index says more of a convex node, and a higher one of
a concave node. Where no rule says anything of an operand, it becomes an input.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import as_power
from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, ends, sign_of
from ddlang.numerics.tape import CALL, CONCAVE, CONVEX, LINEAR, PRODUCT, QUOTIENT, UNARY

SIDES = (CONVEX, CONCAVE)
_MOST_INPUTS = 100
#: The built-in functions whose logarithms bend this way on the whole line.
_LOGARITHMIC = {CONVEX: ("exp", "cosh"), CONCAVE: ("exp", "sigmoid", "normcdf", "normpdf", "erfc")}
_LOGARITHMS = ("log", "log2", "log10")
_NONE: frozenset[Node] = frozenset()
_HALF = Fraction(1, 2)


class Bend(NamedTuple):
    """It holds wherever the node is defined and the inputs in `positive` are at least 0."""

    power: Fraction
    inputs: frozenset[Node]
    positive: frozenset[Node] = _NONE
    #: The nodes between the inputs and this one.
    inner: frozenset[Node] = _NONE
    #: It follows from the plain curvature of the operands and of the operation, as envelopes use it.
    is_plain: bool = False

    def is_at_least(self, side: int, power: Fraction = ONE) -> bool:
        return self.power is power or (self.power <= power if side == CONVEX else self.power >= power)


def _joined(power: Fraction, parts: list[Bend], is_plain: bool = False) -> Bend:
    inputs, positive, inner = (_NONE.union(*sets) for sets in list(zip(*parts, strict=True))[1:4])
    return Bend(power, inputs, positive, inner, is_plain)


def _is_monomial(node: Node) -> bool:
    return node.operation in (PRODUCT, QUOTIENT) or as_power(node)[0] is not node


class Rules:
    """`nodes` come operands first. An input may be asked to be at least 0 only if it `may_be_positive`."""

    def __init__(self, nodes: Iterable[Node], may_be_positive: Callable[[Node], bool]) -> None:
        self._may_be_positive = may_be_positive
        #: By side, the nodes that are never negative.
        self._powers: dict[int, dict[Node, Bend]] = {side: {} for side in SIDES}
        #: By side, those and the nodes of either sign, whose index is 1.
        self.bends: dict[int, dict[Node, Bend]] = {side: {} for side in SIDES}
        for node in nodes:
            for side in SIDES if node.operands else ():
                bend = self._of_any_sign(node, side)
                is_signed, bend = bend is not None, bend or self._never_negative(node, side)
                # An input that is also taken apart elsewhere would be two things at once.
                if bend and len(bend.inputs) <= _MOST_INPUTS and bend.inputs.isdisjoint(bend.inner):
                    self.bends[side][node] = bend
                    if not is_signed:
                        self._powers[side][node] = bend._replace(inner=bend.inner | {node})

    def _operand(self, node: Node, side: int) -> Bend | None:
        """Its own bend, unless it says less than being an input does. A monomial is always taken apart."""
        own = self._powers[side].get(node)
        if own and (_is_monomial(node) or not own.is_at_least(-side)):
            return own
        alone = frozenset([node])
        return Bend(ONE, alone, alone) if self._may_be_positive(node) else None

    def _of_any_sign(self, node: Node, side: int) -> Bend | None:
        if node.operation == CALL and node.payload.curvature:
            is_bent = (node.payload.curvature == CONCAVE) == (side == CONCAVE)
            return Bend(ONE, frozenset(node.operands)) if is_bent else None
        if node.operation == UNARY and any(map(node.calls, _LOGARITHMS)):
            inner = self._powers[side].get(node.operands[0])
            if inner and inner.is_at_least(side, ZERO):
                return inner._replace(power=ONE, is_plain=side == CONCAVE and inner.is_at_least(side))
        return None

    def _never_negative(self, node: Node, side: int) -> Bend | None:
        if node.operation == LINEAR:
            return self._sum(node, side)
        if node.operation in (PRODUCT, QUOTIENT):
            first, second = node.operands
            factor = self._operand(second, side) if node.operation == PRODUCT else None
            other = self._power(second, MINUS_ONE, side) if node.operation == QUOTIENT else factor
            return self._product(self._operand(first, side), other, side)
        base, exponent = as_power(node)
        if base is not node:
            return self._power(base, exponent, side)
        if node.operation == UNARY and any(map(node.calls, _LOGARITHMIC[side])):
            return Bend(ZERO, frozenset(node.operands), is_plain=True)
        return None

    def _power(self, base: Node, exponent: Fraction, side: int) -> Bend | None:
        top, bottom = exponent.as_integer_ratio()
        way = side if top > 0 else -side
        inner = self._operand(base, way)
        if side == CONVEX and top > 0 and bottom == 1 and top % 2 == 0 and not (inner and inner.inner):
            inner = Bend(ONE, frozenset([base]))
        if inner is None:
            return None
        is_plain = inner.is_at_least(way) and (side == CONCAVE) == (0 < top < bottom)
        above, below = inner.power.as_integer_ratio()
        return Bend(Fraction(above * bottom, below * top), *inner[1:4], is_plain)

    @staticmethod
    def _product(first: Bend | None, second: Bend | None, side: int) -> Bend | None:
        """Hölder's inequality: the reciprocals of the indices add up."""
        if first is None or second is None:
            return None
        p, q = first.power, second.power
        if p is ONE is q:
            return _joined(_HALF, [first, second]) if side == CONCAVE else None
        if p == q == 0:
            return _joined(ZERO, [first, second])
        return _joined(p * q / (p + q), [first, second]) if side * (p + q) < 0 else None

    def _sum(self, node: Node, side: int) -> Bend | None:
        """Minkowski's inequality: the sum is as good as its worst term, if that is better than plain."""
        known, (coefficients, constant) = self._powers[side], node.payload
        if not all(operand in known for operand in node.operands):
            return None
        parts = [known[operand] for operand in node.operands]
        power = (max if side == CONVEX else min)(part.power for part in parts)
        is_positive = ends(constant)[0] >= 0 and all(sign_of(c) > 0 for c in coefficients)
        return _joined(power, parts, True) if is_positive and side * (1 - power) > 0 else None
