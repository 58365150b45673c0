"""Copy the arcs into a new table, parting each at the cuts of its cells."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.diagrams.stages.arcs import Arcs, Bags, copy_bounds, narrow_by_lines
from ddlang.diagrams.stages.tables import Tree
from ddlang.numerics.jit import Indices, Matrix, kernel, routine
from ddlang.numerics.tape import LOWER, UPPER


class Cuts(NamedTuple):
    """For each old cell: its new number, and the axis along which its upper half becomes the next, or -1."""

    numbers: Indices
    axes: Indices
    #: Where the lower half ends, and where the upper one starts.
    places: Matrix


@routine
def _copy(source: Arcs, arc: int, target: Arcs, place: int) -> None:
    target.facts[place] = source.facts[arc]
    for port in range(source.cells.shape[1]):
        target.cells[place, port] = source.cells[arc, port]
    for j in range(source.starts.shape[1]):
        target.starts[place, j] = source.starts[arc, j]
    copy_bounds(source, arc, target, place)


@kernel
def split_arcs(tree: Tree, bags: Bags, old: Arcs, order: Indices, cuts: Cuts, new: Arcs) -> int:
    """It returns the number of new arcs, or -1 if they need more room."""
    count = 0
    for arc in order:
        if count == len(new.facts):
            return -1
        _copy(old, arc, new, count)
        start, count, first = count, count + 1, tree.first_edge[old.facts[arc].bag]
        for port in range(tree.first_edge[old.facts[arc].bag + 1] - first):
            cell = old.cells[arc, port]
            j, (below, above) = (
                tree.axes[first + port, cuts.axes[cell]],
                (cuts.places[cell, 0], cuts.places[cell, 1]),
            )
            for part in range(start, count):
                new.cells[part, port] = cuts.numbers[cell]
                if cuts.axes[cell] < 0 or new.boxes[part, UPPER, j] <= below:
                    continue
                if new.boxes[part, LOWER, j] > below or new.starts[part, j] >= below:
                    new.cells[part, port] += 1
                    continue
                if count == len(new.facts):
                    return -1
                new.facts[part].is_stale = True
                _copy(new, part, new, count)
                new.boxes[part, UPPER, j], new.boxes[count, LOWER, j] = below, above
                new.starts[count, j] = below
                new.cells[count, port] += 1
                count += 1
        for part in range(count - 1, start - 1 if count > start + 1 else count, -1):
            if not narrow_by_lines(new, bags, part):
                count -= 1
                _copy(new, count, new, part)
    return count
