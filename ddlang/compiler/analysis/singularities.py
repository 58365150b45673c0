"""Bound a term in one variable where intervals cannot: at 0/0, beside poles and jumps, and at infinity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ddlang.compiler.analysis.asymptotics import Along, Asymptotics, as_growth
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.symbolic import SymbolicSlopes
from ddlang.compiler.calculus.derivatives import as_ratio, derivative
from ddlang.compiler.calculus.growth import Growth, between
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, ZERO, float_above, float_below
from ddlang.compiler.ir.sums import opened
from ddlang.model.exact import working_precision
from ddlang.model.graph import Expression
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import INF
from ddlang.numerics.tabulated import ABOVE, BELOW, GREATEST, LEAST, LEFT, RIGHT, SLOPE
from ddlang.numerics.tape import VARIABLE

_HIGHEST_ORDER = 4
_MOST_JUMPS = 40
_MOST_NODES = 400
#: The distances from a point, or the reciprocals of those from 0, within which a direction is sought.
_REACHES = (1e3, 10.0, 1.0, 0.1, 1e-2, 1e-4, 1e-7, 1e-12, 1e-20, 1e-40, 1e-100)
#: The built-in step functions jump only at multiples of this.
_HALF = Fraction(1, 2)


def _is_step(node: Node) -> bool:
    return (
        len(node.operands) == 1 and getattr(node.payload, "integer_valued", False) and node.payload.built_in
    )


def _line_of(value: Affine) -> tuple[Fraction, Fraction] | None:
    """The slope and the constant, if it is exactly linear in a variable."""
    node, slope = value.only_term or (None, None)
    is_exact = isinstance(slope, Fraction) and isinstance(value.constant, Fraction)
    return (slope, value.constant) if node and node.operation == VARIABLE and is_exact else None  # type: ignore[return-value]


def suspect_points(term: Node, lower: float, upper: float) -> list[Fraction]:
    """Where a linear operand is 0 or 1, or takes a step function to a jump."""
    points = {ZERO}
    for node in nodes_under([term]):
        for slope, constant in filter(None, (_line_of(opened(operand)) for operand in node.operands)):
            values = [ZERO, ONE]
            if _is_step(node) and abs(slope) * (upper - lower) < _MOST_JUMPS:
                least, most = sorted(slope * Fraction(end) + constant for end in (lower, upper))
                values = [k * _HALF for k in range(math.floor(2 * least), math.ceil(2 * most) + 1)]
            points.update((value - constant) / slope for value in values)
    return sorted(x for x in points if lower <= x <= upper and abs(x) < 1e100)


class Removal:
    """L'Hopital's rule: from a common zero of order k, a ratio is among those of k-th derivatives."""

    def __init__(self, point: Fraction, slope: float, bounder: Bounder) -> None:
        self._ends, self._slope, self._bounder = (float_below(point), float_above(point)), slope, bounder
        value = bounder.values_at(np.array([float(point)]))[bounder.roots[0]] + slope * float(point)
        self.words = f"0/0 at {float(point):.6g}, where it tends to {value:.6g}"

    @classmethod
    def at(cls, term: Node, point: Fraction) -> Removal | None:
        circuit = Circuit()
        x = circuit.variable(0)
        top, bottom = as_ratio(circuit, term, Affine.of(x))
        if (found := _first_nonzero(circuit, x, point, top, bottom)) is None or not found[0]:
            return None
        plain = Bounder([x], [circuit.node_of(found[1])])
        slope = float(plain.gradients_at(np.array([float(point)]), plain.roots)[0, 0]) / (found[0] + 1)
        # Without its tangent, what is left varies only in the second order.
        top = top.minus(circuit.multiply(Affine({x: ONE}, -point), bottom).scaled(Fraction(slope)))
        if (found := _first_nonzero(circuit, x, point, top, bottom)) is None:
            return None
        rest = circuit.node_of(found[1].add(Affine(None, -point * Fraction(slope))))
        bounder, margin = Bounder([x], [rest, *circuit.guards]), 1e-9 * (1 + abs(float(point)))
        near = bounder.cells(np.array([[float(point) - margin]]), np.array([[float(point) + margin]]), False)
        # Across a kink, as in abs(x)/x, the two sides have different limits.
        return cls(point, slope, bounder) if is_settled(near.lower[0, 0], near.upper[0, 0]) else None

    def improve(self, cells: Matrix) -> None:
        hulls = np.minimum(cells[:, [LEFT]], self._ends[0]), np.maximum(cells[:, [RIGHT]], self._ends[1])
        found = self._bounder.cells(*hulls)
        lower, upper = found.lower[:, 0], found.upper[:, 0]
        is_better = found.defined & (upper - lower < cells[:, ABOVE] - cells[:, BELOW])
        cells[is_better, SLOPE], cells[is_better, BELOW] = self._slope, lower[is_better]
        cells[is_better, ABOVE] = upper[is_better]


def _first_nonzero(
    circuit: Circuit, x: Node, point: Fraction, top: Affine | None, bottom: Affine | None
) -> tuple[int, Affine] | None:
    """The first order at which the bottom's derivative is not exactly 0, and the ratio of the derivatives."""
    for order in range(_HIGHEST_ORDER + 1):
        if top is None or bottom is None or len(nodes_under([*top.terms, *bottom.terms])) > _MOST_NODES:
            break
        above, below = (Circuit().copy(part, {x: Affine(None, point)}).exact_value for part in (top, bottom))
        if below != 0:
            return order, circuit.divide(top, bottom)
        if above != 0:
            break
        top, bottom = derivative(circuit, top), derivative(circuit, bottom)
    return None


class _Side:
    """The term at point + side*v, or at side/v if there is no point, for v in (0, reach]."""

    def __init__(self, term: Node, variable: Node, point: Fraction | None, side: int) -> None:
        circuit, self.reach = Circuit(), INF
        v = circuit.variable(0)
        x = circuit.power(Affine.of(v), -ONE) if point is None else Affine.of(v)
        values = {variable: x.scaled(side * ONE).add(Affine(None, point or ZERO))}
        for node in (one for one in nodes_under([term]) if _is_step(one) or one.calls("abs")):
            line = _line_of(operand := circuit.copy(Affine.of(node.operands[0]), values))
            if line and node.calls("abs"):
                values |= {node: operand.scaled(line[0] / abs(line[0]))} if line[1] == 0 else {}
            elif line and line[1] % _HALF == 0:
                self.reach = min(self.reach, 0.49 / abs(line[0]))
                values[node] = circuit.like(node, [Affine(None, line[1] + line[0] / abs(4 * line[0]))])
        shifted = circuit.node_of(circuit.copy(Affine.of(term), values))
        self._bounder = Bounder([v], [shifted])
        self.direction, self._steady_until, self.limit = 0, 0.0, (-INF, INF)
        lower, upper = self.ranges(np.array([1e-9]))
        if not is_settled(lower[0], upper[0]) and (slopes := SymbolicSlopes.of(shifted, [v])):
            for self._steady_until in _REACHES:
                if direction := slopes.direction_beside_zero(self._steady_until):
                    self.direction, self.limit = direction, _limit(slopes)
                    break

    def ranges(self, reaches: Floats) -> tuple[Floats, Floats]:
        """Over (0, reach], for each reach."""
        ends = reaches.clip(0.0)[:, None]
        whole = self._bounder.cells(np.zeros_like(ends), ends, with_lines=False)
        lower, upper = whole.lower[:, 0], whole.upper[:, 0]
        if self.direction:
            far, is_steady = self._bounder.cells(ends, ends, with_lines=False), reaches <= self._steady_until
            is_steady &= far.lower[:, 0] <= far.upper[:, 0]
            least, most = (
                (self.limit[0], far.upper[:, 0]) if self.direction > 0 else (far.lower[:, 0], self.limit[1])
            )
            lower = np.where(is_steady, np.maximum(lower, least), lower)
            upper = np.where(is_steady, np.minimum(upper, most), upper)
        return np.where(reaches <= self.reach, lower, -INF), np.where(reaches <= self.reach, upper, INF)


def is_settled(lower: float, upper: float) -> bool:
    """Whether a range on a tiny cell is all that one could wish for."""
    size = min(abs(lower), abs(upper))
    return lower > upper or upper - lower < 1e-4 * (1e-2 + size) or (size > 1e4 and lower * upper > 0)


def _limit(slopes: SymbolicSlopes) -> tuple[float, float]:
    template, values = slopes.template, dict[Expression, Along]()
    constants = [
        c if isinstance(c, Fraction) else between(float_below(c), float_above(c)) for c in template.constants
    ]
    try:
        with working_precision():
            point: list[Along] = [Growth.of(ZERO, 1, -1), *constants]
            Asymptotics().evaluate([template.expression], values, dict(enumerate(point)))
            low, high = as_growth(values[template.expression]).ends
    except (KeyError, ArithmeticError):
        return -INF, INF
    return low.limit, high.limit


class Approach:
    """Each side of a point, or the way out to an infinite end. A direction and a limit give a range."""

    def __init__(self, term: Node, variable: Node, place: Fraction | float, sides: list[int]) -> None:
        self._point = point = place if isinstance(place, Fraction) else None
        self._sides = {side: _Side(term, variable, point, side) for side in sides}
        self._at_point = INF, -INF
        if point is not None:
            circuit = Circuit()
            value = circuit.node_of(circuit.copy(Affine.of(term), {variable: Affine(None, point)}))
            bounder = Bounder([], [value, *circuit.guards])
            if (box := bounder.box_over(np.zeros((0, 2)))) is not None:
                self._at_point = tuple(box[bounder.roots[0]])
        self.words = "; ".join(self._describe(float(place)))

    def _describe(self, place: float) -> Iterator[str]:
        for side, one in self._sides.items():
            if one.direction:
                limit = one.limit[one.direction < 0]
                goal = f" to {limit + 0.0:.6g}" if math.isclose(*one.limit, abs_tol=1e-9) else ""
                way = "" if self._point is None else " from above" if side > 0 else " from below"
                yield f"{'falls' if one.direction > 0 else 'rises'}{goal} on the way to {place:.6g}{way}"

    def improve(self, cells: Matrix) -> None:
        left, right, point = cells[:, LEFT], cells[:, RIGHT], self._point
        lower, upper = np.full(len(cells), INF), np.full(len(cells), -INF)
        if point is not None:
            has_point = (left <= float_below(point)) & (float_above(point) <= right)
            lower[has_point], upper[has_point] = self._at_point
        for side in (-1, 1):
            near, far = (left, right) if side > 0 else (-right, -left)
            if point is None:
                is_used, reaches = far >= 0, np.where(near > 0, np.nextafter(1 / near, INF), INF)
            else:
                start = float_below(side * point)
                is_used, reaches = far > start, np.nextafter(far - start, INF)
            least, most = self._sides[side].ranges(reaches) if side in self._sides else (-INF, INF)
            if point is None:
                least, most = np.where(near > 0, least, -INF), np.where(near > 0, most, INF)
            lower = np.where(is_used, np.minimum(lower, least), lower)
            upper = np.where(is_used, np.maximum(upper, most), upper)
        cells[:, LEAST], cells[:, GREATEST] = (
            np.maximum(cells[:, LEAST], lower),
            np.minimum(cells[:, GREATEST], upper),
        )
