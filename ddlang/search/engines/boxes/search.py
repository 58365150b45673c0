"""Spatial branch and bound in a few free variables. A kernel does the work, and this feeds it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ddlang.compiler.analysis import growth_orders
from ddlang.compiler.analysis.linear_parameters import LinearParameters
from ddlang.compiler.analysis.squares import squares_under
from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.bounders.monotonicity import MonotoneTerms
from ddlang.compiler.bounders.reindexing import no_terms
from ddlang.compiler.presolve.rebuild import INFERENCE_ROUNDS
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.tiny_lp import make_tiny_lp
from ddlang.search.core.engine import Context, Engine, Frontier
from ddlang.search.core.points import bound_at_point
from ddlang.search.core.primal import Hint
from ddlang.search.core.witness import LostPoint
from ddlang.search.engines.boxes.bound import BoxModel
from ddlang.search.engines.boxes.directions import DOMINANCE, REPEATS, TERMS, make_directions
from ddlang.search.engines.boxes.ends import Ends
from ddlang.search.engines.boxes.kernel import (
    BOUND,
    EXTRA_COLUMNS,
    RANK,
    SAMPLE,
    SPLIT,
    STATE,
    UNBOUNDED_YET,
    BoxStore,
    search_boxes,
)
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import Technique, in_use

INF = math.inf
#: The kernel pauses this often to look at the time limit. The search is the same wherever it pauses.
_SECONDS_PER_CALL = 0.02
_SWEEPS_OF_A_TEST = 4
#: A search that ends sooner does not pay for re-indexing its terms.
_BOXES_BEFORE_MONOTONICITY = 16
#: Ranges for linear parameters are sought after this many boxes, and again after each such factor more.
_BOXES_BEFORE_PARAMETERS, _GROWTH_BETWEEN_TRIES = 200, 5
#: A try may cost this share of the boxes so far, and this much work besides.
_SHARE_FOR_PARAMETERS, _WORK_FOR_PARAMETERS = 0.5, 0.02
#: Orders of growth are tried after this much work without a bound, and then as seldom as linear parameters.
_WORK_BEFORE_ORDERS = 0.15
#: Directions from slopes take a second bound of the box, which a shorter search does not win back.
_WORK_BEFORE_SLOPES = 0.4


class SumsOfSquares(Technique):
    name = "sums of squares"


class SecondOrder(Technique):
    name = "second order"


class BoxSearch(Engine):
    name = "box search"
    is_quick = True

    @staticmethod
    def applies(context: Context) -> bool:
        program = context.program
        is_small = (
            program.count <= thresholds.MOST_BOX_VARIABLES and program.split_count <= thresholds.FEW_VARIABLES
        )
        return program.count == 0 or (context.options.relaxations != "diagrams" and is_small)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        program = context.program
        self._count = program.count
        self.least_share = 1.0 if program.split_count <= thresholds.TINY_MODEL else 0.3
        self._box_work = program.bounder.sweep_work * (8 + 0.3 * program.count) + 100 * prices.NODE
        count, limits = self._count, program.limits.copy()
        self._root = program.box[:count].copy()
        limits[:count] = self._root
        if (loose := program.bounder.box_over(self._root)) is None:
            loose = program.bounder.box({})
        has_limit = (loose[:, 0] < limits[:, 0]) | (loose[:, 1] > limits[:, 1])
        is_used = in_use(
            [SumsOfSquares, SecondOrder, LinearParameters, Ends], context.options.disable, self._root
        )
        squares = squares_under(
            program.bounder, program.objective, program.box if SumsOfSquares in is_used else None
        )
        if len(squares.nodes) > count and not program.integral[:count].any():
            self.full_share = thresholds.SHARE_IN_A_FIT
        has_limit[:count] = has_limit[program.objective] = has_limit[squares.total] = False
        rows = 2 * int(has_limit.sum())
        self._ceiling = float(limits[program.objective, 1])
        self._space = program.bounder.space_with_forms
        sides = np.where(limits != 0, np.abs(limits), INF).min(axis=1)
        units = np.clip(sides, 1e-6 * program.units, program.units)
        self._model = BoxModel(
            limits, np.flatnonzero(has_limit).astype(np.int32), program.objective, units,
            make_tiny_lp(rows, count), np.zeros(rows, np.int32), np.zeros(rows),
            np.zeros(count), np.zeros(count), squares,
            np.zeros((count + 1,) * 2 if SecondOrder in is_used else (0, 0)),
        )  # fmt: skip
        width = 2 * count + EXTRA_COLUMNS
        root_widths = self._root[:, 1] - self._root[:, 0]
        self._store = BoxStore(
            np.zeros((0, width)), np.zeros(0, np.int32), np.zeros(1, STATE), root_widths, np.zeros(width),
            np.zeros(count), np.repeat([INF, -INF], count), np.zeros(width),
        )  # fmt: skip
        self._state = self._store.states[0]
        self._state["aside_bound"], self._state["tolerance"] = INF, 1e-7
        self._state["roomy"] = thresholds.ROOMY_BYTES // (8 * width)
        self._budget = self._boxes_per_call = 16
        self._first = self._rejections = self._quiet_until = 0
        self._next_descent = thresholds.BOXES_BEFORE_DESCENT
        self._next_parameters = _BOXES_BEFORE_PARAMETERS if LinearParameters in is_used else INF
        self._next_orders = INF if growth_orders.NAME in context.options.disable else _WORK_BEFORE_ORDERS
        self._began, self._has_dived = context.clock.work, False
        self._ends = Ends(context) if Ends in is_used else None
        self._terms: MonotoneTerms | None = None
        self._directions = make_directions(program.tape, no_terms(), program.box, False)

    @property
    def open_count(self) -> int:
        return int(self._state["size"])

    @property
    def bound(self) -> float:
        store, size = self._store, self.open_count
        self._has_dived |= size > self._state["roomy"] or (size > 0 and store.boxes[store.heap[0], RANK] < 0)
        candidates = store.heap[: size if self._has_dived else min(size, 1)]
        return float(min(store.boxes[candidates, BOUND].min(initial=INF), self._state["aside_bound"]))

    @property
    def plan(self) -> str:
        squares = len(self._model.squares.nodes)
        return (
            f"splits {count(self.context.program.split_count, 'variable')}"
            + f", and bounds {squares} squares as a whole" * (squares > 0)
        )

    def step(self, most_nodes: int) -> None:
        context, clock, program = self.context, self.context.clock, self.context.program
        if not self.is_mid_step:
            self._prepare()
            self._first = self.nodes
        was_held, began, before = self._holds_witness(0.0), clock.now, self.nodes
        pause, last = before + self._boxes_per_call, min(self._first + self._budget, before + most_nodes)
        is_free = search_boxes(
            program.tape, self._space, self._model, self._directions, self._store, pause, last
        )
        native.raise_failures(program.functions)
        self.nodes = int(self._state["nodes"])
        rate = max(self.nodes - before, 1) / max(clock.now - began, 1e-6)
        self._boxes_per_call = max(1, min(4 * self._boxes_per_call, int(rate * _SECONDS_PER_CALL)))
        has_more = is_free and self.open_count > 0 and not self._state["has_candidate"]
        self.is_mid_step = has_more and pause <= self.nodes < last
        if not self.is_mid_step:
            done = self.nodes - self._first
            clock.charge(2 * prices.CALL + self._box_work * done)
            each = self._box_work + self._settle_directions() / max(done, 1)
            self._budget = max(1, min(4 * self._budget, int(thresholds.SHORTEST_TURN / each)))
            self._look_for_points()
        if not is_free:
            self._settle(self._store.stuck)
        if self._ends is not None and not self.is_mid_step and self.bound == -INF:
            self._cut_off_ends(self._ends)
        if (
            was_held
            and not self._holds_witness(1e-7)
            and context.witness.objective <= context.incumbent.cutoff
        ):
            raise LostPoint(f"the box search, within its first {self.nodes} boxes")

    def _cut_off_ends(self, ends: Ends) -> None:
        """Start again from what is left, within the hull of what it holds: that may be one worker's share."""
        if (parts := ends.advance(not self.open_count)) is None:
            return
        rows, count = self._all_rows(), self._count
        hull = np.stack([rows[:, :count].min(axis=0), rows[:, count:RANK].max(axis=0)], axis=1)
        self._ends = None
        self._restart(Frontier.of_boxes(parts.bounds, parts.boxes(hull)))

    def _prepare(self) -> None:
        incumbent, state = self.context.incumbent, self._state
        self._model.limits[self._model.objective, 1] = min(self._ceiling, incumbent.cutoff)
        state["target"], state["has_candidate"] = incumbent.target, False
        state["enough"] = INF if self._has_dived else self.context.primal.closing_bound
        state["wanted"] = self.context.primal.wanted if self.nodes >= self._quiet_until else -INF
        if self.nodes >= self._next_parameters and incumbent.point is not None:
            self._next_parameters = _GROWTH_BETWEEN_TRIES * self.nodes
            self._bound_linear_parameters()
        if (work := self.context.clock.work - self._began) >= self._next_orders and self.bound == -INF:
            self._next_orders = _GROWTH_BETWEEN_TRIES * work
            self._bound_free_variables()
        self._make_room(min(self._budget, 100_000) + 4)
        program, options = self.context.program, self.context.options
        if (
            self._terms is None
            and self.nodes >= _BOXES_BEFORE_MONOTONICITY
            and monotonicity.is_wanted(options)
        ):
            self._terms = MonotoneTerms(program.repeating_terms(self.context.clock), "in boxes")
            # The monotonicity test drops feasible points, though never all the best ones.
            self._directions = make_directions(
                program.tape, self._terms.terms, program.box, not self.context.witness.is_on
            )
            self._directions.paces["left"][TERMS] += int(_WORK_BEFORE_SLOPES / self._box_work)

    def _bound_linear_parameters(self) -> None:
        """The cutoff only falls, so the ranges hold for the rest of the search."""
        bounder, clock, box = self.context.program.bounder, self.context.clock, self._model.limits.copy()
        if not (LinearParameters.applies(self._root) and bounder.narrow(box, INFERENCE_ROUNDS)):
            return
        with clock.part(LinearParameters.name):
            parameters = LinearParameters(bounder, box, clock)
            ranges = parameters.ranges(
                _WORK_FOR_PARAMETERS + _SHARE_FOR_PARAMETERS * self._box_work * self.nodes
            )
            if ranges is None:
                return
            clock.count("ranges cut", len(ranges))
        self._narrow_root(parameters.places, ranges)

    def _bound_free_variables(self) -> None:
        bounder, clock, box = self.context.program.bounder, self.context.clock, self._model.limits.copy()
        with clock.part(growth_orders.NAME):
            if not (
                bounder.narrow(box, INFERENCE_ROUNDS)
                and growth_orders.bound_free_variables(bounder, box, clock)
                and (box[:, 0] <= box[:, 1]).all()
            ):
                return
            clock.count("searches given a bound")
        self._narrow_root(np.arange(self._count), box[: self._count])
        self._restart(self.snapshot())

    def _restart(self, frontier: Frontier) -> None:
        """In place of all that it holds, open or set aside."""
        self._state["size"], self._state["aside_bound"] = 0, INF
        self._store.aside[:] = np.repeat([INF, -INF], self._count)
        self.stuck = None
        self.absorb(frontier)

    def _narrow_root(self, places: Any, ranges: Matrix) -> None:
        root = self._root
        root[places] = ranges.clip(root[places, :1], root[places, 1:])
        self._model.limits[places], self._store.root_widths[places] = root[places], np.ptp(root[places], 1)
        self.absorb(self.give(self.open_count))

    def _settle_directions(self) -> float:
        """Charge and return the work of monotonicity since the last call."""
        if self._terms is None:
            return 0.0
        clock, paces = self.context.clock, self._directions.paces
        tried, paid = paces["tried"].tolist(), paces["paid"].tolist()
        paces["tried"] = paces["paid"] = 0
        with clock.part(monotonicity.NAME):
            tests = _SWEEPS_OF_A_TEST * self.context.program.bounder.sweep_work * tried[DOMINANCE]
            work: float = self._terms.settle() + tests + self._box_work * tried[REPEATS]
            clock.charge(work)
            clock.count("boxes dominated", paid[DOMINANCE])
            clock.count("boxes bounded better", paid[TERMS])
        return work

    def _make_room(self, extra: int) -> None:
        store, size = self._store, self.open_count
        if size + extra > len(store.heap):
            capacity = max(256, size + extra, min(2 * len(store.heap), int(self._state["roomy"]) + 200_000))
            boxes = np.zeros((capacity, store.boxes.shape[1]))
            boxes[: len(store.boxes)] = store.boxes
            heap = np.concatenate([store.heap, np.arange(len(store.heap), capacity, dtype=np.int32)])
            self._store = store._replace(boxes=boxes, heap=heap)

    def _look_for_points(self) -> None:
        primal, store = self.context.primal, self._store
        if self._state["has_candidate"]:
            is_early = self.nodes < thresholds.BOXES_BEFORE_DESCENT and self._box_work < prices.CALL
            candidate = store.candidate.copy()
            if not (primal.offer(candidate) if is_early else primal.follow(Hint(x=candidate))):
                self._rejections += 1
                self._quiet_until = self.nodes + self._rejections // 8
                self._state["tolerance"] = max(1e-13, self._state["tolerance"] / 2)
        elif self.open_count and self.nodes >= self._next_descent and primal.can_descend:
            self._next_descent = int(1.3 * self.nodes)
            primal.follow(Hint(box=self._as_ranges(store.boxes[store.heap[0]])))

    def _settle(self, row: Floats) -> None:
        """Set aside a box that cannot be split, with the best bound that can be had for it."""
        context, box = self.context, self._as_ranges(row)
        bound = max(float(row[BOUND]), bound_at_point(context, box))
        if bound < context.incumbent.target and (self.stuck is None or bound < self.stuck[0]):
            self.stuck = bound, box
        if bound < INF:
            self._state["aside_bound"] = min(self._state["aside_bound"], bound)
            aside = self._store.aside.reshape(2, self._count)
            aside[:] = np.minimum(aside[0], box[:, 0]), np.maximum(aside[1], box[:, 1])

    def _as_ranges(self, row: Floats) -> Matrix:
        return row[: 2 * self._count].reshape(2, self._count).T.copy()

    def _holds_witness(self, slack: float) -> bool:
        witness = self.context.witness
        if not witness.is_on:
            return False
        rows, x = self._all_rows(), witness.values[: self._count]
        room = slack * (1 + np.abs(x))
        is_inside = ((rows[:, : self._count] <= x + room) & (x - room <= rows[:, self._count : RANK])).all(
            axis=1
        )
        margin = 1e-6 * (1 + abs(witness.objective))
        is_sought = slack > 0 or witness.objective + margin < self.context.incumbent.cutoff
        return is_sought and bool((is_inside & (rows[:, BOUND] <= witness.objective + margin)).any())

    def _all_rows(self) -> Matrix:
        rows = self._store.boxes[self._store.heap[: self.open_count]]
        if self._state["aside_bound"] == INF:
            return rows
        aside = np.concatenate([self._store.aside, np.zeros(EXTRA_COLUMNS)])
        aside[BOUND] = self._state["aside_bound"]
        return np.vstack([rows, aside])

    def absorb(self, frontier: Frontier) -> None:
        count, rows = self._count, np.zeros((len(frontier.bounds), self._store.boxes.shape[1]))
        rows[:, :RANK] = frontier.boxes(self._root).transpose(0, 2, 1).reshape(len(rows), 2 * count)
        rows[:, BOUND], rows[:, SAMPLE], rows[:, SPLIT] = frontier.bounds, INF, UNBOUNDED_YET
        rows = rows[(rows[:, :count] <= rows[:, count:RANK]).all(axis=1)]
        incumbent = self.context.incumbent
        if incumbent.point is not None:
            # Among equal bounds, as near a pole, the box of the best point must stay first in line.
            x = incumbent.point[self.context.program.free]
            is_around = ((rows[:, :count] <= x) & (x <= rows[:, count:RANK])).all(axis=1)
            rows[is_around, SAMPLE] = incumbent.objective
        self._make_room(len(rows) + 4)
        size = self.open_count
        self._store.boxes[self._store.heap[size : size + len(rows)]] = rows
        self._state["size"] = size + len(rows)
        self._sort()

    def reopen(self) -> None:
        aside, self._state["aside_bound"] = self.snapshot(), INF
        self._store.aside[:] = np.repeat([INF, -INF], self._count)
        self.absorb(aside)

    def give(self, count: int) -> Frontier:
        self._sort()
        heap, size = self._store.heap, self.open_count
        count = min(count, size)
        is_given = np.zeros(size, bool)
        is_given[np.argsort(np.arange(min(size, 2 * count)) % 2 == 0, kind="stable")[:count]] = True
        given = heap[:size][is_given]
        heap[:size], self._state["size"] = np.concatenate([heap[:size][~is_given], given]), size - count
        return self._as_frontier(self._store.boxes[given])

    def snapshot(self) -> Frontier:
        return self._as_frontier(self._all_rows())

    def save_memory(self) -> None:
        self._state["roomy"] = 0

    def _sort(self) -> None:
        """A sorted array is a heap."""
        live, boxes = self._store.heap[: self.open_count], self._store.boxes
        live[:] = live[np.lexsort([boxes[live, column] for column in (SAMPLE, BOUND, RANK)])]

    def _as_frontier(self, rows: Matrix) -> Frontier:
        boxes = np.stack([rows[:, : self._count], rows[:, self._count : RANK]], axis=2)
        return Frontier.of_boxes(rows[:, BOUND], boxes)
