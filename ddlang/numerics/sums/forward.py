"""The forward sweep: each node's range and affine form, and a line and a parabola near each curve."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ddlang.numerics.sums.curves import INF, ROUNDING, SOFTPLUS, TINY, Array, Curve
from ddlang.numerics.sums.tape import SHARED, Node, Op, Rows, over_rows

#: At most |(s + 1)*s*(s - 1)|/6 on [-1, 1], with room for a middle that is rounded.
_INTERPOLATION = 0.065
_HUGE = 1e300


class Fit(NamedTuple):
    """On [a, b], with d = x - middle, a curve is within `rest` of level + tilt*d + bend*d^2.

    It is also within `width` of offset + slope*x. `sign` is 1 where it is convex and -1 where concave.
    """

    a: Array
    b: Array
    middle: Array
    level: Array
    tilt: Array
    bend: Array
    rest: Array
    offset: Array
    slope: Array
    width: Array
    sign: Array
    lower: Array
    upper: Array


@dataclass
class Known:
    """A node is within `error` of centre + the sum of gradient[j]*t[j], where each t[j] spans [-1, 1].

    The error has half of ROUNDING times the form's size to spare, which covers the arithmetic of its users.
    The mean over a group of rows is within `bias` of the form. That is `error` itself unless rows differ.
    """

    lower: Array
    upper: Array
    centre: Array = 0.0
    gradient: dict[int, Array] = field(default_factory=dict)
    error: Array = INF
    bias: Array = INF
    radius: Array = 0.0
    fit: Fit | None = None

    @functools.cached_property
    def middle(self) -> Array:
        return 0.5 * (self.lower + self.upper)

    @functools.cached_property
    def size(self) -> Array:
        return np.maximum(-self.lower, self.upper)

    @functools.cached_property
    def half(self) -> Array:
        """No value is further from the middle."""
        return 0.5 * (self.upper - self.lower) + ROUNDING * self.size

    @property
    def is_scattered(self) -> bool:
        return self.bias is not self.error

    def where(self, is_other: Array, other: Known) -> Known:
        """The other on some boxes, and this one on the rest."""
        names = "lower", "upper", "centre", "error", "bias", "radius"
        chosen = {name: np.where(is_other, getattr(other, name), getattr(self, name)) for name in names}
        pairs = {
            j: (other.gradient.get(j, 0.0), self.gradient.get(j, 0.0)) for j in self.gradient | other.gradient
        }
        return Known(gradient={j: np.where(is_other, *pair) for j, pair in pairs.items()}, **chosen)

    def take_form(
        self, parts: Sequence[tuple[Array, Known]], offset: Array, error: Array, bias: Array = None
    ) -> None:
        """It is within the error of offset + the sum of slope*part. The range shrinks to fit."""
        gradient: dict[int, Array] = {}
        if bias is None and any(part.is_scattered for _, part in parts):
            bias = error
        for slope, part in parts:
            size = abs(slope)
            offset, error = offset + slope * part.centre, error + size * part.error
            bias = None if bias is None else bias + size * part.bias
            for j, entry in part.gradient.items():
                gradient[j] = gradient[j] + slope * entry if j in gradient else slope * entry
        self.set_form(offset, gradient, error, bias)

    def set_form(self, centre: Array, gradient: dict[int, Array], error: Array, bias: Array = None) -> None:
        self.centre, self.gradient = centre, gradient
        self.radius = functools.reduce(np.add, map(np.abs, gradient.values())) if gradient else 0.0
        spare = ROUNDING * (np.abs(centre) + self.radius + error) + TINY
        self.error = error + spare
        self.bias = self.error if bias is None else bias + spare
        reach = self.radius + self.error
        self.lower, self.upper = np.fmax(self.lower, centre - reach), np.fmin(self.upper, centre + reach)


def below(x: Array) -> Array:
    return x - ROUNDING * np.abs(x)


def above(x: Array) -> Array:
    return x + ROUNDING * np.abs(x)


def _product_range(x: Known, y: Known) -> tuple[Array, Array]:
    """Zero times an infinite end is 0, and another corner then gives that or more."""
    corners = [a * b for a in (x.lower, x.upper) for b in (y.lower, y.upper)]
    lower, upper = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
    return below(np.minimum(lower, _HUGE)), above(np.maximum(upper, -_HUGE))


def fit_of(curve: Curve, a: Array, b: Array) -> Fit:
    if curve.is_one_sided:
        a, b = np.maximum(a, 0.0), np.maximum(b, TINY)
    a = a + 0.0  # A negative zero would be on the wrong side of a pole.
    middle, half = 0.5 * (a + b), 0.5 * (b - a)
    left, level, right = curve.value(a), curve.value(middle), curve.value(b)
    lower = below(np.minimum(np.minimum(left, right), _HUGE)) - curve.floor
    upper = above(np.maximum(np.maximum(left, right), -_HUGE)) + curve.floor
    lower = np.fmax(lower if curve.dips is None else np.where(curve.dips(a, b), -INF, lower), curve.least)
    upper = np.fmin(upper if curve.peaks is None else np.where(curve.peaks(a, b), INF, upper), curve.most)
    rise, sag = 0.5 * (right - left), 0.5 * (right + left) - level
    depth, remoteness, span = np.abs(sag), np.abs(middle) / half, upper - lower
    noise = 4 * ROUNDING * (np.abs(level) + (np.abs(rise) + depth) * (2 + remoteness)) + 4 * curve.floor
    noise = np.where((remoteness < 1e12) & (span < INF), noise, INF)
    unseen = _INTERPOLATION * (curve.third(a, b) + TINY) * half * half * half
    sign = curve.bend(a, b)
    # A convex curve is below its chord, and by no more than twice as much as at the middle.
    beyond_chord, beyond_middle = (
        np.where(sign == 0, unseen, 0.0),
        np.where(sign == 0, unseen, np.fmin(unseen, depth)),
    )
    width = 0.5 * (depth + beyond_chord + beyond_middle) + 3 * noise
    tilt = rise / half
    offset = level + 0.5 * (sag + sign * (beyond_chord - beyond_middle)) - tilt * middle
    is_sloped = width < 0.5 * span
    if not is_sloped.all():
        offset = np.where(is_sloped, offset, 0.5 * (lower + upper))
        width = np.where(is_sloped, width, 0.5 * span + ROUNDING * np.maximum(-lower, upper))
    slope = np.where(is_sloped, tilt, 0.0)
    return Fit(
        a, b, middle, level, tilt, sag / half / half, unseen + noise, offset, slope, width, sign, lower, upper
    )


def range_of(node: Node, operands: Sequence[Known], counts: Array = None) -> Known:
    """What the operands' ranges alone say."""
    fit = None
    match node.op:
        case Op.LINEAR:
            lower, upper = below(float(node.payload[1])), above(float(node.payload[1]))
            for coefficient, x in zip(map(float, node.payload[0]), operands, strict=True):
                low, high = (x.lower, x.upper) if coefficient > 0 else (x.upper, x.lower)
                lower, upper = lower + below(coefficient * low), upper + above(coefficient * high)
        case Op.PRODUCT:
            lower, upper = _product_range(*operands)
        case Op.CURVE:
            fit = fit_of(node.payload, operands[0].lower, operands[0].upper)
            lower, upper = fit.lower, fit.upper
        case Op.SOFT_MAXIMUM:
            x, y, difference = operands
            fit = fit_of(SOFTPLUS, difference.lower, difference.upper)
            lower, upper = (
                np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))
                for a, b in ((x.lower, y.lower), (x.upper, y.upper))
            )
            lower, upper = below(lower) - ROUNDING, above(upper) + ROUNDING
        case _:
            lower = over_rows(below(counts * operands[0].lower))
            upper = over_rows(above(counts * operands[0].upper))
    lower, upper = np.fmax(lower - TINY, node.least), np.fmin(upper + TINY, node.most)
    return Known(np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE), fit=fit)


def mean_of_product(node: Node, x: Known, y: Known) -> Array:
    """At most the size of a group's mean of (x - middle)*(y - middle), or None if that gains nothing."""
    for own, other, operand in ((x, y, node.operands[1]), (y, x, node.operands[0])):
        if own.is_scattered and operand.table == SHARED:
            return other.half * np.fmin(np.abs(own.centre - own.middle) + own.radius + own.bias, own.half)
    return None


def _set_form(node: Node, known: Known, operands: Sequence[Known], counts: Array) -> None:
    x, fit = operands[0], known.fit
    if node.op is Op.LINEAR:
        constant = float(node.payload[1])
        parts = list(zip(map(float, node.payload[0]), operands, strict=True))
        known.take_form(parts, constant, ROUNDING * abs(constant))
    elif node.op is Op.PRODUCT:
        y = operands[1]
        offset = -x.middle * y.middle
        spare, bias = ROUNDING * np.abs(offset), mean_of_product(node, x, y)
        parts = [(y.middle, x), (x.middle, y)]
        known.take_form(parts, offset, x.half * y.half + spare, None if bias is None else bias + spare)
    elif fit is None:
        gradient = {j: over_rows(counts * entry) for j, entry in x.gradient.items()}
        known.set_form(over_rows(counts * x.centre), gradient, over_rows(counts * x.bias))
    elif node.op is Op.CURVE:
        known.take_form([(fit.slope, x)], fit.offset, fit.width)
    else:
        known.take_form([(1 - fit.slope, x), (fit.slope, operands[1])], fit.offset, fit.width)


def needing_forms(nodes: list[Node], outputs: Collection[Node] = ()) -> set[Node]:
    """The outputs, and whatever is under a nonlinear operation."""
    found = set(outputs)
    for node in reversed(nodes):
        if node in found or node.op not in (Op.LINEAR, Op.TOTAL):
            found.update(node.operands)
    return found


def sweep(
    nodes: list[Node], with_forms: set[Node], rows: Rows, lower: Array, upper: Array
) -> dict[Node, Known]:
    """All that it finds holds at the points of each box where every node is defined."""
    found: dict[Node, Known] = {}
    for node in nodes:
        if node.op is Op.COORDINATE:
            known = Known(lower[:, node.payload, None], upper[:, node.payload, None])
            known.set_form(known.middle, {node.payload: known.half}, 0.0)
        elif node.op is Op.DATA:
            datum = rows.data[node]
            known = Known(datum.lower, datum.upper, datum.mean, {}, datum.spread, datum.error)
            known.middle, known.half = datum.mean, datum.spread
        else:
            operands = [found[operand] for operand in node.operands]
            counts = rows.counts[node.operands[0].table] if node.op is Op.TOTAL else None
            known = range_of(node, operands, counts)
            if node in with_forms:
                _set_form(node, known, operands, counts)
        found[node] = known
    return found


def nowhere_defined(found: dict[Node, Known], count: int) -> Array:
    """For each box, whether some function's argument is negative all over it and must not be."""
    is_empty = np.zeros(count, bool)
    for node in found:
        if node.op is Op.CURVE and node.payload.is_one_sided and node.operands[0].least < 0:
            is_empty |= (found[node.operands[0]].upper < 0).any(axis=1)
    return is_empty
