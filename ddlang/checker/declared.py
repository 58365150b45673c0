"""Encloses a black box by its declared facts and its computed values, all of which are assumed to be true."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Sequence

from ddlang.checker import ranges
from ddlang.checker.ranges import EMPTY, REALS, ZERO, Range, exact, float_below
from ddlang.errors import ModelError
from ddlang.functions import calls
from ddlang.functions.facts import Curvature, Function, Piece

Box = Sequence[tuple[float, float]]
Values = Callable[[Sequence[float]], Range]

_MOST_ARGUMENTS_FOR_CORNERS = 8
_SHORT_CHORD = 1 / 16


def enclose(function: Function, operands: Sequence[Range]) -> Range:
    # Its code takes floats, so the box grows to the next ones.
    box = [
        (max(float_below(x[0]), argument.lower), min(-float_below(-x[1]), argument.upper))
        for x, argument in zip(operands, function.arguments, strict=True)
    ]
    for (low, high), argument in zip(box, function.arguments, strict=True):
        if low > high or (low == high and not argument.contains(low)):
            return EMPTY
    found = exact(function.value_range[0]), exact(function.value_range[1])
    if function.bounds is not None:
        least, most = calls.bounds_on(function, *zip(*box, strict=True))
        found = ranges.meet(found, (widened(function, least)[0], widened(function, most)[1]))
    if function.pieces:
        ends = box[0] if function.period is None else (-math.inf, math.inf)
        found = ranges.meet(found, ranges.hull(_on_piece(function, p, *ends) for p in function.pieces))
        if function.period is None:
            return found
    directions = [argument.direction for argument in function.arguments]
    if not function.pieces:
        found = ranges.meet(found, _by_taylor(function, box, _values_of(function)))
    return ranges.meet(found, _on_box(function, box, directions, function.curvature, _values_of(function)))


def widened(function: Function, value: float) -> Range:
    if not math.isfinite(value):
        return REALS
    error = exact(function.absolute_error) + exact(function.relative_error) * abs(exact(value))
    error += exact(sys.float_info.min)
    return exact(value) - error, exact(value) + error


def _values_of(function: Function) -> Values:
    def value(point: Sequence[float]) -> Range:
        try:
            return widened(function, calls.call(function, calls.Role.VALUE, point)[0])
        except ModelError:
            if not function.built_in:
                raise
            # Its code gives NaN where it cannot reach, as for betainc of two huge parameters.
            return REALS

    return value


def _on_piece(function: Function, piece: Piece, low: float, high: float) -> Range:
    low, high = max(low, piece.lower), min(high, piece.upper)
    if low > high or (low == high and not piece.contains(low)):
        return EMPTY

    def value_or_limit(point: Sequence[float]) -> Range:
        if piece.contains(point[0]) and math.isfinite(point[0]):
            return _values_of(function)(point)
        limit = piece.lower_limit if point[0] == piece.lower else piece.upper_limit
        return REALS if limit is None else widened(function, limit)

    found = _on_box(function, [(low, high)], [piece.direction], piece.curvature, value_or_limit)
    return ranges.meet(found, _by_taylor(function, [(low, high)], value_or_limit))


def _hessian(function: Function, box: Box) -> Sequence[Sequence[float]]:
    """A matrix whose quadratic form, in the sizes of a step's parts, bounds the bend along it."""
    places = range(len(box))
    if function.hessian_on is not None:
        entries = calls.hessian_on(function, *zip(*box, strict=True))
        return [entries[i * len(box) : (i + 1) * len(box)] for i in places]
    return function.hessian_matrix or [
        [function.hessian_bound if i == j else 0.0 for j in places] for i in places
    ]


def _by_taylor(function: Function, box: Box, value: Values) -> Range:
    """From the middle, with each partial derivative there enclosed by a short chord."""
    if not function.has_hessian_bound or not all(map(math.isfinite, itertools.chain(*box))):
        return REALS
    middle = [min(max(low / 2 + high / 2, low), high) for low, high in box]
    radii = [max(exact(c) - exact(a), exact(b) - exact(c)) for (a, b), c in zip(box, middle, strict=True)]
    matrix, centre, loss = _hessian(function, box), value(middle), ZERO
    varying = [k for k, radius in enumerate(radii) if radius]
    if not all(math.isfinite(matrix[i][j]) for i in varying for j in varying):
        return REALS
    for k in varying:
        end = box[k][middle[k] < box[k][1]]
        near = middle[k] + (end - middle[k]) * _SHORT_CHORD
        near = end if near == middle[k] else near
        other, step = value([*middle[:k], near, *middle[k + 1 :]]), abs(exact(near) - exact(middle[k]))
        if not all(map(ranges.is_finite, (*centre, *other))):
            return REALS
        slope = max(other[1] - centre[0], centre[1] - other[0]) / step + exact(matrix[k][k]) * step / 2
        loss += radii[k] * (slope + sum(exact(matrix[k][j]) * radii[j] for j in varying) / 2)
    return centre[0] + -loss, centre[1] + loss


def _on_box(function: Function, box: Box, directions: Sequence[int], curvature: int, value: Values) -> Range:
    """Go to the ends of the monotone arguments, and allow for the others' slopes from their middles."""
    middle = [min(max(low / 2 + high / 2, low), high) for low, high in box]
    slack = ZERO
    for (low, high), centre, direction, argument in zip(
        box, middle, directions, function.arguments, strict=True
    ):
        if not math.isfinite(centre) and not direction:
            return REALS
        if not direction:
            slack += exact(argument.lipschitz) * max(
                exact(centre) + -exact(low), exact(high) + -exact(centre)
            )
    lowest, highest = (
        [ends[way * d > 0] if d else centre for ends, centre, d in zip(box, middle, directions, strict=True)]
        for way in (-1, 1)
    )
    found = (value(lowest)[0] + -slack, value(highest)[1] + slack) if ranges.is_finite(slack) else REALS
    if (
        curvature
        and len(box) <= _MOST_ARGUMENTS_FOR_CORNERS
        and all(map(math.isfinite, itertools.chain(*box)))
    ):
        if curvature != Curvature.CONCAVE:
            found = ranges.meet(found, _if_convex(box, middle, value))
        if curvature != Curvature.CONVEX:
            flipped = _if_convex(box, middle, lambda point: ranges.negated(value(point)))
            found = ranges.meet(found, ranges.negated(flipped))
    return found


def _if_convex(box: Box, middle: Sequence[float], value: Values) -> Range:
    """It is greatest at a corner, and falls from the middle no faster than it rises the opposite way."""
    most = max(value(corner)[1] for corner in itertools.product(*box))
    arms = [
        (exact(c) - exact(a), exact(b) - exact(c)) for (a, b), c in zip(box, middle, strict=True) if a < b
    ]
    centre = value(middle)[0]
    if not (ranges.is_finite(most) and ranges.is_finite(centre) and all(map(min, arms))):
        return ranges.MINUS_INF, most
    return centre - max((max(arm) / min(arm) for arm in arms), default=ZERO) * (most - centre), most
