"""The search for feasible points."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.program import NO_JACOBIAN, NO_OUTPUTS, Program
from ddlang.functions import native
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.points import evaluate
from ddlang.numerics.sweeps import propagate
from ddlang.numerics.tape import make_workspace
from ddlang.search.clock import Clock
from ddlang.search.incumbent import Incumbent
from ddlang.search.layout import step_nodes
from ddlang.search.local import LocalProblem

_ITERATIONS = 100


class Primal:
    """Turns guesses, given in the tape's variables, into checked points for the incumbent."""

    def __init__(self, program: Program, incumbent: Incumbent, clock: Clock) -> None:
        assert program.box is not None
        self._program, self._incumbent, self._clock = program, incumbent, clock
        self._box = program.box
        self._count = program.tape.variable_count
        self._integers = np.flatnonzero(program.tape.nodes["integral"][: self._count])
        self._space = make_workspace(program.tape)
        self._values = np.zeros(len(program.nodes))
        self._random = np.random.default_rng(0)
        self._failures, self._polished = 0, np.inf
        self._steps = step_nodes(program)
        self._step_arguments = program.tape.operands["node"][program.tape.nodes["first"][self._steps]]
        self._seen: dict[bytes, int] = {}

    @property
    def is_due(self) -> bool:
        """Whether local solves are within their share of the time, which shrinks while they bring nothing."""
        share = 0.4 if self._incumbent.point is None else max(0.04, 0.3 * 0.8**self._failures)
        return self._clock.seconds_in("local solves") <= share * self._clock.now

    def is_due_for(self, x: Floats, is_whole: bool) -> bool:
        """Like `is_due`, but eager for integers that are new and whole, and slow to repeat old ones."""
        key = np.rint(x[self._integers]).clip(0.0).tobytes()
        seen = self._seen[key] = self._seen.get(key, 0) + 1
        if len(self._seen) > 10_000:
            self._seen.clear()
        if len(self._integers) and is_whole and seen == 1:
            return (
                self._clock.seconds_in("local solves")
                <= max(0.15, 0.5 * 0.95**self._failures) * self._clock.now
            )
        return self.is_due and (seen < 4 or seen % (1 + self._failures // 4) == 0)

    def offer(self, x: Floats, *, any_gain: bool = False) -> bool:
        """Check a point if floats say that it is nearly feasible and better, and say whether it was taken."""
        program, values, before = self._program, self._values, self._incumbent.objective
        evaluate(program.tape, self._space, np.ascontiguousarray(x), values, NO_OUTPUTS, NO_JACOBIAN)
        native.raise_failures(program.functions)
        wanted = self._incumbent.wanted
        if any_gain and before < np.inf:
            wanted = before - 1e-8 * abs(before) - 1e-7 * (before - self._incumbent.target)
        objective = float(values[program.objective])
        if not -np.inf < objective < wanted:
            return False
        # An overflow on the way, as in 1/(1 + exp(x)), is for the exact check to judge.
        excess = np.fmax(program.limits[:, 0] - values, values - program.limits[:, 1])
        if (
            excess > 1e-5 * program.units + 1e-9 * np.abs(values).max(where=np.isfinite(values), initial=0.0)
        ).any():
            return False
        # However large its terms, a row of integers that is missed is not missed by rounding.
        if (excess[program.tape.nodes["integral"]] >= 1).any():
            return False
        return self._incumbent.offer(program.full_point(x))

    def descend(self, x: Floats, within: Matrix | None = None) -> bool:
        """Round and fix the integers, solve for the rest, and offer the result."""
        with self._clock.part("local solves"):
            box = self._with_integers_fixed(x, self._box if within is None else within)
            if box is None:
                return False
            x = np.clip(x, box[: self._count, 0], box[: self._count, 1])
            limits = self._between_jumps(x, box, within)
            problem = LocalProblem(self._program, self._space, box, limits, x, self._clock)
            if problem.is_solvable:
                x = problem.solve(_ITERATIONS)
            self._clock.count("local solves", "runs")
            is_better = self.offer(x, any_gain=True)
            self._polished = self._incumbent.objective if is_better else self._polished
        self._clock.count("local solves", "better", is_better)
        self._failures = 0 if is_better else self._failures + 1
        return is_better

    def polish(self) -> None:
        """Descend from the best point, unless it is the end of a descent already."""
        point = self._incumbent.point
        if (
            point is not None
            and self._polished != self._incumbent.objective
            and len(self._integers) < self._count
        ):
            self.descend(point[self._program.free])

    def start(self) -> None:
        """Try the model's start values, with the middle of the box for those it leaves out."""
        problem = self._program.problem
        starts = [variable.start for variable in problem.variables]
        if starts and None not in starts:
            self._incumbent.offer([start or 0.0 for start in starts])
        lower, upper = self._box[: self._count].T
        with np.errstate(invalid="ignore", over="ignore"):
            x = np.where(upper - lower < 1e4, 0.5 * lower + 0.5 * upper, np.clip(1.0, lower, upper))
        given = [
            (j, starts[index]) for j, index in enumerate(self._program.free) if starts[index] is not None
        ]
        for j, start in given:
            x[j] = start
        if given:
            self.descend(x)
        else:
            x[self._integers] = np.floor(x[self._integers])
            self.offer(x)

    def random_point(self, box: Matrix) -> Floats:
        return self._program.random_point(box, self._random)

    def _between_jumps(self, x: Floats, box: Matrix, within: Matrix | None) -> Matrix:
        """Limits that keep step functions on their steps, as a descent sees no jumps. x and box follow."""
        program, steps, arguments = self._program, self._steps, self._step_arguments
        if not len(steps):
            return program.limits
        evaluate(program.tape, self._space, x, self._values, NO_OUTPUTS, NO_JACOBIAN)
        levels, held = self._values[steps], box.copy()
        if within is not None and len(within) == len(box):
            levels = np.clip(levels, *within[steps].T)
        held[steps] = levels[:, None]
        if not (np.isfinite(levels).all() and propagate(program.tape, self._space, held, 3)):
            return program.limits
        limits, (lower, upper) = program.limits.copy(), held[arguments].T
        with np.errstate(invalid="ignore"):
            # Inverses are found only roughly, and from outside.
            margin = 1e-6 * np.fmin(upper - lower, 1 + np.minimum(np.abs(lower), np.abs(upper)))
        is_zero = (upper - lower < 1e-9) & (lower <= 0) & (upper >= 0)
        limits[arguments, 0] = np.where(
            is_zero, 0.0, np.where(lower > box[arguments, 0], lower + margin, limits[arguments, 0])
        )
        limits[arguments, 1] = np.where(
            is_zero, 0.0, np.where(upper < box[arguments, 1], upper - margin, limits[arguments, 1])
        )
        count = self._count
        box[:count, 0] = np.maximum(held[:count, 0], limits[:count, 0])
        box[:count, 1] = np.maximum(box[:count, 0], np.minimum(held[:count, 1], limits[:count, 1]))
        x[:] = np.clip(x, box[:count, 0], box[:count, 1])
        return limits

    def _with_integers_fixed(self, x: Floats, within: Matrix) -> Matrix | None:
        """Fix the surest integers first, and let each one's consequences guide the others."""
        tape, integers = self._program.tape, self._integers
        box = self._box.copy()
        if not len(integers):
            return box
        box[integers] = within[integers]
        whole = box.copy()
        whole[integers] = np.clip(np.rint(x[integers]), *box[integers].T)[:, None]
        if propagate(tape, self._space, whole, 10):
            return whole
        for j in integers[
            np.argsort(np.abs(x[integers] - np.rint(x[integers])) - 1e-3 * x[integers].clip(0, 1))
        ]:
            if self._clock.is_up:
                return None
            if box[j, 0] == box[j, 1]:
                continue
            value = np.clip(np.rint(x[j]), *box[j])
            for choice in (value, value + 1 if x[j] > value or value == box[j, 0] else value - 1):
                trial = box.copy()
                trial[j] = choice
                if box[j, 0] <= choice <= box[j, 1] and propagate(tape, self._space, trial, 5):
                    box = trial
                    break
            else:
                return None
        return box
