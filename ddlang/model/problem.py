"""A scalar optimization problem: what every reader produces and the compiler consumes."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ddlang.errors import ModelWarning, Position
from ddlang.model.graph import Expression, Graph, reachable

if TYPE_CHECKING:
    from ddlang.functions.registry import Registry

Relation = Literal["<=", ">=", "=="]
#: A binary variable's index, and the value, 0 or 1, at which the switch is on.
Switch = tuple[int, int]

_EXPANDING = threading.RLock()


class Listed(NamedTuple):
    """A variable as it was declared, with its values in rising order."""

    name: str
    values: tuple[int | Fraction, ...]


class Interval(NamedTuple):
    """Its ends are constant expressions, or None for an infinite one."""

    lower: Expression | None
    upper: Expression | None


class Domain(NamedTuple):
    """The intervals that a variable lies in one of, in rising order, and the switch that selects each."""

    intervals: tuple[Interval, ...]
    switches: tuple[Switch, ...]


class Disjunction(NamedTuple):
    """Where all the conditions are on, so is exactly one alternative. Elsewhere none is."""

    #: That of its row.
    name: str
    conditions: tuple[Switch, ...]
    alternatives: tuple[Switch, ...]


@dataclass(slots=True)
class Variable:
    """Bounds are constant expressions, or None for an infinite one.

    These are the solver's variables. `model.solution` maps them to those that the user declared, and back.
    """

    name: str
    lower: Expression | None = None
    upper: Expression | None = None
    integer: bool = False
    start: float | None = None
    position: Position | None = None
    #: For `d[2,oil]`: the declared name and the members that index it.
    family: str = ""
    index: tuple[int | str, ...] = ()
    #: This integer is the place, from 1, of a declared variable's value in its list.
    listed: Listed | None = None
    #: A binary that no result shows. That of a condition is 1 where it holds, as a helper row says.
    #: A selector is the search's choice of an alternative or an interval: see `model.disjunctions`.
    is_helper: bool = False
    #: Floats that stand for their decimals, since a condition or a table changes at just that decimal.
    thresholds: frozenset[float] = frozenset()


@dataclass(slots=True)
class Row:
    """`left relation right`. A range is two rows with one name.

    With `indicator` (a binary variable's index, and 0 or 1) the relation need only hold where the
    variable has that value. Both sides must be defined everywhere all the same.
    """

    name: str
    left: Expression
    relation: Relation
    right: Expression
    position: Position | None = None
    indicator: Switch | None = None
    #: It is `a <= e` of the range `a <= e <= b`, so its left side is the limit.
    starts_range: bool = False
    #: For `demand[2,oil]`: the members that index it.
    key: tuple[Any, ...] = ()
    #: It is none of the user's rows, and ties a helper variable to its condition unless it ties selectors.
    is_helper: bool = False
    #: It holds selectors to one choice, or a variable to the interval selected. It defines no helper.
    ties_selectors: bool = False


class Checks(list[Callable[[Sequence[float]], None]]):
    """They hold users' code that only this process needs, so a worker gets none."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Checks, ()


@dataclass
class Problem:
    graph: Graph = field(default_factory=Graph)
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    #: None asks for any feasible point, whose objective is 0.
    objective: Expression | None = None
    objective_name: str = "objective"
    maximize: bool = False
    #: Typed expressions that no row or objective contains, and that must be defined all the same.
    guards: list[Expression] = field(default_factory=list)
    #: The functions that the model could call, for reading their formulas. None means the standard ones.
    registry: Registry | None = None
    #: The entries of each `let`, by their members. Each is an expression, a number or text.
    lets: dict[str, dict[Any, Any]] = field(default_factory=dict)
    #: The entries of each indexed `param`, by which a report names the data that it draws.
    params: dict[str, dict[Any, Any]] = field(default_factory=dict)
    #: The text of a .ddm model, and the files that it names.
    text: str = ""
    files: list[Path] = field(default_factory=list)
    #: Every file that was opened to read the model, which no output may replace.
    inputs: list[Path] = field(default_factory=list)
    #: Readings of the model or its data that could surprise.
    warnings: list[ModelWarning] = field(default_factory=list)
    #: For rough ranges only: expressions that are better judged by the ranges of some others.
    hulls: dict[Expression, tuple[Expression, ...]] = field(default_factory=dict)
    #: Each raises ModelError if a traced function differs from its trace at a point of the variables.
    checks: Checks = field(default_factory=Checks)
    #: Set while the objective holds long sums as tables. Only a plain run can use those.
    expansion: Callable[[], None] | None = None
    #: The labels of all the objectives that a .ddm model states. Those not chosen are among `lets`.
    objective_labels: list[str] = field(default_factory=list)
    #: What the selectors stand for. The rows say it too, so the search needs neither.
    disjunctions: list[Disjunction] = field(default_factory=list)
    domains: dict[int, Domain] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._walked: tuple[list[Expression], tuple[Expression, ...]] = [], ()

    @property
    def has_tables(self) -> bool:
        return self.expansion is not None

    def expanded(self) -> Problem:
        """This very problem, once each table has given way to its terms."""
        with _EXPANDING:
            if self.expansion is not None:
                self.expansion()
                self.expansion = None
        return self

    def selectors(self) -> set[int]:
        """The variables that select an alternative or an interval."""
        groups = [one.alternatives for one in self.disjunctions]
        groups += [domain.switches for domain in self.domains.values()]
        return {index for switches in groups for index, _ in switches}

    def expressions(self) -> list[Expression]:
        """Everything that must be defined at a feasible point."""
        sides = [side for row in self.rows for side in (row.left, row.right)]
        return sides + self.guards + ([self.objective] if self.objective else [])

    def nodes(self) -> tuple[Expression, ...]:
        """All that is under `expressions`, operands first. A long model is walked only once."""
        roots, walked = self.expressions(), self._walked
        if roots != walked[0]:
            walked = self._walked = roots, tuple(reachable(roots))
        return walked[1]
