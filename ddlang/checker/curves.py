"""The functions of one argument, each as pieces on which its direction and its curvature are known."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import arb, fmpq

from ddlang.checker import ranges
from ddlang.checker.ranges import INF, MINUS_INF, MOST_BITS, ONE, REALS, ZERO, Number, Range, around, ball

RISING, FALLING, CONVEX, CONCAVE, UNKNOWN = 1, -1, 1, -1, 0


class Piece(NamedTuple):
    """An end with a limit is open, and values approach that limit. Other ends belong to the piece."""

    lower: Number
    upper: Number
    direction: int = UNKNOWN
    curvature: int = UNKNOWN
    lower_limit: Number | None = None
    upper_limit: Number | None = None

    def within(self, x: Range) -> Piece | None:
        lower, lower_limit = (x[0], None) if x[0] > self.lower else (self.lower, self.lower_limit)
        upper, upper_limit = (x[1], None) if x[1] < self.upper else (self.upper, self.upper_limit)
        if lower > upper or (lower == upper and (lower_limit is not None or upper_limit is not None)):
            return None
        return Piece(lower, upper, self.direction, self.curvature, lower_limit, upper_limit)


@dataclass(frozen=True)
class Curve:
    """`value` and `slope` take a ball. The pieces must cover all of the domain that lies in a given range."""

    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    pieces: Sequence[Piece] | Callable[[Range], Sequence[Piece]]
    values: Range = REALS
    #: The closure of the domain, or more.
    domain: Range = REALS
    #: The most bits of a rational that the two functions take as it is, to give an exact result.
    exact_bits: int = -1

    def parts(self, x: Range) -> list[Piece]:
        pieces = self.pieces(x) if callable(self.pieces) else self.pieces
        return [part for piece in pieces if (part := piece.within(x))]

    def enclose(self, x: Range) -> Range:
        return ranges.meet(ranges.hull(map(self._enclose_on, self.parts(x))), self.values)

    def least(self, sign: int, weight: Number, x: Range, hints: Sequence[Number]) -> Number:
        """At most sign*f(t) + weight*t, for each t of the range at which f is defined."""
        found = INF
        for part in self.parts(x):
            bound = self._least_by_curvature(sign, weight, part, hints)
            if bound is MINUS_INF:
                values = ranges.meet(self._enclose_on(part), self.values)
                bound = _signed(sign, values)[0] + min(weight * part.lower, weight * part.upper)
            found = min(found, bound)
        return found

    def _at(self, function: Callable[[Any], Any], x: Number) -> Range:
        return around(function(x if x.height_bits() <= self.exact_bits else arb(x)))

    def _ends(self, part: Piece) -> Iterator[Range]:
        for end, limit in ((part.lower, part.lower_limit), (part.upper, part.upper_limit)):
            yield self._at(self.value, end) if limit is None else (limit, limit)

    def _enclose_on(self, part: Piece) -> Range:
        if part.direction:
            first, last = self._ends(part)
            return (first[0], last[1]) if part.direction == RISING else (last[0], first[1])
        if not part.curvature:
            return around(self.value(ball((part.lower, part.upper))))
        hints = part.lower, (part.lower + part.upper) / 2, part.upper
        lower, upper = (self._least_by_curvature(sign, ZERO, part, hints) for sign in (1, -1))
        return lower, -upper

    def _least_by_curvature(self, sign: int, weight: Number, part: Piece, hints: Sequence[Number]) -> Number:
        """A concave function is least at an end, and a convex one lies above each of its tangents."""
        ends = part.lower, part.upper
        if sign * part.curvature == CONCAVE and all(map(ranges.is_finite, ends)):
            return min(_signed(sign, y)[0] + weight * t for t, y in zip(ends, self._ends(part), strict=True))
        points = [t for t in hints if part.within((t, t))] if sign * part.curvature == CONVEX else []
        return max((self._least_of_tangent(sign, weight, part, t) for t in points), default=MINUS_INF)

    def _least_of_tangent(self, sign: int, weight: Number, part: Piece, t: Number) -> Number:
        slope = _signed(sign, self._at(self.slope, t))
        drop = ranges.times((slope[0] + weight, slope[1] + weight), (part.lower + -t, part.upper + -t))[0]
        return _signed(sign, self._at(self.value, t))[0] + weight * t + drop


def _signed(sign: int, x: Range) -> Range:
    return x if sign > 0 else ranges.negated(x)


@functools.lru_cache(maxsize=256)
def power(exponent: Range) -> Curve:
    """For one integer other than 0 and 1, or for all of a range that holds no integer."""
    p = exponent[0]
    right = (
        Piece(ZERO, INF, RISING, CONVEX if p > 1 else CONCAVE, None, INF)
        if p > 0
        else Piece(ZERO, INF, FALLING, CONVEX, INF, ZERO)
    )
    if p.q != 1:

        def raised(x: Any, lowered_by: int = 0) -> Any:
            if x.is_zero():
                return ZERO if p > lowered_by else arb.nan()
            is_root = p == exponent[1] and p.height_bits() < 7 and not lowered_by
            return x.root(int(p.q)) ** int(p.p) if is_root else x ** (ball(exponent) - lowered_by)

        return Curve(raised, lambda x: ball(exponent) * raised(x, 1), [right], (ZERO, INF), (ZERO, INF))
    n = int(p)
    mirror = -1 if n % 2 else 1
    far, near = (mirror * INF, None) if n > 0 else (ZERO, mirror * INF)
    left = Piece(MINUS_INF, ZERO, -mirror * right.direction, mirror * CONVEX, far, near)
    values = REALS if n % 2 else (ZERO, INF)
    return Curve(
        lambda x: x**n, lambda x: n * x ** (n - 1), [left, right], values, REALS, MOST_BITS // abs(n)
    )


def _quarters(x: Range, phase: int) -> list[Piece]:
    """Of sin(t + phase*pi/2). Nothing is claimed for the slivers that hold the multiples of pi/2."""
    quarter = arb.pi() / 2
    first, last = ranges.whole(around(ball(x) / quarter))
    if not (ranges.is_finite(first) and ranges.is_finite(last)) or last - first > 6:
        return [Piece(*x)]
    shapes = (RISING, CONCAVE), (FALLING, CONCAVE), (FALLING, CONVEX), (RISING, CONVEX)
    pieces = []
    for k in range(int(first) - 1, int(last) + 1):
        start, end = around(k * quarter), around((k + 1) * quarter)
        pieces += [Piece(*start), Piece(start[1], end[0], *shapes[(k + phase) % 4]), Piece(*end)]
    return pieces


def _valley(start: Number | None, bottom: str) -> list[Piece]:
    """A convex function on the positive numbers, whose minimum is within 1e-18 above `bottom`/1e18."""
    before, after = fmpq(int(bottom), 10**18), fmpq(int(bottom) + 1, 10**18)
    return [
        Piece(ZERO, before, FALLING, CONVEX, start),
        Piece(before, after, UNKNOWN, CONVEX),
        Piece(after, INF, RISING, CONVEX, None, INF),
    ]


_GAMMA_VALLEY = _valley(INF, "1461632144968362341")


def _gamma_pieces(x: Range) -> list[Piece]:
    """Between two poles, abs(gamma) is log-convex and so convex."""
    if x[0] >= 0:
        return _GAMMA_VALLEY
    if x[0] is MINUS_INF or min(x[1], ZERO) - x[0] > 2:
        return [Piece(*x)]
    signs = {k: -1 if k % 2 else 1 for k in range(int(x[0].floor()), int(min(x[1], -ONE).floor()) + 1)}
    between = [Piece(fmpq(k), fmpq(k + 1), UNKNOWN, s, s * INF, s * INF) for k, s in signs.items()]
    return between + _GAMMA_VALLEY


def _bent_at_zero(first: int, start: Number, end: Number) -> list[Piece]:
    """A rising function on the whole line, with its first curvature and its two limits."""
    return [Piece(MINUS_INF, ZERO, RISING, first, start), Piece(ZERO, INF, RISING, -first, None, end)]


def _sigmoid(x: Any) -> Any:
    return 1 / (1 + (-x).exp())


def _xlogx(x: Any) -> Any:
    return ZERO if x.is_zero() else x * x.log()


_UNIT, _POSITIVE = (-ONE, ONE), (ZERO, INF)
_LIKE_EXP = [Piece(MINUS_INF, INF, RISING, CONVEX, ZERO, INF)]
_LIKE_LOG = [Piece(ZERO, INF, RISING, CONCAVE, MINUS_INF, INF)]
_LIKE_TANH, _LIKE_SIGMOID = _bent_at_zero(CONVEX, -ONE, ONE), _bent_at_zero(CONVEX, ZERO, ONE)

CURVES = {
    "exp": Curve(arb.exp, arb.exp, _LIKE_EXP, _POSITIVE),
    "softplus": Curve(lambda x: x.exp().log1p(), _sigmoid, _LIKE_EXP, _POSITIVE),
    "log": Curve(arb.log, lambda x: 1 / x, _LIKE_LOG, domain=_POSITIVE),
    "xlogx": Curve(_xlogx, lambda x: x.log() + 1, _valley(None, "367879441171442321"), domain=_POSITIVE),
    "xexp": Curve(
        lambda x: x * x.exp(),
        lambda x: (x + 1) * x.exp(),
        [
            Piece(MINUS_INF, -2 * ONE, FALLING, CONCAVE, ZERO),
            Piece(-2 * ONE, -ONE, FALLING, CONVEX),
            Piece(-ONE, INF, RISING, CONVEX, None, INF),
        ],
    ),
    "sin": Curve(arb.sin, arb.cos, lambda x: _quarters(x, 0), _UNIT),
    "cos": Curve(arb.cos, lambda x: -x.sin(), lambda x: _quarters(x, 1), _UNIT),
    "asin": Curve(
        arb.asin,
        lambda x: (1 - x * x).rsqrt(),
        [Piece(-ONE, ZERO, RISING, CONCAVE), Piece(ZERO, ONE, RISING, CONVEX)],
        domain=_UNIT,
    ),
    "sinh": Curve(arb.sinh, arb.cosh, _bent_at_zero(CONCAVE, MINUS_INF, INF)),
    "asinh": Curve(arb.asinh, lambda x: (1 + x * x).rsqrt(), _bent_at_zero(CONVEX, MINUS_INF, INF)),
    "tanh": Curve(arb.tanh, lambda x: x.sech() ** 2, _LIKE_TANH, _UNIT),
    # In quarter turns, so that its limits are rational.
    "quarter_atan": Curve(
        lambda x: 2 * x.atan() / arb.pi(), lambda x: 2 / (1 + x * x) / arb.pi(), _LIKE_TANH, _UNIT
    ),
    "erf": Curve(arb.erf, lambda x: 2 * (-x * x).exp() / arb.const_sqrt_pi(), _LIKE_TANH, _UNIT),
    "sigmoid": Curve(_sigmoid, lambda x: _sigmoid(x) * _sigmoid(-x), _LIKE_SIGMOID, (ZERO, ONE)),
    "normcdf": Curve(
        lambda x: (-x / arb(2).sqrt()).erfc() / 2,
        lambda x: (-x * x / 2).exp() / (2 * arb.pi()).sqrt(),
        _LIKE_SIGMOID,
        (ZERO, ONE),
    ),
    "gamma": Curve(arb.gamma, lambda x: x.gamma() * x.digamma(), _gamma_pieces),
    "lgamma": Curve(arb.lgamma, arb.digamma, _GAMMA_VALLEY, domain=_POSITIVE),
    "digamma": Curve(arb.digamma, lambda x: arb(2).zeta(x), _LIKE_LOG, domain=_POSITIVE),
}
