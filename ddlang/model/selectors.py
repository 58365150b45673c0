"""Sets the selectors of a point whose other variables are known, so that it is feasible if it can be."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ddlang.model import digits
from ddlang.model.check import TOLERANCE, Checker
from ddlang.model.exact import evaluate
from ddlang.model.problem import Disjunction, Domain, Interval, Problem, Switch

#: Whether some row is missed by more than its tolerance, and the largest miss. A slack is a negative miss.
_Fault = tuple[bool, float]
_NO_ROWS: _Fault = False, -math.inf


def with_intervals(problem: Problem, point: Sequence[float]) -> list[float]:
    """Each variable that has a domain selects its nearest interval."""
    point = list(point)
    for index, (intervals, switches) in problem.domains.items():
        distances = [_distance(point[index], interval) for interval in intervals]
        _select(point, switches, switches[distances.index(min(distances))])
    return point


def nearest_in(domain: Domain, x: float) -> float:
    lower, upper = _floats(min(domain.intervals, key=lambda interval: _distance(x, interval)))
    return min(max(x, lower), upper)


def interval_table(problem: Problem) -> list[tuple[int, int, int, float, float]]:
    """For each interval of a domain: its variable, the two parts of its switch, and its ends."""
    return [
        (index, *switch, *_floats(interval))
        for index, (intervals, switches) in problem.domains.items()
        for interval, switch in zip(intervals, switches, strict=True)
    ]


def with_alternatives(problem: Problem, point: Sequence[float], tolerance: float = TOLERANCE) -> list[float]:
    """Each disjunction selects the alternative with the most room."""
    point = list(point)
    if not problem.disjunctions:
        return point
    selectors = {index for one in problem.disjunctions for index, _ in one.alternatives}
    faults = _faults(problem, selectors, point, tolerance)

    def holds(switch: Switch) -> bool:
        return point[switch[0]] == switch[1]

    def best(one: Disjunction) -> Switch:
        return min(one.alternatives, key=faults.__getitem__)

    # An inner disjunction comes after the one whose alternative it is in.
    for one in reversed(problem.disjunctions):
        if all(switch[0] in selectors or holds(switch) for switch in one.conditions):
            for switch in one.conditions:
                faults[switch] = max(faults[switch], faults[best(one)])
    for one in problem.disjunctions:
        _select(point, one.alternatives, best(one) if all(map(holds, one.conditions)) else None)
    return point


def _faults(
    problem: Problem, selectors: set[int], point: list[float], tolerance: float
) -> dict[Switch, _Fault]:
    """How the rows of each alternative would fare if they were in force."""
    switched = [
        (row.indicator, row) for row in problem.rows if row.indicator and row.indicator[0] in selectors
    ]
    rows = [replace(row, indicator=None) for _, row in switched]
    checks = Checker(replace(problem, rows=rows, objective=None, guards=[]), tolerance).check(point).rows
    faults: dict[Switch, _Fault] = defaultdict(lambda: _NO_ROWS)
    # A point at which something is undefined has no checks, and fails whatever is selected.
    for (switch, _), check in zip(switched, checks, strict=False):
        faults[switch] = max(faults[switch], (check.share > 1, check.miss or -abs(check.residual)))
    return faults


def _select(point: list[float], switches: Sequence[Switch], chosen: Switch | None) -> None:
    for index, _ in switches:
        point[index] = 0.0
    if chosen:
        point[chosen[0]] = float(chosen[1])


def _distance(x: float, interval: Interval) -> float:
    lower, upper = _floats(interval)
    return max(0.0, lower - x, x - upper)


def _floats(interval: Interval) -> tuple[float, float]:
    lower, upper = (digits.to_float(evaluate(end)) if end else None for end in interval)
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
