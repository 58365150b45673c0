"""The expressions of a .nl file, which are in prefix order. Nothing here recurses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import pairwise

from ddlang.errors import ModelError, Position
from ddlang.formats.building import Builder, quoted, too_deep
from ddlang.formats.nl.fields import Fields
from ddlang.formats.nl.header import LOGIC_HINT, Header
from ddlang.functions.facts import Function
from ddlang.language import limits
from ddlang.model.graph import Expression

_PLUS, _MINUS, _SUM, _PIECEWISE_LINEAR = 0, 1, 54, 64
_EXTREMES = {11: "min", 12: "max"}
_FUNCTIONS = {13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_LOGIC = {20: "or", 21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 34: "not"}
_LOGIC |= {35: "if-then-else", 59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost"}
_LOGIC |= {65: "if-then-else", 66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 70: "forall"}
_LOGIC |= {71: "exists", 72: "==>", 73: "<==>", 74: "alldiff", 75: "!alldiff"}
_UNSUPPORTED = {48: "atan2", 56: "precision"}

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


@dataclass(slots=True)
class _Operation:
    """An operator that waits for `missing` more operands. A sum has no `make`."""

    make: Callable[..., Expression] | None
    missing: int
    position: Position | None
    operands: list[Expression] = field(default_factory=list)
    #: For a sum: the values of `missing` at which the next operand is subtracted, the nearest last.
    subtracted: list[int] = field(default_factory=list)

    def subtracts_next(self) -> bool:
        return bool(self.subtracted) and self.subtracted[-1] == self.missing


class ExpressionReader:
    def __init__(self, fields: Fields, header: Header, builder: Builder) -> None:
        self._fields = fields
        self._header = header
        self._builder = b = builder
        self._functions: dict[int, str] = {}
        self.defined: dict[int, Expression] = {}
        self._operators: dict[int, tuple[int, Callable[..., Expression]]] = {
            **{code: (1, partial(b.call, name)) for code, name in _FUNCTIONS.items()},
            **dict.fromkeys((5, 76, 78), (2, b.power)),
            2: (2, b.product),
            3: (2, b.quotient),
            4: (2, partial(b.call, "fmod")),
            6: (2, lambda x, y: b.call("max", b.difference(x, y), b.number(0))),
            16: (1, b.negate),
            55: (2, lambda x, y: b.truncated(b.quotient(x, y))),
            57: (2, partial(self._to_places, self._rounded_half_to_even)),
            58: (2, partial(self._to_places, b.truncated)),
            77: (1, lambda x: b.power(x, b.number(2))),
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
        pending: list[_Operation] = []
        while True:
            letter = self._fields.letter()
            if letter in "of":
                self._open(pending, self._operator() if letter == "o" else self._call())
                continue
            if letter == "v":
                value = self.variable()
            else:
                value = self._builder.graph.number(self._constant(letter), self._fields.position())
            while pending:
                operation = pending[-1]
                if operation.subtracts_next():
                    operation.subtracted.pop()
                    value = self._builder.graph.negate(value, operation.position)
                operation.operands.append(value)
                operation.missing -= 1
                if operation.missing:
                    break
                value = self._close(pending.pop())
            else:
                return value

    def _open(self, pending: list[_Operation], operation: _Operation) -> None:
        outer = pending[-1] if pending else None
        if outer and outer.make is None and operation.make is None and not outer.subtracts_next():
            # Some writers spell a long sum as a chain of pairs. That is one sum, and no nesting.
            outer.subtracted += [outer.missing] * len(operation.subtracted)
            outer.missing += operation.missing - 1
            if outer.missing + len(outer.operands) > limits.NODES:
                raise self._located(
                    limits.too_large("this sum has too many terms", limits.NODES, outer.position)
                )
        elif len(pending) < limits.NESTING:
            pending.append(operation)
        else:
            raise self._located(too_deep(operation.position))

    def _close(self, operation: _Operation) -> Expression:
        self._builder.position = operation.position
        try:
            self._builder.require_room()
            return (operation.make or self._builder.sum)(*operation.operands)
        except ModelError as fault:
            raise self._located(fault) from None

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

    def _operator(self) -> _Operation:
        code, position = self._fields.integer(), self._fields.position()
        if code in self._operators:
            count, make = self._operators[code]
            return _Operation(make, count, position)
        if code in (_PLUS, _MINUS):
            return _Operation(None, 2, position, subtracted=[1] if code == _MINUS else [])
        if code == _SUM or code in _EXTREMES:
            self._fields.record()
            extreme = None if code == _SUM else partial(self._builder.extreme, _EXTREMES[code])
            return _Operation(extreme, self._operand_count(), position)
        if code == _PIECEWISE_LINEAR:
            self._fields.record()
            numbers = [self._constant(self._fields.letter()) for _ in range(2 * self._operand_count() - 1)]
            return _Operation(partial(self._piecewise_linear, numbers[::2], numbers[1::2]), 1, position)
        if code in _LOGIC:
            raise self._fields.error(f"the operator `{_LOGIC[code]}` (o{code}) is not supported", LOGIC_HINT)
        if code in _UNSUPPORTED:
            raise self._fields.error(f"the function {_UNSUPPORTED[code]} (o{code}) is not supported")
        raise self._fields.error(f"o{code} is not an operator that ddlang knows")

    def _operand_count(self) -> int:
        if not (count := self._fields.count()):
            raise self._fields.error("expected at least one operand, found 0")
        return count

    def _call(self) -> _Operation:
        index = self._fields.index(self._header.functions, "function")
        if index not in self._functions:
            raise self._fields.error(f"function {index} is called before its F segment")
        function = self._imported(self._functions[index])
        make = partial(self._builder.apply, function)
        return _Operation(make, self._operand_count(), self._fields.position())

    def _imported(self, name: str) -> Function:
        function = self._builder.registry.get(name)
        if function is None:
            hint = "An imported function needs the name of one that `ddlang functions` lists."
            raise self._fields.error(f"the imported function {quoted(name)} is not one of ddlang's", hint)
        return function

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

    def _to_places(
        self, to_whole: Callable[[Expression], Expression], x: Expression, places: Expression
    ) -> Expression:
        scale = self._builder.decimal_scale(places)
        return self._builder.scaled(1 / scale, to_whole(self._builder.scaled(scale, x)))

    def _rounded_half_to_even(self, x: Expression) -> Expression:
        """AMPL's round. Our own sends a half away from zero."""
        b = self._builder
        half, quarter = b.quotient(x, b.number(2)), b.number(Fraction(1, 4))
        return b.sum(b.call("ceil", b.difference(half, quarter)), b.call("floor", b.sum(half, quarter)))
