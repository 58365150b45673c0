"""The bounder of one term, with the rules for a constant bound. It is all that diagrams see of a function."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder, CellBounds
from ddlang.compiler.bounders.corners import RULES, Corners, can_gain
from ddlang.compiler.ir.assembly import Limits
from ddlang.compiler.ir.nodes import Node
from ddlang.numerics.jit import Floats, Matrix


class TermBounder(Bounder):
    """`variables` are the inputs' places on the program's tape."""

    def __init__(self, term: Node, inputs: Sequence[Node], variables: Sequence[int], limits: Limits) -> None:
        super().__init__(inputs, [term], limits)
        self.term, self.variables = term, tuple(variables)

    def ranges(self, lows: Matrix, highs: Matrix, rule: str = "best") -> tuple[Floats, Floats]:
        """A constant lower and upper bound per cell. A cell with no point has (inf, -inf).

        - "reindex": each occurrence goes to its own worst end. Taking each node in turn to the ends of its
          operands does just that, and is still right where an occurrence has no direction.
        - "factorable": also a linear relaxation of each operation, minimized over the cell.
        - "corner": variables in which the whole term is monotone go to their ends; the rest are re-indexed.
        - "best": corners, with the factorable bound for the rest.
        """
        if rule not in RULES:
            raise ValueError(f"there is no rule {rule!r}")
        with_lines = rule in ("best", "factorable")
        lower, upper = self.planes(lows, highs, with_lines)[:2]
        if rule in ("best", "corner") and self._corners:
            cells = np.ascontiguousarray(lows, float), np.ascontiguousarray(highs, float)
            least, most = self._corners.ranges(*cells, with_lines)
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        is_empty = lower > upper
        return np.where(is_empty, np.inf, lower), np.where(is_empty, -np.inf, upper)

    def add_symbolic_derivatives(self) -> None:
        """Let `ranges` find more directions. This may import sympy, so it has no place in a loop."""
        if self._corners:
            self._corners.add_symbolic_derivatives()

    @functools.cached_property
    def _corners(self) -> Corners | None:
        return Corners(self.term, self.nodes[: self.count]) if can_gain(self) else None

    def planes(self, lows: Matrix, highs: Matrix, with_lines: bool = True) -> CellBounds:
        """As `cells`, without the axis of the roots."""
        *tables, defined = self.cells(lows, highs, with_lines)
        return CellBounds._make([*(table[:, 0] for table in tables), defined])
