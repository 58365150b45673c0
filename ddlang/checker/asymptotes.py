"""Functions of sequences. Each raises Unproven unless the function is defined at all late terms."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from flint import fmpq

from ddlang.checker import declared, ranges
from ddlang.checker.curves import Piece
from ddlang.checker.operations import CURVES
from ddlang.checker.ranges import ONE, ZERO, Number, Range, exact, is_finite
from ddlang.checker.series import (
    EXPONENTIAL,
    FASTEST,
    LARGE,
    LOG,
    NOTHING,
    PI,
    SLOWEST,
    SMALL,
    STEADY,
    Growth,
    Series,
    T,
    Unproven,
    between,
    exactly,
    fraction,
    scaled,
    term,
    whole_multiples,
)
from ddlang.functions.facts import Curvature, Function
from ddlang.functions.facts import Piece as DeclaredPiece

_DIVERGING = Growth(term(ONE, SLOWEST), term(ONE, FASTEST))
_VANISHING = Growth(NOTHING, term(ONE, scaled(SLOWEST, -1)))
_UNDEFINED = "it may be undefined"
#: It marks an end as open, and says no more.
_UNKNOWN_LIMIT: Number = object()


def primitive(name: str, u: Growth) -> tuple[Growth, bool]:
    """The values, and whether the function is continuous across u."""
    if name == "abs":
        return abs(u), True
    if name == "relu":
        return Growth(max(u.low, NOTHING), max(u.high, NOTHING)), True
    if name == "sign":
        return between((ONE * u.low.sign, ONE * u.high.sign)), u.low.sign == u.high.sign
    if name in ("floor", "frac"):
        whole = Growth(_floor(u.low, -1), _floor(u.high, 1))
        rest = u - whole if whole.is_exact else between((ZERO, ONE))
        return whole if name == "floor" else rest, whole.is_exact
    if name == "exp":
        return Growth(_exp(u.low, -1), _exp(u.high, 1)), True
    if name == "log":
        if u.sign <= 0:
            raise Unproven(_UNDEFINED)
        return Growth(_log(u.low, -1), _log(u.high, 1)), True
    return _wave(name, u) if name in ("sin", "cos") else _by_pieces(name, u), True


def slope(name: str, u: Growth) -> Range:
    """It holds each difference quotient across u, where the function is continuous."""
    if name in ("abs", "relu"):
        left = -ONE if name == "abs" else ZERO
        return ONE if u.low.sign >= 0 else left, left if u.high.sign <= 0 < -u.low.sign else ONE
    if name in ("sign", "floor", "frac"):
        return (ONE * (name == "frac"),) * 2
    return ranges.around(CURVES[name].slope(ranges.ball(u.range)))


def _floor(x: Series, side: int) -> Series:
    rest = x - (whole := whole_multiples(x, ONE))
    if rest.divergence:
        return x if side > 0 else x - term(ONE)
    nearest = ranges.floor(rest.outer(side))
    return whole + term(nearest - 1 if rest < term(nearest) else nearest)


def _smooth(name: str, u: Growth) -> Growth:
    """Where u tends to a rational, the mean value theorem tells how fast the function follows it."""
    curve, centre = CURVES[name], u.low.factor(STEADY)
    if (rest := u - exactly(centre)).vanishes and all(
        map(is_finite, slopes := slope(name, u + _hull(-rest)))
    ):
        return between(curve.enclose((centre, centre))) + between(slopes) * rest
    return between(curve.enclose(u.range))


def _hull(u: Growth) -> Growth:
    return Growth(min(u.low, NOTHING), max(u.high, NOTHING))


def _smooth_end(name: str, x: Series, side: int) -> Series:
    value = _smooth(name, Growth(x, x))
    return value.high if side > 0 else value.low


def _exp(x: Series, side: int) -> Series:
    rate = x.factor(LOG)
    if not (rest := x - term(rate, LOG)).divergence:
        return term(ONE, scaled(T, fraction(rate))) * _smooth_end("exp", rest, side)
    way = x.divergence
    if x.order == LOG:
        return term(ONE, scaled(T, fraction(x.leading(side))))
    slow, fast = (EXPONENTIAL, FASTEST) if x.order > LOG else (SLOWEST, scaled(T, fraction(SMALL)))
    return term(ONE, scaled(fast if side == way else slow, way))


def _log(x: Series, side: int) -> Series:
    order = x.order
    if order == scaled(T, power := order[2]):
        return term(exact(power), LOG) + _smooth_end("log", x * term(ONE, scaled(order, -1)), side)
    way = 1 if order > STEADY else -1
    if any(order[:2]):
        return term(ONE * way, FASTEST) if side == way else term(LARGE * way, LOG)
    return term(exact(power) + side * SMALL, LOG) if power or side == way else term(ONE * way, SLOWEST)


def _wave(name: str, u: Growth) -> Growth:
    """Whole turns come off exactly, and so do constant quarter turns."""
    turns = whole_multiples(u.low, 2 * ONE, 1)
    quarters = int(ranges.floor(2 * (u.low - turns).factor(PI)))
    turns += term(fmpq(quarters, 2), PI)
    quarters += name == "cos"
    value = _smooth("cos" if quarters % 2 else "sin", u - Growth(turns, turns))
    return -value if quarters % 4 > 1 else value


def _by_pieces(name: str, u: Growth) -> Growth:
    curve, x = CURVES[name], u.range
    pieces = curve.pieces(x) if callable(curve.pieces) else curve.pieces
    if callable(curve.pieces) and len(pieces) == 1:
        raise Unproven(_UNDEFINED)  # gamma over a stretch that is too long to list its poles
    return _at_an_open_end(_covering(pieces, u), u, lambda limit: (limit, limit)) or _smooth(name, u)


def _is_within(u: Growth, end: Number, is_open: bool, side: int) -> bool:
    """Whether all of u is on the inner side of a lower (-1) or an upper (1) end."""
    if not is_finite(end):
        return bool(end.sign == side)
    return side * (term(end) - (u.high if side > 0 else u.low)).sign >= is_open


def _covering(pieces: Sequence[Piece], u: Growth) -> Sequence[Piece]:
    """The fewest pieces that hold all of u."""
    starts = [k for k, one in enumerate(pieces) if _is_within(u, one.lower, one.lower_limit is not None, -1)]
    ends = [k for k, one in enumerate(pieces) if _is_within(u, one.upper, one.upper_limit is not None, 1)]
    if not (starts and ends):
        raise Unproven(_UNDEFINED)
    found = pieces[min(starts[-1], ends[0]) : ends[0] + 1]
    for left, right in itertools.pairwise(found):
        if left.upper < right.lower or (left.upper_limit is not None and right.lower_limit is not None):
            raise Unproven(_UNDEFINED)
    return found


def _at_an_open_end(pieces: Sequence[Piece], u: Growth, widen: Callable[[Number], Range]) -> Growth | None:
    """The values, if u tends to an end of its one piece, where the function has a limit."""
    piece = pieces[0]
    for side, end, limit in ((-1, piece.lower, piece.lower_limit), (1, piece.upper, piece.upper_limit)):
        is_there = (u - exactly(end)).vanishes if is_finite(end) else u.divergence == side
        if len(pieces) > 1 or not is_there or limit is None or limit is _UNKNOWN_LIMIT:
            continue
        if is_finite(limit):
            way = -side * piece.direction
            rest = _VANISHING if way > 0 else -_VANISHING if way else _VANISHING - _VANISHING
            return between(widen(limit)) + rest
        size, is_straight = _DIVERGING, piece.curvature == Curvature.LINEAR
        # A convex function that diverges keeps up with its argument, and a concave one does not outrun it.
        if not is_finite(end) and (is_straight or piece.curvature == limit.sign):
            size = Growth(max(size.low, abs(u).low * term(ONE, scaled(SLOWEST, -1))), size.high)
        if not is_finite(end) and (is_straight or piece.curvature == -limit.sign):
            size = Growth(size.low, abs(u).high * term(ONE, SLOWEST))
        return size if limit > 0 else -size
    return None


def black_box(function: Function, arguments: Sequence[Growth]) -> tuple[Growth, bool]:
    """Like `primitive`, by a function's declared facts."""
    facts = [function.argument(k) for k in range(len(arguments))]
    for u, fact in zip(arguments, facts, strict=True):
        ends = (fact.lower, fact.lower_open, -1), (fact.upper, fact.upper_open, 1)
        if not all(_is_within(u, exact(end), is_open, side) for end, is_open, side in ends):
            raise Unproven(_UNDEFINED)
    is_continuous = bool(function.curvature) or all(fact.lipschitz < math.inf for fact in facts)
    is_continuous |= function.has_hessian_bound and not function.pieces and function.hessian_on is None
    value = None
    if function.pieces:
        u = arguments[0]
        if function.period is not None and (inside := _in_first_period(function, u)):
            function, u = replace(function, period=None), inside
        if function.period is None:
            pieces = _covering([_exact_piece(piece) for piece in function.pieces], u)
            value = _at_an_open_end(pieces, u, lambda limit: declared.widened(function, float(limit)))
            joints = [(left.upper_limit, right.lower_limit) for left, right in itertools.pairwise(pieces)]
            is_continuous |= all(piece.curvature for piece in pieces) and set(joints) <= {(None, None)}
        elif function.has_holes:
            raise Unproven(_UNDEFINED)
        arguments = [u]
    if value is None:
        found = declared.enclose(function, [u.range for u in arguments])
        value = between(ranges.whole(found) if function.integer_valued else found)
    return value, is_continuous


def _exact_piece(piece: DeclaredPiece) -> Piece:
    limits = [
        None if limit is None else _UNKNOWN_LIMIT if math.isnan(limit) else exact(limit)
        for limit in (piece.lower_limit, piece.upper_limit)
    ]
    return Piece(exact(piece.lower), exact(piece.upper), piece.direction, piece.curvature, *limits)


def _in_first_period(function: Function, u: Growth) -> Growth | None:
    period, start = exact(function.period), exact(function.pieces[0].lower)
    rest = u - Growth(periods := whole_multiples(u.low, period), periods)
    if rest.low.divergence:
        return None
    rest -= exactly(period * ranges.floor((rest.range[0] - start) / period))
    return rest if _is_within(rest, exact(function.pieces[-1].upper), False, 1) else None
