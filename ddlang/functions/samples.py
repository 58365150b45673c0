"""The points at which declarations are checked. They are the same on every run."""

from __future__ import annotations

import itertools
import math
import random

from ddlang.functions.facts import Argument, Function, Piece

Point = tuple[float, ...]

#: How far toward an infinite end the samples go, unless they are asked to go to the floats' limits.
_REACH = 1e3
_GOLDEN = (math.sqrt(5) - 1) / 2


def shorten(x: float, spacing: float) -> float:
    """x with no more decimals than points this far apart need, since messages show it."""
    return round(x, 2 - math.floor(math.log10(spacing))) if 0 < spacing < 1e300 else x


def spread(stretch: Argument | Piece, count: int, *, extreme: bool = False) -> list[float]:
    """Sorted points of a stretch: `count` of them evenly, and as many again crowding its ends and 0."""
    lower, upper = stretch.lower, stretch.upper
    anchor = min(max(0.0, lower), upper)
    scale = max(1.0, abs(anchor))
    left = lower if lower > -math.inf else anchor - 10 * scale
    right = upper if upper < math.inf else anchor + 10 * scale
    # Uneven shares, so that no period of the function can match the spacing.
    shares = [(k + (0.5 + k * _GOLDEN) % 1) / count for k in range(count)]
    points = {lower, upper, anchor, 1.0, -1.0}
    points.update(
        shorten(left * (1 - share) + right * share, right / count - left / count) for share in shares
    )
    width = right / 2 - left / 2 if lower > -math.inf and upper < math.inf else _REACH * scale
    offsets = [width * min(1e-7, 1e-4 / width) ** share for share in shares[::2]]
    if extreme:
        offsets += [10.0 ** (616 * share - 308) for share in shares] + [745 * share for share in shares]
        offsets += [5e-324, 1e-16, 1e16, 2.0**52 - 0.5, 1.7e308, 0.5, math.nextafter(0.5, 0), 2.0, 2.5]
    for end in {lower, upper, anchor} - {-math.inf, math.inf}:
        nearest = [math.ulp(end), 3 * math.ulp(end)] if extreme else []
        near = ((end + sign * offset, offset) for offset in offsets + nearest for sign in (-1, 1))
        points.update(x if extreme else shorten(x, offset) for x, offset in near)
    return sorted(x for x in points if math.isfinite(x) and stretch.contains(x))


def by_magnitude(stretch: Argument | Piece, count: int) -> list[float]:
    """Evenly over the orders of magnitude, if a finite stretch has several: a frequency, say."""
    far = max(abs(stretch.lower), abs(stretch.upper))
    near = max(stretch.lower, -stretch.upper, 0.0) or 1.0
    if not _REACH * near < 10 * far < math.inf:
        return []
    sizes = (near * (far / near) ** ((k + (0.5 + k * _GOLDEN) % 1) / count) for k in range(count))
    points = (sign * shorten(size, size / count) for size in sizes for sign in (-1, 1))
    return [x for x in points if stretch.contains(x)]


def piece_points(function: Function, count: int, *, extreme: bool) -> list[tuple[Piece, list[float]]]:
    pieces = function.pieces
    return [(piece, spread(piece, max(4, count // len(pieces)), extreme=extreme)) for piece in pieces]


def domain_points(function: Function, count: int, *, extreme: bool = False) -> list[Point]:
    """Points all over the domain, with its corners if there are few."""
    if function.pieces:
        points = {x for _, places in piece_points(function, count, extreme=extreme) for x in places}
        if function.period is not None:
            points.update(spread(function.arguments[0], count, extreme=extreme))
        return [(x,) for x in sorted(points) if function.is_defined_at((x,))]
    generator = random.Random(0)
    axes = [spread(argument, count, extreme=extreme) for argument in function.arguments]
    middles = [[x for x in axis if 1e-2 <= abs(x) <= 10] or axis for axis in axes]
    corners = itertools.islice(itertools.product(*((axis[0], axis[-1]) for axis in axes)), 16)
    inner = (tuple(map(generator.choice, pool)) for pool in (axes, axes, middles) for _ in range(count))
    return list(dict.fromkeys([*corners, *inner]))
