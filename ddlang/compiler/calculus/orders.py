"""Interval arithmetic whose ends are c*T^p. Each result holds for all T beyond a radius of at least 1."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.calculus.monomials import ROUNDING
from ddlang.compiler.calculus.sizes import widened

INF = math.inf
#: Powers of T are whole multiples of one over this.
UNIT = 5040
#: A logarithm is bounded by this power of T.
_SLOW = UNIT // 16


class Cap(NamedTuple):
    """An upper bound, factor*T^(power/UNIT)."""

    factor: float
    power: int = 0


#: The caps of -x and of x.
Span = tuple[Cap, Cap]
NO_CAP, ZERO_CAP = Cap(INF), Cap(0.0)
ANYTHING: Span = NO_CAP, NO_CAP


def constant_span(lower: float, upper: float) -> Span:
    return Cap(-lower), Cap(upper)


def _signed(sign: float, size: float, power: int) -> Cap:
    """Just above a computed number, which may have overflowed or underflowed."""
    low, high = widened(size)
    return Cap(high if sign > 0 else -low, power)


def _size_raised(size: float, exponent: float) -> float:
    try:
        return math.pow(size, exponent)
    except OverflowError:
        return INF


def _far_out(cap: Cap) -> tuple[float, int, float]:
    if cap.factor == INF:
        return INF, 0, 0.0
    sign = (cap.factor > 0) - (cap.factor < 0)
    return sign, sign * cap.power, cap.factor


def tighter(*caps: Cap) -> Cap:
    """The one that is least for a large T. Each of them holds."""
    return min(caps, key=_far_out)


def _times(sign: int, first: Cap, second: Cap) -> Cap:
    if not (first.factor and second.factor):
        return ZERO_CAP
    sign *= 1 if (first.factor > 0) == (second.factor > 0) else -1
    return _signed(sign, abs(first.factor * second.factor), first.power + second.power)


def raised(cap: Cap, exponent: Fraction) -> Cap:
    """By sign(x)*|x|^exponent, which rises."""
    if cap.factor in (0.0, INF):
        return cap
    power = cap.power * exponent.numerator
    power = -(-power // exponent.denominator) if cap.factor > 0 else power // exponent.denominator
    return _signed(cap.factor, _size_raised(abs(cap.factor), float(exponent)), power)


def inverse(span: Span) -> Span:
    """Of a span that has one sign. It says nothing of any other."""
    near, far = span
    if near.factor >= 0:
        return inverse((far, near))[::-1] if far.factor < 0 else ANYTHING
    if far.factor <= 0:
        return ANYTHING
    least = ZERO_CAP if far.factor == INF else _signed(-1, 1 / far.factor, -far.power)
    return least, _signed(1, -1 / near.factor, -near.power)


class Beyond:
    """The operations that must know the radius, as they give two powers of T as one."""

    def __init__(self, radius: float) -> None:
        self._radius = radius

    def _factor_at(self, cap: Cap, power: int) -> float:
        """For a power that is higher if the cap is positive, and lower if it is negative."""
        if cap.power == power:
            return cap.factor
        scale = widened(_size_raised(self._radius, (cap.power - power) / UNIT))[cap.factor > 0]
        return _signed(cap.factor, abs(cap.factor) * scale, power).factor

    def plus(self, first: Cap, second: Cap) -> Cap:
        if INF in (first.factor, second.factor):
            return NO_CAP
        if not (first.factor and second.factor):
            return first if first.factor else second
        if first.power < second.power:
            first, second = second, first
        if second.factor < 0 and second.power < first.power:
            return first
        total = first.factor + self._factor_at(second, first.power)
        return _signed(total, abs(total), first.power) if total else ZERO_CAP

    def larger(self, *caps: Cap) -> Cap:
        top = max(caps, key=_far_out)
        if top.factor in (0.0, INF):
            return top
        alike = (cap for cap in caps if cap.factor and (cap.factor > 0) == (top.factor > 0))
        return Cap(max(self._factor_at(cap, top.power) for cap in alike), top.power)

    def product(self, first: Span, second: Span) -> Span:
        corners = [(-1 if j != k else 1, first[j], second[k]) for j in range(2) for k in range(2)]
        return (
            self.larger(*(_times(-sign, a, b) for sign, a, b in corners)),
            self.larger(*(_times(sign, a, b) for sign, a, b in corners)),
        )

    def quotient(self, top: Span, bottom: Span) -> Span:
        """Any number that gives the top when multiplied by the bottom, so 0/0 is anything."""
        factor = inverse(bottom)
        return ANYTHING if factor == ANYTHING else self.product(top, factor)

    def size(self, span: Span) -> Span:
        return tighter(*span, ZERO_CAP), self.larger(*span)

    def of_size(self, size: Span, known: Span) -> Span:
        """A number of this size has the sign that what is known of it leaves room for."""
        least, most = size
        below, above = (least if self.plus(cap, least).factor < 0 else most for cap in known)
        return tighter(below, most), tighter(above, most)

    def logarithm(self, cap: Cap) -> Cap:
        """By log(x) <= x - 1, at a small power of T."""
        if not 0 < cap.factor < INF:
            return NO_CAP
        level = math.log(cap.factor)
        return self.plus(Cap(level + ROUNDING * abs(level)), _signed(1, max(cap.power, 0) / _SLOW, _SLOW))
