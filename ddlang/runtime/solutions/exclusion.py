"""Every separate optimum, found by ordinary solves of what the known ones leave.

Each solution stands for a box around it. The next solve looks outside all the boxes, among the points whose
objective is within the gap. It finds a new solution, or the slope of a known one, whose box then grows.
The list is complete when that model is proven infeasible, so it rests on nothing that presolve may drop.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddlang.functions.catalog import standard_functions
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Row
from ddlang.numerics.jit import Floats, Matrix
from ddlang.runtime.solutions.listing import Incomplete, Listing, Solution, Stopped
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome

#: A box grows by at most this factor at a time, so a solve over that much more covers all that it gains.
_MOST_GROWTH = 10
#: To tell a slope from a tie, each solve closes this share of the run's gap.
_GAP_SHARE = 1e-3
#: Where a ridge between two points is sought. Half way there may be a third of a regular series.
_RIDGE_PLACE = 0.382

Solver = Callable[[Problem, Options], Outcome]
#: Values tie if they differ by this share of their size, and this share of the gap.
_TIE, _TIE_OF_GAP = 1e-12, 1e-9
#: A point within this many reaches is on the box's wall, with no room for a ridge before it.
_ON_THE_WALL = 1.01
#: A box grows this far past a parabola's estimate, but to at most this many times the new point's distance.
_OVERSHOOT, _FARTHEST = 1.5, 0.4 * _MOST_GROWTH


class Exclusion:
    """The listing has a solution already. `gap` is how much worse than the best the others may be."""

    def __init__(self, listing: Listing, gap: float, solver: Solver) -> None:
        self._listing, self._problem, self._solver = listing, listing.problem, solver
        self._sign = -1.0 if listing.problem.maximize else 1.0
        self._lower, self._upper, self._counts = listing.lower, listing.upper, listing.counts
        self._is_integer, self._is_continuous = listing.is_integer, listing.is_continuous
        self.found, self._gap = listing.found, gap
        self.precision, self._level = _GAP_SHARE * gap, self.found[0].value + gap
        if listing.problem.objective:
            self._sharpen_first()

    @property
    def level(self) -> float:
        """The worst value that a solution may have."""
        return _just_above(self._level)

    def tie_with(self, known: Solution) -> float:
        """The worst value that only rounding sets apart from this solution's."""
        return known.value + _TIE * abs(known.value) + _TIE_OF_GAP * self._gap

    def run(self, region: Matrix | None) -> None:
        """Outside the `region`, if there is one, no solution is missing."""
        self._settle(self.found[0])
        rest = self._problem if region is None else self._within(region[:, 0], region[:, 1])
        while (outcome := self._best_of_rest(rest, self._touching(region))).status != "infeasible":
            if outcome.point is None and region is not None:
                # New bounds can keep presolve from removing a variable.
                return self.run(None)
            if outcome.point is None:
                raise Incomplete("the search for others could neither find one nor rule it out")
            new = self._solution_of(outcome)
            nearest_first = sorted(self.found, key=lambda known: self._shares(known, new).max(initial=0.0))
            if not any(self._takes_in(known, new, self._bound(outcome)) for known in nearest_first):
                self._listing.add(new)
                self._settle(new)

    def are_apart(self) -> bool:
        """Boxes that cover a continuum overlap somewhere."""
        points = np.array([one.point[self._counts] for one in self.found])
        reaches = np.array([one.reach[self._counts] for one in self.found])
        for k, one in enumerate(self.found if self._is_continuous.any() else ()):
            is_near = (np.abs(points[:k] - points[k]) <= reaches[:k] + reaches[k]).all(axis=1)
            if not all(self.has_ridge(self.found[other], one) for other in np.flatnonzero(is_near)):
                return False
        return True

    def _touching(self, region: Matrix | None) -> list[Solution]:
        if region is None:
            return self.found
        return [
            one
            for one in self.found
            if (np.abs(one.point.clip(*region.T) - one.point) <= 2 * one.reach)[self._counts].all()
        ]

    def _sharpen_first(self) -> None:
        """The first point may be anywhere on its optimum's slope."""
        problem, outcome = self._problem, self._solve(self._problem, self._level, self.precision / 2)
        if outcome.point is not None and self._value(outcome) < self.found[0].value:
            self.found[0] = self._solution_of(outcome)
            self._level = self.found[0].value + self._gap
        if problem.objective and outcome.bound is not None:
            # With the proven bound as a row, a solve ends as soon as it finds a tie.
            side = self._number(-self._sign * _just_above(-self._bound(outcome)))
            row = Row("the bound", problem.objective, "<=" if problem.maximize else ">=", side)
            self._problem = replace(problem, rows=[*problem.rows, row])

    def _settle(self, known: Solution) -> None:
        """Grow its box over its slope by solves close to it, which cost less than those of the whole."""
        while (known.reach < known.separation).any() or (self._problem.objective and known.reach.any()):
            room = _MOST_GROWTH * known.reach
            neighbours = [one for one in self.found if self.is_near(known, one, room + one.reach)]
            outcome = self._best_of_rest(self._within(known.point - room, known.point + room), neighbours)
            if outcome.point is None or not self._takes_in(
                known, self._solution_of(outcome), self._bound(outcome)
            ):
                return

    def _within(self, lower: Floats, upper: Floats) -> Problem:
        variables = list(self._problem.variables)
        for k in np.flatnonzero(self._counts).tolist():
            variables[k] = variable = replace(variables[k], start=None)
            variable.lower = self._number(lower[k]) if lower[k] > self._lower[k] else variable.lower
            variable.upper = self._number(upper[k]) if upper[k] < self._upper[k] else variable.upper
        return replace(self._problem, variables=variables)

    def _best_of_rest(self, problem: Problem, solutions: list[Solution]) -> Outcome:
        rest = replace(problem, rows=[*problem.rows, *map(self._outside, solutions)])
        outcome = self._solve(rest, self._level, self.precision)
        if outcome.point is None:
            return outcome
        # On a gentle slope it takes a smaller gap to prove that the objective has worsened.
        new = self._solution_of(outcome)
        for known in solutions:
            rise, is_full_grown = new.value - known.value, (known.reach >= known.separation).all()
            is_unproven = new.value > self.tie_with(known) and self._bound(outcome) <= known.value
            if is_unproven and is_full_grown and self.is_near(known, new, 2 * known.reach):
                closer = self._solve(rest, self._level, rise / 2)
                return outcome if closer.point is None else closer
        return outcome

    def _value(self, outcome: Outcome) -> float:
        return self._sign * (outcome.objective or 0.0)

    def _bound(self, outcome: Outcome) -> float:
        return -math.inf if outcome.bound is None else self._sign * outcome.bound

    def _solution_of(self, outcome: Outcome) -> Solution:
        return self._listing.solution_at(np.array(outcome.point, float), outcome.objective or 0.0)

    def _solve(self, problem: Problem, level: float, gap: float | None) -> Outcome:
        """Among the points whose objective is no worse than the level. Without a gap, any will do."""
        if objective := problem.objective:
            side = self._number(self._sign * _just_above(level))
            row = Row("the gap", objective, ">=" if problem.maximize else "<=", side)
            problem = replace(
                problem, rows=[*problem.rows, row], objective=None if gap is None else objective
            )
        options = replace(
            self._listing.options, gap=0.0, abs_gap=gap, checkpoint=None, resume=None, known_point=None
        )
        outcome = self._solver(problem, options)
        if outcome.status in ("time_limit", "node_limit", "interrupted"):
            raise Stopped(outcome.status)
        return outcome

    def _number(self, value: float) -> Expression:
        return self._problem.graph.number(Fraction(value), doubt=0.0)

    def _outside(self, solution: Solution) -> Row:
        """Some integer differs, or some other variable is beyond its reach."""
        graph, functions = self._problem.graph, standard_functions()
        steps, shares = [], []
        for k in np.flatnonzero(self._counts).tolist():
            centre = solution.point[k]
            distance = graph.sum([graph.variable(k), self._number(-centre)])
            if centre == self._upper[k]:
                distance = graph.negate(distance)
            elif centre != self._lower[k]:
                distance = graph.call(functions["abs"], [distance])
            if self._is_integer[k]:
                steps.append(distance)
            else:
                shares.append(graph.quotient(distance, self._number(solution.reach[k])))
        while len(shares) > 1:
            shares = [*shares[2:], graph.call(functions["max"], shares[:2])]
        return Row("another solution", graph.sum(steps + shares), ">=", graph.number(1))

    def is_near(self, one: Solution, other: Solution, reach: Floats) -> bool:
        return bool((np.abs(one.point - other.point) <= reach)[self._counts].all())

    def _takes_in(self, known: Solution, new: Solution, bound: float) -> bool:
        """Whether the known one's box has grown to hold the new point. Nothing around it beats `bound`."""
        rise, distance = bound - known.value, np.abs(new.point - known.point)
        is_close = (known.reach < known.separation).any() and self.is_near(known, new, known.separation)
        if not (is_close or (rise > 0 and self.is_near(known, new, 2 * known.reach))):
            return False
        if not self.is_near(known, new, _ON_THE_WALL * known.reach) and self.has_ridge(known, new):
            return False
        if is_close:
            wider = np.maximum(_MOST_GROWTH * known.reach, 2 * distance).clip(None, known.separation)
        else:
            # A little past where a parabola would leave the gap.
            factor = _OVERSHOOT * math.sqrt(max(1.0, (self._level - known.value) / rise))
            wider = min(factor, _FARTHEST) * distance * self._is_continuous
        before, known.reach = known.reach, np.maximum(known.reach, wider)
        return bool((known.reach > before).any())

    def _shares(self, known: Solution, other: Solution) -> Floats:
        distance = np.abs(other.point - known.point)
        return np.where(self._is_continuous, distance / np.where(self._is_continuous, known.reach, 1.0), 0.0)

    def has_ridge(self, one: Solution, other: Solution) -> bool:
        """Whether it is proven that a plane between the two boxes has no point as good as both."""
        lower = np.minimum(one.point - one.reach, other.point - other.reach)
        upper = np.maximum(one.point + one.reach, other.point + other.reach)
        k = self._shares(one, other).argmax()
        lower[k] = upper[k] = one.point[k] + _RIDGE_PLACE * (other.point[k] - one.point[k])
        level = max(one.value, other.value) + self.precision
        return self._solve(self._within(lower, upper), level, None).status == "infeasible"


def _just_above(level: float) -> float:
    """An objective that ties with a rounded one must stay in."""
    return level + 4 * math.ulp(level) if level else level
