"""The relaxation's LPs. A solver's answers are hints: a bound or an infeasibility counts only once proven.

Bounds are Neumaier and Shcherbina's, and an infeasibility needs a Farkas proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.sparse import Rows
from ddlang.search.relaxation.exact_duals import prove_exactly
from ddlang.search.relaxation.lp_kernels import Scaling, prove_bound, scale_lp
from ddlang.simplex.layout import FREE_NONBASIC, Basis, Simplex, make_simplex
from ddlang.simplex.method import CUT_OFF, FAILED, INFEASIBLE, OPTIMAL, PAUSED, UNBOUNDED, run_simplex
from ddlang.simplex.restart import restart
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Pace

INF = math.inf
#: Costs are nudged toward each infinite end, so that reduced costs come out with the sign a proof needs.
_NUDGES = (1e-9, 3e-7)
_DUAL_TOLERANCE, _DUAL_TOLERANCE_WHEN_NUDGED = 1e-9, 2e-11
#: The kernel pauses this often to look at the time limit.
_EFFORT_PER_CALL = int(0.1 / prices.SIMPLEX)


@dataclass
class LpAnswer:
    """`bound` is proven: infinite if the LP is proven infeasible. The rest is None if the solve failed.

    Where `bound` is -inf, cost.x >= partial_bound - residual*(the largest magnitude in an unbounded column).
    """

    bound: float = -INF
    point: Floats | None = None
    duals: Floats | None = None
    reduced: Matrix | None = None
    partial_bound: float = -INF
    residual: float = INF
    is_unbounded: bool = False


class Lp:
    def __init__(self, clock: Clock) -> None:
        self._clock, self._exact_work = clock, 0.0
        #: The gentle nudge gives the better bound, but goes last while it keeps failing.
        self._gentle_pace = Pace()
        self._make_room(0, 0, 0)

    def _make_room(self, width: int, rows: int, entries: int) -> None:
        self._simplex = make_simplex(width, rows, entries)
        self._state, self._no_costs = self._simplex.states[0], np.zeros((width, 2))
        self._scaling = Scaling(
            np.zeros(width), np.zeros(width), np.zeros(width + rows), np.zeros(width), np.zeros(width, bool),
            np.zeros(width + rows, np.int32),
        )  # fmt: skip

    def room_for(self, rows: Rows, width: int) -> tuple[Scaling, Simplex]:
        """Arrays that can hold such an LP. Whoever writes in them leaves no LP loaded."""
        if len(self._simplex.by_row.values) < width + len(rows.values):
            self._make_room(width, len(rows.sides), 2 * len(rows.values))
        return self._scaling, self._simplex

    def basis(self) -> Basis:
        basis = np.zeros(len(self._scaling.numbers), np.int8)
        basis[self._numbers] = self._simplex.basis[: len(self._numbers)]
        return basis

    def unbounded_columns(self) -> Indices:
        return np.flatnonzero(np.isinf(self._box).any(axis=1)).astype(np.int32)

    def load(self, rows: Rows, box: Matrix, reference: Floats, basis: Basis | None = None) -> None:
        """The numbers of rows and columns stay the same from one call to the next."""
        self._rows, self._box, self._is_cold = rows, box, basis is None
        width, height = len(box), len(box) + len(rows.sides)
        self.room_for(rows, width)
        if basis is None:
            basis = np.repeat(np.array([FREE_NONBASIC, 0], np.int8), [width, len(rows.sides)])
        scale_lp(rows, box, reference, basis, self._scaling, self._simplex)
        self._clock.charge(prices.CALL + 12 * prices.SIMPLEX * (height + len(rows.values)))
        self._numbers = self._scaling.numbers[: self._state["height"]].astype(np.intp)
        self._is_nudged = np.count_nonzero(self._scaling.toward_infinity) > 0
        self._state["dual_tolerance"] = _DUAL_TOLERANCE_WHEN_NUDGED if self._is_nudged else _DUAL_TOLERANCE

    def minimize(self, cost: Matrix, cutoff: float = INF) -> LpAnswer:
        """`cost` encloses each column's cost. Further calls on the same LP start from the last basis.

        A bound above the cutoff may come without a point.
        """
        with self._clock.part("LP solves"):
            scaled_cost = cost[:, 0] * self._scaling.scales
            largest = scaled_cost[np.abs(scaled_cost).argmax()] if len(cost) else 0.0
            unit = math.ldexp(0.5, math.frexp(largest or 1.0)[1])
            scaled_cost /= unit
            best = (self._nudged if self._is_nudged else self._attempt)(scaled_cost, unit, cost, cutoff)
            has_hope = best.point is not None or (best.is_unbounded and self._is_nudged)
            if best.bound > -INF or not has_hope or self._exact_budget <= 0:
                return best
            began = self._clock.work
            plain = self._attempt(scaled_cost, unit, cost, cutoff) if self._is_nudged else best
            self._exact_work += 0.5 * (self._clock.work - began)
            if plain.bound > -INF or plain.point is None:
                return plain if plain.bound > -INF else best
            proof = self._prove_exactly(cost, unit)
            return best if proof is None else LpAnswer(proof[0], plain.point, *proof[1:], proof[0], 0.0)

    def _nudged(self, scaled_cost: Floats, unit: float, cost: Matrix, cutoff: float) -> LpAnswer:
        # A nudge along a free ray would make the LP unbounded.
        ways = self._scaling.toward_infinity * (self._scaling.is_blocked | (scaled_cost != 0))
        best = LpAnswer()
        for nudge in _NUDGES if self._gentle_pace.is_due() else _NUDGES[::-1]:
            answer = self._attempt(scaled_cost - nudge * ways, unit, cost, cutoff)
            if nudge == _NUDGES[0] and answer.point is not None:
                self._gentle_pace.note(answer.bound > -INF)
            best = answer if answer.bound > -INF or best.point is None else best
            if answer.bound > -INF or (answer.point is None and nudge == _NUDGES[0]):
                break
        return best

    @property
    def _exact_budget(self) -> float:
        return thresholds.EXACT_WORK + thresholds.EXACT_SHARE * self._clock.work - self._exact_work

    def _prove_exactly(self, cost: Matrix, unit: float) -> tuple[float, Floats, Matrix] | None:
        clock, duals = self._clock, self._simplex.duals
        duals[np.abs(duals) < 1e-12] = 0.0
        began, is_active = clock.work, self.basis()[len(self._box) :] != 0
        with np.errstate(all="ignore"):
            proof = prove_exactly(
                self._rows, self._box, cost, self._row_duals(unit), is_active, clock, self._exact_budget
            )
        clock.count("proven in fractions", proof is not None)
        self._exact_work += (clock.work - began) * (1 if proof is None else 0.2)
        return proof

    def tableau_rows(self, columns: Indices) -> Iterator[Floats]:
        """For each basic one of these, the multipliers of the rows whose sum gives it the coefficient 1."""
        for column in columns[self._simplex.basis[columns] == 0].tolist():
            cost = np.zeros(len(self._box))
            cost[column] = 1.0
            if self._run(cost, INF, 0) == PAUSED:
                duals = self._simplex.duals
                duals[np.abs(duals) < 1e-10] = 0.0
                yield self._row_duals(self._scaling.scales[column])

    def far_point(self, cost: Matrix, reach: float) -> Floats | None:
        """A best point of an unbounded LP within a made-up box. It is a hint, and bounds nothing."""
        box = self._box
        middle = np.clip(0.0, box[:, 0], box[:, 1])[:, None]
        with np.errstate(over="ignore"):
            spread = reach + 1e3 * np.abs(middle)
            self.load(
                self._rows, np.clip(box, middle - spread, middle + spread), np.full(len(box), 1e-7 * reach)
            )
        return self.minimize(cost).point

    def _attempt(self, scaled_cost: Floats, unit: float, cost: Matrix, cutoff: float) -> LpAnswer:
        clock, height = self._clock, len(self._numbers)
        limit = (cutoff - float(cost[:, 0] @ self._scaling.shifts)) / unit + 1e-6 if cutoff < INF else INF
        outcome = FAILED if self._is_cold and height > thresholds.MOST_COLD_CONSTRAINTS else PAUSED
        last, self._is_cold = self._state["pivots"] + 300 + height, False
        for _ in range(1000):
            if outcome != PAUSED or clock.is_up or self._state["pivots"] > last:
                break
            outcome = self._run(scaled_cost, limit, _EFFORT_PER_CALL)
            if outcome == CUT_OFF:
                if (answer := self._answer(OPTIMAL, unit, cost)).bound > cutoff:
                    return LpAnswer(answer.bound)
                outcome, limit = PAUSED, INF
        answer = self._answer(outcome, unit, cost)
        has_ray = outcome == UNBOUNDED and len(self.unbounded_columns()) > 0
        if answer.bound == -INF and answer.point is None and not (has_ray or clock.is_up):
            clock.count("by HiGHS")
            outcome, pivots = restart(self._simplex, scaled_cost, clock.limit - clock.now)
            entries = prices.LP_ENTRY * len(self._rows.values)
            clock.charge(prices.LP_RUN + entries + pivots * (prices.LP_PIVOT + prices.LP_LINE * height))
            answer = self._answer(outcome, unit, cost)
        return answer

    def _run(self, cost: Floats, cutoff: float, effort: int) -> int:
        state = self._state
        pivots, before = int(state["pivots"]), int(state["effort"])
        outcome = run_simplex(self._simplex, cost, cutoff, effort)
        self._clock.count("pivots", int(state["pivots"]) - pivots)
        self._clock.charge(prices.CALL + prices.SIMPLEX * (int(state["effort"]) - before))
        return outcome

    def _row_duals(self, unit: float) -> Floats:
        height, duals = len(self._numbers), np.zeros(len(self._scaling.numbers))
        duals[self._numbers] = self._simplex.duals[:height] * self._scaling.factors[:height] * unit
        return duals[len(self._box) :]

    def _answer(self, outcome: int, unit: float, cost: Matrix) -> LpAnswer:
        box, scaling = self._box, self._scaling
        if outcome == INFEASIBLE:
            for sign in (1.0, -1.0):
                bound, residual = prove_bound(self._rows, box, self._row_duals(sign), self._no_costs.copy())
                if bound > 0 and residual == 0:
                    return LpAnswer(INF)
                if bound > 0 and self._exact_budget > 0:
                    proof = self._prove_exactly(self._no_costs, sign)
                    if proof is not None and proof[0] > 0:
                        return LpAnswer(INF)
        point = self._simplex.levels[: len(box)] * scaling.scales + scaling.shifts
        if outcome != OPTIMAL or np.count_nonzero(np.isfinite(point)) < len(point):
            return LpAnswer(is_unbounded=outcome == UNBOUNDED)
        duals, reduced = self._row_duals(unit), cost.copy()
        bound, residual = prove_bound(self._rows, box, duals, reduced)
        point = np.minimum(np.maximum(point, box[:, 0]), box[:, 1])
        return LpAnswer(bound if residual == 0 else -INF, point, duals, reduced, bound, residual)
