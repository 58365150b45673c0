"""How far a model's values move when its variables or its data do, to first order and in floats."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from ddlang.errors import ModelError
from ddlang.functions import calls
from ddlang.functions.facts import Function
from ddlang.limits.deadline import stop_if_late
from ddlang.model import digits, enclosure
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.table_values import TableSum
from ddlang.model.values import Values

INF = math.inf
Sizes = dict[Expression, float]

_STEP = 1e-7
_MOST_FACTORS = 20
#: The share by which a slope may be off, and by how many Newton steps a root of high multiplicity may be.
_SLOPE_ERROR, _NEWTON_MARGIN = 1e-5, 1e3
#: A change by more than this many times the move that caused it is a jump or a pole, unless it is slight.
_STEEP, _SLIGHT = 1e3, 1e-3
#: An enum's members are slow to look up.
_CALL, _POWER, _QUOTIENT = Operator.CALL, Operator.POWER, Operator.QUOTIENT


def _is_smooth(function: Function) -> bool:
    return bool(function.derivative_formula) and not function.has_holes


def is_delicate(node: Expression) -> bool:
    """Whether the operation has a pole, a jump or an edge of its domain anywhere."""
    if node.operator is _POWER:
        exponent = node.operands[1].payload
        return not (isinstance(exponent, Fraction) and exponent.denominator == 1 and exponent >= 0)
    if node.operator is _CALL:
        function = node.payload
        return not (_is_smooth(function) and all(map(function.is_defined_at, ([-1e300], [1e300]))))
    return node.operator is _QUOTIENT


def _is_call(node: Expression, name: str) -> bool:
    return node.operator is _CALL and node.payload.built_in and node.payload.name == name


def harmless_signs(order: Sequence[Expression], roots: Sequence[Expression]) -> set[Expression]:
    """Those that only multiply what is 0 at their jump, as in sign(x)*abs(x)^2."""
    signs = {node for node in order if _is_call(node, "sign")}
    # For each expression: the signs that make it jump, and the expressions that make it 0.
    jumps: dict[Expression, set[Expression]] = {}
    zeros: dict[Expression, set[Expression]] = {}
    for node in order if signs else ():
        inner, factors = (
            set[Expression]().union(*(jumps[operand] for operand in node.operands)),
            node.operands,
        )
        if node.operator not in (Operator.PRODUCT, Operator.NEGATE):
            signs, inner = signs - inner if inner else signs, {node} if _is_call(node, "sign") else set()
            exponent = node.operands[1].payload if node.operator is Operator.POWER else None
            is_rising = isinstance(exponent, Fraction) and exponent > 0
            factors = node.operands[:1] if is_rising or _is_call(node, "abs") else ()
        zeros[node] = {node}.union(
            *(zeros[factor] for factor in factors if len(zeros[factor]) < _MOST_FACTORS)
        )
        jumps[node] = {sign for sign in inner if sign.operands[0] not in zeros[node]}
    return signs.difference(*(jumps[root] for root in roots)) if signs else signs


def operand_slopes(node: Expression, x: Sequence[Any], value: float) -> Sequence[Any]:
    """Of an arithmetic operation with this value at x. They are exact where x is, and raise at a pole."""
    match node.operator:
        case Operator.SUM | Operator.NEGATE:
            return [1 if node.operator is Operator.SUM else -1] * len(x)
        case Operator.PRODUCT:
            return x[::-1]
        case Operator.QUOTIENT:
            return 1 / x[1], -value / x[1]
    return (x[1] * value / x[0], value * math.log(abs(x[0]))) if x[0] else (x[1] * 0.0 ** (x[1] - 1), 0.0)


def _slope_of_call(function: Function, point: list[float], value: float, k: int) -> float:
    """Without a derivative it is the gentler of two chords, as a jump does not count. A kink's 1 does."""
    slopes = []
    for side in (-1, 1):
        step = _STEP * (abs(point[k]) or 1.0)
        moved = [*point[:k], point[k] + side * step, *point[k + 1 :]]
        try:
            if function.derivative is not None and function.built_in and len(point) == 1:
                return float(function.derivative(*point))
            if function.is_defined_at(moved):
                stop_if_late()
                slopes.append(side * (calls.value_at(function, moved) - value) / step)
        except (ArithmeticError, ValueError, ModelError):
            continue
    return max([min(slopes, key=abs, default=0.0), *(one for one in slopes if abs(one) < 1.01)], key=abs)


class Sensitivity:
    """`order` has operands first, and only the expressions in `moving` pass a change on."""

    def __init__(
        self, order: Sequence[Expression], values: Values, floats: Sizes, moving: set[Expression]
    ) -> None:
        self._values, self.floats = values, floats
        self._links: list[tuple[Expression, Expression, float, float]] = []
        add, signs, product = self._links.append, {Operator.SUM: 1.0, Operator.NEGATE: -1.0}, Operator.PRODUCT
        for node in filter(moving.__contains__, order):
            operands = node.operands
            if sign := signs.get(node.operator):
                for operand in operands:
                    if operand in moving:
                        add((node, operand, 1.0, sign))
                continue
            for k, operand in enumerate(operands):
                if operand in moving:
                    slope = floats[operands[1 - k]] if node.operator is product else self._slope(node, k)
                    if (size := abs(slope)) > 0:
                        add((node, operand, size, slope))

    def _slope(self, node: Expression, k: int) -> float:
        point, value = [self.floats[operand] for operand in node.operands], self.floats[node]
        if node.operator is Operator.CALL:
            return 0.0 if node.payload.is_stepwise else _slope_of_call(node.payload, point, value, k)
        if node.operator is Operator.POWER and not point[0]:
            return 0.0
        is_pole = node.operator is Operator.QUOTIENT and not point[1]
        return INF if is_pole else float(operand_slopes(node, point, value)[k])

    def forward(self, changes: Mapping[Expression, float]) -> Sizes:
        """The most that each expression changes, if these do by so much."""
        sizes = dict(changes)
        for node, operand, slope, _ in self._links:
            if size := sizes.get(operand):
                sizes[node] = sizes.get(node, 0.0) + slope * size
        return sizes

    def backward(self, changes: Mapping[Expression, float]) -> Sizes:
        """The most that each expression must move, to change one of these by so much on its own."""
        sizes = dict(changes)
        for node, operand, slope, _ in reversed(self._links):
            if size := sizes.get(node):
                sizes[operand] = max(sizes.get(operand, 0.0), size / slope)
        return sizes

    def newton_moves(self, left: Expression, right: Expression, miss: float) -> Sizes:
        """As `backward` for one row, but by an expression's whole slope where its parts do not cancel.

        A divisor cannot make a quotient 0, but a variable that is also in the dividend can.
        """
        moves, wholes, totals = {left: miss, right: miss}, {left: 1.0, right: -1.0}, {left: 1.0, right: 1.0}
        for node in reversed(reachable([left, right])):
            if node in moves and (sure := abs(wholes[node]) - _SLOPE_ERROR * totals[node]) > 0:
                moves[node] = min(moves[node], _NEWTON_MARGIN * miss / sure)
            for operand, size, slope in self._links_of.get(node, ()) if node in moves else ():
                moves[operand] = max(moves.get(operand, 0.0), moves[node] / size)
                wholes[operand] = wholes.get(operand, 0.0) + slope * wholes[node]
                totals[operand] = totals.get(operand, 0.0) + size * totals[node]
        return moves

    @functools.cached_property
    def _links_of(self) -> dict[Expression, list[tuple[Expression, float, float]]]:
        links = itertools.groupby(self._links, lambda link: link[0])
        return {node: [link[1:] for link in own] for node, own in links}

    def is_crossed(self, node: Expression, reach: Sizes, with_closed_edges: bool) -> list[Expression]:
        """The operands that could pass a pole, a jump or an edge of the domain within their reach."""
        reaches = [reach.get(operand, 0.0) for operand in node.operands]
        if not any(reaches) or self._is_steady(node, reaches):
            return []
        return [
            operand
            for k, operand in enumerate(node.operands)
            if reaches[k] and self._is_crossed(node, k, reaches[k], with_closed_edges)
        ]

    def _is_steady(self, node: Expression, reaches: list[float]) -> bool:
        """For a sum over a table, one pass tells that no argument makes it jump."""
        if not isinstance(node.payload, TableSum):
            return False
        point = [self.floats[operand] for operand in node.operands]
        return node.payload.spread(point, reaches) <= _SLIGHT * abs(self.floats[node])

    def _is_crossed(self, node: Expression, k: int, reach: float, with_closed_edges: bool) -> bool:
        point = [self.floats[operand] for operand in node.operands]
        if node.operator is Operator.QUOTIENT:
            return k == 1 and abs(point[1]) <= reach
        if node.operator is Operator.POWER:
            is_open = with_closed_edges or point[1] <= 0
            return (
                point[0] <= 0 and (point[0] < 0 or abs(point[1]) <= reach)
                if k
                else abs(point[0]) <= reach and is_open
            )
        function = node.payload
        facts = function.argument(k)
        for end, is_open in ((facts.lower, facts.lower_open), (facts.upper, facts.upper_open)):
            if math.isfinite(end) and abs(point[k] - end) <= reach:
                return is_open or with_closed_edges
        return not _is_smooth(function) and self._jumps(node, k, min(reach, 1e300))

    def _jumps(self, node: Expression, k: int, reach: float) -> bool:
        point = [enclosure.middle(self._values[operand]) for operand in node.operands]
        for side in (-1, 1):
            moved = [*point[:k], digits.subtract(point[k], -side * Fraction(reach)), *point[k + 1 :]]
            try:
                change = digits.to_float(digits.call(node.payload, moved)) - self.floats[node]
            except (ArithmeticError, ValueError):
                return True
            is_step = node.payload.is_stepwise and change
            if is_step or abs(change) > _STEEP * reach + _SLIGHT * abs(self.floats[node]):
                return True
        return False
