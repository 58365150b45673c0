"""Branch and bound with a diagram over blocks: price the rows, drop and refine cells, and split a block."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ddlang import prices, thresholds
from ddlang.compiler.analysis.blocks import find_blocks
from ddlang.compiler.ir.sums import flattened
from ddlang.diagrams.blocks.layers import Arcs, Layers
from ddlang.diagrams.blocks.pricing import find_prices, make_pricing
from ddlang.functions import native
from ddlang.numerics.jit import Flags, Floats, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY, WHOLE_LIMIT
from ddlang.search.core.engine import Context, Engine, Frontier, Unsuited
from ddlang.search.core.primal import Hint

_MOST_ROUNDS = 40


@dataclass(slots=True)
class _Subproblem:
    """The cells of `arcs` on one side of a split, if there is one. Without arcs, it is just its box."""

    bound: float
    box: Matrix
    arcs: Arcs | None = None
    prices: Floats | None = None
    split: tuple[int, int, float, float] | None = None


class _Priced(NamedTuple):
    bound: float
    #: For each arc: how much longer it is than its block's shortest, and how far its planes may be off.
    extra: Floats
    errors: Floats
    cuts: int


class BlockSearch(Engine):
    name = "block diagram"
    nodes_to_show = 30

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
        self._rows = [rows[k] for k in found.coupling]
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
        is_watched = self._holds_witness(one)
        arcs = layers.whole(one.box, clock) if one.arcs is None else one.arcs
        arcs = arcs if one.split is None else layers.narrowed(arcs, *one.split, clock)
        self._pricing.prices[:] = np.eye(len(self._scales))[0] if one.prices is None else one.prices
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            priced = self._priced(arcs, one.bound)
            one.bound = max(one.bound, priced.bound)
            through = np.maximum(priced.bound + priced.extra, one.bound)
            is_kept = through < min(incumbent.target, INF)
            self._set_aside(float(through[~is_kept].min(initial=INF)))
            if is_watched:
                is_watched = self._follow_witness(arcs, through, is_kept)
            if one.bound >= incumbent.target:
                self.nodes += 1
                return
            is_coarse = self._coarse(arcs, priced) & is_kept
            if not (rounds_left and is_coarse.any()) or len(is_kept) > thresholds.MOST_ARCS:
                break
            clock.count("cells dropped", int((~is_kept).sum()))
            arcs = layers.refined(arcs.chosen(is_kept), is_coarse[is_kept], clock)
            yield
        self.nodes += 1
        self._branch(one, arcs, priced, is_kept)

    def _priced(self, arcs: Arcs, known: float) -> _Priced:
        context, pricing, lengths = self.context, self._pricing, np.zeros(len(arcs.blocks))
        if np.count_nonzero(np.diff(arcs.blocks, prepend=-1)) < self._layers.count:
            return _Priced(INF, lengths, lengths, 0)
        ceiling = math.nextafter(context.program.box[context.program.objective, 1], INF)
        pricing.reaches[:] = 0.1 * np.abs(pricing.prices) + 1e-3 * self._scales
        goal, tolerance = min(ceiling, context.incumbent.target), 0.1 * self._tolerance(known)
        bound, cuts = find_prices(arcs, self._layers.sides, pricing, lengths, goal, tolerance)
        passes = (cuts + 20) * (arcs.tilts.size + cuts * len(pricing.prices) ** 2)
        context.clock.charge(5 * prices.CALL + prices.FLOP * 2 * passes)
        if not cuts:
            return _Priced(bound, np.zeros(len(lengths)), lengths, 0)
        is_priced = pricing.prices != 0
        errors = np.diff(arcs.heights[:, is_priced])[:, :, 0] @ np.abs(pricing.prices[is_priced])
        errors += 2 * arcs.is_partial * np.abs(pricing.prices @ arcs.tilts).sum(axis=1)
        extra = (lengths - pricing.shortest[arcs.blocks]) * (1 - 4 * EPSILON)
        return _Priced(INF if bound >= ceiling else bound, extra, errors, cuts)

    def _tolerance(self, bound: float) -> float:
        """How much of a bound may be lost to cells that are too coarse."""
        incumbent = self.context.incumbent
        if bound == -INF:
            return 0.0
        allowed = incumbent.allowed_gap(bound)
        left = min(incumbent.target - bound, 0.05 * abs(bound) + allowed)
        return max(thresholds.SHARE_OF_GAP_ALLOWED * allowed, thresholds.SHARE_OF_GAP_LEFT * left)

    def _coarse(self, arcs: Arcs, priced: _Priced) -> Flags:
        """The cells that may be shorter than their block's true least length by more than its share."""
        can_split = self._layers.can_split(arcs).any(axis=1)
        if not priced.cuts:
            is_used = np.isfinite(self._layers.sides[:, ::-1])
            is_used[0] = True, False
            return can_split & (np.isinf(arcs.heights) & is_used).any(axis=(1, 2))
        starts = np.flatnonzero(np.diff(arcs.blocks, prepend=-1))
        losses, tolerance = (
            np.minimum.reduceat(priced.extra + priced.errors, starts),
            self._tolerance(priced.bound),
        )
        is_coarse = priced.extra < losses[arcs.blocks] - 0.5 * tolerance / len(losses)
        return can_split & is_coarse & (losses.sum() > tolerance)

    def _branch(self, one: _Subproblem, arcs: Arcs, priced: _Priced, is_kept: Flags) -> None:
        layers, kept = self._layers, arcs.chosen(is_kept)
        box, pricing = layers.hull(kept), self._pricing
        ranges = box[layers.variables] * (layers.variables >= 0)[:, :, None]
        widths = (ranges[:, :, 1] - ranges[:, :, 0]) / (
            np.diff(self.context.program.box[layers.variables])[:, :, 0] + TINY
        )
        can_split = ranges[:, :, 1] - ranges[:, :, 0] > 1e-11 * np.abs(ranges).max(axis=2).clip(1e-6)
        scores, x = 1e-300 * widths, ranges.mean(axis=2)
        weights = pricing.lp.multipliers[: priced.cuts]
        if weights.sum() > 0:
            x, scores = self._mixed(
                arcs, priced, np.flatnonzero(weights), weights[weights > 0] / weights.sum(), scores
            )
            self._look_for_points(x, box)
        self.context.clock.charge(12 * prices.CALL + 20 * prices.NUMBER * len(is_kept))
        if (
            one.bound >= self.context.incumbent.target
            or not can_split.any()
            or (not priced.cuts and self.nodes > 100)
        ):
            if one.bound < self.context.incumbent.target and (
                self.stuck is None or one.bound < self.stuck[0]
            ):
                self.stuck = one.bound, box
            return self._set_aside(one.bound)
        block, axis = map(int, np.unravel_index(np.argmax(np.where(can_split, scores, -1.0)), scores.shape))
        lower, upper = ranges[block, axis].tolist()
        is_integer = bool(layers.is_integer[block, axis])
        below = min(max(x[block, axis], 0.9 * lower + 0.1 * upper), 0.1 * lower + 0.9 * upper)
        below = min(math.floor(x[block, axis]), upper - 1) if is_integer else below
        size = sum(column.nbytes for column in kept)
        for side in (lower, below), (below + is_integer, upper):
            child = _Subproblem(one.bound, box.copy(), kept, pricing.prices.copy(), (block, axis, *side))
            child.box[layers.variables[block, axis]] = side
            if len(self._heap) * size > self._roomy:
                self._stack.append(child)
            else:
                heapq.heappush(self._heap, (child.bound, -next(self._order), child))

    def _mixed(
        self, arcs: Arcs, priced: _Priced, cuts: Any, weights: Floats, scores: Matrix
    ) -> tuple[Matrix, Matrix]:
        """The mixture of paths that meets the rows, and for each variable how much it owes to mixing."""
        pricing = self._pricing
        picked = arcs.chosen(pricing.picks[cuts])
        ways = np.where(np.einsum("kr,kbrd->kbd", pricing.trials[cuts], picked.tilts) > 0, -1.0, 1.0)
        points = np.where(ways < 0, picked.cells[:, :, 0], picked.cells[:, :, 1])
        sums = np.nan_to_num(picked.heights, posinf=0, neginf=0).mean(axis=3) + np.einsum(
            "kbd,kbrd->kbr", ways, picked.tilts
        )
        x = np.tensordot(weights, points, 1).clip(points.min(axis=0), points.max(axis=0))
        spread = weights @ (np.abs(sums - np.tensordot(weights, sums, 1)) @ np.abs(pricing.prices))
        is_inside = ((arcs.cells[:, 0] <= x[arcs.blocks]) & (x[arcs.blocks] <= arcs.cells[:, 1])).all(axis=1)
        starts = np.flatnonzero(np.diff(arcs.blocks, prepend=-1))
        extra = np.minimum.reduceat(np.where(is_inside, priced.extra, INF), starts)
        gap = self._tolerance(priced.bound) / thresholds.SHARE_OF_GAP_LEFT + TINY
        moves = np.tensordot(weights, np.abs(points - x), 1)
        moves /= np.diff(self.context.program.box[self._layers.variables])[:, :, 0] + TINY
        moves *= np.where(self._layers.is_integer, 100, 1)
        moves /= moves.max(axis=1, keepdims=True) + TINY
        return x, scores + (spread * (0.02 + np.minimum(extra / gap, 1.0)) + 1e-200)[:, None] * moves

    def _look_for_points(self, mixed: Matrix, box: Matrix) -> None:
        program, incumbent, is_real = (
            self.context.program,
            self.context.incumbent,
            self._layers.variables >= 0,
        )
        x = np.empty(program.count)
        x[self._layers.variables[is_real]] = mixed[is_real]
        whole = np.where(program.integral[: program.count], np.rint(x), x)
        is_whole, values = bool(np.abs(whole - x).max() < 1e-6), program.bounder.values_at(whole)
        misses = values[self._rows] - values[self._rows].clip(*self._layers.sides[1:].T)
        # Polishing mends what the planes' errors leave, at about the price of each row.
        if (
            is_whole
            and values[program.objective] + np.abs(misses * self._pricing.prices[1:]).sum() < incumbent.wanted
        ):
            self.context.clock.count("better", incumbent.offer(program.full_point(whole)))
        else:
            self.context.primal.follow(Hint("search", x, box, is_whole))

    def _holds_witness(self, one: _Subproblem) -> bool:
        return self.context.witness.is_inside(one.box, self.context.incumbent.cutoff) and (
            one.arcs is None
            or bool(
                self._around_witness(one.arcs, 0.0).sum()
                and len(np.unique(one.arcs.blocks[self._around_witness(one.arcs, 0.0)])) == self._layers.count
            )
        )

    def _around_witness(self, arcs: Arcs, slack: float) -> Flags:
        variables = self._layers.variables[arcs.blocks]
        x = np.where(variables < 0, 0.0, self.context.witness.values[variables])
        return (np.abs(x.clip(arcs.cells[:, 0], arcs.cells[:, 1]) - x) <= slack * (1 + np.abs(x))).all(axis=1)  # type: ignore[no-any-return]

    def _follow_witness(self, arcs: Arcs, through: Floats, is_kept: Flags) -> bool:
        """Check the bound on each cell around the known point, and say whether all of them are kept."""
        is_around, least = self._around_witness(arcs, 1e-7), np.full(self._layers.count, INF)
        np.minimum.at(least, arcs.blocks[is_around], through[is_around])
        self.context.witness.must_allow(float(least.max()), "the block diagram")
        return bool(is_kept[is_around].all())

    def absorb(self, frontier: Frontier) -> None:
        boxes = frontier.boxes(self.context.program.box[: self.context.program.count])
        for bound, box in zip(frontier.bounds.tolist(), boxes, strict=True):
            if (box[:, 0] <= box[:, 1]).all():
                heapq.heappush(self._heap, (bound, -next(self._order), _Subproblem(bound, box)))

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
