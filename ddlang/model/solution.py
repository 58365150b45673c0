"""Maps a point of the solver's variables to the values of the declared ones, and back.

The two differ for a variable over a list, where the solver has its place, and by the hidden binaries.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from ddlang.errors import ModelError
from ddlang.model.problem import Listed, Problem, Variable


class NotListed(ModelError):
    """A solution gives a variable a value that is not in its list."""


def declared_name(variable: Variable) -> str:
    return variable.listed.name if variable.listed else variable.name


def declared_variables(problem: Problem) -> list[Variable]:
    """One for each value of a solution, in its order. A list's ends are its variable's bounds."""

    def declared(variable: Variable) -> Variable:
        if variable.listed is None:
            return variable
        name, values = variable.listed
        lower, upper = (problem.graph.number(end) for end in (values[0], values[-1]))
        start = None if variable.start is None else float(_value_at(variable.listed, variable.start))
        return replace(
            variable, name=name, lower=lower, upper=upper, integer=_is_whole(variable), start=start
        )

    return [declared(variable) for variable in problem.variables if not variable.is_helper]


def declared_row_count(problem: Problem) -> int:
    """The alternatives of a disjunction are one row."""
    joined = {one.name for one in problem.disjunctions}
    return len(joined) + sum(not (row.is_helper or row.name in joined) for row in problem.rows)


def solution_at(variables: Sequence[Variable], point: Sequence[float]) -> dict[str, float]:
    """The declared variables' values by name. Those that can only be whole are ints."""
    solution: dict[str, float] = {}
    for variable, x in zip(variables, point, strict=True):
        if not variable.is_helper:
            value = _value_at(variable.listed, x) if variable.listed else x
            # Adding zero turns -0.0 into 0.0.
            solution[declared_name(variable)] = int(value) if _is_whole(variable) else float(value) + 0.0
    return solution


def point_of(problem: Problem, solution: Mapping[str, float]) -> list[float]:
    """The inverse of `solution_at`. It raises KeyError for a missing name, and NotListed."""
    point = []
    for variable in problem.variables:
        value = 0.0 if variable.is_helper else float(solution[declared_name(variable)])
        if listed := variable.listed:
            is_between = not variable.integer and listed.values[0] < value < listed.values[-1]
            value = place_between(listed, value) if is_between else float(place_of(listed, value))
        point.append(value)
    return completed(problem, point)


def completed(problem: Problem, point: Sequence[float]) -> list[float]:
    """The point with the hidden binaries that suit its other variables. They must be 0 or 1 to begin with."""
    if not any(variable.is_helper for variable in problem.variables):
        return list(point)
    # These bring mpmath, which a command's start should not wait for.
    from ddlang.model.check import Checker
    from ddlang.model.selectors import with_alternatives, with_intervals

    return with_alternatives(problem, Checker(problem).with_helpers(with_intervals(problem, point)))


def place_of(listed: Listed, value: float) -> int:
    """A value may be off by what a few operations in floats lose."""
    place, nearest = min(enumerate(map(float, listed.values), 1), key=lambda pair: abs(pair[1] - value))
    if not math.isclose(nearest, value, rel_tol=1e-15):
        raise NotListed(f"{listed.name} is {value!r}, which is not one of its values")
    return place


def place_between(listed: Listed, value: float) -> float:
    """Without integrality, a place between two others stands for a value as far between theirs."""
    values = [float(one) for one in listed.values]
    place = min(max(bisect_right(values, value), 1), len(values) - 1)
    low, high = values[place - 1 : place + 1]
    return place + min(max((value - low) / ((high - low) or 1.0), 0.0), 1.0)


def _value_at(listed: Listed, place: float) -> int | Fraction:
    whole = int(place)
    low = listed.values[whole - 1]
    return low if place == whole else low + (listed.values[whole] - low) * Fraction(place - whole)


def _is_whole(variable: Variable) -> bool:
    return variable.integer and not (
        variable.listed and any(type(x) is not int for x in variable.listed.values)
    )
