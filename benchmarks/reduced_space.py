"""Find the variables that equations define. MAiNGO is built for models in which these are substituted."""

from typing import NamedTuple

from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Row


class Definition(NamedTuple):
    """The row's left side less its right side is `slope` times the variable, plus terms without it."""

    variable: int
    row: Row
    slope: float


def _slope(row: Row, variable: int) -> float:
    """Zero if the variable is not linear in the row."""
    slopes: dict[Expression, float] = {}
    for node in reachable([row.left, row.right]):
        rate = sum(slopes.get(operand, 0.0) for operand in node.operands)
        constants = [operand for operand in node.operands if operand.is_constant]
        if node.operator is Operator.VARIABLE and node.payload == variable:
            slopes[node] = 1.0
        elif not any(operand in slopes for operand in node.operands):
            continue
        elif node.operator in (Operator.SUM, Operator.NEGATE):
            slopes[node] = rate if node.operator is Operator.SUM else -rate
        elif node.operator is Operator.PRODUCT and constants:
            slopes[node] = rate * float(evaluate(constants[0]))
        elif node.operator is Operator.QUOTIENT and node.operands[1].is_constant:
            slopes[node] = rate / float(evaluate(constants[0]))
        else:
            return 0.0
    return slopes.get(row.left, 0.0) - slopes.get(row.right, 0.0)


def definitions(problem: Problem, wanted: set[int]) -> list[Definition]:
    """Of the wanted variables. Each uses only variables that are not wanted, or are defined before it."""
    waiting = []
    for row in problem.rows:
        if row.relation == "==" and not row.indicator:
            nodes = reachable([row.left, row.right])
            waiting.append((row, {node.payload for node in nodes if node.operator is Operator.VARIABLE}))
    found: list[Definition] = []
    wanted, count = set(wanted), -1
    while count < len(found):
        count = len(found)
        for row, variables in waiting:
            if len(unknown := variables & wanted) == 1 and (slope := _slope(row, min(unknown))):
                found.append(Definition(min(unknown), row, slope))
                wanted -= unknown
    return found
