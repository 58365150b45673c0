"""Operations on values. Those on rationals alone are done at once, and exactly.

Anything else is recorded in the graph as typed, and so is an undefined operation such as 1/0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import mpmath

from ddlang.errors import ModelError, Position
from ddlang.functions.facts import Function
from ddlang.language.constants import Constants
from ddlang.language.values import Rational, Value, show, whole_if_possible
from ddlang.model import digits
from ddlang.model.exact import Undefined
from ddlang.model.graph import Expression, Graph, Operator
from ddlang.model.rounded import doubt_of

_RATIONALS = (int, Fraction)
#: A longer rational stays in the graph as the operations that make it.
_MOST_BITS = 1000
#: A constant beyond 2 to this power is refused.
_LARGEST_MAGNITUDE = 100_000
#: A result as short as 1/2 is exact whatever it came from, or every other 1/2 would share its doubt.
_SHORT_BITS = 24


def _bits(number: Rational) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


class Arithmetic:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._numbers: dict[object, Expression] = {}
        self._constants = Constants()
        #: Operations of trained models that have a value wherever their operands do.
        self.never_failing: set[Expression] = set()
        #: By magnitude, for long results: the doubt that they inherit from rounded data, if any.
        self._doubts: dict[tuple[int, int], float] = {}

    def expression(self, value: Value, position: Position) -> Expression:
        if isinstance(value, Expression):
            return value
        if isinstance(value, str):
            raise ModelError(f"expected a number, found the text {show(value)}", position)
        if isinstance(value, float):
            hint = "inf may be a bound, a param's value or a whole side of a row."
            raise ModelError(f"cannot compute with {value}", position, hint)
        # A Fraction's own hash is slow.
        key = value if isinstance(value, int) else value.as_integer_ratio()
        if (node := self._numbers.get(key)) is None:
            node = self._numbers[key] = self.graph.number(value, position, self.doubt(value))
        return node

    def doubt(self, number: Any) -> float:
        if type(number) is int:
            return 0.0
        doubt = self._doubts.get((abs(number.numerator), number.denominator))
        return doubt_of(number) if doubt is None else doubt

    def _folded(self, result: Rational, doubt: float) -> Rational:
        """`doubt` is a first-order estimate, and a little more covers the rest."""
        if result.denominator > 1 and (_bits(result) > _SHORT_BITS or (not doubt and doubt_of(result))):
            key = abs(result.numerator), result.denominator
            self._doubts[key] = max(1.001 * doubt, self._doubts.get(key, 0.0))
        return whole_if_possible(result)

    def _share(self, number: Any) -> float:
        """The doubt as a share of the number."""
        doubt = self.doubt(number)
        return doubt and doubt / max(abs(number), doubt)

    def negate(self, value: Value, position: Position) -> Value:
        if isinstance(value, Expression | str):
            return self.graph.negate(self.expression(value, position), position)
        return -value

    def add(self, terms: Sequence[Value], position: Position) -> Value:
        total: Rational = 0
        for term in terms:
            if type(term) is int and type(total) is int:
                total += term
            elif isinstance(term, Expression | str | float) or _bits(total := total + term) > _MOST_BITS:
                return self.graph.sum([self.expression(term, position) for term in terms], position)
        return total if type(total) is int else self._folded(total, sum(map(self.doubt, terms)))

    def subtract(self, left: Value, right: Value, position: Position) -> Value:
        return self.add([left, self.negate(right, position)], position)

    def multiply(self, left: Value, right: Value, position: Position) -> Value:
        if type(right) in _RATIONALS and type(left) in _RATIONALS:
            product: Rational = left * right  # type: ignore[operator, assignment]
            if _bits(product) <= _MOST_BITS:
                if type(product) is int:
                    return product
                return self._folded(product, (self._share(left) + self._share(right)) * abs(float(product)))
        return self.graph.product(self.expression(left, position), self.expression(right, position), position)

    def divide(self, top: Value, bottom: Value, position: Position) -> Value:
        if type(top) in _RATIONALS and type(bottom) in _RATIONALS and bottom:
            quotient = Fraction(top, bottom)  # type: ignore[arg-type]
            if _bits(quotient) <= _MOST_BITS:
                return self._folded(quotient, (self._share(top) + self._share(bottom)) * abs(quotient))
        return self.graph.quotient(
            self.expression(top, position), self.expression(bottom, position), position
        )

    def power(self, base: Value, exponent: Value, position: Position) -> Value:
        if not isinstance(base, Expression | str | float) and isinstance(exponent, int):
            small = base in (1, -1) or _bits(base) * abs(exponent) <= _MOST_BITS
            if small and (base or exponent >= 0):
                result, share = Fraction(base) ** exponent, self._share(base)
                return self._folded(result, share and share * abs(exponent * result))
        node = self.graph.power(
            self.expression(base, position), self.expression(exponent, position), position
        )
        if node.is_constant:
            self._refuse_if_huge(node, position)
        return node

    def call(self, function: Function, arguments: Sequence[Value], position: Position) -> Expression:
        node = self.graph.call(function, [self.expression(value, position) for value in arguments], position)
        # It takes a tower, such as exp(exp(99)), to get out of reach.
        if node.is_constant and any(o.operator in (Operator.CALL, Operator.POWER) for o in node.operands):
            self._refuse_if_huge(node, position)
        return node

    def constant(self, node: Expression, position: Position) -> digits.Value:
        """A constant's value: a Fraction if that is exact, else an mpf. It is an error if there is none."""
        value = self._constants.value(node)
        if isinstance(value, Undefined):
            raise ModelError(f"this has no value: {value.reason}", value.expression.position or position)
        return value

    def _refuse_if_huge(self, node: Expression, position: Position) -> None:
        value = self._constants.value(node)
        if isinstance(value, Undefined):
            huge = isinstance(value.__context__, digits.TooLarge | OverflowError | MemoryError)
        else:
            huge = not isinstance(value, Fraction) and value and abs(mpmath.mag(value)) > _LARGEST_MAGNITUDE
        if huge:
            reach = int(_LARGEST_MAGNITUDE * math.log10(2)) // 1000 * 1000
            hint = f"The size of a constant must be between about 10^-{reach} and 10^{reach}."
            raise ModelError("this number is too large or too small to compute", position, hint)
