"""Bound one slot, as `Bounding` does without cuts. Whatever is delicate is left to that."""

from __future__ import annotations

import math

from ddlang.numerics.envelopes import fill_envelopes, limit_by_curvature
from ddlang.numerics.jit import Record, routine
from ddlang.numerics.linking import linked
from ddlang.numerics.rounding import INF, add_down, add_up, div_down
from ddlang.numerics.survey import survey
from ddlang.numerics.sweeps import propagate
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.search.engines.tree.plunges.layout import Relaxed, Slots
from ddlang.search.relaxation.lp_kernels import limit_by_reduced_costs, prove_bound, scale_lp
from ddlang.simplex.method import CUT_OFF, INFEASIBLE, OPTIMAL, run_simplex

_propagate, _fill_envelopes, _survey = linked(propagate), linked(fill_envelopes), linked(survey)
_scale_lp, _run_simplex, _prove_bound = linked(scale_lp), linked(run_simplex), linked(prove_bound)
_limit_by_curvature, _limit_by_reduced_costs = linked(limit_by_curvature), linked(limit_by_reduced_costs)

#: As in `Lp`.
_NUDGES = (1e-9, 3e-7)
_DUAL_TOLERANCE, _DUAL_TOLERANCE_WHEN_NUDGED = 1e-9, 2e-11
_MOST_ROUNDS = 4


@routine
def _scale_cost(lp: Relaxed, state: Record, nudge: float) -> tuple[float, float]:
    """The unit of the scaled cost, and the cutoff in that unit."""
    scaling, largest, offset, is_nudged = lp.scaling, 0.0, 0.0, False
    for j in range(len(lp.nodes)):
        largest = max(largest, abs(lp.cost[j, LOWER] * scaling.scales[j]))
        offset += lp.cost[j, LOWER] * scaling.shifts[j]
    unit = math.ldexp(0.5, math.frexp(largest or 1.0)[1])
    for j in range(len(lp.nodes)):
        cost, way = lp.cost[j, LOWER] * scaling.scales[j] / unit, scaling.toward_infinity[j]
        lp.scaled_cost[j] = cost - nudge * way * (scaling.is_blocked[j] or cost != 0)
        is_nudged |= way != 0
    lp.simplex.states[0].dual_tolerance = _DUAL_TOLERANCE_WHEN_NUDGED if is_nudged else _DUAL_TOLERANCE
    return unit, (state.cost_cutoff - offset) / unit + 1e-6


@routine
def _proven(lp: Relaxed, unit: float, is_ray: bool) -> float:
    """What the simplex's duals prove of the cost. A ray proves the LP infeasible, or nothing."""
    width, scaling, duals = len(lp.nodes), lp.scaling, lp.point.duals
    for i in range(len(duals)):
        duals[i] = 0.0
    for k in range(width, lp.simplex.states[0].height):
        duals[scaling.numbers[k] - width] = lp.simplex.duals[k] * scaling.factors[k] * unit
    for j in range(width):
        for side in range(2):
            lp.reduced[j, side] = 0.0 if is_ray else lp.cost[j, side]
    bound, residual = _prove_bound((lp.rows, lp.ranges, duals, lp.reduced))
    if residual != 0:
        return -INF
    return (INF if bound > 0 else -INF) if is_ray else float(bound)


@routine
def _minimize(lp: Relaxed, state: Record) -> float:
    """A proven bound on the cost. If it is finite and within the cutoff, the simplex is at an optimum."""
    (unit, limit), simplex = _scale_cost(lp, state, _NUDGES[0]), lp.simplex.states[0]
    bound, before = -INF, simplex.effort
    for _ in range(3):
        outcome = _run_simplex((lp.simplex, lp.scaled_cost, limit, state.most_effort))
        if outcome in (OPTIMAL, CUT_OFF, INFEASIBLE):
            bound = _proven(lp, 1.0 if outcome == INFEASIBLE else unit, outcome == INFEASIBLE)
        if outcome == OPTIMAL and bound == -INF:
            _scale_cost(lp, state, _NUDGES[1])
        elif outcome != CUT_OFF or bound > state.cost_cutoff:
            break
        bound, limit = -INF, INF
    state.work += state.simplex_price * (simplex.effort - before)
    return bound


@routine
def _solve(lp: Relaxed, slots: Slots, k: int, state: Record) -> float:
    """Raise a slot's bound by one LP, and return what that proves of the cost."""
    box, basis, header, scaling = slots.boxes[k], slots.bases[k], slots.headers[k], lp.scaling
    _fill_envelopes((lp.tape, lp.space, box, lp.envelopes, slots.lines[k], lp.rows))
    for j in range(len(lp.nodes)):
        lp.ranges[j, LOWER], lp.ranges[j, UPPER] = box[lp.nodes[j], LOWER], box[lp.nodes[j], UPPER]
    _scale_lp((lp.rows, lp.ranges, lp.reference, basis, scaling, lp.simplex))
    state.work += state.load_price
    state.solves += 1
    cost = _minimize(lp, state)
    if cost > state.cost_cutoff or cost == INF:
        header.bound = INF
    elif cost > -INF:
        for i in range(len(basis)):
            basis[i] = 0
        for i in range(lp.simplex.states[0].height):
            basis[scaling.numbers[i]] = lp.simplex.basis[i]
        bound = div_down(add_down(cost, state.constant), state.divisor)
        header.bound = max(header.bound, bound) if bound <= state.cutoff else INF
    return cost


@routine
def _read_point(lp: Relaxed, state: Record) -> bool:
    """False: the point is not finite."""
    total = 0.0
    for j in range(len(lp.nodes)):
        value = lp.simplex.levels[j] * lp.scaling.scales[j] + lp.scaling.shifts[j]
        total += value
        lp.point.values[lp.nodes[j]] = min(max(value, lp.ranges[j, LOWER]), lp.ranges[j, UPPER])
        lp.point.reduced_costs[lp.nodes[j]] = lp.reduced[j, LOWER]
    return abs(total) < INF


@routine
def bound_slot(lp: Relaxed, slots: Slots, k: int, state: Record, is_trial: bool) -> bool:
    """Whether the slot is still open, with a point in `lp`. A trial takes one LP, and gives no point."""
    box, header = slots.boxes[k], slots.headers[k]
    for _ in range(_MOST_ROUNDS):
        box[state.objective, UPPER] = min(box[state.objective, UPPER], state.cutoff)
        state.work += state.sweep_price
        is_open = _propagate((lp.tape, lp.space, box, state.rounds))
        header.bound = max(header.bound, box[state.objective, LOWER]) if is_open else INF
        cost = _solve(lp, slots, k, state) if header.bound < state.target else -INF
        if is_trial or cost == -INF or header.bound >= state.target or not _read_point(lp, state):
            return False
        for j in range(len(lp.nodes)):
            lp.reference[j] = lp.point.values[lp.nodes[j]]
        gain = _survey((lp.tape, lp.space, box, lp.envelopes, slots.lines[k], lp.rows, lp.point))[0]
        state.work += state.sweep_price
        if state.cost_cutoff < INF:
            room = add_up(state.cost_cutoff, -cost)
            if state.has_curvature:
                _limit_by_curvature((lp.tape, box, lp.envelopes, lp.rows, lp.point.duals, room))
            if state.has_reduced_costs:
                _limit_by_reduced_costs((box, lp.nodes, lp.reduced, room))
        gap = min(state.cutoff - header.bound, 1 + abs(header.bound))
        if gain <= state.eagerness * gap * state.divisor:
            break
    return True
