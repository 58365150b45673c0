"""Branching and a diagram take turns at one bound. The one that has proved more writes the certificate."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator

from ddlang.checker.ranges import Number, nearest_float
from ddlang.checker.system import System
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.prover.search import Search
from ddlang.prover.stages.hints import HintFinder
from ddlang.prover.stages.search import StageSearch, stage_search

#: The diagram waits for these nodes, and also for this work unless the solver needed its own.
_NODES_BEFORE_DIAGRAM, _WORK_BEFORE_DIAGRAM = 10, 1.0
#: They get equal work, unless one leads. That one gets so many times the other's.
_FAVOUR = 6
#: Once branching has stalled, the work that the diagram has to overtake it, beyond what branching took.
_PATIENCE = 5.0
_STEP_GROWTH = 3


class _Runner:
    def __init__(self, search: Search | StageSearch, goal: float, clock: Clock) -> None:
        self.search, self._steps, self._goal, self.is_over = search, search.steps(), goal, False
        self._clock, self.longest_step = clock, 0.0
        self._history = [(0.0, -math.inf)]
        #: The work that it still needs, at the rate of the last half of its work so far.
        self._work_left = 0.0

    def step(self) -> None:
        start = self._clock.now
        self.is_over = next(self._steps, True) is True
        self.longest_step = max(self.longest_step, self._clock.now - start)
        work, best = self.search.work, max(self.search.estimate, self._history[-1][1])
        if best > self._history[-1][1]:
            self._history.append((work, best))
        earlier = self._history[bisect.bisect(self._history, (work / 2, math.inf)) - 1][1]
        is_gaining = best > earlier and not self.is_over
        self._work_left = (self._goal - best) / (best - earlier) * work / 2 if is_gaining else math.inf

    def leads(self, other: _Runner) -> bool:
        """It has the better bound, and promises to finish no later."""
        return self._history[-1][1] > other._history[-1][1] and self._work_left <= other._work_left


class Prover:
    def __init__(
        self,
        problem: Problem,
        cutoff: Number,
        clock: Clock,
        find_hints: HintFinder = tuple,
        *,
        expects_stages: bool = True,
    ) -> None:
        self._find_hints, self._wait = find_hints, 0.0 if expects_stages else _WORK_BEFORE_DIAGRAM
        self._problem, self._cutoff, self._clock, system = problem, cutoff, clock, System(problem)
        self.assumed = system.assumed
        self._runners = [_Runner(Search(system, cutoff, clock), nearest_float(cutoff), clock)]

    def run(self, goes_on: Callable[[], bool]) -> None:
        """The root is always bounded. After that, `lines` are a whole proof whenever it stops."""
        tree, has_looked = self._runners[0], False
        tree.step()
        while not self._is_closed and goes_on():
            has_waited = tree.search.nodes >= _NODES_BEFORE_DIAGRAM and tree.search.work >= self._wait
            if not has_looked and (has_waited or tree.is_over):
                has_looked = True
                if found := stage_search(self._problem, self._cutoff, self._clock, self._find_hints):
                    self._runners.append(_Runner(found, nearest_float(self._cutoff), self._clock))
            if tree.is_over and (diagram := self._runners[-1]).search.work > _PATIENCE + tree.search.work:
                diagram.is_over |= not diagram.leads(tree)
            if not (running := [runner for runner in self._runners if not runner.is_over]):
                return
            self._next_of(running).step()

    def _next_of(self, running: list[_Runner]) -> _Runner:
        # A diagram's steps grow, and one that ran well past the time limit would lose the whole proof.
        if _STEP_GROWTH * running[-1].longest_step > self._clock.limit - self._clock.now:
            return running[0]
        less, more = sorted([running[0], running[-1]], key=lambda runner: runner.search.work)
        return more if more.leads(less) and more.search.work < _FAVOUR * less.search.work else less

    def lines(self) -> Iterator[str]:
        """The certificate of `bound`."""
        return max((runner.search for runner in self._runners), key=lambda search: search.bound).lines()

    @property
    def bound(self) -> Number:
        return max(runner.search.bound for runner in self._runners)

    @property
    def nodes(self) -> int:
        return sum(runner.search.nodes for runner in self._runners)

    @property
    def is_over(self) -> bool:
        return all(runner.is_over for runner in self._runners)

    @property
    def _is_closed(self) -> bool:
        return any(runner.is_over and runner.search.bound >= self._cutoff for runner in self._runners)
