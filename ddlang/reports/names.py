"""A compiled model's values and rows, by the names that the user gave them."""

from __future__ import annotations

import functools
from collections.abc import Container, Sequence
from typing import NamedTuple

from ddlang.compiler.audit.blame import without_wrong_steps
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.compiler.ir.sums import opened, ratio_of_terms
from ddlang.compiler.presolve.rebuild import Rebuild
from ddlang.compiler.program import Program, compile_problem
from ddlang.functions import native
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.tape import VARIABLE
from ddlang.reports.explain.plan import spelled
from ddlang.system.notices import notice

_LONGEST_NAME = 60


class Quantity(NamedTuple):
    """What the user calls `name` is `scale` times a value of the search, plus `shift`."""

    #: Sorts them as the model declares them.
    place: int
    name: str
    scale: float = 1.0
    shift: float = 0.0


def one_line(name: str) -> str:
    name = name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "..."
    return name if name.isprintable() else repr(name)[1:-1]


class Names:
    """It compiles the problem as a run would, and keeps presolve's `rounds`. That may raise Refuted."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.rounds: list[Rebuild] = []

        def attempt(dropped: tuple[str, ...]) -> Program:
            self.rounds.clear()
            return compile_problem(problem, dropped, clock, self.rounds.append)

        self.program = without_wrong_steps(attempt, notice)[0]
        native.raise_failures(self.program.functions)
        self.recoveries = {one.variable: one for one in self.program.draft.history.recoveries}

    def variable(self, number: int) -> str:
        return one_line(self.program.problem.variables[number].name)

    def rows(self, nodes: Sequence[int]) -> list[str]:
        """Those behind the limits of these nodes of the tape."""
        program, names = self.program, list[str]()
        for node in nodes:
            reasons = [one_line(reason.name) for reason in program.reasons.get(node, ())]
            names += reasons or [f"the limit on {self.spelled(program.nodes[node]).name}"]
        return list(dict.fromkeys(names))

    def definition(self, variable: int) -> Affine | None:
        """An eliminated variable in the last draft's nodes, where every round kept that."""
        if (node := self.rounds[0].old.variables.get(variable)) is None:
            return None
        value = Affine.of(node)
        for rebuild in self.rounds:
            if self._divided and any(
                one.operation == VARIABLE and one.payload in self._divided for one in nodes_under(value.terms)
            ):
                return None
            value = rebuild.rebuilt(value)
        return value

    @functools.cached_property
    def _divided(self) -> set[int]:
        return {variable for variable, recovery in self.recoveries.items() if recovery.divisor}

    @functools.cached_property
    def _definitions(self) -> dict[frozenset[Node], list[tuple[int, Affine]]]:
        found: dict[frozenset[Node], list[tuple[int, Affine]]] = {}
        for variable in sorted(self.recoveries):
            if (value := self.definition(variable)) is not None and value.terms:
                found.setdefault(frozenset(value.terms), []).append((variable, value))
        return found

    def as_variable(self, node: Node) -> Quantity | None:
        if node.operation == VARIABLE:
            return Quantity(node.payload, self.variable(node.payload))
        found = []
        for form in (Affine.of(node), opened(node)):
            for variable, value in self._definitions.get(frozenset(form.terms), ()):
                if (ratio := ratio_of_terms(value, form)) is not None:
                    shift = nearest_float(value.minus(form.scaled(ratio)).constant)
                    found.append(Quantity(variable, self.variable(variable), nearest_float(ratio), shift))
        return min(found, key=lambda one: (one.scale != 1, one.shift != 0), default=None)

    def spelled(self, node: Node, stops: Container[int] = ()) -> Quantity:
        """Down to the user's variables. A node of the tape among the `stops` is left as dots."""
        known: dict[Node, Quantity] = {}
        pending, seen = list(node.operands), set[Node]()
        while pending:
            if (inner := pending.pop()) not in seen:
                seen.add(inner)
                if (found := self.as_variable(inner)) and (found.scale, found.shift) == (1, 0):
                    known[inner] = found
                elif self.program.index[inner] in stops:
                    known[inner] = Quantity(0, "(...)")
                else:
                    pending += inner.operands
        text = spelled(node, list(known), [one.name for one in known.values()])
        return Quantity(max((one.place for one in known.values()), default=0), one_line(text))
