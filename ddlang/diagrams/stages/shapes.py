"""Bags that differ only in their numbers share one tape."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.monotonicity import MonotoneTerms, RepeatingTerms, Switches
from ddlang.compiler.bounders.reindexing import no_terms
from ddlang.compiler.ir.assembly import Assembly
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.arcs import Arcs, Bags, Relaxation
from ddlang.diagrams.stages.bounding import Shape, bound_arcs
from ddlang.diagrams.stages.lines import USES, Tools
from ddlang.diagrams.stages.memo import Memo
from ddlang.diagrams.stages.structure import Stage
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Cube, Indices, Matrix
from ddlang.numerics.monotonicity import Terms
from ddlang.numerics.rounding import INF
from ddlang.numerics.steady import parted_by_steadiness
from ddlang.numerics.tape import Tape, Workspace
from ddlang.tuning import prices

#: The work of bounding an arc, in passes of intervals over its tape, and what each line adds in each order.
_SWEEPS_FOR_AN_ARC, _SWEEPS_FOR_A_LINE, _SWEEPS_FOR_SECOND_ORDER = 5.0, 0.3, 1.5
_MOVING_AN_ARC = 6e-7
#: Narrowing the terms by their directions may take this many times the rest of the work.
_SHARE_FOR_TERMS = 0.5


class _Member(NamedTuple):
    bag: int
    assembly: Assembly
    limits: Matrix


class SharedTape:
    def __init__(
        self,
        stage: Stage,
        members: list[_Member],
        places: Indices,
        options: Switches,
        clock: Clock,
    ) -> None:
        """`stage` is the first member's. It enters each member's place among them."""
        self.bags = [member.bag for member in members]
        places[self.bags] = np.arange(len(members))
        self.bounder = bounder = Bounder(stage.inputs, _outputs(stage))
        tapes = [member.assembly.tape for member in members]
        constants = _columns([tape.nodes for tape in tapes], "constant", "constant_upper", "divisor")
        coefficients = _columns([tape.operands for tape in tapes], "coefficient", "error")
        limits = np.array([member.limits for member in members])
        self.kinds = kinds = _kinds(self.bags, constants, coefficients, limits)
        twins = ((np.bincount(kinds)[kinds] - 1) * (len(bounder.roots) == 1)).astype(np.int32)
        self.twin_count = int(np.count_nonzero(twins))
        self._shape = Shape(
            places, kinds, twins, bounder.roots, constants, coefficients, limits, bool(stage.rows)
        )
        #: With this, no box is recalled from the memo, so bounding leaves its LP solved.
        self.forgetful = self._shape._replace(twins=0 * twins)
        self._loose = self.forgetful._replace(limits=limits.copy(), has_limits=False)
        self._loose.limits[:, bounder.count :] = -INF, INF

        self._monotone, self._credit, terms = None, 0.0, no_terms()
        if monotonicity.is_wanted(options) and bounder.repeats_a_node:
            self._monotone = MonotoneTerms(RepeatingTerms(bounder, clock), "in cells")
            terms = self._alike(self._monotone.terms)
        has_second_order = "second order" not in options.disable
        self._tools = Tools(
            *parted_by_steadiness(terms, limits[:, :, 0].min(axis=0)),
            np.zeros((has_second_order * (bounder.count + 1),) * 2),
            np.zeros((len(bounder.nodes), 2)),
            np.zeros(3, np.int32),
        )

    def _alike(self, terms: Terms) -> Terms:
        """Those whose numbers are the same in every bag, so that one copy serves them all."""
        shape, nodes = self._shape, self.bounder.tape.nodes
        differs = (shape.constants != shape.constants[0]).any(axis=(0, 2))
        edges = np.append(0, np.cumsum((shape.coefficients != shape.coefficients[0]).any(axis=(0, 2))))
        differs |= edges[nodes["last"]] > edges[nodes["first"]]
        is_alike = np.zeros(len(terms.terms), bool)
        for k, term in enumerate(terms.terms):
            seen = set(terms.inputs["node"][term["first_input"] : term["last_input"]].tolist())
            own = [int(term["node"])]
            for node in own:
                own += (new := set(self.bounder.operands_of(node)) - seen)
                seen |= new
            is_alike[k] = not differs[own].any()
        return terms._replace(terms=terms.terms[is_alike])

    def bound(
        self,
        bags: Bags,
        arcs: Arcs,
        which: Indices,
        pulls: Matrix,
        room: Relaxation,
        memo: Memo,
        clock: Clock,
        keeps_rows: bool,
    ) -> None:
        bound_arcs(
            *self.for_kernels(self._shape if keeps_rows else self._loose),
            bags,
            arcs,
            which,
            pulls,
            room,
            memo,
        )
        bounded, memo.bounded[0] = int(memo.bounded[0]), 0
        self.charge(bounded, len(which), clock)

    def for_kernels(self, shape: Shape) -> tuple[Tape, Workspace, Tools, Shape]:
        bounder, tools = self.bounder, self._tools
        if self._credit < 0:
            tools = tools._replace(terms=tools.terms._replace(terms=tools.terms.terms[:0]))
        return bounder.tape, bounder.space_with_forms, tools, shape

    def charge(self, bounded: int, arcs: int, clock: Clock) -> None:
        """For so many arcs, of which so many were bounded and not recalled."""
        bounder = self.bounder
        clock.count("boxes bounded", bounded)
        sweeps = bounded * (_SWEEPS_FOR_AN_ARC + _SWEEPS_FOR_A_LINE * len(bounder.roots))
        sweeps += _SWEEPS_FOR_SECOND_ORDER * int(self._tools.pace[USES])
        clock.charge(0.5 * prices.CALL + _MOVING_AN_ARC * arcs + sweeps * bounder.sweep_work)
        self._tools.pace[USES] = 0
        if self._monotone is not None:
            with clock.part(monotonicity.NAME):
                clock.charge(work := self._monotone.settle())
            self._credit += _SHARE_FOR_TERMS * sweeps * bounder.sweep_work - work


def _outputs(stage: Stage) -> list[Any]:
    return [*stage.sums, *(row.node for row in stage.rows)]


def _columns(tables: list[Any], *names: str) -> Cube:
    stacked = np.array(tables)
    return np.stack([stacked[name] for name in names], axis=2)


def _kinds(bags: list[int], *tables: Cube) -> Indices:
    """For each set of bags that agree in all these, a number from 1 that no other tape's set has."""
    rows = [b"".join(table[k].tobytes() for table in tables) for k in range(len(tables[0]))]
    kinds = {row: 1 + bag for bag, row in zip(bags, rows, strict=True)}
    return np.array([kinds[row] for row in rows], np.int32)


def _key_of(assembly: Assembly, outputs: list[int]) -> Hashable:
    nodes = assembly.tape.nodes[["last", "function", "integral"]].tolist()
    return tuple(nodes), assembly.tape.operands["node"].tobytes(), assembly.kinds, tuple(outputs)


def share_tapes(
    program: Program, stages: Sequence[Stage], box: Matrix, options: Switches, clock: Clock
) -> list[SharedTape]:
    """`box` has the ranges of the stages' variables."""
    shapes: dict[Hashable, list[_Member]] = {}
    for bag, stage in in_time(enumerate(stages)):
        assembly = Assembly(stage.inputs, _outputs(stage))
        on_tape = np.array([program.index.get(node, -1) for node in assembly.nodes])
        limits = np.where(on_tape[:, None] < 0, [-INF, INF], program.box[on_tape])
        limits[: len(stage.inputs)] = box[stage.variables]
        outputs = [assembly.index[node] for node in _outputs(stage)]
        for output, (_, (lower, upper)) in zip(outputs[len(stage.sums) :], stage.rows, strict=True):
            limits[output] = max(limits[output, 0], lower), min(limits[output, 1], upper)
        shapes.setdefault(_key_of(assembly, outputs), []).append(_Member(bag, assembly, limits))
    places = np.zeros(len(stages), np.int32)
    return [
        SharedTape(stages[members[0].bag], members, places, options, clock) for members in shapes.values()
    ]
