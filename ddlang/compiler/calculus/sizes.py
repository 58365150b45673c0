"""The range of a monomial on a box. A power and the logarithm of the same node are taken together."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from fractions import Fraction

from ddlang.compiler.calculus.monomials import ROUNDING, Atom, Monomial
from ddlang.compiler.ir.scalars import Scalar, float_above, float_below

INF = math.inf
Range = tuple[float, float]
#: Beyond this, rounding hides what is left of a difference.
FAR = 1e9
_TINY, _LARGEST = sys.float_info.min, sys.float_info.max


def is_far(one: Range) -> bool:
    return max(-one[0], one[1]) > FAR


def widened(x: float, share: float = ROUNDING) -> Range:
    """Around a computed value, which may have overflowed or underflowed. It keeps its sign, and 0 is +0."""
    size = abs(x)
    low, high = max(min(size, _LARGEST) * (1 - share) - _TINY, 0.0), size * (1 + share) + _TINY
    return (low, high) if x >= 0 else (-high, -low)


def sum_below(numbers: Iterable[float]) -> float:
    parts = list(numbers)
    size = sum(map(abs, parts))
    return sum(parts) - len(parts) * sys.float_info.epsilon * size if size < INF else -INF


def _times(first: Range, second: Range) -> Range:
    ends: list[float] = []
    for a in first:
        for b in second:
            low, high = widened(abs(a * b)) if a and b else (0.0, 0.0)
            ends += (low, high) if (a > 0) == (b > 0) else (-high, -low)
    return min(ends), max(ends)


def _exp(x: float) -> float:
    return math.exp(x) if x < math.log(_LARGEST) else INF


def _log(x: float) -> float:
    return math.log(x) if x > 0 else -INF


def _magnitude(one: Range) -> Range:
    return max(one[0], -one[1], 0.0), max(-one[0], one[1])


def _signed(size: Range, base: Range, power: Fraction | int) -> Range:
    """A power's range, from that of its size."""
    if base[0] >= 0 or power.denominator > 1 or power % 2 == 0:
        return size
    return -size[1], -size[0] if base[1] <= 0 else size[1]


def _power(base: Range, power: Fraction | int) -> Range:
    if power == 1:
        return base
    low, high = sorted(_exp(float(power) * _log(end)) for end in _magnitude(base))
    return _signed((widened(low)[0], widened(high)[1]), base, power)


def _damped(rate: float, power: int, span: Range) -> Range:
    """exp(rate*t)*t^power for t in a positive span, where the two factors pull apart. It turns once."""
    places = [*span, min(max(-power / rate, span[0]), span[1])]
    values = [_exp(rate * t + (power * math.log(t) if t < INF else 0.0)) for t in places]
    share = 1e3 * ROUNDING * (1 + abs(rate) + abs(power))
    return widened(min(values), share)[0], widened(max(values), share)[1]


class Sizes:
    """It starts from each node's range. `steps` counts the terms that it has bounded."""

    def __init__(self, ranges: list[list[float]]) -> None:
        self._ranges, self._known, self.steps = ranges, dict[Monomial, Range](), 0

    def new_atom(self, values: Range) -> Atom:
        self._ranges.append(list(values))
        return 2 * len(self._ranges) - 2

    def of_atom(self, number: Atom) -> Range:
        low, high = self._ranges[number // 2]
        if number % 2 == 0:
            return low, high
        low, high = map(_log, _magnitude((low, high)))
        return widened(low)[0], widened(high)[1] if high else 0.0

    def of(self, monomial: Monomial) -> Range:
        if monomial not in self._known:
            found, powers = (1.0, 1.0), dict(monomial)
            for number, power in monomial:
                if number in powers:
                    pair = (
                        self._with_logarithm(number, power, powers.get(number + 1, 0))
                        if number % 2 == 0
                        else None
                    )
                    if pair:
                        del powers[number + 1]
                    found = _times(found, pair or _power(self.of_atom(number), power))
            self._known[monomial] = found
        return self._known[monomial]

    def of_term(self, monomial: Monomial, coefficient: Scalar) -> Range:
        self.steps += 1
        return _times(self.of(monomial), (float_below(coefficient), float_above(coefficient)))

    def _with_logarithm(self, number: Atom, power: Fraction | int, other: Fraction | int) -> Range | None:
        if not other:
            return None
        logarithm = self.of_atom(number + 1)
        rate = float(power) * ((logarithm[0] > 0) - (logarithm[1] < 0))
        if rate * other >= 0:
            return None
        size = _damped(rate, int(other), _magnitude(logarithm))
        return _times(_signed(size, self.of_atom(number), power), _signed((1.0, 1.0), logarithm, other))
