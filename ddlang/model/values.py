"""The values of a model's expressions at one point, with rational ones held as pairs of integers.

Sums and products of such pairs are several times quicker than those of fractions, and most of a large
model is nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from ddlang.model import enclosure
from ddlang.model.enclosure import Enclosure
from ddlang.model.graph import Expression

#: A numerator and a positive denominator, which may share a factor.
Ratio = tuple[int, int]

#: A longer ratio goes the slow way, which puts it in lowest terms or encloses it.
LONG = 1 << 1400
_ZERO = Fraction(0)


class Values(dict[Expression, Enclosure]):
    """`ratios` has every rational value. Each becomes a Fraction, and an entry, only when it is looked up."""

    def __init__(self) -> None:
        self.ratios: dict[Expression, Ratio] = {}

    def __missing__(self, node: Expression) -> Enclosure:
        value = self[node] = Fraction(*self.ratios[node])
        return value

    def put(self, node: Expression, value: Enclosure) -> None:
        self[node] = value
        if not isinstance(value, enclosure.Span):
            self.ratios[node] = value.as_integer_ratio()

    def difference(self, left: Expression, right: Expression) -> Enclosure:
        x, y = self.ratios.get(left), self.ratios.get(right)
        if x is None or y is None or max(x[1], y[1]) > LONG:
            return enclosure.subtract(self[left], self[right])
        top = x[0] * y[1] - y[0] * x[1]
        return Fraction(top, x[1] * y[1]) if top else _ZERO

    def floats(self) -> dict[Expression, float]:
        spans = {node: enclosure.to_float(x) for node, x in self.items() if node not in self.ratios}
        with suppress(OverflowError):
            return {node: top / bottom for node, (top, bottom) in self.ratios.items()} | spans
        return {node: enclosure.to_float(self[node]) for node in self.ratios} | spans


def sum_of(terms: Sequence[Expression], ratios: dict[Expression, Ratio]) -> Ratio:
    """It raises KeyError for a term that is not rational, and OverflowError if the ratio grows long."""
    above, below = 0, 1
    for term in terms:
        top, bottom = ratios[term]
        if bottom == below:
            above += top
        elif top:
            common = math.gcd(below, bottom)
            above, below = above * (bottom // common) + top * (below // common), below * (bottom // common)
            if below > LONG:
                raise OverflowError
    return above, below
