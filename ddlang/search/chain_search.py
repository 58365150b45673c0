"""Bound a sum of loosely joined terms with one diagram, and spend its cells again on what is left."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.compiler.bounders import Bounder
from ddlang.compiler.nodes import Affine
from ddlang.compiler.terms import bounder_of, flattened, group_by_support, variables_under
from ddlang.deadline import in_time
from ddlang.diagrams.chain_layers import NO_BOUND, Grid, shortest_paths, vertex_weights
from ddlang.diagrams.chain_plan import ChainPlan, is_small, plan_chain
from ddlang.functions import native
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.search.engine import Context, Frontier
from ddlang.search.witness import LostPoint

INF = math.inf
_SHARES_OF_GAP = 6
_MOST_ROWS_LEFT_OUT = 1


def _halved(cells: Matrix, is_split: Flags, is_integer: bool) -> Matrix:
    lower, upper = cells[is_split].T
    middle = np.floor(0.5 * lower + 0.5 * upper) if is_integer else 0.5 * lower + 0.5 * upper
    halves = [cells[~is_split], np.stack([lower, middle], 1), np.stack([middle + is_integer, upper], 1)]
    joined = np.vstack(halves)
    return joined[np.argsort(joined[:, 0], kind="stable")]


def _can_split(cells: Matrix, is_integer: bool) -> Flags:
    width = cells[:, 1] - cells[:, 0]
    is_exact = np.abs(cells).max(axis=1) < 2.0**52
    return (width >= 1) & is_exact if is_integer else width > 1e-12 * np.abs(cells).max(axis=1).clip(1e-3)  # type: ignore[no-any-return]


class ChainSearch:
    """It always works on the whole box. Rows in few variables count, and the others are left out."""

    name = "chain diagram"
    stuck = None

    def __init__(self, context: Context, terms: list[Bounder], rows: list[Bounder], plan: ChainPlan) -> None:
        assert context.program.box is not None
        self._context, self._terms, self._rows, self._layers = context, terms, rows, plan.layers
        self._supports = [term.variables for term in terms + rows]
        self._is_integer = context.program.tape.nodes["integral"]
        self._most_cells = plan.most_cells
        self._grids: dict[int, Grid] = {}
        first = min(context.options.cells, plan.first_cells)
        for layer in plan.layers:
            variable = layer.axes[-1]
            cells, is_integer = context.program.box[variable][None], bool(self._is_integer[variable])
            while 2 * len(cells) <= first and _can_split(cells, is_integer).any():
                cells = _halved(cells, _can_split(cells, is_integer), is_integer)
            self._grids[variable] = Grid(cells)
        self._work = self._passes()
        self.bound, self.open_count, self.nodes = INF, 0, 0

    @classmethod
    def if_it_fits(cls, context: Context) -> ChainSearch | None:
        program = context.program
        assert program.box is not None
        count, index, box = program.tape.variable_count, program.assembly.index, program.box
        if not (np.abs(box[:count]) < 1e100).all():
            return None
        sizes = np.where(
            program.tape.nodes["integral"][:count], box[:count, 1] - box[:count, 0] + 1, INF
        ).tolist()
        groups = group_by_support(flattened(program.nodes[program.objective]))
        rows = [program.nodes[node] for node in program.reasons if node >= count]
        row_groups = [(variables_under(node), Affine.of(node)) for node in rows]
        row_groups = [row for row in row_groups if is_small([index[node] for node in row[0]], sizes)]
        supports = [[index[node] for node in support] for support, _ in groups + row_groups]
        plan = plan_chain(supports, sizes) if len(rows) - len(row_groups) <= _MOST_ROWS_LEFT_OUT else None
        if plan is None:
            return None
        terms = [bounder_of(program, part, support) for support, part in in_time(groups + row_groups)]
        return cls(context, terms[: len(groups)], terms[len(groups) :], plan)

    def advance(self, until: float, most_nodes: int) -> None:
        clock, incumbent, last = self._context.clock, self._context.incumbent, self.nodes + most_nodes
        with clock.part(self.name):
            while self.open_count and self.nodes < last and self.bound < incumbent.target and not clock.is_up:
                self.open_count = int(next(self._work, False))
                if clock.now >= until:
                    break

    def _passes(self) -> Iterator[bool]:
        """Yields after each term, so that a pass can be put aside."""
        # Progress is judged by the passes' own bound, as one that was absorbed may be far ahead of them.
        context, idle_passes, own = self._context, 0, -INF
        while idle_passes < 3:
            weights = []
            for number, term in enumerate(self._terms + self._rows):
                grids, is_row = [self._grids[v] for v in term.variables], number >= len(self._terms)
                table = vertex_weights(term, grids, len(self._supports), only_emptiness=is_row)
                native.raise_failures(context.program.functions)
                weights.append(table)
                context.clock.count(self.name, "arcs", table.size)
                yield True
            lengths, path = shortest_paths(self._layers, self._supports, weights)
            self.nodes += 1
            shortest, before = min(float(length.min()) for length in lengths.values()), own
            own = max(before, shortest if shortest > 1e-10 * NO_BOUND else -INF)
            self.bound = max(self.bound, own)
            self._try_path(path)
            if context.witness.is_on:
                context.witness.must_allow(min(self.bound, context.incumbent.cutoff), "the chain diagram")
            gap = context.incumbent.cutoff - own
            idle_passes = 0 if own - before > 0.05 * min(gap, 1 + abs(own)) else idle_passes + 1
            if not self._respend(lengths):
                return
            yield True

    def _try_path(self, path: dict[int, int]) -> None:
        program, primal = self._context.program, self._context.primal
        assert program.box is not None
        x = primal.random_point(program.box)
        for variable, label in path.items():
            x[variable] = self._grids[variable].labels[label]
        if primal.offer(x) or primal.is_due:
            primal.descend(x)

    def _respend(self, lengths: dict[int, Floats]) -> bool:
        """Drop the cells on no improving path, and halve the most promising. False if none can be."""
        incumbent, witness, has_split = self._context.incumbent, self._context.witness, False
        # Each variable answers for its part of the gap, as finer cells elsewhere raise all its paths.
        shortest = min(float(length.min()) for length in lengths.values())
        reach = _SHARES_OF_GAP * (incumbent.cutoff - shortest) / len(lengths)
        promising = (
            min(incumbent.target, shortest + reach) if shortest > 1e-10 * NO_BOUND else incumbent.target
        )
        for variable, grid in self._grids.items():
            through, is_integer = lengths[variable][grid.ends].min(axis=1), bool(self._is_integer[variable])
            is_kept = through <= max(incumbent.cutoff, 1e-10 * NO_BOUND)
            cells, through = grid.cells[is_kept], through[is_kept]
            if witness.objective < incumbent.cutoff - 1e-6 * (1 + abs(witness.objective)):
                x = witness.values[variable]
                if not (np.abs(np.clip(x, *cells.T) - x) <= 1e-7 * (1 + abs(x))).any():
                    raise LostPoint("the chain diagram's filter")
            if not len(cells):
                self.bound = INF
                return False
            self._context.clock.count(self.name, "cells dropped", len(is_kept) - len(cells))
            is_split = _can_split(cells, is_integer) & (through < promising)
            is_split[
                np.argsort(np.where(is_split, through, INF))[max(0, self._most_cells - len(cells)) :]
            ] = False
            has_split |= bool(is_split.any())
            self._grids[variable] = Grid(_halved(cells, is_split, is_integer))
        return has_split

    def absorb(self, frontier: Frontier) -> None:
        if len(frontier.bounds):
            self.bound, self.open_count = min(self.bound, float(frontier.bounds.min())), 1

    def give(self, count: int) -> Frontier:
        return Frontier.of([])

    def snapshot(self) -> Frontier:
        return Frontier.whole()._replace(bounds=np.array([self.bound]))

    def save_memory(self) -> None:
        self._most_cells = 4
