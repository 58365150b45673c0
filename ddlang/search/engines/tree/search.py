"""Branch and cut on the linear relaxation."""

from __future__ import annotations

import math

import numpy as np

from ddlang.language.values import count
from ddlang.numerics.jit import Flags, Matrix
from ddlang.search.branching import BRANCHING_RULES
from ddlang.search.branching.pseudocosts import Pseudocosts
from ddlang.search.core.engine import Context, Engine, Frontier
from ddlang.search.core.points import bound_at_point
from ddlang.search.core.primal import Hint
from ddlang.search.engines.tree.bounding import Bounding
from ddlang.search.engines.tree.plunges.plunger import Plunger
from ddlang.search.engines.tree.primal_heuristics import PrimalHeuristics
from ddlang.search.engines.tree.root import RootWork
from ddlang.search.engines.tree.subproblems import NodeQueue, Subproblem, as_frontier
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.protocols import LpNode, Split
from ddlang.tuning import prices, thresholds
from ddlang.tuning.techniques import in_use

INF = math.inf
RESTARTS = "restarts"


def _differs(box: Matrix, other: Matrix) -> Flags:
    """For each node. numpy is slow to reduce along so short an axis."""
    ends = box != other
    return np.asarray(ends[:, 0] | ends[:, 1])


class Tree(Engine):
    name = "LP tree"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.program.count > 0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        relaxation = self._relaxation = Relaxation(context)
        self._root, self._count = relaxation.root, context.program.count
        self.least_share = 0.1 if context.program.split_count <= thresholds.FEW_VARIABLES else 0.2
        self._bounding = Bounding(relaxation)
        self._rules = [
            kind(relaxation) for kind in in_use(BRANCHING_RULES, context.options.disable, relaxation)
        ]
        pseudocosts = [rule for rule in self._rules if isinstance(rule, Pseudocosts)]
        may_plunge = pseudocosts and in_use([Plunger], context.options.disable, relaxation)
        self._plunger = Plunger(relaxation, pseudocosts[0]) if may_plunge else None
        self._may_restart = RESTARTS not in context.options.disable
        #: No other worker has a part of the root's box.
        self._holds_all = False
        self._heuristics = PrimalHeuristics(relaxation)
        self._root_work = RootWork(self._bounding, self._heuristics)
        self._queue = NodeQueue()
        self._unsplittable: list[Subproblem] = []
        warm_start = self._root_work.warm_start
        size = 1500 + warm_start.lines.nbytes + 2 * warm_start.reference.nbytes + 20 * self._count
        size += sum(4 * leaves.values.nbytes for leaves in context.program.bounder.ensembles.values())
        self._roomy = thresholds.ROOMY_BYTES // size
        self._work = self._strong_branching_work = 0.0

    @property
    def open_count(self) -> int:
        is_open = self._queue.bound < self.context.incumbent.target and self._root_work.bound < INF
        return len(self._queue) if is_open else 0

    @property
    def bound(self) -> float:
        return max(self._root_work.bound, min(self._queue.bound, self.stuck[0] if self.stuck else INF))

    @property
    def plan(self) -> str:
        names = ", ".join(separator.name for separator in self._bounding.separators)
        return count(self._relaxation.width, "column") + f", with {names}" * bool(names)

    def step(self, most_nodes: int) -> None:
        if self._root_work.is_due(self._work):
            self._root_work.advance()
            self.nodes = max(self.nodes, 1)
            if self._root_work.has_risen and self._work and self._may_restart:
                self._restart()
            return
        began, subproblem = self.context.clock.work, self._queue.pop()
        warm_start = subproblem.warm_start or self._root_work.warm_start
        is_large = self.nodes >= thresholds.NODES_BEFORE_PLUNGES
        if self._plunger and is_large and self._plunger.is_due(subproblem, warm_start):
            self._plunge(self._plunger, subproblem, warm_start, most_nodes)
        else:
            self._process(subproblem, warm_start.copy())
        self._work += self.context.clock.work - began

    def _restart(self) -> None:
        """Give each subproblem the root's new cuts. If the splits so far have gained nothing, undo them."""
        if self._holds_all and self._root_work.bound >= self._queue.bound:
            self.context.clock.count(RESTARTS)
            self._queue = NodeQueue()
            self.absorb(Frontier.whole(self._root_work.bound))
        for subproblem in self._queue.all():
            subproblem.warm_start = None

    def _plunge(self, plunger: Plunger, start: Subproblem, warm_start: WarmStart, most_nodes: int) -> None:
        queue, cutoff = self._queue, self.context.incumbent.cutoff
        lowest, is_full = min(queue.bound, start.bound), len(queue) > self._roomy
        horizon = INF if is_full else lowest + thresholds.PLUNGE_HORIZON * (cutoff - lowest)
        with self.context.clock.part(plunger.name):
            nodes, left = plunger.plunge(
                start, self._box_of(start), warm_start, horizon, min(most_nodes, thresholds.LONGEST_DIVE)
            )
        self.nodes += nodes
        if not is_full:
            queue.end_dive()
        for one in left:
            if is_full or not one.is_fractional:
                queue.dive.append(one)
            else:
                queue.push(one)

    def _process(self, subproblem: Subproblem, warm_start: WarmStart) -> None:
        context, incumbent = self.context, self.context.incumbent
        if subproblem.bound >= incumbent.target:
            return self._queue.push(subproblem) if subproblem.bound <= incumbent.cutoff else None
        self.nodes += 1
        began = context.clock.work
        context.clock.charge(4 * prices.CALL)
        box = self._box_of(subproblem)
        node = self._bounding.bound(LpNode(box, warm_start, subproblem.bound), thresholds.NODE_ROUNDS)
        if self._plunger:
            self._plunger.earn(context.clock.work - began, node)
        if subproblem.origin:
            self._learn(*subproblem.origin, node.bound)
        if node.point is not None and node.bound < incumbent.target:
            is_whole = not len(self._relaxation.fractional(node.point.values))
            context.primal.follow(Hint("search", node.point.values[: self._count], box, is_whole))
            began = context.clock.work
            self._heuristics.take_turn(node)
            self._work -= context.clock.work - began
        before = box.copy()
        if (
            node.bound > incumbent.cutoff
            or node.bound == INF
            or not self._bounding.propagate(node, "after the LP")
        ):
            return None
        is_kept = _differs(box, before)
        is_kept[: self._count] = is_kept[subproblem.nodes] = True
        nodes = np.flatnonzero(is_kept & _differs(box, self._root)).astype(np.int32)
        solved = Subproblem(node.bound, nodes, box[nodes], warm_start)
        if node.bound == -INF:
            context.primal.check_waiting(at_once=incumbent.point is None)
        is_root_due = self._root_work.lacks_only_a_cutoff and self._root_work.is_due(self._work)
        if node.bound >= incumbent.target or context.clock.is_up or is_root_due:
            solved.warm_start = None
            return self._queue.push(solved)
        return self._branch(solved, node)

    def _box_of(self, subproblem: Subproblem) -> Matrix:
        box, nodes = self._root.copy(), subproblem.nodes
        box[nodes, 0] = np.maximum(box[nodes, 0], subproblem.ranges[:, 0])
        box[nodes, 1] = np.minimum(box[nodes, 1], subproblem.ranges[:, 1])
        return box

    def _learn(self, split: Split, side: int, before: float, after: float) -> None:
        for rule in self._rules:
            rule.learn(split, side, before, after)

    def _branch(self, solved: Subproblem, node: LpNode) -> None:
        clock, tried = self.context.clock, dict[Split, list[float]]()

        def strong_branch(split: Split) -> list[float]:
            began = clock.work
            children = [
                LpNode(split.narrowed(node.box, side), node.warm_start.copy(), node.bound)
                for side in range(2)
            ]
            bounds = tried[split] = [self._bounding.try_out(child) for child in children]
            for side, bound in enumerate(bounds):
                self._learn(split, side, node.bound, bound)
            self._strong_branching_work += clock.work - began
            return bounds

        budget = thresholds.STRONG_BRANCHING_WORK + thresholds.STRONG_BRANCHING_SHARE * self._work
        is_point = (node.box[: self._count, 0] == node.box[: self._count, 1]).all()
        for rule in () if is_point else self._rules:
            with clock.part(rule.name):
                split = rule.choose(
                    node,
                    strong_branch if node.bound > -INF and self._strong_branching_work <= budget else None,
                )
                clock.count("splits", split is not None)
            if split is not None:
                return self._add_children(solved, node, split, tried.get(split))
        return self._settle(solved, node.box)

    def _add_children(
        self, solved: Subproblem, node: LpNode, split: Split, bounds: list[float] | None
    ) -> None:
        nodes = solved.nodes if split.node in solved.nodes else np.append(solved.nodes, np.int32(split.node))
        children = [
            Subproblem(
                bounds[side] if bounds else solved.bound,
                nodes,
                split.narrowed(node.box, side)[nodes],
                solved.warm_start,
                None if bounds else (split, side, solved.bound),
                split.is_fractional,
            )
            for side in range(2)
        ]
        value = split.below if node.point is None else node.point.values[split.node]
        if value > split.below + (0.3 if split.is_fractional else 0.0):
            children.reverse()
        incumbent, queue = self.context.incumbent, self._queue
        children = [child for child in children if child.bound <= incumbent.cutoff and child.bound < INF]
        # Depth first, a search keeps its memory small and reaches a first point sooner.
        if len(queue) > self._roomy or (incumbent.point is None and split.is_fractional and self._may_dive):
            queue.dive += children[::-1]
            return
        if len(queue.dive) > 1 and (incumbent.point is not None or not self._may_dive):
            queue.end_dive()
        lowest = min(queue.bound, solved.bound)
        is_near = solved.bound <= lowest + 0.25 * (incumbent.cutoff - lowest)
        is_diving = self.context.options.branching != "centre" and is_near and split.is_fractional
        for child in children:
            if is_diving and not queue.dive and child.bound < incumbent.target:
                queue.dive.append(child)
            else:
                queue.push(child)

    @property
    def _may_dive(self) -> bool:
        is_paper = self.context.options.branching == "centre"
        return not is_paper and self.nodes % thresholds.LONGEST_DIVE > 0

    def _settle(self, solved: Subproblem, box: Matrix) -> None:
        variables = box[: self._count]
        solved.bound, solved.warm_start = max(solved.bound, bound_at_point(self.context, variables)), None
        if solved.bound >= self.context.incumbent.target:
            return self._queue.push(solved) if solved.bound < INF else None
        self._unsplittable.append(solved)
        if self.stuck is None or solved.bound < self.stuck[0]:
            self.stuck = solved.bound, variables.copy()
        return None

    def absorb(self, frontier: Frontier) -> None:
        self._holds_all |= len(frontier.bounds) > 0 and not len(frontier.nodes)
        for k, bound in enumerate(frontier.bounds.tolist()):
            part = slice(frontier.starts[k], frontier.starts[k + 1])
            self._queue.push(Subproblem(bound, frontier.nodes[part].copy(), frontier.ranges[part].copy()))

    def give(self, count: int) -> Frontier:
        self._holds_all = False
        return self._as_frontier(self._queue.take(count, self.context.incumbent.target))

    def snapshot(self) -> Frontier:
        return self._as_frontier(self._queue.all() + self._unsplittable)

    def _as_frontier(self, subproblems: list[Subproblem]) -> Frontier:
        frontier = as_frontier(subproblems if self._root_work.bound < INF else [])
        return frontier._replace(bounds=np.maximum(frontier.bounds, self._root_work.bound))

    def save_memory(self) -> None:
        self._roomy = 0
        for subproblem in self._queue.all():
            subproblem.warm_start = None
