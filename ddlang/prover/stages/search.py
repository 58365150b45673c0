"""Refines a diagram round by round, until its shortest path reaches a cutoff."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ddlang.checker.ranges import Number, exact, nearest_float
from ddlang.checker.reading import HEADING
from ddlang.checker.steps import LOWER, limited
from ddlang.checker.system import System
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.prover.propagation import ROOT_EFFORT, Inequality, Propagator
from ddlang.prover.record import tree_lines
from ddlang.prover.stages.bags import find_tree
from ddlang.prover.stages.diagram import Diagram
from ddlang.prover.stages.hints import HintFinder, Hints
from ddlang.prover.stages.lemmas import proof_of
from ddlang.prover.stages.refinement import refine
from ddlang.prover.stages.slopes import Multipliers, balance_cells
from ddlang.prover.state import State

#: The proof has a leaf for each arc, and is written after the time is up. So a time limit allows fewer arcs.
_MOST_ARCS, _ARCS_AT_ONCE, _ARCS_A_SECOND = 300_000, 20_000, 2000
#: After so many rounds that gain less than this share of the gap, it halves more cells.
_IDLE_ROUNDS, _LEAST_GAIN = 4, 1e-3
#: In a bag, with its partial sums.
_MOST_VARIABLES = 12
_LARGEST_END = 1e15
#: Of the work.
_MULTIPLIERS_SHARE = 0.25
#: With nothing left to halve, a round must gain this share of the gap.
_LEAST_GAIN_UNREFINED = 0.01
#: The goal is raised by this share, for what the exact proof may lose.
_MARGIN = 1e-12


class StageSearch:
    """`nodes` counts its rounds."""

    def __init__(self, diagram: Diagram, opening: list[str], clock: Clock, find_hints: HintFinder) -> None:
        self._find_hints = find_hints
        self._diagram, self._opening, self._clock, self.nodes = diagram, opening, clock, 0
        self._doubt = diagram.doubt(diagram.root.system.rows[diagram.tree.objective_row].form)
        self._goal = nearest_float(diagram.root.cutoff) + self._doubt
        self._goal += _MARGIN * abs(self._goal)

    def steps(self) -> Iterator[None]:
        diagram, multipliers = self._diagram, Multipliers(self._diagram, self._clock)
        most_arcs = min(_MOST_ARCS, _ARCS_AT_ONCE + _ARCS_A_SECOND * self._clock.limit)
        spent, has_refined = 0.0, True
        record, gained_at = -math.inf, 0
        hints = Hints(diagram, self._find_hints())
        hints.lay_planes()
        yield from diagram.begin()
        while True:
            diagram.passes()
            length, gap = diagram.length, self._gap
            yield
            if self._is_short and (spent <= _MULTIPLIERS_SHARE * diagram.work or not has_refined):
                before = diagram.work
                multipliers.improve(gap)
                spent += diagram.work - before
                yield
            if self._is_short and len(diagram.cells) > 1 + diagram.count:
                yield from balance_cells(diagram, self._gap)
            self.nodes += 1
            if diagram.length > record + _LEAST_GAIN * gap:
                record, gained_at = diagram.length, self.nodes
            is_stuck = not has_refined and not diagram.length > length + _LEAST_GAIN_UNREFINED * gap
            if self.bound >= diagram.root.cutoff or is_stuck or len(diagram.splits) > most_arcs:
                return
            yield
            is_idle = self.nodes >= gained_at + _IDLE_ROUNDS
            has_refined = yield from refine(diagram, self._goal, self._gap, is_idle, hints)

    def lines(self) -> Iterator[str]:
        """The certificate of `bound`, if that is not -inf."""
        rows = len(self._diagram.root.system.rows)
        return itertools.chain(self._opening, tree_lines(proof_of(self._diagram, exact(self.estimate)), rows))

    @property
    def work(self) -> float:
        return self._diagram.work

    @property
    def estimate(self) -> float:
        length = self._diagram.length
        return math.nextafter(length - self._doubt, -math.inf) if length < math.inf else length

    @property
    def bound(self) -> Number:
        root = self._diagram.root
        least = limited(LOWER, exact(self.estimate), root.system.is_integer[root.system.objective])[LOWER]
        return min(root.cutoff, least)

    @property
    def _is_short(self) -> bool:
        return -math.inf < self._diagram.length < self._goal

    @property
    def _gap(self) -> float:
        """Where it is infinite, anything of the right scale will do."""
        length = self._diagram.length
        return (
            1.0 if length == -math.inf else self._goal - length if self._goal < math.inf else 1 + abs(length)
        )


def stage_search(
    problem: Problem, cutoff: Number, clock: Clock, find_hints: HintFinder
) -> StageSearch | None:
    """None unless the model is a tree of small bags, whose variables all get finite ranges."""
    system = System(problem)
    opening = [HEADING, *system.lines()]
    tree = find_tree(system, len(problem.rows))
    if tree is None or max(len(bag.variables) for bag in tree.bags) > _MOST_VARIABLES:
        return None
    root, propagator = State(system, cutoff), Propagator(system)
    propagator.propagate(root, effort=ROOT_EFFORT)
    for number, column in tree.limits:
        for sign in (1, -1)[: 1 + system.rows[number].is_equation]:
            Inequality(system.rows[number], number, sign).derive(root, column)
    ends = np.array([root.low, root.high])[:, [j for bag in tree.bags for j in bag.variables]]
    if root.is_empty or np.abs(ends).max() > _LARGEST_END:
        return None
    diagram = Diagram(tree, root)
    if diagram.doubt(system.rows[tree.objective_row].form) == math.inf:
        return None
    return StageSearch(diagram, [*opening, *tree.lines, f"cutoff {cutoff}"], clock, find_hints)
