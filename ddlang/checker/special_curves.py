"""The special functions of one argument, from Arb's balls and not from the solver's declarations."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

from flint import acb, arb, ctx, fmpq

from ddlang.checker import ranges
from ddlang.checker.curves import CONCAVE, CONVEX, FALLING, RISING, UNKNOWN, Curve, Piece
from ddlang.checker.ranges import INF, MINUS_INF, ONE, ZERO, Range, ball

Ball = Callable[[Any], Any]

_POSITIVE, _UP_TO_ONE = (ZERO, INF), (MINUS_INF, ONE)
#: A wave is cut into at least the fewest parts, each this narrow, unless that takes over the most.
_FEWEST_PARTS, _MOST_PARTS, _PARTS_PER_UNIT = 8, 160, 3


def _sharp(function: Ball) -> Ball:
    """Series lose up to half of their digits just before asymptotic ones take over."""

    def with_more_digits(x: Any) -> Any:
        with ctx.workprec(2 * ctx.prec):
            return function(x)

    return with_more_digits


def _by_mean_value(function: Ball, steepest: Ball) -> Ball:
    """Arb's own result for a wide ball is far too wide."""
    return lambda x: function(x.mid()) + steepest(x) * (x - x.mid())


def _sign(x: Any) -> int:
    return 1 if x > 0 else -1 if x < 0 else UNKNOWN


def _cut(x: Range, slope: Ball, bend: Ball) -> list[Piece]:
    """Parts of the range, with the signs that the first two derivatives are proven to have on each."""
    if not all(map(ranges.is_finite, x)) or not 0 < (x[1] - x[0]) * _PARTS_PER_UNIT < _MOST_PARTS:
        return [Piece(*x)]
    count = max(_FEWEST_PARTS, int(((x[1] - x[0]) * _PARTS_PER_UNIT).ceil()))
    ends = [x[0] + (x[1] - x[0]) * fmpq(k, count) for k in range(count + 1)]
    return [
        Piece(*part, _sign(slope(ball(part))), _sign(bend(ball(part)))) for part in itertools.pairwise(ends)
    ]


def _bessel_j(order: int, least: fmpq, greatest: fmpq) -> Curve:
    """Each derivative of J is half the difference of its neighbours in order, and so is at most 1."""

    def derivative(times: int, n: int = order) -> Ball:
        if times == 0:
            return lambda x: x.bessel_j(n)
        return lambda x: (derivative(times - 1, n - 1)(x) - derivative(times - 1, n + 1)(x)) / 2

    bend = _by_mean_value(derivative(2), lambda _: arb(0, 1))
    slope = _by_mean_value(derivative(1), bend)
    return Curve(
        _by_mean_value(derivative(0), slope), slope, lambda x: _cut(x, slope, bend), (least, greatest)
    )


def _airy() -> Curve:
    """Ai'' is x*Ai, and Ai is below 0.54 in size."""
    rough = _by_mean_value(lambda x: x.airy()[1], lambda x: x * arb(0, 0.54))
    value = _by_mean_value(arb.airy_ai, rough)
    slope = _by_mean_value(lambda x: x.airy()[1], lambda x: x * value(x))

    def pieces(x: Range) -> list[Piece]:
        left = _cut((x[0], min(x[1], ZERO)), slope, lambda t: t * value(t)) if x[0] < 0 else []
        return [*left, Piece(ZERO, INF, FALLING, CONVEX, None, ZERO)]

    return Curve(value, slope, pieces, (fmpq(-42, 100), fmpq(54, 100)))


def _dawsn(x: Any) -> Any:
    return x * (-x * x).hypgeom_1f1(1, 1.5)


def _dawsn_pieces() -> list[Piece]:
    """Its turn and its bend are each within 1e-15 above the number given."""
    turn, bend, sliver = fmpq(924138873004591, 10**15), fmpq(1501975268268611, 10**15), fmpq(1, 10**15)
    right = [
        Piece(ZERO, turn, RISING, CONCAVE),
        Piece(turn, turn + sliver, UNKNOWN, CONCAVE),
        Piece(turn + sliver, bend, FALLING, CONCAVE),
        Piece(bend, bend + sliver, FALLING),
        Piece(bend + sliver, INF, FALLING, CONVEX, None, ZERO),
    ]
    return [Piece(-p.upper, -p.lower, p.direction, -p.curvature, p.upper_limit) for p in right[::-1]] + right


def _erfcx(x: Any) -> Any:
    return (x * x).hypgeom_u(0.5, 0.5) / arb.const_sqrt_pi() if x > 30 else (x * x).exp() * x.erfc()


def _log_ndtr(x: Any) -> Any:
    u = x / arb(2).sqrt()
    return (-u.erfc() / 2).log1p() if x > 0 else (_erfcx(-u) / 2).log() - x * x / 2


def _fading(value: Ball, slope: Ball) -> Curve:
    """From a pole at 0."""
    return Curve(
        _sharp(value), _sharp(slope), [Piece(ZERO, INF, FALLING, CONVEX, INF, ZERO)], _POSITIVE, _POSITIVE
    )


SPECIAL_CURVES = {
    "j0": _bessel_j(0, fmpq(-403, 1000), ONE),
    "j1": _bessel_j(1, fmpq(-582, 1000), fmpq(582, 1000)),
    "i0": Curve(
        lambda x: x.bessel_i(0),
        lambda x: x.bessel_i(1),
        [Piece(MINUS_INF, ZERO, FALLING, CONVEX, INF), Piece(ZERO, INF, RISING, CONVEX, None, INF)],
        (ONE, INF),
    ),
    "i1": Curve(
        lambda x: x.bessel_i(1),
        lambda x: (x.bessel_i(0) + x.bessel_i(2)) / 2,
        [Piece(MINUS_INF, ZERO, RISING, CONCAVE, MINUS_INF), Piece(ZERO, INF, RISING, CONVEX, None, INF)],
    ),
    "k0": _fading(lambda x: x.bessel_k(0), lambda x: -x.bessel_k(1)),
    "k1": _fading(lambda x: x.bessel_k(1), lambda x: -x.bessel_k(0) - x.bessel_k(1) / x),
    "exp1": _fading(lambda x: x.expint(1), lambda x: -(-x).exp() / x),
    "erfcx": Curve(
        _erfcx,
        _sharp(lambda x: 2 * x * _erfcx(x) - 2 / arb.const_sqrt_pi()),
        [Piece(MINUS_INF, INF, FALLING, CONVEX, INF, ZERO)],
        _POSITIVE,
    ),
    "log_ndtr": Curve(
        _log_ndtr,
        lambda x: (2 / arb.pi()).sqrt() / _erfcx(-x / arb(2).sqrt()),
        [Piece(MINUS_INF, INF, RISING, CONCAVE, MINUS_INF, ZERO)],
        (MINUS_INF, ZERO),
    ),
    "dawsn": Curve(_dawsn, lambda x: 1 - 2 * x * _dawsn(x), _dawsn_pieces()),
    "ellipk": Curve(
        lambda m: arb.pi() / 2 / (1 - m).sqrt().agm(1),
        lambda m: arb.pi() / 8 * m.hypgeom_2f1(1.5, 1.5, 2),
        [Piece(MINUS_INF, ONE, RISING, CONVEX, ZERO, INF)],
        _POSITIVE,
        _UP_TO_ONE,
    ),
    "ellipe": Curve(
        lambda m: acb(m).elliptic_e().real,
        lambda m: -arb.pi() / 8 * m.hypgeom_2f1(0.5, 1.5, 2),
        [Piece(MINUS_INF, ONE, FALLING, CONCAVE, INF)],
        (ONE, INF),
        _UP_TO_ONE,
    ),
    "airy_ai": _airy(),
}
