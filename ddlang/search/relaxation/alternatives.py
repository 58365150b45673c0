"""Judge the alternatives of each disjunction by how far the LP's point misses them.

A binary that only switches rows costs nothing, so its value in the LP is arbitrary. It gets a whole value
where an alternative holds, which spares a split, and elsewhere leans towards the nearest one. Only
heuristics and branching see these values, and no bound rests on them.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ddlang.compiler.ir.sums import variables_under
from ddlang.model.graph import Operator
from ddlang.model.problem import Problem, Switch
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.core.engine import Context
from ddlang.tuning import prices
from ddlang.tuning.techniques import Technique

#: A row that is missed by less than this share of its unit holds.
_HELD = 1e-7
#: No weight of a disjunction that is missed may pass for a whole one.
_LEAST_WEIGHT = 0.01
#: Each costs a sweep of the tape.
_MOST_ALTERNATIVES = 16


def disjunctions_of(problem: Problem) -> list[list[Switch]]:
    """The groups of switches of which exactly one is on, where the binaries have no other use."""
    switches = {row.indicator[0] for row in problem.rows if row.indicator}
    if not switches:
        return []
    uses = Counter([*problem.expressions(), *(part for node in problem.nodes() for part in node.operands)])
    used = {node.payload for node in uses if node.operator is Operator.VARIABLE}
    found = [[(index, 0), (index, 1)] for index in sorted(switches - used)]
    for row in problem.rows:
        total, terms = row.left, row.left.operands
        is_one = row.right.operator is Operator.NUMBER and row.right.payload == 1 and row.relation == "=="
        is_choice = is_one and not row.indicator and total.operator is Operator.SUM and uses[total] == 1
        if is_choice and all(
            z.operator is Operator.VARIABLE and z.payload in switches and uses[z] == 1 for z in terms
        ):
            found += [[(z.payload, 1) for z in terms]] * (len(terms) <= _MOST_ALTERNATIVES)
    return found


class Alternatives(Technique):
    name = "nearest alternatives"

    @staticmethod
    def applies(context: Context) -> bool:
        return context.options.branching != "centre" and bool(disjunctions_of(context.program.problem))

    def __init__(self, context: Context, integers: Indices) -> None:
        """`integers` are the nodes that the tree wants whole."""
        program = self._program = context.program
        self._clock = context.clock
        groups, place = disjunctions_of(program.problem), {k: j for j, k in enumerate(program.free)}
        width, self._sizes = max(map(len, groups)), np.array([len(group) for group in groups])
        # Presolve may have removed some of the binaries.
        kept = {index: (g, group) for g, group in enumerate(groups) for index, _ in group if index in place}
        self._binaries = np.array([place[index] for index in kept], np.int32)
        #: Their values under each alternative.
        self._settings = np.array(
            [[(index, 1) in group[j : j + 1] for index, (_, group) in kept.items()] for j in range(width)],
            float,
        )
        self._binary_groups = np.array([g for g, _ in kept.values()], np.int32)
        group_of = dict(
            zip((program.nodes[k] for k in self._binaries), self._binary_groups.tolist(), strict=True)
        )

        def owned(nodes: Indices, wholly: bool) -> tuple[Indices, Indices]:
            """Those that depend on the binaries of just one disjunction, and the number of that."""
            pairs = []
            for k in nodes.tolist():
                owners = {group_of.get(variable, -1) for variable in variables_under(program.nodes[k])}
                if len(known := owners - {-1}) == 1 and not (wholly and -1 in owners):
                    pairs.append((k, *known))
            nodes, owner = np.array(pairs, np.int32).reshape(-1, 2).T
            return nodes, owner

        limited = np.flatnonzero(np.isfinite(program.limits).any(axis=1)).astype(np.int32)
        rows = np.array([k for k in limited if k >= program.count and k != program.objective], np.int32)
        self._rows, self._row_groups = owned(rows, False)
        self._switches, self._switch_groups = owned(np.union1d(integers, self._binaries), True)

    def judged(self, values: Floats, box: Matrix) -> Floats:
        """The values of all nodes, with new ones for the binaries."""
        program, x, width = self._program, values[: self._program.count].copy(), len(self._settings)
        self._clock.charge(prices.CALL + width * program.bounder.sweep_work)
        misses, states = np.zeros((width, len(self._sizes))), np.zeros((width, len(self._switches)))
        lower, upper = program.limits[self._rows].T
        for j, setting in enumerate(self._settings):
            x[self._binaries] = setting
            found = program.bounder.values_at(x)
            excess = np.maximum(lower - found[self._rows], found[self._rows] - upper)
            np.fmax.at(
                misses[j], self._row_groups, np.where(excess > _HELD * program.units[self._rows], excess, 0)
            )
            states[j] = found[self._switches]
            is_out = (states[j] < box[self._switches, 0]) | (states[j] > box[self._switches, 1])
            misses[j, self._switch_groups[is_out]] = np.inf
        misses[np.arange(width)[:, None] >= self._sizes] = np.inf
        least, is_open = misses.min(axis=0), np.isfinite(misses)
        with np.errstate(all="ignore"):
            weights = np.where(is_open, np.maximum(least / misses, _LEAST_WEIGHT), 0.0)
            weights = np.where(
                least > 0, weights / weights.sum(axis=0), np.arange(width)[:, None] == misses.argmin(axis=0)
            )
        judged, is_judged = values.copy(), np.isfinite(least)[self._switch_groups]
        judged[self._switches[is_judged]] = (states * weights[:, self._switch_groups]).sum(axis=0)[is_judged]
        return judged
