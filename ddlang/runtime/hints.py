"""Run the stage diagram on the model as typed, and take down its cells and slopes for the prover."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.presolve.rebuild import WrongSteps
from ddlang.compiler.program import ELIMINATING
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Matrix
from ddlang.prover.stages.hints import Hint
from ddlang.search.core.engine import Frontier, Unsuited
from ddlang.search.engines.stages.search import SWEEPS, StageSearch
from ddlang.search.options import Options
from ddlang.search.portfolio import compile_for, make_context

_MOST_WORK = 3.0


def stage_hints(problem: Problem, options: Options, point: list[float] | None, clock: Clock) -> list[Hint]:
    """For each side of each state that lies between two stages. The best point, if any, is known."""
    options = replace(options, disable=(*options.disable, *ELIMINATING, SWEEPS), known_point=None)
    try:
        program = compile_for(problem, options, clock)
        if program.is_empty:
            return []
        engine = StageSearch(context := make_context(program, options, clock))
    except (Refuted, Unsuited, WrongSteps):
        return []
    if point is not None:
        context.incumbent.adopt(point)
    layout, until = engine.layout, clock.work + _MOST_WORK
    states, rounds = layout.tree.states, dict[int, list[tuple[Cube, Matrix]]]()
    is_plain = [len(own) > 0 and max(own) < program.count for own in layout.state_variables]
    edges = np.flatnonzero((np.bincount(states) == 2)[states] & np.array(is_plain)[states]).tolist()
    engine.absorb(Frontier.whole())
    while edges and engine.open_count == 1 and clock.work < until and not clock.is_up:
        done = engine.nodes
        # It stops right after the passes, before the cells are renumbered.
        engine.advance(math.inf, 1)
        if engine.nodes > done and engine.diagram is not None:
            for edge in edges:
                rounds.setdefault(edge, []).append(engine.diagram.planes_on(edge))
    hints = []
    for edge, found in rounds.items():
        state, bag = layout.state_variables[states[edge]], layout.found.stages[layout.edge_bags[edge]]
        side = {program.free[k] for k in bag.variables if k < program.count and k not in state}
        boxes, slopes = (np.concatenate(column)[..., : len(state)] for column in zip(*found, strict=True))
        order = np.argsort([program.free[k] for k in state])
        hints.append(
            Hint(sorted(program.free[k] for k in state), side, boxes[..., order], slopes[..., order])
        )
    return hints
