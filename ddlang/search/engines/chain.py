"""Bound a sum of loosely joined terms with one diagram, and spend its cells again on what is left."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang import prices, thresholds
from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.sums import flattened, group_by_support, variables_under
from ddlang.compiler.program import Program
from ddlang.deadline import in_time
from ddlang.diagrams.chain.layers import NO_BOUND, Grid, Penalty, shortest_paths, vertex_weights
from ddlang.diagrams.chain.plan import ChainPlan, is_small, plan_chain
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.search.core.engine import Context, Engine, Unsuited
from ddlang.search.core.primal import Hint
from ddlang.search.core.witness import LostPoint

INF = math.inf
_SHARES_OF_GAP = 6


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


def _plan(program: Program) -> tuple[list[tuple[frozenset[Node], Affine]], int, ChainPlan] | None:
    """The terms and then the rows, the number of terms, and their layers. None if no chain fits."""
    count, index, box = program.count, program.index, program.box
    if not (np.abs(box[:count]) < 1e100).all():
        return None
    sizes = np.where(program.integral[:count], box[:count, 1] - box[:count, 0] + 1, INF).tolist()
    terms = group_by_support(flattened(program.nodes[program.objective]))
    nodes = [program.nodes[node] for node in program.reasons if node >= count]
    rows = [(variables_under(node), Affine.of(node)) for node in nodes]
    rows = [row for row in rows if is_small([index[node] for node in row[0]], sizes)]
    supports = [[index[node] for node in support] for support, _ in terms + rows]
    # Leaving a row out costs nothing while it is loose. Among many, some row surely binds.
    is_promising = len(nodes) - len(rows) <= max(1, sum(len(support) > 1 for support, _ in terms))
    plan = plan_chain(supports, sizes) if is_promising else None
    return plan and (terms + rows, len(terms), plan)


class ChainSearch(Engine):
    """It always works on the whole box. Rows in few variables count, and the others are left out."""

    name = "chain diagram"
    nodes_to_show = 2

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.relaxations == "all" and context.program.count > 2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if (found := _plan(context.program)) is None:
            raise Unsuited
        parts, self._term_count, plan = found
        self._terms = [context.program.bounder_of(part, support) for support, part in in_time(parts)]
        monotonicity.tighten_cells(self._terms, context.options, context.clock)
        self._layers = plan.layers
        self._supports = [term.variables for term in self._terms]
        self._is_integer = context.program.integral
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

    @property
    def plan(self) -> str:
        most = max(len(layer.axes) for layer in self._layers)
        return f"{count(self._term_count, 'term')}, with up to {most} variables in play"

    def step(self, most_nodes: int) -> None:
        self._is_open = next(self._work, False)

    def reopen(self) -> None:
        self._work, self._is_open = self._passes(), True

    def _passes(self) -> Iterator[bool]:
        """Yields after each term, so that a pass can be put aside."""
        # Progress is judged by the passes' own bound, as one that was absorbed may be far ahead of them.
        context, idle_passes, own = self.context, 0, -INF
        while idle_passes < 3:
            weights, penalties = [], [None] * self._term_count + self._penalties()
            for term, penalty in zip(self._terms, penalties, strict=True):
                grids = [self._grids[v] for v in term.variables]
                table = vertex_weights(term, grids, len(self._supports), penalty=penalty)
                native.raise_failures(context.program.functions)
                weights.append(table)
                context.clock.count("arcs", table.size)
                each = 5 * term.sweep_work + 15 * prices.NUMBER * 2 ** len(grids)
                context.clock.charge(8 * prices.CALL + table.size * each)
                yield True
            lengths, path = shortest_paths(self._layers, self._supports, weights)
            self.nodes += 1
            arcs = [math.prod(len(self._grids[v].labels) for v in layer.axes) for layer in self._layers]
            context.clock.charge(8 * prices.CALL * len(arcs) + 5 * prices.NUMBER * sum(arcs))
            shortest, before = min(float(length.min()) for length in lengths.values()), own
            own = max(before, shortest if shortest > 1e-10 * NO_BOUND else -INF)
            self._bound = max(self.bound, own)
            self._try_path(path)
            if context.witness.is_on:
                context.witness.must_allow(min(self.bound, context.incumbent.cutoff), "the chain diagram")
            gap = context.incumbent.cutoff - own
            idle_passes = 0 if own - before > 0.05 * min(gap, 1 + abs(own)) else idle_passes + 1
            if not self._respend(lengths):
                return
            yield True

    def _penalties(self) -> list[Penalty]:
        """For each row, from the multipliers that make the best point stationary. Any would be valid."""
        program, point = self.context.program, self.context.incumbent.point
        rows = np.array([program.index[term.term] for term in self._terms[self._term_count :]], np.int32)
        if point is None or not 0 < len(rows) * program.count <= thresholds.MOST_DENSE_ENTRIES / 10:
            return [Penalty()] * len(rows)
        values = program.bounder.values_at(x := point[program.free])
        is_at = np.abs(program.limits - values[:, None]) <= 1e-6 * (program.units + np.abs(values))[:, None]
        is_tight, is_free = is_at[rows].any(axis=1), ~(is_at.any(axis=1) | program.integral)[: program.count]
        slopes = program.bounder.gradients_at(x, np.append(rows[is_tight], np.int32(program.objective)))[
            :, is_free
        ]
        found = np.zeros(len(rows))
        if np.isfinite(slopes).all():
            found[is_tight] = np.linalg.lstsq(slopes[:-1].T, -slopes[-1], rcond=1e-9)[0]
        return [
            Penalty(price, program.limits[row, int(price > 0)]) if is_at[row, int(price > 0)] else Penalty()
            for row, price in zip(rows.tolist(), found.tolist(), strict=True)
        ]

    def _try_path(self, path: dict[int, int]) -> None:
        program, primal = self.context.program, self.context.primal
        x = primal.random_point(program.box)
        for variable, label in path.items():
            x[variable] = self._grids[variable].labels[label]
        primal.follow(Hint(x=x))

    def _respend(self, lengths: dict[int, Floats]) -> bool:
        """Drop the cells on no improving path, and halve the most promising. False if none can be."""
        incumbent, witness, has_split = self.context.incumbent, self.context.witness, False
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
                self._bound = INF
                return False
            self.context.clock.count("cells dropped", len(is_kept) - len(cells))
            is_split = _can_split(cells, is_integer) & (through < promising)
            is_split[
                np.argsort(np.where(is_split, through, INF))[max(0, self._most_cells - len(cells)) :]
            ] = False
            has_split |= bool(is_split.any())
            self._grids[variable] = Grid(_halved(cells, is_split, is_integer))
        return has_split

    def save_memory(self) -> None:
        self._most_cells = 4
