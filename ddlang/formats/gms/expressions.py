"""GAMS expressions, by recursive descent. All operators group to the left, `**` too."""

from __future__ import annotations

from ddlang.errors import Position
from ddlang.formats.building import TOO_DEEP_HINT, Builder
from ddlang.formats.gms.functions import GamsFunctions
from ddlang.formats.gms.symbols import Symbols
from ddlang.formats.gms.tokens import Kind, Tokens
from ddlang.language import limits
from ddlang.model.graph import Expression

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class ExpressionReader:
    """It needs `limits.room_to_read`. Each `depth` is the number of brackets that are open."""

    def __init__(self, tokens: Tokens, builder: Builder, functions: GamsFunctions, symbols: Symbols) -> None:
        self._tokens = tokens
        self._builder = builder
        self._functions = functions
        self._symbols = symbols

    def read(self) -> Expression:
        return self._sum(self._tokens.position(), 0)

    def _sum(self, position: Position, depth: int) -> Expression:
        terms: list[Expression] = []
        while not terms or self._tokens.word in ("+", "-"):
            minus, term = self._minus(), self._product(depth)
            terms.append(self._builder.graph.negate(term, minus) if minus else term)
        self._builder.position = position
        return self._builder.sum(*terms)

    def _product(self, depth: int) -> Expression:
        tokens, builder, value = self._tokens, self._builder, self._power(depth)
        while tokens.word in ("*", "/"):
            combine, position = builder.product if tokens.word == "*" else builder.quotient, tokens.position()
            tokens.advance()
            minus, factor = self._minus(), self._power(depth)
            builder.position = position
            value = combine(value, builder.negate(factor) if minus else factor)
        return value

    def _power(self, depth: int) -> Expression:
        tokens, builder, value = self._tokens, self._builder, self._operand(depth)
        while tokens.word == "**":
            position = tokens.position()
            tokens.advance()
            minus, exponent = self._minus(), self._operand(depth)
            if minus and tokens.word == "**":
                raise tokens.error("a signed exponent before another ** is ambiguous", "Add brackets.")
            builder.position = position
            value = self._functions.real_power(value, builder.negate(exponent) if minus else exponent)
        return value

    def _minus(self) -> Position | None:
        """Take any signs, and return their place if they amount to a minus."""
        tokens, start, negative = self._tokens, self._tokens.start, False
        while tokens.word in ("+", "-"):
            negative ^= tokens.word == "-"
            tokens.advance()
        return tokens.position(start) if negative else None

    def _operand(self, depth: int) -> Expression:
        tokens, builder = self._tokens, self._builder
        position = builder.position = tokens.position()
        limits.require_room(builder.graph, position)
        if tokens.kind is Kind.NUMBER:
            return builder.number(tokens.take_number())
        if tokens.word in _CLOSERS:
            return self._bracket("", position, depth)
        if symbol := self._symbols.take_operand():
            return symbol
        name = tokens.take_name("a number, a name or a bracket")
        if tokens.word not in _CLOSERS:
            return self._predefined(name)
        self._functions.require_known(name)
        return self._bracket(name, position, depth)

    def _bracket(self, function: str, position: Position, depth: int) -> Expression:
        """A sum in brackets, or a function's arguments."""
        tokens, closer = self._tokens, _CLOSERS[self._tokens.word]
        if depth >= limits.NESTING:
            raise limits.too_deep(position, TOO_DEEP_HINT)
        tokens.advance()
        values = [self._sum(position, depth + 1)]
        while function and tokens.accept(","):
            values.append(self._sum(position, depth + 1))
        if not tokens.accept(closer):
            raise tokens.unexpected(f"an operator or {closer!r}")
        return self._functions.call(function, values) if function else values[0]

    def _predefined(self, name: str) -> Expression:
        if name.lower() == "pi":
            return self._builder.graph.pi(self._builder.position)
        if name.lower() == "eps":
            return self._builder.number(0)
        if name.lower() == "inf":
            raise self._builder.error("inf may stand only by itself, as a bound")
        raise self._builder.error(f"{name[:63]} is not declared", "Declare it as a variable or a scalar.")
