"""The tables that the kernels share.

Bags and states alternate in the tree, and an edge joins one of each. A node is an edge and a cell of its
state. It holds what the bag has `sent`, a plane below the cost of all on the bag's side, and what it has
`received`, the sum of what the state's other edges were sent.

Every height has room for the rounding of its share in a sum, so lengths are added in plain floats.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from ddlang.diagrams.stages.arcs import Arcs, Bags, IndexTable, Relaxation
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, routine
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER, record_type

#: `excess` is over the shortest path through the state. Only a cell that `is_probed` gets new slopes. One
#: `holds_best` if the best point lies in it.
CELL = record_type("through excess", "state", "is_probed holds_best")
CellFacts = Annotated[NDArray[Any], CELL, 1]
NONE = -1


class Tree(NamedTuple):
    """Parents come first. A bag's edges run from `first_edge`, with the one to its parent state at port 0."""

    first_edge: Indices
    states: Indices
    #: For each edge, the bag's variable on each axis of the state, and -1 past the last.
    axes: IndexTable


class Cells(NamedTuple):
    """In the order of their states. State 0 is the root, with no axis and one cell."""

    facts: CellFacts
    #: Indexed by cell, end and axis.
    boxes: Cube
    #: The slopes of all the planes' sum, and how far the costs are above that in three windows on each axis.
    slopes: Matrix
    heights: Cube


class Nodes(NamedTuple):
    """An edge's node on a cell is numbered cell + shift. A plane is a height, and then slopes."""

    first_cell: Indices
    shifts: Indices
    sent: Matrix
    received: Matrix
    #: The plane that each node received in the round before, and each edge's multipliers at the best point.
    opposed: Matrix
    multipliers: Matrix
    #: For each cell, the sum of what has been sent to it so far in this pass.
    totals: Matrix
    #: The arcs of each node, as linked lists.
    heads: Indices
    links: IndexTable


class Fan(NamedTuple):
    """Room for the arcs of one node. Each has a plane over its part of the cell, and its least value."""

    arcs: Indices
    planes: Matrix
    boxes: Cube
    lengths: Floats
    #: A part of the cell, and for each axis the costs in three such windows and a change of slope.
    window: Matrix
    samples: Matrix
    turns: Floats


class Diagram(NamedTuple):
    tree: Tree
    bags: Bags
    cells: Cells
    nodes: Nodes
    arcs: Arcs
    fan: Fan
    room: Relaxation
    #: What a bag may lose, and the length of the shortest path as far as this pass has come.
    tolerance: float
    level: Floats


@routine
def size_on(plane: Floats, box: Matrix) -> float:
    size = 0.0
    for axis in range(box.shape[1]):
        size += abs(plane[1 + axis]) * max(-box[LOWER, axis], box[UPPER, axis])
    return size


@routine
def cut_to(box: Matrix, axes: Indices, window: Matrix) -> bool:
    """Keep a box of a bag's variables within one of a state's. False: nothing is left."""
    for axis in range(len(axes)):
        j = axes[axis]
        if j >= 0:
            box[LOWER, j] = max(box[LOWER, j], window[LOWER, axis])
            box[UPPER, j] = min(box[UPPER, j], window[UPPER, axis])
            if box[LOWER, j] > box[UPPER, j]:
                return False
    return True


@routine
def through(sent: Floats, received: Floats, box: Matrix) -> float:
    """The planes of a cell's two sides bound the paths through it."""
    length = INF if max(sent[0], received[0]) == INF else sent[0] + received[0]
    for axis in range(box.shape[1]):
        slope = sent[1 + axis] + received[1 + axis]
        length += slope * box[LOWER if slope > 0 else UPPER, axis]
    return float(length)
