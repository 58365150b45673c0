"""The compiler's work on a model, as text whose length does not grow with the model."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ddlang.compiler.analysis.occurrences import Box
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.calculus.spelling import columns, shortened, spell, spell_interval
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE, float_above, float_below, nearest_float
from ddlang.compiler.ir.sums import flattened, group_by_support
from ddlang.functions import native
from ddlang.language.values import count
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.tape import LOWER, UPPER, VARIABLE
from ddlang.reports.explain.curvature import curvature
from ddlang.reports.explain.plan import search_plan, started_engines, whole_terms
from ddlang.reports.explain.spoilers import why_no_stages
from ddlang.reports.explain.stages import describe_stages
from ddlang.reports.explain.term_report import describe_term
from ddlang.reports.names import Names, one_line
from ddlang.search.engines.stages.search import StageSearch

_MOST_VARIABLES = 25
_MOST_TERMS = 20
_MOST_TERMS_OF_A_SUM = 6
_REMOVALS = {
    Removal.DECLARED: "fixed by its bounds",
    Removal.INFERRED: "fixed by bound inference",
    Removal.DOMINATED: "sent to its bound, since no row minds that and the objective can only gain",
    Removal.CONDITION: "read off its condition, since the choice is a piecewise function",
}


def explain(problem: Problem) -> str:
    """Inferred bounds, eliminated variables, the analysis of each term, and what a run makes of it."""
    size = f"The model has {count(len(problem.variables), 'variable')} and {count(len(problem.rows), 'row')}."
    clock = Clock()
    try:
        names = Names(problem, clock)
    except Refuted as refusal:
        return f"{size}\nIt is infeasible: {refusal}.\n"
    program = names.program
    if program.is_empty:
        return f"{size}\nIt is infeasible: bound inference leaves no point.\n"
    program.analyse(clock)
    explanation = _Explanation(names)
    lines = [f"{size} The search works in {count(len(program.free), 'variable')}."]
    for title, section in (
        ("Inferred bounds", explanation.bounds()),
        ("Eliminated variables", explanation.eliminated()),
        ("Terms", explanation.terms()),
        ("Whole terms", whole_terms(program, explanation.name)),
        ("Curvature", curvature(program, clock, explanation.name)),
    ):
        lines += ["", title, *_indented(section or ["none"])]
    engines = started_engines(program, clock)
    layout = next((engine.layout for engine in engines if isinstance(engine, StageSearch)), None)
    if stages := describe_stages(layout, names) if layout else why_no_stages(names):
        lines += ["", "Stages", *_indented(stages)]
    lines += ["", "Search", *_indented(search_plan(program, engines))]
    native.raise_failures(program.functions)
    return "\n".join(lines) + "\n"


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" if line else "" for line in lines]


class _Explanation:
    def __init__(self, names: Names) -> None:
        program = names.program
        self._names, self.name, self._recoveries = names, names.variable, names.recoveries
        self._bounds, self._limits = program.original.bounds, program.draft.limits()[0]
        self._program, self._box = program, program.box
        self._problem, self._draft = program.problem, program.draft

    def _declared(self, variable: int) -> tuple[float, float]:
        bounds = self._bounds[variable]
        lower = -math.inf if bounds.lower is None else float_below(bounds.lower)
        return lower, math.inf if bounds.upper is None else float_above(bounds.upper)

    def _range_text(self, variable: int, lower: float, upper: float) -> str:
        """An end that inference did not move is shown as it was typed, not as rounded outward."""
        bounds, (least, most) = self._bounds[variable], self._declared(variable)
        return spell_interval(
            nearest_float(bounds.lower) if bounds.lower is not None and lower <= least else lower,
            nearest_float(bounds.upper) if bounds.upper is not None and upper >= most else upper,
        )

    def bounds(self) -> list[str]:
        """Variables whose bounds were tightened come first."""
        free = self._program.free
        ranges = dict(zip(free, map(tuple, self._box[: len(free)].tolist()), strict=True))
        shown = sorted(free, key=lambda k: (ranges[k] == self._declared(k), k))[:_MOST_VARIABLES]
        rows = []
        for k in shown:
            declared = self._range_text(k, -math.inf, math.inf)
            note = "as declared" if ranges[k] == self._declared(k) else f"declared {declared}"
            kind = "integer, " if self._problem.variables[k].integer else ""
            rows.append((self.name(k), self._range_text(k, *ranges[k]), kind + note))
        return shortened(columns(rows), len(free), "variable")

    def eliminated(self) -> list[str]:
        free = set(self._program.free)
        gone = [k for k in range(len(self._problem.variables)) if k not in free]
        shown = gone[:_MOST_VARIABLES]
        rows = [(self.name(k), self._range_text(k, *self._range_of(k)), self._why_gone(k)) for k in shown]
        return shortened(columns(rows), len(gone), "variable")

    def _why_gone(self, variable: int) -> str:
        if (recovery := self._recoveries.get(variable)) is None:
            return "any value in this range will do"
        if (number := recovery.row) is None or recovery.removal is Removal.CONDITION:
            return _REMOVALS[recovery.removal]
        row = self._problem.rows[number]
        left, right = (spell(side, self.name, room=50) for side in (row.left, row.right))
        tight = "" if row.relation == "==" else ", which is tight at an optimum"
        return f"defined by {one_line(row.name)}{tight}: {left} {row.relation} {right}"

    def _range_of(self, variable: int) -> tuple[float, float]:
        """Of a variable that the search does not have: its definition's, where every round kept that."""
        first, found = self._names.rounds[0], [self._declared(variable)]
        if node := first.old.variables.get(variable):
            found.append((first.ranges[node][LOWER], first.ranges[node][UPPER]))
            if (value := self._names.definition(variable)) is not None:
                found.append(self._range_on_box(self._draft.circuit.node_of(value)))
        return max(lower for lower, _ in found), min(upper for _, upper in found)

    def _range_on_box(self, root: Node) -> tuple[float, float]:
        """It need not be on the program's tape."""
        bounder, index = Bounder.of([root], self._limits), self._program.index
        box = bounder.limits
        for row, node in enumerate(bounder.nodes):
            box[row] = self._box[index[node]] if node in index else box[row]
        bounder.narrow(box, 0)
        lower, upper = box[bounder.roots[0]].tolist()
        return lower, upper

    def _sums(self) -> list[tuple[str, Affine]]:
        """The objective in its own sense, each row as left less right, and eliminated variables' bounds."""
        problem, draft = self._problem, self._draft
        sums = [
            (f"objective {problem.objective_name}", draft.objective.scaled(-ONE if problem.maximize else ONE))
        ]
        sums += [(f"row {row.name}", row.body) for row in draft.rows]
        sums += [(b.name, b.body) for b in draft.bounds.values() if b.has_limits]
        return [(title, body) for title, body in sums if _is_nonlinear(body)]

    def terms(self) -> list[str]:
        lines: list[str] = []
        room, sums = _MOST_TERMS, self._sums()
        for done, (title, body) in enumerate(sums):
            if room == 0:
                return [*lines, f"and {count(len(sums) - done, 'more constraint')}"]
            groups = group_by_support(Affine(flattened(self._draft.circuit.node_of(body)).terms))
            terms = [(support, part) for support, part in groups if _is_nonlinear(part)]
            shown = terms[: min(room, _MOST_TERMS_OF_A_SUM)]
            room -= len(shown)
            if shown:
                linear = " and a linear part" if len(terms) < len(groups) else ""
                lines.append(f"{one_line(title)}: {count(len(terms), 'term')}{linear}")
                for support, part in shown:
                    lines += [*_indented(self._term(support, part)), ""]
            if len(shown) < len(terms):
                lines += [f"  and {count(len(terms) - len(shown), 'more term')}", ""]
        return lines[:-1]

    def _term(self, support: frozenset[Node], part: Affine) -> list[str]:
        inputs = sorted(support, key=lambda node: node.payload)
        ends = self._box[[self._program.index[node] for node in inputs]]
        box = Box([self.name(node.payload) for node in inputs], ends[:, LOWER], ends[:, UPPER])
        return describe_term(self._draft.circuit.node_of(part), inputs, box)


def _is_nonlinear(body: Affine) -> bool:
    return any(node.operation != VARIABLE for node in body.terms)
