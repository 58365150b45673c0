"""Writes a diagram as a proof. Each cell is a lemma, and each arc into it is a leaf of that lemma's tree."""

from __future__ import annotations

import math

import numpy as np

from ddlang.checker.ranges import ONE, Number, exact
from ddlang.checker.rows import UNIT, Form
from ddlang.prover.record import Branch, Step, lemma_step, refute_by_sum
from ddlang.prover.stages.diagram import Diagram
from ddlang.prover.stages.terms import NEVER

INF = math.inf


def proof_of(diagram: Diagram, bound: Number) -> Branch:
    """After the passes. The bound must follow from the shortest length."""
    root, system = diagram.root, diagram.root.system
    lemma = _Writer(diagram).nodes[1]
    ranges_used = root.reasons(range(len(root.box)))
    if diagram.length == INF:
        refute_by_sum(root.branch, [(lemma, ONE)], ranges_used)
    else:
        total = Step(root.branch, ("sum", lemma, 1, diagram.tree.objective_row, 1), [lemma, *ranges_used])
        root.branch.needs = [
            Step(root.branch, ("range", system.objective, ">=", bound, "row", total, 1), [total])
        ]
    return root.branch


class _Writer:
    def __init__(self, diagram: Diagram) -> None:
        self._diagram, self._heights = diagram, diagram.cells["height"].tolist()
        arcs = np.concatenate([diagram.arcs, *diagram.empty_arcs])
        fields = (arcs[name].tolist() for name in ("cells", "patches", "length", "weights"))
        self._arcs = dict(zip(arcs["branch"].tolist(), zip(*fields, strict=True), strict=True))
        self._is_void = (diagram.patches["line"][:, -1] == INF).tolist()
        self._term_lines = diagram.term_lines.tolist()
        self.nodes: dict[int, Step] = {}
        for cell in np.argsort(diagram.cells["bag"], kind="stable")[:0:-1].tolist():
            if self._heights[cell] > -INF:
                self.nodes[cell] = self._node(cell)

    def _node(self, cell: int) -> Step:
        diagram, height = self._diagram, self._heights[cell]
        place, box, slopes = (diagram.cells[name][cell].tolist() for name in ("bag", "box", "slopes"))
        bag = diagram.tree.bags[place]
        ends = dict(zip(bag.state, zip(*box, strict=True), strict=False))
        plane = {j: -exact(c) for j, c in [*zip(bag.state, slopes, strict=False), (UNIT, height)] if c}
        form = NEVER if height == INF else Form({bag.total: ONE, **plane})
        conditions = {j: (exact(low), exact(high)) for j, (low, high) in ends.items()}
        node = lemma_step(diagram.root.branch, conditions, form, top := Branch())
        if first := int(diagram.cells["halves"][cell]):
            axis = diagram.cells["axis"][cell]
            top.split = bag.state[axis], exact(diagram.cells["box"][first, 1, axis]), Branch(), Branch()
            for half, branch in enumerate(top.split[2:], first):
                rows = [self.nodes[half], *[node] * (self._heights[half] < INF)]
                refute_by_sum(branch, [(row, 1) for row in rows], [])
            return node
        pending = [(top, place)]
        while pending:
            branch, number = pending.pop()
            if number in self._arcs:
                refute_by_sum(branch, self._refutation(node, place, number), [])
                continue
            axis, middle, first = diagram.splits[number]
            column = bag.variables[axis]
            low, high = ends.get(column, (-INF, INF))
            if high <= middle:
                pending.append((branch, first))
            elif low >= middle + diagram.root.system.is_integer[column]:
                pending.append((branch, first + 1))
            else:
                branch.split = column, exact(middle), Branch(), Branch()
                pending += [(branch.split[2], first), (branch.split[3], first + 1)]
        return node

    def _refutation(self, node: Step, place: int, number: int) -> list[tuple[int | Step, Number]]:
        """Rows and weights whose sum is negative all over the arc."""
        diagram, (cells, patches, length, weights) = self._diagram, self._arcs[number]
        void = [self.nodes[cell] for cell in cells[1:] if self._heights[cell] == INF]
        void += [lemma for k in patches if self._is_void[k] and (lemma := diagram.lemmas[k])]
        if void:
            return [(void[0], ONE)]
        factors = [exact(weight) if weight else 0 for weight in (length < INF, *weights)]
        terms: list[tuple[int | Step, Number]] = [
            (side.number, side.sign * factor)
            for side, factor in zip(diagram.sides[place], factors, strict=False)
            if factor
        ]
        for patch, line in zip(patches, self._term_lines[place], strict=True):
            if factors[line] and (lemma := diagram.lemmas[patch]):
                terms.append((lemma, factors[line]))
        if length < INF:
            terms += [(node, 1), *((self.nodes[cell], 1) for cell in cells[1:] if cell)]
        return terms
