"""An LP as the simplex kernel holds it.

Each column's range and each row is a *constraint*, with the columns first. A vertex is where as many
constraints are active as there are columns. So the matrix to factor does not grow with idle rows.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.tape import record_type

#: Unsigned, since numba tests every signed index for counting from the end.
Places = Annotated[NDArray[np.uint32], np.uint32, 1]
Basis = Annotated[NDArray[np.int8], np.int8, 1]

#: A constraint's entry in a basis. A column without ends is held at 0 while it is FREE_NONBASIC.
IDLE, AT_LOWER, AT_UPPER, FREE_NONBASIC = 0, 1, -1, 2

#: `height` counts the constraints. Of the `etas`, the first `factored` are the factors and the rest are
#: updates, with `entries` numbers in all. `effort` counts the numbers that the kernel has worked on.
STATE = record_type(
    "dual_tolerance", "height etas factored entries factored_entries pivots effort", "is_factored"
)
States = Annotated[NDArray[Any], STATE, 1]


class Sparse(NamedTuple):
    starts: Places
    places: Places
    values: Floats


class Etas(NamedTuple):
    """An eta multiplies its pivot's entry by its scale, and takes multiples of that from other entries.

    Row k of `spans` has the start and end of its multiples, and its pivot.
    """

    spans: Annotated[NDArray[np.uint32], np.uint32, 2]
    scales: Floats
    places: Places
    values: Floats


class Simplex(NamedTuple):
    states: States
    by_row: Sparse
    by_column: Sparse
    etas: Etas
    # For each constraint:
    lower: Floats
    upper: Floats
    basis: Basis
    levels: Floats
    duals: Floats
    weights: Floats
    changes: Floats
    counts: Indices
    # For each column, which is also a slot for one active constraint:
    active: Places
    alpha: Floats
    direction: Floats
    # Room for lists.
    queue: Places
    listed: Places


def make_simplex(width: int, rows: int, entries: int) -> Simplex:
    height, entries, most_etas = width + rows, width + entries, 3 * width + 256
    room = 20 * entries + 100 * width

    def places(*shape: int) -> Any:
        return np.zeros(shape, np.uint32)

    return Simplex(
        np.zeros(1, STATE),
        Sparse(places(height + 1), places(entries), np.zeros(entries)),
        Sparse(places(width + 2), places(entries), np.zeros(entries)),
        Etas(places(most_etas, 3), np.zeros(most_etas), places(room), np.zeros(room)),
        np.zeros(height), np.zeros(height), np.zeros(height, np.int8),
        np.zeros(height), np.zeros(height), np.zeros(height), np.zeros(height), np.zeros(height, np.int32),
        places(width), np.zeros(width), np.zeros(width), places(2 * height), places(width),
    )  # fmt: skip
