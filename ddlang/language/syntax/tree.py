"""The syntax tree of a .ddm file. Fields with a default are filled in when names are resolved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ddlang.errors import Position
from ddlang.language.symbol import Symbol
from ddlang.language.values import Elements, Key, Value


class Callee(Protocol):
    """A function or a def."""

    @property
    def name(self) -> str: ...


class Token(NamedTuple):
    """`kind` is the name of a terminal of the grammar."""

    kind: str
    text: str
    position: Position


@dataclass(slots=True, eq=False)
class Node:
    position: Position


@dataclass(slots=True, eq=False)
class Literal(Node):
    value: Value


@dataclass(slots=True, eq=False)
class Text(Node):
    text: str


@dataclass(slots=True, eq=False)
class Name(Node):
    name: str
    #: None for an index or a def's argument.
    symbol: Symbol | None = None


@dataclass(slots=True, eq=False)
class Subscript(Node):
    name: str
    indices: list[Node]
    #: None for a def's argument, which is then an array.
    symbol: Symbol | None = None


@dataclass(slots=True, eq=False)
class Negate(Node):
    operand: Node


@dataclass(slots=True, eq=False)
class Sum(Node):
    terms: list[Node]


@dataclass(slots=True, eq=False)
class Product(Node):
    """`first`, then each `*` or `/` with its operand, from left to right."""

    first: Node
    steps: list[tuple[Token, Node]]


@dataclass(slots=True, eq=False)
class Power(Node):
    base: Node
    exponent: Node
    operator: Position


@dataclass(slots=True, eq=False)
class Choice(Node):
    chosen: Node
    condition: Node
    otherwise: Node


@dataclass(slots=True, eq=False)
class Comparison(Node):
    sides: list[Node]
    relations: list[Token]


@dataclass(slots=True, eq=False)
class Membership(Node):
    member: Node
    members: Node


@dataclass(slots=True, eq=False)
class Logic(Node):
    """`and`, `or`, or `not` with its one operand. A row may also have `=>`, with two."""

    word: str
    operands: list[Node]


@dataclass(slots=True, eq=False)
class Tuple(Node):
    items: list[Node]


@dataclass(slots=True, eq=False)
class Range(Node):
    first: Node
    last: Node
    step: Node | None = None


@dataclass(slots=True, eq=False)
class Interval(Node):
    """`[lower, upper]` in a variable's domain."""

    lower: Node
    upper: Node


@dataclass(slots=True, eq=False)
class ListedSet(Node):
    members: Elements


@dataclass(slots=True, eq=False)
class SetOperation(Node):
    """`union`, `diff` or `inter`."""

    word: Token
    left: Node
    right: Node
    #: The set is the same whatever the indices around it are.
    fixed: bool = False


@dataclass(slots=True, eq=False)
class Comprehension(Node):
    element: Node
    loops: Loops
    fixed: bool = False


@dataclass(slots=True, eq=False)
class Binder:
    """`name in members` or `(name, name) in members`, and the conditions that follow it."""

    names: list[Token]
    members: Node
    conditions: list[Node]
    #: The set is the same whatever the indices around it are.
    fixed: bool = False
    #: The steps that each member costs.
    size: int = 1
    #: The parts of each member, or 0 for an empty set that does not show how many.
    width: int = 1


@dataclass(slots=True, eq=False)
class Loops(Node):
    binders: list[Binder]
    #: The steps that the body costs each time.
    size: int = 1
    #: The loops directly in the body that no condition can skip.
    inner: list[Loops] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Call(Node):
    """`loops` repeats the last argument."""

    name: str
    arguments: list[Node]
    loops: Loops | None
    #: None for what is part of the language, such as sum, ord and load.
    target: Callee | None = None
    #: The index in `net(a, b)[2]`.
    output: Node | None = None


@dataclass(slots=True, eq=False)
class Option(Node):
    """`name=value` among the arguments of load."""

    name: str
    value: Node


@dataclass(slots=True, eq=False)
class ListData(Node):
    items: list[Node]


@dataclass(slots=True, eq=False)
class Absent(Node):
    """A blank in a table, where no value is needed."""


class Entry(NamedTuple):
    labels: Key
    data: Node
    position: Position


@dataclass(slots=True, eq=False)
class TableData(Node):
    entries: list[Entry]


@dataclass(slots=True, eq=False)
class Statement(Node):
    """A declaration is placed at its name."""

    name: str
    loops: Loops | None


@dataclass(slots=True, eq=False)
class Use(Statement):
    alias: Token | None = None


@dataclass(slots=True, eq=False)
class SetStatement(Statement):
    members: Node | None


@dataclass(slots=True, eq=False)
class Param(Statement):
    data: Node | None
    default: Node | None = None


@dataclass(slots=True, eq=False)
class Var(Statement):
    kind: str
    start: Node | None
    #: The intervals and the sets that it lies in one of.
    domain: list[Node]


@dataclass(slots=True, eq=False)
class Let(Statement):
    value: Node


@dataclass(slots=True, eq=False)
class Def(Statement):
    arguments: list[Token]
    body: Node


@dataclass(slots=True, eq=False)
class Objective(Statement):
    maximize: bool
    value: Node


@dataclass(slots=True, eq=False)
class Constraint(Statement):
    #: A comparison, or the logic that joins some.
    body: Node


@dataclass(slots=True, eq=False)
class Check(Statement):
    claim: Node


@dataclass(slots=True, eq=False)
class Unreadable(Statement):
    """A statement with a syntax error, and the name that it meant to declare."""

    keyword: str
