"""The curvature that the LP tree's cuts rest on, from the run's own analysis."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.bounders.curvature.facts import Curvatures
from ddlang.compiler.calculus.spelling import shortened
from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.reports.explain.plan import in_variables
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.separators.tangent_planes import CELLS_AT_THE_ROOT

_MOST_TERMS, _MOST_INPUTS = 12, 4


def _findings(program: Program, known: Curvatures) -> Iterator[tuple[Node, str, list[Node], str]]:
    """Each term, what it is, in which inputs, and why."""
    for shape in (*known.shapes, *known.hessian_shapes):
        reason = "its interval Hessian" if shape.hessian else "composition rules"
        where = "" if shape.holds(program.box, CELLS_AT_THE_ROOT) else "on the boxes where it is shown "
        term = program.draft.circuit.node_of(shape.total)
        yield term, "convex" if shape.side > 0 else "concave", shape.inputs, f"{where}by {reason}"
    for node, factor, call, scaled in known.perspectives:
        bend = program.bounder.lock_met_by_tangents(program.index[call], program.box)
        what = {UP_LOCK: "convex", DOWN_LOCK: "concave"}.get(bend, "between planes")
        yield node, what, [*dict.fromkeys([*scaled.terms, factor])], "as a perspective"
    for cone in known.cones():
        inputs = [program.nodes[k] for k in dict.fromkeys(cone.nodes.tolist())]
        yield program.nodes[cone.row], "a cone", inputs, "within its row's limit"


@np.errstate(all="ignore")
def curvature(program: Program, clock: Clock, name: Callable[[int], str]) -> list[str]:
    known = Relaxation(make_context(program, Options(), clock)).curvatures
    findings, lines = _findings(program, known), []
    for term, what, inputs, reason in itertools.islice(findings, _MOST_TERMS):
        listed = [in_variables(node, name) for node in inputs[:_MOST_INPUTS]]
        listed += ["..."] * (len(inputs) > _MOST_INPUTS)
        lines.append(f"{in_variables(term, name)} is {what} in ({', '.join(listed)}), {reason}")
    total = len(known.shapes) + len(known.hessian_shapes) + len(known.perspectives) + len([*known.cones()])
    return shortened(lines, total, "term")
