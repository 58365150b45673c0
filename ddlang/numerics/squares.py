"""A sum of squares as a whole: the tangents that bound it best on a box, and descents by Gauss and Newton."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.numerics.jit import Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.lines import line_of_sum
from ddlang.numerics.points import evaluate_nodes, set_partials
from ddlang.numerics.rounding import INF, mul_down
from ddlang.numerics.tape import LOWER, UPPER, Tape, Workspace
from ddlang.numerics.tiny_qp import TinyQp, add_square, clear_quadratic, solve_tiny_qp

_MOST_NEWTON_STEPS = 6
_LONGEST_DESCENT = 2000
#: An error that is small beside this multiple of a form's radius will mostly cancel in the second order.
_TRUST = 2.0


class Squares(NamedTuple):
    """Node `total` is a sum that has each of `nodes`, the square of its residual, with a positive weight."""

    total: int
    nodes: Indices
    residuals: Indices
    weights: Floats
    qp: TinyQp
    #: Scratch for each variable: a point, and the slope of what else is in the sum.
    point: Floats
    rest: Floats


@routine
def _nearest_to_zero(space: Workspace, squares: Squares, k: int, share: float) -> float:
    """The value nearest 0 that a residual's form allows, this share of the step beyond the point."""
    source = space.ranges[squares.residuals[k]]
    value, error = (
        0.5 * (source.form_lower + source.form_upper),
        0.5 * (source.form_upper - source.form_lower),
    )
    error *= error / (error + _TRUST * source.form_radius + 1e-300)
    for j in range(len(squares.point)):
        value += space.forms[squares.residuals[k], j] * (squares.point[j] + share * squares.qp.step[j])
    return float(value - error if value > error else value + error if value < -error else 0.0)


@routine
def _estimate(space: Workspace, squares: Squares, share: float) -> float:
    total = 0.0
    for j in range(len(squares.point)):
        total += squares.rest[j] * (squares.point[j] + share * squares.qp.step[j])
    for k in range(len(squares.nodes)):
        if space.ranges[squares.residuals[k]].form_radius > 0:
            value = _nearest_to_zero(space, squares, k, share)
            total += squares.weights[k] * value * value
    return total


@routine
def _minimize_estimate(space: Workspace, squares: Squares) -> None:
    """It is convex, and quadratic in pieces."""
    qp, point = squares.qp, squares.point
    least = _estimate(space, squares, 0.0)
    for _ in range(_MOST_NEWTON_STEPS):
        clear_quadratic(qp)
        for j in range(len(point)):
            qp.gradient[j], qp.lower[j], qp.upper[j] = squares.rest[j], -1 - point[j], 1 - point[j]
        for k in range(len(squares.nodes)):
            residual, weight = squares.residuals[k], squares.weights[k]
            if space.ranges[residual].form_radius > 0:
                value = _nearest_to_zero(space, squares, k, 0.0)
                add_square(qp, weight if value != 0 else 1e-3 * weight, space.forms, residual)
                for j in range(len(point)):
                    qp.gradient[j] += 2 * weight * value * space.forms[residual, j]
        solve_tiny_qp(qp, 1e-13)
        share, before = 1.0, least
        for _ in range(6):
            least = _estimate(space, squares, share)
            if least <= before:
                break
            share *= 0.3
        for j in range(len(point) if least < before else 0):
            point[j] = min(1.0, max(-1.0, point[j] + share * qp.step[j]))
        if not before - least > 1e-7 * abs(least):
            break


@routine
def lay_tangents(tape: Tape, space: Workspace, squares: Squares) -> None:
    """Make each square's line its tangent, all chosen together. The total's form then only guides an LP."""
    ranges, forms, total = space.ranges, space.forms, tape.nodes[squares.total]
    ranges[squares.total].offset_lower, ranges[squares.total].offset_upper = line_of_sum(tape, space, total)
    for k in range(len(squares.nodes)):
        for j in range(len(squares.point)):
            forms[squares.nodes[k], j] = 0.0
    for j in range(len(squares.point)):
        squares.point[j] = squares.rest[j] = squares.qp.step[j] = 0.0
        for k in range(total.first, total.last):
            squares.rest[j] += space.slopes[k] * forms[tape.operands[k].node, j]
        forms[squares.total, j] = squares.rest[j]
    _minimize_estimate(space, squares)
    for k in range(len(squares.nodes)):
        square, residual = ranges[squares.nodes[k]], ranges[squares.residuals[k]]
        touch = _nearest_to_zero(space, squares, k, 0.0)
        if residual.form_radius > 0 and abs(touch) < 1e100:
            space.slopes[tape.nodes[squares.nodes[k]].first] = 2 * touch
            square.offset_lower, square.offset_upper = mul_down(-touch, touch), INF
            for j in range(len(squares.point)):
                forms[squares.total, j] += 2 * touch * squares.weights[k] * forms[squares.residuals[k], j]


@routine
def blame_residuals(tape: Tape, space: Workspace, squares: Squares) -> None:
    """A tangent has no error of its own. This spoils the lines for all but the choice of a split."""
    for k in range(len(squares.nodes)):
        square, residual = space.ranges[squares.nodes[k]], space.ranges[squares.residuals[k]]
        if residual.form_radius > 0:
            entry, error = tape.nodes[squares.nodes[k]].first, residual.form_upper - residual.form_lower
            space.slopes[entry] = abs(space.slopes[entry]) + 0.5 * error
            square.form_lower, square.form_upper = 0.0, space.slopes[entry] * error
            square.offset_lower = square.offset_upper = 0.0


@routine
def _total_at(tape: Tape, space: Workspace, squares: Squares, box: Matrix) -> float:
    for j in range(tape.variable_count):
        space.ranges[j].value = min(max(squares.point[j] + squares.qp.step[j], box[j, LOWER]), box[j, UPPER])
    is_defined = evaluate_nodes(tape, space)
    value = space.ranges[squares.total].value
    return value if is_defined and abs(value) < INF else INF


@routine
def _linearize(tape: Tape, space: Workspace, squares: Squares, box: Matrix) -> None:
    """At the point that was last evaluated, which becomes the present one."""
    forms, qp = space.forms, squares.qp
    set_partials(tape, space)
    for index in range(squares.total + 1):
        for j in range(tape.variable_count):
            forms[index, j] = index == j
        for k in range(tape.nodes[index].first, tape.nodes[index].last):
            for j in range(tape.variable_count):
                forms[index, j] += space.slopes[k] * forms[tape.operands[k].node, j]
    clear_quadratic(qp)
    for k in range(len(squares.nodes)):
        add_square(qp, squares.weights[k], forms, squares.residuals[k])
    for j in range(tape.variable_count):
        x = squares.point[j] = space.ranges[j].value
        qp.gradient[j], qp.lower[j], qp.upper[j] = (
            forms[squares.total, j],
            box[j, LOWER] - x,
            box[j, UPPER] - x,
        )
        # A parameter whose effect has faded keeps its damping, or it would leap away.
        squares.rest[j] = max(0.5 * squares.rest[j], qp.hessian[j, j])


@kernel
def descend_squares(
    tape: Tape, space: Workspace, squares: Squares, box: Matrix, wanted: float
) -> tuple[float, int]:
    """Levenberg and Marquardt's method from `point`, within a box. Returns the total, and the evaluations.

    It gives up once it is too slow to get below `wanted`.
    """
    qp, damping = squares.qp, 1e-2
    for j in range(tape.variable_count):
        qp.step[j] = squares.rest[j] = 0.0
    least = earlier = _total_at(tape, space, squares, box)
    is_new, count = True, 0
    while least < INF and damping < 1e8 and count < _LONGEST_DESCENT:
        count += 1
        if is_new:
            _linearize(tape, space, squares, box)
        for j in range(tape.variable_count):
            qp.hessian[j, j] += damping * squares.rest[j]
        solve_tiny_qp(qp, 0.0)
        for j in range(tape.variable_count):
            qp.hessian[j, j] -= damping * squares.rest[j]
        value = _total_at(tape, space, squares, box)
        is_new = value < least
        least, damping = (value, max(0.3 * damping, 1e-15)) if is_new else (least, 4 * damping)
        if count % 15 == 0:
            if earlier - least <= max(1e-11 * abs(least), 0.02 * (least - wanted)):
                break
            earlier = least
    return least, count
