"""The corner rule: a variable in which the whole term is monotone on a cell goes to one of its ends."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.symbolic import SymbolicSlopes
from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.ir.nodes import Node
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import TINY
from ddlang.numerics.tape import SAME, VARIABLE

RULES = ("best", "factorable", "corner", "reindex")
Rows = NDArray[np.intp]

# Fixing some variables can make the term monotone in others, so directions are found again on the face.
_ROUNDS = 3
# Where a cell ends at a turning point, rounding leaves a trace of the wrong slope. That is paid for instead.
_SLIGHT = 1e-9
_FAR = 1e100


def can_gain(assembly: Assembly) -> bool:
    """Whether corners can beat intervals, which are exact if nothing that varies is used twice."""
    count = assembly.tape.variable_count
    inputs, inner = assembly.nodes[:count], assembly.nodes[count:]
    if any(node.operation != VARIABLE for node in inputs) and any(node.operation == SAME for node in inner):
        # The two ways may agree only where such inputs have values that go together, and corners need not.
        return False
    uses = Counter(operand for node in inner for operand in node.operands if operand.support != frozenset())
    return any(times > 1 for times in uses.values())


class Corners:
    """Finds a term's directions on each cell, and bounds it on the faces to which they lead."""

    def __init__(self, term: Node, inputs: Sequence[Node]) -> None:
        self._term, self._inputs = term, inputs
        self._integral = np.array([node.integral for node in self._inputs], bool)
        self._bounder = Bounder(inputs, [term])
        self._symbolic: SymbolicSlopes | None = None

    def add_symbolic_derivatives(self) -> None:
        self._symbolic = self._symbolic or SymbolicSlopes.of(self._term, self._inputs)

    def slopes(self, lows: Matrix, highs: Matrix) -> tuple[Matrix, Matrix]:
        """Enclose the term's slopes, for each cell and variable.

        They are infinite on a cell where the term may be undefined, since the way to a corner may be barred.
        """
        slopes = self._bounder.slopes(lows, highs)
        lower, upper, defined = slopes.lower[:, 0], slopes.upper[:, 0], slopes.defined
        if self._symbolic and (undecided := defined & ((lower < 0) & (upper > 0)).any(axis=1)).any():
            least, most = self._symbolic.slopes(lows[undecided], highs[undecided])
            lower[undecided] = np.maximum(lower[undecided], least)
            upper[undecided] = np.minimum(upper[undecided], most)
        lower[~defined], upper[~defined] = -np.inf, np.inf
        return lower, upper

    def ranges(self, lows: Matrix, highs: Matrix, with_lines: bool) -> tuple[Floats, Floats]:
        """Bounds for each cell, which are infinite where no variable could go to an end."""
        count = len(lows)
        lows = np.where(self._integral, np.ceil(lows), lows)
        highs = np.where(self._integral, np.floor(highs), highs)
        lower, upper = self.slopes(lows, highs)
        # The first `count` faces seek the least value of the term, and the others that of its negation.
        faces = _Faces(np.concatenate([lows, lows]), np.concatenate([highs, highs]), np.zeros(2 * count))
        everything = np.arange(2 * count)
        shrunk = active = faces.shrink(
            everything, np.concatenate([lower, -upper]), np.concatenate([upper, -lower])
        )
        for _ in range(_ROUNDS - 1):
            active = active[(faces.lows[active] < faces.highs[active]).any(axis=1)]
            if not len(active):
                break
            lower, upper = self.slopes(faces.lows[active], faces.highs[active])
            negated = (active >= count)[:, None]
            active = faces.shrink(active, np.where(negated, -upper, lower), np.where(negated, -lower, upper))
        least = np.full(2 * count, -np.inf)
        if len(shrunk):
            values = self._bounder.cells(faces.lows[shrunk], faces.highs[shrunk], with_lines)
            least[shrunk] = np.where(shrunk < count, values.lower[:, 0], -values.upper[:, 0])
            lossy = (faces.losses > 0) & np.isfinite(least)
            least[lossy] = np.nextafter(least[lossy] - faces.losses[lossy], -np.inf)
        return least[:count], -least[count:]


class _Faces(NamedTuple):
    """The least value on a cell is at least that on its face, less the face's loss."""

    lows: Matrix
    highs: Matrix
    losses: Floats

    def shrink(self, rows: Rows, lower: Matrix, upper: Matrix) -> Rows:
        """Send variables to the finite end that their slopes favour. Return the rows that changed."""
        low, high = self.lows[rows], self.highs[rows]
        # How steep the term may be against the direction that most of its slopes have.
        against = np.maximum(np.minimum(-lower, upper), 0.0)
        is_slight = against <= _SLIGHT * np.minimum(np.maximum(-lower, upper), 1.0)
        is_bounded = (low > -_FAR) & (high < _FAR)
        movable = (low < high) & ((against == 0) | (is_slight & is_bounded))
        down = movable & (-lower <= upper) & (low > -np.inf)
        up = movable & (-lower >= upper) & (high < np.inf) & ~down
        self.lows[rows], self.highs[rows] = np.where(up, high, low), np.where(down, low, high)
        if (costly := (down | up) & (against > 0)).any():
            # Doubling covers every rounding error in the sum.
            losses = 2 * against[costly] * (high[costly] - low[costly]) + TINY
            np.add.at(self.losses, rows[costly.nonzero()[0]], losses)
        changed: Rows = rows[(down | up).any(axis=1)]
        return changed
