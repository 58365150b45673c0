"""The solutions so far, the box that each stands for, and what is left of the run's limits."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ddlang.language.values import count
from ddlang.limits.clock import Clock
from ddlang.model.check import Checker
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.search.options import Options
from ddlang.search.outcome import Status

if TYPE_CHECKING:
    from ddlang.search.roots.existence import Equations

#: The default separation of roots, and of optima, around which the objective is nearly level.
_ROOT_SEPARATION, _OPTIMUM_SEPARATION = 1e-6, 1e-2
#: A box starts no larger than this, so that sharp optima within the separation are mostly told apart too.
_FIRST_SHARE = 1e-4
#: Newton's step and Krawczyk's test take a number for each variable and expression.
_MOST_SLOPES = 5_000_000
#: A box reaches at least this share of its point, which is some hundreds of floats.
_LEAST_REACH = 1e-13


@dataclass
class Solution:
    point: Floats
    objective: float
    #: The objective in the sense of minimization.
    value: float
    #: Half the width of its box in each variable, which is 0 for an integer.
    reach: Floats
    #: How far the box may grow without a proof that it takes in only worse points.
    separation: Floats
    #: It is proven that the equations have exactly one root within its reach.
    is_unique: bool = False


class Solutions(NamedTuple):
    #: The best comes first.
    found: list[Solution]
    is_complete: bool


class Incomplete(Exception):
    """Why, in words."""

    #: That of the run, if it has no solution.
    status: Status = "stalled"


class Stopped(Incomplete):
    def __init__(self, status: Status) -> None:
        is_limit = status != "interrupted"
        super().__init__(f"stopped at the {status.replace('_', ' ')}" if is_limit else "the run was stopped")
        self.status = status


class Listing:
    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self.options, self.clock = problem, options, clock
        self.checker = Checker(problem, options.feasibility_tolerance)
        self.lower, self.upper = np.array(self.checker.ranges, float).reshape(-1, 2).T
        # A helper follows from the other variables.
        self.counts = np.array([not one.is_helper for one in problem.variables], bool)
        self.counts &= self.lower < self.upper
        self.is_integer = self.counts & np.array([one.integer for one in problem.variables], bool)
        self.is_continuous = self.counts & ~self.is_integer
        default = _OPTIMUM_SEPARATION if problem.objective else _ROOT_SEPARATION
        self.separation = default if options.separation is None else options.separation
        #: The share of each variable's size that a solution's box has at first.
        self.first_share = min(self.separation, _FIRST_SHARE)
        self.fits_densely = int((self.lower < self.upper).sum()) * len(problem.graph) <= _MOST_SLOPES
        self.found: list[Solution] = []
        self.nodes = 0

    @property
    def nodes_left(self) -> int | None:
        limit = self.options.node_limit
        return None if limit is None else max(0, limit - self.nodes)

    def stop_if_up(self) -> None:
        if self.clock.is_up:
            raise Stopped("interrupted" if self.clock.is_interrupted else "time_limit")

    def solution_at(self, point: Floats, objective: float) -> Solution:
        units = np.minimum(np.maximum(np.abs(point), 1.0), self.upper - self.lower)
        reach, separation = (
            np.where(self.is_continuous, np.maximum(share * units, _LEAST_REACH * np.abs(point)), 0.0)
            for share in (self.first_share, self.separation)
        )
        return Solution(
            point, objective, -objective if self.problem.maximize else objective, reach, separation
        )

    def add(self, solution: Solution) -> None:
        if len(self.found) >= self.options.max_solutions:
            raise Incomplete(f"stopped at the limit of {count(len(self.found), 'solution')}")
        self.found.append(solution)

    @functools.cached_property
    def equations(self) -> Equations:
        from ddlang.search.roots.existence import Equations

        return Equations(self.problem)

    def prove_unique(self, has_black_boxes: bool) -> None:
        """Once the reaches are final. A user's function is never called beyond the bounds."""
        unknowns, height = (
            int(self.is_continuous.sum()),
            sum(row.relation == "==" for row in self.problem.rows),
        )
        # Another alternative of a disjunction may hold close by.
        can_prove = unknowns <= height and self.fits_densely and not self.problem.disjunctions
        for one in self.found if not unknowns or can_prove else ():
            is_inside = ((self.lower < one.point - one.reach) & (one.point + one.reach < self.upper))[
                self.is_continuous
            ].all()
            if (is_inside or not has_black_boxes) and not self.clock.is_overdue:
                one.is_unique = not unknowns or self.equations.have_one_root(one.point, one.reach)

    def best_first(self) -> list[Solution]:
        return sorted(self.found, key=lambda one: (one.value, one.point.tolist()))
