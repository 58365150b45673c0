"""The flat form of a model that kernels interpret, and the arrays they work in.

Variables are the first nodes, and every other node comes after its operands. A constraint is a
limit on a node's value: a row of `limits`, with columns LOWER and UPPER.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Floats, Matrix

# Operations.
VARIABLE = 0
CONSTANT = 1
LINEAR = 2  # (constant + the sum of coefficient*operand)/divisor
PRODUCT = 3
QUOTIENT = 4
POWER = 5  # a variable exponent; a constant one is UNARY
UNARY = 6
CALL = 7  # a function of several arguments
SAME = 8  # two ways to compute one value; what is known of either holds for both

LOWER, UPPER = 0, 1
#: The further columns of what `bound_cells` writes. One slope per variable follows them.
OFFSET_LOWER, OFFSET_UPPER, DEFINED, FIRST_SLOPE = 2, 3, 4, 5

# Curvatures, as the function tables spell them. Directions are -1, 0 and 1.
CONCAVE, UNKNOWN, CONVEX, STRAIGHT = -1, 0, 1, 2


def record_type(floats: str = "", integers: str = "", flags: str = "") -> np.dtype[np.void]:
    kinds = ((floats, "f8"), (integers, "i8"), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


#: A node's operands are `first` to `last`, exclusive. A CONSTANT lies in [constant, constant_upper].
NODE = record_type("constant constant_upper divisor", "operation first last function", "integral")
#: The true coefficient is within `error` of the stored one.
OPERAND = record_type("coefficient error", "node")
#: Without a `table` or `value_address` the function is x^exponent. `fuzz` is the relative error of a periodic
#: function's piece ends. The `memo_` fields hold the values at the two ends last asked about.
#: On a range within the domain, the third derivative's size is at most third + third_per_value*|f(x)|, over
#: |x|^3 if `is_third_relative`, for one of the two ends x. That of a monotone function is also at most
#: third_per_room times the distance of f(x) from the nearer of `least` and `greatest`.
#: With `has_bend`, no second derivative along a unit direction exceeds `bend`. A function of several
#: arguments with any such bound has a `plane_address`: see `numerics.taylor`.
FUNCTION = record_type(
    "exponent period fuzz lipschitz least greatest absolute_error relative_error "
    "derivative_absolute_error derivative_relative_error third third_per_value third_per_room "
    "memo_left memo_left_lower memo_left_upper memo_right memo_right_lower memo_right_upper "
    "bend plane_lower plane_upper",
    "table value_address derivative_address bounds_address first_piece last_piece first_argument curvature "
    "plane_address hessian_address hessian_table arity",
    "exact_at_zero exact_at_one may_have_kinks has_holes has_steps is_third_relative has_bend wants_plane",
)
PIECE = record_type("lower upper lower_limit upper_limit", "direction curvature", "lower_open upper_open")
#: `low` and `high` ask for a plane. That of the last box `seen` has a `slope`, and every partial derivative
#: on that box is within `doubt` of it. Without `wants_plane`, only each one's `blame` for the error is found.
ARGUMENT = record_type(
    "lower upper lipschitz low high seen_low seen_high slope doubt blame",
    "direction",
    "lower_open upper_open",
)

#: What is known of a node on a box. `defined`: its own operation is defined all over the box.
#: `binding`: its range was cut by a limit or by a user, so its operands may shrink.
#: `moved_in` is the last sweep of a propagation that changed its range.
#: Its line says that node - (the sum of slope*operand) lies in [offset_lower, offset_upper].
#: Its form says that node - (forms[node] . unit box coordinates) lies in [form_lower, form_upper].
RANGE = record_type(
    "lower upper hole_lower hole_upper offset_lower offset_upper form_lower form_upper form_radius "
    "adjoint value error_blame width_blame",
    "moved_in",
    "defined binding",
)

Nodes = Annotated[NDArray[Any], NODE, 1]
Operands = Annotated[NDArray[Any], OPERAND, 1]
Functions = Annotated[NDArray[Any], FUNCTION, 1]
Pieces = Annotated[NDArray[Any], PIECE, 1]
Arguments = Annotated[NDArray[Any], ARGUMENT, 1]
Ranges = Annotated[NDArray[Any], RANGE, 1]

# Rows of `Workspace.scratch`, which holds the arguments and results of a CALL.
POINT, RESULT, LOWS, HIGHS = range(4)


class Tape(NamedTuple):
    nodes: Nodes
    operands: Operands
    functions: Functions
    pieces: Pieces
    arguments: Arguments
    variable_count: int


class Workspace(NamedTuple):
    ranges: Ranges
    #: One per operand: the slope of its node's line, or a partial derivative.
    slopes: Floats
    forms: Matrix
    scratch: Matrix


def make_workspace(tape: Tape, *, with_forms: bool = False) -> Workspace:
    """Forms take a number per node and variable, so they are only for tapes with few variables."""
    nodes = tape.nodes
    arity = max([1, *(nodes["last"] - nodes["first"])[nodes["operation"] == CALL].tolist()])
    return Workspace(
        np.zeros(len(tape.nodes), RANGE),
        np.zeros(len(tape.operands)),
        np.zeros((len(tape.nodes), tape.variable_count if with_forms else 0)),
        np.zeros((4, 2 * arity)),
    )
