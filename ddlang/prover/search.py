"""Branch and bound over the checker's system, lowest bound first, until every branch reaches a cutoff."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddlang.checker.ranges import INF, Number, nearest_float
from ddlang.checker.reading import HEADING
from ddlang.checker.system import System
from ddlang.limits.clock import Clock
from ddlang.prover.branching import Brancher, Split
from ddlang.prover.planes import FOLLOWING, LINES, Array
from ddlang.prover.propagation import ROOT_EFFORT, Propagator
from ddlang.prover.record import Branch, tree_lines
from ddlang.prover.relaxation import Answer, Relaxation
from ddlang.prover.rewriting import Rewriter
from ddlang.prover.state import State

#: A proof that needs more branches than this starts again, from ranges that LPs have tightened.
_NODES_BEFORE_TIGHTENING = 40
_TIGHTENING_ROUNDS = 8
#: Splitting so few variables costs less than tightening all that depends on them.
_FEW_INPUTS = 2
_ROOT_ROUNDS, _ROUNDS = 30, 5
_DEEPEST = 2000
#: Proving costs more than the LP, so a bound that closes nothing is proven only at every so many levels.
_PROOF_STRIDE = 4
#: How far out a tangent goes after each LP that has no least value.
_REACHES = 1e2, 1e4, 1e6
#: About how many seconds an LP and its proof take, and how many more for each column.
_LP_WORK, _COLUMN_WORK = 1e-3, 3e-5
#: Propagation that moves no range past the LP's point by more than this calls for no other LP.
_STILL_INSIDE = 1e-7
#: New tangents are worth another LP if they promise this share of the gap: at the root, and below it.
_ROOT_PROMISE, _PROMISE = 0.02, 0.15
#: A curve's error below this share of its value is rounding.
_NOISE = 1e-12
#: OBBT skips an end within this share of some LP's point, and goes on while widths fall to this share.
_NEAR_AN_END, _SHRUNK = 0.04, 0.93


@dataclass
class _Node:
    state: State
    #: The points of the tangents that follow the LP.
    following: Array
    basis: Any = None
    #: What the LP promised, which may be more than has been proven.
    estimate: float = -math.inf
    #: The split that made it, and which branch of that it is.
    origin: tuple[Split, int] | None = None


class Search:
    _root: Branch
    _open: list[tuple[float, int, _Node]]
    #: The least bound of the branches that can be neither closed nor split.
    _stuck: Number
    _brancher: Brancher

    def __init__(self, system: System, cutoff: Number, clock: Clock) -> None:
        self._opening = [HEADING, *system.lines(), *Rewriter(system).lines, f"cutoff {cutoff}"]
        self._system, self._cutoff, self._clock = system, cutoff, clock
        self._goal, self.nodes = nearest_float(cutoff), 0
        self._propagator, self._relaxation = Propagator(system), Relaxation(system, clock)
        self._serials, self._lp_count = itertools.count(), 0

    def steps(self) -> Iterator[None]:
        """After the first, which bounds the root, `lines` are a whole proof whenever it stops."""
        self._begin(self._propagated_root())
        may_restart = bool(self._system.operations) and self._brancher.input_count > _FEW_INPUTS
        while self._open:
            yield
            if self.nodes == _NODES_BEFORE_TIGHTENING and may_restart:
                yield from self._restart()
            elif (node := heapq.heappop(self._open)[-1]).state.bound < self._stuck:
                self._expand(node)

    def lines(self) -> Iterator[str]:
        """The certificate of `bound`."""
        return itertools.chain(self._opening, tree_lines(self._root, len(self._system.rows)))

    @property
    def bound(self) -> Number:
        return min(self._cutoff, self._stuck, *(entry[-1].state.bound for entry in self._open))

    @property
    def estimate(self) -> float:
        """Of the bound."""
        return self._open[0][0] if self._open else nearest_float(self.bound)

    @property
    def work(self) -> float:
        """About how many seconds it has taken."""
        return self._lp_count * (_LP_WORK + _COLUMN_WORK * len(self._system.box))

    def _propagated_root(self) -> _Node:
        state = State(self._system, self._cutoff)
        self._propagator.propagate(state, effort=ROOT_EFFORT)
        return _Node(state, np.full((len(self._relaxation.curves.numbers), FOLLOWING), np.nan))

    def _restart(self) -> Iterator[None]:
        node = self._propagated_root()
        for _ in range(_TIGHTENING_ROUNDS):
            self._bound(node)
            if node.state.is_closed or not (yield from self._tighten(node)):
                break
        self._begin(node)

    def _begin(self, node: _Node) -> None:
        self._open = []
        self._root, self._stuck = node.state.branch, INF
        self._brancher = Brancher(node.state, self._relaxation)
        self._expand(node)

    def _expand(self, node: _Node) -> None:
        self.nodes += 1
        state, before = node.state, node.estimate
        answer = self._bound(node, may_wait=state.depth % _PROOF_STRIDE > 0)
        if node.origin and before > -math.inf:
            gap = (self._goal if self._goal < math.inf else before + 1 + abs(before)) - before
            if gap > 0:
                self._brancher.learn(
                    *node.origin, gap if state.is_closed else min(gap, node.estimate - before), gap
                )
        if state.is_closed:
            return
        split = self._brancher.choose(state, answer) if state.depth < _DEEPEST else None
        if split is None:
            self._bound(node)
            self._stuck = min(self._stuck, state.bound)
            return
        for side, part in enumerate(state.split(split.column, split.value)):
            child = _Node(part, node.following.copy(), node.basis, node.estimate, (split, side))
            # Among equals the newest goes first, so that a hopeless branch is soon found to be so.
            heapq.heappush(self._open, (state.low[self._system.objective], -next(self._serials), child))

    def _bound(self, node: _Node, *, may_wait: bool = False) -> Answer | None:
        state, relaxation, objective = node.state, self._relaxation, self._system.objective
        self._propagator.propagate(state)
        answer, rounds = None, _ROUNDS if state.depth else _ROOT_ROUNDS
        for left in reversed(range(rounds)):
            if state.is_closed:
                break
            if (answer := self._minimize(node)) is None:
                break
            if answer.point is None:
                relaxation.prove(state, answer, objective)
                break
            node.basis, value = relaxation.basis(), float(answer.point[objective])
            if (
                value < self._goal
                and left
                and self._follow(node, answer, answer.point)
                and not self._clock.is_up
            ):
                continue
            if may_wait and value < self._goal and state.low[objective] > -math.inf:
                node.estimate = max(node.estimate, value)
                break
            relaxation.prove(state, answer, objective)
            state.changed.discard(objective)
            if state.is_closed or not state.changed:
                break
            self._propagator.propagate(state)
            if np.abs(answer.point - np.clip(answer.point, state.low, state.high)).max() <= _STILL_INSIDE:
                break
        node.estimate = max(node.estimate, state.low[objective])
        return answer

    def _minimize(self, node: _Node) -> Answer | None:
        state, relaxation = node.state, self._relaxation
        operands = relaxation.curves.columns[:, 1]
        for reach in (None, *_REACHES):
            if reach:
                ends = np.array([state.low, state.high]).T[operands]
                if np.isfinite(ends).all():
                    break
                far = np.clip(0, *ends.T)[:, None] + reach * np.sign(ends)
                node.following[:, :2] = np.where(np.isinf(ends), far, node.following[:, :2])
            relaxation.load(state, node.following, node.basis)
            self._lp_count += 1
            if (answer := relaxation.minimize(self._system.objective)) is not None:
                return answer
        return None

    def _follow(self, node: _Node, answer: Answer, point: Array) -> bool:
        """Move an idle tangent of each curve to the LP's point. It tells whether that should pay."""
        curves, objective = self._relaxation.curves, self._system.objective
        weights = answer.weights[self._relaxation.first_curve :].reshape(-1, LINES)
        errors, x = np.nan_to_num(curves.errors(point), posinf=1e30), point[curves.columns[:, 1]]
        pulls = (weights * curves.is_tangent).sum(1)
        moving = np.flatnonzero(
            (errors > _NOISE * np.abs(point[curves.columns[:, 0]])) & (pulls >= weights.sum(1) / 2)
        )
        distances = np.nan_to_num(np.abs(node.following - x[:, None]), nan=1e300)
        is_new = distances.min(1, initial=math.inf) > 0
        slots = np.argmax(np.where(weights[:, -FOLLOWING:] > 0, -1, distances), 1)
        node.following[moving, slots[moving]] = x[moving]
        gap = min(self._goal - point[objective], 1 + abs(point[objective]))
        return bool(
            (pulls * errors * is_new)[moving].sum() > (_PROMISE if node.state.depth else _ROOT_PROMISE) * gap
        )

    def _tighten(self, node: _Node) -> Generator[None, None, bool]:
        """OBBT: minimize and maximize each operand. It tells whether another round is worth while."""
        state, relaxation = node.state, self._relaxation
        columns = sorted({x for operation in self._system.operations for x in operation.operands})
        before = (np.array(state.high) - state.low)[columns]
        is_reached = np.zeros((2, len(state.box)), bool)
        for column, side in itertools.product(columns, (0, 1)):
            if is_reached[side, column] or state.low[column] == state.high[column]:
                continue
            if state.is_closed:
                return False
            yield
            ends = np.array([state.low, state.high])
            relaxation.load(state, node.following, node.basis, with_cutoff=True)
            self._lp_count += 1
            if (answer := relaxation.minimize(column, 1 - 2 * side)) is None:
                continue
            if answer.point is not None:
                node.basis = relaxation.basis()
                is_reached |= (np.abs(answer.point - ends) <= _NEAR_AN_END * (ends[1] - ends[0])) & (
                    ends[1] - ends[0] < math.inf
                )
            if not is_reached[side, column]:
                relaxation.prove(state, answer, column)
                self._propagator.propagate(state)
        after = (np.array(state.high) - state.low)[columns]
        return bool(np.nan_to_num(after / before, nan=1.0).mean() < _SHRUNK)
