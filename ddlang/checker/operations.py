"""A relation `result = f(operands)` between columns: its enclosure, and its linear bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ddlang.checker import curves, declared, ranges
from ddlang.checker.curves import Curve
from ddlang.checker.ranges import INF, MINUS_INF, ONE, ZERO, Number, Range, is_empty, meet, negated, times
from ddlang.checker.special_curves import SPECIAL_CURVES
from ddlang.functions.facts import Function

CURVES = curves.CURVES | SPECIAL_CURVES
#: Functions that are straight on each side of 0, with their slopes there.
KINKS = {"abs": (-ONE, ONE), "relu": (ZERO, ONE)}
PRIMITIVES = {*CURVES, *KINKS, "floor", "sign"}
_HALVES = (MINUS_INF, ZERO), (ZERO, INF)


@dataclass
class Operation:
    """`name` is a primitive, "product", "power" with an `exponent`, "pow", or "call" of a `function`."""

    name: str
    operands: tuple[int, ...]
    exponent: Range | None = None
    function: Function | None = None
    result: int = 0

    def __post_init__(self) -> None:
        self.curve: Curve | None = curves.power(self.exponent) if self.exponent else CURVES.get(self.name)

    def __str__(self) -> str:
        words = [self.name, *([self.function.label] if self.function else self.exponent or ())]
        return " ".join(map(str, [self.result, *words, *self.operands]))

    def enclose(self, operands: Sequence[Range]) -> Range:
        """It holds the value at each point of the ranges, none of them empty, at which there is one."""
        x = operands[0]
        if self.curve:
            return self.curve.enclose(x)
        if self.function:
            return declared.enclose(self.function, operands)
        if self.name in KINKS:
            return self._straight(1, ZERO, x)
        if self.name == "floor":
            return ranges.floor(x[0]), ranges.floor(x[1])
        if self.name == "sign":
            return ONE * ((x[0] > 0) - (x[0] < 0)), ONE * ((x[1] > 0) - (x[1] < 0))
        return {"product": times, "pow": _pow}[self.name](x, operands[1])

    def least(
        self, sign: int, weights: Sequence[Number], operands: Sequence[Range], hints: Sequence[Number]
    ) -> Number:
        """At most sign*f(x) + weights.x, at each point x of the ranges at which f is defined."""
        if self.curve:
            return self.curve.least(sign, weights[0], operands[0], hints)
        if self.name in KINKS:
            return self._straight(sign, weights[0], operands[0])[0]
        if self.name != "product":
            return MINUS_INF
        # sign*x*y + a*x + b*y is (sign*x + b)*(y + sign*a) - sign*a*b.
        (x, y), (a, b) = operands, weights
        first = x if sign > 0 else negated(x)
        return times((first[0] + b, first[1] + b), (y[0] + sign * a, y[1] + sign * a))[0] + -sign * a * b

    def _straight(self, sign: int, weight: Number, x: Range) -> Range:
        slopes = [sign * slope + weight for slope in KINKS[self.name]]
        parts = [meet(x, half) for half in _HALVES]
        return ranges.hull(
            times((s, s), part) for s, part in zip(slopes, parts, strict=True) if not is_empty(part)
        )


def _pow(base: Range, exponent: Range) -> Range:
    """0^0 is 1, 0 has no negative power, and a negative base has only whole ones."""

    def magnitudes(x: Range, y: Range) -> Range:
        return CURVES["exp"].enclose(times(CURVES["log"].enclose(meet(x, _HALVES[1])), y))

    parts = [magnitudes(base, exponent)] if base[1] > 0 else []
    if base[0] <= 0 <= base[1]:
        parts += [(ZERO, ZERO)] if exponent[1] > 0 else []
        parts += [(ONE, ONE)] if exponent[0] <= 0 <= exponent[1] else []
    if base[0] < 0 and not is_empty(whole := ranges.whole(exponent)):
        size = magnitudes(negated(base), whole)
        parities = [int(whole[0]) % 2] if whole[0] == whole[1] else [0, 1]
        parts += [negated(size) if is_odd else size for is_odd in parities]
    return ranges.hull(parts)
