"""What the search asks of diagrams: cuts, proofs that a box is empty, and narrower boxes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.sums import variables_under
from ddlang.compiler.program import Program
from ddlang.diagrams.diagram import Diagram, hull_box
from ddlang.diagrams.feasibility import Inequality, feasibility_diagram
from ddlang.diagrams.hull import Hull
from ddlang.diagrams.inputs import Inputs, terms_of
from ddlang.diagrams.settings import Settings
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import LOWER, UPPER

# A point that misses a row or term by less than this, relative to 1 or its size, is left alone.
_SATISFIED = 1e-9


class Cut(NamedTuple):
    """coefficients.value[columns] <= upper at every feasible point of the box. Columns are tape nodes."""

    columns: Indices
    coefficients: Floats
    upper: float
    #: What proves it, in a user's words.
    reason: str


class Separation(NamedTuple):
    cuts: list[Cut]
    #: It is proven that no point of the box is feasible.
    is_empty: bool


class Side(NamedTuple):
    """sign*node <= sign*(that end of its range). For the objective's upper side, also <= its own column."""

    node: int
    sign: int


def _is_within(value: float, limit: float) -> bool:
    return value - limit <= _SATISFIED * max(1.0, min(abs(value), abs(limit)))


def _cut(columns: Indices, coefficients: Floats, upper: float, reason: str) -> Cut:
    used = coefficients != 0
    return Cut(columns[used], coefficients[used], upper, reason)


class RowCuts:
    """Feasibility diagrams of rows that are nodes of the tape.

    One row gets a diagram for each of its sides. Several rows get one diagram for all of their sides.
    """

    def __init__(self, program: Program, nodes: Sequence[int], options: Settings) -> None:
        self._program, self._settings = program, options
        supports = {node: variables_under(program.nodes[node]) for node in nodes}
        self._nodes = [node for node, support in supports.items() if support]
        variables = frozenset().union(*supports.values())
        self.inputs = Inputs(program, variables, [program.nodes[node] for node in self._nodes])
        # An objective that is a variable is its own column, and needs no row to tie the two.
        self._objective = program.objective if program.objective >= program.count else -1
        sides = [
            Side(node, sign)
            for node in self._nodes
            for sign, end in ((1, UPPER), (-1, LOWER))
            if math.isfinite(program.limits[node, end]) or (node, sign) == (self._objective, 1)
        ]
        sides.sort(key=lambda side: side != (self._objective, 1))
        #: The sides of each diagram.
        self.groups = [sides] if len(self._nodes) > 1 and sides else [[side] for side in sides]
        self._watched = np.array([*self.inputs.columns, *self._nodes], int)
        self._built_for = b""
        self._diagrams: dict[int, Diagram] = {}
        self._hulls: dict[int, Hull] = {}

    @functools.cached_property
    def _terms(self) -> dict[int, list[TermBounder]]:
        return {node: terms_of(self._program, node, self._settings) for node in self._nodes}

    def has_value(self, group: int) -> bool:
        """Whether the diagram ends with a layer for the objective's column."""
        return self.groups[group][0] == (self._objective, 1)

    def diagram(self, group: int, box: Matrix) -> Diagram:
        if (key := box[self._watched].tobytes()) != self._built_for:
            self._built_for, self._diagrams, self._hulls = key, {}, {}
        if group not in self._diagrams:
            rows = [Inequality(self._terms[s.node], s.sign, _limit(s, box)) for s in self.groups[group]]
            least = float(box[self._objective, LOWER]) if self.has_value(group) else None
            domains = self.inputs.domains(box)
            self._diagrams[group] = feasibility_diagram(rows, domains, self._settings, least_value=least)
        return self._diagrams[group]

    def separate(self, box: Matrix, point: Floats) -> Separation:
        values = dict(
            zip(self._nodes, self.inputs.values_at(point[self.inputs.columns]).tolist(), strict=True)
        )
        cuts = []
        for group, sides in enumerate(self.groups):
            limits = [_limit(side, box) for side in sides]
            if self.has_value(group):
                limits[0] = min(limits[0], float(point[self._objective]))
            if all(_is_within(s.sign * values[s.node], b) for s, b in zip(sides, limits, strict=True)):
                continue
            if self.diagram(group, box).is_empty:
                return Separation([], True)
            if cut := self._cut_from(group, box, point):
                cuts.append(cut)
        return Separation(cuts, False)

    def _cut_from(self, group: int, box: Matrix, point: Floats) -> Cut | None:
        has_value = self.has_value(group)
        columns = (
            np.append(self.inputs.columns, np.int32(self._objective)) if has_value else self.inputs.columns
        )
        if group not in self._hulls:
            ranges = box[columns]
            if has_value:
                # The objective's layer is priced by its weights, which leave it free to rise.
                ranges[-1] = -INF, INF
            self._hulls[group] = Hull(self._diagrams[group], ranges)
        value = float(point[self._objective]) if has_value else None
        face = self._hulls[group].separate(point[columns], value, self._settings)
        if face is None:
            return None
        if face.bounds_value:
            face.prices[-1] = -1.0
        rows = [row.name for side in self.groups[group] for row in self._program.reasons.get(side.node, [])]
        return _cut(columns, face.prices, face.upper, f"the diagram of {', '.join(rows) or 'the objective'}")

    def filter(self, box: Matrix) -> bool:
        """Narrow the variables, in place, to the cells that lie on a path. False if there is no path."""
        narrowed = box[self.inputs.columns]
        for group in range(len(self.groups)):
            diagram = self.diagram(group, box)
            if diagram.is_empty:
                return False
            ranges = hull_box(diagram)[: len(narrowed)]
            narrowed[:, LOWER] = np.maximum(narrowed[:, LOWER], ranges[:, LOWER])
            narrowed[:, UPPER] = np.minimum(narrowed[:, UPPER], ranges[:, UPPER])
        if (narrowed[:, LOWER] > narrowed[:, UPPER]).any():
            return False
        box[self.inputs.columns] = narrowed
        return True


def _limit(side: Side, box: Matrix) -> float:
    return float(box[side.node, UPPER] if side.sign > 0 else -box[side.node, LOWER])
