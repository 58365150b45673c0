"""The roots of a model without an objective, from one search. Each small box that it leaves gets a point.

A box is dropped only if it is proven empty or lies within a listed solution's reach. So the list is complete
when no box is left.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.presolve import step_names
from ddlang.compiler.presolve.polynomials import Polynomials
from ddlang.compiler.presolve.rebuild import WrongSteps
from ddlang.compiler.program import Program, compile_problem
from ddlang.functions import native
from ddlang.functions.checking.vigil import Vigil
from ddlang.limits import watchdog
from ddlang.limits.clock import loading
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.model.check import PointCheck
from ddlang.numerics.jit import Floats, Matrix
from ddlang.runtime.solutions.listing import Listing, Solution, Stopped
from ddlang.search.core.polish import Polisher
from ddlang.tuning.techniques import plain_name

#: The Newton step is dense.
_MOST_VARIABLES = 300
#: With more continuous variables than this beyond the equations, local solves find points far sooner.
_MOST_FREEDOM = 6
#: The work without a new solution after which the ordinary engines take over, unless the system is a
#: bounded one with an equation for each variable. Their cuts and presolvers may do better.
_PATIENCE = 2.0
#: The ordinary engines rule out an endless tail more easily from here than from where floats overflow.
_FAR = 1e3
#: A box is small at this share of the separation.
_SMALL_SHARE = 0.125


def _roundest(lower: float, upper: float) -> float:
    """A short decimal in the range, as a multiple root or a threshold is likely to be."""
    middle = 0.0 if lower <= 0 <= upper else 0.5 * lower + 0.5 * upper
    return next((x for digits in range(16) if lower <= (x := float(f"{middle:.{digits}e}")) <= upper), middle)


def program_for(listing: Listing) -> Program | None:
    """It keeps every variable and every feasible point. None if the ordinary engines do better."""
    problem, variables = listing.problem, int((listing.lower < listing.upper).sum())
    equations = sum(row.relation == "==" and not row.is_helper for row in problem.rows)
    freedom = int(listing.is_continuous.sum()) - equations
    is_small = 0 < variables <= _MOST_VARIABLES and listing.fits_densely
    if not is_small or freedom > _MOST_FREEDOM:
        return None
    # A second form of a polynomial shows its growth.
    others = tuple(plain_name(name) for name in step_names() if name != Polynomials.name)
    try:
        with listing.clock.part("compiling"), giving_up_when(lambda: listing.clock.is_up):
            program = compile_problem(problem, listing.options.disable + others, listing.clock)
    except (Refuted, WrongSteps):
        return None
    except OutOfTime:
        listing.stop_if_up()
        raise
    return None if program.is_empty or not program.draft.variables else program


class Collection:
    #: The ordinary engines also take over after this many small boxes in a row that gave no new solution.
    most_failures = 30

    def __init__(
        self,
        listing: Listing,
        program: Program,
        vigil: Vigil,
        report: Callable[[], None],
        level: float | None = None,
    ) -> None:
        with watchdog.shielded(), loading():
            from ddlang.search.roots.search import RootSearch

        self._listing, self._program, self._vigil, self._report = listing, program, vigil, report
        self._polisher = Polisher(program, listing.checker, listing.clock)
        self._has_helpers = any(variable.is_helper for variable in listing.problem.variables)
        self._free = np.array(list(program.draft.variables), int)
        spans = np.where(listing.lower < listing.upper, listing.upper - listing.lower, math.inf)[self._free]
        fineness = _SMALL_SHARE * (listing.separation if level is None else listing.first_share)
        with listing.clock.part("compiling"):
            self._search = RootSearch(program, spans, fineness, level, listing.clock)
        self._patience = math.inf if self._search.is_determined else _PATIENCE
        self._failures, self._work_at_last, self._covered = 0, 0.0, 0

    @property
    def is_going(self) -> bool:
        has_patience = self._search.work < self._work_at_last + self._patience
        return self._search.has_boxes and self._failures < self.most_failures and has_patience

    @property
    def region(self) -> Matrix | None:
        """A range for each of the problem's variables, around all that is left. None if nothing is."""
        if (hull := self._search.hull) is None:
            return None
        region: Matrix = np.stack([self._listing.lower, self._listing.upper], axis=1)
        region[self._free] = np.clip(hull, [-math.inf, -_FAR], [_FAR, math.inf])
        return region

    def run(self, most_work: float = math.inf) -> None:
        listing, search = self._listing, self._search
        self._cover_new()
        while self.is_going and search.work < most_work:
            listing.stop_if_up()
            if listing.nodes_left == 0:
                raise Stopped("node_limit")
            before = search.nodes
            box = search.step(min(most_work, self._work_at_last + self._patience), listing.nodes_left)
            listing.nodes += search.nodes - before
            native.raise_failures(self._program.functions)
            self._vigil.check_if_due()
            if box is not None:
                with listing.clock.part("root checks"):
                    self._look_into(box)
                search.put_off()
            self._report()

    def _look_into(self, box: Matrix) -> None:
        start = self._point_in(box)
        found = None if start is None else self._checked(start)
        if found is None or self._search.is_covered(found[0][self._free, None]):
            self._failures += 1
        else:
            self._add(self._listing.solution_at(found[0], 0.0))

    def _add(self, solution: Solution) -> None:
        self._listing.add(solution)
        self._listing.clock.count("solutions")
        self._cover_new()
        self._failures, self._work_at_last = 0, self._search.work

    def _point_in(self, box: Matrix) -> Floats | None:
        if not np.isfinite(box).all():
            return None
        point = np.zeros(len(self._listing.lower))
        point[self._free] = [_roundest(*ends) for ends in box.tolist()]
        self._program.postsolve.at(point)
        point = self._polisher.within_bounds(point)
        return np.array(self._listing.checker.with_helpers(point.tolist())) if self._has_helpers else point

    def _checked(self, point: Floats) -> tuple[Floats, PointCheck] | None:
        """The point once it is polished, if it then passes the exact check on the model as typed."""
        found = self._polisher.polished(point, math.inf)
        return (found[0] + 0.0, found[1]) if found is not None and self._is_credible(*found) else None

    def _is_credible(self, point: Floats, check: PointCheck) -> bool:
        """Far enough out, rounding hides any miss. There a root must be proven to exist."""
        if not check.is_coarse:
            return True
        listing = self._listing
        rows = zip(listing.problem.rows, check.rows, strict=True)
        keeps_others = all(row.relation == "==" or not found.miss for row, found in rows)
        return keeps_others and listing.equations.have_root_near(
            point, listing.solution_at(point, 0.0).separation
        )

    def _cover_new(self) -> None:
        for solution in self._listing.found[self._covered :]:
            self._cover(solution)
        self._covered = len(self._listing.found)

    def _cover(self, solution: Solution) -> None:
        solution.reach = solution.separation
        self._search.cover(self._box_around(solution.point, solution.reach))

    def _box_around(self, point: Floats, reach: Floats) -> Matrix:
        """Rounded inward, so that no dropped point is beyond the stated reach."""
        lower = np.where(self._listing.counts, np.nextafter(point - reach, point), -math.inf)
        upper = np.where(self._listing.counts, np.nextafter(point + reach, point), math.inf)
        return np.asarray(np.stack([lower, upper], axis=1)[self._free])
