"""The cells and slopes of the solver's diagram, as a start for the proof's own. They are never trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ddlang.prover.planes import Array
from ddlang.prover.stages.diagram import Diagram, shortened

#: As shares of a width.
_NEARLY_WHOLE, _MUCH_FINER = 0.5, 0.2
#: As a share of its size. The solver's cell may have shrunk to a point, which no halving reaches.
_FINEST = 1e-3


class Hint(NamedTuple):
    """Planes below the cost on one side of a state. Variables are the model's, by their numbers."""

    state: list[int]
    #: The other variables of the stage that is next to the state on that side.
    side: set[int]
    #: Indexed by cell, end and axis, and by cell and axis. Cells of later rounds come later.
    boxes: Array
    slopes: Array


HintFinder = Callable[[], Sequence[Hint]]


class Hints:
    """For each of the proof's bags, the hint on its own state and side, if there is one."""

    def __init__(self, diagram: Diagram, hints: Sequence[Hint]) -> None:
        self._diagram, self._of_bag = diagram, dict[int, Hint]()
        by_state: dict[tuple[int, ...], list[Hint]] = {}
        for hint in hints:
            by_state.setdefault(tuple(1 + variable for variable in hint.state), []).append(hint)
        for place, bag in enumerate(diagram.tree.bags):
            for hint in by_state.get(tuple(bag.state), ()):
                if any(column - 1 in hint.side for column in bag.variables):
                    self._of_bag[place] = hint

    def lay_planes(self) -> None:
        """Each state starts with the slopes of the solver's last plane on the whole of it."""
        for place, hint in self._of_bag.items():
            widths = np.diff(hint.boxes, axis=1)[:, 0]
            last = np.flatnonzero((widths >= _NEARLY_WHOLE * widths[0]).all(axis=1))[-1]
            self._diagram.cells["slopes"][1 + place, : len(hint.state)] = shortened(hint.slopes[last])

    def finer_axes(self, which: Array) -> Array:
        """For every cell, -1. For these, the axis along which the solver went much finer, if it did."""
        cells = self._diagram.cells
        axes = np.full(len(cells), -1)
        for cell in which.tolist():
            if (hint := self._of_bag.get(int(cells["bag"][cell]))) is not None:
                (low, high), middles = cells["box"][cell, :, : len(hint.state)], hint.boxes.mean(axis=1)
                inside = hint.boxes[((low <= middles) & (middles <= high)).all(axis=1)]
                finest = np.diff(inside, axis=1)[:, 0].min(axis=0, initial=np.inf)
                shares = np.where(high - low > _FINEST * np.maximum(-low, high), finest / (high - low), 1.0)
                axes[cell] = shares.argmin() if shares.min() < _MUCH_FINER else -1
        return axes
