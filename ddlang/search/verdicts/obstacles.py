"""Which of the model's terms hold an open run's gap.

At an LP point of an open subproblem, each operation is off its true value by some error, which the LP's duals
price in units of the objective. Fractional integers answer for what those errors leave of the gap. The
shares are estimates, and no part of any proof.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.bounders.operations import Operations
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime, giving_up_when
from ddlang.limits.watchdog import is_about_to_cut, seconds_left
from ddlang.model.excerpts import Excerpt, Excerpts, by_shape, integer_excerpt
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.core.engine import Context, LpSample
from ddlang.search.core.witness import Witness
from ddlang.search.engines.tree.bounding import Bounding
from ddlang.search.outcome import Obstacle
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode
from ddlang.search.verdicts.advice import Adviser, wide_variables
from ddlang.search.verdicts.census import LEAST_SHARE, MOST_OBSTACLES, obstacle, obstacles_by_count
from ddlang.search.verdicts.diagnosis import unsteady

INF = np.inf
#: If those that are listed hold less than this share, like terms are counted together.
_MOST_OF_THE_GAP = 0.5
#: Only the heaviest operations of a long model are traced to their terms.
_MOST_OPERATIONS = 3000
#: An error below this share of the operation's size is rounding.
_NEGLIGIBLE = 1e-9
#: Errors that the LP puts no price on get this share of those that it does, or of the gap.
_UNPRICED_SHARE = 0.1
#: Without an LP from the search, a model of up to so many nodes gets one, with these rounds and this work.
_MOST_NODES_FOR_LP, _ROUNDS, _WORK_FOR_LP = 5000, 8, 0.1
#: All of it may take these seconds, or the second number once the time limit has passed.
_SECONDS, _SECONDS_PAST_LIMIT = 2.0, 0.2


@np.errstate(all="ignore")
def obstacles_of(context: Context, bound: float, stuck: Matrix | None) -> list[Obstacle]:
    """The heaviest first. `stuck` has the variables' ranges in a subproblem that could not be split."""
    program = context.program
    clock = Clock(max(_SECONDS_PAST_LIMIT, min(_SECONDS, seconds_left())))
    clock.work_limit, weights = _WORK_FOR_LP, np.zeros(len(program.nodes))
    if stuck is not None:
        weights = _innermost(program, unsteady(program, stuck))
    if not weights.any() and bound == -INF:
        weights = _innermost(program, np.isinf(program.box[:, 0]) | np.isinf(program.box[:, 1]))
    is_singular = bool(weights.any())
    with suppress(OutOfTime), giving_up_when(lambda: clock.is_overdue or is_about_to_cut()):
        if not is_singular and (samples := list(context.lp_samples) or _root_sample(context, clock)):
            weights = _weights(context, samples, clock)
    return _by_term(context, weights, is_singular) or obstacles_by_count(program.problem)


def obstacles_of_sum(problem: Problem, ranges: Matrix, point: Floats | None) -> list[Obstacle]:
    """For a sum over data that was searched as a whole."""
    assert problem.objective is not None
    position, text = Excerpts(problem.variables).term_of(problem.objective)
    advice = wide_variables(problem, dict(enumerate(ranges.tolist())), point)
    return [Obstacle(position and str(position), text if position else problem.objective_name, 1.0, advice)]


def _innermost(program: Program, is_marked: np.ndarray) -> Floats:
    """1 for each marked nonlinear operation that has no other under it."""
    bounder, weights = program.bounder, np.zeros(len(program.nodes))
    is_above = np.zeros(len(program.nodes), bool)
    is_straight = bounder.is_sum | bounder.has_forms
    for index in np.flatnonzero(is_marked).tolist():
        operands = bounder.operands_of(index)
        is_above[index] = is_above[operands].any() or weights[operands].any()
        weights[index] = bool(operands) and not (is_straight[index] or is_above[index])
    return weights


def _root_sample(context: Context, clock: Clock) -> list[LpSample]:
    """For a run in which the LP tree has had no turn."""
    if not 0 < context.program.count <= len(context.program.nodes) <= _MOST_NODES_FOR_LP:
        return []
    own = copy.copy(context)
    own.clock, own.witness, own.incumbent = clock, Witness(context.program), copy.copy(context.incumbent)
    own.incumbent.target = INF
    bounding = Bounding(relaxation := Relaxation(own))
    bounding.bound(LpNode(relaxation.root, relaxation.cold_start(bounding.cut_slots), -INF), _ROUNDS, 0.0)
    return list(own.lp_samples)


def _weights(context: Context, samples: Sequence[LpSample], clock: Clock) -> Floats:
    """For each node of the tape. Each sample has the same say."""
    program, nodes = context.program, samples[-1].nodes
    operations = Operations(program.bounder, nodes.tolist()) if len(nodes) else None
    cured = np.array([program.bounder.lock_met_by_tangents(k, program.box) for k in nodes.tolist()], int)
    total = np.zeros(len(program.nodes))
    for sample in reversed(samples):
        values, weights = sample.values[nodes], np.zeros(len(total))
        errors = np.nan_to_num(operations.at(sample.values) - values if operations else values, nan=0.0)
        sizes = np.maximum(np.minimum(np.abs(program.box[nodes]).max(axis=1), 1 + np.abs(values)), 1e-6)
        ways = np.where(errors > 0, UP_LOCK, DOWN_LOCK)
        errors[(np.abs(errors) <= _NEGLIGIBLE * sizes) | (sample.locks & ways == 0)] = 0.0
        harms = np.clip(np.nan_to_num(sample.prices * errors), 0.0, 1e100)
        # More tangents would remove the error of a convex term, whatever it is now.
        errors[cured == ways] *= _NEGLIGIBLE
        harms[cured == ways] *= _UNPRICED_SHARE
        misses, gap = np.minimum(1.0, np.abs(errors) / sizes), context.incumbent.objective - sample.bound
        priced, gap = harms.sum(), gap if 0 < gap < INF else 2 * harms.sum() or 1.0
        unpriced = _UNPRICED_SHARE * (priced if len(sample.fractional) else max(priced, gap))
        weights[nodes] = harms + unpriced * misses / (misses.sum() or 1.0)
        if len(sample.fractional):
            fractions = np.abs(sample.values - np.rint(sample.values))[sample.fractional]
            weights[sample.fractional] += (
                max(gap - priced, _UNPRICED_SHARE * gap) * fractions / fractions.sum()
            )
        total += weights / (weights.sum() or 1.0)
        if total.any() and clock.now >= clock.limit:
            break
    return total


def _origin(node: Node) -> Expression | None:
    """Presolve's own nodes have none, and take that of the nearest one below."""
    for one in [node] if node.origin and node.origin.position else reversed(nodes_under([node])):
        if one.operands and one.origin and one.origin.position:
            return one.origin
    return node.origin


def _switch_under(program: Program, index: int) -> int | None:
    if program.nodes[index].origin is not None:
        return None
    bounder = program.bounder
    for operand in bounder.operands_of(index):
        inner = bounder.operands_of(operand) or [operand]
        if len(inner) == 1 and inner[0] < program.count and program.integral[inner[0]]:
            return inner[0]
    return None


def _by_term(context: Context, weights: Floats, is_singular: bool) -> list[Obstacle]:
    program, variables = context.program, context.program.problem.variables
    excerpts, terms = Excerpts(variables), dict[Excerpt, list[int]]()
    for index in np.flatnonzero(weights * program.bounder.is_product).tolist():
        # The product of a row and its switch was not typed, and is loose because the switch is fractional.
        if (switch := _switch_under(program, index)) is not None:
            weights[[switch, index]] = weights[switch] + weights[index], 0.0
    heaviest = np.argsort(-weights, kind="stable")[:_MOST_OPERATIONS]
    for index in heaviest[weights[heaviest] > 0].tolist():
        if index < program.count:
            terms.setdefault(integer_excerpt(variables[program.free[index]]), []).append(index)
        elif (origin := _origin(program.nodes[index])) is not None:
            terms.setdefault(excerpts.term_of(origin), []).append(index)
    sums = sorted((weights[indices].sum() for indices in terms.values()), reverse=True)
    if sum(sums[:MOST_OBSTACLES]) < _MOST_OF_THE_GAP * weights.sum():
        terms = by_shape(terms)
    shares = {term: float(weights[indices].sum() / weights.sum()) for term, indices in terms.items()}
    ranked = sorted(shares, key=lambda term: -shares[term])[:MOST_OBSTACLES]
    adviser = Adviser(context, is_singular)
    return [
        obstacle(term, shares[term], adviser.advice(terms[term]))
        for term in ranked
        if term is ranked[0] or shares[term] >= LEAST_SHARE
    ]
