"""Some of a problem's rows as a problem of their own, which has only the variables that they need."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem, Row


class Part(NamedTuple):
    problem: Problem
    #: For each of its variables, the number that it has in the whole.
    numbers: list[int]


class Parts:
    """The whole has no objective. Its guards and helper rows are the background.

    A part has all the background that its rows reach through shared variables. So if the background is
    feasible, a part is feasible exactly if the whole is without its other rows.
    """

    def __init__(self, whole: Problem) -> None:
        self._whole, self._leaders = whole, dict[Expression, Expression]()
        self._rows: dict[str, list[int]] = {}
        self._helper_rows: dict[Expression, list[int]] = {}
        self._guards: dict[Expression, list[Expression]] = {}
        helpers = {k: self._roots(row) for k, row in enumerate(whole.rows) if row.is_helper}
        for node in reachable([*whole.guards, *(root for roots in helpers.values() for root in roots)]):
            self._join([node, *node.operands])
        for roots in helpers.values():
            self._join(roots)
        for number, row in enumerate(whole.rows):
            if row.is_helper:
                moving = next((root for root in helpers[number] if not root.is_constant), row.left)
                self._helper_rows.setdefault(self._leader(moving), []).append(number)
            else:
                self._rows.setdefault(row.name, []).append(number)
        for guard in whole.guards:
            self._guards.setdefault(self._leader(guard), []).append(guard)
        #: Those of the user's rows, in order.
        self.names = list(self._rows)

    @property
    def background(self) -> Part:
        return self._part([k for rows in self._helper_rows.values() for k in rows], self._whole.guards)

    def with_rows(self, names: Iterable[str]) -> Part:
        rows, guards = [k for name in names for k in self._rows[name]], list[Expression]()
        nodes = reachable(root for k in rows for root in self._roots(self._whole.rows[k]))
        for leader in dict.fromkeys(self._leader(node) for node in nodes if node in self._leaders):
            rows += self._helper_rows.get(leader, ())
            guards += self._guards.get(leader, ())
        return self._part(rows, guards)

    def _roots(self, row: Row) -> list[Expression]:
        return [row.left, row.right] + (
            [self._whole.graph.variable(row.indicator[0])] if row.indicator else []
        )

    def _leader(self, node: Expression) -> Expression:
        leaders = self._leaders
        while (above := leaders.get(node, node)) is not node:
            leaders[node], node = leaders[above], above
        return node

    def _join(self, nodes: list[Expression]) -> None:
        leaders = [self._leader(node) for node in nodes if not node.is_constant]
        for leader in leaders:
            self._leaders[leader] = leaders[-1]

    def _part(self, numbers: list[int], guards: list[Expression]) -> Part:
        whole, graph = self._whole, Graph()
        rows = [whole.rows[k] for k in sorted(numbers)]
        nodes = reachable([*guards, *(root for row in rows for root in self._roots(row))])
        used = sorted(node.payload for node in nodes if node.operator is Operator.VARIABLE)
        places, variables = {old: new for new, old in enumerate(used)}, [whole.variables[k] for k in used]
        copies: dict[Expression, Expression] = {}
        for node in reachable([*nodes, *(end for v in variables for end in (v.lower, v.upper) if end)]):
            payload = places[node.payload] if node.operator is Operator.VARIABLE else node.payload
            operands = tuple(copies[operand] for operand in node.operands)
            copies[node] = graph.node(node.operator, operands, payload, node.position, node.doubt)
            copies[node].alias = node.alias
        problem = Problem(graph, guards=[copies[guard] for guard in guards], registry=whole.registry)
        for one in variables:
            lower, upper = (end and copies[end] for end in (one.lower, one.upper))
            problem.variables.append(replace(one, lower=lower, upper=upper))
        for row in rows:
            switch = row.indicator and (places[row.indicator[0]], row.indicator[1])
            problem.rows.append(
                replace(row, left=copies[row.left], right=copies[row.right], indicator=switch)
            )
        return Part(problem, used)
