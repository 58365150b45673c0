"""Problems that differ from another: with variables held, without integrality, or with elastic rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Row, Variable


def variant(problem: Problem, **changes: Any) -> Problem:
    """Like `replace`. It also keeps the tables of a problem that has yet to be expanded."""
    other = replace(problem, **changes)

    def expand() -> None:
        other.objective, other.guards = problem.expanded().objective, problem.guards

    other.expansion = expand if problem.has_tables else None
    return other


def with_fixed(problem: Problem, values: Mapping[int, Expression]) -> Problem:
    """Each value is a constant within the bounds of the variable with that number."""
    variables = list(problem.variables)
    for index, value in values.items():
        variables[index] = replace(variables[index], lower=value, upper=value)
    return variant(problem, variables=variables)


def with_starts(problem: Problem, values: Mapping[int, float]) -> Problem:
    variables = list(problem.variables)
    for index, value in values.items():
        variables[index] = replace(variables[index], start=value)
    return variant(problem, variables=variables)


def relaxed(problem: Problem) -> Problem:
    """The continuous relaxation. A row is either on or off, so its switch stays whole, as helpers do."""
    switches = {row.indicator[0] for row in problem.rows if row.indicator}
    switches |= {index for one in problem.disjunctions for index, _ in one.conditions}
    variables = [
        one if one.is_helper or index in switches else replace(one, integer=False)
        for index, one in enumerate(problem.variables)
    ]
    return variant(problem, variables=variables)


def without_objective(problem: Problem) -> Problem:
    """The same feasible points, at which the objective must still be defined."""
    objective = problem.expanded().objective
    guards = problem.guards + ([objective] if objective else [])
    return replace(problem, objective=None, maximize=False, guards=guards)


def elastic(problem: Problem) -> Problem:
    """Minimize the total by which the user's rows are missed. The slacks follow the problem's variables."""
    problem = without_objective(problem)
    graph, variables = problem.graph.fork(), list(problem.variables)
    zero, slacks, rows = graph.number(0), list[Expression](), list[Row]()

    def loosened(side: Expression, name: str) -> Expression:
        slacks.append(graph.variable(len(variables)))
        variables.append(Variable(f"the slack of {name}", zero))
        return graph.sum([side, slacks[-1]])

    for row in problem.rows:
        left = row.left if row.is_helper or row.relation == "<=" else loosened(row.left, row.name)
        right = row.right if row.is_helper or row.relation == ">=" else loosened(row.right, row.name)
        rows.append(replace(row, left=left, right=right))
    return replace(
        problem, graph=graph, variables=variables, rows=rows, objective=graph.sum(slacks),
        objective_name="the total change",
    )  # fmt: skip
