"""Lay stages out for the kernels: the tree's edges, the bags' sides, and their tapes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ddlang.compiler.bounders.monotonicity import Switches
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.arcs import LPS, VISITS, Arcs, Bags, make_arcs, make_relaxation
from ddlang.diagrams.stages.memo import make_memo
from ddlang.diagrams.stages.shapes import share_tapes
from ddlang.diagrams.stages.structure import Stage, Stages
from ddlang.diagrams.stages.tables import Tree
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.tuning import prices

#: The work of looking at an arc and of its LP, and what each variable and each entry of the LP adds.
_VISIT, _VISITED_VARIABLE, _LP, _LP_ENTRY = 8e-8, 1e-8, 2.5e-7, 1.5e-8


class StageLayout:
    """`variables` has each bag's, or -1. `state_variables` has each state's, and state 0 is the root."""

    def __init__(self, program: Program, found: Stages, options: Switches, clock: Clock) -> None:
        self.found, stages = found, found.stages
        self.has_states, constants = found.has_states, np.array(found.constants)
        #: What the bags' parts of each priced row may add up to. The objective has no sides, but an `offset`.
        self.sum_sides = np.nextafter(
            program.limits[[program.objective, *found.priced]] - constants[:, ::-1], [-INF, INF]
        )
        self.sum_sides[0], self.offset = (-INF, INF), float(constants[0, 0])
        self.count, size = len(stages), max(len(stage.variables) for stage in stages)
        self.variables = np.full((self.count, size), -1, np.int32)
        sums, rows = 1 + len(found.priced), max(len(stage.rows) for stage in stages)
        sides, is_integer = (
            np.tile([-INF, INF], (self.count, sums + rows, 1)),
            np.zeros((self.count, size), bool),
        )
        self.box = np.zeros((max(len(program.nodes), max(found.ranges) + 1) + 1, 2))
        self.box[list(found.ranges)] = list(found.ranges.values())
        for bag, stage in enumerate(stages):
            self.variables[bag, : len(stage.variables)] = stage.variables
            is_integer[bag, : len(stage.inputs)] = [node.integral for node in stage.inputs]
            sides[bag, sums : sums + len(stage.rows)] = np.reshape([row.sides for row in stage.rows], (-1, 2))
        self.widths = np.diff(self.box)[self.variables, 0] + TINY
        self._lay_out_tree(stages)
        self.ports = int(np.diff(self.tree.first_edge).max())
        rounding = 2 * EPSILON * (sums + rows + size + self.ports + 8)
        self.bags = Bags(np.eye(sums)[0], np.zeros(sums), sides, is_integer, rounding)
        self._loose_bags = self.bags._replace(sides=np.full_like(sides, (-INF, INF)))
        self.room = make_relaxation(sums + rows, size)
        self.tapes = share_tapes(program, stages, self.box, options, clock)
        self._memo = make_memo(size, sum(tape.twin_count for tape in self.tapes))
        self.tape_of = np.zeros(self.count, int)
        for number, tape in enumerate(self.tapes):
            self.tape_of[tape.bags] = number
        axes = self.tree.axes
        self.is_integer_axis = np.zeros(self.axis_variables.shape, bool)
        self.is_integer_axis[self.tree.states] = is_integer[self.edge_bags[:, None], axes] & (axes >= 0)

    def _lay_out_tree(self, stages: list[Stage]) -> None:
        self.state_variables: list[list[int]] = [[]]
        ports: list[dict[tuple[int, ...], int]] = []
        for stage in stages:
            around: dict[tuple[int, ...], int] = {(): 0} if stage.parent is None else ports[stage.parent]
            if (key := tuple(stage.state)) not in around:
                around[key] = len(self.state_variables)
                self.state_variables.append(stage.state)
            ports.append({key: around[key]})
        edges = [(bag, key, state) for bag, around in enumerate(ports) for key, state in around.items()]
        axes = np.full((len(edges), max(1, *map(len, self.state_variables))), -1, np.int32)
        for edge, (bag, key, _) in enumerate(edges):
            axes[edge, : len(key)] = [stages[bag].variables.index(variable) for variable in key]
        self.edge_bags = np.array([bag for bag, _, _ in edges], np.int32)
        first_edge = np.searchsorted(self.edge_bags, np.arange(self.count + 1)).astype(np.int32)
        self.tree = Tree(first_edge, np.array([state for _, _, state in edges], np.int32), axes)
        #: For each state, how many bags meet there beyond the first.
        self.sharers = (np.bincount(self.tree.states) - 1).clip(1)
        self.axis_variables = np.full((len(self.state_variables), axes.shape[1]), -1)
        self.axis_variables[self.tree.states] = np.where(
            axes < 0, -1, self.variables[self.edge_bags[:, None], axes]
        )

    def copies(self) -> list[list[int]]:
        """For each bag, those with no state that have all its numbers, itself among them.

        Trading their values changes nothing that the diagram knows of.
        """
        groups: dict[Hashable, list[int]] = {}
        is_alone = (np.diff(self.tree.first_edge) == 1) & (self.tree.states[self.tree.first_edge[:-1]] == 0)
        keys: list[Hashable] = list(range(self.count))
        for tape in self.tapes:
            for bag, kind in zip(tape.bags, tape.kinds.tolist(), strict=True):
                keys[bag] = (kind, self.bags.sides[bag].tobytes()) if is_alone[bag] else bag
        for bag in np.argsort(self.variables[:, 0], kind="stable").tolist():
            groups.setdefault(keys[bag], []).append(bag)
        return [groups[key] for key in keys]

    def around(self, x: Floats, radii: Floats) -> Matrix:
        """A box of all the variables, with the integers fixed."""
        radii = radii.copy()
        radii[self.variables[self.bags.is_integer]] = 0.0
        return np.asarray((x[:, None] + radii[:, None] * [-1, 1]).clip(self.box[:, :1], self.box[:, 1:]))

    def arcs_over(self, box: Matrix) -> Arcs:
        """One for each bag, not yet bounded. The last range of `box` is 0, for what a bag lacks."""
        arcs = make_arcs(self.count, self.ports, self.bags.sides.shape[1], self.variables.shape[1])
        arcs.facts["bag"], arcs.facts["through"], arcs.starts[:] = np.arange(self.count), -INF, -INF
        arcs.facts["floor"] = -INF
        ports = np.arange(len(self.edge_bags)) - self.tree.first_edge[self.edge_bags]
        arcs.cells[self.edge_bags, ports] = self.tree.states
        arcs.boxes[:] = box[self.variables].transpose(0, 2, 1)
        return arcs

    def bound_all(self, arcs: Arcs, clock: Clock, *, keeps_rows: bool = True) -> None:
        """For those of `arcs_over`."""
        which = np.arange(self.count, dtype=np.int32)
        self.bound(arcs, which, np.zeros(self.variables.shape), clock, keeps_rows=keeps_rows)

    def bound(
        self, arcs: Arcs, which: Indices, pulls: Matrix, clock: Clock, *, keeps_rows: bool = True
    ) -> None:
        """In place, each under its pulls. It is quickest if each bag's arcs are together."""
        bags = self.bags if keeps_rows else self._loose_bags
        kinds = self.tape_of[arcs.facts["bag"][which]]
        order = np.argsort(kinds, kind="stable").astype(np.int32)
        starts = np.searchsorted(kinds[order], np.arange(len(self.tapes) + 1))
        for kind in np.flatnonzero(np.diff(starts)).tolist():
            part = order[starts[kind] : starts[kind + 1]]
            self.tapes[kind].bound(
                bags, arcs, which[part], pulls[part], self.room, self._memo, clock, keeps_rows
            )
        clock.count("arcs", len(order))
        self.settle(clock)

    def settle(self, clock: Clock) -> None:
        """Charge what the kernels have counted."""
        tally, size = self.room.tally, len(self.room.pulls)
        entries = size * (size + len(self.room.weights))
        visits = tally[VISITS] * (_VISIT + _VISITED_VARIABLE * size)
        clock.charge(prices.CALL + float(visits + tally[LPS] * (_LP + _LP_ENTRY * entries)))
        tally[:] = 0
