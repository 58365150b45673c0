"""Special ordered sets, spelled out with binary variables."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

from ddlang.errors import ModelError, Position
from ddlang.formats.building import Builder, Names, quoted
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Row, Variable


@dataclass
class SpecialSet:
    """At most `width` members are not 0, and those are neighbours in the order of their weights."""

    name: str
    width: int
    position: Position | None
    weights: dict[Expression, Fraction] = field(default_factory=dict)


def add_special_sets(problem: Problem, builder: Builder, sets: list[SpecialSet]) -> None:
    """Their variables and rows come after the file's own."""
    taken = {variable.name for variable in problem.variables} if sets else set()
    row_names = Names(row.name for row in problem.rows if sets)
    for one in sets:
        members = sorted(one.weights, key=one.weights.__getitem__)
        if len(members) <= one.width:
            continue
        if one.width > 1 and any(one.weights[a] == one.weights[b] for a, b in pairwise(members)):
            message = f"the SOS2 set {quoted(one.name)} has equal weights, so its order is unknown"
            raise ModelError(message, one.position, "Give each member a weight of its own.")
        builder.position = one.position
        zero, unit = builder.number(0), builder.number(1)
        # One binary for each run of neighbours that may be the one in use.
        runs = []
        for place in range(1, len(members) - one.width + 2):
            name = f"{one.name}.from{place}"
            while name in taken:
                name += "_"
            taken.add(name)
            runs.append(builder.graph.variable(len(problem.variables), one.position))
            problem.variables.append(Variable(name, zero, unit, True, position=one.position))
        name = row_names.fresh(f"{one.name}.choice")
        problem.rows.append(Row(name, builder.sum(*runs), "==", unit, one.position))
        for place, member in enumerate(members):
            is_out = builder.difference(unit, builder.sum(*runs[max(0, place - one.width + 1) : place + 1]))
            name = row_names.fresh(f"{one.name}.zero{place + 1}")
            problem.rows.append(Row(name, builder.product(member, is_out), "==", zero, one.position))
