"""The incumbent. A point gets in only once it is polished and checked against the model as typed."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.model.check import ROUNDING, Checker, PointCheck
from ddlang.numerics.jit import Floats
from ddlang.search.core.cells import inner_points
from ddlang.search.core.gap import ABSOLUTE_GAP, DefaultGap, target_below
from ddlang.search.core.polish import Polisher
from ddlang.search.options import Options

INF = math.inf
#: Values below these shares of their variable's unit are tried as 0, all together.
_TINY_SHARES = (1e-6, 1e-10, 1e-14)
#: So many of the latest points are known if they come again.
_REMEMBERED = 50
#: As shares of the allowed gap: the least gain that is worth a check, and what it may cost to put 0 for tiny
#: values, and to move clear of trees' thresholds.
_LEAST_GAIN, _COST_OF_TIDYING, _COST_OF_CLEARANCE = 0.01, 1e-6, 0.2


class Incumbent:
    """Values are in the sense of minimization.

    Only points at or below `cutoff` are still sought. Once there are none, `floor` is a valid bound.
    A bound at or above `target` closes the gap. `proven` is a bound that the search has reached.
    The cutoff only falls, but the target rises if a better point narrows the gap. So nothing may be
    discarded for reaching the target: its bound still counts.
    """

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        self._program, self._options, self._clock = program, options, clock
        self._checker = Checker(program.problem, options.feasibility_tolerance)
        self._polisher = Polisher(program, self._checker, clock)
        self._has_loose_helpers = any(
            r.removal is Removal.CONDITION for r in program.draft.history.recoveries
        )
        self.point: Floats | None = None
        self.check: PointCheck | None = None
        self.objective = self.cutoff = self.floor = self.target = INF
        self.proven = float(program.box[program.objective, 0])
        #: The first point and the last few, which show where an unbounded objective is going.
        self.trail: list[Floats] = []
        self.count = 0
        #: How often the target has risen.
        self.narrowings = 0
        self._default_gap = DefaultGap(program)
        self._gap_here: float | None = None
        #: Far enough out, rounding hides any miss. Such a point waits until each engine has had its chance
        #: to prove that there is no true one.
        self.is_wary = True
        self._held: tuple[float, Floats, PointCheck] | None = None
        #: Heuristics often bring the same point again, and it would fare no better.
        self._offered: deque[bytes] = deque(maxlen=_REMEMBERED)

    @property
    def wanted(self) -> float:
        """A point must be below this to be worth a check."""
        return (
            self.objective - _LEAST_GAIN * (self.objective - self.target) if self.point is not None else INF
        )

    def offer(self, point: Sequence[float] | Floats) -> bool:
        """Polish a point of the problem's variables, and take it if it is then feasible and better."""
        x = self._polisher.within_bounds(np.array(point, float))
        if (key := x.tobytes()) in self._offered:
            return False
        self._offered.append(key)
        if self._has_loose_helpers:
            # Postsolve has read them off in floats, which may put a point on the wrong side of a break point.
            x = np.array(self._checker.with_helpers(x.tolist()))
        self._program.audit(x[None], self._clock)
        with self._clock.part("checks"):
            found = self._polisher.polished(x, self.objective)
            is_taken = found is not None and self._consider(*found)
            self._clock.count("better", is_taken)
        return is_taken

    def adopt(self, point: Sequence[float] | Floats) -> bool:
        """Like `offer`, for a point that another search has taken. It stays as it is, if it is polished."""
        x = np.array(point, float)
        with self._clock.part("checks"):
            check = self._checker.check(x.tolist())
            is_polished = check.is_polished and self._polisher.has_true_neighbour(x, check)
        if not is_polished:
            return self.offer(x)
        is_better = self._value(check) < self.objective
        if is_better:
            self._program.audit(x[None], self._clock)
            self._move_to(x, check)
        return is_better

    def take_checked(self, point: Floats, check: PointCheck) -> None:
        """For a point that was polished and checked, with this tolerance, before the model was compiled."""
        self._program.audit(point[None], self._clock)
        self._consider(point, check)

    def stop_being_wary(self) -> None:
        held, self._held, self.is_wary = self._held, None, False
        if held is not None:
            self._consider(*held[1:])

    def tidy(self, bound: float) -> None:
        """Put 0 for values such as 1e-16, where that is just as good and within the gap of `bound`."""
        tried = np.zeros(0, bool)
        for share in _TINY_SHARES if self.point is not None else ():
            x = np.array(self.point)
            zeroed = self._polisher.within_bounds(np.where(np.abs(x) < share * self._polisher.units, 0.0, x))
            is_tiny = (zeroed == 0) & (x != 0)
            if is_tiny.any() and not np.array_equal(is_tiny, tried):
                tried = is_tiny
                cost = min(_COST_OF_TIDYING * (self.objective - self.target), 0.5 * (bound - self.target))
                limit = self.objective + cost
                found = self._polisher.polished(np.where(is_tiny, 0.0, x), limit, held=zeroed == 0)
                if found is not None and self._value(found[1]) <= limit and self._is_credible(found[1]):
                    floor = self.floor
                    self._take(*found)
                    self.floor = min(self.floor, floor)
        if self.point is not None and self._program.bounder.ensembles:
            self._leave_thresholds(self.point, bound)

    def _leave_thresholds(self, point: Floats, bound: float) -> None:
        """Then trees give the same value however the point is rounded. It may cost a little of the gap."""
        limit = self.objective + min(
            _COST_OF_CLEARANCE * (self.objective - self.target), 0.5 * (bound - self.target)
        )
        for x in map(self._polisher.within_bounds, inner_points(self._program, point)):
            found = self._polisher.polished(x, limit, held=x != point)
            if found is not None and self._value(found[1]) <= limit and self._is_credible(found[1]):
                floor = self.floor
                self._take(*found)
                self.floor = min(self.floor, floor)
                return

    def _value(self, check: PointCheck) -> float:
        return -check.objective if self._program.problem.maximize else check.objective

    def _is_credible(self, check: PointCheck) -> bool:
        """A point that beats the proven bound does so by what it misses, however little that is."""
        value = self._value(check)
        return value > -INF and (not check.where or value >= self.proven - self._gap(value, None))

    def _consider(self, point: Floats, check: PointCheck) -> bool:
        value = self._value(check)
        if not (value < self.objective and self._is_credible(check)):
            return False
        if check.is_coarse and self.is_wary:
            if self._held is None or value < self._held[0]:
                self._held = value, point, check
            return False
        self._move_to(point, check)
        return True

    def allowed_gap(self, objective: float) -> float:
        return self._gap(objective, self._gap_here)

    def _gap(self, objective: float, default: float | None) -> float:
        relative, absolute = self._options.gap * abs(objective), self._options.abs_gap
        if absolute is None:
            if relative >= ABSOLUTE_GAP:
                return relative
            absolute = self._default_gap.widest if default is None else default
        return max(relative, absolute)

    def is_as_close_as_can_be(self, bound: float) -> bool:
        """For a search that has ended. The default gap never asks for more than rounding near 0 allows."""
        if bound < self.target and self._options.abs_gap is None and self.objective - bound <= ROUNDING:
            self._gap_here, self.target = ROUNDING, bound
        return bound >= self.target

    def _move_to(self, point: Floats, check: PointCheck) -> None:
        """Take a better point, and measure the default gap there."""
        value, before = self._value(check), self.target
        is_needed = self._options.abs_gap is None and self._options.gap * abs(value) < ABSOLUTE_GAP
        self._gap_here = self._default_gap.near(point[self._program.free], value) if is_needed else None
        self._take(point, check)
        self.narrowings += self.target > before

    def _take(self, point: Floats, check: PointCheck) -> None:
        self.point, self.check, objective = point, check, self._value(check)
        self.trail = [*self.trail[:1], *self.trail[1:][-2:], point]
        self.count += 1
        self.objective = self.cutoff = self.floor = objective
        self.target = target_below(objective, self.allowed_gap(objective))
        if self._program.lattice is not None:
            offset, step = self._program.lattice
            level = offset + step * round((Fraction(objective) - offset) / step)
            if float_below(level) >= min(self.target, math.nextafter(objective, -INF)):
                self.cutoff, self.floor = float_above(level - step), min(objective, float_below(level))
                self.target = min(self.target, self.floor)
