"""GAMS expressions. Open brackets are kept on a list, so nothing recurses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ddlang.errors import Position
from ddlang.formats.building import Builder, decimal, too_deep
from ddlang.formats.gms.functions import GamsFunctions
from ddlang.formats.gms.tokens import Kind, Tokens
from ddlang.language import limits
from ddlang.model.graph import Expression

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(slots=True)
class _Waiting:
    """A left operand and its operator. `negated` is the sign in front of the right operand."""

    left: Expression
    operator: str
    position: Position
    negated: bool


@dataclass(slots=True)
class _Bracket:
    """What has been read inside one pair of brackets, or outside them all."""

    position: Position
    closer: str = ""
    function: str = ""
    arguments: list[Expression] = field(default_factory=list)
    terms: list[Expression] = field(default_factory=list)
    #: Where the minus sign of the term being read is, if it has one.
    minus: Position | None = None
    product: _Waiting | None = None
    power: _Waiting | None = None


class ExpressionReader:
    """`symbol` takes a declared name, with any attribute, from the tokens. It leaves any other name."""

    def __init__(
        self,
        tokens: Tokens,
        builder: Builder,
        functions: GamsFunctions,
        symbol: Callable[[], Expression | None],
    ) -> None:
        self._tokens = tokens
        self._builder = builder
        self._functions = functions
        self._symbol = symbol

    def read(self) -> Expression:
        tokens, brackets = self._tokens, [self._begin(self._tokens.position())]
        while True:
            value = self._operand()
            if isinstance(value, _Bracket):
                if len(brackets) > limits.NESTING:
                    raise too_deep(value.position)
                brackets.append(value)
                continue
            while not self._continues(bracket := brackets[-1], value):
                self._builder.position = bracket.position
                value = self._builder.sum(*bracket.terms)
                if not bracket.closer:
                    return value
                if bracket.function:
                    bracket.arguments.append(value)
                    if tokens.accept(","):
                        bracket.terms, bracket.minus = [], self._minus()
                        break
                if not tokens.accept(bracket.closer):
                    raise tokens.unexpected(f"an operator or {bracket.closer!r}")
                if bracket.function:
                    value = self._functions.call(bracket.function, bracket.arguments)
                brackets.pop()

    def _begin(self, position: Position, closer: str = "", function: str = "") -> _Bracket:
        return _Bracket(position, closer, function, minus=self._minus())

    def _minus(self) -> Position | None:
        """Take any signs, and return their place if they amount to a minus."""
        tokens, start, negative = self._tokens, self._tokens.start, False
        while tokens.word in ("+", "-"):
            negative ^= tokens.word == "-"
            tokens.advance()
        return tokens.position(start) if negative else None

    def _operand(self) -> Expression | _Bracket:
        tokens, builder = self._tokens, self._builder
        position = builder.position = tokens.position()
        builder.require_room()
        if tokens.kind is Kind.NUMBER:
            try:
                value = decimal(tokens.text)
            except ValueError as fault:
                raise tokens.error(str(fault)) from None
            tokens.advance()
            return builder.number(value)
        function = ""
        if tokens.kind is Kind.NAME:
            if symbol := self._symbol():
                return symbol
            function = tokens.take_name("a name")
            if tokens.word not in _CLOSERS:
                return self._predefined(function)
            self._functions.require_known(function)
        elif tokens.word not in _CLOSERS:
            raise tokens.unexpected("a number, a name or a bracket")
        closer = _CLOSERS[tokens.word]
        tokens.advance()
        return self._begin(position, closer, function)

    def _predefined(self, name: str) -> Expression:
        if name.lower() == "pi":
            return self._builder.graph.pi(self._builder.position)
        if name.lower() == "eps":
            return self._builder.number(0)
        if name.lower() == "inf":
            raise self._builder.error("inf may stand only by itself, as a bound")
        raise self._builder.error(f"{name[:63]} is not declared", "Declare it as a variable or a scalar.")

    def _continues(self, bracket: _Bracket, value: Expression) -> bool:
        """Take an operand and the operator after it. All operators group to the left, `**` too."""
        tokens, builder = self._tokens, self._builder
        if power := bracket.power:
            bracket.power, builder.position = None, power.position
            if power.negated and tokens.word == "**":
                raise tokens.error("a signed exponent before another ** is ambiguous", "Add brackets.")
            value = self._functions.real_power(power.left, builder.negate(value) if power.negated else value)
        if tokens.word == "**":
            bracket.power = self._wait(value)
            return True
        if product := bracket.product:
            bracket.product, builder.position = None, product.position
            combine = builder.product if product.operator == "*" else builder.quotient
            value = combine(product.left, builder.negate(value) if product.negated else value)
        if tokens.word in ("*", "/"):
            bracket.product = self._wait(value)
            return True
        bracket.terms.append(builder.graph.negate(value, bracket.minus) if bracket.minus else value)
        if tokens.word in ("+", "-"):
            bracket.minus = self._minus()
            return True
        return False

    def _wait(self, left: Expression) -> _Waiting:
        operator, position = self._tokens.word, self._tokens.position()
        self._tokens.advance()
        return _Waiting(left, operator, position, self._minus() is not None)
