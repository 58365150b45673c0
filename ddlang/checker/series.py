"""Interval arithmetic on sequences, as their parameter t runs through the integers to infinity.

Each statement holds for all large enough t. Sums of powers of t are then totally ordered, so they can be the
ends of an interval just as numbers can.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from ddlang.checker import curves, ranges
from ddlang.checker.ranges import INF, MOST_BITS, ONE, ZERO, Number, Range

#: The exponents of five positive sequences, each of which outgrows every power of the next, and then of pi.
#: - FASTEST is above the size of each value in the model, and above the inverse of each one that is not 0.
#: - EXPONENTIAL has all its powers below each value that outgrows all powers of t.
#: - T is t, and LOG is log(t).
#: - SLOWEST tends to infinity, with all its powers below each value that does, or whose inverse does.
#: A model has finitely many values, so there are such sequences.
Order = tuple[Any, ...]
FASTEST, EXPONENTIAL, T, LOG, SLOWEST, PI = (tuple(int(j == k) for j in range(6)) for k in range(6))
STEADY: Order = (0,) * 6

#: Any positive number would be valid for these two.
SMALL, LARGE = fmpq(1, 2**80), fmpq(2**20)
_MOST_TERMS, _SHORT_BITS = 16, 256


class Unproven(ArithmeticError):
    pass


def scaled(order: Order, factor: Any) -> Order:
    return tuple(exponent and exponent * factor for exponent in order)


def fraction(x: Number) -> Fraction | int:
    return int(x.p) if x.q == 1 else Fraction(int(x.p), int(x.q))


@functools.total_ordering
class Series:
    """A sum of rational multiples of orders. A `side` is -1 for a lower bound and 1 for an upper one."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[tuple[Order, Number]] = ()) -> None:
        total: dict[Order, Number] = {}
        for order, c in terms:
            if not ranges.is_finite(c):
                raise Unproven("a number is too large")
            total[order] = total[order] + c if order in total else c
        self.terms = {order: c for order, c in total.items() if c}

    def __add__(self, other: Series) -> Series:
        return Series([*self.terms.items(), *other.terms.items()])

    def __neg__(self) -> Series:
        return Series((order, -c) for order, c in self.terms.items())

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def __mul__(self, other: Series) -> Series:
        pairs = ((a, b) for a in self.terms.items() for b in other.terms.items())
        return Series((tuple(map(operator.add, a[0], b[0])), a[1] * b[1]) for a, b in pairs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and self.terms == other.terms

    def __lt__(self, other: Series) -> bool:
        return (self - other).sign < 0

    def factor(self, order: Order) -> Number:
        return self.terms.get(order, ZERO)

    def part(self, is_wanted: Callable[[Order], bool]) -> Series:
        return Series(term for term in self.terms.items() if is_wanted(term[0]))

    @property
    def order(self) -> Order:
        """Of its leading terms, without pi."""
        return (*max(self.terms, default=STEADY)[:5], 0)

    def coefficient(self, order: Order) -> Range:
        found = [(key[5], c) for key, c in self.terms.items() if key[:5] == order[:5]]
        return ranges.around(sum((c * arb.pi() ** k if k else c for k, c in found), ZERO))

    @property
    def sign(self) -> int:
        low, high = self.coefficient(self.order)
        if self.terms and low <= 0 <= high:
            raise Unproven("a sign cannot be told")
        return 1 if low > 0 else -1 if high < 0 else 0

    @property
    def divergence(self) -> int:
        """1 or -1 if it tends to that infinity, and otherwise 0."""
        return self.sign if self.order > STEADY else 0

    def leading(self, side: int, order: Order | None = None) -> Number:
        """A coefficient with which its order, or a higher one, alone bounds it."""
        top = order or self.order
        c = self.coefficient(top)[side > 0]
        if not ranges.is_finite(c):
            raise Unproven("a number is too large")
        is_beyond = self.part(lambda key: key[:5] < top[:5]).sign == side
        return c + side * SMALL * (abs(c) or ONE) if is_beyond else c

    def outer(self, side: int) -> Number:
        """A number, or an infinity, that bounds it."""
        if way := self.divergence:
            return way * (INF if way == side else LARGE)
        return self.leading(side, STEADY)

    def rounded(self, side: int) -> Series:
        """A bound on it with few terms and short numbers."""
        if len(self.terms) > _MOST_TERMS:
            first_dropped = sorted(self.terms)[-_MOST_TERMS]
            tail = self.part(lambda order: order <= first_dropped)
            return (self - tail + term(tail.leading(side), tail.order)).rounded(side)
        if all(c.height_bits() <= MOST_BITS for c in self.terms.values()):
            return self
        return Series(
            (key, -side * ranges.shortened(-side * c, _SHORT_BITS)) for key, c in self.terms.items()
        )

    def raised(self, p: Number, side: int) -> Series:
        """A bound on a power of a positive series. With d its rest, (1 + d)^p is 1 + p*d + O(d^2)."""
        top, toward = self.order, side if p > 0 else -side
        first = self.part(lambda order: order[:5] == top[:5])
        (order, c), *others = first.terms.items()
        if others or (order[5] and p.q != 1):
            order, c = top, first.leading(toward)
        d = (self - first) * term(1 / c, scaled(order, -1))
        rest = term(ONE) + term(p) * d + term(side * (p * p + abs(p))) * d * d
        size = curves.power((p, p)).enclose((c, c))[side > 0]
        return (term(size, scaled(order, fraction(p))) * rest).rounded(side)


def term(c: Number, order: Order = STEADY) -> Series:
    return Series([(order, c)])


NOTHING = Series()


@dataclass(frozen=True, slots=True)
class Growth:
    """A sequence that lies between two series."""

    low: Series
    high: Series

    @property
    def is_exact(self) -> bool:
        return self.low is self.high or self.low == self.high

    @property
    def rational(self) -> Number | None:
        return self.low.factor(STEADY) if self.is_exact and self.low.terms.keys() <= {STEADY} else None

    @property
    def sign(self) -> int:
        """0 unless it is strictly on one side of 0."""
        return 1 if self.low.sign > 0 else -1 if self.high.sign < 0 else 0

    @property
    def divergence(self) -> int:
        return 1 if self.low.divergence > 0 else -1 if self.high.divergence < 0 else 0

    @property
    def vanishes(self) -> bool:
        return all(order[:5] < STEADY[:5] for end in (self.low, self.high) for order in end.terms)

    @property
    def range(self) -> Range:
        return self.low.outer(-1), self.high.outer(1)

    def __neg__(self) -> Growth:
        return Growth(-self.high, -self.low)

    def __add__(self, other: Growth) -> Growth:
        return total([self, other])

    def __sub__(self, other: Growth) -> Growth:
        return self + -other

    def __mul__(self, other: Growth) -> Growth:
        corners = [a * b for a in self._ends() for b in other._ends()]
        return Growth(min(corners).rounded(-1), max(corners).rounded(1))

    def _ends(self) -> list[Series]:
        return [self.low] if self.is_exact else [self.low, self.high]

    def __abs__(self) -> Growth:
        return Growth(max(self.low, -self.high, NOTHING), max(self.high, -self.low))

    def __pow__(self, p: Number) -> Growth:
        """For a rational p. 0^0 is 1, 0 has no negative power, and a negative base has only whole ones."""
        if p in (0, 1):
            return self if p else exactly(ONE)
        if p.q == 1 and 1 < p <= _MOST_TERMS and self.is_exact:
            return self * self.__pow__(p - 1)
        if p.q == 1 and p > 0 and p.p % 2:
            return Growth(_signed_power(self.low, p, -1), _signed_power(self.high, p, 1))
        if p.q == 1 and p < 0 and self.sign < 0:
            size: Growth = (-self) ** p
            return -size if p.p % 2 else size
        base = abs(self) if p.q == 1 and p > 0 else self
        if base.low.sign < (0 if p > 0 else 1):
            raise Unproven("it may be undefined")
        low, high = (base.low, base.high) if p > 0 else (base.high, base.low)
        return Growth(_signed_power(low, p, -1), _signed_power(high, p, 1))


def _signed_power(x: Series, p: Number, side: int) -> Series:
    return x.raised(p, side) if x.sign > 0 else -(-x).raised(p, -side) if x.terms else x


def total(parts: Iterable[Growth]) -> Growth:
    parts = list(parts)
    low = Series(one for part in parts for one in part.low.terms.items())
    is_exact = all(part.is_exact for part in parts)
    high = low if is_exact else Series(one for part in parts for one in part.high.terms.items())
    return Growth(low.rounded(-1), high.rounded(1))


def exactly(c: Number, order: Order = STEADY) -> Growth:
    return Growth(series := term(c, order), series)


def between(x: Range) -> Growth:
    """For a value of the model, which FASTEST bounds where the range does not."""
    if ranges.is_empty(x):
        raise Unproven("it is undefined")
    low, high = (term(end) if ranges.is_finite(end) else term(ONE * end.sign, FASTEST) for end in x)
    return Growth(low, high)


def whole_multiples(x: Series, unit: Number, pi_power: int = 0) -> Series:
    """The terms that are whole multiples of unit*pi^pi_power at each whole t."""

    def is_whole(order: Order) -> bool:
        is_polynomial = order == (0, 0, order[2], 0, 0, pi_power) and order[2] >= 0 and order[2] % 1 == 0
        return bool(is_polynomial and (x.terms[order] / unit).q == 1)

    return x.part(is_whole)
