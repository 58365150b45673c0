"""Run the stage diagram for some rounds, and take down its cells and lines in the user's names and units."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ddlang.compiler.ir.draft import Refuted
from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.diagrams.stages.multipliers import state_values
from ddlang.errors import ModelError
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Floats, Indices
from ddlang.reports.drawing.dot import short_number
from ddlang.reports.explain.spoilers import why_no_stages
from ddlang.reports.names import Names, one_line
from ddlang.reports.stage_tree import StageTree
from ddlang.search.core.engine import Frontier, Unsuited
from ddlang.search.engines.stages.search import SWEEPS, StageSearch
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context

#: Unless a number of rounds is given, it stops after this many or after this much work.
_ROUNDS, _MOST_WORK = 30, 3.0
#: A chain on one scale gets up to this width, with up to this many pairs of neighbouring cells in all.
_WIDTH_ON_A_SCALE, _PAIRS_ON_A_SCALE = 64, 100_000


class NoStages(ModelError):
    pass


class Layer(NamedTuple):
    """A state. With no `names` it is the root, or the end of a stage that leads to no other."""

    names: list[str]
    #: Indexed by cell, axis and end.
    cells: Cube
    #: The state at the best point, if there is one.
    best: Floats | None = None


class Link(NamedTuple):
    """A stage's arcs from one layer to another, as the pairs of cells that have any."""

    stage: str
    tail: int
    head: int
    pairs: list[tuple[int, int]]
    on_path: tuple[int, int] | None


class StageDrawing(NamedTuple):
    title: str
    caption: list[str]
    #: The root comes first, and a link's tail is the head of an earlier one.
    layers: list[Layer]
    links: list[Link]
    #: The layers from one end to the other, if they form a chain that fits one scale.
    chain: list[int]


class _Round(NamedTuple):
    """The diagram after a round's passes. `path` has the cells of each stage, if it is whole."""

    states: Indices
    boxes: Cube
    stages: Indices
    cells: Indices
    path: Indices | None

    @classmethod
    def of(cls, diagram: StageDiagram) -> _Round:
        arcs, cells = diagram.arcs, diagram.cells
        path = diagram.shortest_path(np.zeros(len(diagram.layout.box)), False)
        is_left = arcs.facts["through"] < math.inf
        is_left[path[path >= 0]] = True
        return cls(
            cells.facts["state"].copy(),
            cells.boxes.copy(),
            arcs.facts["bag"][is_left],
            arcs.cells[is_left],
            arcs.cells[path] if (path >= 0).all() else None,
        )


@np.errstate(all="ignore")
def stage_drawing(
    problem: Problem, options: Options, rounds: int | None = None, *, may_widen: bool = False
) -> StageDrawing:
    """It `may_widen` the diagram where the picture has room for more cells."""
    names, engine = _started(problem, options)
    tree, primal = StageTree(engine.layout, names), engine.context.primal
    if may_widen and tree.fits_one_scale:
        width = min(_WIDTH_ON_A_SCALE, math.isqrt(_PAIRS_ON_A_SCALE // len(tree.chain)))
        engine.context.options = options = dataclasses.replace(options, width=max(width, options.width))
    # In a run, the other engines bring the first points.
    primal.descend(primal.middle_point())
    clock, incumbent, last = engine.context.clock, engine.context.incumbent, None
    most_work = clock.work + (math.inf if rounds else _MOST_WORK)
    while engine.open_count and engine.nodes < (rounds or _ROUNDS) and (clock.work < most_work or not last):
        done = engine.nodes
        # It stops right after the passes, before the cells are renumbered.
        engine.advance(math.inf, 1)
        if engine.open_count > 1:
            # It has been split, and would now show only a part of the model.
            break
        if engine.nodes > done and engine.diagram is not None:
            latest = _Round.of(engine.diagram)
            last = latest if latest.path is not None or last is None or last.path is None else last
        if last is not None and engine.bound >= incumbent.target:
            break
    primal.check_waiting(True)
    if engine.bound == math.inf and incumbent.point is None:
        raise NoStages("there is nothing to draw: no path leads through the stages, so no point is feasible")
    if last is None:
        raise NoStages("there is nothing to draw: the diagram ended before its first round")

    sign = -1 if problem.maximize else 1
    best = (
        "no point yet" if incumbent.point is None else f"best {short_number(sign * incumbent.objective, 7)}"
    )
    least = max(engine.bound, names.program.box[names.program.objective, 0])
    bound = short_number(sign * min(least, incumbent.floor), 7)
    caption = [
        f"After round {engine.nodes} at a width of {options.width}: {best}, bound {bound}.",
        "A box is a cell of a state, and a line stands for the arcs between two cells."
        + " The best path is orange." * (last.path is not None),
    ]
    if priced := names.rows(engine.layout.found.priced):
        caption.append(f"A path need not meet the priced rows: {', '.join(priced)}.")
    point = primal.best_point
    values = None if point is None else state_values(names.program, engine.layout, point)
    title = f"{one_line(problem.objective_name)}: {tree.shape}"
    return StageDrawing(
        title, caption, *_layers_and_links(tree, last, values), tree.chain * tree.fits_one_scale
    )


def _started(problem: Problem, options: Options) -> tuple[Names, StageSearch]:
    clock = Clock()
    try:
        names = Names(problem, clock)
    except Refuted as reason:
        raise NoStages(f"there is nothing to draw: {reason}") from None
    if names.program.is_empty:
        raise NoStages("there is nothing to draw: bound inference leaves no point")
    names.program.analyse(clock)
    options = dataclasses.replace(options, disable=(*options.disable, SWEEPS))
    try:
        engine = StageSearch(make_context(names.program, options, clock))
    except Unsuited:
        reasons = [f"It has {reason}." for reason in why_no_stages(names)]
        hint = " ".join([*reasons, "Name a row to draw that instead."])
        raise NoStages("the model has no stages", hint=hint) from None
    engine.absorb(Frontier.whole())
    return names, engine


def _layers_and_links(tree: StageTree, last: _Round, values: Floats | None) -> tuple[list[Layer], list[Link]]:
    layers, links = [Layer([], np.zeros((1, 0, 2)))], list[Link]()
    is_used = np.bincount(last.cells.ravel(), minlength=len(last.states)) > 0
    places = np.zeros(len(last.states), int)
    first_cells = np.searchsorted(last.states, np.arange(len(tree.layout.state_variables) + 1))
    first_arcs = np.searchsorted(last.stages, np.arange(len(tree.ports) + 1))
    stage_at = {state: stage for stage, ports in enumerate(tree.ports) for state in ports}
    for state, variables in enumerate(tree.layout.state_variables[1:], 1):
        quantities, first = tree.state(state), first_cells[state]
        own = first + np.flatnonzero(is_used[first : first_cells[state + 1]])
        scales, shifts = np.array([(one.scale, one.shift) for one in quantities]).T
        cells = np.sort((last.boxes[own, :, : len(variables)] * scales + shifts).transpose(0, 2, 1))
        order = np.lexsort(-cells.mean(axis=2).T[::-1])
        places[own[order]] = np.arange(len(own))
        best = None if values is None else values[variables] * scales + shifts
        layers.append(Layer([one.name for one in quantities], cells[order], best))

    for stage, tail, heads in tree.walk():
        for head in heads or [0]:
            # With no stage, the lines lead to the cells that one of the head's stages uses.
            bag = stage_at[head] if stage is None else stage
            ports = [tree.ports[bag].index(state) if state else 0 for state in (tail, head)]
            is_state = np.array([tail, head]) > 0
            pairs = np.unique(
                places[last.cells[first_arcs[bag] : first_arcs[bag + 1], ports]] * is_state, axis=0
            ).tolist()
            on_path = (
                None if last.path is None else tuple((places[last.path[bag, ports]] * is_state).tolist())
            )
            label = "" if stage is None else tree.label(stage)
            links.append(Link(label, tail, head or len(layers), [*map(tuple, pairs)], on_path))
            if not head:
                layers.append(layers[0])
    return layers, links
