"""Find the rows or the term that a user wants to see, and build their diagrams."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE
from ddlang.compiler.ir.sums import flattened, group_by_support, variables_under
from ddlang.compiler.program import ELIMINATING, compile_problem
from ddlang.diagrams.cuts import RowCuts, Side
from ddlang.diagrams.inputs import Inputs
from ddlang.diagrams.values import value_diagram
from ddlang.errors import ModelError, did_you_mean, listed
from ddlang.model.problem import Problem
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.reports.drawing.dot import Drawing, short_number
from ddlang.search.options import Options

_listed = partial(listed, most=8, last=", ")


class Subject:
    """Some rows of a model, or one row's term, in the model's own variables.

    `box` has the declared bounds, and inferred ones only where a variable has none.
    """

    def __init__(self, problem: Problem, rows: Sequence[str], term: int | None, options: Options) -> None:
        try:
            self.program = program = compile_problem(problem, ELIMINATING)
        except Refuted as reason:
            raise ModelError(f"there is nothing to draw: {reason}") from None
        self.options, self.box = options, program.limits.copy()
        if not program.is_empty:
            declared = self.box[: len(program.free)]
            declared[:] = np.where(np.isfinite(declared), declared, program.box[: len(declared)])
        self._problem = problem
        self.is_objective = False
        rows = list(dict.fromkeys(rows)) or [self._default_row()]
        self._row_names = {node: name for name in rows for node in self._nodes_named(name)}
        self.nodes = list(self._row_names)
        self.title = " and ".join(rows) + ("" if term is None else f", term {term}")
        self.term_number = term
        if term is not None and len(self.nodes) > 1:
            raise ModelError("--term takes one row", hint="Name only the row that the term is in.")

    def _default_row(self) -> str:
        problem = self._problem
        names = list(dict.fromkeys(row.name for row in problem.rows))
        if len(names) == 1 or (not names and problem.objective):
            return names[0] if names else problem.objective_name
        if not names:
            raise ModelError("there is nothing to draw: the model has no row and no objective")
        raise ModelError("the model has several rows", hint=f"Name one of: {_listed(self._choices())}.")

    def _choices(self) -> list[str]:
        objective = [self._problem.objective_name] if self._problem.objective else []
        return list(dict.fromkeys(objective + [row.name for row in self._problem.rows]))

    def _nodes_named(self, name: str) -> list[int]:
        program, choices = self.program, self._choices()
        spelled = [choice for choice in choices if choice.replace(" ", "") == name.replace(" ", "")]
        if name not in choices and len(spelled) != 1:
            hint = did_you_mean(name, choices) or f"The model has: {_listed(choices) or 'none'}."
            raise ModelError(f"there is no row {name}", hint=hint)
        name = name if name in choices else spelled[0]
        nodes = [
            node
            for node, reasons in program.reasons.items()
            if any(reason.row is not None and reason.name == name for reason in reasons)
        ]
        if not any(row.name == name for row in self._problem.rows):
            nodes, self.is_objective = [program.objective], True
        nodes = [node for node in nodes if variables_under(program.nodes[node])]
        if not nodes:
            raise ModelError(f"there is nothing to draw: {name} depends on no variable")
        return nodes

    def name_of(self, column: int) -> str:
        return self._problem.variables[self.program.free[column]].name

    @property
    def is_flipped(self) -> bool:
        """The tape minimizes, so it holds the negative of an objective that is maximized."""
        return self.is_objective and self._problem.maximize

    def _terms(self) -> list[tuple[frozenset[Node], Affine]]:
        return group_by_support(flattened(self.program.nodes[self.nodes[0]]))

    def term_list(self) -> str:
        index = self.program.index
        supports = (sorted(index[variable] for variable in support) for support, _ in self._terms())
        entries = [f"{k} in {_listed([*map(self.name_of, s)])}" for k, s in enumerate(supports, 1)]
        return f"The terms are: {_listed(entries, between='; ', last='; ')}."

    def term(self) -> tuple[TermBounder, Inputs]:
        """The chosen term less its constant, or the whole row. It is negated if its only limit is below."""
        node, terms = self.program.nodes[self.nodes[0]], self._terms()
        support, part = variables_under(node), Affine.of(node)
        if self.term_number is not None:
            if not 1 <= self.term_number <= len(terms):
                raise ModelError(f"there is no term {self.term_number}", hint=self.term_list())
            support, part = terms[self.term_number - 1]
        term = self.program.bounder_of(Affine(part.terms).scaled(-ONE if self._is_floor else ONE), support)
        return term, Inputs(self.program, support, [term.term])

    @property
    def _is_floor(self) -> bool:
        return not self.is_objective and self.box[self.nodes[0], UPPER] == math.inf

    @property
    def term_sign(self) -> int:
        """Times `term`, this gives the term as the user knows it."""
        return -1 if self.is_flipped or self._is_floor else 1

    def drawings(self) -> list[Drawing]:
        rows = RowCuts(self.program, self.nodes, self.options)
        if self.term_number is not None or not rows.groups:
            return [self._value_drawing()]
        drawings = []
        for group, sides in enumerate(rows.groups):
            diagram, names = rows.diagram(group, self.box), [*map(self.name_of, rows.inputs.columns)]
            caption = [self._describe(side, k == 0 and rows.has_value(group)) for k, side in enumerate(sides)]
            if rows.has_value(group):
                names.append("-" * self._problem.maximize + self._problem.objective_name)
            if diagram.is_empty:
                caption.append("No path reaches the terminal: no point is feasible.")
            drawings.append(Drawing(diagram, names, caption))
        return drawings

    def _value_drawing(self) -> Drawing:
        term, inputs = self.term()
        diagram = value_diagram(term, inputs.domains(self.box), self.options)
        what = "the term" if self.term_sign > 0 else "minus the term"
        caption = [f"Arcs read label: weight. The weights bound {what} from below."]
        return Drawing(diagram, [*map(self.name_of, inputs.columns)], caption, is_weighted=True)

    def _describe(self, side: Side, has_value: bool) -> str:
        limit = side.sign * self.box[side.node, UPPER if side.sign > 0 else LOWER]
        is_negated = self.is_flipped if has_value else side.sign < 0
        total = "minus the sum" if is_negated else "the sum"
        ending = "" if limit == math.inf else f", and must end ≤ {short_number(limit, 6)}"
        prefix = f"{self._row_names[side.node]}: a" if len(self.nodes) > 1 else "A"
        return f"{prefix} state bounds {total} so far{ending}."
