"""The bound on one box of the free variables: propagation, then linear bounds joined by multipliers."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.numerics.backward import EMPTY, narrow, sweep_back
from ddlang.numerics.forward import enclose_node
from ddlang.numerics.intervals import scale
from ddlang.numerics.jit import Floats, Indices, Matrix, routine
from ddlang.numerics.lines import substitute_back
from ddlang.numerics.monotonicity import Terms
from ddlang.numerics.rounding import EPSILON, INF, add_down, add_up, div_up, mul_down
from ddlang.numerics.second_order import gather_quadratic, least_of_quadratic
from ddlang.numerics.squares import Squares, lay_tangents
from ddlang.numerics.steady import lay_lines
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace
from ddlang.numerics.tiny_lp import TinyLp, solve_tiny_lp

_MOST_ROUNDS = 4
_WORTH_A_ROUND = 0.3
#: The share of a form's error that is expected to be left in the second order.
_SHARE_LEFT = 0.15


class BoxModel(NamedTuple):
    """The objective's upper limit is the cutoff. `constraints` are the other nodes with a limit."""

    limits: Matrix
    constraints: Indices
    objective: int
    #: For each node, the size against which a sample's miss is measured.
    units: Floats
    lp: TinyLp
    #: For each row of the LP: its node, and the factor from the node's form to the row.
    row_nodes: Indices
    row_factors: Floats
    #: Scratch for each variable: the centre and radius that its unit coordinate refers to.
    centres: Floats
    radii: Floats
    #: Linear bounds are on its `total`, which the objective rises with. It may have no squares.
    squares: Squares
    #: Room for the second-order bound, or empty to do without.
    quadratic: Matrix


@routine
def _propagate(tape: Tape, space: Workspace, model: BoxModel, steady: Terms) -> bool:
    for _ in range(_MOST_ROUNDS):
        if not lay_lines(tape, space, steady):
            return False
        for j in range(tape.variable_count):
            model.centres[j], model.radii[j] = space.ranges[j].form_lower, space.ranges[j].form_radius
        share = sweep_back(tape, space, 0)
        if share == EMPTY:
            return False
        is_worth_more = False
        for j in range(tape.variable_count if share > _WORTH_A_ROUND else 0):
            source = space.ranges[j]
            is_worth_more |= source.upper - source.lower < 2 * (1 - _WORTH_A_ROUND) * source.form_radius
            is_worth_more |= source.form_lower < source.form_upper and source.upper - source.lower < INF
        if not is_worth_more:
            break
    return True


@routine
def _gather_rows(space: Workspace, model: BoxModel, share: float) -> int:
    """The rows allow for this share of their forms' errors."""
    count = 0
    for node in model.constraints:
        source = space.ranges[node]
        for sign in (1.0, -1.0):
            if sign > 0:
                room = model.limits[node, UPPER] - source.form_lower
            else:
                room = source.form_upper - model.limits[node, LOWER]
            room -= 0.5 * (1 - share) * (source.form_upper - source.form_lower)
            if room < source.form_radius and source.form_radius > 0:
                factor = sign / source.form_radius
                for j in range(space.forms.shape[1]):
                    model.lp.rows[count, j] = factor * space.forms[node, j]
                model.lp.sides[count] = room / source.form_radius
                model.row_nodes[count], model.row_factors[count] = node, factor
                count += 1
    return count


@routine
def _lagrangian(tape: Tape, space: Workspace, model: BoxModel, count: int, weight: float) -> float:
    """A lower bound on weight*total less the variables' adjoint*variable, over the feasible points."""
    ranges = space.ranges
    for index in range(len(ranges)):
        ranges[index].adjoint = 0.0
    for k in range(count):
        ranges[model.row_nodes[k]].adjoint += model.lp.multipliers[k] * model.row_factors[k]
    bound = 0.0
    for node in model.constraints:
        multiplier = ranges[node].adjoint
        bound = add_down(bound, mul_down(-multiplier, model.limits[node, UPPER if multiplier > 0 else LOWER]))
    ranges[model.squares.total].adjoint = weight
    return add_down(bound, substitute_back(tape, space)[0])


@routine
def _first_order(tape: Tape, space: Workspace, model: BoxModel, count: int) -> tuple[float, float]:
    """A weight, which is 0 if the rows seem to have no common point, and a bound on weight*total."""
    squares = model.squares
    weight = 1.0 if solve_tiny_lp(model.lp, count, space.forms[squares.total]) else 0.0
    for j in range(tape.variable_count if len(squares.nodes) and not count else 0):
        model.lp.vertex[j] = squares.point[j]
    bound = _lagrangian(tape, space, model, count, weight)
    for j in range(tape.variable_count):
        source = space.ranges[j]
        bound = add_down(bound, scale(source.adjoint, source.lower, source.upper)[0])
    return weight, bound


@routine
def _is_second_order_worth_it(tape: Tape, space: Workspace, gap: float) -> bool:
    """It can win back no more than the lines' errors."""
    for index in range(tape.variable_count, len(tape.nodes)):
        source = space.ranges[index]
        if source.adjoint != 0 and source.offset_upper < INF:
            gap -= abs(source.adjoint) * (source.offset_upper - source.offset_lower)
    return gap < 0


@routine
def _second_order(
    tape: Tape, space: Workspace, model: BoxModel, count: int, weight: float, gap: float
) -> float:
    quadratic, last = model.quadratic, tape.variable_count
    rounding = gather_quadratic(tape, space, quadratic, gap)
    bound = add_down(_lagrangian(tape, space, model, count, weight), -rounding)
    for j in range(last):
        source = space.ranges[j]
        if model.radii[j] > 0:
            quadratic[j, last] += source.adjoint * model.radii[j]
            bound = add_down(bound, mul_down(source.adjoint, model.centres[j]))
            bound = add_down(bound, -2 * EPSILON * abs(source.adjoint * model.radii[j]))
        else:
            bound = add_down(bound, scale(source.adjoint, source.lower, source.upper)[0])
    return add_down(bound, max(least_of_quadratic(quadratic, 0.0), least_of_quadratic(quadratic, 1.0)))


@routine
def _contract(tape: Tape, space: Workspace, room: float) -> bool:
    """No variable can move so far from its best end that the Lagrangian rises by more than `room`."""
    for j in range(tape.variable_count):
        source = space.ranges[j]
        reach = div_up(room, abs(source.adjoint)) if source.adjoint != 0 else INF
        lower = add_down(source.upper, -reach) if source.adjoint < 0 else -INF
        upper = add_up(source.lower, reach) if source.adjoint > 0 else INF
        if narrow(tape.nodes[j], source, lower, upper) == EMPTY:
            return False
    return True


@routine
def load_box(tape: Tape, space: Workspace, model: BoxModel, box: Floats) -> None:
    """`box` has the variables' lower ends, then their upper ends."""
    load_limits(space, model.limits)
    for j in range(tape.variable_count):
        source = space.ranges[j]
        source.lower, source.upper = (
            max(source.lower, box[j]),
            min(source.upper, box[tape.variable_count + j]),
        )


@routine
def bound_box(tape: Tape, space: Workspace, model: BoxModel, steady: Terms) -> tuple[float, int]:
    """A bound, INF if no point beats the cutoff, and the number of LP rows. The nodes' ranges shrink."""
    if not _propagate(tape, space, model, steady):
        return INF, 0
    squares, total, count = model.squares, space.ranges[model.squares.total], 0
    if len(squares.nodes):
        lay_tangents(tape, space, squares)
    for is_last in (False, True):
        # The errors of the first order may hide a row that the second order needs a multiplier for.
        count = _gather_rows(space, model, _SHARE_LEFT if is_last else 1.0)
        weight, bound = _first_order(tape, space, model, count)
        cutoff = total.upper if weight else 0.0
        if bound > cutoff or (bound > -INF and not _contract(tape, space, add_up(cutoff, -bound))):
            return INF, 0
        is_last |= not (len(model.quadratic) and len(model.constraints))
        if is_last and len(model.quadratic) and _is_second_order_worth_it(tape, space, cutoff - bound):
            bound = max(bound, _second_order(tape, space, model, count, weight, cutoff - bound))
        if bound > cutoff or (weight and narrow(tape.nodes[squares.total], total, bound, INF) == EMPTY):
            return INF, 0
        if is_last:
            break
    for index in range(squares.total + 1, model.objective + 1):
        if not enclose_node(tape, space, index):
            return INF, 0
    return space.ranges[model.objective].lower, count
