"""The corner rule on a batch of cells, for one whole term. The kernel is the one that a search uses."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.reindexing import Reindexing
from ddlang.compiler.bounders.symbolic import SymbolicSlopes
from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.ir.nodes import Node
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.monotonicity import GREATEST_SLOPE, LEAST_SLOPE, tighten_boxes
from ddlang.numerics.tape import LOWER, SAME, UPPER, VARIABLE

RULES = ("best", "factorable", "corner", "reindex")
#: Boxes hold every node's range on every cell, so a large batch goes in parts of this many ranges.
_MOST_RANGES_AT_ONCE = 1 << 19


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
        self._terms = Reindexing(self._bounder).of_whole(int(self._bounder.roots[0]))
        self._symbolic: SymbolicSlopes | None = None

    def add_symbolic_derivatives(self) -> None:
        self._symbolic = self._symbolic or SymbolicSlopes.of(self._term, self._inputs)

    def ranges(self, lows: Matrix, highs: Matrix, with_lines: bool) -> tuple[Floats, Floats]:
        """Bounds for each cell, which are infinite where the term may be undefined."""
        lows = np.where(self._integral, np.ceil(lows), lows)
        highs = np.where(self._integral, np.floor(highs), highs)
        found = np.tile([-np.inf, np.inf], (len(lows), 1))
        cells, step = (
            np.flatnonzero((lows <= highs).all(axis=1)),
            1 + _MOST_RANGES_AT_ONCE // len(self._bounder.nodes),
        )
        for start in range(0, len(cells) if self._terms.nodes.size else 0, step):
            part = cells[start : start + step]
            found[part] = self._on_cells(lows[part], highs[part], with_lines)
        return found[:, LOWER], found[:, UPPER]

    def _on_cells(self, lows: Matrix, highs: Matrix, with_lines: bool) -> Matrix:
        bounder, count = self._bounder, self._bounder.count
        boxes = np.tile([-np.inf, np.inf], (len(lows), len(bounder.nodes), 1))
        boxes[:, :count] = np.stack([lows, highs], axis=2)
        faces = np.tile([0.0, 0.0, -np.inf, np.inf], (2 * len(lows), count + 1, 1))
        faces[:, :count, : UPPER + 1], faces[:, count, 0] = boxes[:, :count].repeat(2, axis=0), np.inf
        if self._symbolic:
            is_whole = bounder.cells(lows, highs, False).defined
            known = 2 * np.flatnonzero(is_whole)
            slopes = self._symbolic.slopes(lows[is_whole], highs[is_whole])
            faces[known, :count, LEAST_SLOPE], faces[known, :count, GREATEST_SLOPE] = slopes
        tighten_boxes(bounder.tape, bounder.space, self._terms, boxes, False, faces)
        # On a face the tape itself may do better than its copy: it has lines, and both forms of each value.
        values, losses = (
            bounder.cells(faces[:, :count, LOWER], faces[:, :count, UPPER], with_lines),
            faces[:, count, 0],
        )
        least = np.where(np.arange(len(faces)) % 2, -values.upper[:, 0], values.lower[:, 0])
        with np.errstate(invalid="ignore"):
            least = np.where(losses > 0, np.nextafter(least - losses, -np.inf), least)
        least = np.where(values.defined & (losses < np.inf), least, -np.inf).reshape(-1, 2)
        return np.asarray(np.maximum(least, boxes[:, bounder.roots[0]] * [1, -1]) * [1, -1])
