"""The arrays in which a plunge works."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.envelopes import Envelopes
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix
from ddlang.numerics.sparse import Rows
from ddlang.numerics.survey import LpPoint
from ddlang.numerics.tape import Tape, Workspace, record_type
from ddlang.search.relaxation.lp_kernels import Scaling
from ddlang.simplex.layout import Simplex

#: A subproblem's bound. Unless `size` is 0, it is the child on one `side` of a split of `node`, and the
#: pseudo-costs have yet to learn how far it rises.
HEADER = record_type("bound size", "node side")

#: What a plunge is told, and what it counts. The objective is (the LP's cost + constant)/divisor.
#: It branches only below the `horizon`, and ends at `most_nodes` or `most_work`.
STATE = record_type(
    "cutoff target cost_cutoff constant divisor horizon eagerness "
    "work most_work strong_work most_strong_work strong_share sweep_price load_price simplex_price",
    "objective rounds nodes most_nodes solves most_effort stacked set_aside",
    "has_curvature has_reduced_costs is_stuck",
)
States = Annotated[NDArray[Any], STATE, 1]


class Slots(NamedTuple):
    """Subproblems. The first slots are a stack, and those that are set aside fill the rest from the end."""

    headers: Annotated[NDArray[Any], HEADER, 1]
    boxes: Cube
    lines: Annotated[NDArray[np.float64], np.float64, 4]
    bases: Annotated[NDArray[np.int8], np.int8, 2]


class Relaxed(NamedTuple):
    """A `Relaxation`, and its last LP."""

    tape: Tape
    space: Workspace
    envelopes: Envelopes
    rows: Rows
    scaling: Scaling
    simplex: Simplex
    point: LpPoint
    # For each column:
    nodes: Indices
    cost: Matrix
    scaled_cost: Floats
    ranges: Matrix
    reference: Floats
    reduced: Matrix


class Candidates(NamedTuple):
    """The nodes that must be whole, with room for the value and the score of each."""

    nodes: Indices
    values: Floats
    scores: Floats
    #: Each one's value at the best point, which tells which child goes first. It may be NaN.
    guide: Floats
    #: The pseudo-costs' records, for each node of the tape and each side.
    gains: Matrix
    sizes: Matrix
    trials: Matrix
