"""Move a point onto its rows as far as rounding allows, so that it leans on no tolerance.

Each Newton step is the shortest one that meets the linearized rows within the bounds, found by an LP.
The first steps use floats. The last use the exact check's residuals, which also get near a multiple root.
Where floats are too far apart to meet the rows, further steps in fractions must find a point that does.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.model.check import ROUNDING, TOLERANCE, Checker, PointCheck
from ddlang.model.selectors import interval_table
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.search.core.projection import Projection
from ddlang.tuning import prices, thresholds

if TYPE_CHECKING:
    from ddlang.compiler.linear import LinearProgram
    from ddlang.compiler.uncompiled import Uncompiled

INF = math.inf
#: At a multiple root each step gains only a fixed share.
_MOST_STEPS = 60
#: A step that takes a value this close to 0, for its size, was meant to reach it.
_CANCELLED = 1e-6
#: A value below this share of its variable's unit is likely noise, if a row is missed by its whole size.
_NOISE = 1e-9
#: What it costs to leave a row's rounding unmet, where the dearest variable costs 1.
_PRICE_OF_MISSING = 1e3
#: The most that rounding may be worth, as a share of the objective or of 1.
_MOST_GAIN = 1e-5
#: A move counts as small up to some length between these, by what it is worth.
_SMALL_MOVES = 1e-12, 1e-9
_CLIPPED = 1e100
#: A side or a reach of this many steps is left out of the LP.
_ENDLESS = 1e12
#: A row that is missed by this share of its size is missed by more than a local solver would leave.
_GROSS_MISS = 1e-3
#: Steps aim within these shares of a row's noise and doubt, to leave room for their own rounding.
_NOISE_SHARE, _DOUBT_SHARE = 0.25, 0.6
#: No variable moves for less than this, where the dearest costs 1, or the LP would take it for free.
_LEAST_PRICE = 1e-6


def _tamed(values: Floats) -> Floats:
    """numpy's own way is slow, and seldom needed."""
    return values if np.isfinite(values).all() else np.nan_to_num(values)


class Polisher:
    def __init__(self, program: Program | LinearProgram | Uncompiled, checker: Checker, clock: Clock) -> None:
        self._program, self._checker, self._clock = program, checker, clock
        problem = program.problem
        self._lower, self._upper = np.array(checker.ranges, float).reshape(-1, 2).T
        self._is_integer = np.array([variable.integer for variable in problem.variables], bool)
        self._intervals = np.array(interval_table(problem), float)
        self.units = np.minimum(1.0, np.maximum(np.abs(self._lower), np.abs(self._upper)))
        relations = np.array([row.relation for row in problem.rows], str)
        self._least, self._most = (
            np.where(relations == "<=", -INF, 0.0),
            np.where(relations == ">=", INF, 0.0),
        )

    @functools.cached_property
    def _projection(self) -> Projection:
        return Projection(False, simplex_iteration_limit=thresholds.most_pivots(len(self._least)))

    def within_bounds(self, point: Floats) -> Floats:
        x: Floats = np.where(self._is_integer, np.rint(point), point)
        if len(self._intervals):
            # A test such as `x > 0` goes by the selector, so x must be in that interval and not just near it.
            chosen = self._intervals[x[self._intervals[:, 1].astype(int)] == self._intervals[:, 2]]
            chosen = chosen[~self._is_integer[chosen[:, 0].astype(int)]]
            numbers = chosen[:, 0].astype(int)
            x[numbers] = np.clip(x[numbers], chosen[:, 3], chosen[:, 4])
        return np.minimum(np.maximum(x, self._lower), self._upper)

    def without_noise(self, point: Floats) -> Floats:
        """A simplex method leaves values such as 1e-16 for 0."""
        return self.within_bounds(np.where(np.abs(point) < ROUNDING * self.units, 0.0, point))

    def polished(
        self, x: Floats, wanted: float, held: Flags | None = None
    ) -> tuple[Floats, PointCheck] | None:
        """The point and its check, unless it cannot be polished or its value is then not below `wanted`."""
        is_free = ~self._is_integer if held is None else ~self._is_integer & ~held
        if not np.isfinite(x).all():
            return None
        residuals, entries = self._program.typed.at(x)
        sizes, noise = self._sizes(x, entries), np.zeros(len(x), bool)
        is_lost = np.append(self._misses(residuals[:-1]) > _GROSS_MISS * sizes, False)
        noise[self._program.typed.columns[is_lost[self._program.typed.rows]]] = True
        noise &= is_free & (x != 0) & (np.abs(x) < _NOISE * self.units)
        for start in ([self.within_bounds(np.where(noise, 0.0, x))] if noise.any() else []) + [x]:
            near = self._in_floats(start, is_free, wanted)
            found = None if near is None else self._exactly(near, is_free)
            if found is not None and self.has_true_neighbour(*found):
                return found
        return None

    def polished_if_near(self, x: Floats) -> tuple[Floats, PointCheck] | None:
        """For a rough guess. Unless floats can bring it to the rows, it is spared the exact checks."""
        if (near := self._in_floats(x, ~self._is_integer, INF)) is None:
            return None
        residuals, entries = self._program.typed.at(near)
        is_near = self._misses(residuals[:-1]) <= TOLERANCE * (1 + self._sizes(near, entries))
        return self.polished(near, INF) if is_near.all() else None

    def _misses(self, residuals: Floats) -> Floats:
        return _tamed(np.maximum(0.0, np.maximum(self._least - residuals, residuals - self._most)))

    def _sizes(self, x: Floats, entries: Floats, of_integers: bool = False) -> Floats:
        """What the continuous variables, or the others, contribute to each row."""
        typed = self._program.typed
        parts = np.abs(entries * np.where(self._is_integer == of_integers, x, 0.0)[typed.columns])
        return np.bincount(typed.rows, _tamed(parts), len(self._least) + 1)[:-1].astype(float)

    def _in_floats(self, x: Floats, is_free: Flags, wanted: float) -> Floats | None:
        progress, best = _Progress(), x
        for step in range(_MOST_STEPS):
            residuals, entries = self._program.typed.at(x)
            misses, sizes = self._misses(residuals[:-1]), self._sizes(x, entries)
            if step and residuals[-1] > wanted + ROUNDING * abs(wanted):
                return None
            # Floats cannot see a miss beside a huge multiple of an integer. The exact steps can.
            aims = _NOISE_SHARE * ROUNDING * sizes + 4 * EPSILON * self._sizes(x, entries, of_integers=True)
            if progress.is_best(misses - aims, sizes):
                best = x
            if progress.is_over or self._clock.is_up:
                break
            if (moved := self._step(x, residuals[:-1], entries, aims, aims, is_free)) is None:
                break
            x = moved
        return best

    def _exactly(self, x: Floats, is_free: Flags) -> tuple[Floats, PointCheck] | None:
        progress, best = _Progress(), None
        for _ in range(_MOST_STEPS):
            check = self._checker.check(x.tolist())
            self._clock.charge(prices.CHECKED_EXPRESSION * len(self._program.problem.graph))
            if math.isnan(check.objective):
                break
            residuals, misses, doubts, noises = np.array([row[3:7] for row in check.rows]).reshape(-1, 4).T
            entries = self._program.typed.at(x)[1]
            sizes = self._sizes(x, entries)
            aims = doubts + np.minimum(noises, ROUNDING * sizes + 1e-290)
            is_best = progress.is_best(misses - aims, sizes)
            if check.is_polished and (is_best or best is None) and self._can_hold(x, check, entries, is_free):
                best = best if self._gains_by_rounding(x, check, entries) else (x, check)
            if progress.is_over or self._clock.is_up:
                break
            moved = self._step(
                x, residuals, entries, aims, _DOUBT_SHARE * doubts + _NOISE_SHARE * noises, is_free
            )
            if moved is None or (moved == x).all():
                break
            x = moved
        return best

    def _gains_by_rounding(self, x: Floats, check: PointCheck, entries: Floats) -> bool:
        """Whether the last bits by which a row is missed are worth much, whichever variable mends them."""
        if not check.where:
            return False
        typed, height = self._program.typed, len(check.rows)
        misses, worths = np.array([row.miss - row.doubt for row in check.rows] + [0.0]), np.zeros(len(x))
        worths[typed.columns[typed.rows == height]] = np.abs(entries[typed.rows == height])
        # Gradients clip huge values, so a huge slope may be short by as much.
        worths[worths > 1e-10 * _CLIPPED] *= max(1.0, np.abs(x).max() / _CLIPPED)
        is_used = (misses[typed.rows] > 0) & (entries != 0) & ~self._is_integer[typed.columns]
        rows, columns = typed.rows[is_used], typed.columns[is_used]
        largest, gains = np.zeros(height), np.full(height, np.nan)
        np.maximum.at(largest, rows, np.abs(x[columns]))
        moves = np.minimum(misses[rows] / np.abs(entries[is_used]), ROUNDING * largest[rows])
        np.fmin.at(gains, rows, moves * worths[columns])
        return bool((gains > _MOST_GAIN * max(1.0, abs(check.objective))).any())

    def _can_hold(self, x: Floats, check: PointCheck, entries: Floats, is_free: Flags) -> bool:
        """Whether the rows could be met exactly by variables that pass no pole or jump on the way."""
        if not check.pinned:
            return True
        is_free, nothing = is_free.copy(), np.zeros(len(check.rows))
        is_free[list(check.pinned)] = False
        residuals, doubts = np.array([(row.residual, row.doubt) for row in check.rows]).T
        return self._step(x, residuals, entries, nothing, doubts, is_free) is not None

    def _harmless_misses(self, x: Floats, check: PointCheck, entries: Floats) -> Floats:
        """For each row: a miss that is small, and is mended by a move that is small and worth little."""
        typed, height = self._program.typed, len(check.rows)
        is_used, largest = ~self._is_integer[typed.columns], np.full(height + 1, 1e-290)
        np.maximum.at(largest, typed.rows[is_used], np.abs(x[typed.columns[is_used]]))
        worth = np.abs(_tamed(entries[is_used & (typed.rows == height)])).max(initial=1.0)
        move = np.clip(TOLERANCE * max(1.0, abs(check.objective)) / worth, *_SMALL_MOVES)
        noises = np.array([row.noise for row in check.rows])
        return np.asarray(np.fmin(TOLERANCE, move * (noises / ROUNDING / largest[:-1])))

    def has_true_neighbour(self, x: Floats, check: PointCheck) -> bool:
        """Far enough out, rounding explains any miss, even of rows that contradict each other.

        Such a point counts only if one beside it, with more digits, meets the rows and is as good.
        """
        if not check.where:
            return True
        residuals, misses, doubts, _ = np.array([row[3:7] for row in check.rows]).T
        entries = self._program.typed.at(x)[1]
        harmless = self._harmless_misses(x, check, entries)
        if (misses <= doubts + harmless).all():
            return True
        # The objective is one more row, which may not get worse.
        sense, gain = -1 if self._program.problem.maximize else 1, TOLERANCE * max(1.0, abs(check.objective))
        limits = np.array([[*self._least, -INF], [*self._most, 0.0]])
        residuals, doubts, harmless = np.column_stack([[residuals, doubts, harmless], [0.0, 0.0, gain]])
        reach = TOLERANCE * np.maximum(np.abs(x), self.units) * ~self._is_integer
        reach[list(check.pinned)] = 0.0
        room = np.minimum([self._upper - x, x - self._lower], reach)
        progress, shifts, aims = _Progress(), dict[int, Fraction](), doubts + harmless
        for step in range(_MOST_STEPS):
            sides = limits - _tamed(residuals)
            excess = np.maximum(0.0, np.maximum(sides[0], -sides[1]) - aims)
            progress.is_best(excess, aims)
            # A good point that comes just at the time limit still gets the few steps that it needs.
            if progress.is_over or (step > 1 and self._clock.is_up):
                return not excess.any()
            move = self._move(x, sides, entries, aims, doubts + 0.5 * harmless, room.any(axis=0), room)
            if move is None or not np.isfinite(move := move.clip(-room[1], room[0])).all():
                break
            room += [-move, move]
            shifts |= {k: shifts.get(k, 0) + Fraction(move[k]) for k in np.flatnonzero(move).tolist()}
            self._clock.charge(prices.CHECKED_EXPRESSION * len(self._program.problem.graph))
            if (found := self._checker.beside(x.tolist(), shifts)) is None:
                break
            residuals = np.array([*found[0], sense * (found[1] - check.objective)])
        return False

    def _step(
        self, x: Floats, residuals: Floats, entries: Floats, aims: Floats, slack: Floats, is_free: Flags
    ) -> Floats | None:
        """A row that is missed by no more than its aim need not improve. Any may be left its `slack`."""
        sides = np.array([self._least, self._most]) - _tamed(residuals)
        room = np.array([self._upper - x, x - self._lower])
        if (move := self._move(x, sides, entries, aims, slack, is_free, room)) is None:
            return None
        moved = x + move
        return self.within_bounds(np.where(np.abs(moved) <= _CANCELLED * np.abs(x), 0.0, moved))

    def _move(
        self, x: Floats, sides: Matrix, entries: Floats, aims: Floats, slack: Floats, is_free: Flags,
        room: Matrix,
    ) -> Floats | None:  # fmt: skip
        """`sides` has the least and most change of each row, and `room` each variable's way up and down."""
        typed, height = self._program.typed, sides.shape[1]
        misses = np.maximum(0.0, np.maximum(sides[0], -sides[1]))
        is_used = (typed.rows < height) & is_free[typed.columns] & (entries != 0) & np.isfinite(entries)
        rows, columns, slopes = typed.rows[is_used], typed.columns[is_used], entries[is_used]
        # A variable's scale is the least move that changes one of its rows by that row's own size.
        sizes = np.append(self._sizes(x, entries), INF)[:height] + np.abs(sides).min(axis=0)
        spans = sizes[rows] / np.abs(slopes)
        typical, scales = np.maximum(np.abs(x), self.units) + 1e-300, np.full(len(x), INF)
        np.minimum.at(scales, columns, np.where(spans > 0, spans, INF))
        scales = np.where(scales < INF, scales, typical)
        slopes, largest = slopes * scales[columns], np.zeros(height)
        np.maximum.at(largest, rows, np.abs(slopes))
        is_missed = misses > aims
        if (misses > slack)[is_missed & (largest == 0)].any():
            return None
        largest[largest == 0] = INF
        length = float((misses / largest)[is_missed].max(initial=0.0))
        if not 0 < length < INF:
            return np.zeros(len(x)) if length == 0 else None
        sides = np.where(is_missed, sides, [np.minimum(sides[0], 0.0), np.maximum(sides[1], 0.0)])
        sides = np.where(largest < INF, sides / largest / length, [[-INF], [INF]])
        reaches = np.concatenate([*(room / scales), slack / largest, slack / largest])
        costs = scales / typical
        costs = np.maximum(costs / costs.max(), _LEAST_PRICE)
        reaches = np.nan_to_num(reaches / length, posinf=INF)
        self._clock.charge(4 * (prices.LP_RUN + 2 * prices.LP_ENTRY * (len(slopes) + height)))
        move = self._projection.shortest(
            (rows, columns, slopes / largest[rows]),
            np.where(np.abs(sides) < _ENDLESS, sides, np.copysign(INF, sides)),
            np.where(reaches < _ENDLESS, reaches, INF),
            np.concatenate([costs, costs, np.full(2 * height, _PRICE_OF_MISSING)]),
        )
        return None if move is None else np.asarray(move.step * scales * length)


class _Progress:
    """Polishing is over when nothing is missed, or when two steps have not halved the worst miss."""

    def __init__(self) -> None:
        self._scales: Any = 1e-300
        self._least, self._idle_steps = INF, 0

    @property
    def is_over(self) -> bool:
        return self._least <= 0 or self._idle_steps >= 2

    def is_best(self, excess: Floats, sizes: Floats) -> bool:
        self._scales = np.maximum(self._scales, sizes + np.abs(excess))
        worst = float(_tamed(excess / self._scales).max(initial=0.0))
        self._idle_steps = 0 if worst <= 0.5 * self._least else self._idle_steps + 1
        is_best, self._least = worst < self._least, min(worst, self._least)
        return is_best
