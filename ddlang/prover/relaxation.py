"""An LP over a branch's ranges. Its multipliers become a weighted sum of proven rows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from ddlang.checker import ranges, steps
from ddlang.checker.ranges import ZERO, Number, exact, nearest_float
from ddlang.checker.rows import UNIT, Form, Row
from ddlang.checker.system import System
from ddlang.limits.clock import Clock
from ddlang.numerics.highs import STATUS, make_highs, pass_model
from ddlang.prover.planes import Array, Curves, Products
from ddlang.prover.propagation import Inequality
from ddlang.prover.record import Step
from ddlang.prover.state import State
from ddlang.tuning.thresholds import most_pivots

INF = math.inf
_SETTINGS: dict[str, Any] = {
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
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_MOST_REPAIRED_COLUMNS = 60
#: A wider range counts as endless, and a row with a larger scaled side is left out.
_WIDEST, _LARGEST_SIDE = 1e15, 1e14
#: A column's scale is at most this many times its size. A row's is at least this share of its shifted terms.
_MOST_SCALE, _LEAST_SCALE = 1e4, 1e-5
#: An LP gets this long even after the time is up.
_LEAST_SECONDS = 0.2
#: What is noise: a multiplier, as a share of the largest, and a column's remainder, as a share of its terms.
_DUAL_NOISE, _COLUMN_NOISE = 1e-13, 1e-9


class Answer(NamedTuple):
    """Without a point, the weights are to show that there is none."""

    weights: Array
    point: Array | None = None


class Relaxation:
    def __init__(self, system: System, clock: Clock) -> None:
        self._system, self._clock = system, clock
        self.products, self.curves = Products(system), Curves(system)
        forms = [row.form.middles or {UNIT: ZERO} for row in system.rows]
        self._own_values = np.array([nearest_float(c) for form in forms for c in form.values()])
        planes = self.products.row_columns, self.curves.row_columns
        own = np.array([j for form in forms for j in form], int)
        self._columns = np.concatenate([own, *(one.ravel() for one in planes)]).astype(np.int32)
        self._lengths = np.array([*map(len, forms), *(one.shape[1] for one in planes for _ in one)], int)
        self._starts = np.concatenate([[0], np.cumsum(self._lengths)]).astype(np.int32)
        self.first_product, self.first_curve = len(forms), len(forms) + len(planes[0])
        self._is_equation = np.zeros(len(self._lengths), bool)
        self._is_equation[: len(forms)] = [row.is_equation for row in system.rows]
        self._switched = [k for k, row in enumerate(system.rows) if row.conditions]
        self._all = np.arange(len(system.box), dtype=np.int32)
        self._highs = make_highs(simplex_iteration_limit=most_pivots(len(self._lengths)), **_SETTINGS)

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def load(self, state: State, following: Array, basis: Any, *, with_cutoff: bool = False) -> None:
        """Each column is moved and scaled to about the unit range, so that tolerances shrink with the box."""
        ends = np.array([state.low, state.high]).T
        parts = self.products.rows(ends), self.curves.rows(ends, following)
        values = np.concatenate([self._own_values, *(part[0].ravel() for part in parts)])
        sides = np.concatenate([np.zeros(self.first_product), *(part[1] for part in parts)])
        sides[[k for k in self._switched if not self._system.rows[k].is_on(state.box)]] = np.nan
        self._shifts = np.clip(0, *ends.T)
        widths = np.where(
            ends[:, 1] - ends[:, 0] < _WIDEST, ends[:, 1] - ends[:, 0], 1 + np.abs(self._shifts)
        )
        self._scales = np.minimum(widths, _MOST_SCALE * (1 + np.abs(self._shifts)))
        self._scales = np.where(widths > 0, np.exp2(np.ceil(np.log2(self._scales))), 0)
        lower, upper = np.where(widths > 0, (ends.T - self._shifts) / self._scales, 0)
        if (
            not with_cutoff
            and state.box[self._system.objective][1] == state.cutoff
            and upper[self._system.objective]
        ):
            upper[self._system.objective] = INF
        moved, values = values * self._shifts[self._columns], values * self._scales[self._columns]
        starts = self._starts[:-1]
        sizes = (
            np.maximum.reduceat(np.maximum(np.abs(values), _LEAST_SCALE * np.abs(moved)), starts)
            if len(starts)
            else sides
        )
        self._factors = np.exp2(-np.ceil(np.log2(np.maximum(sizes, 1e-200))))
        sides = (sides - (np.add.reduceat(moved, starts) if len(starts) else 0)) * self._factors
        is_used = (np.abs(sides) < _LARGEST_SIDE) & (sizes < INF)
        self._factors[~is_used] = 0
        values = np.nan_to_num(values * np.repeat(self._factors, self._lengths), nan=0.0)
        lower[lower < -1e15], upper[upper > 1e15] = -INF, INF
        self._limits = lower, upper
        self._lean = _LEAN * ((lower == -INF) * 1.0 - (upper == INF))
        limits = np.where(is_used, sides, -INF), np.where(is_used & self._is_equation, sides, INF)
        rows, self._strategy = (self._starts, self._columns, values), _DUAL_SIMPLEX
        self._is_loaded = pass_model(self._highs, np.zeros(len(ends)), (lower, upper), limits, rows)
        if self._is_loaded and basis is not None:
            self._highs.setBasis(basis)

    def minimize(self, column: int, sign: int = 1) -> Answer | None:
        """Of sign*column. Further calls on one load go on by the primal simplex."""
        highs = self._highs
        for cost in [self._lean.copy(), 0 * self._lean][: 1 + self._lean.any()] if self._is_loaded else ():
            cost[column] = sign
            highs.changeColsCost(len(cost), self._all, cost)
            status = self._run()
            if status not in (STATUS.kOptimal, STATUS.kInfeasible, STATUS.kUnbounded):
                highs.clearSolver()
                self._strategy = _DUAL_SIMPLEX
                status = self._run()
            if status == STATUS.kInfeasible:
                _, has_ray, ray = highs.getDualRay()
                return Answer(self._unscaled(np.array(ray))) if has_ray else None
            if status == STATUS.kOptimal:
                solution, self._strategy = highs.getSolution(), _PRIMAL_SIMPLEX
                weights = self._unscaled(np.array(solution.row_dual)) * (self._scales[column] or 1)
                return Answer(weights, np.array(solution.col_value) * self._scales + self._shifts)
        return None

    def trial(self, column: int, branch: int, end: float) -> float:
        """An estimate of the objective on one branch of a split, after the objective was minimized."""
        limits = [float(one[column]) for one in self._limits]
        trial, objective = limits[:], self._system.objective
        trial[1 - branch], self._strategy = (
            (end - self._shifts[column]) / (self._scales[column] or 1),
            _DUAL_SIMPLEX,
        )
        self._highs.changeColBounds(column, *trial)
        is_empty = self._run() == STATUS.kInfeasible
        value = self._highs.getObjectiveValue() * self._scales[objective] + self._shifts[objective]
        self._highs.changeColBounds(column, *limits)
        return INF if is_empty else float(value)

    def _run(self) -> Any:
        self._highs.setOptionValue("simplex_strategy", self._strategy)
        # HiGHS counts its limit over all runs of one object.
        left = max(_LEAST_SECONDS, self._clock.limit - self._clock.now)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
        self._highs.run()
        return self._highs.getModelStatus()

    def _unscaled(self, duals: Array) -> Array:
        is_used = np.where(self._is_equation, np.abs(duals), duals) > _DUAL_NOISE * np.abs(duals).max(
            initial=0
        )
        return np.where(is_used, duals * self._factors, 0)

    def prove(self, state: State, answer: Answer, column: int) -> None:
        """Claim what the weights show of a column, and then of the others."""
        terms: list[_Term] = []
        used = np.flatnonzero(np.isfinite(answer.weights) & (answer.weights != 0)).tolist()
        for k in used:
            source: tuple[int | Step, Row] | None
            if k < self.first_product:
                source = k, self._system.rows[k]
            elif k < self.first_curve:
                source = self.products.prove(state, k - self.first_product)
            else:
                source = self.curves.prove(state, k - self.first_curve)
            if source is not None:
                mantissa, exponent = math.frexp(answer.weights[k])
                weight = math.ldexp(round(mantissa * 2**_WEIGHT_BITS), exponent - _WEIGHT_BITS)
                terms.append(_Term(exact(weight), *source))
        column = UNIT if answer.point is None else column
        form = _total(terms, state)
        if form.most(state.box, without=column) is ranges.INF:
            form = _total(terms := _repaired(terms, form, state, column), state)
        needs = [term.source for term in terms if isinstance(term.source, Step)]
        switches = state.reasons(j for term in terms for j in term.row.conditions)
        words = ["sum", *(word for term in terms for word in (term.source, term.weight))]
        total = Inequality(Row(form), Step(state.branch, words, [*needs, *switches]))
        if not total.derive(state, column) and not state.is_closed:
            total.tighten(state)


class _Term(NamedTuple):
    weight: Number
    source: int | Step
    row: Row


def _total(terms: list[_Term], state: State) -> Form:
    return steps.combination([(term.weight, term.row) for term in terms], state.box).form


def _repaired(terms: list[_Term], form: Form, state: State, kept: int) -> list[_Term]:
    """Solve exactly for weights that leave nothing of a column that could grow without limit."""
    sizes: dict[int, float] = {}
    for term in terms:
        for j, c in term.row.form.middles.items():
            if j != kept and not all(map(ranges.is_finite, state.box[j])):
                sizes[j] = max(sizes.get(j, 0.0), abs(nearest_float(term.weight * c)))
    changes: dict[int, Number] = {}
    for j, size in sizes.items():
        way = ranges.is_finite(state.box[j][1]) - ranges.is_finite(state.box[j][0])
        left: Number = form.middles.get(j, ZERO)
        if not way * nearest_float(left) > _COLUMN_NOISE * size:
            changes[j] = 2 * way * (form.radii.get(j) or ZERO) - left
    if not 0 < len(changes) <= _MOST_REPAIRED_COLUMNS:
        return terms
    terms = sorted(terms, key=lambda term: (not term.row.is_equation, -abs(term.weight)))
    lines: list[list[Number]] = [
        [*(term.row.form.middles.get(j, ZERO) for term in terms), change] for j, change in changes.items()
    ]
    solved, rank = fmpq_mat(lines).rref()
    for line in solved.tolist()[:rank]:
        if (k := next(k for k, c in enumerate(line) if c)) < len(terms):
            terms[k] = terms[k]._replace(weight=terms[k].weight + line[-1])
    return [term for term in terms if term.weight > 0 or term.row.is_equation]
