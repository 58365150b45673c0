"""The search for feasible points: what the primal heuristics share."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from ddlang.compiler.program import Program
from ddlang.functions import native
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Flags, Floats, Indices, Matrix
from ddlang.search.core.cells import held_in_cells
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.core.local import local_minimum
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Technique

_ITERATIONS = 100
#: The end of a descent must gain this share of the objective, and this share of the allowed gap.
_LEAST_GAIN, _LEAST_GAIN_OF_GAP = 1e-8, 1e-7
#: A point gets a check if it misses each row by at most these shares of its unit and of the largest value.
_NEARLY_MET, _NOISE = 1e-5, 1e-9
#: The end of a descent is checked at once if it leaves less than this share of the gap.
_URGENT_GAP = 0.7
#: While there is no point, one in so many descents is an interior-point one: with integers, and without.
_HARD_WITH_INTEGERS, _HARD_WITHOUT = 5, 2
#: The middle of a wider range says nothing of where a solution is.
_MODEST_WIDTH = 1e4
#: A shrunk value loses up to so many orders of magnitude.
_MOST_DECADES = 3
#: Rounds of propagation after holding step functions, after fixing all integers, and after fixing one.
_ROUNDS_FOR_STEPS, _ROUNDS_FOR_ALL, _ROUNDS_FOR_ONE = 3, 10, 5
#: An argument keeps this share of its size away from a jump. A range this thin around 0 is taken for 0.
_CLEAR_OF_A_JUMP, _THIN = 1e-6, 1e-9
#: Of integers that are equally sure, those at 1 are fixed first: they imply more than those at 0.
_ONES_FIRST = 1e-3


class Hint(NamedTuple):
    """What an engine knows of where good points may be, in the tape's variables."""

    occasion: Literal["start", "search", "end"] = "search"
    #: The best point of a relaxation, and the box that it was found in.
    x: Floats | None = None
    box: Matrix | None = None
    #: Its integers need no rounding.
    is_whole: bool = True
    #: It is an engine's first, and worth any heuristic's time.
    is_first: bool = False


class Heuristic(Technique):
    """It turns hints into guesses for `Primal.offer` and `Primal.descend`. `applies` gets the Primal."""

    def __init__(self, primal: Primal) -> None:
        self.primal, self.program = primal, primal.program

    def is_due(self, hint: Hint) -> bool:
        return True

    def follow(self, hint: Hint) -> None:
        raise NotImplementedError


class Primal:
    """Turns guesses, given in the tape's variables, into checked points for the incumbent."""

    def __init__(self, program: Program, incumbent: Incumbent, clock: Clock) -> None:
        self.program, self.incumbent, self.clock = program, incumbent, clock
        #: The start values are the optimum of a model much like this, so only a descent from them matters.
        self.is_warm = False
        self.heuristics: list[Heuristic] = []
        self.integers = np.flatnonzero(program.integral[: program.count]).astype(np.int32)
        self.random = np.random.default_rng(0)
        #: The work of all descents, how many in a row have failed, and the objective after the last good one.
        self.descent_work, self.failures, self.descended_to = 0.0, 0, np.inf
        self.check_price = prices.CHECKED_EXPRESSION * len(program.problem.graph)
        self._check_work, self._offers = 0.0, 0
        self._waiting: tuple[float, Floats] | None = None

    def follow(self, hint: Hint) -> bool:
        """Give each heuristic its chance, and say whether one found a better point."""
        first = self._offers
        for heuristic in self.heuristics:
            if heuristic.is_due(hint):
                with self.clock.part(heuristic.name):
                    before = self._offers
                    heuristic.follow(hint)
                    self.clock.count("better", self._offers - before)
        return self._offers > first

    @property
    def can_descend(self) -> bool:
        """Whether descents are within their share of the work, which shrinks while they bring nothing."""
        share = max(
            thresholds.LEAST_SHARE,
            thresholds.SHARE_WITH_POINT * thresholds.SHARE_AFTER_A_FAILURE**self.failures,
        )
        share = thresholds.SHARE_WITHOUT_POINT if self.incumbent.point is None else share
        return self.descent_work <= share * self.clock.work

    def offer(self, x: Floats, *, any_gain: bool = False) -> bool:
        """Check a point if floats say that it is nearly feasible and better, and say whether it was taken."""
        program, before = self.program, self.incumbent.objective
        values = program.bounder.values_at(x)
        self.clock.charge(prices.CALL + program.bounder.sweep_work)
        native.raise_failures(program.functions)
        wanted = self.wanted
        if any_gain and before < np.inf:
            wanted = (
                before - _LEAST_GAIN * abs(before) - _LEAST_GAIN_OF_GAP * (before - self.incumbent.target)
            )
        objective = float(values[program.objective])
        is_promising = -np.inf < objective < wanted and self.is_nearly_feasible(values, program.integral)
        return is_promising and self.submit(program.full_point(x), objective)

    def is_nearly_feasible(self, values: Floats, is_whole: Flags | bool = False) -> bool:
        program = self.program
        # An overflow on the way, as in 1/(1 + exp(x)), is for the exact check to judge.
        excess = np.fmax(program.limits[:, 0] - values, values - program.limits[:, 1])
        noise = _NOISE * np.abs(values).max(where=np.isfinite(values), initial=0.0)
        # However large its terms, a row of integers that is missed is not missed by rounding.
        return not ((excess > _NEARLY_MET * program.units + noise) | ((excess >= 1) & is_whole)).any()

    @property
    def best_value(self) -> float:
        return self.incumbent.objective if self._waiting is None else self._waiting[0]

    @property
    def best_point(self) -> Floats | None:
        """In the tape's variables. It may still wait for its check."""
        point = self.incumbent.point if self._waiting is None else self._waiting[1]
        return None if point is None else point[self.program.free]

    @property
    def is_descended(self) -> bool:
        """Whether there is a best point, and a descent ended there or could not move it."""
        value = self.best_value
        is_discrete = len(self.integers) == self.program.count
        return value < np.inf and (is_discrete or math.isclose(value, self.descended_to))

    @property
    def wanted(self) -> float:
        """A point must be below this to be of any interest."""
        return (
            self.incumbent.wanted if self._waiting is None else min(self.incumbent.wanted, self._waiting[0])
        )

    def submit(self, x: Floats, objective: float) -> bool:
        """For all the problem's variables. While exact checks exceed their share, the best point waits."""
        if self._waiting is not None and self._waiting[0] <= objective:
            return False
        self._waiting = objective, x.copy()
        is_good = self.check_waiting() or self._waiting is not None
        self._offers += is_good
        return is_good

    @property
    def closing_bound(self) -> float:
        """The bound at which the point that waits would close the gap."""
        return (
            np.inf
            if self._waiting is None
            else self._waiting[0] - self.incumbent.allowed_gap(self._waiting[0])
        )

    def check_waiting(self, at_once: bool = False, bound: float = -np.inf) -> bool:
        incumbent, began, bound = self.incumbent, self.clock.work, max(bound, self.incumbent.proven)
        if self._waiting is None:
            return False
        (objective, x), price = self._waiting, self.check_price
        if incumbent.point is None:
            is_due = began >= min(price / thresholds.SHARE_FOR_CHECKS, thresholds.LONGEST_WAIT_FOR_CHECK)
        else:
            is_due = self._check_work <= thresholds.SHARE_FOR_CHECKS * began
        if objective == self.descended_to and (incumbent.point is not None or price < thresholds.CHEAP_CHECK):
            is_due |= objective - bound < _URGENT_GAP * (incumbent.objective - bound)
        if not (at_once or is_due or self.closing_bound <= bound):
            return False
        self._waiting = None
        is_taken = objective < incumbent.objective and incumbent.offer(x)
        self._check_work += self.clock.work - began
        return is_taken

    def descend(self, x: Floats, within: Matrix | None = None) -> bool:
        """Round and fix the integers, solve for the rest, and offer the result."""
        began, is_better = self.clock.work, False
        is_hard = (
            self.incumbent.point is None
            and self.failures % (_HARD_WITH_INTEGERS if len(self.integers) else _HARD_WITHOUT) == 1
        )
        end = self.local_solve(x, within, is_hard=is_hard)
        self.descent_work += self.clock.work - began
        if end is not None:
            is_better = self.offer_minimum(end)
            self.failures = 0 if is_better else self.failures + 1
        return is_better

    def local_solve(self, x: Floats, within: Matrix | None = None, *, is_hard: bool = False) -> Floats | None:
        """Where a descent ends, if the integers can be rounded."""
        program = self.program
        box = self.with_fixed(self.integers, x, program.box if within is None else within)
        if box is None:
            return None
        x = np.clip(x, box[: program.count, 0], box[: program.count, 1])
        limits = self._between_jumps(x, box, within)
        if program.bounder.ensembles:
            limits = held_in_cells(program, x, box, limits)
        return local_minimum(program, box, limits, x, self.clock, _ITERATIONS, is_hard)

    def offer_minimum(self, x: Floats) -> bool:
        """Offer the end of a descent, which needs no other after it."""
        if is_better := self.offer(x, any_gain=True):
            self.descended_to = self.best_value
        return is_better

    def relaxed_descent(self, x: Floats, box: Matrix, *, only_to_rows: bool = False) -> Floats:
        """With the integers taken as continuous within a box. It may stop as soon as it meets the rows."""
        iterations = 0 if only_to_rows else _ITERATIONS
        return local_minimum(self.program, box, self.program.limits, x, self.clock, iterations, only_to_rows)

    def random_point(self, box: Matrix) -> Floats:
        return self.program.random_point(box, self.random)

    def middle_point(self) -> Floats:
        """The middle of each modest range, and the nearest value to 1 in any other."""
        lower, upper = self.program.box[: self.program.count].T
        return np.asarray(
            np.where(upper - lower < _MODEST_WIDTH, 0.5 * lower + 0.5 * upper, np.clip(1.0, lower, upper))
        )

    def shrunk(self, x: Floats, random: np.random.Generator) -> Floats:
        """Bounds are often orders of magnitude too wide, so move each value by some towards 0."""
        nearest = np.clip(0.0, *self.program.box[: len(x)].T)
        return np.asarray(
            nearest + (x - nearest) * 10 ** -random.uniform(0, random.uniform(0, _MOST_DECADES), len(x))
        )

    def _narrow(self, box: Matrix, rounds: int) -> bool:
        self.clock.charge(prices.CALL + 3 * self.program.bounder.sweep_work)
        return self.program.bounder.narrow(box, rounds)

    def _between_jumps(self, x: Floats, box: Matrix, within: Matrix | None) -> Matrix:
        """Limits that keep step functions on their steps, as a descent sees no jumps. x and box follow."""
        program, steps = self.program, self.program.bounder.steps
        if not len(steps):
            return program.limits
        arguments = [program.bounder.operands_of(step)[0] for step in steps]
        levels, held = program.bounder.values_at(x)[steps], box.copy()
        if within is not None and len(within) == len(box):
            levels = np.clip(levels, *within[steps].T)
        levels = np.clip(levels, *box[steps].T)
        held[steps] = levels[:, None]
        if not (np.isfinite(levels).all() and self._narrow(held, _ROUNDS_FOR_STEPS)):
            return program.limits
        limits, (lower, upper) = program.limits.copy(), held[arguments].T
        with np.errstate(invalid="ignore"):
            # Inverses are found only roughly, and from outside.
            margin = _CLEAR_OF_A_JUMP * np.fmin(upper - lower, 1 + np.minimum(np.abs(lower), np.abs(upper)))
        is_zero = (upper - lower < _THIN) & (lower <= 0) & (upper >= 0)
        # A sign of 1 excludes 0, even where fixing the integers has already made that the end of the range.
        is_open = (levels > 0) & (lower < margin) & [program.nodes[step].calls("sign") for step in steps]
        limits[arguments, 0] = np.where(
            is_zero,
            0.0,
            np.where((lower > box[arguments, 0]) | is_open, lower + margin, limits[arguments, 0]),
        )
        limits[arguments, 1] = np.where(
            is_zero, 0.0, np.where(upper < box[arguments, 1], upper - margin, limits[arguments, 1])
        )
        count = program.count
        box[:count, 0] = np.maximum(held[:count, 0], limits[:count, 0])
        box[:count, 1] = np.maximum(box[:count, 0], np.minimum(held[:count, 1], limits[:count, 1]))
        x[:] = np.clip(x, box[:count, 0], box[:count, 1])
        return limits

    def with_fixed(self, integers: Indices, x: Floats, within: Matrix) -> Matrix | None:
        """Fix the surest integers first, and let each one's consequences guide the others."""
        box = self.program.box.copy()
        if not len(integers):
            return box
        box[self.integers] = within[self.integers]
        whole = box.copy()
        whole[integers] = np.clip(np.rint(x[integers]), *box[integers].T)[:, None]
        if self._narrow(whole, _ROUNDS_FOR_ALL):
            return whole
        for j in integers[
            np.argsort(np.abs(x[integers] - np.rint(x[integers])) - _ONES_FIRST * x[integers].clip(0, 1))
        ]:
            if self.clock.is_up:
                return None
            if box[j, 0] == box[j, 1]:
                continue
            value = np.clip(np.rint(x[j]), *box[j])
            for choice in (value, value + 1 if x[j] > value or value == box[j, 0] else value - 1):
                trial = box.copy()
                trial[j] = choice
                if box[j, 0] <= choice <= box[j, 1] and self._narrow(trial, _ROUNDS_FOR_ONE):
                    box = trial
                    break
            else:
                return None
        return box
