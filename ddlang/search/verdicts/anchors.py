"""A best point as the start of a curve: its coordinates as fractions, and the model's slopes there."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ddlang.model.check import Checker
from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Variable
from ddlang.model.sensitivity import operand_slopes

#: By variable. A slope is a Fraction where it is made of the model's numbers alone, and otherwise a float.
Slopes = dict[int, Any]
#: Beyond this, the shortest decimal of a float has another sine.
_LARGE = 1e9


class Shape(NamedTuple):
    """Of a difference of two expressions."""

    slopes: Slopes
    #: For each nonlinear operation, two sets of variables. It is linear in unknowns that miss one of them.
    ties: list[tuple[frozenset[int], frozenset[int]]]

    def is_linear_in(self, unknowns: Iterable[int]) -> bool:
        chosen = set(unknowns)
        return all(chosen.isdisjoint(left) or chosen.isdisjoint(right) for left, right in self.ties)


def simple_fraction(x: float, most_denominator: int, tolerance: float) -> Fraction | None:
    near = Fraction(x).limit_denominator(most_denominator) if math.isfinite(x) else None
    return near if near is not None and abs(near - x) <= tolerance else None


def inner_bounds(variable: Variable) -> tuple[Fraction | float, Fraction | float]:
    """Each is the bound itself if that is rational, and otherwise a little inside it."""

    def inner(bound: Expression | None, side: int) -> Fraction | float:
        if bound is None:
            return side * math.inf
        value = evaluate(bound)
        return value if isinstance(value, Fraction) else Fraction(float(value - side * 1e-15 * abs(value)))

    return inner(variable.lower, -1), inner(variable.upper, 1)


class Anchor:
    """What a float stands for is a guess: 0.1 for the float next to it, and a bound for one just past it."""

    def __init__(self, problem: Problem, point: Sequence[float]) -> None:
        self.problem, self.point = problem, point
        self.bounds = [inner_bounds(variable) for variable in problem.variables]
        self.coordinates = [self.within_bounds(k, _meant(x)) for k, x in enumerate(point)]
        self._shapes: dict[tuple[Expression, Expression | None], Shape] = {}

    def within_bounds(self, number: int, x: Fraction) -> Fraction:
        return Fraction(max(self.bounds[number][0], min(x, self.bounds[number][1])))

    @functools.cached_property
    def values(self) -> dict[Expression, float]:
        found = Checker(self.problem).values(self.point, [(one, None) for one in self.problem.expressions()])
        if found is None:
            raise ArithmeticError("the point has no values")
        return found[0]

    def shape(self, left: Expression, right: Expression | None = None) -> Shape:
        if (left, right) not in self._shapes:
            self._shapes[left, right] = self._shape(left, right)
        return self._shapes[left, right]

    def _shape(self, left: Expression, right: Expression | None) -> Shape:
        order = [node for node in reachable([left, right or left]) if not node.is_constant]
        weights: dict[Expression, Any] = {left: Fraction(1)}
        if right is not None:
            weights[right] = weights.get(right, 0) - Fraction(1)
        shape = Shape({}, [])
        for node in reversed(order):
            if node.operator is Operator.VARIABLE:
                shape.slopes[node.payload] = weights[node] if math.isfinite(weights[node]) else 1.0
            for operand, slope in zip(node.operands, self._slopes(node), strict=False):
                weights[operand] = weights.get(operand, 0) + weights[node] * slope
        under: dict[Expression, frozenset[int]] = {}
        for node in order:
            parts = [under.get(operand, frozenset()) for operand in node.operands]
            under[node] = frozenset([node.payload]) if not parts else frozenset().union(*parts)
            if node.operator is Operator.PRODUCT:
                shape.ties.extend([(parts[0], parts[1])] if all(parts) else [])
            elif node.operator is Operator.QUOTIENT:
                shape.ties.extend([(under[node], parts[1])] if parts[1] else [])
            elif node.operator in (Operator.POWER, Operator.CALL):
                shape.ties.append((under[node], under[node]))
        return shape

    def _slopes(self, node: Expression) -> Sequence[Any]:
        """In each operand. They only choose among variables, so 1 does for one that is hard to get."""
        x = [one.payload if one.operator is Operator.NUMBER else self.values[one] for one in node.operands]
        with contextlib.suppress(ArithmeticError, ValueError):
            if node.operator not in (Operator.CALL, Operator.VARIABLE):
                return operand_slopes(node, x, self.values[node])
            if x and node.payload.built_in and node.payload.derivative and len(x) == 1:
                return [node.payload.derivative(float(x[0]))]
        return [1.0] * len(x)


def _meant(x: float) -> Fraction:
    if abs(x) > _LARGE:
        return Fraction(x)
    return simple_fraction(x, 1000, 1e-11 * abs(x)) or Fraction(repr(x))


class Elimination:
    """Gaussian elimination, one row at a time. `pivots` gives each pivot in terms of later variables."""

    def __init__(self) -> None:
        self.pivots: dict[int, Slopes] = {}

    def add(self, row: Slopes, rank: Callable[[int, Any], Any]) -> int | None:
        """The pivot, whose variable and slope have the least rank. None if the others imply the row."""
        slopes = dict(row)
        for pivot, others in self.pivots.items():
            for k, change in _times(slopes.pop(pivot, 0), others):
                total = slopes.get(k, 0) + change
                slopes[k] = total if abs(total) > 1e-12 * abs(change) else 0
        if not (usable := [k for k, slope in slopes.items() if slope]):
            return None
        pivot = min(usable, key=lambda k: rank(k, slopes[k]))
        self.pivots[pivot] = {k: -slopes[k] / slopes[pivot] for k in usable if k != pivot}
        return pivot


def _times(weight: Any, slopes: Slopes) -> Iterator[tuple[int, Any]]:
    return ((k, weight * slope) for k, slope in slopes.items()) if weight else iter(())
