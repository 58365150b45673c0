"""The expression graph. It records expressions as typed and never simplifies them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple

from ddlang.errors import Position
from ddlang.functions.facts import Function
from ddlang.model.rounded import doubt_of


class Operator(Enum):
    NUMBER = auto()
    PI = auto()
    VARIABLE = auto()
    SUM = auto()
    NEGATE = auto()
    PRODUCT = auto()
    QUOTIENT = auto()
    POWER = auto()
    CALL = auto()

    # An enum's own hash is in Python, and every node that is made takes one.
    __hash__ = object.__hash__


#: An enum's members are slow to look up.
_NUMBER, _VARIABLE, _SUM = Operator.NUMBER, Operator.VARIABLE, Operator.SUM
_NEGATE, _PRODUCT = Operator.NEGATE, Operator.PRODUCT


class Alias(NamedTuple):
    name: str
    #: Where it is defined, in words, unless that is everywhere.
    domain: str = ""


class Expression:
    """One node. `serial` grows with creation, so it orders operands before their users.

    `payload` is the Fraction of a NUMBER, the index of a VARIABLE or the Function of a CALL.
    `position` is where the expression was first typed. A NUMBER that is rounded data stands for
    anything within `doubt` of it. A node that was not typed, but stands for a part of the
    language such as `interp`, has an `alias` for messages.
    """

    __slots__ = ("alias", "doubt", "is_constant", "operands", "operator", "payload", "position", "serial")

    def __init__(
        self,
        operator: Operator,
        operands: tuple[Expression, ...],
        payload: Any,
        position: Position | None,
        serial: int,
    ) -> None:
        self.operator = operator
        self.operands = operands
        self.payload = payload
        self.position = position
        self.serial = serial
        self.doubt = 0.0
        self.alias: Alias | None = None
        self.is_constant: bool = operator is not _VARIABLE
        for operand in operands:
            if not operand.is_constant:
                self.is_constant = False
                break

    @property
    def description(self) -> str:
        """The operation and its place, for a message."""
        name = getattr(self.payload, "name", None) or f"the {self.operator.name.lower()}"
        return (self.alias.name if self.alias else name) + (f" at {self.position}" if self.position else "")


class Graph:
    """Makes expressions, and hands back the same node for the same expression."""

    def __init__(self, first_serial: int = 0) -> None:
        """One that starts after another's last serial may use that one's expressions as operands."""
        self._first_serial = first_serial
        self._nodes: dict[tuple[Any, ...], Expression] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def fork(self) -> Graph:
        """A graph with the same nodes, which grows on its own."""
        other = Graph()
        other._nodes = dict(self._nodes)
        return other

    def number(
        self, value: Fraction | int, position: Position | None = None, doubt: float | None = None
    ) -> Expression:
        """Without a `doubt`, the number's own digits tell whether it was rounded."""
        doubt = doubt_of(value) if doubt is None else doubt
        return self.node(_NUMBER, (), value if type(value) is Fraction else Fraction(value), position, doubt)

    def pi(self, position: Position | None = None) -> Expression:
        return self.node(Operator.PI, (), None, position)

    def variable(self, index: int, position: Position | None = None) -> Expression:
        return self.node(_VARIABLE, (), index, position)

    def sum(self, terms: Sequence[Expression], position: Position | None = None) -> Expression:
        if len(terms) < 2:
            return terms[0] if terms else self.number(0, position)
        return self.node(_SUM, tuple(terms), None, position)

    def negate(self, operand: Expression, position: Position | None = None) -> Expression:
        return self.node(_NEGATE, (operand,), None, position)

    def product(self, left: Expression, right: Expression, position: Position | None = None) -> Expression:
        return self.node(_PRODUCT, (left, right), None, position)

    def quotient(self, top: Expression, bottom: Expression, position: Position | None = None) -> Expression:
        return self.node(Operator.QUOTIENT, (top, bottom), None, position)

    def power(self, base: Expression, exponent: Expression, position: Position | None = None) -> Expression:
        return self.node(Operator.POWER, (base, exponent), None, position)

    def call(
        self, function: Function, arguments: Sequence[Expression], position: Position | None = None
    ) -> Expression:
        return self.node(Operator.CALL, tuple(arguments), function, position)

    def copy(self, model: Expression, operands: Sequence[Expression]) -> Expression:
        """The same operation on other operands."""
        return self.node(model.operator, tuple(operands), model.payload, None, model.doubt)

    def node(
        self,
        operator: Operator,
        operands: tuple[Expression, ...],
        payload: Any,
        position: Position | None = None,
        doubt: float = 0.0,
    ) -> Expression:
        # A fraction's own hash takes a modular power.
        key = (operator, operands, payload.as_integer_ratio() if operator is _NUMBER else payload, doubt)
        node = self._nodes.get(key)
        if node is None:
            node = self._nodes[key] = Expression(
                operator, operands, payload, position, self._first_serial + len(self._nodes)
            )
            node.doubt = doubt
        return node


def reachable(roots: Iterable[Expression]) -> list[Expression]:
    """Every expression under the roots, operands first. It does not recurse, so any depth is fine."""
    seen = set(roots)
    found = list(seen)
    for expression in found:
        for operand in expression.operands:
            if operand not in seen:
                seen.add(operand)
                found.append(operand)
    return sorted(found, key=attrgetter("serial"))
