"""What expressions do in the end, as their variables follow a curve toward infinity or a pole."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import mpmath
import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.calculus.growth import (
    EXPONENTIAL,
    FASTEST,
    LOGARITHMIC,
    SLOWEST,
    STEADY,
    Growth,
    Rate,
    Unproven,
    between,
)
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.lowering import formula_of
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import ONE
from ddlang.functions import catalog
from ddlang.functions.facts import Curvature, Function, Piece
from ddlang.model import digits, enclosure
from ddlang.model.enclosure import Enclosure, Span
from ddlang.model.graph import Expression, Operator, reachable

INF = math.inf
#: What does not move keeps its enclosure.
Along = Enclosure | Growth
_DIVERGING = Growth({}, Rate(1.0, SLOWEST), Rate(1.0, FASTEST))
_NEAR = 1e-12


def as_growth(value: Along) -> Growth:
    if not isinstance(value, Span):
        return value if isinstance(value, Growth) else Growth.of(value)
    lower, upper = (float(mpmath.mp.make_mpf(end)) for end in value)
    return between(math.nextafter(lower, -INF), math.nextafter(upper, INF))


def _toward_end(piece: Piece, side: int) -> Growth:
    """The values as the argument nears the piece's lower (-1) or upper (1) end, which has a limit."""
    limit = piece.upper_limit if side > 0 else piece.lower_limit
    if limit is None or math.isnan(limit):
        raise Unproven
    if math.isinf(limit):
        return _DIVERGING if limit > 0 else -_DIVERGING
    return between(limit - _NEAR * (1 + abs(limit)), limit + _NEAR * (1 + abs(limit)))


def _logarithm(u: Growth) -> Growth:
    """For u that tends to infinity."""
    low, high = u.ends
    least = float(low.order[2]) if low.order[:2] == STEADY[:2] else 1.0
    most = Rate(float(high.order[2]) + _NEAR, LOGARITHMIC) if high.order[:2] == STEADY[:2] else high
    return Growth({}, Rate(least, LOGARITHMIC).nudged(-1) if least > 0 else _DIVERGING.low, most.nudged(1))


def _far_out(function: Function, u: Growth, side: int) -> Growth:
    piece, (low, high) = function.pieces[-1 if side > 0 else 0], (u if side > 0 else -u).ends
    if math.isfinite(piece.upper if side > 0 else piece.lower):
        raise Unproven
    if function.built_in and function.name == "log":
        return _logarithm(u)
    if function.built_in and function.name == "exp":
        is_quick = low.order[:3] > STEADY[:3]
        large = Growth({}, Rate(1.0, EXPONENTIAL if is_quick else SLOWEST), _DIVERGING.high)
        return large if side > 0 else large.reciprocal()
    if piece.curvature == Curvature.LINEAR and function.exact is not None:
        x = Fraction(
            side * (1 + abs(end)) if math.isfinite(end := piece.lower if side > 0 else piece.upper) else 0
        )
        near, far = (digits.call(function, [x + step]) for step in (0, side))
        if isinstance(near, Fraction) and isinstance(far, Fraction):
            return Growth.of(near) + (u - Growth.of(x)) * Growth.of(side * (far - near))
    if (piece.upper_limit if side > 0 else piece.lower_limit) is None:
        return between(*function.value_range)
    value = _toward_end(piece, side)
    sign, slowest = value.sign, _DIVERGING.low
    if abs(value.low.limit) == INF and sign * piece.curvature in (Curvature.CONVEX, Curvature.CONCAVE):
        # A convex function that diverges keeps up with its argument, and a concave one does not outrun it.
        is_convex = sign * piece.curvature == Curvature.CONVEX
        size = (
            Growth({}, low.times(slowest.raised(-ONE, -1), -1), _DIVERGING.high)
            if is_convex
            else Growth({}, slowest, high.times(slowest, 1))
        )
        return size if sign > 0 else -size
    return value


def _range_on(function: Function, ranges: Sequence[tuple[float, float]]) -> Growth:
    circuit = Circuit()
    inputs = [circuit.variable(k) for k in range(len(ranges))]
    bounder = Bounder(inputs, [circuit.node_of(circuit.call(function, [Affine.of(one) for one in inputs]))])
    if (box := bounder.box_over(np.array(ranges))) is None or not bounder.was_defined[-1]:
        raise Unproven
    return between(*box[-1].tolist())


class Asymptotics:
    def evaluate(
        self, roots: Sequence[Expression], values: dict[Expression, Along], point: Mapping[int, Along]
    ) -> None:
        """What cannot be bounded is left out of `values`."""
        for node in reachable(roots):
            with contextlib.suppress(KeyError, ArithmeticError, ValueError):
                operands = [values[operand] for operand in node.operands]
                is_variable = node.operator is Operator.VARIABLE
                values[node] = point[node.payload] if is_variable else self._apply(node, operands)

    def _apply(self, node: Expression, operands: list[Along]) -> Along:
        if len(still := [one for one in operands if not isinstance(one, Growth)]) == len(operands):
            return enclosure.apply(node, still)
        growths = [as_growth(operand) for operand in operands]
        match node.operator:
            case Operator.SUM:
                value = sum(growths, Growth())
            case Operator.NEGATE:
                value = -growths[0]
            case Operator.PRODUCT:
                value = growths[0] * growths[1]
            case Operator.QUOTIENT:
                value = growths[0] * growths[1].reciprocal()
            case Operator.POWER if isinstance(operands[1], Fraction):
                value = growths[0].raised(operands[1])
            case Operator.POWER:
                log, exp = (catalog.standard_functions()[name] for name in ("log", "exp"))
                value = self._call(exp, [growths[1] * self._call(log, growths[:1])])
            case _:
                value = self._call(node.payload, growths)
        return _settled(value)

    def _call(self, function: Function, arguments: list[Growth]) -> Growth:
        if function.formula is not None and function.period is None:
            formula, values = formula_of(function, len(arguments)), dict[Expression, Along]()
            self.evaluate([formula], values, dict(enumerate(map(_settled, arguments))))
            return as_growth(values[formula])
        ranges = [(_outer_limit(u.ends[0], -1), _outer_limit(u.ends[1], 1)) for u in arguments]
        if len(arguments) == 1 and (value := self._at_an_end(function, arguments[0], *ranges[0])):
            return value
        return _range_on(function, ranges)

    def _at_an_end(self, function: Function, u: Growth, lower: float, upper: float) -> Growth | None:
        """The values, if u tends to infinity or to an open end of a piece."""
        if function.period is not None:
            return None
        if lower == upper and math.isinf(lower):
            return _far_out(function, u, 1 if lower > 0 else -1)
        end = u.exact.get(Fraction(0), Fraction(0))
        rest = u - Growth.of(end)
        if not rest.sign or any(rate.limit for rate in rest.ends):
            return None
        if function.built_in and function.name == "log" and not end and rest.sign > 0:
            return -_logarithm(rest.reciprocal())
        for piece in function.pieces:
            place, limit = (
                (piece.lower, piece.lower_limit) if rest.sign > 0 else (piece.upper, piece.upper_limit)
            )
            if place == end and limit is not None:
                return _toward_end(piece, -rest.sign)
        return None


def _settled(value: Growth) -> Along:
    return value if value.constant is None else value.constant


def _outer_limit(rate: Rate, side: int) -> float:
    """A number that the rate stays within, on one side. A rate that diverges gives its limit."""
    return side * _NEAR if rate.order < STEADY and side * rate.factor > 0 else rate.limit
