"""What a GAMS program declares, and the attributes that it reads and sets."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

from ddlang.errors import ModelError, Position
from ddlang.formats.building import Builder, decimal, quoted
from ddlang.formats.gms.tokens import SCALAR_HINT, Kind, Tokens
from ddlang.language import limits
from ddlang.model.graph import Expression
from ddlang.model.problem import Variable

#: A constant expression, or an infinite float.
Value: TypeAlias = Expression | float

#: Each type's default bounds, and whether it is integer.
VARIABLE_TYPES: dict[str, tuple[int | None, int | None, bool]] = {
    "free": (None, None, False),
    "positive": (0, None, False),
    "nonnegative": (0, None, False),
    "negative": (None, 0, False),
    "binary": (0, 1, True),
    "integer": (0, None, True),
    "semicont": (1, None, False),
    "semiint": (1, None, True),
}
#: These guide a solver, and leave the model as it is.
_ADVICE = ("l", "m", "scale", "stage")


@dataclass
class Unknown:
    index: int
    variable: Variable
    #: The attributes that were assigned. A later declaration of the type leaves them alone.
    assigned: set[str]
    type: str = "free"
    relaxed: bool = False

    @property
    def is_semicontinuous(self) -> bool:
        return self.type in ("semicont", "semiint")


@dataclass
class Equation:
    name: str
    position: Position
    #: The offset of its definition, which is read at the Solve statement, with the scalars' values there.
    definition: int | None = None


@dataclass
class Scalar:
    value: Value | None = None


@dataclass
class Model:
    equations: dict[str, Equation]


Symbol: TypeAlias = Unknown | Equation | Scalar | Model


class Symbols:
    """Names are keyed in lower case, and keep the spelling of their first declaration."""

    def __init__(self, tokens: Tokens, builder: Builder) -> None:
        self._tokens = tokens
        self._builder = builder
        self.table: dict[str, Symbol] = {}
        self.unknowns: list[Unknown] = []
        self._equations: dict[str, Equation] = {}
        self._listed = 0

    def take_unindexed(self, what: str) -> str:
        name = self._tokens.take_name(what)
        if self._tokens.word in ("(", "[", "{") and not self._tokens.starts_line():
            raise self._tokens.error(
                f"indexed GAMS is not supported: {quoted(name)} has an index", SCALAR_HINT
            )
        return name

    def take_declared(self, what: str) -> tuple[str, Symbol]:
        position = self._tokens.position()
        name = self.take_unindexed(what)
        if name.lower() not in self.table:
            raise ModelError(f"{quoted(name)} is not declared", position)
        return name, self.table[name.lower()]

    def take_equations(self) -> dict[str, Equation]:
        """One item of a model's list: an equation, another model, or `all` that are declared so far."""
        position = self._tokens.position()
        if self._tokens.accept("all"):
            equations = self._equations
        else:
            name, symbol = self.take_declared("an equation")
            if not isinstance(symbol, Equation | Model):
                raise ModelError(f"{quoted(name)} is not an equation or a model", position)
            equations = symbol.equations if isinstance(symbol, Model) else {name.lower(): symbol}
        self._listed += len(equations)
        if self._listed > limits.OPERATORS:
            raise limits.too_large("the models list too many equations in all", limits.OPERATORS, position)
        return equations

    def take_attribute(self) -> str:
        self._tokens.expect(".")
        return self.take_unindexed("an attribute").lower()

    def declare(self, name: str, symbol: Symbol, position: Position) -> Symbol:
        """A name may be declared again as the same kind of thing, except as a model."""
        known = self.table.setdefault(name.lower(), symbol)
        if known is not symbol and (type(known) is not type(symbol) or isinstance(symbol, Model)):
            raise ModelError(f"{quoted(name)} is declared already", position, "GAMS ignores letter case.")
        if len(self.table) > limits.ENTRIES:
            raise limits.too_large("too many names are declared", limits.ENTRIES, position)
        if known is symbol and isinstance(symbol, Unknown):
            self.unknowns.append(symbol)
        if isinstance(known, Equation):
            self._equations[name.lower()] = known
        return known

    def set_type(self, unknown: Unknown, type_name: str) -> None:
        lower, upper, unknown.variable.integer = VARIABLE_TYPES[type_name]
        unknown.type = type_name
        if "lo" not in unknown.assigned:
            unknown.variable.lower = None if lower is None else self._builder.number(lower)
        if "up" not in unknown.assigned:
            unknown.variable.upper = None if upper is None else self._builder.number(upper)

    def set_attribute(self, symbol: Symbol, attribute: str, value: Value) -> None:
        if isinstance(symbol, Model) or (isinstance(symbol, Equation) and attribute in _ADVICE):
            return
        if not isinstance(symbol, Unknown) or attribute not in ("lo", "up", "fx", "prior", *_ADVICE):
            raise self._builder.error(f"setting the attribute {quoted(attribute)} is not supported here")
        variable = symbol.variable
        if attribute in ("lo", "fx"):
            variable.lower = self._bound(value, "a lower", -math.inf)
            symbol.assigned.add("lo")
        if attribute in ("up", "fx"):
            variable.upper = self._bound(value, "an upper", math.inf)
            symbol.assigned.add("up")
        if attribute in ("l", "fx") and isinstance(value, Expression):
            variable.start = float(self._builder.constant(value, "a level"))
        if attribute == "prior":
            symbol.relaxed = value == math.inf

    def _bound(self, value: Value, side: str, infinity: float) -> Expression | None:
        if isinstance(value, Expression):
            return value
        if value != infinity:
            raise self._builder.error(f"{side} bound cannot be {value:+}")
        return None

    def take_value(self) -> Value | None:
        """What the declared name at the cursor stands for, or None if no such name is there."""
        tokens, builder = self._tokens, self._builder
        if tokens.kind is not Kind.NAME or tokens.word not in self.table:
            return None
        symbol = self.table[tokens.word]
        name = self.take_unindexed("a name")
        if isinstance(symbol, Scalar):
            if symbol.value is None:
                raise builder.error(f"the scalar {quoted(name)} has no value")
            return symbol.value
        if not isinstance(symbol, Unknown):
            raise builder.error(f"{quoted(name)} is not a variable or a scalar")
        if tokens.word != ".":
            return builder.graph.variable(symbol.index, builder.position)
        match attribute := self.take_attribute():
            case "lo":
                return symbol.variable.lower or -math.inf
            case "up":
                return symbol.variable.upper or math.inf
            case "l":
                return builder.number(decimal(repr(symbol.variable.start or 0.0)))
        raise builder.error(f"reading the attribute {quoted(attribute)} is not supported")

    def take_operand(self) -> Expression | None:
        value = self.take_value()
        if isinstance(value, float):
            raise self._builder.error("this is infinite, and inf may stand only by itself, as a bound")
        return value
