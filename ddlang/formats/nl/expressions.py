"""The expressions of a .nl file, which are in prefix order."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any

from ddlang.errors import ModelError, Position
from ddlang.formats.building import TOO_DEEP_HINT, Builder, quoted
from ddlang.formats.nl.fields import Fields
from ddlang.formats.nl.header import LOGIC_HINT, Header
from ddlang.formats.nl.logic import Logic
from ddlang.language import limits
from ddlang.model.graph import Expression

_PLUS, _MINUS, _SUM, _PIECEWISE_LINEAR = 0, 1, 54, 64
_SUMS = (_PLUS, _MINUS, _SUM)
_EXTREMES = {11: "min", 12: "max"}
_FUNCTIONS = {13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 79: "sigmoid"}
_LOGIC = {59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost"}
_LOGIC |= {65: "symbolic if", 66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 70: "forall"}
_LOGIC |= {71: "exists", 72: "==>", 73: "<==>", 74: "alldiff", 75: "!alldiff"}
_UNSUPPORTED = {56: "precision"}

#: AMPL must load a function from a library to declare it, and its usual one is the GNU Scientific Library.
_GSL_NAMES = {
    "gsl_sf_gamma": "gamma",
    "gsl_sf_erf": "erf",
    "gsl_sf_erfc": "erfc",
    "gsl_cdf_ugaussian_P": "normcdf",
    "gsl_ran_ugaussian_pdf": "normpdf",
    "gsl_log1p": "log1p",
    "gsl_expm1": "expm1",
}


class ExpressionReader:
    """It needs `limits.room_to_read`. Each `depth` is the number of operators that wait for the value."""

    def __init__(self, fields: Fields, header: Header, builder: Builder) -> None:
        self._fields = fields
        self._header = header
        self._builder = b = builder
        self._functions: dict[int, str] = {}
        self.defined: dict[int, Expression] = {}
        self._starts: dict[str, Expression | int] = {}
        self.logic = Logic(b)
        self._operators: dict[int, tuple[int, Callable[..., Expression]]] = {
            **{code: (1, partial(b.call, name)) for code, name in _FUNCTIONS.items()},
            **dict.fromkeys((5, 76, 78), (2, b.power)),
            2: (2, b.product),
            3: (2, b.quotient),
            4: (2, partial(b.call, "fmod")),
            6: (2, lambda x, y: b.call("max", b.difference(x, y), b.number(0))),
            16: (1, b.negate),
            48: (2, partial(b.call, "atan2")),
            55: (2, lambda x, y: b.truncated(b.quotient(x, y))),
            57: (2, partial(b.to_places, self._rounded_half_to_even)),
            58: (2, partial(b.to_places, b.truncated)),
            77: (1, lambda x: b.power(x, b.number(2))),
            80: (2, self._signed_power),
            **self.logic.operators,
        }

    def declare_function(self) -> None:
        index = self._fields.index(self._header.functions, "function")
        self._fields.integer()  # Whether it takes strings.
        self._fields.integer()  # How many arguments it takes, which each call says again.
        name = self._fields.name()
        self._functions[index] = _GSL_NAMES.get(name, name)

    def variable(self) -> Expression:
        """The variable, plain or defined, whose index is the next field."""
        index = self._fields.index(self._header.variables + self._header.defined_variables, "variable")
        if index < self._header.variables:
            return self._builder.graph.variable(index, self._fields.position())
        if index not in self.defined:
            raise self._fields.error(f"the defined variable {index} is used before its V segment")
        return self.defined[index]

    def read(self) -> Expression:
        start = self._start()
        return start if type(start) is Expression else self._operation(start, 0)

    def _start(self) -> Expression | int | None:
        """The next record: a whole variable or number, the code of an operator, or None for a call."""
        fields = self._fields
        if (known := fields.recall(self._starts)) is not None:
            return known
        start: Expression | int
        match letter := fields.letter():
            case "f":
                return None
            case "o":
                start = fields.integer()
            case "v":
                start = self.variable()
            case _:
                start = self._builder.graph.number(self._constant(letter), fields.position())
        return fields.note(self._starts, start)

    def _operation(self, code: Any, depth: int) -> Expression:
        builder, position = self._builder, self._fields.position()
        if depth >= limits.NESTING:
            raise self._located(limits.too_deep(position, TOO_DEEP_HINT))
        make: Callable[..., Expression]
        if code in _SUMS:
            make, operands = builder.sum, self._terms(code, position, depth + 1)
        else:
            count, make = self._operators.get(code) or (
                self._call() if code is None else self._operator(code)
            )
            operands = []
            for _ in range(count):
                start = self._start()
                operands.append(start if type(start) is Expression else self._operation(start, depth + 1))
        builder.position = position
        try:
            limits.require_room(builder.graph, position)
            return make(*operands)
        except ModelError as fault:
            raise self._located(fault) from None

    def _terms(self, code: int, position: Position | None, depth: int) -> list[Expression]:
        """Some writers spell a long sum as a chain of pairs. That is one sum, and no nesting."""
        terms: list[Expression] = []
        subtracted = self._signs(code)
        while subtracted:
            is_subtracted, start = subtracted.pop(), self._start()
            if not is_subtracted and type(start) is int and start in _SUMS:
                subtracted += self._signs(start)
            else:
                term = start if type(start) is Expression else self._operation(start, depth)
                terms.append(self._builder.graph.negate(term, position) if is_subtracted else term)
            if len(terms) + len(subtracted) > limits.NODES:
                raise self._located(limits.too_large("this sum has too many terms", limits.NODES, position))
        return terms

    def _signs(self, code: int) -> list[bool]:
        """Whether each operand of a sum is subtracted, from the last to the first."""
        if code != _SUM:
            return [code == _MINUS, False]
        self._fields.record()
        return [False] * self._operand_count()

    def _located(self, fault: ModelError) -> ModelError:
        return fault if fault.position else self._fields.error(fault.message, fault.hint)

    def _constant(self, letter: str) -> Fraction:
        if letter == "n":
            return self._fields.number()
        if letter in "sl":
            return Fraction(self._fields.integer(short=letter == "s"))
        if letter == "h":
            raise self._fields.error("string arguments are not supported", "Functions take numbers only.")
        raise self._fields.error(f"expected an expression, found {quoted(letter)}")

    def _operator(self, code: int) -> tuple[int, Callable[..., Expression]]:
        """For one without a fixed count: how many operands it takes, and what makes it of them."""
        if code in _EXTREMES:
            self._fields.record()
            return self._operand_count(), partial(self._builder.extreme, _EXTREMES[code])
        if code == _PIECEWISE_LINEAR:
            self._fields.record()
            numbers = [self._constant(self._fields.letter()) for _ in range(2 * self._operand_count() - 1)]
            return 1, partial(self._piecewise_linear, numbers[::2], numbers[1::2])
        if code in _LOGIC:
            raise self._fields.error(f"the operator `{_LOGIC[code]}` (o{code}) is not supported", LOGIC_HINT)
        if code in _UNSUPPORTED:
            raise self._fields.error(f"the function {_UNSUPPORTED[code]} (o{code}) is not supported")
        raise self._fields.error(f"o{code} is not an operator that ddlang knows")

    def _operand_count(self) -> int:
        if not (count := self._fields.count()):
            raise self._fields.error("expected at least one operand, found 0")
        return count

    def _call(self) -> tuple[int, Callable[..., Expression]]:
        index = self._fields.index(self._header.functions, "function")
        if index not in self._functions:
            raise self._fields.error(f"function {index} is called before its F segment")
        function = self._builder.registry.get(name := self._functions[index])
        if function is None:
            hint = "An imported function needs the name of one that `ddlang functions` lists."
            raise self._fields.error(f"the imported function {quoted(name)} is not one of ddlang's", hint)
        return self._operand_count(), partial(self._builder.apply, function)

    def _piecewise_linear(self, slopes: list[Fraction], breaks: list[Fraction], x: Expression) -> Expression:
        """The continuous function that is 0 at 0, and changes to the next slope at each break."""
        b = self._builder
        if any(left > right for left, right in pairwise(breaks)):
            raise b.error("the breakpoints of this piecewise-linear term are not in increasing order")
        terms, at_zero = [b.scaled(slopes[0], x)], Fraction(0)
        for place, (before, after) in zip(breaks, pairwise(slopes), strict=True):
            terms.append(b.scaled(after - before, b.call("max", x, b.number(place))))
            at_zero += (after - before) * max(place, Fraction(0))
        return b.sum(*terms, b.number(-at_zero)) if at_zero else b.sum(*terms)

    def _signed_power(self, x: Expression, exponent: Expression) -> Expression:
        """AMPL's signpow. Our own takes only positive exponents."""
        b = self._builder
        if exponent.is_constant and b.constant(exponent, "the exponent") > 0:
            return b.call("signpower", x, exponent)
        return b.product(b.call("sign", x), b.power(b.call("abs", x), exponent))

    def _rounded_half_to_even(self, x: Expression) -> Expression:
        """AMPL's round. Our own sends a half away from zero."""
        b = self._builder
        half, quarter = b.quotient(x, b.number(2)), b.number(Fraction(1, 4))
        return b.sum(b.call("ceil", b.difference(half, quarter)), b.call("floor", b.sum(half, quarter)))
