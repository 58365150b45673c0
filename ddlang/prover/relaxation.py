"""An LP over a branch's ranges. Its multipliers become a weighted sum of proven rows."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import highspy
import numpy as np

from ddlang.checker import steps
from ddlang.checker.ranges import Number, exact, nearest_float
from ddlang.checker.rows import UNIT, Row
from ddlang.checker.system import System
from ddlang.clock import Clock
from ddlang.prover.planes import Array, Curves, Products
from ddlang.prover.propagation import Inequality
from ddlang.prover.record import Step
from ddlang.prover.state import State

INF = math.inf
_STATUS = highspy.HighsModelStatus
_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "small_matrix_value": 1e-12,
    "dual_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-8,
}
#: Costs lean toward each infinite end, so that what rounding leaves of a column has the harmless sign.
_LEAN = 2e-8
_WEIGHT_BITS = 44


class Answer(NamedTuple):
    """Without a point, the weights are to show that there is none."""

    weights: Array
    point: Array | None = None


class Relaxation:
    def __init__(self, system: System, clock: Clock) -> None:
        self._system, self._clock = system, clock
        self.products, self.curves = Products(system), Curves(system)
        forms = [row.form.middles or {UNIT: 0 * exact(0)} for row in system.rows]
        self._own_values = np.array([nearest_float(c) for form in forms for c in form.values()])
        planes = self.products.row_columns, self.curves.row_columns
        own = np.array([j for form in forms for j in form], int)
        self._columns = np.concatenate([own, *(one.ravel() for one in planes)]).astype(np.int32)
        self._lengths = np.array([*map(len, forms), *(one.shape[1] for one in planes for _ in one)], int)
        self._starts = np.concatenate([[0], np.cumsum(self._lengths)]).astype(np.int32)
        self.first_product, self.first_curve = len(forms), len(forms) + len(planes[0])
        self._is_equation = np.zeros(len(self._lengths), bool)
        self._is_equation[: len(forms)] = [row.is_equation for row in system.rows]
        self._switched = [k for k, row in enumerate(system.rows) if row.switch]
        self._all = np.arange(len(system.box), dtype=np.int32)
        self._highs: Any = highspy._core._Highs()
        for name, value in _SETTINGS.items():
            self._highs.setOptionValue(name, value)
        self._highs.setOptionValue("simplex_iteration_limit", 1000 + 5 * len(self._lengths))

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def load(self, state: State, following: Array, basis: Any, *, with_cutoff: bool = False) -> None:
        """Each column is moved and scaled to about the unit range, so that tolerances shrink with the box."""
        ends = self._ends = np.array([state.low, state.high]).T
        parts = self.products.rows(ends), self.curves.rows(ends, following)
        values = np.concatenate([self._own_values, *(part[0].ravel() for part in parts)])
        sides = np.concatenate([np.zeros(self.first_product), *(part[1] for part in parts)])
        sides[[k for k in self._switched if not self._system.rows[k].is_on(state.box)]] = np.nan
        self._shifts = np.clip(0, *ends.T)
        widths = np.where(ends[:, 1] - ends[:, 0] < 1e15, ends[:, 1] - ends[:, 0], 1 + np.abs(self._shifts))
        self._scales = np.minimum(widths, 1e4 * (1 + np.abs(self._shifts)))
        self._scales = np.where(widths > 0, np.exp2(np.ceil(np.log2(self._scales))), 0)
        lower, upper = np.where(widths > 0, (ends.T - self._shifts) / self._scales, 0)
        if not with_cutoff and state.box[self._system.objective][1] == state.cutoff and upper[self._system.objective]:
            upper[self._system.objective] = INF
        moved, values = values * self._shifts[self._columns], values * self._scales[self._columns]
        starts = self._starts[:-1]
        sizes = np.maximum.reduceat(np.maximum(np.abs(values), 1e-5 * np.abs(moved)), starts) if len(starts) else sides
        self._factors = np.exp2(-np.ceil(np.log2(np.maximum(sizes, 1e-200))))
        sides = (sides - (np.add.reduceat(moved, starts) if len(starts) else 0)) * self._factors
        is_used = (np.abs(sides) < 1e14) & (sizes < INF)
        self._factors[~is_used] = 0
        values = np.nan_to_num(values * np.repeat(self._factors, self._lengths), nan=0.0)
        lower[lower < -1e15], upper[upper > 1e15] = -INF, INF
        self._lean = _LEAN * ((lower == -INF) * 1.0 - (upper == INF))
        status = self._highs.passModel(
            len(ends), len(sides), len(values), int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize),
            0.0, np.zeros(len(ends)), lower, upper, np.where(is_used, sides, -INF),
            np.where(is_used & self._is_equation, sides, INF), self._starts, self._columns, values, 0 * self._all,
        )  # fmt: skip
        self._is_loaded, self._strategy = status != highspy.HighsStatus.kError, 1
        if self._is_loaded and basis is not None:
            self._highs.setBasis(basis)

    def minimize(self, column: int, sign: int = 1) -> Answer | None:
        """Of sign*column. Further calls on one load go on by the primal simplex."""
        highs = self._highs
        for cost in [self._lean.copy(), 0 * self._lean][: 1 + self._lean.any()] if self._is_loaded else ():
            cost[column] = sign
            highs.changeColsCost(len(cost), self._all, cost)
            status = self._run()
            if status not in (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded):
                highs.clearSolver()
                self._strategy = 1
                status = self._run()
            if status == _STATUS.kInfeasible:
                _, has_ray, ray = highs.getDualRay()
                return Answer(self._unscaled(np.array(ray))) if has_ray else None
            if status == _STATUS.kOptimal:
                solution, self._strategy = highs.getSolution(), 4
                weights = self._unscaled(np.array(solution.row_dual)) * (self._scales[column] or 1)
                return Answer(weights, np.array(solution.col_value) * self._scales + self._shifts)
        return None

    def _run(self) -> Any:
        self._highs.setOptionValue("simplex_strategy", self._strategy)
        # HiGHS counts its limit over all runs of one object.
        left = max(0.2, self._clock.limit - self._clock.now)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
        self._highs.run()
        return self._highs.getModelStatus()

    def _unscaled(self, duals: Array) -> Array:
        is_used = np.where(self._is_equation, np.abs(duals), duals) > 1e-13 * np.abs(duals).max(initial=0)
        return np.where(is_used, duals * self._factors, 0)

    def prove(self, state: State, answer: Answer, column: int) -> None:
        """Claim what the weights show of a column, and then of the others."""
        sources: list[tuple[int | Step, Row]] = []
        weights: list[float] = []
        for k in np.flatnonzero(np.isfinite(answer.weights) & (answer.weights != 0)).tolist():
            source: tuple[int | Step, Row] | None
            if k < self.first_product:
                source = k, self._system.rows[k]
            elif k < self.first_curve:
                source = self.products.prove(state, k - self.first_product)
            else:
                source = self.curves.prove(state, k - self.first_curve)
            if source is not None:
                sources.append(source)
                weights.append(float(answer.weights[k]))
        column = UNIT if answer.point is None else column
        needs = [step for step, _ in sources if isinstance(step, Step)]
        switches = state.reasons(row.switch[0] for _, row in sources if row.switch)
        for rounded in (_short, _simple):
            terms = [(weight, *source) for weight, source in zip(rounded(weights), sources, strict=True) if weight]
            form = steps.combination([(weight, row) for weight, _, row in terms], state.box)
            if form.most(state.box, without=column) is not exact(INF):
                words = ["sum", *(word for weight, source, _ in terms for word in (source, weight))]
                total = Inequality(Row(form), Step(state.branch, words, [*needs, *switches]))
                if not total.derive(state, column) and not state.is_closed:
                    total.tighten(state)
                return


def _short(weights: list[float]) -> list[Number]:
    parts = map(math.frexp, weights)
    return [exact(math.ldexp(round(m * 2**_WEIGHT_BITS), e - _WEIGHT_BITS)) for m, e in parts]


def _simple(weights: list[float]) -> list[Number]:
    """A column without bounds must cancel exactly, which simple fractions often achieve."""
    largest = max(map(abs, weights), default=1.0)
    return [exact(Fraction(weight / largest).limit_denominator(10**5)) for weight in weights]
