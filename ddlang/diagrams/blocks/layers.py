"""The layers of a block diagram: each block's bounder, and its cells with their planes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddlang import prices
from ddlang.clock import Clock
from ddlang.compiler.analysis.blocks import Blocks, find_copies
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.program import Program
from ddlang.deadline import in_time
from ddlang.numerics.jit import Cube, Flags, Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.numerics.tape import DEFINED, FIRST_SLOPE, LOWER, OFFSET_LOWER, OFFSET_UPPER, UPPER

#: A lower end beyond this has overflowed. Capped, it cannot meet an infinite one of the other sign.
_HUGE = 1e200


class Arcs(NamedTuple):
    """Cells, in the order of their blocks. A block with fewer variables than others has the rest at 0.

    Sum 0 is the objective, and the others are the coupling rows. On a cell, with each variable scaled to
    [-1, 1], a block's part of a sum less `tilts` times those lies in `heights`. The heights leave room for
    all the rounding in a priced path.
    """

    blocks: Indices
    #: Indexed by cell, end and variable.
    cells: Cube
    #: Indexed by cell, sum and end, and by cell, sum and variable.
    heights: Cube
    tilts: Cube
    #: Some points of the cell may break a row of the block's own, or lie outside a domain.
    is_partial: Flags

    def chosen(self, which: Any) -> Arcs:
        return Arcs._make(column[which] for column in self)

    def errors(self, worths: Floats) -> Any:
        """Of the planes, at what each sum is worth."""
        return (self.heights[..., 1] - self.heights[..., 0])[..., worths > 0] @ worths[worths > 0]

    def joined(self, other: Arcs) -> Arcs:
        both = Arcs._make(np.concatenate([self[k], other[k]]) for k in range(len(self)))
        return both.chosen(np.argsort(both.blocks, kind="stable"))


class Layers:
    """`variables` has each block's places on the tape, or -1. `sides` are the limits of each sum."""

    def __init__(self, program: Program, rows: Sequence[int], sums: Sequence[Affine], found: Blocks) -> None:
        """`sums` has the objective, and then the rows."""
        self.count, circuit = len(found.members), program.draft.circuit
        block_of = {variable: k for k, members in enumerate(found.members) for variable in members}
        coupled = [sums[0], *(sums[1 + k] for k in found.coupling)]
        parts = [[Affine() for _ in coupled] for _ in found.members]
        for number, total in enumerate(coupled):
            parts[0][number].constant = total.constant
            for node, coefficient in total.terms.items():
                parts[_block(node, block_of)][number].terms[node] = coefficient
        own_rows: list[dict[int, Node]] = [{} for _ in found.members]
        for k in set(range(len(rows))) - set(found.coupling):
            # Other blocks' variables may cancel only once the row's inner sums are opened.
            row, flat = program.nodes[rows[k]], circuit.node_of(sums[1 + k])
            own_rows[_block(flat, block_of)][rows[k]] = row if row.support == flat.support else flat
        self.variables = np.full((self.count, max(map(len, found.members))), -1)
        self.bounders, self._own_limits = [], []
        for k, members in in_time(enumerate(found.members)):
            self.variables[k, : len(members)] = [program.index[variable] for variable in members]
            roots = [*map(circuit.node_of, parts[k]), *own_rows[k].values()]
            ranges = {node: program.box[row].tolist() for row, node in own_rows[k].items()}
            self.bounders.append(
                Bounder(members, roots, {**program.ranges_under(roots, program.box), **ranges})
            )
            self._own_limits.append(program.limits[list(own_rows[k])])
        # Every operation of the tape must be defined, even one that has cancelled out of the sums.
        is_condition = ~program.bounder.is_sum | np.isfinite(program.limits).any(axis=1)
        is_condition[[rows[k] for k in found.coupling]] = False
        conditions = {
            program.nodes[k]: (program.limits[k].tolist(), program.reasons.get(k, ()))
            for k in np.flatnonzero(is_condition).tolist()
        }
        self.copies = find_copies(found.members, parts, conditions)
        self._places = np.argsort(self.variables, axis=None)[-program.count :]
        self.is_integer = program.integral[self.variables] & (self.variables >= 0)
        #: Copies can be put in order of one variable. An integer parts them best.
        self.sorted_axes = self.is_integer.argmax(axis=1)
        self.root_widths = np.diff(self.by_block(program.box))[:, :, 0] + TINY
        self.sides = program.limits[[program.objective, *(rows[k] for k in found.coupling)]]
        self._rounding = 2 * EPSILON * (self.count + len(coupled) + self.variables.shape[1] + 8)
        self.sides += self._rounding * np.abs(self.sides) * [-1, 1]
        self._cell_work = np.array([6 * bounder.sweep_work for bounder in self.bounders])

    def by_block(self, box: Matrix) -> Cube:
        """The ranges of a box, indexed by block and variable."""
        return np.where(self.variables[:, :, None] < 0, 0.0, box[self.variables])

    def on_tape(self, by_block: Any) -> Any:
        return by_block.reshape(self.variables.size, -1)[self._places]

    def whole(self, box: Matrix, clock: Clock) -> Arcs:
        """One cell for each block, unless it has no point."""
        cells = self.by_block(box).transpose(0, 2, 1)
        return self.arcs(np.arange(self.count, dtype=np.int32), cells, clock)

    def arcs(self, blocks: Indices, cells: Cube, clock: Clock) -> Arcs:
        """For cells in the order of their blocks. Those with no point are left out."""
        arcs, has_point = self._bounded(blocks, cells, clock)
        return arcs.chosen(has_point)

    def _bounded(self, blocks: Indices, cells: Cube, clock: Clock) -> tuple[Arcs, Flags]:
        sums, size = len(self.sides), self.variables.shape[1]
        table, is_partial = np.zeros((len(blocks), sums, FIRST_SLOPE + size)), np.zeros(len(blocks), bool)
        starts = np.flatnonzero(np.diff(blocks, prepend=-1, append=-1)).tolist()
        for start, end in itertools.pairwise(starts):
            bounder, limits = self.bounders[blocks[start]], self._own_limits[blocks[start]]
            found = bounder.table(cells[start:end, 0, : bounder.count], cells[start:end, 1, : bounder.count])
            table[start:end, :, : found.shape[2]] = found[:, :sums]
            if len(limits):
                is_touched = (found[:, sums:, LOWER] <= limits[:, 0]) | (
                    found[:, sums:, UPPER] >= limits[:, 1]
                )
                is_partial[start:end] = is_touched.any(axis=1)
        clock.charge(prices.CALL * (2 + len(starts)) + float(self._cell_work[blocks].sum()))
        centres, slopes = 0.5 * cells.sum(axis=1, keepdims=True), table[:, :, FIRST_SLOPE:]
        radii = np.abs(cells - centres).max(axis=1, keepdims=True)
        offsets = table[:, :, OFFSET_LOWER : OFFSET_UPPER + 1]
        reach = (np.abs(slopes) * (np.abs(centres) + radii)).sum(axis=2, keepdims=True)
        margins = self._rounding * (np.abs(offsets) + reach) + TINY
        heights = offsets + (slopes * centres).sum(axis=2, keepdims=True) + [-1, 1] * margins
        is_wild = ~(reach < _HUGE)
        heights = np.where(is_wild, [-INF, INF], heights.clip([-INF, -_HUGE], [_HUGE, INF]))
        tilts = np.where(is_wild, 0.0, slopes * radii)
        arcs = Arcs(
            blocks, np.ascontiguousarray(cells), heights, tilts, is_partial | (table[:, 0, DEFINED] == 0)
        )
        return arcs, table[:, 0, LOWER] <= table[:, 0, UPPER]

    def can_split(self, arcs: Arcs) -> Flags:
        """Indexed by cell and variable."""
        width, size = arcs.cells[:, 1] - arcs.cells[:, 0], np.abs(arcs.cells).max(axis=1)
        return np.where(self.is_integer[arcs.blocks], width >= 1, width > 1e-12 * size.clip(1e-6))

    def _blame_of_axes(self, arcs: Arcs, worths: Floats, clock: Clock) -> Matrix:
        """The error on a line through each cell along each variable, and an even share of what is left."""
        size = self.variables.shape[1]
        middles = 0.5 * arcs.cells.sum(axis=1, keepdims=True)
        middles = np.where(self.is_integer[arcs.blocks, None], np.floor(middles), middles)
        lines = np.where(np.eye(size, dtype=bool)[:, None], arcs.cells[:, None], middles[:, None])
        probes = self._bounded(arcs.blocks.repeat(size), lines.reshape(-1, 2, size), clock)[0]
        own = np.nan_to_num(probes.errors(worths), posinf=_HUGE).reshape(-1, size).clip(0.0)
        rest = np.minimum(arcs.errors(worths), _HUGE) - own.sum(axis=1)
        shares = (arcs.cells[:, 1] - arcs.cells[:, 0]) / self.root_widths[arcs.blocks]
        shares /= shares.sum(axis=1, keepdims=True)
        own = np.where(arcs.is_partial[:, None], 0.0, own)
        return own + shares * (0.5 * rest.clip(0.0) + 1e-3 * own.sum(axis=1) + TINY)[:, None]  # type: ignore[no-any-return]

    def refined(self, arcs: Arcs, is_chosen: Flags, worths: Floats, clock: Clock) -> Arcs:
        """Halve the chosen cells twice, each time in the variable that is most to blame for their errors."""
        old, size = arcs.chosen(is_chosen), self.variables.shape[1]
        blame = self._blame_of_axes(old, worths, clock) if size > 1 else np.ones((len(old.blocks), 1))
        for _ in range(2):
            can_split = self.can_split(old)
            is_split, axes = can_split.any(axis=1), np.where(can_split, blame, -1.0).argmax(axis=1)
            blame[np.arange(len(axes)), axes] /= 4
            source = np.repeat(np.arange(len(axes)), 1 + is_split)
            firsts, axes = np.searchsorted(source, np.flatnonzero(is_split)), axes[is_split]
            old, blame = old._replace(blocks=old.blocks[source], cells=old.cells[source]), blame[source]
            middles = 0.5 * old.cells[firsts, :, axes].sum(axis=1)
            is_integer = self.is_integer[old.blocks[firsts], axes]
            old.cells[firsts, 1, axes] = middles = np.where(is_integer, np.floor(middles), middles)
            old.cells[firsts + 1, 0, axes] = middles + is_integer
        return arcs.chosen(~is_chosen).joined(self.arcs(old.blocks, old.cells, clock))

    def narrowed(
        self, arcs: Arcs, blocks: Sequence[int], axis: int, lower: float, upper: float, clock: Clock
    ) -> Arcs:
        """One side of a split. A cell that only touches the range is kept whole by the other side."""
        low, high = arcs.cells[:, :, axis].T
        is_kept = ~np.isin(arcs.blocks, blocks) | ((low >= lower) & (high <= upper))
        is_cut = ~is_kept & (low <= upper) & (high >= lower)
        cells = arcs.cells[is_cut]
        cells[:, :, axis] = cells[:, :, axis].clip(lower, upper)
        is_real = (
            (cells[:, 0, axis] < cells[:, 1, axis]) | self.is_integer[blocks[0], axis] | (len(blocks) > 1)
        )
        if not is_real.any():
            return arcs.chosen(is_kept)
        return arcs.chosen(is_kept).joined(self.arcs(arcs.blocks[is_cut][is_real], cells[is_real], clock))

    def hull(self, arcs: Arcs) -> Cube:
        """Each variable's range by block, where every block has a cell."""
        starts = np.searchsorted(arcs.blocks, np.arange(self.count))
        ends = np.minimum.reduceat(arcs.cells[:, 0], starts), np.maximum.reduceat(arcs.cells[:, 1], starts)
        return np.stack(ends, axis=2)

    def holds(self, arcs: Arcs, x: Floats, slack: float) -> Flags:
        """The cells around a point of the tape's variables."""
        y = np.where(self.variables < 0, 0.0, x[self.variables])[arcs.blocks]
        distances = np.abs(y.clip(arcs.cells[:, 0], arcs.cells[:, 1]) - y)
        return np.asarray((distances <= slack * (1 + np.abs(y))).all(axis=1))


def _block(node: Node, block_of: Mapping[Node, int]) -> int:
    return next((block_of[variable] for variable in node.support or ()), 0)
