"""Values along a curve, as its parameter t grows: an exact polynomial, and bounds on the rest by its rate.

Every statement holds for all large enough t. An operation that cannot be bounded raises Unproven.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.scalars import float_above, float_below

INF = math.inf
_MARGIN = 1e-12
_MOST_TERMS = 30

#: Exponents of five functions of t, each of which outgrows every power of the next: one above all the values
#: at hand, one below all the exponentials at hand, t, log t, and one below all that tend to infinity.
Order = tuple[Fraction, ...]
FASTEST, EXPONENTIAL, LINEAR, LOGARITHMIC, SLOWEST = (
    tuple(Fraction(j == k) for j in range(5)) for k in range(5)
)
STEADY = (Fraction(0),) * 5


class Unproven(ArithmeticError):
    pass


class Rate(NamedTuple):
    """factor times the functions of an order. Rates are compared by `rank`."""

    factor: float
    order: Order = STEADY

    @property
    def rank(self) -> tuple[float | Fraction, ...]:
        sign = (self.factor > 0) - (self.factor < 0)
        return sign, *(sign * exponent for exponent in self.order), self.factor

    @property
    def limit(self) -> float:
        if self.order > STEADY and self.factor:
            return math.copysign(INF, self.factor)
        return self.factor if self.order == STEADY else 0.0

    def negated(self) -> Rate:
        return Rate(-self.factor, self.order)

    def nudged(self, side: int) -> Rate:
        if not 1e-290 < abs(self.factor) < 1e290:
            raise Unproven
        return Rate(self.factor + side * _MARGIN * abs(self.factor), self.order)

    def plus(self, other: Rate, side: int) -> Rate:
        """Rounded down for side -1, and up for 1."""
        if not self.factor or not other.factor:
            return self if self.factor else other
        if self.order == other.order:
            return Rate(total, self.order).nudged(side) if (total := self.factor + other.factor) else NOTHING
        minor, major = sorted((self, other), key=lambda rate: rate.order)
        return major.nudged(side) if side * minor.factor > 0 else major

    def times(self, other: Rate, side: int) -> Rate:
        order = tuple(a + b for a, b in zip(self.order, other.order, strict=True))
        return (
            Rate(self.factor * other.factor, order).nudged(side) if self.factor and other.factor else NOTHING
        )

    def raised(self, exponent: Fraction, side: int) -> Rate:
        order = tuple(exponent * one for one in self.order)
        return Rate(self.factor ** float(exponent), order).nudged(side) if self.factor else NOTHING


NOTHING = Rate(0.0)


def power_of_t(exponent: Fraction) -> Order:
    return tuple(exponent * one for one in LINEAR)


@dataclass(frozen=True)
class Growth:
    """The sum of coefficient*t^power over `exact`, plus something between `low` and `high`."""

    exact: dict[Fraction, Fraction] = field(default_factory=dict)
    low: Rate = NOTHING
    high: Rate = NOTHING

    @classmethod
    def of(cls, value: Fraction, coefficient: Fraction | int = 0, power: Fraction | int = 1) -> Growth:
        """value + coefficient*t^power."""
        return cls({p: c for p, c in ((Fraction(0), value), (Fraction(power), Fraction(coefficient))) if c})

    @property
    def is_exact(self) -> bool:
        return not (self.low.factor or self.high.factor)

    @property
    def constant(self) -> Fraction | None:
        return self.exact.get(Fraction(0), Fraction(0)) if self.is_exact and not any(self.exact) else None

    @property
    def ends(self) -> tuple[Rate, Rate]:
        low, high = self.low, self.high
        for power, coefficient in sorted(self.exact.items()):
            if not 1e-290 < abs(coefficient) < 1e290:
                raise Unproven
            low = low.plus(Rate(float_below(coefficient), power_of_t(power)), -1)
            high = high.plus(Rate(float_above(coefficient), power_of_t(power)), 1)
        return low, high

    @property
    def sign(self) -> int:
        """0 unless it is strictly on one side of zero."""
        low, high = self.ends
        return 1 if low.factor > 0 else -1 if high.factor < 0 else 0

    def __neg__(self) -> Growth:
        return Growth({p: -c for p, c in self.exact.items()}, self.high.negated(), self.low.negated())

    def __add__(self, other: Growth) -> Growth:
        exact = self.exact | {p: self.exact.get(p, 0) + c for p, c in other.exact.items()}
        low, high = self.low.plus(other.low, -1), self.high.plus(other.high, 1)
        return Growth({p: c for p, c in exact.items() if c}, low, high)

    def __sub__(self, other: Growth) -> Growth:
        return self + -other

    def __mul__(self, other: Growth) -> Growth:
        if len(self.exact) * len(other.exact) > _MOST_TERMS**2:
            raise Unproven
        total = Growth()
        for power, coefficient in self.exact.items():
            total += Growth({power + p: coefficient * c for p, c in other.exact.items()})
        if not other.is_exact:
            total += _product(Growth(self.exact).ends, (other.low, other.high))
        return total if self.is_exact else total + _product((self.low, self.high), other.ends)

    def reciprocal(self) -> Growth:
        """1/(m + d) is 1/m - d/(m*(m + d)), which keeps the exact value that it tends to."""
        if self.sign < 0:
            return -(-self).reciprocal()
        rough = self._raised(Fraction(-1))
        power = max(self.exact, default=Fraction(0))
        rest = self - Growth({power: self.exact.get(power, Fraction(0))})
        if power not in self.exact or any(end.factor and end.order >= power_of_t(power) for end in rest.ends):
            return rough
        first = Growth({-power: 1 / self.exact[power]})
        return first - rest * first * rough

    def raised(self, exponent: Fraction) -> Growth:
        if exponent.denominator == 1 and abs(exponent) <= 8:
            base = self if exponent >= 0 else self.reciprocal()
            return math.prod([base] * abs(int(exponent)), start=Growth.of(Fraction(1)))
        if exponent.denominator == 1 and self.sign < 0:
            return (-self)._raised(exponent) * Growth.of(Fraction(-1) ** int(exponent))
        return self._raised(exponent)

    def _raised(self, exponent: Fraction) -> Growth:
        low, high = self.ends if exponent > 0 else self.ends[::-1]
        if self.sign <= 0 and not (exponent > 0 and low.factor >= 0):
            raise Unproven
        return Growth({}, low.raised(exponent, -1), high.raised(exponent, 1))


def _product(first: tuple[Rate, Rate], second: tuple[Rate, Rate]) -> Growth:
    low, high = ([a.times(b, side) for a in first for b in second] for side in (-1, 1))
    return Growth({}, min(low, key=lambda rate: rate.rank), max(high, key=lambda rate: rate.rank))


def between(lower: float, upper: float) -> Growth:
    """An infinite end stands for a rate that nothing is known of."""
    return Growth(
        {},
        *(
            Rate(end) if math.isfinite(end) else Rate(math.copysign(1, end), FASTEST)
            for end in (lower, upper)
        ),
    )
