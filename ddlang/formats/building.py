"""What the readers share: exact numbers, and functions spelled out in ours."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache

from ddlang.errors import ModelError, Position
from ddlang.functions import catalog
from ddlang.functions.facts import Function
from ddlang.functions.registry import Registry
from ddlang.language.constants import Constants
from ddlang.model.digits import to_float
from ddlang.model.exact import Undefined
from ddlang.model.graph import Expression, Graph

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
CUT_SHORT_HINT = "The file seems to be cut short. Write or download it again."
TOO_DEEP_HINT = "Give some inner parts variables of their own."
_MOST_DIGITS = 400
_MOST_PLACES = 300


def quoted(text: str) -> str:
    """A piece of the input for a message, cut short if it is long."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def others(count: int) -> str:
    """The end of a warning that stands for several."""
    return f", and likewise {count - 1:,} more" if count > 1 else ""


class Names:
    """Results list variables and rows by name, so no two of a kind may share one."""

    def __init__(self, taken: Iterable[str]) -> None:
        #: For each name in use, the last number that was put after it.
        self._counts = dict.fromkeys(taken, 1)

    def fresh(self, wanted: str) -> str:
        """The name itself, or else `name_2`, `name_3` and so on."""
        name = wanted
        while name in self._counts:
            self._counts[wanted] += 1
            name = f"{wanted}_{self._counts[wanted]}"
        self._counts[name] = 1
        return name


@lru_cache(maxsize=4096)
def decimal(text: str) -> Fraction:
    """The exact value of a decimal numeral. A ValueError says what is wrong with any other text."""
    if len(text) > _MOST_DIGITS:
        raise ValueError(f"{quoted(text)} is longer than the {_MOST_DIGITS} digits that a number may have")
    if not (match := _DECIMAL.fullmatch(text)):
        raise ValueError(f"expected a number, found {quoted(text)}")
    if abs(int(match[1] or 0)) > _MOST_DIGITS or math.isinf(float(text)):
        raise ValueError(f"{quoted(text)} is outside the range of floating-point numbers")
    # Decimal is exact here, and parses several times faster than Fraction.
    return Fraction(*Decimal(text).as_integer_ratio())


class Builder:
    """Makes the expressions of one model. `position` is given to every node that is made."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.position: Position | None = None
        self._constants = Constants()
        self._sizes: dict[tuple[int, int], Expression] = {}

    @cached_property
    def registry(self) -> Registry:
        return Registry()

    def error(self, message: str, hint: str = "") -> ModelError:
        return ModelError(message, self.position, hint)

    def number(self, value: Fraction | int) -> Expression:
        return self.graph.number(value, self.position)

    def sum(self, *terms: Expression) -> Expression:
        return self.graph.sum(terms, self.position)

    def negate(self, operand: Expression) -> Expression:
        return self.graph.negate(operand, self.position)

    def difference(self, left: Expression, right: Expression) -> Expression:
        return self.sum(left, self.negate(right))

    def product(self, left: Expression, right: Expression) -> Expression:
        return self.graph.product(left, right, self.position)

    def quotient(self, top: Expression, bottom: Expression) -> Expression:
        return self.graph.quotient(top, bottom, self.position)

    def power(self, base: Expression, exponent: Expression) -> Expression:
        return self.graph.power(base, exponent, self.position)

    def scaled(self, coefficient: Fraction, operand: Expression) -> Expression:
        top, bottom = coefficient.as_integer_ratio()
        if abs(top) != bottom:
            if (size := self._sizes.get((abs(top), bottom))) is None:
                size = self._sizes[abs(top), bottom] = self.number(abs(coefficient))
            operand = self.graph.product(size, operand, self.position)
        return self.graph.negate(operand, self.position) if top < 0 else operand

    def call(self, name: str, *arguments: Expression) -> Expression:
        """A built-in, even if the program has its own function of that name."""
        function = catalog.built_in(name)
        assert function is not None
        return self.apply(function, *arguments)

    def apply(self, function: Function, *arguments: Expression) -> Expression:
        least = len(function.arguments)
        self.require_count(function.name, len(arguments), least, None if function.variadic else least)
        return self.graph.call(function, arguments, self.position)

    def require_count(self, name: str, given: int, least: int, most: int | None) -> None:
        if given < least or (most is not None and given > most):
            counts = f"{least} or more" if most is None else " or ".join(map(str, range(least, most + 1)))
            raise self.error(f"{name} takes {counts} argument{'s' * (most != 1)}, and is given {given}")

    def extreme(self, name: str, *arguments: Expression) -> Expression:
        """`min` or `max`, which both formats allow of a single argument."""
        return arguments[0] if len(arguments) == 1 else self.call(name, *arguments)

    def truncated(self, operand: Expression) -> Expression:
        return self.product(self.call("sign", operand), self.call("floor", self.call("abs", operand)))

    def constant(self, expression: Expression, role: str) -> Fraction:
        """The value of an expression that may hold no variable, rounded to a float if it is irrational."""
        if not expression.is_constant:
            raise self.error(f"{role} must be a constant, and this one depends on a variable")
        if isinstance(value := self._constants.value(expression), Undefined):
            raise self.error(f"{role} has no value: {value}")
        if math.isinf(rounded := to_float(value)):
            raise self.error(f"{role} is outside the range of floating-point numbers")
        return value if isinstance(value, Fraction) else Fraction(rounded)

    def to_places(
        self, to_whole: Callable[[Expression], Expression], x: Expression, places: Expression | None = None
    ) -> Expression:
        """x, rounded or cut by `to_whole` at so many decimal places."""
        count = self.constant(places, "the number of decimal places") if places else Fraction(0)
        if count.denominator != 1 or abs(count) > _MOST_PLACES:
            raise self.error(f"the number of decimal places must be a whole number within ±{_MOST_PLACES}")
        scale = Fraction(10) ** count.numerator
        return self.scaled(1 / scale, to_whole(self.scaled(scale, x)))
