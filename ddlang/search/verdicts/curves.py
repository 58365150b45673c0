"""A model along a curve: whether it stays feasible in the end, while its objective improves without limit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import mpmath
import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.lowering import formula_of
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import ONE, ends, float_above, float_below
from ddlang.compiler.presolve.elimination import Definition
from ddlang.functions import catalog
from ddlang.functions.facts import Curvature, Function, Piece
from ddlang.model import digits, enclosure
from ddlang.model.check import PointCheck
from ddlang.model.enclosure import Enclosure, Span
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.search.verdicts.growth import (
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


def toward_end(piece: Piece, side: int) -> Growth:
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
    value = toward_end(piece, side)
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


class Curve:
    """`moves` has the variables that leave `anchor`, and `pins` the expressions that are steered instead.

    Each of the `definitions` keeps its row by moving its variable, where the row has anything that moves.
    """

    def __init__(
        self,
        problem: Problem,
        definitions: Sequence[Definition],
        anchor: Sequence[float],
        moves: Mapping[int, Along],
        pins: Mapping[Expression, Growth] | None = None,
    ) -> None:
        self._problem, self._pins = problem, pins or {}
        self._point: dict[int, Along] = {k: Fraction(x) for k, x in enumerate(anchor)} | dict(moves)
        self._is_whole = any(problem.variables[k].integer for k in moves)
        self._step: tuple[float, Fraction] | None = None
        self._kept_rows: set[int] = set()
        self._moved = set(moves)
        #: What is missing could not be bounded.
        self.values: dict[Expression, Along] = {}
        for definition in definitions:
            self._define(definition, anchor)
        self._evaluate(problem.expressions(), self.values, self._point)

    def _define(self, definition: Definition, anchor: Sequence[float]) -> None:
        number, index = definition.row.row, definition.variable.payload
        assert number is not None
        row, own = self._problem.rows[number], dict(self.values)
        order = reachable([row.left, row.right])
        if self._moved.isdisjoint(n.payload for n in order if n.operator is Operator.VARIABLE):
            return
        self._point[index] = Fraction(anchor[index])
        self._evaluate(order, own, self._point)
        least, most = ends(definition.row.body.terms[definition.variable])
        factor = Growth.of(least) if least == most else between(float_below(least), float_above(most))
        try:
            residual = as_growth(own[row.left]) - as_growth(own[row.right])
            self._point[index] = _settled(Growth.of(Fraction(anchor[index])) - residual * factor.reciprocal())
        except (KeyError, ArithmeticError):
            return
        self._kept_rows.add(number)
        self._moved.add(index)

    def _evaluate(
        self, roots: Sequence[Expression], values: dict[Expression, Along], point: Mapping[int, Along]
    ) -> None:
        for node in reachable(roots):
            try:
                operands, pin = [values[operand] for operand in node.operands], self._pins.get(node)
                if pin is not None and not pin.is_exact:
                    values[node] = pin
                    continue
                # What is steered through 0 must be bounded all the same, which shows that it is continuous.
                value = (
                    point[node.payload] if node.operator is Operator.VARIABLE else self._apply(node, operands)
                )
                values[node] = pin or value
            except (KeyError, ArithmeticError, ValueError):
                continue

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
            self._evaluate([formula], values, dict(enumerate(map(_settled, arguments))))
            return as_growth(values[formula])
        ranges = [(_outer_limit(u.ends[0], -1), _outer_limit(u.ends[1], 1)) for u in arguments]
        if len(arguments) == 1 and (value := self._at_an_end(function, arguments[0], *ranges[0])):
            return value
        value = _range_on(function, ranges)
        is_steady = value.high.limit - value.low.limit <= min(0.5, 1e-3 * (1 + abs(value.low.limit)))
        if self._pins and not (is_steady and function.built_in):
            raise Unproven
        return value

    def _at_an_end(self, function: Function, u: Growth, lower: float, upper: float) -> Growth | None:
        """The values, if u tends to infinity or to an open end of a piece."""
        if function.period is not None:
            return self._in_phase(function, u)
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
                return toward_end(piece, -rest.sign)
        return None

    def _in_phase(self, function: Function, u: Growth) -> Growth | None:
        """t may go in steps of any one length, and so of whole periods."""
        if self._is_whole or not u.is_exact or not u.exact.keys() <= {0, 1} or function.period is None:
            return None
        period, slope = self._step = self._step or (function.period, u.exact[ONE])
        if period != function.period or (u.exact[ONE] / slope).denominator > 1:
            return None
        start = u.exact.get(Fraction(0), Fraction(0))
        return _range_on(function, [(float_below(start), float_above(start))])

    def is_endless(self, at_anchor: PointCheck, free_of_bounds: int | None = None) -> bool:
        """A row that stays as it is at the anchor holds as well as it does there."""
        problem, values = self._problem, self.values
        if problem.objective is None or not all(root in values for root in problem.expressions()):
            return False
        objective = as_growth(values[problem.objective])
        if (-objective if problem.maximize else objective).ends[1].limit > -INF:
            return False
        for number, (row, found) in enumerate(zip(problem.rows, at_anchor.rows, strict=True)):
            if number not in self._kept_rows and found.largest < INF:
                difference = _difference(values[row.left], values[row.right])
                is_same = (
                    not isinstance(difference, Growth) and enclosure.to_float(difference) == found.residual
                )
                if not (
                    (is_same and not (found.miss and at_anchor.is_coarse)) or _holds(difference, row.relation)
                ):
                    return False
        for index in self._moved - {free_of_bounds}:
            variable = problem.variables[index]
            x = values.get(problem.graph.variable(index), self._point[index])
            for bound, relation in ((variable.lower, ">="), (variable.upper, "<=")):
                if bound and not _holds(
                    _difference(x, enclosure.enclose(reachable([bound]), [], [])[0][bound]), relation
                ):
                    return False
        return True


def _settled(value: Growth) -> Along:
    return value if value.constant is None else value.constant


def _outer_limit(rate: Rate, side: int) -> float:
    """A number that the rate stays within, on one side. A rate that diverges gives its limit."""
    return side * _NEAR if rate.order < STEADY and side * rate.factor > 0 else rate.limit


def _difference(left: Along, right: Along) -> Along:
    if isinstance(left, Growth) or isinstance(right, Growth):
        return _settled(as_growth(left) - as_growth(right))
    return enclosure.subtract(left, right)


def _holds(difference: Along, relation: str) -> bool:
    low, high = as_growth(difference).ends
    return (relation == "<=" or low.factor >= 0) and (relation == ">=" or high.factor <= 0)
