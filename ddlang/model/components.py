"""Split a problem into parts that share no variable, and whose objectives add up to its own."""

from __future__ import annotations

from dataclasses import replace

from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem


def _summands(graph: Graph, total: Expression) -> list[Expression]:
    """Signs and constant factors are moved inside, as long as that takes no more than the graph has."""
    found, pending, room = [], [total], 2 * len(graph)
    while pending and (room := room - 1):
        term = pending.pop()
        inner = [operand for operand in term.operands if not operand.is_constant]
        is_scaled = term.operator in (Operator.NEGATE, Operator.PRODUCT) or (
            term.operator is Operator.QUOTIENT and term.operands[1].is_constant
        )
        if term.operator is Operator.SUM:
            pending += term.operands
        elif is_scaled and len(inner) == 1 and inner[0].operator is Operator.SUM:
            pending += [
                graph.copy(term, [part if o is inner[0] else o for o in term.operands])
                for part in inner[0].operands
            ]
        else:
            found.append(term)
    return found + pending


def _copied(
    graph: Graph, roots: list[Expression], numbers: dict[int, int]
) -> dict[Expression | None, Expression]:
    made: dict[Expression | None, Expression] = {}
    for part in reachable(roots):
        is_variable = part.operator is Operator.VARIABLE
        made[part] = (
            graph.variable(numbers[part.payload])
            if is_variable
            else graph.copy(part, [made[o] for o in part.operands])
        )
    return made


def components_of(problem: Problem, most: int) -> list[tuple[list[int], Problem]]:
    """Each with the numbers of its variables. There are none if it has one component, or more than `most`."""
    leaders = list(range(len(problem.variables)))

    def leader(variable: int) -> int:
        while leaders[variable] != variable:
            leaders[variable] = leaders[leaders[variable]]
            variable = leaders[variable]
        return variable

    def joined(members: list[int]) -> int:
        for member in members[1:]:
            leaders[leader(member)] = leader(members[0])
        return members[0] if members else 0

    graph = Graph()
    made = _copied(graph, [problem.objective] if problem.objective else [], dict(enumerate(leaders)))
    terms = _summands(graph, made[problem.objective]) if problem.objective else []
    sides = [side for row in problem.rows for side in (row.left, row.right)]
    anchors: dict[Expression, int] = {}
    for part in (*reachable(terms), *reachable(sides + problem.guards)):
        if not part.is_constant:
            anchors[part] = (
                joined([anchors[o] for o in part.operands if o in anchors]) if part.operands else part.payload
            )
    holders = [
        joined([anchors[s] for s in (row.left, row.right) if s in anchors] + list(row.indicator or ())[:1])
        for row in problem.rows
    ]
    groups: dict[int, list[int]] = {}
    for variable in range(len(leaders)):
        groups.setdefault(leader(variable), []).append(variable)
    found = []
    for group, members in groups.items() if 1 < len(groups) <= most else ():
        own, numbers = Graph(), {variable: k for k, variable in enumerate(members)}
        rows = [row for row, holder in zip(problem.rows, holders, strict=True) if leader(holder) == group]
        summands, guards = (
            [one for one in kind if leader(anchors.get(one, 0)) == group] for kind in (terms, problem.guards)
        )
        variables = [problem.variables[variable] for variable in members]
        ends = [end for variable in variables for end in (variable.lower, variable.upper) if end]
        made = _copied(own, summands, numbers) | _copied(
            own, guards + ends + [s for r in rows for s in (r.left, r.right)], numbers
        )
        part_of_problem = Problem(
            own,
            [replace(one, lower=made.get(one.lower), upper=made.get(one.upper)) for one in variables],
            [
                replace(
                    r,
                    left=made[r.left],
                    right=made[r.right],
                    indicator=r.indicator and (numbers[r.indicator[0]], r.indicator[1]),
                )
                for r in rows
            ],
            own.sum([made[summand] for summand in summands]),
            maximize=problem.maximize,
            guards=[made[guard] for guard in guards],
        )
        found.append((members, part_of_problem))
    return found
