"""Split a subproblem whose priced rows are met only by mixing distant paths."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.ir.nodes import nodes_under
from ddlang.diagrams.stages.arcs import Arcs
from ddlang.diagrams.stages.blame import FINEST
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.mixture import Mixture
from ddlang.numerics.jit import Matrix
from ddlang.search.core.engine import Context


def hull_of(layout: StageLayout, arcs: Arcs) -> Matrix:
    """A box of the layout's variables. Every bag has an arc, and they are in order."""
    starts, box = np.searchsorted(arcs.facts["bag"], np.arange(layout.count)), layout.box.copy()
    np.maximum.at(box[:, 0], layout.variables, np.minimum.reduceat(arcs.boxes[:, 0], starts))
    np.minimum.at(box[:, 1], layout.variables, np.maximum.reduceat(arcs.boxes[:, 1], starts))
    return box


def _may_sort(layout: StageLayout, context: Context) -> bool:
    """A best point's sorted twin may lie outside the faces that a search starts from, or outside a domain."""
    if not layout.found.priced or context.witness.is_on or len(context.start.nodes):
        return False
    stages, program = layout.found.stages, context.program
    held = set(nodes_under(node for one in stages for node in (*one.sums, *(row.node for row in one.rows))))
    is_plain = program.bounder.is_sum
    return all(node in held or is_plain[k] or not node.operands for k, node in enumerate(program.nodes))


class Splits:
    def __init__(self, layout: StageLayout, context: Context) -> None:
        self._layout = layout
        self._copies = (
            layout.copies() if _may_sort(layout, context) else [[bag] for bag in range(layout.count)]
        )
        self.most_copies = max(map(len, self._copies))
        #: Copies are kept in falling order of one variable. An integer parts them best.
        self._sorted_axes = layout.bags.is_integer.argmax(axis=1)

    def halves(self, box: Matrix, mixture: Mixture, gap: float) -> list[Matrix]:
        """None at all if no range is wide enough."""
        layout, ranges = self._layout, box[self._layout.variables]
        widths = ranges[:, :, 1] - ranges[:, :, 0]
        if not (can_split := widths > FINEST * np.abs(ranges).max(axis=2).clip(1e-6)).any():
            return []
        blame = np.where(can_split, mixture.blame(gap) + 1e-300 * widths / layout.widths, -1.0)
        bag, axis = map(int, np.unravel_index(np.argmax(blame), blame.shape))
        x, copies = (
            float(mixture.x[bag, axis]),
            self._copies[bag] if axis == self._sorted_axes[bag] else [bag],
        )
        # Of the copies that the split can still part, it falls after the share of the paths that are above.
        parted = [k for k in copies if ranges[k, axis, 0] < x < ranges[k, axis, 1]] or [bag]
        place = copies.index(parted[min(int(mixture.share_above(bag, axis) * len(parted)), len(parted) - 1)])
        lower, upper = ranges[copies[place], axis].tolist()
        if is_integer := bool(layout.bags.is_integer[bag, axis]):
            below = min(max(math.floor(x), lower), upper - 1)
        else:
            below = min(max(x, 0.9 * lower + 0.1 * upper), 0.1 * lower + 0.9 * upper)
        halves = [box.copy(), box.copy()]
        np.minimum.at(halves[0][:, 1], layout.variables[copies[place:], axis], below)
        np.maximum.at(halves[1][:, 0], layout.variables[copies[: place + 1], axis], below + is_integer)
        return halves
