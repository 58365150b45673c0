"""Re-indexing: a new variable for each occurrence of an old one, and the direction of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.symbolic import SymbolicSlopes
from ddlang.compiler.calculus.spelling import spell, spell_interval, spell_number
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import Scalar
from ddlang.language.values import count
from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.numerics.jit import Floats

Trend = Literal["increasing", "decreasing", "constant", "mixed"]

_ROOM = 40
_MOST_REVERSALS_NAMED = 3


@dataclass(frozen=True)
class Occurrence:
    """One place where a variable is written, and how the expression moves as that place alone grows.

    A direction need not be strict. "mixed" means that none was proven.
    """

    variable: str
    direction: Trend
    reason: str


class Box(NamedTuple):
    """An expression's variables are these, and then `constants`."""

    names: Sequence[str]
    lows: Floats
    highs: Floats
    constants: Sequence[Scalar] = ()

    def name(self, index: int) -> str:
        count = len(self.names)
        return self.names[index] if index < count else spell_number(self.constants[index - count])


def trend_of(lower: float, upper: float) -> Trend:
    if lower >= 0:
        return "constant" if upper <= 0 else "increasing"
    return "decreasing" if upper <= 0 else "mixed"


def count_occurrences(expression: Expression, variable_count: int) -> dict[Expression, int]:
    """For each part. Shared parts count once for each use, so the numbers can be huge."""
    counts: dict[Expression, int] = {}
    for part in reachable([expression]):
        is_variable = part.operator is Operator.VARIABLE and part.payload < variable_count
        counts[part] = 1 if is_variable else sum(counts[operand] for operand in part.operands)
    return counts


class _Term:
    """An expression over a box, compiled so that the slopes of the given parts of it can be found."""

    def __init__(self, parts: Sequence[Expression], box: Box) -> None:
        self._box, circuit = box, Circuit()
        self._inputs = [circuit.variable(k) for k in range(len(box.names))]
        values = [*map(Affine.of, self._inputs), *(Affine(None, constant) for constant in box.constants)]
        nodes = [circuit.node_of(value) for value in Lowering(circuit).lower(parts, values.__getitem__)]
        self._root: Node = nodes[-1]
        self._cell = np.array([box.lows], float), np.array([box.highs], float)
        bounder = Bounder(self._inputs, nodes)
        lower, upper, _ = bounder.slopes(*self._cell)
        #: Indexed by part and variable. The last part is the whole.
        self.lower, self.upper = lower[0], upper[0]
        ranges = bounder.cells(*self._cell, with_lines=False)
        self.is_empty = bool(ranges.lower[0, -1] > ranges.upper[0, -1])

    def _by_intervals(self, variable: int) -> tuple[Trend, str]:
        if self.is_empty:
            return "mixed", "the expression is defined nowhere on the box"
        if self._box.lows[variable] == self._box.highs[variable]:
            return "constant", f"{self._box.names[variable]} is fixed"
        slopes = self.lower[-1, variable], self.upper[-1, variable]
        return trend_of(*slopes), f"slopes lie in {spell_interval(*slopes)}"

    def directions(self) -> list[tuple[Trend, str, bool]]:
        """Each variable's direction, the evidence, and whether it took a symbolic derivative."""
        found = [(*self._by_intervals(k), False) for k in range(len(self._inputs))]
        undecided = [k for k, (trend, _, _) in enumerate(found) if trend == "mixed"]
        if undecided and (symbolic := SymbolicSlopes.of(self._root, self._inputs)):
            (lower,), (upper,) = symbolic.slopes(*self._cell)
            name = self._box._replace(constants=symbolic.template.constants).name
            for k in undecided:
                if (trend := trend_of(lower[k], upper[k])) != "mixed":
                    derivative, values = spell(symbolic.partials[k], name), spell_interval(lower[k], upper[k])
                    found[k] = trend, f"the derivative {derivative} lies in {values}", True
        return found


def variable_directions(expression: Expression, box: Box) -> list[tuple[Trend, str]]:
    """The direction of the whole expression in each variable, with the evidence."""
    return [(trend, evidence) for trend, evidence, _ in _Term([expression], box).directions()]


class Reindexed:
    """`expression` has a variable for each occurrence, in written order, and then the box's constants.

    Occurrence k stands for variable `sources[k]` of the box.
    """

    def __init__(self, expression: Expression, box: Box) -> None:
        self.sources: list[int] = []
        self._parents: dict[Expression, Expression] = {}
        self._leaves: list[Expression] = []
        self.expression = self._copy(expression, len(box.names))
        names = [box.names[source] for source in self.sources]
        self.box = Box(names, box.lows[self.sources], box.highs[self.sources], box.constants)

    def _copy(self, expression: Expression, variable_count: int) -> Expression:
        graph, counts = Graph(), count_occurrences(expression, variable_count)
        shift = counts[expression] - variable_count
        constants: dict[Expression, Expression] = {}
        for part in (part for part in counts if counts[part] == 0):
            operands = [constants[operand] for operand in part.operands]
            is_named = part.operator is Operator.VARIABLE
            constants[part] = graph.variable(part.payload + shift) if is_named else graph.copy(part, operands)
        made: list[Expression] = []
        pending = [(expression, False)]
        while pending:
            part, has_operands = pending.pop()
            if part in constants:
                made.append(constants[part])
            elif part.operator is Operator.VARIABLE:
                self._leaves.append(graph.variable(len(self.sources)))
                self.sources.append(part.payload)
                made.append(self._leaves[-1])
            elif has_operands:
                copy = graph.copy(part, made[-len(part.operands) :])
                self._parents |= dict.fromkeys(copy.operands, copy)
                made[-len(part.operands) :] = [copy]
            else:
                pending += [(part, True), *((operand, False) for operand in reversed(part.operands))]
        return made[0]

    def occurrences(self) -> tuple[Occurrence, ...]:
        if not self.sources:
            return ()
        counts = count_occurrences(self.expression, len(self.sources))
        rows = {part: row for row, part in enumerate(part for part in counts if counts[part])}
        term, found = _Term(list(rows), self.box), []
        for k, (trend, evidence, is_symbolic) in enumerate(term.directions()):
            path = [self._leaves[k]]
            while path[-1] in self._parents:
                path.append(self._parents[path[-1]])
            trends = [trend_of(term.lower[rows[part], k], term.upper[rows[part], k]) for part in path]
            is_told = is_symbolic or term.is_empty or self.box.lows[k] == self.box.highs[k]
            clauses = [evidence] if is_told else [self._story(path, trends), evidence]
            found.append(
                Occurrence(self.box.names[k], trend, "; ".join(clauses + _declarations(path, trend)))
            )
        return tuple(found)

    def _story(self, path: list[Expression], trends: list[Trend]) -> str:
        """What becomes of the direction on the way from an occurrence out to the whole expression."""
        changes = [k for k in range(1, len(path)) if trends[k] != trends[k - 1]]
        if trends[-1] in ("mixed", "constant"):
            part = spell(path[changes[-1]] if changes else path[-1], self.box.name, _ROOM)
            return f"{part} " + ("may rise and fall with it" if trends[-1] == "mixed" else "does not change")
        if not changes:
            return "no operation around it reverses it"
        if "mixed" in trends or "constant" in trends:
            return "the operations around it simplify"
        named = [f"by {self._reverser(path[k], path[k - 1])}" for k in changes[:_MOST_REVERSALS_NAMED]]
        more = [count(len(changes) - len(named), "more time")] if len(changes) > len(named) else []
        return "reversed " + ", then ".join(named + more)

    def _reverser(self, part: Expression, operand: Expression) -> str:
        """What makes this part fall as its operand rises."""
        if part.operator is Operator.NEGATE:
            return "a minus sign"
        if part.operator is Operator.QUOTIENT and operand is part.operands[1]:
            return "being in a divisor"
        if part.operator in (Operator.PRODUCT, Operator.QUOTIENT):
            other = spell(part.operands[operand is part.operands[0]], self.box.name, _ROOM)
            return f"the negative {'factor' if part.operator is Operator.PRODUCT else 'divisor'} {other}"
        return spell(part, self.box.name, _ROOM)


def _declarations(path: list[Expression], trend: Trend) -> list[str]:
    called = [part.payload for part in path if part.operator is Operator.CALL]
    names = dict.fromkeys(function.name for function in called if not function.built_in)
    return [f"as declared for {', '.join(names)}"] if names and trend != "mixed" else []
