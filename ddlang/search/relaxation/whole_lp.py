"""A linear program solved whole by HiGHS. Its answer is a hint: the bound is proven from its duals."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.scalars import float_below
from ddlang.compiler.linear import LinearProgram
from ddlang.limits.clock import Clock
from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Floats
from ddlang.search.relaxation.exact_duals import prove_exactly
from ddlang.search.relaxation.lp_kernels import prove_bound
from ddlang.tuning import prices

#: Costs are moved by this share of their terms, so that rounding cannot turn a reduced cost's sign.
_TILT = 1e-9


class WholeLp:
    def __init__(self, program: LinearProgram, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self._highs = make_highs(with_callbacks=True, dual_feasibility_tolerance=1e-9)
        self._highs.cbSimplexInterrupt += lambda event: event.interrupt(clock.is_up)
        self._cost = program.cost.mean(axis=1)
        # HiGHS has absolute tolerances, so the costs get a size near 1 or more.
        sizes = np.abs(self._cost[self._cost != 0])
        self._unit = float(np.exp2(np.floor(np.log2(np.median(sizes))))) if len(sizes) else 1.0

    def solve(self) -> Floats | None:
        """A best point as HiGHS sees it, if it finds one."""
        program, rows, typed = self._program, self._program.rows, self._program.typed
        sides, matrix = rows.sides.T / typed.divisors[:-1], typed.slopes[: len(rows.values)]
        is_taken = pass_model(
            self._highs, self._cost / self._unit, program.box.T, sides, (rows.starts, rows.columns, matrix)
        )
        return np.array(self._highs.getSolution().col_value) if is_taken and self._run() else None

    def bound(self, wanted: float) -> float:
        """After `solve`. Dearer proofs are tried only while the bound is below the one that is wanted."""
        program, duals = self._program, self._duals()
        best = self._proven(duals)
        lower, upper = np.isinf(program.box).T
        if best < wanted and (lower != upper).any():
            rows = program.rows
            terms = np.abs(rows.values * duals[program.typed.rows[: len(rows.values)]])
            sizes = np.abs(self._cost) + np.bincount(rows.columns, terms, len(self._cost)) + 10 * self._unit
            tilted = (self._cost + _TILT * sizes * (lower.astype(float) - upper)) / self._unit
            self._highs.changeColsCost(len(tilted), np.arange(len(tilted), dtype=np.int32), tilted)
            best = max(best, self._proven(self._duals())) if self._run() else best
        return best

    def _run(self) -> bool:
        clock, rows = self._clock, self._program.rows
        pivots = run_within(self._highs, clock.limit - clock.now)
        clock.count("pivots", pivots)
        clock.charge(prices.LP_RUN + prices.LP_ENTRY * len(rows.values) + 3 * prices.LP_PIVOT * pivots)
        return bool(self._highs.getModelStatus() == STATUS.kOptimal)

    def _duals(self) -> Floats:
        duals = np.array(self._highs.getSolution().row_dual) * self._unit / self._program.typed.divisors[:-1]
        return np.where(np.isfinite(duals), duals, 0.0)

    def _proven(self, duals: Floats) -> float:
        """In the objective's own terms."""
        program, rows, typed = self._program, self._program.rows, self._program.typed
        bound, residual = prove_bound(rows, program.box, duals, program.cost.copy())
        if residual != 0:
            is_active = rows.sides[:, 0] == rows.sides[:, 1]
            budget = 30 * prices.FRACTION * (1000 + len(rows.values))
            exact = prove_exactly(rows, program.box, program.cost, duals, is_active, self._clock, budget)
            bound = -np.inf if exact is None else exact[0]
        if not np.isfinite(bound):
            return -np.inf
        return float_below((Fraction(bound) + Fraction(typed.constants[-1, 0])) / int(typed.divisors[-1]))
