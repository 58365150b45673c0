"""Solve a sum of loosely joined terms in small integers with one exact diagram."""

from __future__ import annotations

import math

import numpy as np

from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.sums import flattened, group_by_support, variables_under
from ddlang.diagrams.chain import HUGE, MOST_AXES, Table, is_small, plan_chain, shortest_path, weights_of
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.limits.deadline import in_time
from ddlang.numerics.rounding import WHOLE_LIMIT
from ddlang.search.core.engine import Context, Engine, Unsuited
from ddlang.search.core.primal import Hint
from ddlang.tuning import prices


class ChainSearch(Engine):
    """It works once, on the whole box. Rows in few variables count, and the others are left out."""

    name = "chain diagram"
    nodes_to_show = 1

    @staticmethod
    def applies(context: Context) -> bool:
        program = context.program
        is_whole = (
            program.integral[: program.count].all()
            and (np.abs(program.box[: program.count]) < WHOLE_LIMIT).all()
        )
        return context.options.relaxations == "all" and program.count > 2 and bool(is_whole)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        program, index = context.program, context.program.index
        if program.is_denser_than(MOST_AXES):
            raise Unsuited
        lower, upper = program.box[: program.count].T
        self._box = np.stack([np.ceil(lower), np.floor(upper)], axis=1)
        self._sizes = sizes = (self._box[:, 1] - self._box[:, 0] + 1).tolist()
        terms = group_by_support(flattened(program.nodes[program.objective]))
        nodes = [program.nodes[node] for node in program.reasons if node >= program.count]
        rows = [(variables_under(node), Affine.of(node)) for node in nodes]
        rows = [row for row in rows if is_small([index[node] for node in row[0]], sizes)]
        supports = [[index[node] for node in support] for support, _ in terms + rows]
        # Leaving a row out costs nothing while it is loose. Among many, some row surely binds.
        is_promising = len(nodes) - len(rows) <= max(1, sum(len(support) > 1 for support, _ in terms))
        if not (is_promising and min(sizes) > 0 and (layers := plan_chain(supports, sizes))):
            raise Unsuited
        self._layers, self._term_count = layers, len(terms)
        self._terms = [program.bounder_of(part, support) for support, part in in_time(terms + rows)]
        self._weights: list[Table] = []

    @property
    def plan(self) -> str:
        most = max(len(layer.axes) for layer in self._layers)
        return f"{count(self._term_count, 'term')}, with up to {most} variables in play"

    def step(self, most_nodes: int) -> None:
        """One term's weights, or at last the path."""
        if (done := len(self._weights)) == len(self._terms):
            return self._find_path()
        term = self._terms[done]
        self._weights.append(
            table := weights_of(term, self._box, len(self._terms), is_row=done >= self._term_count)
        )
        native.raise_failures(self.context.program.functions)
        self.context.clock.charge(3 * prices.CALL + 2 * table.size * term.sweep_work)
        self._is_open = bool(table.min() > -HUGE)

    def _find_path(self) -> None:
        context = self.context
        length, path = shortest_path(self._layers, [term.variables for term in self._terms], self._weights)
        arcs = sum(math.prod(self._sizes[v] for v in layer.axes) for layer in self._layers)
        context.clock.count("arcs", int(arcs))
        context.clock.charge(4 * prices.CALL * len(self._layers) + 3 * prices.NUMBER * arcs)
        self.nodes, self._bound, self._is_open = 1, max(self._bound, length), False
        if context.witness.is_on:
            context.witness.must_allow(length, "the chain diagram")
        x = context.primal.random_point(context.program.box).round()
        x[[*path]] = self._box[[*path], 0] + [*path.values()]
        if not context.primal.offer(x):
            context.primal.follow(Hint(x=x))
