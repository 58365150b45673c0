"""The backward sweep: a quadratic below the whole sum, in which the rows' slopes and curvatures cancel.

Each node in turn, times its adjoint, gives way to a line in its operands and perhaps a quadratic in the
box's coordinates. Only the side that the adjoint's sign asks for is bounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.numerics.sums.curves import CAUCHY, EXCESS, EXP, INF, ROUNDING, SOFTPLUS, TINY, Array, Curve
from ddlang.numerics.sums.forward import Fit, Known, above, mean_of_product
from ddlang.numerics.sums.tape import SHARED, Node, Op, Rows, over_rows

#: A quadratic may leave this multiple of a line's error, since it cancels with others and a line does not.
_WORTH_IT = 1.3
#: The least point of a box is typically at this share of a form's radius.
_TYPICAL = 0.6
_NEAR, _ENORMOUS = 0.25, 1e6
#: A tangent is as valid outside the range, and there it does not overflow.
_LARGEST_EXPONENT = 100.0
#: Where a steep tangent touches an exponential.
_STEEP = 2.5


class Line(NamedTuple):
    """adjoint*node is at least adjoint*(offset + the sum of slope*operand) - |adjoint|*drop.

    `loss` estimates by how much it may be less, for the choice of a split.
    """

    offset: Array
    slopes: tuple[Array, ...]
    drop: Array
    loss: Array

    def where(self, is_better: Array, other: Line) -> Line:
        """The other line where that is better, and this one elsewhere."""
        if is_better.all() or not is_better.any():
            return other if is_better.all() else self
        offset, drop, loss = (np.where(is_better, other[k], self[k]) for k in (0, 2, 3))
        slopes = tuple(np.where(is_better, *pair) for pair in zip(other.slopes, self.slopes, strict=True))
        return Line(offset, slopes, drop, loss)


def _times(a: Array, b: Array) -> Array:
    """An `a` of zero gives zero, whatever b is."""
    product = a * b
    return np.where(a == 0, 0.0, product) if np.isnan(product).any() else product


def _through(curve: Curve, x: Array, value: Array, slope: Array, known: Known, loss: Array) -> Line:
    drop = 2 * ROUNDING * (np.abs(value) + np.abs(slope * x)) + curve.floor * (1 + np.abs(x))
    # The slope's own error is in the adjoint's doubt, but for its floor.
    reach = known.size if curve.floor > TINY else np.minimum(known.size, 1e280)
    return Line(value - slope * x, (slope,), drop + curve.floor * reach, loss)


class Underestimate:
    """Of the last node, on each box: constant + slopes.x + t.curvature.t, with t in the forms' coordinates.

    With `anchors`, the nodes' values at a point of each box, it is the linear one that is best there.
    If it `is_steep`, an exponential without an end gets a slope that outweighs a line beside it.
    """

    def __init__(
        self,
        nodes: list[Node],
        rows: Rows,
        found: dict[Node, Known],
        shape: tuple[int, int],
        anchors: dict[Node, Array] | None = None,
        is_steep: bool = False,
    ) -> None:
        self._steep = _STEEP if is_steep else -INF
        self._found, self._anchors, self._bends = found, anchors, anchors is None
        self.constant, self.slopes = np.zeros((shape[0], 1)), np.zeros(shape)
        self.curvature = np.zeros((*shape, shape[1]))
        #: For each nonlinear node, what its line may have lost.
        self.losses: dict[Node, Array] = {}
        #: Each adjoint, and a bound on its distance from what the lines so far call for.
        self._adjoints: dict[Node, tuple[Array, Array]] = {nodes[-1]: (np.ones_like(self.constant), 0.0)}
        for node in reversed(nodes):
            if node in self._adjoints:
                self._substitute(node, self._settled(node, rows), rows)

    def least(self, lower: Array, upper: Array) -> Array:
        """Of the constant and the linear part."""
        terms = _times(self.slopes, np.where(self.slopes > 0, lower, upper))
        terms = np.concatenate([terms, self.constant], axis=1)
        return (terms - ROUNDING * np.abs(terms)).sum(axis=1)

    def _add(self, terms: Array) -> None:
        self.constant += over_rows(terms - ROUNDING * np.abs(terms)) - TINY

    def _pass(self, node: Node, adjoint: Array, slope: Array, doubt: Array = 0.0) -> None:
        part = adjoint * slope
        doubt = doubt + 2 * ROUNDING * np.abs(part)
        if node.table == SHARED and part.shape[1] > 1:
            part, doubt = over_rows(part), over_rows(doubt)
        before = self._adjoints.get(node)
        self._adjoints[node] = (part, doubt) if before is None else (before[0] + part, before[1] + doubt)

    def _settled(self, node: Node, rows: Rows) -> Array:
        """An adjoint without doubt. Where a range has one end, it leans so that the rest pushes that way."""
        (adjoint, doubt), known = self._adjoints.pop(node), self._found[node]
        if (known.size < 1e30).all():
            self._add(-(doubt + TINY) * known.size)
            return adjoint
        from_below, from_above = np.abs(known.lower), np.abs(known.upper)
        nearest = np.minimum(from_below, from_above)
        if (is_endless := nearest == INF).any() and (factors := self._affine_factors(node, rows)):
            # It has no end to lean on, but its operands may have.
            passed, doubt = np.where(is_endless, doubt, 0.0), np.where(is_endless, 0.0, doubt)
            for operand, size in factors:
                if operand is None:
                    self._add(-passed * size)
                else:
                    self._pass(operand, adjoint, 0.0 * size, above(passed * size))
        self._add(-_times(3 * doubt, nearest))
        return adjoint + np.where(from_below < from_above, -doubt, doubt) * 1.5

    def _affine_factors(self, node: Node, rows: Rows) -> list[tuple[Node | None, Array]]:
        """If it is affine, the largest size of each operand's factor, and under None that of its constant."""
        match node.op, node.operands:
            case Op.LINEAR, operands:
                numbers = [abs(float(number)) for number in (*node.payload[0], node.payload[1])]
                return list(zip([*operands, None], numbers, strict=True))
            case Op.TOTAL, (term,):
                return [(term, rows.counts[term.table])]
            case Op.PRODUCT, (data, other) if data.op is Op.DATA:
                return [(other, self._found[data].size)]
        return []

    def _substitute(self, node: Node, adjoint: Array, rows: Rows) -> None:
        operands = node.operands
        match node.op:
            case Op.COORDINATE:
                self.slopes[:, node.payload] = adjoint[:, 0]
            case Op.DATA:
                # A group's rows share their adjoint, so only their mean counts.
                datum = rows.data[node]
                self._add(adjoint * datum.mean - np.abs(adjoint) * datum.error)
            case Op.LINEAR:
                if node.payload[1]:
                    self._add(adjoint * float(node.payload[1]))
                for operand, coefficient in zip(operands, node.payload[0], strict=True):
                    self._pass(operand, adjoint, float(coefficient))
            case Op.TOTAL:
                self._pass(operands[0], adjoint, rows.counts[operands[0].table])
            case Op.PRODUCT:
                self._take(node, adjoint, self._product_line(node, adjoint))
            case Op.CURVE:
                line = self._curve_line(node, node.payload, adjoint)
                self._take(
                    node, adjoint, self._in_tails(node, adjoint, line) if node.payload is CAUCHY else line
                )
            case Op.SOFT_MAXIMUM:
                line = self._curve_line(node, SOFTPLUS, adjoint)
                share = line.slopes[0]
                self._take(node, adjoint, line._replace(slopes=(1 - share, share)))

    def _take(self, node: Node, adjoint: Array, line: Line) -> None:
        weight = np.abs(adjoint)
        self._add(_times(adjoint, line.offset))
        self._add(-_times(weight, line.drop))
        self.losses[node] = weight * line.loss
        for operand, slope in zip(node.operands, line.slopes, strict=False):
            self._pass(operand, adjoint, slope)

    def _bend(self, weight: Array, is_used: Array, x: Known, y: Known) -> None:
        """Add weight times the product of the two forms' linear parts."""
        if not is_used.any():
            return
        firsts, seconds, size = x.gradient, y.gradient, np.abs(weight) * x.radius * y.radius
        if not np.isfinite(size).all():
            firsts, seconds = ({j: np.where(is_used, g, 0.0) for j, g in z.gradient.items()} for z in (x, y))
        weight = np.where(is_used, weight, 0.0)
        self._add(-ROUNDING * np.where(is_used, size, 0.0))
        for i, first in firsts.items():
            weighted = weight * first
            for j, second in seconds.items():
                if x is not y or j <= i:
                    entry = over_rows(weighted * second)[:, 0]
                    self.curvature[:, i, j] += 2 * entry if x is y and j < i else entry

    def _constant_line(self, lower: Array, upper: Array, adjoint: Array, count: int) -> Line:
        return Line(np.where(adjoint > 0, lower, upper), (0.0,) * count, 0.0, upper - lower)

    def _product_line(self, node: Node, adjoint: Array) -> Line:
        x, y = (self._found[operand] for operand in node.operands)
        width = x.half * y.half
        drop = width if (mean := mean_of_product(node, x, y)) is None else mean
        line = Line(-x.middle * y.middle, (y.middle, x.middle), drop, 2 * drop)
        is_finite = width < INF
        if node.operands[0].op is Op.DATA:
            if is_finite.all():
                return line
            self._pass(node.operands[1], adjoint, 0.0, np.where(is_finite, 0.0, np.abs(adjoint) * x.half))
            return line.where(~is_finite, Line(0.0, (0.0, x.middle), 0.0, 0.0))
        if self._anchors is not None or not is_finite.all():
            line = line.where(~is_finite | (self._anchors is not None), self._corner_line(node, adjoint))
        if not self._bends:
            return line
        least, drop = drop, x.radius * y.bias + x.bias * y.radius + x.error * y.error
        is_better = drop < _WORTH_IT * least
        self._bend(adjoint, is_better, x, y)
        return line.where(is_better, Line(-x.centre * y.centre, (y.centre, x.centre), drop, 2 * drop))

    def _corner_line(self, node: Node, adjoint: Array) -> Line:
        """McCormick's plane at the nearer of two corners, if one is finite."""
        (x, y), known = (self._found[operand] for operand in node.operands), self._found[node]
        x0, y0 = (0.0, 0.0) if self._anchors is None else (self._anchors[one] for one in node.operands)
        line = self._constant_line(known.lower, known.upper, adjoint, 2)
        least: Array = INF
        for a, ends in ((x.lower, (y.lower, y.upper)), (x.upper, (y.upper, y.lower))):
            b: Array = np.where(adjoint > 0, ends[0], ends[1])
            miss = np.where(np.abs(a * b) < INF, np.fmin(np.abs((x0 - a) * (y0 - b)), 1e300), INF)
            line = line.where(miss < least, Line(-a * b, (b, a), 0.0, 2 * x.half * y.half))
            least = np.minimum(least, miss)
        return line

    def _curve_line(self, node: Node, curve: Curve, adjoint: Array) -> Line:
        x, fit = self._found[node.operands[-1]], self._found[node].fit
        assert fit is not None
        side = adjoint * fit.sign
        line = Line(fit.offset, (fit.slope,), fit.width, 2 * fit.width)
        if not (fit.width + x.size < INF).all():
            line = line.where(~(fit.width < INF), self._constant_line(fit.lower, fit.upper, adjoint, 1))
            # The chord to an infinite end has the slope there.
            near, far = (np.where(fit.a > -INF, *ends) for ends in ((fit.a, fit.b), (fit.b, fit.a)))
            chord = _through(curve, near, curve.value(near), curve.slope(far), Known(near, near), line.loss)
            line = line.where((side < 0) & np.isinf(far) & (chord.drop < INF), chord)
        if (side > 0).any():
            line = line.where(*self._tangent(node, curve, adjoint, line.loss))
        return line.where(*self._parabola(fit, x, adjoint)) if self._bends else line

    def _in_tails(self, node: Node, adjoint: Array, line: Line) -> Line:
        """log(1 + (d*exp(u))^2) is at least 2*u + 2*log(|d|), which alone bounds it as a scale goes to 0."""
        factors = node.operands[0].operands if node.operands[0].op is Op.PRODUCT else ()
        for scale, other in zip(factors, factors[::-1], strict=True):
            if scale.payload is EXP and ((size := self._found[node.operands[0]].size) > _ENORMOUS).any():
                least = np.maximum(self._found[other].lower, -self._found[other].upper)
                is_used = (adjoint > 0) & (size > _ENORMOUS) & (least * self._found[scale].lower > 1)
                self._pass(scale.operands[0], adjoint, 2.0 * is_used)
                return line.where(is_used, Line(2 * np.log(least), (0.0,), 0.0, line.loss))
        return line

    def _tangent(self, node: Node, curve: Curve, adjoint: Array, loss: Array) -> tuple[Array, Line]:
        x, fit = self._found[node.operands[-1]], self._found[node].fit
        assert fit is not None
        at, value = fit.middle, fit.level
        if self._anchors is not None:
            at = np.clip(self._anchors[node.operands[-1]], fit.a, fit.b)
            # On an endless range, the least value is near the one end.
            at = np.where((fit.b == INF) & (fit.a > -INF), np.fmin(at, fit.a + _NEAR), at)
            if curve is EXP:
                at = np.where(fit.b == INF, np.fmax(at, self._steep), at)
            at = np.where((fit.a == -INF) & (fit.b < INF), np.fmax(at, fit.b - _NEAR), at)
            at = np.minimum(at, _LARGEST_EXPONENT) if curve in (EXP, EXCESS) else at
            value = curve.value(at)
        slope = curve.slope(at)
        tangent = _through(curve, at, value, slope, x, loss)
        is_held = np.abs(np.where(adjoint * slope > 0, fit.a, fit.b)) < INF
        is_needed = np.abs(np.where(adjoint > 0, fit.lower, fit.upper)) == INF
        return (adjoint * fit.sign > 0) & (tangent.drop < INF) & (is_held | is_needed), tangent

    def _parabola(self, fit: Fit, x: Known, adjoint: Array) -> tuple[Array, Line]:
        """For any r > 0, the mean of (u + e)^2 is at least u^2*r/(r + b) - r*b, where b is the bias.

        It is at most u^2*(r + b)/r + r*b + e^2.
        """
        typical, depth = _TYPICAL * x.radius + 1e-3 * x.error, np.abs(fit.bend)
        wider, weight, shift = typical + x.bias, adjoint * fit.bend, x.centre - fit.middle
        across, square = typical * x.bias, x.error * x.error
        loss = fit.rest + depth * (2 * across + square)
        is_better, is_convex = loss < _WORTH_IT * fit.width, weight > 0
        self._bend(weight * np.where(is_convex, typical / wider, wider / typical), is_better, x, x)
        slope = fit.tilt + 2 * fit.bend * shift
        offset = fit.level + shift * (fit.tilt + fit.bend * shift) - slope * x.centre
        rounding = ROUNDING * (np.abs(fit.tilt) + 2 * depth * np.abs(shift)) * (np.abs(x.centre) + x.size)
        drop = fit.rest + depth * np.where(is_convex, across, across + square) + rounding
        return is_better, Line(offset, (slope,), drop, 2 * loss)
