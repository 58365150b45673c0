"""Linear programs on HiGHS. Its answers are hints: a bound or an infeasibility counts only once proven."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from ddlang import prices
from ddlang.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.relaxation.lp_kernels import Rows, ScaledLp, prove_bound, scale_lp

INF = math.inf
_STATUS = highspy.HighsModelStatus
_ROWWISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
#: Costs are nudged toward each infinite end, so that reduced costs come out with the sign a proof needs.
_NUDGES = (1e-10, 3e-7)
_STAND_IN_FOR_INFINITY = 1e7
_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    # Devex. Steepest edge would compute a weight per row for each basis that it is given.
    "simplex_dual_edge_weight_strategy": 1,
}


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
        self._clock = clock
        self._highs: Any = highspy._core._Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        self._scaled: ScaledLp | None = None

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def unbounded_columns(self) -> Indices:
        return np.flatnonzero(np.isinf(self._box).any(axis=1)).astype(np.int32)

    def load(self, rows: Rows, box: Matrix, reference: Floats, basis: Any = None) -> None:
        self._rows, self._box, self._basis = rows, box, basis
        height, width, entries = len(rows.sides), len(box), len(rows.values)
        if self._scaled is None or len(self._scaled.values) < entries:
            self._scaled = ScaledLp(
                np.zeros(height + 1, np.int32), np.zeros(2 * entries, np.int32), np.zeros(2 * entries),
                *(np.zeros(height) for _ in range(3)), *(np.zeros(width) for _ in range(4)),
            )  # fmt: skip
            self._all_columns, self._continuous = np.arange(width, dtype=np.int32), np.zeros(width, np.int32)
            self._highs.setOptionValue("simplex_iteration_limit", 1000 + 10 * (height + width))
        scale_lp(rows, box, reference, self._scaled)
        self._toward_infinity = (box[:, 1] == INF).astype(float) - (box[:, 0] == -INF)
        self._is_loaded = False

    def minimize(self, cost: Matrix) -> LpAnswer:
        """`cost` encloses each column's cost. Further calls on the same LP start from the last basis."""
        assert self._scaled is not None
        with self._clock.part("LP solves"):
            scaled_cost = cost[:, 0] * self._scaled.scales
            unit = math.ldexp(0.5, math.frexp(float(np.abs(scaled_cost).max(initial=0.0)) or 1.0)[1])
            scaled_cost /= unit
            best = LpAnswer()
            for nudge in _NUDGES:
                answer = self._attempt(scaled_cost - nudge * self._toward_infinity, unit, cost)
                best = answer if answer.bound > -INF or best.point is None else best
                if answer.bound > -INF or answer.point is None or not self._toward_infinity.any():
                    break
            return best

    def tableau_rows(self, columns: Indices) -> Iterator[Floats]:
        """For each basic one of these, the multipliers of the rows whose sum gives it the coefficient 1."""
        assert self._scaled is not None
        status, basic = self._highs.getBasicVariables()
        places = (
            {column: k for k, column in enumerate(basic.tolist())}
            if status == highspy.HighsStatus.kOk
            else {}
        )
        for column in filter(places.__contains__, columns.tolist()):
            row = self._highs.getBasisInverseRow(places[column])[1]
            self._clock.charge(prices.CALL + prices.LP_LINE * len(row))
            yield np.where(
                np.abs(row) > 1e-10, row * self._scaled.row_factors * self._scaled.scales[column], 0.0
            )

    def far_point(self, cost: Matrix, reach: float = _STAND_IN_FOR_INFINITY) -> Floats | None:
        """A best point of an unbounded LP within a made-up box. It is a hint, and bounds nothing."""
        box = self._box
        middle = np.clip(0.0, box[:, 0], box[:, 1])[:, None]
        with np.errstate(over="ignore"):
            spread = reach + 1e3 * np.abs(middle)
            self.load(
                self._rows, np.clip(box, middle - spread, middle + spread), np.full(len(box), 1e-7 * reach)
            )
        return self.minimize(cost).point

    def _attempt(self, scaled_cost: Floats, unit: float, cost: Matrix) -> LpAnswer:
        status = self._run(scaled_cost)
        if status == _STATUS.kInfeasible and self._has_checked_ray():
            return LpAnswer(INF)
        if status not in (_STATUS.kOptimal, _STATUS.kUnbounded) and not self._clock.is_up:
            self._clock.count("repeated from scratch")
            self._is_loaded, self._basis = False, None
            status = self._run(scaled_cost)
            if status == _STATUS.kInfeasible and self._has_checked_ray():
                return LpAnswer(INF)
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            return LpAnswer(is_unbounded=True)
        solution, scaled = self._highs.getSolution(), self._scaled
        assert scaled is not None
        if status == _STATUS.kInfeasible or not (solution.value_valid and solution.dual_valid):
            self._clock.count("failed")
            return LpAnswer()
        point = np.array(solution.col_value) * scaled.scales + scaled.shifts
        duals, reduced = np.array(solution.row_dual) * scaled.row_factors * unit, cost.copy()
        if not np.isfinite(point).all():
            return LpAnswer()
        bound, residual = prove_bound(self._rows, self._box, duals, reduced)
        point = np.minimum(np.maximum(point, self._box[:, 0]), self._box[:, 1])
        return LpAnswer(bound if residual == 0 else -INF, point, duals, reduced, bound, residual)

    def _run(self, cost: Floats) -> Any:
        highs, scaled = self._highs, self._scaled
        assert scaled is not None
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if self._is_loaded else _DUAL_SIMPLEX)
        if self._clock.limit < INF:
            # HiGHS counts its limit over all runs of one object.
            highs.setOptionValue(
                "time_limit", highs.getRunTime() + max(0.01, self._clock.limit - self._clock.now)
            )
        if self._is_loaded:
            status = highs.changeColsCost(len(cost), self._all_columns, cost)
        else:
            entries = int(scaled.starts[-1])
            status = highs.passModel(
                len(cost), len(scaled.row_lower), entries, _ROWWISE, _MINIMIZE, 0.0, cost, scaled.lower,
                scaled.upper, scaled.row_lower, scaled.row_upper, scaled.starts, scaled.columns[:entries],
                scaled.values[:entries], self._continuous,
            )  # fmt: skip
            if status != highspy.HighsStatus.kError and self._basis is not None:
                highs.setBasis(self._basis)
        self._is_loaded = status != highspy.HighsStatus.kError
        if not self._is_loaded:
            highs.clearModel()
            return _STATUS.kModelError
        highs.run()
        status, pivots = highs.getInfoValue("simplex_iteration_count")
        # After a failed run the count is whatever was in memory.
        pivots = max(0, pivots) if status == highspy.HighsStatus.kOk else 0
        size = len(cost) + len(scaled.row_lower)
        self._clock.count("pivots", pivots)
        self._clock.charge(
            prices.LP_RUN
            + prices.LP_ENTRY * scaled.starts[-1]
            + pivots * (prices.LP_PIVOT + prices.LP_LINE * size)
        )
        return highs.getModelStatus()

    def _has_checked_ray(self) -> bool:
        assert self._scaled is not None
        _, has_ray, ray = self._highs.getDualRay()
        if not has_ray or len(ray) != len(self._rows.sides):
            return False
        ray = (
            np.where(np.abs(ray) > 1e-11 * np.abs(ray).max(initial=0.0), ray, 0.0) * self._scaled.row_factors
        )
        for sign in (1.0, -1.0):
            bound, residual = prove_bound(self._rows, self._box, sign * ray, np.zeros((len(self._box), 2)))
            if bound > 0 and residual == 0:
                return True
        return False
