"""Branch and bound with a diagram over blocks: price the rows, drop and refine cells, and split a block."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddlang import prices, thresholds
from ddlang.compiler.analysis.blocks import find_blocks
from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.ir.sums import flattened
from ddlang.diagrams.blocks.layers import Arcs, Layers
from ddlang.diagrams.blocks.mixture import Mixture
from ddlang.diagrams.blocks.pricing import make_pricing
from ddlang.diagrams.blocks.restricted import MOST_LAYERS, arcs_near_best_path
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.search.core.engine import Context, Engine, Frontier, Unsuited
from ddlang.search.core.points import bound_at_point
from ddlang.search.core.primal import Hint

_MOST_ROUNDS = 40


@dataclass(slots=True)
class _Subproblem:
    """The cells of `arcs` on one side of a split, if there is one. Without arcs, it is just its box."""

    bound: float
    box: Matrix
    arcs: Arcs | None = None
    prices: Floats | None = None
    split: tuple[list[int], int, float, float] | None = None


class BlockSearch(Engine):
    name = "block diagram"

    @staticmethod
    def applies(context: Context) -> bool:
        is_bounded = (np.abs(context.program.box[: context.program.count]) < WHOLE_LIMIT).all()
        return context.options.relaxations == "all" and bool(is_bounded)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        program = context.program
        rows = [
            k for k in np.flatnonzero(np.isfinite(program.limits).any(axis=1)).tolist() if k >= program.count
        ]
        sums = [flattened(program.nodes[node]) for node in (program.objective, *rows)]
        if (found := find_blocks(program.nodes[: program.count], sums[0], sums[1:])) is None:
            raise Unsuited
        self._layers = Layers(program, rows, sums, found)
        monotonicity.tighten_cells(self._layers.bounders, context.options, context.clock)
        self._rows = [rows[k] for k in found.coupling]
        self._next_restriction = 1
        self._cells_a_round = thresholds.CELLS_A_ROUND * (10 + self._layers.count)
        self.nodes_to_show = 30 * (len(found.members) >= thresholds.BLOCKS_FOR_A_ROW * len(self._rows))
        self._is_sorting = not context.witness.is_on
        self._most_copies = max(map(len, self._layers.copies))
        self._pricing = make_pricing(1 + len(self._rows), self._layers.count)
        spans = np.diff(program.box[[program.objective, *self._rows]]).ravel()
        #: The prices at which each row would weigh as much as the objective.
        self._scales = np.nan_to_num(spans[0] / spans, nan=1.0, posinf=1.0).clip(1e-12, 1e12)
        self._heap: list[tuple[float, int, _Subproblem]] = []
        self._stack: list[_Subproblem] = []
        self._order, self._roomy = itertools.count(), thresholds.ROOMY_BYTES
        #: No point of a cell that was dropped or could not be split is below it.
        self._aside = INF
        self._work: Iterator[None] = iter(())
        self._in_hand: _Subproblem | None = None

    @property
    def plan(self) -> str:
        return f"{self._layers.count} blocks, tied by {count(len(self._rows), 'row')}"

    def _open(self) -> list[_Subproblem]:
        return [*filter(None, [self._in_hand]), *self._stack, *(entry[2] for entry in self._heap)]

    @property
    def open_count(self) -> int:
        return len(self._heap) + len(self._stack) + (self._in_hand is not None)

    @property
    def bound(self) -> float:
        held = [one.bound for one in (self._in_hand, *self._stack) if one]
        return min([self._aside, self._heap[0][0] if self._heap else INF, *held])

    def step(self, most_nodes: int) -> None:
        if self._in_hand is None:
            self._in_hand = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            self._work = self._rounds(self._in_hand)
        if next(self._work, True):
            self._in_hand = None
        native.raise_failures(self.context.program.functions)

    def _set_aside(self, bound: float) -> None:
        self._aside = min(self._aside, bound if bound <= self.context.incumbent.cutoff else INF)

    def _rounds(self, one: _Subproblem) -> Iterator[None]:
        """It yields after each round of pricing, so that a long one can be put aside."""
        layers, clock, incumbent = self._layers, self.context.clock, self.context.incumbent
        if one.bound >= incumbent.target:
            return self._set_aside(one.bound)
        arcs = layers.whole(one.box, clock) if one.arcs is None else one.arcs
        arcs = arcs if one.split is None else layers.narrowed(arcs, *one.split, clock)
        self._pricing.prices[:] = np.eye(len(self._scales))[0] if one.prices is None else one.prices
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            before, mixture = self._pricing.prices.copy(), self._mixture(arcs, one.bound)
            one.bound = max(one.bound, mixture.bound)
            through = np.maximum(mixture.bound + mixture.extra, one.bound)
            self._check_witness(arcs, through)
            is_kept = through < incumbent.target
            self._set_aside(float(through[~is_kept].min(initial=INF)))
            clock.count("cells dropped", int((~is_kept).sum()))
            if one.bound >= incumbent.target:
                self.nodes += 1
                return
            is_moving = one.arcs is None and not np.allclose(mixture.prices, before, 0.02, 0.0)
            humps = 0.0 if one.arcs is None else float(mixture.humps.sum())
            is_coarse = mixture.coarse(self._tolerance(one.bound, humps), is_moving) & is_kept
            if not (rounds_left and is_coarse.any()) or len(is_kept) > thresholds.MOST_ARCS:
                break
            # A round stays short, so that the other engines get their turns.
            order = np.argsort(np.where(is_coarse, mixture.extra, INF), kind="stable")
            is_coarse[order[self._cells_a_round :]] = False
            arcs = layers.refined(arcs.chosen(is_kept), is_coarse[is_kept], mixture.worths, clock)
            yield
        self.nodes += 1
        self._branch(one, arcs.chosen(is_kept), mixture)
        if mixture.x is not None and self._rows and self.nodes >= self._next_restriction:
            self._next_restriction = 4 * self.nodes
            self._restrict(arcs, mixture, one.box)

    def _restrict(self, arcs: Arcs, mixture: Mixture, box: Matrix) -> None:
        """Price and refine only the cells around the best path of a restricted diagram, for a point."""
        layers, clock, bound = self._layers, self.context.clock, mixture.bound
        gap = self.context.incumbent.cutoff - bound
        if gap <= self.context.incumbent.allowed_gap(bound) or not np.isfinite(arcs.heights).all():
            return
        limit = min(gap, float(mixture.humps.sum()), 0.01 * abs(bound))
        for _ in range(3):
            is_coarse = (
                (mixture.extra < 0.3 * limit)
                & (arcs.errors(mixture.worths) > 0.02 * limit)
                & layers.can_split(arcs).any(axis=1)
            )
            if not 0 < is_coarse.sum() < 20 * layers.count:
                break
            arcs, worths = layers.refined(arcs, is_coarse, mixture.worths, clock), mixture.worths
            mixture = self._mixture(arcs, bound)
            mixture.worths = worths
            if mixture.x is None:
                return
        losses = mixture.extra + 0.5 * arcs.errors(mixture.worths)
        arcs = arcs.chosen(
            arcs_near_best_path(arcs, losses, mixture.prices, mixture.worths, layers.sides, limit)
        )
        clock.charge(prices.DIAGRAM * min(layers.count, MOST_LAYERS) / 4)
        for _ in range(_MOST_ROUNDS):
            mixture = self._mixture(arcs, bound)
            if mixture.x is None or mixture.bound >= self.context.incumbent.target:
                return
            if not (is_coarse := mixture.coarse(self._tolerance(bound), False)).any():
                return self._look_for_points(layers.on_tape(mixture.x).ravel(), box)
            # Cells that all stay coarse would multiply by four in each round.
            if is_coarse.sum() > self._cells_a_round:
                return
            arcs = layers.refined(arcs, is_coarse, mixture.worths, clock)

    def _mixture(self, arcs: Arcs, known: float) -> Mixture:
        context, pricing = self.context, self._pricing
        ceiling = math.nextafter(context.program.box[context.program.objective, 1], INF)
        pricing.reaches[:] = 0.1 * np.abs(pricing.prices) + 1e-3 * self._scales
        goal = min(ceiling, context.incumbent.target)
        mixture = Mixture(self._layers, arcs, pricing, goal, 0.1 * self._tolerance(known))
        context.clock.charge(mixture.work)
        mixture.bound = INF if mixture.bound >= ceiling else mixture.bound
        return mixture

    def _tolerance(self, bound: float, humps: float = 0.0) -> float:
        """How much of a bound may be lost to cells that are too coarse."""
        incumbent = self.context.incumbent
        if bound == -INF:
            return 0.0
        allowed = incumbent.allowed_gap(bound)
        left = min(incumbent.target - bound, 0.01 * abs(bound) + allowed, humps / max(1, self._most_copies))
        return max(thresholds.SHARE_OF_GAP_ALLOWED * allowed, thresholds.SHARE_OF_GAP_LEFT * left)

    def _branch(self, one: _Subproblem, arcs: Arcs, mixture: Mixture) -> None:
        layers, target = self._layers, self.context.incumbent.target
        ranges = layers.hull(arcs)
        box, widths = layers.on_tape(ranges), ranges[:, :, 1] - ranges[:, :, 0]
        can_split = widths > 1e-11 * np.abs(ranges).max(axis=2).clip(1e-6)
        if mixture.x is None or not can_split.any():
            one.bound = one.bound if can_split.any() else max(one.bound, bound_at_point(self.context, box))
            if one.bound < (self.stuck[0] if self.stuck else self.context.incumbent.target):
                self.stuck = one.bound, box
            return self._set_aside(one.bound)
        self.context.clock.charge(8 * prices.CALL + 10 * prices.NUMBER * arcs.tilts.size)
        self._look_for_points(layers.on_tape(mixture.x).ravel(), box)
        blame = mixture.blame(min(target - one.bound, abs(one.bound))) + 1e-300 * widths / layers.root_widths
        block, axis = map(int, np.unravel_index(np.argmax(np.where(can_split, blame, -1.0)), blame.shape))
        x, share = mixture.parting(block, axis)
        copies = layers.copies[block] if self._is_sorting and axis == layers.sorted_axes[block] else [block]
        # Copies are kept in falling order. Of those that the split can still part, it falls after that share.
        parted = [k for k in copies if ranges[k, axis, 0] < x < ranges[k, axis, 1]] or [block]
        place = copies.index(parted[min(int(share * len(parted)), len(parted) - 1)])
        lower, upper = ranges[copies[place], axis].tolist()
        if is_integer := bool(layers.is_integer[block, axis]):
            below = min(max(math.floor(x), lower), upper - 1)
        else:
            below = min(max(x, 0.9 * lower + 0.1 * upper), 0.1 * lower + 0.9 * upper)
        above = below + is_integer
        for split in (copies[place:], axis, -INF, below), (copies[: place + 1], axis, above, INF):
            blocks, side = split[0], split[2:]
            child = _Subproblem(one.bound, box.copy(), arcs, mixture.prices.copy(), split)
            columns = layers.variables[blocks, axis]
            child.box[columns] = box[columns].clip(*side)
            if len(self._heap) * sum(column.nbytes for column in arcs) >= self._roomy:
                self._stack.append(child)
            else:
                heapq.heappush(self._heap, (child.bound, -next(self._order), child))

    def _look_for_points(self, x: Floats, box: Matrix) -> None:
        """Polishing mends what the planes' errors leave of a miss, at about the price of its row."""
        program, sides = self.context.program, self._layers.sides[1:]
        whole = np.where(program.integral[: program.count], np.rint(x), x)
        is_whole, values = bool(np.abs(whole - x).max() < 1e-6), program.bounder.values_at(whole)
        misses = np.abs(values[self._rows] - values[self._rows].clip(*sides.T))
        can_mend = is_whole and misses.any() and not program.integral[: program.count].all()
        if (
            can_mend
            and values[program.objective] + misses @ np.abs(self._pricing.prices[1:])
            < self.context.primal.wanted
        ):
            self.context.primal.submit(program.full_point(whole), float(values[program.objective]))
        elif not (is_whole and self.context.primal.offer(whole)):
            self.context.primal.follow(Hint("search", x, box, is_whole))

    def _check_witness(self, arcs: Arcs, through: Floats) -> None:
        witness, layers = self.context.witness, self._layers
        if (
            witness.is_on
            and len(np.unique(arcs.blocks[layers.holds(arcs, witness.values, 0.0)])) == layers.count
        ):
            is_around, least = layers.holds(arcs, witness.values, 1e-7), np.full(layers.count, INF)
            np.minimum.at(least, arcs.blocks[is_around], through[is_around])
            witness.must_allow(float(least.max()), "the block diagram")

    def absorb(self, frontier: Frontier) -> None:
        boxes = frontier.boxes(self.context.program.box[: self.context.program.count])
        for bound, box in zip(frontier.bounds.tolist(), boxes, strict=True):
            if (box[:, 0] <= box[:, 1]).all():
                heapq.heappush(self._heap, (bound, -next(self._order), _Subproblem(bound, box)))

    def reopen(self) -> None:
        aside, self._aside = self.snapshot(), INF
        self.absorb(aside)

    def give(self, count: int) -> Frontier:
        self._heap.sort()
        given = self._heap[1 : 2 * count : 2]
        del self._heap[1 : 2 * count : 2]
        return Frontier.of_boxes([entry[0] for entry in given], [entry[2].box for entry in given])

    def snapshot(self) -> Frontier:
        held, root = self._open(), self.context.program.box[: self.context.program.count]
        held += [_Subproblem(self._aside, root)] if self._aside < INF else []
        return Frontier.of_boxes([one.bound for one in held], [one.box for one in held])

    def save_memory(self) -> None:
        self._roomy = 0
